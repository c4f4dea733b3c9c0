//! Commands given while the consumer is away.

use crate::common::ms;
use futures::{FutureExt, Stream, StreamExt, channel::mpsc, stream};
use std::time::Instant;
use streampace::Edges::{Both, Leading};
use streampace::{Batch, Clock, Debounce, ManualClock, Rate, RateLimiter, Throttle, prelude::*};

/// A clock that a control cannot read.
#[derive(Clone)]
struct Private(ManualClock);

impl Clock for Private {
    type Sleep = <ManualClock as Clock>::Sleep;

    fn now(&self) -> Instant {
        self.0.now()
    }

    fn sleep_until(&self, deadline: Instant) -> Self::Sleep {
        self.0.sleep_until(deadline)
    }
}

/// Polls every millisecond, and returns the next output with its time.
fn next_at<S: Stream + Unpin>(adapter: &mut S, clock: &ManualClock) -> (S::Item, u128) {
    for _ in 0..5000 {
        // It may give way while it skips to the newest item.
        if let Some(item) = (0..20).find_map(|_| adapter.next().now_or_never()) {
            return (item.expect("it ended"), clock.elapsed().as_millis());
        }
        clock.advance(ms(1));
    }
    panic!("nothing came out");
}

/// `a` is taken at 0, the rate is changed at `change_at`, and the consumer is back at `back_at`.
fn second_item<C: Clock>(
    wrap: fn(ManualClock) -> C,
    [old, new]: [Rate; 2],
    [change_at, back_at]: [u64; 2],
) -> u128 {
    let clock = ManualClock::new();
    let mut limited = stream::iter("ab".chars()).rate_limit(old).with_clock(wrap(clock.clone()));
    let control = limited.control();
    assert_eq!(next_at(&mut limited, &clock), ('a', 0));
    clock.advance(ms(change_at));
    control.set_policy(new);
    clock.advance(ms(back_at - change_at));
    next_at(&mut limited, &clock).1
}

#[test]
fn a_new_rate_counts_from_when_it_is_given() {
    let (quick, slow) = (Rate::new(1, ms(100)), Rate::new(1, ms(1000)));
    let at = |rates, times| second_item(|clock| clock, rates, times);
    assert_eq!(at([quick, slow], [50, 150]), 1000);
    assert_eq!(at([quick, slow].map(Rate::fixed_window), [50, 150]), 1000);
    assert_eq!(at([quick.smooth(1), slow.smooth(1)], [50, 150]), 550);
    assert_eq!(at([slow.smooth(1), quick.smooth(1)], [50, 60]), 145);
    assert_eq!(at([quick, slow], [120, 150]), 150, "the old charge was over");
}

