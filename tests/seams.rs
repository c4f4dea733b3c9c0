//! Where one feature meets another.

use futures::{Sink, SinkExt, StreamExt, stream};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;
use streampace::sink::SendError;
use streampace::{Denied, KeyedRateLimiter, ManualClock, Rate, RateLimiter, prelude::*};

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn cx() -> Context<'static> {
    Context::from_waker(Waker::noop())
}

/// Its flush and its close are pending while it is stalled.
#[derive(Default)]
struct Socket {
    clock: ManualClock,
    time_to_send: Duration,
    is_stalled: bool,
    is_closing: bool,
}

impl Sink<u64> for Socket {
    type Error = &'static str;

    fn poll_ready(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(if self.is_closing { Err("it is closing") } else { Ok(()) })
    }

    fn start_send(self: Pin<&mut Self>, _: u64) -> Result<(), Self::Error> {
        self.clock.advance(self.time_to_send);
        Ok(())
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        if self.is_stalled { Poll::Pending } else { Poll::Ready(Ok(())) }
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.is_closing = true;
        self.poll_flush(cx)
    }
}

/// Sends a message of `cost`, whose flush is stalled while `meanwhile` runs.
fn send_stalled(socket: Socket, limiter: &RateLimiter, cost: u64, meanwhile: impl FnOnce()) {
    let socket = Socket { is_stalled: true, ..socket };
    let mut paced = socket.rate_limit_sends(limiter.clone()).weighted(|cost| *cost);
    assert_eq!(paced.poll_ready_unpin(&mut cx()), Poll::Ready(Ok(())));
    paced.start_send_unpin(cost).unwrap();
    assert!(paced.poll_flush_unpin(&mut cx()).is_pending());
    meanwhile();
    paced.get_mut().is_stalled = false;
    assert_eq!(paced.poll_flush_unpin(&mut cx()), Poll::Ready(Ok(())));
}

#[test]
fn a_stalled_message_over_the_limit_leaves_one_debt() {
    let ten = Rate::new(10, ms(100));
    for (rate, debt) in [(ten, 200), (ten.fixed_window(), 200), (ten.smooth(10), 160)] {
        for stall in [2, 150, 250, 1000] {
            let clock = ManualClock::new();
            let plain = RateLimiter::new(rate).with_clock(clock.clone());
            let keyed = KeyedRateLimiter::<u8>::new(rate).overall(rate).with_clock(clock.clone());
            for limiter in [plain, keyed.for_key(&1)] {
                send_stalled(Socket::default(), &limiter, 25, || clock.advance(ms(stall)));
                let answer = limiter.try_acquire(1);
                assert_eq!(answer, Err(Denied::RetryAfter(ms(debt))), "{rate:?}, {stall}");
            }
        }
    }
}

#[test]
fn a_stalled_message_moves_its_own_charge_and_no_other() {
    let clock = ManualClock::new();
    let limiter = RateLimiter::new(Rate::new(2, ms(100))).with_clock(clock.clone());
    // On a real clock, some time always passes between the grant and the flush.
    let socket = Socket { clock: clock.clone(), time_to_send: ms(1), ..Socket::default() };
    send_stalled(socket, &limiter, 1, || {
        clock.advance(ms(49));
        limiter.try_acquire(1).unwrap();
        clock.advance(ms(10));
    });
    // What counts is from 50 and 60.
    assert_eq!(limiter.try_acquire(1), Err(Denied::RetryAfter(ms(90))));
}

#[test]
fn a_sink_that_is_slow_to_close_is_closed_although_the_limiter_is() {
    let limiter = RateLimiter::new(Rate::per_second(1));
    let socket = Socket { is_stalled: true, ..Socket::default() };
    let mut paced = socket.rate_limit_sends(limiter.clone());
    assert_eq!(paced.poll_ready_unpin(&mut cx()), Poll::Ready(Ok(())));
    paced.start_send_unpin(7).unwrap();
    limiter.close();
    assert_eq!(paced.poll_close_unpin(&mut cx()), Poll::Pending);
    assert_eq!(paced.poll_close_unpin(&mut cx()), Poll::Pending);
    paced.get_mut().is_stalled = false;
    assert_eq!(paced.poll_close_unpin(&mut cx()), Poll::Ready(Err(SendError::Closed)));
    assert_eq!(paced.take_held(), Some(7));
}

