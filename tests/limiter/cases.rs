//! Exact timelines, among them those that other limiters have got wrong.

use crate::common::case::{Kind, Quota};
use crate::common::limiter::Action::{self, Acquire, Cancel, Try};
use crate::common::limiter::{Answers, Script, run};
use crate::common::ms;
use crate::limiter;
use std::time::Duration;
use streampace::Denied::{self, RetryAfter, TooCostly};
use streampace::{ManualClock, Rate, RateLimiter};

fn play(limit: u64, kind: Kind, max_waiters: usize, actions: &[(u64, Action)]) -> Answers {
    run(&Script {
        quotas: vec![Quota { limit, window: 1000, kind }],
        max_waiters,
        actions: actions.to_vec(),
    })
}

fn times(answers: Answers) -> Vec<u64> {
    answers.into_iter().map(|(at, _, answer)| answer.map(|()| at).unwrap()).collect()
}

#[test]
fn a_small_cost_does_not_overtake_a_large_one() {
    let answers = play(
        10,
        Kind::Sliding,
        9,
        &[(0, Acquire(8)), (0, Acquire(10)), (500, Try(2)), (500, Acquire(2))],
    );
    assert_eq!(
        answers,
        [(0, 0, Ok(())), (500, 2, Err(RetryAfter(ms(1500)))), (1000, 1, Ok(())), (2000, 3, Ok(()))]
    );
}

#[test]
fn a_dropped_waiter_delays_nobody() {
    let answers = play(
        1,
        Kind::Sliding,
        9,
        &[(0, Acquire(1)), (10, Acquire(1)), (20, Acquire(1)), (500, Cancel(0))],
    );
    assert_eq!(answers, [(0, 0, Ok(())), (1000, 2, Ok(()))]);
}

#[test]
fn thirty_waiters_pass_ten_a_second() {
    assert_eq!(
        times(play(10, Kind::Sliding, 99, &vec![(0, Acquire(1)); 30])),
        [[0; 10], [1000; 10], [2000; 10]].concat()
    );
}

#[test]
fn idleness_banks_only_the_burst() {
    let mut actions = vec![(0, Acquire(1))];
    actions.extend(vec![(10_000, Acquire(1)); 8]);
    let granted = times(play(10, Kind::Smooth(5), 9, &actions));
    assert_eq!(granted[1..], [10_000, 10_000, 10_000, 10_000, 10_000, 10_100, 10_200, 10_300]);
}

#[test]
fn a_full_queue_refuses_at_once() {
    let answers = play(1, Kind::Sliding, 2, &[0, 10, 20, 30].map(|at| (at, Acquire(1))));
    assert_eq!(
        answers,
        [(0, 0, Ok(())), (30, 3, Err(Denied::QueueFull)), (1000, 1, Ok(())), (2000, 2, Ok(()))]
    );
}

#[test]
fn the_limit_itself_passes_and_more_never_does() {
    let answers = play(4, Kind::Sliding, 9, &[(0, Acquire(5)), (0, Try(5)), (0, Acquire(4))]);
    assert_eq!(answers, [(0, 0, Err(TooCostly)), (0, 1, Err(TooCostly)), (0, 2, Ok(()))]);
}

#[test]
fn several_limits_are_charged_all_or_nothing() {
    let clock = ManualClock::new();
    let quota =
        RateLimiter::all([Rate::per_second(2), Rate::per_minute(3)]).with_clock(clock.clone());
    assert_eq!(quota.try_acquire(2), Ok(()));
    assert_eq!(quota.try_acquire(1), Err(RetryAfter(ms(1000))));
    clock.advance(ms(1000));
    assert_eq!(quota.try_acquire(2), Err(RetryAfter(ms(59_000))));
    assert_eq!(quota.try_acquire(1), Ok(()));
}