#[test]
fn a_control_that_cannot_read_the_clock_errs_towards_the_limit() {
    let (quick, slow) = (Rate::new(1, ms(100)), Rate::new(1, ms(1000)));
    let at = |rates, times| second_item(Private, rates, times);
    assert_eq!(at([quick, slow], [50, 150]), 1000);
    assert_eq!(at([quick, slow], [120, 150]), 1000);
    assert_eq!(at([quick.smooth(1), slow.smooth(1)], [50, 150]), 1000);
    assert_eq!(at([slow.smooth(1), quick.smooth(1)], [50, 60]), 154);
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn a_command_from_another_thread_is_timed_by_the_adapter_s_runtime() {
    for (change_at, second_at) in [(50, 1000), (120, 150)] {
        tokio::time::sleep(ms(60_000)).await;
        let start = tokio::time::Instant::now();
        let mut limited = stream::iter("ab".chars()).rate_limit(Rate::new(1, ms(100)));
        let control = limited.control();
        assert_eq!(limited.next().await, Some('a'));
        tokio::time::sleep(ms(change_at)).await;
        std::thread::spawn(move || control.set_policy(Rate::new(1, ms(1000)))).join().unwrap();
        tokio::time::sleep(ms(150 - change_at)).await;
        assert_eq!((limited.next().await, start.elapsed()), (Some('b'), ms(second_at)));
    }
}

#[test]
fn what_was_due_stays_due_under_a_longer_wait() {
    let source = || stream::iter([1, 2]).chain(stream::pending());
    macro_rules! last_at {
        ($adapter:expr, $policy:expr, $change_at:expr) => {{
            let clock = ManualClock::new();
            let mut adapter = $adapter.with_clock(clock.clone());
            let control = adapter.control();
            while adapter.next().now_or_never().is_some() {}
            clock.advance(ms($change_at));
            control.set_policy($policy);
            clock.advance(ms(150 - $change_at));
            next_at(&mut adapter, &clock).1
        }};
    }
    for (change_at, at) in [(99, 1000), (100, 150)] {
        assert_eq!(last_at!(source().throttle(ms(100)), ms(1000), change_at), at);
        assert_eq!(last_at!(source().debounce(ms(100)), ms(1000), change_at), at);
        let capped = Debounce::new(ms(500)).max_wait(ms(100));
        assert_eq!(last_at!(source().debounce(capped), ms(1000), change_at), at);
        assert_eq!(last_at!(source().batch(9, ms(100)), Batch::new(9, ms(1000)), change_at), at);
    }
}

#[test]
fn a_consumer_that_was_slow_gets_the_newest_under_a_longer_period() {
    macro_rules! after_a_backlog {
        ($method:ident($policy:expr), $clock:expr) => {{
            let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
            let mut kept = receiver.$method($policy).with_clock($clock(clock.clone()));
            let control = kept.control();
            sender.unbounded_send(0).unwrap();
            assert_eq!(next_at(&mut kept, &clock), (0, 0));
            (1..=5000).for_each(|n| sender.unbounded_send(n).unwrap());
            clock.advance(ms(500));
            control.set_period(ms(1000));
            next_at(&mut kept, &clock)
        }};
    }
    for edges in [Both, Leading] {
        let (throttle, debounce) = (Throttle::new(ms(100)), Debounce::new(ms(100)));
        assert_eq!(after_a_backlog!(throttle(throttle.edges(edges)), |clock| clock), (5000, 500));
        assert_eq!(after_a_backlog!(debounce(debounce.edges(edges)), |clock| clock), (5000, 500));
    }
    assert_eq!(after_a_backlog!(throttle(ms(100)), Private), (5000, 1000));
}

#[test]
fn a_policy_that_is_in_force_or_as_good_keeps_the_order_of_keys() {
    for policy in [Debounce::new(ms(100)), Debounce::new(ms(100)).max_wait(ms(9000))] {
        let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
        let mut calm = receiver.debounce_by_key(ms(100), |key| *key).with_clock(clock.clone());
        let control = calm.control();
        control.pause();
        for (key, then) in [('a', 10), ('b', 95), ('c', 10), ('a', 0), ('d', 95)] {
            sender.unbounded_send(key).unwrap();
            assert_eq!(calm.next().now_or_never(), None);
            clock.advance(ms(then));
        }
        control.set_policy(policy);
        control.resume();
        let order = [(); 4].map(|()| next_at(&mut calm, &clock));
        assert_eq!(order, [('b', 210), ('c', 210), ('a', 215), ('d', 215)]);
    }
}

#[test]
fn the_limiter_in_use_keeps_the_stream_s_place_in_its_queue() {
    let clock = ManualClock::new();
    let limiter = RateLimiter::new(Rate::new(1, ms(100))).with_clock(clock.clone());
    let mut limited = stream::iter(1..=2).rate_limit_with(limiter.clone());
    let control = limited.control();
    assert_eq!([(); 2].map(|()| limited.next().now_or_never()), [Some(Some(1)), None]);
    let mut later = limiter.acquire(1);
    assert_eq!((&mut later).now_or_never(), None);
    control.set_policy(control.policy());
    assert_eq!(next_at(&mut limited, &clock), (2, 100));
}

#[test]
fn set_period_keeps_the_other_options() {
    let throttle = |period| Throttle::new(ms(period)).edges(Leading).after_completion();
    let debounce = |quiet| Debounce::new(ms(quiet)).edges(Both).max_wait(ms(70));
    let mut kept = stream::iter([1]).throttle(throttle(9)).with_clock(Private(ManualClock::new()));
    let control = kept.control();
    for period in [0, 50] {
        control.set_period(ms(period));
        assert_eq!(control.policy(), throttle(period));
    }
    let mut calm = stream::iter([1]).debounce_by_key(debounce(9), |n| *n);
    calm.control().set_period(ms(50));
    assert_eq!(calm.control().policy(), debounce(50));

    let (draw, save) = (throttle(9).wrap(|()| ()), debounce(9).wrap(|()| ()));
    draw.set_period(ms(50));
    save.set_period(ms(50));
    assert_eq!((draw.policy(), save.policy()), (throttle(50), debounce(50)));
}
