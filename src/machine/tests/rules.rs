//! What each rule lets its driver skip, and what it holds.

use super::{at, item, ms, open};
use crate::machine::batch::BatchRule;
use crate::machine::debounce::DebounceRule;
use crate::machine::exclusive::Exclusive;
use crate::machine::keyed::Keyed;
use crate::machine::operator::Operator;
use crate::machine::rate::RateRule;
use crate::machine::rule::{Arrival, Moment, Rule, Sight, Work};
use crate::machine::single::Single;
use crate::machine::throttle::ThrottleRule;
use crate::machine::time::Time;
use crate::{Batch, Debounce, Edges, Rate, Throttle};

/// The rule after `items` items at 0.
fn after<R: Rule<u8>>(rule: R, items: u8) -> Single<R, u8> {
    let mut op = Single::new(rule);
    (0..items).for_each(|n| _ = op.offer((), item(n), open(0)));
    op
}

fn throttle(edges: Edges) -> ThrottleRule {
    Throttle::new(ms(100)).edges(edges).into()
}

fn debounce(edges: Edges) -> DebounceRule {
    Debounce::new(ms(100)).edges(edges).max_wait(ms(40)).into()
}

/// Whether it can skim when the reading is stale, fresh, and stale with a rapid source.
fn skims(op: &impl Operator) -> [bool; 3] {
    [(false, false), (true, false), (false, true)]
        .map(|(fresh, rapid)| op.can_skim(Sight { fresh, rapid }))
}

const NEVER: [bool; 3] = [false; 3];
const IF_FRESH: [bool; 3] = [false, true, false];
const ALWAYS: [bool; 3] = [true; 3];

#[test]
fn lossy_rules_skim_only_what_they_would_drop_or_replace() {
    assert_eq!([0, 1, 2].map(|n| skims(&after(throttle(Edges::Both), n))), [NEVER, NEVER, ALWAYS]);
    assert_eq!([0, 1].map(|n| skims(&after(throttle(Edges::Leading), n))), [NEVER, IF_FRESH]);
    assert_eq!(
        [0, 1, 2].map(|n| skims(&after(debounce(Edges::Both), n))),
        [NEVER, NEVER, IF_FRESH]
    );
    assert_eq!([0, 1].map(|n| skims(&after(debounce(Edges::Leading), n))), [NEVER, IF_FRESH]);
    assert!(!after(throttle(Edges::Both), 2).needs_stamp());

    let mut exclusive = after(Exclusive(throttle(Edges::Both)), 2);
    assert_eq!((skims(&exclusive), exclusive.skim(&(), item(0)).is_err()), (NEVER, true));
}

#[test]
fn a_batch_skims_its_first_item_only_from_a_rapid_source() {
    let batch = |policy: Batch| [0, 1].map(|n| skims(&after(BatchRule::from(policy), n)));
    assert_eq!(batch(Batch::new(9, ms(100))), [[false, false, true], ALWAYS]);
    assert_eq!(batch(Batch::new(9, ms(0))), [NEVER, ALWAYS]);
    assert_eq!(batch(Batch::new(9, ms(100)).idle(ms(10))), [NEVER, IF_FRESH]);
    assert_eq!(batch(Batch::new(9, ms(0)).idle(ms(10))), [NEVER, NEVER]);

    let mut op = after(BatchRule::from(Batch::new(9, ms(100))), 0);
    assert_eq!(
        (op.next_change(), op.skim(&(), item(0)).ok(), op.needs_stamp()),
        (Time::NEVER, Some(None), true)
    );
    op.stamp(at(5));
    assert_eq!((op.needs_stamp(), op.next_change()), (false, at(105)));
}

#[test]
fn a_run_stops_short_of_a_full_batch_and_of_a_full_vec() {
    // After a batch of 9 there is room for 9; before one, only for the first item.
    let run = |items, most| {
        after(BatchRule::from(Batch::new(9, ms(100))), items).skim_run(most, || Some(0))
    };
    assert_eq!([run(11, 3), run(11, 99), run(9, 99), run(1, 99)], [3, 6, 0, 0]);
    assert_eq!(after(throttle(Edges::Both), 2).skim_run(9, || Some(0)), 0);
}

