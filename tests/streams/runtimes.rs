//! The default clock on each executor, with real sources.

use crate::common::ms;
use futures::{Stream, StreamExt, stream};
use std::time::Instant;
use streampace::{Rate, prelude::*};

/// On the real clock: order, counts, and never early.
async fn all_four() {
    let start = Instant::now();
    assert_eq!(stream::iter(0..5).throttle(ms(200)).collect::<Vec<_>>().await.last(), Some(&4));
    assert!(start.elapsed() >= ms(200));

    let open = || stream::iter(0..1).chain(stream::pending());
    let start = Instant::now();
    assert_eq!(open().debounce(ms(20)).next().await, Some(0));
    assert_eq!(open().batch(9, ms(20)).next().await, Some(vec![0]));
    assert!(start.elapsed() >= ms(40));

    let start = Instant::now();
    let limited = stream::iter(0..5).rate_limit(Rate::new(2, ms(20)));
    assert_eq!(limited.collect::<Vec<_>>().await, [0, 1, 2, 3, 4]);
    assert!(start.elapsed() >= ms(40));
}

#[test]
fn on_the_futures_executor() {
    futures::executor::block_on(all_four());
}

#[test]
fn on_smol() {
    smol::block_on(smol::spawn(all_four()));
}

#[tokio::test(flavor = "multi_thread")]
async fn on_tokio() {
    tokio::spawn(all_four()).await.unwrap();
}

#[test]
fn an_adapter_outlives_the_runtime_that_first_polled_it() {
    let mut calm = stream::iter([1]).chain(stream::pending()).debounce(ms(30));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    assert!(runtime.block_on(async { futures::poll!(calm.next()) }).is_pending());
    drop(runtime);
    assert_eq!(futures::executor::block_on(calm.next()), Some(1));
}

/// `a@0 b@30 c@60 d@110 e@500` from a generator, which is not `Unpin`.
#[cfg_attr(not(feature = "tokio"), allow(dead_code))]
fn letters() -> impl Stream<Item = char> {
    async_stream::stream! {
        for (gap, letter) in [(0, 'a'), (30, 'b'), (30, 'c'), (50, 'd'), (390, 'e')] {
            tokio::time::sleep(ms(gap)).await;
            yield letter;
        }
    }
}

#[cfg(feature = "tokio")]
mod paused {
    use super::*;
    use futures::TryStreamExt;
    use tokio::sync::{broadcast, mpsc, watch};
    use tokio_stream::wrappers::{BroadcastStream, ReceiverStream, WatchStream};

    async fn timed(adapter: impl Stream<Item = impl std::fmt::Display>) -> String {
        let start = tokio::time::Instant::now();
        let words = adapter.map(|item| format!("{item}@{}", start.elapsed().as_millis()));
        words.collect::<Vec<_>>().await.join(" ")
    }

    #[tokio::test(start_paused = true)]
    async fn a_generator_through_each_adapter() {
        assert_eq!(timed(letters().throttle(ms(100))).await, "a@0 c@100 d@200 e@500");
        assert_eq!(timed(letters().debounce(ms(100))).await, "d@210 e@500");
        assert_eq!(
            timed(letters().rate_limit(Rate::new(2, ms(100)))).await,
            "a@0 b@30 c@100 d@150 e@540"
        );
        assert_eq!(
            timed(letters().batch(9, ms(100)).map(String::from_iter)).await,
            "abc@100 d@210 e@500"
        );
    }

    #[tokio::test(start_paused = true)]
    async fn a_chain() {
        let chain = letters().throttle(ms(50)).batch(9, ms(120)).rate_limit(Rate::new(1, ms(200)));
        assert_eq!(timed(chain.map(String::from_iter)).await, "abc@120 d@320 e@520");
    }

    #[tokio::test(start_paused = true)]
    async fn channel_wrappers() {
        let (sender, receiver) = mpsc::channel(1);
        tokio::spawn(letters().for_each(move |letter| {
            sender.try_send(letter).unwrap();
            async {}
        }));
        assert_eq!(
            timed(ReceiverStream::new(receiver).throttled(ms(100))).await,
            "a@0 c@100 d@200 e@500"
        );

        let (sender, receiver) = watch::channel('-');
        tokio::spawn(letters().map(move |letter| sender.send(letter)).count());
        assert_eq!(
            timed(WatchStream::from_changes(receiver).debounce(ms(100))).await,
            "d@210 e@500"
        );

        let (sender, receiver) = broadcast::channel(8);
        tokio::spawn(letters().map(move |letter| sender.send(letter)).count());
        let batches =
            BroadcastStream::new(receiver).try_batch(9, ms(100)).map_ok(String::from_iter);
        assert_eq!(timed(batches.map(Result::unwrap)).await, "abc@100 d@210 e@500");
    }
}
