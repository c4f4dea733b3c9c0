//! Who is woken, and when each waiter's alarm is set for.

use super::{at, ms};
use crate::Rate;
use crate::machine::budget::limits::Limits;
use crate::machine::budget::queue::{Turn, WaitQueue, Waiter};
use crate::machine::budget::{Budget, Demand, Limit};
use crate::machine::time::Time;

/// Where the tickets of priority 0 begin.
const LOWEST: u64 = 255 << 56;

/// A queue at a budget that was used up at 0. Waiter `n` has ticket `n`, from 1.
struct Fixture {
    queue: WaitQueue<u64>,
    limit: [Limit; 1],
    budget: [Budget; 1],
    joined: u64,
}

impl Fixture {
    fn new(limit: u64, window: u64, waiters: u64) -> Self {
        let (limits, mut budget) = ([Limit::from(Rate::new(limit, ms(window)))], Budget::default());
        budget.charge(&limits[0], limit, at(0), Demand::Instant);
        let mut fixture =
            Self { queue: WaitQueue::default(), limit: limits, budget: [budget], joined: 0 };
        (0..waiters).for_each(|_| _ = fixture.join(0));
        fixture
    }

    fn with<R>(
        &mut self,
        act: impl FnOnce(&mut WaitQueue<u64>, &mut Limits<'_>, &mut Vec<u64>) -> R,
    ) -> (R, Vec<u64>) {
        let mut limits =
            Limits { limits: &self.limit, budgets: &mut self.budget, paused_until: Time::PAST };
        let mut woken = Vec::new();
        (act(&mut self.queue, &mut limits, &mut woken), woken)
    }

    fn join(&mut self, now: u64) -> Option<u64> {
        self.joined += 1;
        let waiter = Waiter {
            cost: 1,
            takes_part: false,
            was_idle: false,
            may_exceed: false,
            needs_notice: false,
            since: at(now),
            alarm: at(now),
            called_at: None,
            is_woken: false,
            waker: self.joined,
        };
        let ticket = self.with(|queue, limits, _| queue.join(limits, 0, waiter)).0;
        self.check(ticket - LOWEST, now).0
    }

    /// Its alarm, or `None` if it was granted; and who was woken.
    fn check(&mut self, ticket: u64, now: u64) -> (Option<u64>, Vec<u64>) {
        self.with(|queue, limits, woken| {
            match queue.check(LOWEST + ticket, limits, at(now), woken) {
                Some(Turn::Wait { alarm, .. }) => Some((alarm - at(0)).0 / 1_000_000),
                _ => queue.serve(limits, Time::PAST, at(now), woken).and(None),
            }
        })
    }

    fn leave(&mut self, ticket: u64, now: u64) -> Vec<u64> {
        self.with(|queue, limits, woken| queue.leave(LOWEST + ticket, limits, at(now), woken)).1
    }

    fn turn(&mut self, now: u64) -> Time {
        self.with(|queue, limits, _| queue.turn_after_all(limits, 1, 0, at(now))).0
    }
}

#[test]
fn the_retry_time_follows_an_overdue_first_waiter() {
    let mut fixture = Fixture::new(1, 1000, 2);
    assert_eq!(
        [500, 1000, 1200, 1200, 1300].map(|now| fixture.turn(now)),
        [3000, 3000, 3200, 3200, 3300].map(at)
    );
}

#[test]
fn the_queue_is_not_replayed_while_nothing_changes() {
    let mut fixture = Fixture::new(1, 1000, 1);
    assert_eq!(fixture.turn(0), at(2000));
    // Behind the queue's back, so that a replay shows.

    fixture.limit[0].window.0 /= 2;
    assert_eq!([100, 500].map(|now| fixture.turn(now)), [at(1500); 2]);
    assert_eq!(fixture.turn(501), at(1001));
}

#[test]
fn joining_replays_the_queue_once_per_its_length() {
    // Long enough for the newcomers not to be watchers.
    let mut fixture = Fixture::new(1, 1000, 20);
    fixture.leave(20, 0);
    assert_eq!(fixture.join(0), Some(21_000), "one change is let go");
    (10..20).for_each(|ticket| _ = fixture.leave(ticket, 0));
    assert_eq!(fixture.join(0), Some(11_000));
}

#[test]
fn only_the_caller_and_the_second_watch_a_first_who_was_called() {
    let mut fixture = Fixture::new(1, 1000, 4);
    assert_eq!(fixture.check(3, 999), (Some(3000), vec![]));
    assert_eq!(fixture.check(3, 1000), (Some(1100), vec![1]));
    assert_eq!(
        [fixture.check(4, 1050), fixture.check(2, 1050)],
        [(Some(4000), vec![]), (Some(1100), vec![])]
    );
    assert_eq!(fixture.check(3, 1100), (Some(1200), vec![2]), "1 is stepped past");
    // 1 comes back before 2 has shown up, and has its place again.
    assert_eq!(fixture.check(1, 1250), (None, vec![]));
}

#[test]
fn a_first_who_comes_back_is_called_afresh() {
    let mut fixture = Fixture::new(1, 1000, 3);
    assert_eq!([1000, 1100].map(|now| fixture.check(3, now).1), [[1], [2]]);
    fixture.limit[0].window.0 *= 2;
    assert_eq!(fixture.check(1, 1150).0, Some(2000));
    assert_eq!(fixture.check(3, 2000).1, [1]);
}

#[test]
fn a_false_alarm_doubles_the_wait() {
    let mut fixture = Fixture::new(1, 1000, 3);
    fixture.limit[0].window.0 *= 100;
    assert_eq!(
        [3000, 5999, 6000].map(|now| fixture.check(3, now).0),
        [6000, 6000, 12_000].map(Some)
    );
    assert_eq!(fixture.check(2, 2000).0, Some(4000), "the queue is not shaken");
}

#[test]
fn after_a_departure_the_next_eight_watch_the_first() {
    let mut fixture = Fixture::new(1, 1000, 12);
    assert_eq!(fixture.leave(12, 10), [2, 3, 4, 5, 6, 7, 8, 9]);
    assert_eq!(
        (2..=10).filter_map(|ticket| fixture.check(ticket, 10).0).collect::<Vec<_>>(),
        [1000, 1100, 1100, 1100, 1100, 1100, 1100, 1100, 10_000]
    );
    assert!(fixture.leave(11, 20).is_empty(), "their alarms are early enough now");
    assert_eq!(
        [2, 3, 10].map(|ticket| fixture.check(ticket, 1050).0),
        [1150, 1100, 10_000].map(Some)
    );

    // One who passes with the first has an alarm exactly a grace after it.
    assert!(Fixture::new(2, 1000, 3).leave(3, 10).is_empty());
}

#[test]
fn stepping_past_takes_those_who_ignored_an_alarm_and_calls_twice_as_many() {
    let mut fixture = Fixture::new(1, 1000, 9);
    assert_eq!(fixture.check(9, 2000).1, [1]);
    assert_eq!(fixture.check(9, 2100).1, [4, 5, 6, 3], "1 and 2 are gone");
    fixture.check(5, 2150);
    assert_eq!(fixture.check(9, 2200).1, [7, 8, 5], "5 showed up, and 6 has been woken already");

    let mut fixture = Fixture::new(1, 1000, 9);
    assert_eq!([9000, 9100].map(|now| fixture.check(3, now).0), [Some(9100), None]);
}

#[test]
fn serving_a_waiter_who_was_held_up_elsewhere_shakes_nobody() {
    let mut fixture = Fixture::new(1, 1000, 4);
    let (_, woken) =
        fixture.with(|queue, limits, woken| queue.serve(limits, at(1000), at(1000), woken));
    assert!(woken.is_empty(), "{woken:?}");
}

#[test]
fn a_first_waiter_that_shows_up_in_vain_gets_a_new_grace() {
    let mut fixture = Fixture::new(1, 100, 2);
    assert_eq!(fixture.check(2, 100).1, [1], "it is called");
    fixture.with(|_, limits, _| limits.charge(1, at(100), Demand::Instant));
    assert_eq!(fixture.check(1, 100).0, Some(200));
    assert_eq!(fixture.check(2, 200), (Some(300), vec![1]));
    assert_eq!(fixture.check(1, 200).0, None);
}

#[test]
fn a_false_alarm_starts_a_watch_only_after_a_grace() {
    for (now, alarm) in [(100, 200), (101, 150)] {
        let mut fixture = Fixture::new(1, 50, 2);
        fixture.with(|_, limits, _| limits.overdraw(2, at(0), Demand::Instant));
        assert_eq!(fixture.check(2, now).0, Some(alarm));
    }
}

#[test]
fn only_a_waiter_that_takes_a_part_can_change_its_cost() {
    let (turn, _) = Fixture::new(10, 100, 1).with(|queue, limits, _| {
        queue.set_part(LOWEST + 1, 10);
        queue.turn_after_all(limits, 1, 0, at(0))
    });
    assert_eq!(turn, at(100));
}
