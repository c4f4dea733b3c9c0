use crate::common::{Wakes, ms};
use futures::channel::mpsc;
use futures::{FutureExt, Stream, StreamExt, stream};
use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::task::Context;
use streampace::{Batch, Clock, Debounce, Edges, ManualClock, Rate, prelude::*};

/// Everything that comes out without waiting.
fn ready<S: Stream + Unpin>(adapter: &mut S) -> Vec<S::Item> {
    let ((wakes, waker), mut items) = (Wakes::new(), Vec::new());
    loop {
        match adapter.poll_next_unpin(&mut Context::from_waker(&waker)) {
            std::task::Poll::Ready(Some(item)) => items.push(item),
            polled if polled.is_ready() || wakes.take() == 0 => return items,
            _ => {}
        }
    }
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn one_key_is_flushed_from_another_task() {
    let (start, (sender, receiver)) = (tokio::time::Instant::now(), mpsc::unbounded());
    let mut calm = receiver.debounce_by_key(ms(1000), |key: &&str| *key);
    let control = calm.control();
    tokio::spawn(async move {
        sender.unbounded_send("k1").unwrap();
        tokio::time::sleep(ms(10)).await;
        sender.unbounded_send("k2").unwrap();
        tokio::time::sleep(ms(40)).await;
        control.flush_key(&"k2");
        control.flush_key(&"unknown");
        tokio::time::sleep(ms(5000)).await;
    });
    assert_eq!(
        calm.map(|key| (key, start.elapsed())).collect::<Vec<_>>().await,
        [("k2", ms(50)), ("k1", ms(1000))]
    );
}

#[test]
fn keys_are_forgotten_exactly_when_their_cooldown_ends() {
    let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
    let mut kept = receiver.throttle_by_key(ms(100), |n: &usize| *n).with_clock(clock.clone());
    let control = kept.control();
    for n in 0..1100 {
        let sent = Vec::from_iter((n < 1000).then_some(n));
        sent.iter().for_each(|n| sender.unbounded_send(*n).unwrap());
        assert_eq!(ready(&mut kept), sent);
        assert_eq!(control.keys().len(), (n + 1).min(100).min(1099 - n));
        clock.advance(ms(1));
    }
}

#[test]
fn keys_are_listed_with_deadlines_and_counts() {
    let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
    let start = clock.now();
    let mut calm = receiver
        .debounce_by_key(Debounce::new(ms(100)).edges(Edges::Both), |c: &char| *c)
        .with_clock(clock.clone());
    let control = calm.control();
    for keys in ["aabb", "c", "aa"] {
        keys.chars().for_each(|c| sender.unbounded_send(c).unwrap());
        ready(&mut calm);
        clock.advance(ms(10));
    }
    control.cancel_key(&'b');
    let mut keys: Vec<_> = control
        .keys()
        .iter()
        .map(|k| (*k.key(), k.held(), k.deadline().unwrap() - start, k.suppressed()))
        .collect();
    keys.sort_unstable();
    assert_eq!(keys, [('a', 1, ms(120), 2), ('b', 0, ms(100), 0), ('c', 0, ms(110), 0)]);
    assert_eq!(control.stats().next_deadline(), Some(start + ms(120)));

    control.set_policy(ms(40));
    assert_eq!((ready(&mut calm), control.keys().len()), (vec![], 1));
    clock.advance(ms(30));
    assert_eq!(ready(&mut calm), ['a']);
}

#[test]
fn a_control_taken_late_has_every_suppressed_item() {
    let mut calm = stream::iter(0..300)
        .chain(stream::pending())
        .debounce_by_key(ms(9), |n| n % 3)
        .with_clock(ManualClock::new());
    ready(&mut calm);
    assert!(calm.control().keys().iter().map(|key| key.suppressed()).eq([99; 3]));
}

#[test]
fn at_the_bound_reading_stops_until_a_key_expires() {
    let (clock, reads) = (ManualClock::new(), Cell::new(0));
    let source = stream::iter("abacde".chars()).inspect(|_| reads.set(reads.get() + 1));
    let mut kept = source.throttle_by_key(ms(100), |c| *c).max_keys(2).with_clock(clock.clone());
    assert_eq!((ready(&mut kept), reads.get()), (vec!['a', 'b'], 4));
    clock.advance(ms(100));
    assert_eq!((ready(&mut kept), reads.get()), (vec!['c', 'a'], 5));
    assert_eq!(kept.take_held(), ['d']);
}

#[test]
fn commands_reach_the_item_that_waits_for_room() {
    let mut calm = stream::iter("abcd".chars())
        .debounce_by_key(ms(100), |c| *c)
        .max_keys(1)
        .with_clock(ManualClock::new());
    let control = calm.control();
    assert!(ready(&mut calm).is_empty());
    control.cancel_key(&'a');
    control.flush_key(&'a');
    assert_eq!((control.stats().held(), ready(&mut calm)), (1, vec![]));
    control.cancel_key(&'c');
    assert!(ready(&mut calm).is_empty());
    control.flush_key(&'d');
    control.cancel_key(&'d');
    assert_eq!(ready(&mut calm), ['d', 'b']);

    let mut batches = stream::iter("ab".chars())
        .batch_by_key(Batch::new(9, ms(100)), |c| *c)
        .max_keys(1)
        .with_clock(ManualClock::new());
    assert_eq!(ready(&mut batches), []);
    batches.control().close();
    assert_eq!(ready(&mut batches), [('a', vec!['a']), ('b', vec!['b'])]);
}

#[test]
fn each_flush_takes_one_key_over_the_bound() {
    let kept = stream::iter(0..).throttle_by_key(ms(100), |n| *n).max_keys(2);
    let mut kept = kept.with_clock(ManualClock::new());
    let control = kept.control();
    assert_eq!(ready(&mut kept), [0, 1]);
    for key in 2..5 {
        control.flush();
        assert_eq!((ready(&mut kept), control.keys().len()), (vec![key], key + 1));
    }
}

#[test]
fn a_waiting_key_does_not_hold_up_the_others_until_the_buffer_is_full() {
    let clock = ManualClock::new();
    let limited = stream::iter("aaabacd".chars()).rate_limit_by_key(Rate::new(1, ms(100)), |c| *c);
    let mut limited = limited.max_buffered(3).with_clock(clock.clone());
    assert_eq!(ready(&mut limited), ['a', 'b']);
    clock.advance(ms(100));
    assert_eq!(ready(&mut limited), ['a', 'c', 'd']);
    let control = limited.control();
    control.flush();
    control.cancel();
    assert_eq!(ready(&mut limited), ['a', 'a']);
}

/// The consumer is never away for a whole period, but cannot keep up with all the keys.
#[test]
fn a_consumer_that_is_slow_over_many_keys_does_not_fall_behind() {
    let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
    let mut kept =
        receiver.throttle_by_key(ms(100), |&(key, _): &(u64, u64)| key).with_clock(clock.clone());
    let mut seen = std::collections::BTreeSet::new();
    for now in (0..30_000).step_by(10) {
        (0..50).for_each(|key| sender.unbounded_send((key, now)).unwrap());
        let (key, sent) = futures::executor::block_on(kept.next()).unwrap();
        assert!(now - sent <= 200, "the item for {key} is {} ms old", now - sent);
        seen.extend((now >= 29_000).then_some(key));
        clock.advance(ms(10));
    }
    assert_eq!(seen.len(), 50, "every key gets its turn");
}

#[test]
fn an_endless_source_keeps_every_key_on_time() {
    let clock = ManualClock::new();
    let source = stream::iter(0_u64..).inspect(|_| clock.advance(ms(1)));
    let kept = source.throttle_by_key(ms(100), |n| n % 4).with_clock(clock.clone());
    let times: Vec<_> =
        futures::executor::block_on(kept.take(12).map(|_| clock.elapsed()).collect());
    assert_eq!(times, [1, 2, 3, 4, 101, 102, 103, 104, 201, 202, 203, 204].map(ms));
}

#[test]
fn many_keys_come_out_in_order_of_deadline() {
    let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
    let mut calm = receiver.debounce_by_key(ms(10_000), |n: &u64| *n).with_clock(clock.clone());
    let shuffled = |step: u64| (0..3001).map(move |n| n * step % 3001);
    for key in shuffled(7).chain(shuffled(1009)) {
        sender.unbounded_send(key).unwrap();
        assert_eq!(calm.next().now_or_never(), None);
        clock.advance(ms(1));
    }
    clock.advance(ms(8500));
    let mut out = ready(&mut calm);
    assert_eq!(out.len(), 1502);
    drop(sender);
    out.extend(ready(&mut calm));
    assert!(out.into_iter().eq(shuffled(1009)));
}

#[test]
fn keys_whose_hashes_collide_stay_apart() {
    #[derive(Clone, PartialEq, Eq)]
    struct Colliding(u8);
    impl Hash for Colliding {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    let mut calm = stream::iter((0..100).chain(0..100))
        .debounce_by_key(ms(9), |n| Colliding(*n))
        .with_clock(ManualClock::new());
    assert!(ready(&mut calm).into_iter().eq(0..100));
}

#[test]
#[should_panic(expected = "max_keys is 0")]
fn a_bound_of_zero_is_refused() {
    let _ = stream::iter([1]).throttle_by_key(ms(1), |n| *n).max_keys(0);
}

#[test]
fn smooth_makes_up_for_a_late_timer_on_every_key() {
    let clock = ManualClock::new();
    let limited = stream::iter("ab".repeat(9).chars().collect::<Vec<_>>())
        .rate_limit_by_key(Rate::per_second(100).smooth(1), |c| *c);
    let mut limited = limited.with_clock(clock.clone());
    assert_eq!(ready(&mut limited), ['a', 'b']);
    clock.advance(ms(25));
    assert_eq!(ready(&mut limited), ['a', 'b', 'a', 'b']);
    clock.advance(ms(5));
    assert_eq!(ready(&mut limited), ['a', 'b']);
}

#[test]
fn smooth_banks_nothing_for_a_pause() {
    let clock = ManualClock::new();
    let limited = stream::iter([7; 9]).rate_limit_by_key(Rate::per_second(100).smooth(1), |n| *n);
    let mut limited = limited.with_clock(clock.clone());
    let control = limited.control();
    assert_eq!(ready(&mut limited), [7]);
    control.pause();
    assert!(ready(&mut limited).is_empty());
    clock.advance(ms(500));
    control.resume();
    assert_eq!(ready(&mut limited), [7]);
}
