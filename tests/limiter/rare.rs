//! Plans that only a long search finds.

use crate::common::case::{Kind, Limit, Quota};
use crate::common::limiter::{Action, Plan, Reply, Route, Step, play};
use crate::common::{checks, ms};
use streampace::Denied;

fn limit(limit: u64, window: u64, kind: Kind) -> Limit {
    Limit { quota: Quota { limit, window, kind }, is_unweighted: false }
}

fn steps<const N: usize>(steps: [(u64, Action); N]) -> Vec<Step> {
    steps.map(|(at, action)| Step { at, key: 0, route: Route::Direct, action }).into()
}

#[test]
fn a_visit_to_an_earlier_rate_refills_nothing() {
    let smooth = |burst| vec![limit(4, 8, Kind::Smooth(burst))];
    let set = |burst| (3, Action::SetLimits(smooth(burst)));
    let take = |at, cost| (at, Action::Try(cost));
    let steps = steps([take(0, 2), set(1), take(3, 1), set(4), set(1), take(4, 1)]);
    let log = play(&Plan { limits: smooth(4), steps, ..Plan::default() });
    assert_eq!(log.last().unwrap().replies, [(5, Reply::Denied(Denied::RetryAfter(ms(1))))]);
}

#[test]
fn a_key_does_not_make_up_for_time_behind_a_free_request() {
    assert!(checks::limiter(&Plan {
        limits: vec![limit(1, 5, Kind::Smooth(1))],
        max_waiters: 9,
        is_keyed: true,
        overall: Some(Limit { is_unweighted: true, ..limit(3, 30, Kind::Fixed) }),
        steps: steps([1, 0, 0, 0, 1, 1].map(|cost| (0, Action::Acquire(cost)))),
        ..Plan::default()
    }));
}

#[test]
fn a_free_grant_counts_for_an_unweighted_limit_that_comes_back() {
    use streampace::Rate;
    let both = [Rate::per_second(100), Rate::per_minute(3).unweighted()];
    let (quota, _clock) = crate::limiter(both[0]);
    quota.set_rates(both);
    quota.try_acquire(1).unwrap();
    quota.set_rate(both[0]);
    quota.try_acquire(0).unwrap();
    quota.set_rates(both);
    assert_eq!([1, 1].map(|cost| quota.try_acquire(cost).is_ok()), [true, false]);
}

#[test]
fn a_waiter_that_answered_its_call_keeps_its_place_at_the_overall_limit() {
    let take = || (0, Action::Acquire(1));
    let mut steps = steps([take(), take(), take(), take(), (0, Action::Reset)]);
    steps[3].key = 1;
    let (limits, overall) = (vec![limit(9, 10, Kind::Sliding)], Some(limit(1, 100, Kind::Sliding)));
    let log = play(&Plan { limits, max_waiters: 9, is_keyed: true, overall, steps, tiers: vec![] });
    let grants = log.iter().flat_map(|it| it.replies.iter().map(|reply| (it.now, reply.0)));
    assert_eq!(Vec::from_iter(grants), [(0, 0), (100, 1), (200, 3), (300, 2)]);
}
