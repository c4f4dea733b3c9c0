//! Options, keys and commands together with a backlog or a slow consumer.

use crate::common::ms;
use futures::channel::mpsc;
use futures::executor::block_on_stream;
use futures::{FutureExt, Stream, StreamExt, stream};
use std::task::Poll;
use std::time::Instant;
use streampace::{
    Batch, Clock, Debounce, Edges, ManualClock, Rate, RateLimiter, Throttle, prelude::*,
};

fn now(clock: &ManualClock) -> u128 {
    clock.elapsed().as_millis()
}

/// Polls every millisecond up to `end`, and gives each item with its time.
fn until<S: Stream + Unpin>(end: u128, items: &mut S, clock: &ManualClock) -> Vec<(S::Item, u128)> {
    let mut seen = Vec::new();
    loop {
        match items.next().now_or_never().flatten() {
            Some(item) => seen.push((item, now(clock))),
            None if now(clock) < end => clock.advance(ms(1)),
            None => return seen,
        }
    }
}

#[test]
fn a_key_with_a_short_period_does_not_hide_a_slow_consumer_from_the_others() {
    for short in [1, 10, 100] {
        // After one item of key 99, ten keys take turns. An item is sent every millisecond, takes a
        // tenth of that to read, and 30 to work on.
        let (clock, mut sent) = (ManualClock::new(), 0);
        let source = stream::poll_fn(|_| {
            if sent > now(&clock) {
                return Poll::Pending;
            }
            clock.advance(ms(1) / 10);
            sent += 1;
            Poll::Ready(Some((if sent == 1 { 99 } else { sent % 10 }, sent - 1)))
        });
        let mut items = source
            .throttle_by_key(ms(100), |(key, _)| *key)
            .policy_for(|key| ms(if *key == 99 { short } else { 100 }))
            .with_clock(clock.clone());
        while now(&clock) < 10_000 {
            let taken = items.next().now_or_never().flatten();
            // It is slow after four items, and then has ten keys' to work through.
            assert!(taken.is_none_or(|(_, at)| now(&clock) - at <= (4 + 10) * 30), "{short}");
            clock.advance(ms(if taken.is_some() { 30 } else { 1 }));
        }
    }
}

#[test]
fn a_trailing_debounce_loses_nothing_while_another_key_skips_ahead() {
    let clock = ManualClock::new();
    // An item takes 10 µs to read, so these two are 50 ms apart.
    let source = stream::iter(0..10_000).inspect(|_| clock.advance(ms(1) / 100));
    let is_trailing = |n: &u32| [1000, 6000].contains(n);
    let leading = Debounce::new(ms(1000)).edges(Edges::Leading);
    let mut items = source
        .debounce_by_key(leading, is_trailing)
        .policy_for(|is_trailing| if *is_trailing { Debounce::new(ms(10)) } else { leading })
        .with_clock(clock.clone());
    assert_eq!(items.next().now_or_never(), Some(Some(0)));
    clock.advance(ms(1000));
    let trailing: Vec<_> = block_on_stream(items).filter(is_trailing).collect();
    assert_eq!(trailing, [1000, 6000]);
}

#[test]
fn gathering_keeps_no_batch_open_beyond_its_wait() {
    let (timed, at_once) = (Batch::new(10, ms(100)), Batch::new(10, ms(0)));
    for (first, others) in [(at_once, timed), (timed.idle(ms(0)), timed.idle(ms(0)))] {
        let clock = ManualClock::new();
        let mut batches = stream::iter(["first", "rare"])
            .chain(stream::repeat("busy"))
            .batch_by_key(others, |key| *key)
            .policy_for(|key| if *key == "first" { first } else { others })
            .with_clock(clock.clone());
        while batches.next().now_or_never().flatten().unwrap().0 != "rare" {
            clock.advance(ms(10));
        }
        // The batch of "first" may come just before it.
        assert_eq!(now(&clock), 110);
    }
}

#[test]
fn a_paused_adapter_reads_on_once_there_is_room_for_the_key() {
    let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
    let mut items = receiver
        .throttle_by_key(ms(100), |item: &&str| item.as_bytes()[0])
        .max_keys(1)
        .bypass(|item| *item == "ping")
        .with_clock(clock.clone());
    let (control, send) = (items.control(), |item| sender.unbounded_send(item).unwrap());
    let _ = ["a1", "b1"].map(send);
    assert_eq!(until(10, &mut items, &clock), [("a1", 0)]);
    control.pause();
    assert_eq!(until(300, &mut items, &clock), []);
    let _ = ["b2", "ping"].map(send);
    assert_eq!(until(1000, &mut items, &clock), [("ping", 300)]);
    control.resume();
    assert_eq!(until(2000, &mut items, &clock), [("b2", 1000)]);
}

#[test]
fn giving_way_as_an_item_flushes_loses_neither() {
    // So many that, for some of these, the flush comes just as it is time to give way.
    for pings in 32_755..32_765 {
        let source = std::iter::repeat_n(0, pings).chain(1..=20).chain([-1]);
        let mut items = stream::iter(source)
            .debounce(ms(100))
            .bypass(|n| *n == 0)
            .flush_on(|n| *n == -1)
            .with_clock(ManualClock::new());
        let mut all: Vec<_> = std::iter::from_fn(|| items.next().now_or_never()?).collect();
        let (rest, held) = items.into_inner();
        all.extend(held.into_iter().chain(block_on_stream(rest)));
        assert!(all.ends_with(&[20, -1]), "{pings}");
    }
}

