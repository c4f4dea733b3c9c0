use super::driver::Streak;
use crate::clock::{Clock, DefaultClock, Timer};
use crate::iter::{tick::Tick, ticker::Ticker};
use crate::machine::schedule::Next;
use futures_core::{FusedStream, Stream};
use pin_project::pin_project;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`Ticker::into_stream`].
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct Ticks<C: Clock = DefaultClock> {
    ticker: Ticker<C>,
    timer: Timer<C>,
    streak: Streak,
    done: bool,
}

impl<C: Clock> Ticker<C> {
    /// The same schedule for async code. It is cancel safe.
    ///
    /// Each tick is as late as the timer, about 1 ms on tokio, even with
    /// [`Pace::precise`](crate::Pace::precise). That never adds up: a pace faster than the
    /// timer comes in small bursts, at the right rate. That takes [`Missed::CatchUp`](crate::Missed),
    /// the default; the other policies give one tick per wake-up.
    ///
    /// ```
    /// # use {futures::StreamExt, std::time::Duration, streampace::Pace};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let frames = Pace::hz(24.0).ticks().for_duration(Duration::from_secs(2)).into_stream();
    /// assert_eq!(frames.count().await, 48);
    /// # }
    /// ```
    pub fn into_stream(self) -> Ticks<C> {
        Ticks { ticker: self, timer: Timer::new(), streak: Streak::default(), done: false }
    }
}

impl<C: Clock> Ticks<C> {
    /// See [`Ticker::restart`].
    ///
    /// ```
    /// # use futures::{FutureExt, StreamExt};
    /// let mut ticks = streampace::Pace::hz(0.001).ticks().into_stream();
    /// assert!(ticks.next().now_or_never().is_some());
    /// ticks.restart();
    /// assert!(ticks.next().now_or_never().is_some());
    /// ```
    pub fn restart(&mut self) {
        self.ticker.restart();
        self.done = false;
    }
}

impl<C: Clock> Stream for Ticks<C> {
    type Item = Tick;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Tick>> {
        let this = self.project();
        if *this.done {
            return Poll::Ready(None);
        }
        if this.streak.is_over() {
            return this.streak.give_way(cx.waker());
        }
        let Ticker { schedule, time, .. } = this.ticker;
        match schedule.next(time.now()) {
            Next::Wait(due) => {
                this.timer.wake_at(time.monotonic.on_clock(due), &time.clock, cx.waker());
                this.streak.wait()
            }
            Next::Tick(beat) => {
                this.timer.mute();
                this.streak.count(1);
                Poll::Ready(Some(Tick::new(beat, &time.monotonic)))
            }
            Next::End => {
                *this.done = true;
                Poll::Ready(None)
            }
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.ticker.schedule.size_hint()
    }
}

impl<C: Clock> FusedStream for Ticks<C> {
    fn is_terminated(&self) -> bool {
        self.done
    }
}

impl<C: Clock> fmt::Debug for Ticks<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Ticks").field(&self.ticker).finish()
    }
}
