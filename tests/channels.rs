//! The adapters for blocking channels, on real channels and threads.

use std::rc::Rc;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use streampace::{Batch, ManualClock, channel::from_fn, prelude::*};

const WAIT: Duration = Duration::from_millis(20);

fn sent<T>(items: impl IntoIterator<Item = T>) -> (mpsc::Sender<T>, mpsc::Receiver<T>) {
    let (sender, receiver) = mpsc::channel();
    items.into_iter().for_each(|item| sender.send(item).unwrap());
    (sender, receiver)
}

#[test]
fn items_need_be_neither_send_nor_static() {
    let text = String::from("abc");
    let (_, receiver) = sent(text.split_inclusive(|_| true).map(Rc::new));
    let clock = ManualClock::new();
    let kept = (&receiver).throttle(WAIT).with_clock(clock.clone());
    assert!(kept.map(|item| (*item, clock.elapsed())).eq([("a", Duration::ZERO), ("c", WAIT)]));
}

#[test]
fn what_is_held_comes_out_while_the_channel_is_open_and_never_early() {
    let (_sender, receiver) = sent([1]);
    let start = Instant::now();
    assert_eq!(receiver.debounce(WAIT).next(), Some(1));
    assert!(start.elapsed() >= WAIT);
}

#[test]
fn batches_from_another_thread_keep_every_item_in_order() {
    let (sender, receiver) = mpsc::sync_channel(4);
    let producer = std::thread::spawn(move || (0..5000).try_for_each(|n| sender.send(n)));
    assert!(receiver.batch(64, WAIT).flatten().eq(0..5000));
    producer.join().unwrap().unwrap();
}

#[test]
fn the_options_work_as_on_a_stream() {
    let (_, receiver) = sent([1, 2, 3, 0, 4]);
    let kept = receiver.debounce(WAIT).merge(|held, new| *held += new).flush_on(|n| *n == 0);
    assert!(kept.with_clock(ManualClock::new()).eq([6, 0, 4]));

    let (_, receiver) = sent(1..=5);
    let batches = receiver
        .batch_by_key(Batch::new(9, WAIT), |n| n % 2)
        .policy_for(|odd| Batch::new(1 + odd, WAIT));
    assert!(batches.with_clock(ManualClock::new()).map(|(_, batch)| batch).eq([
        vec![2],
        vec![1, 3],
        vec![4],
        vec![5]
    ]));
}

#[test]
fn into_inner_gives_back_what_was_received() {
    let (_, receiver) = sent([1, 2, 0, 3]);
    let mut kept =
        receiver.debounce_by_key(WAIT, |n| *n).flush_on(|n| *n == 0).with_clock(ManualClock::new());
    assert_eq!(kept.next(), Some(1));
    let (rest, held) = kept.into_inner();
    assert!(held.into_iter().chain(rest).eq([2, 0, 3]));
}

#[test]
fn crossbeam_and_flume_come_in_with_one_line() {
    let (sender, receiver) = crossbeam_channel::unbounded();
    sender.send(1).unwrap();
    let mut kept =
        from_fn(|wait| receiver.recv_timeout(wait), crossbeam_channel::RecvTimeoutError::Timeout)
            .debounce(WAIT);
    assert_eq!((kept.next(), drop(sender), kept.next()), (Some(1), (), None));

    let (sender, receiver) = flume::unbounded();
    sender.send(1).unwrap();
    let mut kept = from_fn(|wait| receiver.recv_timeout(wait), flume::RecvTimeoutError::Timeout)
        .debounce(WAIT);
    assert_eq!((kept.next(), drop(sender), kept.next()), (Some(1), (), None));
}

#[test]
fn batches_are_capped_by_weight() {
    let lines = || sent(["ab", "cd", "efghijk", "l"]).1;
    let (length, policy) = (|line: &&str| line.len() as u64, Batch::new(9, Duration::MAX));
    let expected = [vec!["ab", "cd"], vec!["efghijk"], vec!["l"]];
    assert!(lines().batch_with(policy).weighted(5, length).eq(expected.clone()));
    let by_key = lines().batch_by_key(policy, |_| ()).weighted(5, length);
    assert!(by_key.map(|((), batch)| batch).eq(expected));
}