#[test]
fn a_last_item_that_was_pulled_on_its_turn_is_not_dropped() {
    let clock = ManualClock::new();
    let limiter = RateLimiter::new(Rate::new(1, ms(100))).with_clock(clock.clone());
    // Someone else takes the turn while the source is read.
    let source = stream::iter([7]).inspect(|_| limiter.try_acquire(1).unwrap());
    let mut paced = source.rate_limit_with(limiter.clone()).pull_on_turn().drop_excess();
    assert_eq!(paced.poll_next_unpin(&mut cx()), Poll::Pending);
    assert_eq!(paced.poll_next_unpin(&mut cx()), Poll::Pending);
    clock.advance(ms(100));
    assert_eq!(paced.poll_next_unpin(&mut cx()), Poll::Ready(Some(7)));
    assert_eq!(paced.poll_next_unpin(&mut cx()), Poll::Ready(None));
}

#[test]
fn a_key_that_panics_takes_up_no_room() {
    #[derive(PartialEq, Eq, Hash)]
    struct Key(&'static str);
    impl Clone for Key {
        fn clone(&self) -> Self {
            assert_ne!(self.0, "bad");
            Self(self.0)
        }
    }
    let rate = Rate::per_hour(1);
    for limiter in [KeyedRateLimiter::<Key>::new(rate), KeyedRateLimiter::all([rate, rate])] {
        let limiter = limiter.max_keys(1);
        assert!(catch_unwind(AssertUnwindSafe(|| limiter.try_acquire(&Key("bad"), 1))).is_err());
        assert_eq!(limiter.live_keys(), 0);
        assert_eq!(limiter.try_acquire(&Key("good"), 1), Ok(()));
    }
}

#[test]
fn a_panic_in_a_sweep_leaves_the_count_of_keys_right() {
    static PANICS: AtomicBool = AtomicBool::new(false);
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Key(u8);
    impl Drop for Key {
        fn drop(&mut self) {
            assert!(!PANICS.swap(false, SeqCst));
        }
    }
    let clock = ManualClock::new();
    let limiter = KeyedRateLimiter::<Key>::new(Rate::per_second(1)).with_clock(clock.clone());
    (0..100).for_each(|key| limiter.try_acquire(&Key(key), 1).unwrap());
    clock.advance(ms(1000));
    PANICS.store(true, SeqCst);
    assert!(catch_unwind(AssertUnwindSafe(|| limiter.live_keys())).is_err());
    assert_eq!(limiter.live_keys(), 0);
}

#[test]
fn an_idle_stream_hears_of_its_close_after_racing_with_that_of_another_key() {
    #[derive(Default)]
    struct Woken(AtomicBool);
    impl Wake for Woken {
        fn wake(self: Arc<Self>) {
            self.0.store(true, SeqCst);
        }
    }
    for _ in 0..1000 {
        let limiter = KeyedRateLimiter::<u8>::new(Rate::per_second(1));
        let (own, other) = (limiter.for_key(&0), limiter.for_key(&1));
        let ready = AtomicUsize::new(0);
        // A barrier would let one thread finish before the other wakes.
        let start = || {
            ready.fetch_add(1, SeqCst);
            while ready.load(SeqCst) < 2 {
                std::thread::yield_now();
            }
        };
        let idle = |_| (stream::pending::<()>().rate_limit_with(own.clone()), Arc::default());
        let mut streams: Vec<(_, Arc<Woken>)> = (0..50).map(idle).collect();
        let mut poll_all = || {
            for (stream, woken) in &mut streams {
                woken.0.store(false, SeqCst);
                let waker = Waker::from(woken.clone());
                assert!(stream.poll_next_unpin(&mut Context::from_waker(&waker)).is_pending());
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| {
                start();
                other.close();
            });
            start();
            poll_all();
        });
        poll_all();
        own.close();
        assert!(streams.iter().all(|(_, woken)| woken.0.load(SeqCst)));
    }
}
