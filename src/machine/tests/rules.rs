//! What each rule asks of the time, and what it holds.

use super::{at, ms, offer};
use crate::machine::command::{Command, Steered};
use crate::machine::flow::Flow;
use crate::machine::now::Now;
use crate::machine::rule::{
    BatchRule, Change, DebounceRule, Exclusive, Keyed, RateRule, Rule, ThrottleRule, Unpack,
};
use crate::machine::time::Time;
use crate::{Batch, Debounce, Edges, Rate, Throttle};

type Throttled = ThrottleRule<u8>;
type Debounced = DebounceRule<u8>;
type Batched = BatchRule<u8>;
type Limited = RateRule<u8>;

impl Unpack<u8> for u8 {
    fn unpack(self, into: &mut Vec<u8>) {
        into.push(self);
    }
}

impl Unpack<u8> for Vec<u8> {
    fn unpack(mut self, into: &mut Vec<u8>) {
        into.append(&mut self);
    }
}

/// The rule after `items` items at 0.
fn after<R: Rule<Key = (), Item = u8>>(policy: R::Policy, items: u8) -> Flow<R> {
    let mut flow = Flow::new(policy);
    (0..items).for_each(|n| _ = offer(&mut flow, n, 0));
    flow
}

fn release<R: Rule>(flow: &mut Flow<R>, time: u64) -> Option<R::Out> {
    flow.advance(at(time));
    flow.release()
}

fn throttle(edges: Edges) -> Throttle {
    Throttle::new(ms(100)).edges(edges)
}

fn debounce(edges: Edges) -> Debounce {
    Debounce::new(ms(100)).edges(edges).max_wait(ms(40))
}

/// How much a rule must know of a time that is in fact 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Asked {
    Nothing,
    Order,
    Stamp,
    Exactly,
}
use Asked::{Exactly, Nothing, Order, Stamp};

impl Now for Asked {
    fn get(&self) -> Option<Time> {
        (*self == Exactly).then(|| at(0))
    }

    fn stamp(&mut self) -> Option<Time> {
        self.get().or((*self == Stamp).then_some(Time::SOON))
    }

    fn is_before(&self, time: Time) -> bool {
        *self >= Order && at(0) < time
    }
}

/// Offers an item with more and more of the time, until it is taken.
fn ask<R: Rule<Item = u8, Key: Copy>>(flow: &mut Flow<R>, key: R::Key, cost: u64) -> Asked {
    let is_enough = |asked: &Asked| flow.offer((key, 0, cost).into(), &mut { *asked }).is_ok();
    [Nothing, Order, Stamp, Exactly].into_iter().find(is_enough).unwrap()
}

/// What the first three items ask.
fn asks<R: Rule<Key = (), Item = u8>>(policy: R::Policy) -> [Asked; 3] {
    let mut flow = Flow::<R>::new(policy);
    [(); 3].map(|()| ask(&mut flow, (), 1))
}

#[test]
fn an_item_that_is_dropped_or_replaces_another_needs_no_exact_time() {
    assert_eq!(asks::<Throttled>(throttle(Edges::Both)), [Exactly, Exactly, Nothing]);
    assert_eq!(asks::<Throttled>(throttle(Edges::Leading)), [Exactly, Order, Order]);
    assert_eq!(asks::<Debounced>(debounce(Edges::Both)), [Exactly, Exactly, Stamp]);
    assert_eq!(asks::<Debounced>(debounce(Edges::Leading)), [Exactly, Stamp, Stamp]);
}

#[test]
fn a_batch_stamps_only_the_items_that_start_a_wait() {
    let policy = Batch::new(9, ms(100));
    assert_eq!(asks::<Batched>(policy), [Stamp, Nothing, Nothing]);
    assert_eq!(asks::<Batched>(policy.idle(ms(10))), [Stamp; 3]);
    assert_eq!(asks::<Batched>(Batch::new(9, ms(0))), [Exactly, Nothing, Nothing]);

    let mut flow = Flow::<Batched>::new(policy);
    ask(&mut flow, (), 0);
    flow.advance(at(5));
    assert_eq!(flow.deadline(), at(105));
}

#[test]
fn only_a_key_that_holds_an_item_does_without_the_time() {
    let mut flow = Flow::<Keyed<u8, Throttled>>::new(throttle(Edges::Both));
    assert_eq!([1, 1, 1, 2].map(|key| ask(&mut flow, key, 1)), [Exactly, Exactly, Stamp, Exactly]);
    assert_eq!(flow.size_hint((9, None)).0, 1);
}

