//! A limit on the messages that are sent to a [`Sink`], such as a websocket.

use crate::cost::{Cost, Unweighted};
use crate::limiter::{Ending, Permit, RateLimiter, Wait};
use futures_core::{FusedStream, Stream};
use futures_sink::Sink;
use pin_project::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{error, fmt};

/// A rate limit for any [`Sink`] of messages `M`.
pub trait PaceSinkExt<M>: Sink<M> + Sized {
    /// Sends no faster than `limit`, which is a [`Rate`](crate::Rate) or a shared
    /// [`RateLimiter`]. What is received passes through.
    ///
    /// It holds one message until its turn, and flushes the inner sink after each, so that none
    /// waits in a buffer and then leaves in a burst. If a flush has to wait, the message counts
    /// from when it is over. `flush` and `close` deliver what is held.
    ///
    /// ```
    /// use futures::{SinkExt, sink};
    /// use streampace::{Rate, prelude::*};
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let start = tokio::time::Instant::now();
    /// let mut orders = sink::drain().rate_limit_sends(Rate::per_second(2));
    /// for order in 1..=5 {
    ///     orders.send(order).await.unwrap();
    /// }
    /// assert_eq!(start.elapsed().as_secs(), 2);
    /// # }
    /// ```
    fn rate_limit_sends(self, limit: impl Into<RateLimiter>) -> RateLimitedSends<Self, M> {
        let sending = Sending {
            limiter: limit.into(),
            held: None,
            wait: None,
            flush: Flush::Done,
            #[cfg(target_os = "unknown")]
            streak: Default::default(),
        };
        RateLimitedSends { inner: self, cost: Unweighted, sending }
    }
}

impl<S: Sink<M>, M> PaceSinkExt<M> for S {}

/// Why a message was not sent.
///
/// ```
/// use futures::{SinkExt, executor::block_on, sink};
/// use streampace::{Rate, RateLimiter, prelude::*, sink::SendError};
///
/// let limiter = RateLimiter::new(Rate::per_second(2));
/// limiter.close();
/// assert_eq!(block_on(sink::drain().rate_limit_sends(limiter).send(1)), Err(SendError::Closed));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SendError<E> {
    /// The inner sink failed.
    Sink(E),
    /// The limiter was closed. A message that was waiting can be
    /// [taken back](RateLimitedSends::take_held).
    Closed,
}

impl<E: fmt::Display> fmt::Display for SendError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sink(error) => error.fmt(f),
            Self::Closed => f.write_str("the message was not sent, because the limiter is closed"),
        }
    }
}

impl<E: error::Error> error::Error for SendError<E> {
    fn source(&self) -> Option<&(dyn error::Error + 'static)> {
        if let Self::Sink(error) = self { error.source() } else { None }
    }
}

/// The sink made by [`rate_limit_sends`](PaceSinkExt::rate_limit_sends).
#[pin_project]
#[must_use = "sinks do nothing unless polled"]
pub struct RateLimitedSends<S, M, W = Unweighted> {
    #[pin]
    inner: S,
    cost: W,
    sending: Sending<M>,
}

struct Sending<M> {
    limiter: RateLimiter,
    /// With its cost.
    held: Option<(M, u64)>,
    wait: Option<Wait<RateLimiter>>,
    flush: Flush,
    /// Under a rate that is never reached, nothing else would let the page paint.
    #[cfg(target_os = "unknown")]
    streak: crate::stream::Streak,
}

/// Where the last message is that went to the inner sink.
enum Flush {
    Done,
    /// With its cost and, once the flush has had to wait, the means to charge that later.
    Due(u64, Option<Permit>),
}

impl<M> Sending<M> {
    #[inline]
    fn is_idle(&self) -> bool {
        self.held.is_none() && matches!(self.flush, Flush::Done)
    }

