//! The hand-off between waiters, under thread schedules that shuttle picks.
//!
//! Its `park_timeout` never times out, so a lost wake-up shows as a deadlock.

use crate::sync::block_on;
use crate::{Denied, ManualClock, Rate, RateLimiter};
use futures::FutureExt;
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, Runner, thread};
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);

fn explore(scenario: fn()) {
    Runner::new(RandomScheduler::new_from_seed(7, 1000), Config::new()).run(scenario);
    Runner::new(PctScheduler::new_from_seed(7, 3, 1000), Config::new()).run(scenario);
}

fn spent(limit: u64) -> (RateLimiter, ManualClock) {
    let clock = ManualClock::new();
    let limiter = RateLimiter::new(Rate::per_second(limit)).with_clock(clock.clone());
    limiter.try_acquire(limit).unwrap();
    (limiter, clock)
}

fn waiter(limiter: &RateLimiter) -> thread::JoinHandle<Result<(), Denied>> {
    let acquire = limiter.acquire(1);
    thread::spawn(|| block_on(acquire))
}

#[test]
fn the_turn_reaches_every_waiter_though_the_first_is_dropped() {
    explore(|| {
        let (limiter, clock) = spent(2);
        let mut first = limiter.acquire(2);
        assert_eq!((&mut first).now_or_never(), None);
        let waiters = [waiter(&limiter), waiter(&limiter)];
        let quitter = thread::spawn(|| drop(first));
        clock.advance(SECOND);
        quitter.join().unwrap();
        assert_eq!(waiters.map(|waiter| waiter.join().unwrap()), [Ok(()), Ok(())]);
        assert_eq!((limiter.stats().remaining(), limiter.stats().waiting()), (0, 0));
    });
}

#[test]
fn blocked_threads_hand_the_turn_on() {
    explore(|| {
        let (limiter, clock) = spent(1);
        let threads = [(); 3]
            .map(|()| limiter.clone())
            .map(|limiter| thread::spawn(move || limiter.acquire_blocking(1)));
        assert_eq!(threads.map(|thread| thread.join().unwrap()), [Ok(()); 3]);
        assert!(clock.elapsed() >= 3 * SECOND);
    });
}

#[test]
fn reset_and_close_release_every_waiter_and_grant_once() {
    explore(|| {
        let (limiter, _clock) = spent(1);
        let waiters = [waiter(&limiter), waiter(&limiter)];
        limiter.reset();
        limiter.close();
        let answers = waiters.map(|waiter| waiter.join().unwrap());
        assert!(answers.contains(&Err(Denied::Closed)));
        assert_eq!(limiter.stats().granted(), 1 + u64::from(answers.contains(&Ok(()))));
    });
}

#[test]
fn a_higher_rate_wakes_the_waiters() {
    explore(|| {
        let (limiter, _clock) = spent(1);
        let waiters = [waiter(&limiter), waiter(&limiter)];
        limiter.set_rate(Rate::per_second(3));
        assert_eq!(waiters.map(|waiter| waiter.join().unwrap()), [Ok(()), Ok(())]);
    });
}

#[test]
fn the_lease_is_never_overdrawn() {
    explore(|| {
        let limiter = RateLimiter::new(Rate::per_second(4096)).with_clock(ManualClock::new());
        limiter.try_acquire(4090).unwrap();
        let take_four = |limiter: RateLimiter| {
            thread::spawn(move || (0..4).filter(|_| limiter.try_acquire(1).is_ok()).count())
        };
        let threads = [take_four(limiter.clone()), take_four(limiter.clone())];
        assert_eq!(threads.map(|thread| thread.join().unwrap()).iter().sum::<usize>(), 6);
        assert_eq!((limiter.stats().granted(), limiter.stats().refused()), (7, 2));
    });
}
