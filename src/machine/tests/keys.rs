//! What the rules that are made of others tell their drivers.

use super::{at, ms, offer};
use crate::machine::flow::Flow;
use crate::machine::rule::{
    BatchRule, Change, DebounceRule, Exclusive, Keyed, Overall, Rule, SampleRule, ThrottleRule,
    Tie, Unpack,
};
use crate::{Batch, Edges, Rate, Throttle};

#[test]
fn keys_with_their_own_policies_are_not_driven_by_the_common_one() {
    let mut rule = Keyed::<u8, ThrottleRule<u8>>::new(ms(100).into());
    rule.use_own_policies();
    assert!(rule.traits().tie == Tie::Emit);
}

#[test]
fn a_key_counts_what_it_drops_and_can_be_listed() {
    let mut flow =
        Flow::<Keyed<u8, ThrottleRule<u8>>>::new(Throttle::new(ms(100)).edges(Edges::Leading));
    (0..3).for_each(|item| _ = flow.offer_at((7, item, 1), at(0)));
    assert_eq!(flow.rule.keys(&flow.state)[0].suppressed, 2);

    let mut flow = Flow::<Overall<u8, u8>>::new(Rate::per_second(1));
    (0..3).for_each(|item| _ = flow.offer_at((7, item, 1), at(0)));
    assert_eq!((flow.rule.keys(&flow.state)[0].held, flow.size_hint((5, None)).0), (2, 7));
}

#[test]
fn a_key_that_only_looks_due_is_put_off_when_the_time_comes() {
    let mut flow = Flow::<Keyed<u8, DebounceRule<u8>>>::new(ms(100).into());
    [0, 50].into_iter().for_each(|time| _ = flow.offer_at((7, 0, 1), at(time)));
    assert_eq!(flow.deadline(), at(100), "an item costs no work on the queue");
    flow.advance(at(100));
    assert_eq!(flow.deadline(), at(150));
}

#[test]
fn the_fewest_outputs_are_known() {
    let batches = Flow::<Keyed<u8, BatchRule<u8>>>::new(Batch::new(2, ms(1)));
    assert_eq!(batches.size_hint((9, None)).0, 5);
    let samples = Flow::<SampleRule<u8>>::new(ms(1).into());
    assert_eq!([0, 9].map(|coming| samples.size_hint((coming, None)).0), [0, 1]);
}

impl Unpack<u16> for Vec<u16> {
    fn unpack(mut self, into: &mut Self) {
        into.append(&mut self);
    }
}

#[test]
fn a_run_counts_as_all_its_items() {
    assert_eq!(Exclusive::<BatchRule<u16>>::count(&vec![1, 2, 3]), 3);
}

#[test]
fn a_late_start_moves_only_a_cooldown() {
    let mut flow = Flow::<ThrottleRule<u8>>::new(ms(100).into());
    assert_eq!([offer(&mut flow, 1, 0), offer(&mut flow, 2, 10)], [Some(1), None]);
    flow.change(None, Change::Reset);
    flow.change(None, Change::Started);
    assert_eq!(flow.deadline(), at(0));
}