#[test]
fn a_change_of_smooth_rate_carries_a_part_of_a_unit() {
    let wait_after = |to: Rate, cost| {
        let (limiter, clock) = limiter(Rate::per_second(10).smooth(4));
        limiter.try_acquire(4).unwrap();
        clock.advance(ms(125));
        limiter.set_rate(to);
        limiter.try_acquire(cost)
    };
    // 1.25 units are available at the change.
    assert_eq!(wait_after(Rate::per_second(10).smooth(4), 2), Err(RetryAfter(ms(75))));
    assert_eq!(wait_after(Rate::per_second(1).smooth(4), 2), Err(RetryAfter(ms(750))));
    assert_eq!(wait_after(Rate::per_second(50).smooth(100), 2), Err(RetryAfter(ms(15))));
    assert_eq!(wait_after(Rate::per_second(1).smooth(2), 2), Err(RetryAfter(ms(750))));
    assert_eq!(wait_after(Rate::per_second(1).smooth(1), 1), Ok(()));
}

#[test]
fn extremes_are_safe() {
    for window in [Duration::from_nanos(1), ms(1000), Duration::from_secs(1 << 33), Duration::MAX] {
        let rate = Rate::new(u64::MAX, window);
        for rate in [rate, rate.fixed_window(), rate.smooth(u64::MAX)] {
            let (limiter, _clock) = limiter(rate);
            assert_eq!(
                (limiter.try_acquire(1), limiter.try_acquire(u64::MAX - 1)),
                (Ok(()), Ok(()))
            );
            assert_eq!(limiter.try_acquire(u64::MAX), Err(RetryAfter(window)), "{rate:?}");
            limiter.set_rate(Rate::per_second(1).smooth(1));
            limiter.pause_for(Duration::MAX);
            assert_eq!(limiter.try_acquire(1), Err(RetryAfter(Duration::MAX)));
        }
    }
}

#[test]
fn a_large_limit_is_never_exceeded_and_every_grant_is_counted() {
    for rate in [Rate::per_second(100_000), Rate::per_second(100_000).smooth(100_000)] {
        let (limiter, clock) = limiter(rate);
        let take_all =
            || std::iter::repeat_with(|| limiter.try_acquire(1)).take_while(Result::is_ok).count();
        let two_threads =
            std::thread::scope(|threads| threads.spawn(take_all).join().unwrap() + take_all());
        assert_eq!(two_threads, 100_000);
        clock.advance(ms(1000));
        assert_eq!(limiter.try_acquire(1), Ok(()));
        limiter.pause_for(ms(5));
        assert_eq!(
            (limiter.stats().granted(), limiter.try_acquire(1)),
            (100_001, Err(RetryAfter(ms(5))))
        );
        clock.advance(ms(5));
        assert_eq!(limiter.try_acquire(1), Ok(()));
        limiter.close();
        assert_eq!(limiter.try_acquire(1), Err(Denied::Closed));
    }
}

#[test]
#[should_panic(expected = "the list of rates is empty")]
fn no_rates_is_refused() {
    let _ = RateLimiter::all([]);
}

/// On the default clock, repeated refusals take a path of their own.
#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn repeated_refusals_stay_exact() {
    let limiter = RateLimiter::new(Rate::per_second(2));
    limiter.try_acquire(2).unwrap();
    for left in [1000, 600, 200] {
        assert_eq!(
            (limiter.try_acquire(1), limiter.try_acquire(0)),
            (Err(RetryAfter(ms(left))), Ok(()))
        );
        tokio::time::advance(ms(left.min(400))).await;
    }
    assert_eq!(
        (limiter.try_acquire(1), limiter.try_acquire(1), limiter.stats().refused()),
        (Ok(()), Ok(()), 3)
    );
    let mut waiter = limiter.acquire(2);
    assert!(futures::poll!(&mut waiter).is_pending());
    assert_eq!(limiter.try_acquire(1), Err(RetryAfter(ms(2000))));
    drop(waiter);
    limiter.reset();
    assert_eq!(limiter.try_acquire(1), Ok(()));
}