#[test]
fn a_key_is_not_added_in_vain() {
    let mut flow = Flow::<Keyed<u8, Throttled>>::new(Throttle::new(ms(0)));
    ask(&mut flow, 1, 1);
    assert!(flow.keys().is_empty());
}

#[test]
fn a_batch_is_sized_a_quarter_above_the_last() {
    let mut flow = after::<Batched>(Batch::new(99, ms(100)), 41);
    release(&mut flow, 100);
    offer(&mut flow, 0, 100);
    assert_eq!(release(&mut flow, 200).unwrap().capacity(), 51);
}

#[test]
fn one_key_s_batch_does_not_size_another_s() {
    let mut flow = Flow::<Keyed<u8, Batched>>::new(Batch::new(40, ms(100)));
    (0..40).for_each(|n| _ = flow.offer_at((1, n, 0), at(0)));
    flow.offer_at((2, 0, 0), at(0));
    assert_eq!(release(&mut flow, 100).unwrap().capacity(), 1);
}

#[test]
fn a_debounce_with_no_wait_holds_nothing() {
    for policy in [Debounce::new(ms(0)), Debounce::new(ms(100)).max_wait(ms(0))] {
        assert_eq!(after::<Debounced>(policy, 3).held(), 0);
    }
}

#[test]
fn the_fewest_outputs_are_exact() {
    /// After 0, 1 and 2 items, with none and with five to come.
    fn fewest<R: Rule<Key = (), Item = u8>>(policy: R::Policy) -> [[usize; 2]; 3] {
        [0, 1, 2].map(|n| [0, 5].map(|coming| after::<R>(policy, n).size_hint((coming, None)).0))
    }
    let (leading, both) = ([[0, 1], [0, 0], [0, 0]], [[0, 1], [0, 1], [1, 1]]);
    assert_eq!(fewest::<Debounced>(debounce(Edges::Leading)), leading);
    assert_eq!(fewest::<Debounced>(debounce(Edges::Both)), both);
    assert_eq!(fewest::<Exclusive<Throttled>>(throttle(Edges::Leading)), leading);
    assert_eq!(fewest::<Exclusive<Throttled>>(throttle(Edges::Both)), both);
}

#[test]
fn an_exclusive_backlog_keeps_its_count_and_spares_what_was_flushed() {
    let mut flow = after::<Exclusive<Batched>>(Batch::new(2, ms(100)), 8);
    assert_eq!((flow.held(), flow.release()), (6, None));
    flow.change(None, Change::Finished);
    assert_eq!((flow.deadline(), flow.release(), flow.held()), (at(0), Some(vec![2, 3]), 4));
    flow.change(None, Change::Flush);
    (8..12).for_each(|n| _ = offer(&mut flow, n, 0));
    assert_eq!((flow.change(None, Change::Cancel), flow.held()), (vec![8, 9, 10, 11], 4));
    assert_eq!((flow.change(None, Change::Take), flow.held()), (vec![4, 5, 6, 7], 0));
}

#[test]
fn an_exclusive_rule_can_be_reset_and_retuned() {
    for (command, time) in [(Command::Reset, 1), (Command::SetPolicy(Throttle::new(ms(500))), 100)]
    {
        let mut flow = after::<Exclusive<Throttled>>(throttle(Edges::Both), 1);
        flow.change(None, Change::Finished);
        flow.apply(command, at(time));
        assert_eq!(offer(&mut flow, 1, time), Some(1));
    }
}

#[test]
fn a_throttle_counts_from_when_its_run_began() {
    let deadlines = |policy| {
        [Change::Started, Change::Finished].map(|change| {
            let mut flow = after::<Throttled>(policy, 2);
            flow.advance(at(7));
            flow.change(None, change);
            flow.deadline()
        })
    };
    assert_eq!(deadlines(Throttle::new(ms(100))), [at(107), at(100)]);
    assert_eq!(deadlines(Throttle::new(ms(100)).after_completion()), [Time::NEVER, at(107)]);
}

