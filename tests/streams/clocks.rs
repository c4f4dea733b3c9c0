//! Clocks that jump back, and timers that tokio does not drive.

use crate::common::ms;
use futures::{FutureExt, StreamExt, channel::mpsc, executor::block_on, stream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use streampace::{
    Clock, Debounce, Denied, KeyedRateLimiter, ManualClock, Pace, PortableClock, Rate, RateLimiter,
    RateMeter, prelude::*,
};

/// A manual clock that shows a minute more, until it jumps back.
#[derive(Clone)]
struct Jumpy(ManualClock, Arc<AtomicU64>);

impl Jumpy {
    fn new() -> Self {
        Self(ManualClock::new(), Arc::new(AtomicU64::new(60_000)))
    }

    fn jump_back(&self) {
        self.1.store(0, Relaxed);
    }

    fn lead(&self) -> Duration {
        ms(self.1.load(Relaxed))
    }
}

impl Clock for Jumpy {
    type Sleep = <ManualClock as Clock>::Sleep;

    fn now(&self) -> Instant {
        self.0.now() + self.lead()
    }

    fn sleep_until(&self, deadline: Instant) -> Self::Sleep {
        self.0.sleep_until(deadline - self.lead())
    }

    fn block_for(&self, duration: Duration) {
        self.0.advance(duration);
    }
}

#[test]
fn a_stream_and_its_timer_go_on_after_a_jump_back() {
    let (clock, (sender, receiver)) = (Jumpy::new(), mpsc::unbounded());
    let mut calm = receiver.debounce(ms(100)).with_clock(clock.clone());
    let control = calm.control();
    sender.unbounded_send('a').unwrap();
    assert_eq!(calm.next().now_or_never(), None);
    clock.jump_back();
    assert_eq!(calm.next().now_or_never(), None);
    assert_eq!(clock.0.next_timer(), Some(ms(100)));
    assert_eq!(control.stats().next_deadline(), Some(clock.now() + ms(100)));
    clock.0.advance(ms(100));
    assert_eq!(calm.next().now_or_never(), Some(Some('a')));
}

#[test]
fn limiters_go_on_after_a_jump_back() {
    let (clock, rate) = (Jumpy::new(), Rate::new(1, ms(100)));
    let plain = RateLimiter::new(rate).with_clock(clock.clone());
    let keyed = KeyedRateLimiter::<u8>::new(rate).with_clock(clock.clone());
    let both = || [plain.try_acquire(1), keyed.try_acquire(&0, 1)];
    assert_eq!(both(), [Ok(()); 2]);
    clock.jump_back();
    assert_eq!(both(), [Err(Denied::RetryAfter(ms(100))); 2]);
    clock.0.advance(ms(100));
    assert_eq!(both(), [Ok(()); 2]);

    let mut waiter = plain.acquire(1);
    assert_eq!(((&mut waiter).now_or_never(), clock.0.next_timer()), (None, Some(ms(100))));
    clock.0.advance(ms(100));
    assert_eq!(waiter.now_or_never(), Some(Ok(())));
}

#[test]
fn ticks_meters_and_functions_go_on_after_a_jump_back() {
    let clock = Jumpy::new();
    let mut ticks = Pace::every(ms(100)).ticks().with_clock(clock.clone()).into_stream();
    let mut meter = RateMeter::new(ms(100)).with_clock(clock.clone());
    let save = Debounce::new(ms(100)).wrap_async(async |n: u8| n).with_clock(clock.clone());
    let mut driver = Box::pin(save.take_driver().unwrap());
    assert!(ticks.next().now_or_never().is_some());
    save.call(1);
    clock.jump_back();
    let answer = save.call(2);
    meter.record(1);
    assert_eq!((ticks.next().now_or_never(), (&mut driver).now_or_never()), (None, None));
    clock.0.advance(ms(100));
    assert_eq!(ticks.next().now_or_never().flatten().unwrap().due(), clock.now());
    assert_eq!((driver.as_mut().now_or_never(), answer.now_or_never()), (None, Some(Ok(2))));
    assert_eq!(meter.rate(), 0.0);
}

#[cfg(feature = "tokio")]
#[test]
fn a_limiter_goes_from_paused_time_to_the_real_clock() {
    let limiter = RateLimiter::new(Rate::new(1, ms(20)));
    let runtime = |is_paused| {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_time().start_paused(is_paused).build().unwrap()
    };
    runtime(true).block_on(async {
        tokio::time::sleep(ms(3_600_000)).await;
        limiter.acquire(1).await.unwrap();
    });
    let start = Instant::now();
    assert_eq!(limiter.try_acquire(1), Err(Denied::RetryAfter(ms(20))));
    runtime(false).block_on(limiter.acquire(1)).unwrap();
    limiter.acquire_blocking(1).unwrap();
    assert!(start.elapsed() >= ms(40));
}

#[cfg(feature = "tokio")]
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn timers_work_when_the_task_s_budget_is_spent() {
    /// The user's own wrapper of tokio's timer.
    struct Tokio;
    impl Clock for Tokio {
        type Sleep = tokio::time::Sleep;
        fn now(&self) -> Instant {
            Instant::now()
        }
        fn sleep_until(&self, deadline: Instant) -> Self::Sleep {
            tokio::time::sleep_until(deadline.into())
        }
    }
    let task = tokio::spawn(async {
        while tokio::task::coop::has_budget_remaining() {
            tokio::task::coop::consume_budget().await;
        }
        let rate = Rate::new(1, ms(2));
        assert_eq!(block_on(stream::iter(0..3).rate_limit(rate).count()), 3);
        assert_eq!(block_on(stream::iter(0..3).rate_limit(rate).with_clock(Tokio).count()), 3);
        assert_eq!(block_on(stream::iter(0..3).rate_limit_with(RateLimiter::new(rate)).count()), 3);
        assert_eq!(block_on(Pace::every(ms(2)).ticks().into_stream().take(3).count()), 3);
        let clock = streampace::DefaultClock::default();
        block_on(clock.sleep_until(clock.now() + ms(2)));
    });
    // The other worker drives the timer only once something has woken it.
    while !task.is_finished() {
        tokio::spawn(async {}).await.unwrap();
        std::thread::sleep(ms(1));
    }
    task.await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn the_portable_clock_needs_nothing_of_the_runtime() {
    let (start, rate, clock) = (Instant::now(), Rate::new(1, ms(5)), PortableClock::default());
    assert_eq!(block_on(stream::iter(0..3).rate_limit(rate).with_clock(clock).count()), 3);
    let limiter = RateLimiter::new(rate).with_clock(clock);
    assert_eq!(block_on(stream::iter(0..3).rate_limit_with(limiter).count()), 3);
    assert!(start.elapsed() >= ms(20));
}
