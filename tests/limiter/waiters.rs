//! The queue under load, under neglect and across threads.

use crate::common::{Wakes, ms};
use crate::limiter;
use futures::{FutureExt, StreamExt, stream};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Instant;
use streampace::{Acquire, Denied, ManualClock, Rate, RateLimiter, prelude::*};

#[test]
fn each_waiter_is_woken_once() {
    struct Enqueue(usize, Arc<Mutex<Vec<usize>>>);
    impl Wake for Enqueue {
        fn wake(self: Arc<Self>) {
            self.1.lock().unwrap().push(self.0);
        }
    }
    for rate in [
        Rate::per_second(100),
        Rate::per_second(100).smooth(1),
        Rate::per_second(100).fixed_window(),
    ] {
        let (limiter, clock) = limiter(rate);
        limiter.pause_for(ms(1));
        let woken = Arc::new(Mutex::new(Vec::from_iter((0..5000).rev())));
        let mut waiters: Vec<(Acquire, Waker)> = (0..5000)
            .map(|id| (limiter.acquire(1), Arc::new(Enqueue(id, woken.clone())).into()))
            .collect();
        let (mut polls, mut granted) = (0, 0);
        while granted < 5000 {
            let Some(id) = woken.lock().unwrap().pop() else {
                clock.advance(clock.next_timer().unwrap());
                continue;
            };
            polls += 1;
            let (future, waker) = &mut waiters[id];
            if future.poll_unpin(&mut Context::from_waker(waker)).is_ready() {
                assert_eq!(id, granted);
                granted += 1;
            }
        }
        assert_eq!((polls, limiter.stats().delayed()), (2 * 5000, 5000), "{rate:?}");
    }
}

#[test]
fn a_waiter_that_is_not_polled_is_stepped_past_and_keeps_its_place() {
    let (limiter, clock) = limiter(Rate::per_second(1));
    limiter.try_acquire(1).unwrap();
    let [mut neglected, mut eager, mut last] = [(); 3].map(|()| limiter.acquire(1));
    let (wakes, waker) = Wakes::new();
    let poll = |future: &mut Acquire| future.poll_unpin(&mut Context::from_waker(&waker));
    assert_eq!((&mut neglected).now_or_never(), None);
    assert_eq!((poll(&mut eager), (&mut last).now_or_never()), (Poll::Pending, None));
    while wakes.take() == 0 || poll(&mut eager).is_pending() {
        clock.advance(ms(1));
    }
    assert_eq!(
        (clock.elapsed(), limiter.stats().waiting()),
        (ms(2100), 2),
        "its own turn, and the grace"
    );

    assert_eq!(poll(&mut neglected), Poll::Pending);
    clock.advance(ms(1000));
    assert_eq!((poll(&mut last), poll(&mut neglected)), (Poll::Pending, Poll::Ready(Ok(()))));
}

#[test]
fn try_acquire_gets_past_a_neglected_waiter() {
    let (limiter, clock) = limiter(Rate::per_second(1));
    limiter.try_acquire(1).unwrap();
    let mut neglected = limiter.acquire(1);
    assert_eq!((&mut neglected).now_or_never(), None);
    clock.advance(ms(5000));
    assert_eq!(limiter.try_acquire(1), Err(Denied::RetryAfter(ms(1000))));
    clock.advance(ms(1000));
    assert_eq!(limiter.try_acquire(1), Ok(()));
}

#[test]
fn a_retry_passes_on_the_dot_though_the_waiters_have_not_run_yet() {
    let (limiter, clock) = limiter(Rate::per_second(3));
    limiter.try_acquire(3).unwrap();
    let mut waiter = limiter.acquire(2);
    assert_eq!((&mut waiter).now_or_never(), None);
    assert_eq!(limiter.try_acquire(1), Err(Denied::RetryAfter(ms(1000))));
    clock.advance(ms(1000));
    assert_eq!((limiter.try_acquire(1), limiter.try_acquire(1).is_ok()), (Ok(()), false));
    assert_eq!(waiter.now_or_never(), Some(Ok(())));
}

#[test]
fn a_late_waiter_is_charged_when_it_runs() {
    let (limiter, clock) = limiter(Rate::per_second(1));
    limiter.try_acquire(1).unwrap();
    let mut late = limiter.acquire(1);
    assert_eq!((&mut late).now_or_never(), None);
    clock.advance(ms(1700));
    assert_eq!(late.now_or_never(), Some(Ok(())));
    assert_eq!(limiter.stats().next_permit(), ms(1000));
}

