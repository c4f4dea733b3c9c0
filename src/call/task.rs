//! Runs an async function in one task, on tokio or wherever the user puts it.

use super::NotRun;
use super::answer::{Reply, catching};
use super::engine::{Engine, Function, Next, Run, Shape};
use super::inside::{self, Lane};
use crate::clock::{AnyClock, Timer};
use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

/// One poll starts at most this many runs.
const RUNS_PER_POLL: usize = 32;

/// The runtime in which the wrapper was made or, failing that, the first caller's.
pub(super) struct Runtime(#[cfg(feature = "tokio")] Option<tokio::runtime::Handle>);

#[cfg(feature = "tokio")]
impl Runtime {
    pub(super) fn current() -> Self {
        Self(tokio::runtime::Handle::try_current().ok())
    }

    pub(super) fn can_spawn(&self) -> bool {
        self.0.is_some() || Self::current().0.is_some()
    }

    pub(super) fn spawn(&self, runner: impl Future<Output = ()> + Send + 'static) {
        if let Some(handle) = self.0.clone().or(Self::current().0) {
            handle.spawn(runner);
        }
    }
}

#[cfg(not(feature = "tokio"))]
impl Runtime {
    pub(super) fn current() -> Self {
        Self()
    }

    pub(super) fn can_spawn(&self) -> bool {
        false
    }

    pub(super) fn spawn(&self, _: impl Future) {}
}

struct Flight<S: Shape> {
    future: BoxFuture<'static, S::Result>,
    lane: Lane,
    callers: Option<Callers<S>>,
}

type Callers<S> = (<S as Shape>::Key, Vec<Reply<<S as Shape>::Result>>);

impl<S: Shape> Unpin for Flight<S> {}

impl<S: Shape> Future for Flight<S> {
    type Output = (Option<Callers<S>>, Result<S::Result, NotRun>, Lane);

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let answer = match inside::within(self.lane, || catching(|| self.future.as_mut().poll(cx)))
        {
            Ok(Poll::Pending) => return Poll::Pending,
            Ok(Poll::Ready(result)) => Ok(result),
            Err(why) => Err(why),
        };
        // Its `Drop` is the user's code too.
        let _ = catching(|| self.future = Box::pin(std::future::pending()));
        Poll::Ready((self.callers.take(), answer, self.lane))
    }
}

pub(super) struct Runner<S: Shape> {
    engine: Arc<Engine<S>>,
    /// `None` once it has stopped.
    function: Option<Function<S, BoxFuture<'static, S::Result>>>,
    /// One per key at most.
    flights: FuturesUnordered<Flight<S>>,
    timer: Timer<AnyClock>,
}

impl<S: Shape> Runner<S> {
    pub(super) fn new(
        engine: Arc<Engine<S>>,
        function: Function<S, BoxFuture<'static, S::Result>>,
    ) -> Self {
        Self {
            engine,
            function: Some(function),
            flights: FuturesUnordered::new(),
            timer: Timer::new(),
        }
    }

    fn start(&mut self, run: Run<S>) {
        let Some(function) = &mut self.function else { return };
        let lane = self.engine.lane(Some(&run.key));
        inside::within(lane, || match catching(|| function(&run.key, run.input)) {
            Ok(future) => {
                self.flights.push(Flight { future, lane, callers: Some((run.key, run.replies)) })
            }
            Err(why) => self.engine.report(&run.key, run.replies, Err(why)),
        });
    }

    /// Polls the runs in flight, and returns whether any ended.
    fn land(&mut self, cx: &mut Context<'_>) -> bool {
        let before = self.flights.len();
        while let Poll::Ready(Some((Some((key, replies)), answer, lane))) =
            self.flights.poll_next_unpin(cx)
        {
            inside::within(lane, || self.engine.report(&key, replies, answer));
        }
        self.flights.len() < before
    }

    fn stop(&mut self, why: NotRun) {
        let Some(function) = self.function.take() else { return };
        self.engine.stop(why);
        let callers: Vec<_> =
            self.flights.iter_mut().filter_map(|flight| flight.callers.take()).collect();
        let _ = catching(|| drop((std::mem::take(&mut self.flights), function)));
        callers.into_iter().flat_map(|(_, replies)| replies).for_each(|reply| reply.send(Err(why)));
        self.engine.finish();
    }
}

impl<S: Shape> Future for Runner<S> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        for _ in 0..RUNS_PER_POLL {
            match self.engine.next(cx.waker(), &mut None) {
                Next::Run(run) => self.start(run),
                Next::Wait(..) if self.land(cx) => {}
                Next::Wait(until, clock) => {
                    self.timer.wake_at(until, &clock, cx.waker());
                    return Poll::Pending;
                }
                Next::Stop(why) => {
                    self.stop(why);
                    return Poll::Ready(());
                }
                Next::Retired => unreachable!("it offered no function"),
            }
        }
        // Runs in flight get their turn even while new ones keep falling due.
        self.land(cx);
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

impl<S: Shape> Drop for Runner<S> {
    fn drop(&mut self) {
        self.stop(NotRun::Shutdown);
    }
}
