use crate::common::{checks, ms};
use crate::strategies::{config, plan};
use futures::FutureExt;
use proptest::prelude::*;
use streampace::{Denied, KeyedRateLimiter, ManualClock, Rate};

fn keyed(rate: Rate) -> (KeyedRateLimiter<String>, ManualClock) {
    let clock = ManualClock::new();
    (KeyedRateLimiter::new(rate).with_clock(clock.clone()), clock)
}

proptest! {
    #![proptest_config(config(3000))]

    /// With tiers, an overall limit, and commands for one key or for all.
    #[test]
    fn the_keyed_limiter_matches_the_model(plan in plan(true)) {
        checks::limiter(&plan);
    }
}

#[test]
fn new_keys_are_refused_at_the_bound_until_one_expires() {
    let (limiter, clock) = keyed(Rate::per_second(2));
    let limiter = limiter.max_keys(2);
    assert_eq!(limiter.try_acquire("too dear", 3), Err(Denied::TooCostly));
    limiter.try_acquire("a", 1).unwrap();
    clock.advance(ms(500));
    limiter.try_acquire("b", 1).unwrap();
    assert_eq!(
        (limiter.try_acquire("c", 1), limiter.acquire_blocking("c", 1)),
        (Err(Denied::TooManyKeys), Err(Denied::TooManyKeys))
    );
    assert_eq!((limiter.try_acquire("b", 1), limiter.stats("c").remaining()), (Ok(()), 2));
    clock.advance(ms(499));
    assert_eq!(limiter.set_key_rate("c", Rate::per_second(9)), Err(Denied::TooManyKeys));
    clock.advance(ms(1));
    assert_eq!((limiter.try_acquire("c", 1), limiter.live_keys()), (Ok(()), 2));
    assert_eq!((limiter.stats("c").granted(), limiter.stats("c").refused()), (4, 3));
}

#[test]
fn a_key_is_never_forgotten_sooner_than_is_safe() {
    let (limiter, clock) = keyed(Rate::per_minute(1));
    limiter.try_acquire("a", 1).unwrap();
    limiter.set_key_rate("vip", Rate::per_minute(5)).unwrap();
    let mut waiter = Box::pin(limiter.acquire("a", 1));
    assert_eq!((&mut waiter).now_or_never(), None);
    clock.advance(ms(3_600_000));
    assert_eq!((limiter.live_keys(), waiter.now_or_never()), (2, Some(Ok(()))));
    clock.advance(ms(59_999));
    assert_eq!(
        (limiter.live_keys(), limiter.try_acquire("a", 1)),
        (2, Err(Denied::RetryAfter(ms(1))))
    );
    clock.advance(ms(1));
    assert_eq!((limiter.live_keys(), limiter.stats("vip").remaining()), (1, 5));
    limiter.clear_key_rate("vip");
    assert_eq!(limiter.live_keys(), 0);
}

#[test]
fn threads_never_get_more_than_each_keys_limit() {
    let limiter = KeyedRateLimiter::new(Rate::per_hour(3)).with_clock(ManualClock::new());
    let granted = || (0..4000_u32).filter(|n| limiter.try_acquire(&(n % 1000), 1).is_ok()).count();
    let counts = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(granted)).map(|thread| thread.join().unwrap())
    });
    assert_eq!((counts.iter().sum::<usize>(), limiter.live_keys()), (3000, 1000));
}

#[test]
fn one_expired_key_in_a_large_table_is_found_within_a_pass() {
    for is_counted_first in [false, true] {
        let clock = ManualClock::new();
        let limiter = KeyedRateLimiter::new(Rate::per_hour(1)).with_clock(clock.clone());
        let limiter = limiter.max_keys(20_000);
        limiter.try_acquire(&0_u32, 1).unwrap();
        clock.advance(ms(1_800_000));
        (1..20_000).for_each(|key| limiter.try_acquire(&key, 1).unwrap());
        clock.advance(ms(1_800_000));
        if is_counted_first {
            assert_eq!(limiter.live_keys(), 19_999);
        }
        let tries = if is_counted_first { 1 } else { 4 };
        assert!((0..tries).any(|_| limiter.try_acquire(&20_000, 1).is_ok()));
        assert_eq!(limiter.try_acquire(&20_001, 1), Err(Denied::TooManyKeys));
    }
}