#[test]
fn a_change_of_kind_carries_what_was_spent() {
    let remaining_after = |from: Rate, cost, to: Rate| {
        let (limiter, _clock) = limiter(from);
        limiter.try_acquire(cost).unwrap();
        limiter.set_rate(to);
        limiter.stats().remaining()
    };
    let ten = Rate::per_second(10);
    assert_eq!(remaining_after(ten, 1, Rate::per_hour(100_000).fixed_window()), 99_999);
    assert_eq!(remaining_after(ten.smooth(2), 1, ten), 5);
    assert_eq!(remaining_after(ten, 7, ten.smooth(50)), 3);
}

#[test]
fn new_rates_carry_on_from_the_limit_that_remembers_enough() {
    let (second, hour) = (Rate::per_second(10), Rate::per_hour(12));
    let remaining_after = |from: &[Rate], to: &[Rate]| {
        let clock = ManualClock::new();
        let limiter = RateLimiter::all(from.to_vec()).with_clock(clock.clone());
        limiter.try_acquire(10).unwrap();
        clock.advance(ms(2000));
        limiter.set_rates(to.to_vec());
        limiter.stats().remaining()
    };
    for from in [[second, hour], [hour, second]] {
        for to in [&[second, hour][..], &[hour, second], &[hour], &[Rate::per_minute(12)]] {
            assert_eq!(remaining_after(&from, to), 2, "{from:?} {to:?}");
        }
        assert_eq!(remaining_after(&from, &[Rate::new(12, ms(86_400_000))]), 2);
        assert_eq!(remaining_after(&from, &[Rate::per_second(5).fixed_window()]), 5);
    }
}

#[test]
fn a_window_that_grows_remembers_the_last_burst() {
    let kinds: [fn(Rate, u64) -> Rate; 3] =
        [|rate, _| rate, |rate, _| rate.fixed_window(), Rate::smooth];
    for kind in kinds {
        let (clock, minute) = (ManualClock::new(), kind(Rate::per_minute(1000), 1000));
        let limiter =
            RateLimiter::all([kind(Rate::per_second(10), 10), minute]).with_clock(clock.clone());
        limiter.try_acquire(1).unwrap();
        clock.advance(ms(30_000));
        limiter.try_acquire(10).unwrap();
        limiter.set_rates([kind(Rate::new(10, ms(2000)), 10), minute]);
        assert_eq!(limiter.stats().remaining(), 0, "{minute:?}");
    }
}

#[test]
fn weighted_requests_under_a_large_limit_are_charged_at_their_own_time() {
    let (limiter, clock) = limiter(Rate::per_minute(90_000));
    [1, 50, 7].into_iter().try_for_each(|cost| limiter.try_acquire(cost)).unwrap();
    clock.advance(ms(60_000));
    assert_eq!(limiter.try_acquire(90_000), Ok(()));
}

#[test]
fn smooth_banks_nothing_for_time_behind_a_waiter_who_left() {
    let quotas = vec![Quota { limit: 1, window: 10, kind: Kind::Smooth(3) }];
    let actions =
        vec![(0, Acquire(1)), (0, Acquire(3)), (0, Acquire(2)), (9, Cancel(0)), (9, Try(1))];
    let answers = run(&Script { quotas, max_waiters: 9, actions });
    assert_eq!(answers[1..], [(9, 2, Ok(())), (9, 4, Err(RetryAfter(ms(1))))]);

    let quotas = vec![Quota { limit: 2, window: 8, kind: Kind::Smooth(3) }];
    let actions = vec![
        (2, Acquire(1)),
        (3, Acquire(3)),
        (3, Acquire(2)),
        (4, Cancel(0)),
        (15, Acquire(3)),
        (15, Try(1)),
    ];
    let answers = run(&Script { quotas, max_waiters: 9, actions });
    assert_eq!(answers[1..], [(4, 2, Ok(())), (15, 4, Ok(())), (15, 5, Err(RetryAfter(ms(4))))]);
}