#[test]
fn one_looping_task_is_not_capped_by_a_millisecond_timer() {
    let (limiter, clock) = limiter(Rate::per_second(50_000).smooth(1));
    let mut acquire = limiter.acquire(1);
    for _ in 0..=100 {
        while (&mut acquire).now_or_never().is_some() {
            acquire = limiter.acquire(1);
        }
        clock.advance(ms(1));
    }
    assert_eq!(limiter.stats().granted(), 5001);
}

#[test]
fn tasks_threads_streams_and_iterators_share_one_queue() {
    let limiter = RateLimiter::new(Rate::new(1, std::time::Duration::MAX));
    limiter.try_acquire(1).unwrap();
    let kinds: [fn(RateLimiter) -> bool; 4] = [
        |limiter| limiter.acquire_blocking(1).is_ok(),
        |limiter| smol::block_on(limiter.acquire(1)).is_ok(),
        |limiter| (0..1).rate_limit_with(limiter).next().is_some(),
        |limiter| smol::block_on(stream::iter(0..1).rate_limit_with(limiter).next()).is_some(),
    ];
    let (done, finished) = std::sync::mpsc::channel();
    for id in 0..8 {
        let (own, done) = (limiter.clone(), done.clone());
        thread::spawn(move || done.send((id, kinds[id % 4](own))));
        while limiter.stats().waiting() <= id {
            thread::yield_now();
        }
    }
    for id in 0..4 {
        limiter.reset();
        assert_eq!(finished.recv(), Ok((id, true)));
    }
    limiter.close();
    assert!(finished.iter().take(4).all(|(_, passed)| !passed));
}

#[test]
fn blocked_threads_are_never_early() {
    let limiter = RateLimiter::new(Rate::new(2, ms(10)));
    let start = Instant::now();
    thread::scope(|threads| {
        for _ in 0..4 {
            threads.spawn(|| (0..3).for_each(|_| limiter.acquire_blocking(1).unwrap()));
        }
    });
    assert!(start.elapsed() >= ms(50) && limiter.stats().granted() == 12);
}

#[tokio::test(start_paused = true)]
async fn blocking_under_paused_time_ends() {
    let limiter = RateLimiter::new(Rate::new(1, ms(5)));
    assert_eq!((0..3).rate_limit_with(limiter).count(), 3);
}

/// When the last of the waiters is granted, if those before it are never polled again.
fn granted_behind_the_neglected(
    paused: bool,
    between: usize,
    event: fn(&RateLimiter, &mut Vec<Acquire>),
) -> u128 {
    let (limiter, clock) = limiter(Rate::per_minute(1));
    limiter.try_acquire(1).unwrap();
    limiter.pause_for(ms(if paused { u64::MAX } else { 0 }));
    let mut neglected: Vec<Acquire> = (0..=between).map(|_| limiter.acquire(1)).collect();
    assert!(neglected.iter_mut().all(|waiter| waiter.now_or_never().is_none()));
    let (mut eager, (wakes, waker)) = (limiter.acquire(1), Wakes::new());
    let mut poll = || eager.poll_unpin(&mut Context::from_waker(&waker));
    assert!(poll().is_pending());
    clock.advance(ms(1000));
    event(&limiter, &mut neglected);
    loop {
        if wakes.take() == 0 {
            clock.advance(clock.next_timer().expect("a wake-up was lost"));
        } else if poll().is_ready() {
            return clock.elapsed().as_millis();
        }
    }
}

#[test]
fn a_change_reaches_the_waiter_behind_a_neglected_one() {
    assert_eq!(granted_behind_the_neglected(false, 0, |limiter, _| limiter.reset()), 1100);
    assert_eq!(
        granted_behind_the_neglected(false, 0, |limiter, _| limiter.set_rate(Rate::per_minute(9))),
        1100
    );
    assert_eq!(granted_behind_the_neglected(false, 50, |_, others| others.truncate(1)), 60_100);
    assert_eq!(granted_behind_the_neglected(false, 1, |_, others| drop(others.remove(0))), 60_100);
    let faster = |limiter: &RateLimiter, _: &mut _| limiter.set_rate(Rate::per_second(99));
    // They are called in groups of 1, 2, 4 and 1.
    assert_eq!([1, 7].map(|more| granted_behind_the_neglected(false, more, faster)), [1200, 1400]);
    assert_eq!(granted_behind_the_neglected(false, 50, |_, others| others.truncate(2)), 60_300);
    assert_eq!(granted_behind_the_neglected(true, 2, |limiter, _| limiter.reset()), 1100);
}