#[test]
fn a_batch_is_sized_a_quarter_above_the_last() {
    let mut op = after(BatchRule::from(Batch::new(99, ms(100))), 41);
    op.release(at(100), at(100));
    op.offer((), item(0), open(100));
    assert_eq!(op.release(at(200), at(200)).unwrap().capacity(), 51);
}

#[test]
fn a_large_limit_leases_a_1024th_to_unit_costs() {
    let mut op = after(RateRule::from(Rate::per_second(4096)), 1);
    assert_eq!((skims(&op), op.next_change()), (ALWAYS, Time::NEVER));
    assert!(op.skim(&(), Arrival { item: 0, cost: 2 }).is_err());
    assert_eq!((0..9).filter(|n| op.skim(&(), item(*n)).is_ok()).count(), 4);
}

#[test]
fn a_debounce_says_when_an_item_would_next_pass() {
    assert_eq!(
        [Edges::Leading, Edges::Both].map(|edges| after(debounce(edges), 1).next_change()),
        [at(40), at(100)]
    );
    for passes_all in [Debounce::new(ms(0)), Debounce::new(ms(100)).max_wait(ms(0))] {
        assert_eq!(after(DebounceRule::from(passes_all), 3).held(), 0);
    }
}

#[test]
fn the_fewest_outputs_are_exact() {
    let fewest = |op: &dyn Fn(u8) -> [usize; 2]| [0, 1].map(op);
    let of = |edges| move |n| [0, 5].map(|coming| after(debounce(edges), n).fewest(coming));
    assert_eq!(fewest(&of(Edges::Leading)), [[0, 1], [0, 0]]);
    assert_eq!(fewest(&of(Edges::Both)), [[0, 1], [0, 1]]);
    let of =
        |edges| move |n| [0, 5].map(|coming| after(Exclusive(throttle(edges)), n).fewest(coming));
    assert_eq!(fewest(&of(Edges::Leading)), [[0, 1], [0, 0]]);
    assert_eq!(fewest(&of(Edges::Both)), [[0, 1], [0, 1]]);
    assert_eq!(
        (after(throttle(Edges::Both), 2).fewest(0), after(debounce(Edges::Both), 2).fewest(0)),
        (1, 1)
    );
}

#[test]
fn an_output_unpacks_to_its_items() {
    let mut items = Vec::new();
    ThrottleRule::unpack(1, &mut items);
    DebounceRule::unpack(2, &mut items);
    RateRule::unpack(3, &mut items);
    Exclusive::<BatchRule>::unpack(vec![4, 5], &mut items);
    assert_eq!(items, [1, 2, 3, 4, 5]);
}

#[test]
fn an_exclusive_backlog_keeps_its_count() {
    let mut op = after(Exclusive(BatchRule::from(Batch::new(2, ms(100)))), 8);
    assert_eq!((op.held(), op.release(Time::NEVER, at(0))), (6, None));
    op.work(None, Work::Done, at(0));
    assert_eq!(
        (op.deadline(), op.release(at(0), at(0)), op.held()),
        (Time::PAST, Some(vec![2, 3]), 4)
    );
    op.flush(None);
    (8..12).for_each(|n| _ = op.offer((), item(n), open(0)));
    assert_eq!((op.cancel(None), op.held()), (vec![8, 9, 10, 11], 4));
}

#[test]
fn cancelling_a_backlog_spares_what_was_flushed() {
    let mut rule = Exclusive(BatchRule::from(Batch::new(1, ms(100))));
    let mut state = Default::default();
    (0..2).for_each(|n| _ = rule.offer(&mut state, item(n), open(0)));
    rule.flush(&mut state);
    (2..4).for_each(|n| _ = rule.offer(&mut state, item(n), open(0)));
    // Another key's items are in the list already.
    let mut cancelled = vec![99];
    rule.cancel(&mut state, &mut cancelled);
    assert_eq!((cancelled, Exclusive::<BatchRule>::held(&state)), (vec![99, 2, 3], 1));
}

