//! Back-pressure on a batch wrapper.

use crate::common::{Wakes, ms};
use crate::threads::gated;
use futures::FutureExt;
use std::sync::mpsc::channel;
use std::sync::{Arc, OnceLock};
use std::task::Context;
use std::time::Duration;
use streampace::call::PacedFn;
use streampace::{Batch, NotRun};

#[test]
fn no_row_is_lost_and_the_backlog_holds() {
    let (sent, batches) = channel();
    let insert = Batch::new(256, ms(5)).wrap(move |rows: Vec<u32>| sent.send(rows).unwrap());
    let insert = insert.max_backlog(1000);
    std::thread::scope(|threads| {
        for rows in [0..150_000, 150_000..300_000] {
            threads.spawn(|| {
                for row in rows {
                    insert.enqueue_blocking(row);
                    assert!(row % 64 != 0 || insert.stats().held() <= 1000);
                }
            });
        }
    });
    drop(insert);
    let (first, second): (Vec<_>, Vec<_>) =
        batches.iter().flatten().partition(|row| *row < 150_000);
    assert!(first.into_iter().chain(second).eq(0..300_000));
}

#[test]
fn producers_are_served_in_order_and_a_dropped_one_adds_nothing() {
    let (ran, runs) = channel();
    let insert = Batch::new(3, Duration::MAX)
        .wrap_async(move |rows: Vec<char>| std::future::ready(ran.send(rows)))
        .max_backlog(3);
    let mut driver = Box::pin(insert.take_driver().unwrap());
    "abc".chars().for_each(|row| _ = insert.enqueue(row).now_or_never().unwrap());
    let [mut d, mut e, mut f, mut g] =
        ['d', 'e', 'f', 'g'].map(|row| Box::pin(insert.enqueue(row)));
    let (wakes, waker) = Wakes::new();
    let mut cx = Context::from_waker(&waker);
    assert!([&mut d, &mut e, &mut f].iter_mut().all(|row| row.poll_unpin(&mut cx).is_pending()));
    assert_eq!(((&mut driver).now_or_never(), wakes.take()), (None, 1));

    assert_eq!(insert.try_call('x').unwrap_err().reason(), NotRun::BacklogFull, "it is spoken for");
    drop(d);
    assert_eq!(wakes.take(), 1, "the turn is passed on");
    assert!(g.poll_unpin(&mut cx).is_pending() && f.poll_unpin(&mut cx).is_pending());
    assert!([e, f, g].into_iter().all(|row| row.now_or_never().is_some()));
    assert_eq!((&mut driver).now_or_never(), None);
    assert!(runs.try_iter().map(String::from_iter).eq(["abc", "efg"]));
    assert_eq!((insert.stats().received(), insert.stats().dropped()), (7, 1));
}

#[test]
fn a_producer_waits_for_its_key_and_hears_of_a_close() {
    let (mut body, runs, release) = gated();
    let write =
        Batch::new(1, Duration::MAX).wrap_by_key(|n: &u8| *n, move |key, _| body(key)).max_keys(1);
    write.call(1);
    let [mut second, mut third] = [2, 3].map(|n| Box::pin(write.enqueue(n)));
    assert!((&mut second).now_or_never().is_none() && (&mut third).now_or_never().is_none());
    release.send(()).unwrap();
    let second = futures::executor::block_on(second);
    assert!((&mut third).now_or_never().is_none());
    write.control().close();
    assert_eq!(futures::executor::block_on(third).wait(), Err(NotRun::Closed));
    drop(release);
    assert_eq!(second.wait(), Ok(()));
    assert!(runs.iter().eq([1, 2]));
}

#[test]
fn the_function_does_not_wait_for_room_that_only_it_can_make() {
    let own = Arc::new(OnceLock::<PacedFn<u8, Option<NotRun>, Batch>>::new());
    let inner = own.clone();
    let retry = Batch::new(1, Duration::MAX).wrap(move |rows: Vec<u8>| {
        let own = inner.get().filter(|_| rows == [0])?;
        own.enqueue_blocking(1);
        own.enqueue_blocking(2).wait().err()
    });
    let retry = own.get_or_init(|| retry.max_backlog(1));
    assert_eq!(
        (retry.call(0).wait(), retry.close().wait()),
        (Ok(Some(NotRun::BacklogFull)), Ok(()))
    );
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn watching_a_wrapper_does_not_wake_an_enqueue_that_waits_for_a_key() {
    let insert = Batch::new(10, ms(500)).wrap_async_by_key(|n: &u8| *n, async |_, _| ());
    let (insert, start, mut polls) = (insert.max_keys(1), tokio::time::Instant::now(), 0);
    insert.call(1);
    let (mut second, mut changes) = (Box::pin(insert.enqueue(2)), insert.changes());
    std::future::poll_fn(|cx| {
        polls += 1;
        let entered = second.poll_unpin(cx).map(drop);
        while futures::StreamExt::poll_next_unpin(&mut changes, cx).is_ready() {}
        assert!(polls < 10 && insert.control().keys().len() == 1);
        entered
    })
    .await;
    assert_eq!(start.elapsed(), ms(500));
}

#[test]
fn an_enqueue_that_waits_for_a_key_is_woken_only_when_it_may_get_in() {
    let (clock, (wakes, waker)) = (streampace::ManualClock::new(), crate::common::Wakes::new());
    let insert = Batch::new(10, ms(500)).wrap_async_by_key(|n: &u8| *n, async |_, _| ());
    let insert = insert.max_keys(1).with_clock(clock.clone());
    let (mut driver, cx) =
        (insert.take_driver().unwrap(), &mut std::task::Context::from_waker(&waker));
    insert.call(1);
    let [mut second, mut third] = [2, 3].map(|n| Box::pin(insert.enqueue(n)));
    assert!(second.poll_unpin(cx).is_pending() && third.poll_unpin(cx).is_pending());
    assert_eq!((&mut driver).now_or_never(), None);
    assert_eq!((insert.call(4).now_or_never(), wakes.take()), (Some(Err(NotRun::TooManyKeys)), 0));
    clock.advance(ms(500));
    assert_eq!(((&mut driver).now_or_never(), wakes.take()), (None, 1));
    assert!(second.poll_unpin(cx).is_ready());
    assert!(wakes.take() == 1 && third.poll_unpin(cx).is_pending());
    assert_eq!(((&mut driver).now_or_never(), wakes.take()), (None, 0));
}
