//! Traits, accessors and refused settings.

use crate::common::ms;
use futures::channel::mpsc;
use futures::stream::{self, FusedStream};
use futures::{FutureExt, Sink, SinkExt, Stream, StreamExt};
use std::fmt::Debug;
use std::marker::PhantomPinned;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use streampace::{Batch, ManualClock, Rate, prelude::*};

/// Receives what it is sent.
#[derive(Debug)]
pub struct Echo<T>(mpsc::UnboundedSender<T>, mpsc::UnboundedReceiver<T>);

pub fn echo<T>() -> Echo<T> {
    let (sender, receiver) = mpsc::unbounded();
    Echo(sender, receiver)
}

impl<T> Stream for Echo<T> {
    type Item = T;
    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        self.1.poll_next_unpin(cx)
    }
}

impl<T> Sink<T> for Echo<T> {
    type Error = mpsc::SendError;
    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.0.poll_ready_unpin(cx)
    }
    fn start_send(mut self: Pin<&mut Self>, item: T) -> Result<(), Self::Error> {
        self.0.start_send_unpin(item)
    }
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.0.poll_flush_unpin(cx)
    }
    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.0.poll_close_unpin(cx)
    }
}

/// The item is not `Unpin`, which must not matter.
pub type Item = Result<PhantomPinned, ()>;

pub fn has_the_whole_surface<A>(mut adapter: A, name: &str)
where
    A: FusedStream + Sink<Item, Error = mpsc::SendError> + Debug + Send + Sync + Unpin,
{
    assert!(format!("{adapter:?}").starts_with(&format!("{name} {{ source: Echo")), "{adapter:?}");
    futures::executor::block_on(async {
        adapter.send(Ok(PhantomPinned)).await.unwrap();
        adapter.close().await.unwrap();
        assert!(adapter.next().await.is_some());
        assert!(!adapter.is_terminated());
        assert!(adapter.next().await.is_none());
        assert!(adapter.is_terminated());
    });
}

#[test]
fn every_adapter_has_the_whole_surface() {
    let source = echo::<Item>;
    has_the_whole_surface(source().throttle(ms(9)), "Throttled");
    has_the_whole_surface(source().debounce(ms(9)), "Debounced");
    has_the_whole_surface(source().rate_limit(Rate::per_second(1)).weighted(|_| 1), "RateLimited");
    has_the_whole_surface(source().batch(2, ms(9)).weighted(5, |_| 1), "Batched");
    let limiter = streampace::RateLimiter::new(Rate::per_second(1));
    has_the_whole_surface(source().rate_limit_with(limiter).weighted(|_| 1), "RateLimitedWith");
    let (batch, rate) = (Batch::new(2, ms(9)), Rate::per_second(1));
    has_the_whole_surface(source().throttle_by_key(ms(9), |_| 0), "ThrottledByKey");
    has_the_whole_surface(source().debounce_by_key(ms(9), |_| 0), "DebouncedByKey");
    has_the_whole_surface(source().rate_limit_by_key(rate, |_| 0), "RateLimitedByKey");
    has_the_whole_surface(source().batch_by_key(batch, |_| 0), "BatchedByKey");
    has_the_whole_surface(source().try_throttle_by_key(ms(9), |_| 0), "TryThrottledByKey");
    has_the_whole_surface(source().try_debounce_by_key(ms(9), |_| 0), "TryDebouncedByKey");
    has_the_whole_surface(source().try_batch_by_key(batch, |_| 0), "TryBatchedByKey");
    has_the_whole_surface(source().try_throttle(ms(9)), "TryThrottled");
    has_the_whole_surface(
        source().try_debounce(ms(9)).with_clock(ManualClock::new()),
        "TryDebounced",
    );
    has_the_whole_surface(source().try_batch(2, ms(9)), "TryBatched");
}

#[test]
fn what_is_held_can_be_taken_back() {
    fn drain(mut adapter: impl Stream + Unpin) {
        while adapter.next().now_or_never().is_some() {}
    }
    let source = || stream::iter(1..=3).chain(stream::pending());
    let frozen = ManualClock::new;

    let mut kept = source().throttle(ms(9)).with_clock(frozen());
    drain(&mut kept);
    assert_eq!((kept.take_held(), kept.take_held()), (Some(3), None));

    let mut limited = source().rate_limit(Rate::per_hour(1));
    drain(&mut limited);
    let (mut rest, held) = limited.into_inner();
    assert_eq!((held, rest.next().now_or_never()), (Some(2), Some(Some(3))));

    let generator = async_stream::stream! { for await n in source() { yield n; } };
    let mut batches = pin!(generator.batch(9, ms(9)).with_clock(frozen()));
    drain(&mut batches);
    assert_eq!(batches.take_held_pinned(), [1, 2, 3]);

    let mut batches = stream::iter([Ok(1), Err('e')]).try_batch(9, ms(9));
    assert_eq!(batches.next().now_or_never(), Some(Some(Ok(vec![1]))));
    assert_eq!(batches.into_inner().1, [Err('e')]);
}

#[test]
fn size_hints_are_tight() {
    let ten = || stream::iter(0..10);
    assert_eq!(ten().throttle(ms(9)).size_hint(), (1, Some(10)));
    assert_eq!(ten().debounce(ms(9)).size_hint(), (1, Some(10)));
    assert_eq!(ten().batch(4, ms(9)).size_hint(), (3, Some(10)));
    assert_eq!(ten().rate_limit(Rate::per_second(1)).size_hint(), (10, Some(10)));
    assert_eq!(ten().rate_limit(Rate::per_second(1)).drop_excess().size_hint(), (0, Some(10)));
}

#[test]
fn a_zero_is_refused_by_name() {
    fn message<T>(build: impl FnOnce() -> T + std::panic::UnwindSafe) -> String {
        let payload = std::panic::catch_unwind(build).err().expect("it was accepted");
        payload
            .downcast_ref::<String>()
            .cloned()
            .unwrap_or_else(|| payload.downcast_ref::<&str>().unwrap().to_string())
    }
    assert_eq!(message(|| Rate::per_second(0)), "the rate limit is 0; it must be at least 1");
    assert_eq!(message(|| Rate::new(1, ms(0))), "the window is 0ns; it must be longer than zero");
    assert_eq!(message(|| Rate::per_second(1).smooth(0)), "the burst is 0; it must be at least 1");
    assert_eq!(
        message(|| stream::iter([1]).batch(0, ms(1))),
        Batch::try_new(0, ms(1)).unwrap_err().to_string()
    );
    assert!(
        message(|| stream::iter([1]).batch(1, ms(1)).weighted(0, |_| 1)).contains("weight is 0")
    );
}
