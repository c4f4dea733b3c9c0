//! Unweighted limits, priorities, debts, pauses and changes of rate.

use crate::common::ms;
use crate::grants::granted_at;
use crate::limiter;
use futures::{StreamExt, stream};
use streampace::{Denied, ManualClock, Rate, RateLimiter, prelude::*};

fn passing(limiter: &RateLimiter) -> usize {
    (0..1000).take_while(|_| limiter.try_acquire(1).is_ok()).count()
}

#[test]
fn a_grant_counts_from_when_it_was_made_under_any_limit() {
    let large = Rate::per_minute(10_000);
    for rate in [large, large.fixed_window(), large.smooth(10_000)] {
        let (limiter, clock) = limiter(rate);
        (0..4).for_each(|_| limiter.try_acquire(1).unwrap());
        clock.advance(ms(600_000));
        assert_eq!((limiter.stats().remaining(), limiter.stats().granted()), (10_000, 4));
        assert_eq!(limiter.try_acquire(10_000), Ok(()));
    }
}

#[test]
fn what_was_spent_stays_spent_through_a_chain_of_rates() {
    let fifty = Rate::per_second(50);
    let (five, brief) = (Rate::per_second(5), Rate::new(50, ms(1)));
    for rate in [fifty.smooth(50), fifty, fifty.fixed_window()] {
        for between in [five.smooth(5), five, five.fixed_window(), brief, five.unweighted()] {
            let (limiter, _clock) = limiter(rate);
            limiter.try_acquire(45).unwrap();
            limiter.set_rate(between);
            limiter.set_rate(rate);
            assert_eq!(passing(&limiter), 5, "{rate:?} by way of {between:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn requests_and_tokens_are_limited_together() {
    let quota = RateLimiter::all([Rate::per_second(2).unweighted(), Rate::per_second(100)]);
    let requests = [100, 10, 10, 10].map(|cost| (&quota, 0, cost));
    assert_eq!(granted_at(requests).await, [0, 1000, 1000, 2000]);
}

#[tokio::test(start_paused = true)]
async fn an_unweighted_rate_ignores_the_cost_everywhere() {
    let rate = Rate::per_second(2).unweighted();
    let (limiter, _clock) = limiter(rate);
    assert_eq!([500, 0, 0].map(|cost| limiter.try_acquire(cost).is_ok()), [true, true, false]);

    let start = tokio::time::Instant::now();
    let items = stream::iter([500, 0, 0]).rate_limit(rate).weighted(|cost| *cost);
    assert_eq!(items.map(|_| start.elapsed().as_millis()).collect::<Vec<_>>().await, [0, 0, 1000]);

    let clock = ManualClock::new();
    let items =
        [500, 0, 0].into_iter().rate_limit(rate).weighted(|cost| *cost).with_clock(clock.clone());
    assert!(items.map(|_| clock.elapsed().as_millis()).eq([0, 0, 1000]));
}

#[tokio::test(start_paused = true)]
async fn a_higher_priority_goes_first_and_equals_keep_their_order() {
    let plain = RateLimiter::new(Rate::new(1, ms(100)));
    let urgent = plain.with_priority(1);
    let requests =
        [(&plain, 0, 1), (&plain, 0, 1), (&plain, 0, 1), (&urgent, 10, 1), (&urgent, 20, 1)];
    assert_eq!(granted_at(requests).await, [0, 300, 400, 100, 200]);
}

#[tokio::test(start_paused = true)]
async fn a_retry_time_leaves_out_waiters_of_a_lower_priority() {
    let plain = RateLimiter::new(Rate::new(1, ms(100)));
    plain.try_acquire(1).unwrap();
    let mut waiter = plain.acquire(1);
    assert!(futures::poll!(&mut waiter).is_pending());
    assert_eq!(plain.try_acquire(1), Err(Denied::RetryAfter(ms(200))));
    assert_eq!(plain.with_priority(1).try_acquire(1), Err(Denied::RetryAfter(ms(100))));
}

#[test]
fn a_charge_leaves_a_debt() {
    let ten = Rate::new(10, ms(100));
    for (rate, wait) in [(ten, 200), (ten.fixed_window(), 200), (ten.smooth(10), 160)] {
        let (limiter, _clock) = limiter(rate);
        limiter.charge(25);
        assert_eq!(limiter.try_acquire(1), Err(Denied::RetryAfter(ms(wait))), "{rate:?}");
        assert_eq!(limiter.stats().granted(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn resuming_wakes_the_waiters_and_refills_nothing() {
    let limiter = RateLimiter::new(Rate::per_second(2));
    limiter.try_acquire(1).unwrap();
    limiter.pause_for(ms(60_000));
    let resume = async {
        tokio::time::sleep(ms(50)).await;
        limiter.resume();
    };
    assert_eq!(tokio::join!(granted_at([(&limiter, 0, 1); 2]), resume).0, [50, 1000]);
}

#[test]
fn many_threads_get_exactly_the_limit_and_are_all_counted() {
    let large = Rate::per_hour(50_000);
    for rate in [large, large.fixed_window(), large.smooth(50_000)] {
        let (limiter, _clock) = limiter(rate);
        let take = || {
            (0..5000)
                .filter(|n| {
                    (n % 500 > 0 || limiter.stats().waiting() == 0)
                        && limiter.try_acquire(1).is_ok()
                })
                .count()
        };
        let granted: usize = std::thread::scope(|threads| {
            [(); 12].map(|()| threads.spawn(take)).map(|thread| thread.join().unwrap()).iter().sum()
        });
        assert_eq!(
            (granted, limiter.stats().granted(), limiter.stats().refused()),
            (50_000, 50_000, 10_000)
        );
    }
}

#[test]
fn a_longer_window_counts_the_full_one_before_a_debt() {
    for (kind, wait) in [(std::convert::identity as fn(_) -> _, 1000), (Rate::fixed_window, 1100)] {
        // The change comes during the debt, or as it ends.
        for (changed_at, wait) in [(50, Some(wait - 50)), (100, None)] {
            let (limiter, clock) = limiter(kind(Rate::new(10, ms(100))));
            limiter.charge(11);
            clock.advance(ms(changed_at));
            limiter.set_rate(kind(Rate::new(10, ms(1000))));
            assert_eq!(limiter.try_acquire(9).err(), wait.map(ms).map(Denied::RetryAfter));
        }
        let (limiter, _) = limiter(kind(Rate::per_minute(u64::MAX)));
        [u64::MAX, 1].into_iter().for_each(|cost| limiter.charge(cost));
        limiter.set_rate(kind(Rate::per_hour(u64::MAX)));
        assert_eq!(limiter.stats().remaining(), 0);
    }
}

#[test]
fn a_charge_to_a_limit_that_never_refills_forgets_no_earlier_rate() {
    let (limiter, _) = limiter(Rate::per_minute(50));
    limiter.try_acquire(45).unwrap();
    limiter.set_rate(Rate::new(5, std::time::Duration::MAX).fixed_window());
    limiter.charge(1);
    limiter.set_rate(Rate::per_minute(50));
    assert_eq!(limiter.stats().remaining(), 4);
}

#[test]
fn a_weighted_limit_that_comes_back_has_counted_costs_meanwhile() {
    for (cost, left) in [(0, 9), (4, 5)] {
        let (limiter, _) = limiter(Rate::per_minute(10));
        limiter.try_acquire(1).unwrap();
        limiter.set_rate(Rate::per_minute(100).unweighted());
        limiter.try_acquire(cost).unwrap();
        limiter.set_rate(Rate::per_minute(10));
        assert_eq!(limiter.stats().remaining(), left);
    }
}

#[test]
fn a_small_debt_does_not_stand_in_for_all_that_a_longer_window_counted() {
    for kind in [|rate| rate, Rate::fixed_window] {
        let (limiter, clock) = limiter(kind(Rate::per_minute(100)));
        limiter.try_acquire(95).unwrap();
        clock.advance(ms(2000));
        limiter.set_rate(kind(Rate::per_second(10)));
        limiter.charge(11);
        limiter.set_rate(kind(Rate::per_minute(100)));
        clock.advance(ms(1000));
        assert_eq!(limiter.try_acquire(1), Err(Denied::RetryAfter(ms(57_000))));
    }
}

#[test]
fn two_limits_that_become_one_keep_the_debt_of_one_and_the_count_of_the_other() {
    for kind in [|rate| rate, Rate::fixed_window] {
        let clock = ManualClock::new();
        let both = [Rate::per_second(10), Rate::per_minute(100)].map(kind);
        let limiter = RateLimiter::all(both).with_clock(clock.clone());
        for _ in 0..8 {
            limiter.try_acquire(10).unwrap();
            clock.advance(ms(1000));
        }
        limiter.try_reserve(10).unwrap().settle(11);
        limiter.set_rate(kind(Rate::new(100, ms(120_000))));
        assert_eq!(limiter.try_acquire(1), Err(Denied::RetryAfter(ms(1000))));
        clock.advance(ms(1000));
        assert_eq!(limiter.stats().remaining(), 9);
    }
}

#[test]
fn an_earlier_window_that_comes_back_has_counted_refunds_and_a_bucket_has_not() {
    let first = Rate::per_minute(100);
    for (first, left) in [(first, 96), (first.fixed_window(), 96), (first.smooth(100), 0)] {
        let (limiter, clock) = limiter(first);
        limiter.try_acquire(1).unwrap();
        limiter.set_rate(Rate::per_second(500));
        for estimate in [40, 200, 40] {
            clock.advance(ms(1));
            limiter.try_reserve(estimate).unwrap().settle(1);
        }
        limiter.set_rate(first);
        assert_eq!(limiter.stats().remaining(), left, "{first:?}");
    }
}

#[test]
fn a_limit_that_was_lowered_hands_on_all_that_it_counted() {
    let (hundred, ten) = (Rate::per_minute(100), Rate::per_minute(10));
    let fixed = [hundred, ten, Rate::per_second(1), hundred].map(Rate::fixed_window);
    for chain in [&fixed[..], &[hundred, ten, hundred.fixed_window()]] {
        let (limiter, clock) = limiter(chain[0]);
        limiter.try_acquire(80).unwrap();
        for rate in &chain[1..] {
            clock.advance(ms(2000));
            limiter.set_rate(*rate);
        }
        assert_eq!(passing(&limiter), 20);
    }
}

#[test]
fn what_did_not_fit_into_an_earlier_limit_counts_for_a_higher_one() {
    for (last, left) in [(Rate::per_minute(100), 10), (Rate::new(100, ms(2000)), 100)] {
        let (limiter, clock) = limiter(Rate::per_minute(50));
        limiter.try_acquire(50).unwrap();
        limiter.set_rate(Rate::per_second(40));
        clock.advance(ms(1000));
        limiter.try_acquire(40).unwrap();
        clock.advance(ms(5000));
        limiter.set_rate(last);
        assert_eq!(passing(&limiter), left);
    }
}

#[test]
fn a_limit_that_comes_back_finds_its_past_whichever_limit_kept_it() {
    let (strict, beside) = (Rate::new(6, ms(24)).smooth(1), Rate::new(100, ms(24)));
    for between in [Rate::new(5, ms(20)).smooth(4), Rate::new(10, ms(20)).smooth(4)] {
        let clock = ManualClock::new();
        let limiter = RateLimiter::all([strict, beside]).with_clock(clock.clone());
        limiter.try_acquire(1).unwrap();
        limiter.set_rates([between, beside]);
        clock.advance(ms(3));
        limiter.charge(1);
        limiter.set_rates([strict, beside]);
        assert_eq!(limiter.try_acquire(1), Err(Denied::RetryAfter(ms(4))));
    }
}

#[test]
fn a_window_that_was_lengthened_beside_another_limit_comes_back_spent() {
    let beside = Rate::per_second(1000).smooth(1000);
    let clock = ManualClock::new();
    let limiter = RateLimiter::all([Rate::per_second(5), beside]).with_clock(clock.clone());
    limiter.try_acquire(5).unwrap();
    limiter.set_rates([Rate::per_minute(5), beside]);
    clock.advance(ms(400));
    limiter.set_rates([Rate::per_second(5), beside]);
    assert_eq!(limiter.try_acquire(1), Err(Denied::RetryAfter(ms(600))));
}