#[test]
fn an_exclusive_rule_can_be_reset_and_retuned() {
    let cooling = || {
        let mut op = after(Exclusive(throttle(Edges::Both)), 1);
        op.work(None, Work::Done, at(0));
        op
    };
    let (mut reset, mut retuned) = (cooling(), cooling());
    reset.reset();
    retuned.set_policy(Throttle::new(ms(500)), at(100));
    assert_eq!(
        (reset.offer((), item(1), open(1)).out, retuned.offer((), item(1), open(100)).out),
        (Some(1), Some(1))
    );
}

#[test]
fn a_throttle_counts_from_when_its_run_began() {
    let deadline = |policy: Throttle, work| {
        let mut op = after(ThrottleRule::from(policy), 2);
        op.work(None, work, at(7));
        op.deadline()
    };
    let (plain, patient) = (Throttle::new(ms(100)), Throttle::new(ms(100)).after_completion());
    assert_eq!([Work::Began, Work::Done].map(|work| deadline(plain, work)), [at(107), at(100)]);
    assert_eq!(
        [Work::Began, Work::Done].map(|work| deadline(patient, work)),
        [Time::NEVER, at(107)]
    );
}

#[test]
fn keys_skim_only_held_items_and_are_not_added_in_vain() {
    let mut op = Keyed::<u8, _, u8>::new(throttle(Edges::Both));
    [1, 1, 2, 2].into_iter().for_each(|key| _ = op.offer(key, item(key), open(0)));
    assert_eq!(
        (skims(&op), op.skim(&1, item(0)).is_ok(), op.needs_stamp(), op.fewest(9)),
        (IF_FRESH, true, false, 2)
    );

    let mut op = Keyed::<u8, _, u8>::new(ThrottleRule::from(Throttle::new(ms(0))));
    op.offer(1, item(1), open(0));
    assert!(op.keys().is_empty());
}

#[test]
fn an_item_that_falls_due_as_the_consumer_returns_can_make_up_for_a_late_timer() {
    let mut op = after(RateRule::from(Rate::per_second(100).smooth(1)), 2);
    op.work(None, Work::Done, at(10));
    assert_eq!(op.release(at(15), at(15)), Some(1));
    op.offer((), item(2), Moment { open: false, ..open(15) });
    assert_eq!(op.deadline(), at(20));
}

#[test]
fn a_new_policy_keeps_what_the_adapter_was_told() {
    let mut weighted = after(BatchRule::from(Batch::new(9, ms(100))), 0);
    weighted.rule.max_weight = 2;
    weighted.set_policy(Batch::new(5, ms(100)), at(0));
    assert_eq!(
        [0, 1, 2].map(|n| weighted.offer((), item(n), open(0)).out),
        [None, None, Some(vec![0, 1])]
    );

    let mut dropping = after(RateRule::from(Rate::per_second(9)), 1);
    dropping.rule.drop_excess = true;
    dropping.set_policy(Rate::per_second(1), at(0));
    assert_eq!(dropping.offer((), item(7), open(0)).dropped, Some(7));
}

#[test]
fn one_key_s_batch_does_not_size_another_s() {
    let policy = Batch::new(40, ms(100));
    for is_retuned in [false, true] {
        let mut op = Keyed::<u8, _, u8>::new(BatchRule::from(policy).for_keys());
        if is_retuned {
            op.set_policy(policy, at(0));
        }
        (0..40).for_each(|n| _ = op.offer(1, item(n), open(0)));
        op.offer(2, item(0), open(0));
        assert_eq!(op.release(at(100), at(100)).unwrap().capacity(), 1);
    }
}

#[test]
fn a_source_that_is_ready_does_not_let_a_key_make_up_for_lost_time() {
    let mut op = Keyed::<u16, _, u8>::new(RateRule::from(Rate::per_second(100).smooth(1)));
    (0..2).for_each(|n| _ = op.offer(1, item(n), open(0)));
    // More keys expire before it than one step forgets, so it is still there at 21.
    (2..999).for_each(|key| _ = op.offer(key, item(0), open(9)));
    // The timer is 5 ms late. The next item is not waiting for it, but comes 6 ms later.
    assert_eq!(op.release(at(15), at(15)), Some(1));
    assert_eq!(op.offer(1, item(2), open(21)).out, Some(2));
    op.offer(1, item(3), open(21));
    assert_eq!(op.exact_deadline(), at(31));
}