#[test]
fn a_shorter_period_cuts_short_the_skipping_for_a_slow_consumer() {
    for (period, expected) in [(10, 10), (0, 0)] {
        let clock = ManualClock::new();
        let source = stream::iter(0..).inspect(|_| clock.advance(ms(1)));
        let mut items = source.throttle(ms(10_000)).with_clock(clock.clone());
        let control = items.control();
        assert_eq!(items.next().now_or_never(), Some(Some(0)));
        clock.advance(ms(10_000));
        assert_eq!(items.next().now_or_never(), None);
        control.set_period(ms(period));
        let changed = now(&clock);
        while items.next().now_or_never().is_none() {}
        assert_eq!(now(&clock) - changed, expected);
    }
}

#[test]
fn cancelling_nothing_keeps_a_streams_place_at_the_limiter() {
    let clock = ManualClock::new();
    let limiter = RateLimiter::new(Rate::new(1, ms(100))).with_clock(clock.clone());
    limiter.try_acquire(1).unwrap();
    let mut items = stream::repeat(1).rate_limit_with(limiter.clone()).pull_on_turn();
    let mut behind = limiter.acquire(1);
    assert_eq!((items.next().now_or_never(), (&mut behind).now_or_never()), (None, None));
    items.control().cancel();
    assert_eq!(until(100, &mut items, &clock), [(1, 100)]);
}

#[test]
fn a_reset_restarts_the_ticks_on_a_clock_that_a_control_cannot_read() {
    struct Own(ManualClock);
    impl Clock for Own {
        type Sleep = <ManualClock as Clock>::Sleep;

        fn now(&self) -> Instant {
            self.0.now()
        }

        fn sleep_until(&self, deadline: Instant) -> Self::Sleep {
            self.0.sleep_until(deadline)
        }
    }
    let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
    let mut items = receiver.sample_every(ms(100)).with_clock(Own(clock.clone()));
    let control = items.control();
    assert_eq!(until(0, &mut items, &clock), []);
    clock.advance(ms(590));
    control.reset();
    sender.unbounded_send('a').unwrap();
    assert_eq!(until(900, &mut items, &clock), [('a', 690)]);
}

#[test]
fn take_held_leaves_an_error_that_waits_behind_a_flush() {
    let mut items = stream::iter([Ok(1), Err('e')]).try_debounce(ms(100)).flush_on(Result::is_err);
    assert_eq!(items.next().now_or_never(), Some(Some(Ok(1))));
    assert_eq!((items.take_held(), items.next().now_or_never()), (None, Some(Some(Err('e')))));
}

#[test]
fn a_key_that_a_trailing_throttle_forgot_has_no_cooldown_under_other_edges() {
    let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
    let trailing = Throttle::new(ms(100)).edges(Edges::Trailing);
    let mut items = receiver.throttle_by_key(trailing, |_| ()).with_clock(clock.clone());
    sender.unbounded_send('a').unwrap();
    assert_eq!(until(110, &mut items, &clock), [('a', 100)]);
    items.control().set_policy(ms(100));
    clock.advance(ms(10));
    sender.unbounded_send('b').unwrap();
    assert_eq!(until(400, &mut items, &clock), [('b', 120)]);
}

#[test]
fn a_patient_key_that_gets_room_during_a_pause_stays_held() {
    let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
    let mut items = receiver
        .throttle_by_key(ms(100), |key| *key)
        .policy_for(|key| ms(if *key == 'a' { 100 } else { 1000 }))
        .max_keys(1)
        .with_clock(clock.clone());
    let (control, send) = (items.control(), |key| sender.unbounded_send(key).unwrap());
    send('a');
    assert_eq!(items.next().now_or_never(), Some(Some('a')));
    clock.advance(ms(100));
    let _ = ['a', 'b'].map(send);
    assert_eq!(until(110, &mut items, &clock), [('a', 100)]);
    control.pause();
    assert_eq!(until(300, &mut items, &clock), []);
    control.resume();
    assert_eq!(until(300, &mut items, &clock), [('b', 300)]);
}

#[test]
fn a_key_with_a_long_period_does_not_make_each_skip_longer_than_the_last() {
    let clock = ManualClock::new();
    let keys = [99].into_iter().chain((0..10).cycle()).inspect(|_| clock.advance(ms(1)));
    let mut items = stream::iter(keys)
        .throttle_by_key(ms(100), |key| *key)
        .policy_for(|key| ms(if *key == 99 { 3_600_000 } else { 100 }))
        .with_clock(clock.clone());
    let mut longest_wait = 0;
    for _ in 0..200 {
        let asked = now(&clock);
        while items.next().now_or_never().is_none() {}
        longest_wait = longest_wait.max(now(&clock) - asked);
        clock.advance(ms(30));
    }
    assert_eq!(longest_wait, 120);
}