#[test]
fn a_run_that_starts_after_its_cooldown_starts_another_unless_it_was_reset() {
    for edges in [Edges::Both, Edges::Leading] {
        for (resets_after, deadline) in [(None, 250), (Some(1), 120), (Some(2), 120)] {
            let mut flow = Flow::<Exclusive<Throttled>>::new(Throttle::new(ms(100)).edges(edges));
            for (item, time) in [(1, 0), (2, 120)] {
                offer(&mut flow, item, time);
                if resets_after == Some(item) {
                    flow.change(None, Change::Reset);
                }
            }
            flow.advance(at(150));
            flow.change(None, Change::Started);
            flow.change(None, Change::Finished);
            assert_eq!(flow.deadline(), at(deadline), "{edges:?} {resets_after:?}");
        }
    }
}

#[test]
fn a_new_policy_means_the_same_just_before_a_run_starts_as_just_after() {
    let both = Throttle::new(ms(100));
    let (trailing, zero) = (both.edges(Edges::Trailing), Throttle::new(ms(0)));
    // When an item at 530 is due, if the run of one at 0 starts at 500.
    let deadline = |from: Throttle, to: [Throttle; 2], starts_first: bool| {
        let mut flow = Flow::<Exclusive<Throttled>>::new(from);
        if offer(&mut flow, 1, 0).is_none() {
            assert_eq!(release(&mut flow, 100), Some(1));
        }
        flow.advance(at(500));
        if starts_first {
            flow.change(None, Change::Started);
        }
        to.into_iter().for_each(|policy| _ = flow.apply(Command::SetPolicy(policy), at(500)));
        if !starts_first {
            flow.change(None, Change::Started);
        }
        flow.change(None, Change::Finished);
        offer(&mut flow, 2, 530).map_or(flow.deadline(), |_| at(530))
    };
    for (from, to, due) in [
        (both, [trailing, trailing], 630),
        (both, [trailing, both], 600),
        (both, [zero, both], 530),
        (trailing, [both, both], 600),
        (zero, [both, both], 530),
    ] {
        assert_eq!(
            [true, false].map(|first| deadline(from, to, first)),
            [at(due); 2],
            "{from:?} {to:?}"
        );
    }
}

#[test]
fn an_item_that_falls_due_as_the_consumer_returns_can_make_up_for_a_late_timer() {
    let mut flow = after::<Limited>(Rate::per_second(100).smooth(1), 2);
    flow.consumer_left();
    flow.advance(at(10));
    flow.consumer_is_back();
    assert_eq!(release(&mut flow, 15), Some(1));
    offer(&mut flow, 2, 15);
    assert_eq!(flow.deadline(), at(20));
}

#[test]
fn a_new_policy_keeps_what_the_adapter_was_told() {
    let mut weighted = after::<Batched>(Batch::new(9, ms(100)), 0);
    weighted.rule.max_weight = 2;
    weighted.apply(Command::SetPolicy(Batch::new(5, ms(100))), at(0));
    assert_eq!([0, 1, 2].map(|n| offer(&mut weighted, n, 0)), [None, None, Some(vec![0, 1])]);

    let mut dropping = after::<Limited>(Rate::per_second(9), 1);
    dropping.rule.drop_excess = true;
    dropping.apply(Command::SetPolicy(Rate::per_second(1)), at(0));
    assert_eq!(dropping.offer_at(((), 7, 1), at(0)).dropped, Some(7));
}

#[test]
fn a_source_that_is_ready_does_not_let_a_key_make_up_for_lost_time() {
    let mut flow = Flow::<Keyed<u16, Limited>>::new(Rate::per_second(100).smooth(1));
    let offer = |flow: &mut Flow<_>, key, time| flow.offer_at((key, 0, 1), at(time)).out;
    (0..2).for_each(|_| _ = offer(&mut flow, 1, 0));
    // More keys expire before it than a few steps forget, so it is still there at 21.
    (2..2999).for_each(|key| _ = offer(&mut flow, key, 9));
    // The timer is 5 ms late. The next item is not waiting for it, but comes 6 ms later.
    assert_eq!(release(&mut flow, 15), Some(0));
    assert_eq!([(); 2].map(|()| offer(&mut flow, 1, 21)), [Some(0), None]);
    assert_eq!(flow.report().deadline, at(31));
}

#[test]
fn an_item_over_the_weight_goes_alone_at_once() {
    let mut weighted = after::<Batched>(Batch::new(9, ms(100)), 0);
    weighted.rule.max_weight = 0;
    assert_eq!(offer(&mut weighted, 1, 0), Some(vec![1]));
}