/// How long a newcomer waits behind 50 waiters that are never polled again.
fn wait_behind_fifty(rate: Rate, before: impl FnOnce(&RateLimiter, &ManualClock)) -> u128 {
    let (limiter, clock) = limiter(rate);
    limiter.try_acquire(limiter.stats().remaining()).unwrap();
    let mut neglected: Vec<Acquire> = (0..50).map(|_| limiter.acquire(1)).collect();
    assert!(neglected.iter_mut().all(|waiter| waiter.now_or_never().is_none()));
    before(&limiter, &clock);
    let (start, mut eager, (wakes, waker)) = (clock.elapsed(), limiter.acquire(1), Wakes::new());
    while eager.poll_unpin(&mut Context::from_waker(&waker)).is_pending() {
        while wakes.take() == 0 {
            clock.advance(clock.next_timer().expect("a wake-up was lost"));
        }
    }
    assert_eq!(limiter.stats().waiting(), 50);
    (clock.elapsed() - start).as_millis()
}

#[test]
fn many_neglected_waiters_are_stepped_past_together() {
    let hundred = Rate::per_second(100);
    assert_eq!(wait_behind_fifty(hundred, |_, _| ()), 1000 + 200);
    assert_eq!(wait_behind_fifty(hundred.smooth(1), |_, _| ()), 510 + 100);
    assert_eq!(wait_behind_fifty(hundred, |_, clock| clock.advance(ms(60_000))), 100);
    // Their alarms are an hour off, so they are called in groups of 1, 2, 4, 8, 16 and 19.
    assert_eq!(wait_behind_fifty(Rate::per_hour(1), |limiter, _| limiter.set_rate(hundred)), 600);
}

#[tokio::test(start_paused = true)]
#[cfg(feature = "tokio")]
async fn an_absent_waiter_costs_one_grace_in_a_queue_that_has_become_slower() {
    use tokio::time::{Instant, sleep};
    for is_by_priority in [false, true] {
        let (start, limiter) = (Instant::now(), RateLimiter::new(Rate::per_second(1)));
        (0..30).for_each(|_| drop(tokio::spawn(limiter.acquire(1))));
        sleep(ms(1)).await;
        let mut absent = limiter.acquire(1);
        assert!((&mut absent).now_or_never().is_none());
        let last = tokio::spawn(limiter.acquire(1));
        sleep(ms(1)).await;
        if is_by_priority {
            (0..2).for_each(|_| drop(tokio::spawn(limiter.with_priority(1).acquire(1))));
        } else {
            limiter.charge(2);
        }
        last.await.unwrap().unwrap();
        assert_eq!(start.elapsed(), ms(32_100));
    }
}

/// When a request passes that is behind an absent one, while `disturb` runs every `period`.
#[cfg(feature = "tokio")]
async fn passes_behind_an_absent_one(rate: Rate, period: u64, disturb: fn(&RateLimiter)) -> u128 {
    use tokio::time::{Instant, sleep, timeout};
    let (start, limiter) = (Instant::now(), RateLimiter::new(rate));
    while limiter.try_acquire(1).is_ok() {}
    let mut absent = limiter.acquire(1);
    assert!((&mut absent).now_or_never().is_none());
    let disturbed = limiter.clone();
    let task = tokio::spawn(async move {
        loop {
            disturb(&disturbed);
            sleep(ms(period)).await;
        }
    });
    timeout(ms(10_000), limiter.acquire(1)).await.expect("it starves").unwrap();
    task.abort();
    start.elapsed().as_millis()
}

#[tokio::test(start_paused = true)]
#[cfg(feature = "tokio")]
async fn nothing_that_others_do_renews_the_grace_of_an_absent_waiter() {
    let refund = |limiter: &RateLimiter| {
        limiter.with_priority(1).try_reserve(2).into_iter().for_each(|permit| permit.settle(1))
    };
    let retune = |limiter: &RateLimiter| limiter.set_rate(Rate::per_second(1000));
    let overtake = |limiter: &RateLimiter| {
        (0..3).for_each(|_| drop(tokio::spawn(limiter.with_priority(1).acquire(1))))
    };
    for disturb in [refund, retune] {
        assert_eq!(passes_behind_an_absent_one(Rate::per_second(1000), 50, disturb).await, 1100);
    }
    // Its turn is at 25, behind three urgent requests and the absent one.
    for period in 21..=200 {
        let at =
            passes_behind_an_absent_one(Rate::per_second(200).smooth(1), period, overtake).await;
        assert!(at <= 25 + 200, "{at} with a period of {period}");
    }
}
