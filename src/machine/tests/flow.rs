//! When a driver must read the clock, and when the source.

use super::{at, ms, offer};
use crate::machine::flow::{Flow, Step};
use crate::machine::rule::{BatchRule, ThrottleRule};
use crate::machine::schedule::margin::Margin;
use crate::machine::time::{Span, Time};
use crate::{Batch, Throttle};

#[test]
fn a_batch_with_no_wait_gathers_65_536_more_items() {
    let mut flow = Flow::<BatchRule<u8>>::new(Batch::new(usize::MAX, ms(0)));
    offer(&mut flow, 0, 0);
    while matches!(flow.step(), Step::Read) {
        assert_eq!(flow.horizon(), Time::NEVER);
        offer(&mut flow, 0, 0);
    }
    assert_eq!(flow.status.emitted, 65_537);
}

#[test]
fn the_horizon_is_the_deadline_unless_something_due_is_held_back() {
    let mut flow = Flow::<ThrottleRule<u8>>::new(Throttle::new(ms(100)));
    offer(&mut flow, 0, 0);
    assert_eq!((flow.consumer_left(), flow.horizon()), (true, Time::NEVER));
    offer(&mut flow, 1, 0);
    assert_eq!(flow.horizon(), at(100));
    flow.advance(at(500));
    flow.consumer_is_back();
    assert_eq!(flow.horizon(), at(600));
}

#[test]
fn a_sleep_that_just_fits_the_margin_is_a_hit() {
    let after = |overslept| {
        let mut margin = Margin::default();
        margin.learn(Span(overslept));
        margin.get().0
    };
    assert_eq!((after(100_000), after(100_001)), (97_059, 112_500));
}
