//! `merge` and `policy_for` on wrappers.

use futures::FutureExt;
use std::sync::mpsc;
use std::time::Duration;
use streampace::{Batch, Debounce, ManualClock, NotRun, Throttle};

const MINUTE: Duration = Duration::from_secs(60);

#[test]
fn a_merged_run_answers_the_newest_call_and_those_that_follow() {
    let total = Debounce::new(MINUTE).wrap(|sum: u32| sum).merge(|held, new| *held += new);
    let calls = [total.call(1), total.call_shared(2), total.call(4)];
    total.drain().wait().unwrap();
    assert_eq!(calls.map(|call| call.wait()), [Err(NotRun::Superseded), Ok(7), Ok(7)]);
}

#[test]
fn merging_from_many_threads_loses_nothing() {
    let (log, sums) = mpsc::channel();
    let add = Throttle::new(Duration::from_micros(50))
        .wrap_by_key(|(key, _): &(u64, u64)| *key, move |(_, sum)| log.send(sum))
        .merge(|held, new| held.1 += new.1);
    std::thread::scope(|threads| {
        for _ in 0..3 {
            threads.spawn(|| (1..=2000).for_each(|n| drop(add.call((n % 5, n)))));
        }
    });
    drop(add);
    assert_eq!(sums.iter().sum::<u64>(), 3 * 2000 * 2001 / 2);
}

#[test]
fn a_merge_that_panics_spoils_no_call() {
    let first = Debounce::new(MINUTE).wrap(|n: u32| n).merge(|_, _| panic!("on purpose"));
    let calls = [first.call(1), first.call(2)];
    first.flush();
    assert_eq!(calls.map(|call| call.wait()), [Err(NotRun::Superseded), Ok(1)]);
}

#[test]
fn each_key_has_its_own_batch_size() {
    let write = Batch::new(100, MINUTE)
        .wrap_by_key(|n: &usize| n % 2, |_, rows| rows)
        .policy_for(|odd| Batch::new(2 + odd, MINUTE))
        .with_clock(ManualClock::new());
    let [even, odd, ..] = [0, 1, 2, 3, 5].map(|n| write.call(n));
    assert_eq!((even.wait(), odd.wait()), (Ok(vec![0, 2]), Ok(vec![1, 3, 5])));
}

#[test]
fn a_key_with_no_wait_leaves_the_calls_of_others_sure_to_run() {
    let clock = ManualClock::new();
    let insert = Batch::new(9, MINUTE)
        .wrap_async_by_key(|key: &u32| *key, async |_, rows| rows)
        .policy_for(|key| Batch::new(9, MINUTE * *key))
        .with_clock(clock.clone());
    let mut driver = Box::pin(insert.take_driver().unwrap());
    let first = insert.call(0);
    assert_eq!((&mut driver).now_or_never(), None);
    let second = insert.call(1);
    clock.advance(MINUTE);
    insert.cancel();
    assert_eq!((&mut driver).now_or_never(), None);
    assert_eq!([first.wait(), second.wait()], [Ok(vec![0]), Ok(vec![1])]);
}
