use crate::ms;
use futures::{Sink, SinkExt, StreamExt, stream};
use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use streampace::{Rate, RateLimiter, prelude::*, sink::SendError};
use tokio::time::{Instant, Sleep};

/// A socket with a buffer, from which nothing leaves until it is flushed and not stalled.
struct Socket {
    buffer: Vec<u64>,
    left: Vec<(u64, u128)>,
    stall: Pin<Box<Sleep>>,
    start: Instant,
    is_closed: bool,
}

fn socket(stalled_for: u64) -> Socket {
    let stall = Box::pin(tokio::time::sleep(ms(stalled_for)));
    Socket { buffer: vec![], left: vec![], stall, start: Instant::now(), is_closed: false }
}

impl Sink<u64> for Socket {
    type Error = Infallible;

    fn poll_ready(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn start_send(mut self: Pin<&mut Self>, message: u64) -> Result<(), Infallible> {
        self.buffer.push(message);
        Ok(())
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        let Self { buffer, left, stall, start, .. } = self.get_mut();
        ready!(stall.as_mut().poll(cx));
        left.extend(buffer.drain(..).map(|message| (message, start.elapsed().as_millis())));
        Poll::Ready(Ok(()))
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.is_closed = true;
        self.poll_flush(cx)
    }
}

#[tokio::test(start_paused = true)]
async fn messages_that_are_only_fed_leave_at_the_rate() {
    let mut paced = socket(0).rate_limit_sends(Rate::new(1, ms(100)));
    stream::iter(1..=3).map(Ok).forward(&mut paced).await.unwrap();
    assert_eq!(paced.get_ref().left, [(1, 0), (2, 100), (3, 200)]);
}

#[tokio::test(start_paused = true)]
async fn a_stall_is_not_followed_by_a_burst() {
    let one = Rate::new(1, ms(100));
    for (rate, stall) in [one, one.fixed_window(), one.smooth(1), one.unweighted()]
        .into_iter()
        .flat_map(|rate| [(rate, 30), (rate, 1000)])
    {
        let mut paced = socket(stall).rate_limit_sends(rate);
        paced.send_all(&mut stream::iter(1..=3).map(Ok)).await.unwrap();
        let times: Vec<_> = paced.get_ref().left.iter().map(|(_, at)| *at as u64 - stall).collect();
        assert_eq!(times, [0, 100, 200], "{rate:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn weighted_sinks_share_a_limiter() {
    let limiter = RateLimiter::new(Rate::new(10, ms(100)));
    let [mut one, mut other] =
        [(); 2].map(|()| socket(0).rate_limit_sends(limiter.clone()).weighted(|size| *size));
    one.send(8).await.unwrap();
    other.send(25).await.unwrap();
    one.send(6).await.unwrap();
    assert_eq!(
        (&one.get_ref().left[..], &other.get_ref().left[..]),
        (&[(8, 0), (6, 400)][..], &[(25, 100)][..])
    );
}

#[tokio::test(start_paused = true)]
async fn closing_the_limiter_is_an_error_and_loses_nothing() {
    let limiter = RateLimiter::new(Rate::per_hour(1));
    let mut paced = socket(0).rate_limit_sends(limiter.clone());
    paced.send(1).await.unwrap();
    assert_eq!(tokio::join!(paced.send(2), async { limiter.close() }).0, Err(SendError::Closed));
    assert_eq!((paced.close().await, paced.get_ref().is_closed), (Err(SendError::Closed), true));
    assert_eq!((paced.take_held(), paced.feed(3).await), (Some(2), Err(SendError::Closed)));
}
