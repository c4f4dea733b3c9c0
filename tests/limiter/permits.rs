//! Costs that are known only afterwards.

use crate::common::ms;
use crate::grants::granted_at;
use crate::limiter;
use futures::{FutureExt, StreamExt, stream};
use streampace::{Denied, Rate, RateLimiter, prelude::*};

fn kinds() -> [Rate; 3] {
    let rate = Rate::per_second(100);
    [rate, rate.fixed_window(), rate.smooth(100)]
}

#[test]
fn settling_corrects_the_charge_and_dropping_keeps_it() {
    for rate in kinds() {
        let (limiter, _clock) = limiter(rate);
        let [low, high, dropped] = [30; 3].map(|estimate| limiter.try_reserve(estimate).unwrap());
        assert_eq!([&low, &high, &dropped].map(|permit| permit.remaining()), [70, 40, 10]);
        low.settle(5);
        assert_eq!(limiter.stats().remaining(), 35);
        high.settle(40);
        drop(dropped);
        assert_eq!((limiter.stats().remaining(), limiter.stats().granted()), (25, 3));
    }
}

#[test]
fn a_late_refund_frees_nobody_elses_charge() {
    for rate in kinds() {
        for expire in [
            |limiter: &RateLimiter, _: &_| limiter.reset(),
            |_: &_, clock: &streampace::ManualClock| clock.advance(ms(1000)),
        ] {
            let (limiter, clock) = limiter(rate);
            let permit = limiter.reserve_blocking(80).unwrap();
            expire(&limiter, &clock);
            limiter.try_acquire(100).unwrap();
            permit.settle(0);
            assert_eq!(limiter.stats().remaining(), 0, "{rate:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_refund_wakes_the_waiters() {
    for rate in kinds() {
        let limiter = RateLimiter::new(rate);
        let permit = tokio::spawn(limiter.reserve(100)).await.unwrap().unwrap();
        let settle = tokio::spawn(async {
            tokio::time::sleep(ms(10)).await;
            permit.settle(20);
        });
        assert_eq!(granted_at([(&limiter, 0, 40); 2]).await, [10, 10]);
        settle.await.unwrap();
    }
}

#[test]
fn a_request_stays_counted_whatever_it_settles_for() {
    let clock = streampace::ManualClock::new();
    let quota = RateLimiter::all([Rate::per_second(2).unweighted(), Rate::per_second(100)])
        .with_clock(clock);
    quota.try_reserve(50).unwrap().settle(60);
    quota.try_reserve(40).unwrap().settle(0);
    assert_eq!(quota.try_reserve(1).err(), Some(Denied::RetryAfter(ms(1000))));
}

#[test]
fn settling_is_no_request_for_a_limit_that_is_only_remembered() {
    let both = [Rate::per_second(100), Rate::per_minute(3).unweighted()];
    let quota = RateLimiter::all(both).with_clock(streampace::ManualClock::new());
    let permit = quota.try_reserve(4).unwrap();
    quota.set_rate(both[0]);
    permit.settle(5);
    quota.set_rates(both);
    assert_eq!([1; 3].map(|cost| quota.try_acquire(cost).is_ok()), [true, true, false]);
}

#[test]
fn a_dear_item_leaves_its_debt_in_a_window_that_a_refund_emptied() {
    for rate in [Rate::new(10, ms(100)), Rate::new(10, ms(100)).fixed_window()] {
        let (limiter, _) = limiter(rate);
        limiter.try_reserve(5).unwrap().settle(0);
        let mut items = stream::iter([1005]).rate_limit_with(limiter.clone()).weighted(|n| *n);
        assert_eq!(items.next().now_or_never(), Some(Some(1005)));
        assert_eq!(limiter.try_acquire(5), Err(Denied::RetryAfter(ms(10_000))));
        assert_eq!(limiter.try_acquire(6), Err(Denied::RetryAfter(ms(10_100))));
    }
}

#[test]
fn a_refund_does_not_shorten_a_windows_debt() {
    for rate in [Rate::new(100, ms(1000)), Rate::new(100, ms(1000)).fixed_window()] {
        for (order, expected) in [([0, 1], (58, ms(0))), ([1, 0], (0, ms(1000)))] {
            let (limiter, _) = limiter(rate);
            let mut permits = [60, 40].map(|estimate| limiter.try_reserve(estimate).ok());
            for nth in order {
                permits[nth].take().unwrap().settle([1, 41][nth]);
            }
            assert_eq!((limiter.stats().remaining(), limiter.stats().next_permit()), expected);
        }
    }
}