    /// Gets what is held all the way out.
    #[inline]
    fn poll_deliver<S: Sink<M>>(
        &mut self,
        mut inner: Pin<&mut S>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), SendError<S::Error>>> {
        if let Some((_, cost)) = self.held {
            // A turn is taken only when the message can leave.
            let polled = inner.as_mut().poll_ready(cx).map_err(SendError::Sink);
            if !matches!(polled, Poll::Ready(Ok(()))) {
                self.wait = None;
                return polled;
            }
            if self.wait.is_some() || !self.limiter.pass(cost) {
                let answer = ready!(
                    self.wait.get_or_insert_with(|| self.limiter.wait_for_item(cost)).poll(cx)
                );
                self.wait = None;
                answer.map_err(|_| SendError::Closed)?;
            }
            let (message, _) = self.held.take().expect("it was there");
            inner.as_mut().start_send(message).map_err(SendError::Sink)?;
            self.flush = Flush::Due(cost, None);
        }
        let Flush::Due(cost, permit) = &mut self.flush else { return Poll::Ready(Ok(())) };
        let Poll::Ready(flushed) = inner.poll_flush(cx) else {
            *permit = permit.take().or_else(|| self.limiter.permit_for(*cost));
            return Poll::Pending;
        };
        if let Some(permit) = permit.take() {
            permit.end(Ending::Finished(*cost));
        }
        self.flush = Flush::Done;
        Poll::Ready(flushed.map_err(SendError::Sink))
    }
}

impl<S, M> RateLimitedSends<S, M> {
    /// Charges each message its `cost` instead of 1, as
    /// [`RateLimited::weighted`](crate::stream::RateLimited::weighted) does. A cost of zero still
    /// waits behind the message before it.
    pub fn weighted<W: FnMut(&M) -> u64>(self, cost: W) -> RateLimitedSends<S, M, W> {
        RateLimitedSends { inner: self.inner, cost, sending: self.sending }
    }
}

impl<S, M, W> RateLimitedSends<S, M, W> {
    /// The inner sink.
    pub fn get_ref(&self) -> &S {
        &self.inner
    }

    /// The inner sink. What is sent to it directly is not paced.
    pub fn get_mut(&mut self) -> &mut S {
        &mut self.inner
    }

    /// Takes back the message that is waiting for its turn.
    pub fn take_held(&mut self) -> Option<M> {
        self.sending.wait = None;
        self.sending.held.take().map(|(message, _)| message)
    }

    /// The inner sink, and what [`take_held`](Self::take_held) would return.
    pub fn into_inner(mut self) -> (S, Option<M>) {
        let held = self.take_held();
        (self.inner, held)
    }
}

impl<S: Sink<M>, M, W: Cost<M>> Sink<M> for RateLimitedSends<S, M, W> {
    type Error = SendError<S::Error>;

    #[inline]
    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        let this = self.project();
        ready!(this.sending.poll_deliver(this.inner, cx))?;
        #[cfg(target_os = "unknown")]
        if this.sending.streak.is_over() {
            return this.sending.streak.give_way(cx.waker());
        }
        Poll::Ready(if this.sending.limiter.is_closed() { Err(SendError::Closed) } else { Ok(()) })
    }

    #[inline]
    fn start_send(self: Pin<&mut Self>, message: M) -> Result<(), Self::Error> {
        let this = self.project();
        assert!(
            this.sending.is_idle(),
            "`start_send` was called before `poll_ready` had succeeded"
        );
        let cost = this.cost.cost(&message);
        this.sending.held = Some((message, cost));
        #[cfg(target_os = "unknown")]
        this.sending.streak.count(1);
        Ok(())
    }

    #[inline]
    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        let this = self.project();
        if this.sending.is_idle() {
            return this.inner.poll_flush(cx).map_err(SendError::Sink);
        }
        this.sending.poll_deliver(this.inner, cx)
    }

    /// The inner sink is closed even if the limiter is.
    fn poll_close(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        let mut this = self.project();
        // The inner sink may have begun to close, and must not be asked for room again.
        let delivered = if this.sending.held.is_some() && this.sending.limiter.is_closed() {
            this.sending.wait = None;
            Err(SendError::Closed)
        } else {
            ready!(this.sending.poll_deliver(this.inner.as_mut(), cx))
        };
        if !matches!(delivered, Err(SendError::Sink(_))) {
            ready!(this.inner.poll_close(cx)).map_err(SendError::Sink)?;
        }
        Poll::Ready(delivered)
    }
}

impl<S: Stream, M, W> Stream for RateLimitedSends<S, M, W> {
    type Item = S::Item;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<S::Item>> {
        self.project().inner.poll_next(cx)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.inner.size_hint()
    }
}

impl<S: FusedStream, M, W> FusedStream for RateLimitedSends<S, M, W> {
    fn is_terminated(&self) -> bool {
        self.inner.is_terminated()
    }
}

impl<S: fmt::Debug, M, W> fmt::Debug for RateLimitedSends<S, M, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RateLimitedSends")
            .field("inner", &self.inner)
            .field("held", &usize::from(self.sending.held.is_some()))
            .finish_non_exhaustive()
    }
}
