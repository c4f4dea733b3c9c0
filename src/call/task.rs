//! Runs an async function in a task: on tokio for one busy spell, or wherever the user puts it.

use super::NotRun;
use super::answer::catching;
use super::rule::{CallRule, CallersOf, Run, RunOf};
use super::scope::Scope;
use super::wrapper::{Next, Results, Runner, Spell, Wrapper};
use crate::clock::{AnyClock, Timer, wake_after_others};
use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use pin_project::pin_project;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

/// One poll starts at most this many runs.
const RUNS_PER_POLL: usize = 32;

type RunFuture<R> = BoxFuture<'static, Results<R>>;

pub(super) struct InTask {
    /// For a caller that is in no runtime: the last one used, or the one the wrapper was made in.
    #[cfg(feature = "tokio")]
    fallback: crate::sync::Mutex<Option<tokio::runtime::Handle>>,
}

#[cfg(feature = "tokio")]
impl InTask {
    fn runtime(&self) -> Option<tokio::runtime::Handle> {
        let mut fallback = crate::sync::lock(&self.fallback);
        let replaced = tokio::runtime::Handle::try_current().ok().map(|now| fallback.replace(now));
        let runtime = fallback.clone();
        drop((fallback, replaced));
        runtime
    }
}

impl Runner for InTask {
    const IS_THREAD: bool = false;
    type Output<T: Send + 'static> = BoxFuture<'static, T>;

    fn new() -> Self {
        Self {
            #[cfg(feature = "tokio")]
            fallback: crate::sync::Mutex::new(tokio::runtime::Handle::try_current().ok()),
        }
    }

    fn can_start(&self) -> bool {
        if cfg!(target_os = "unknown") {
            return true;
        }
        #[cfg(feature = "tokio")]
        return crate::sync::lock(&self.fallback).is_some()
            || tokio::runtime::Handle::try_current().is_ok();
        #[cfg(not(feature = "tokio"))]
        return false;
    }

    fn start<R: CallRule>(&self, wrapper: Arc<Wrapper<R, Self>>, spell: Spell) {
        // A runtime that has shut down drops the task, which tells the callers.
        let _task = Task::new(wrapper, spell);
        #[cfg(target_os = "unknown")]
        wasm_bindgen_futures::spawn_local(_task);
        #[cfg(all(feature = "tokio", not(target_os = "unknown")))]
        self.runtime().map(|runtime| runtime.spawn(_task));
    }

    fn driver<R: CallRule>(wrapper: Arc<Wrapper<R, Self>>) -> Option<BoxFuture<'static, ()>> {
        Some(Box::pin(Task::new(wrapper, Spell::Driver)))
    }
}

/// `future.map(wrap)`, except that it keeps the future, whose `Drop` may panic without spoiling
/// the result.
#[pin_project]
struct Wrapping<F: Future, R>(#[pin] F, fn(F::Output) -> Results<R>);

impl<F: Future, R> Future for Wrapping<F, R> {
    type Output = Results<R>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Results<R>> {
        let this = self.project();
        this.0.poll(cx).map(*this.1)
    }
}

pub(super) fn boxed<F: Future + Send + 'static, R: 'static>(
    future: F,
    wrap: fn(F::Output) -> Results<R>,
) -> RunFuture<R> {
    Box::pin(Wrapping(future, wrap))
}

/// A run in flight.
struct Running<R: CallRule> {
    wrapper: Arc<Wrapper<R, InTask>>,
    scope: Scope,
    /// `None` once it has been reported.
    run: Option<(RunFuture<R::Answer>, CallersOf<R>)>,
}

impl<R: CallRule> Running<R> {
    fn report(&mut self, results: Result<Results<R::Answer>, NotRun>) {
        let Some((future, callers)) = self.run.take() else { return };
        self.scope.enter(|| {
            // Its `Drop` is the user's code too.
            let _ = catching(|| drop(future));
            self.wrapper.report(callers, results);
        });
    }
}

impl<R: CallRule> Unpin for Running<R> {}

impl<R: CallRule> Future for Running<R> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let (scope, Some((future, _))) = (self.scope, &mut self.run) else {
            return Poll::Ready(());
        };
        match scope.enter(|| catching(|| future.as_mut().poll(cx))) {
            Ok(Poll::Pending) => return Poll::Pending,
            Ok(Poll::Ready(results)) => self.report(Ok(results)),
            Err(why) => self.report(Err(why)),
        }
        Poll::Ready(())
    }
}

struct Task<R: CallRule> {
    wrapper: Arc<Wrapper<R, InTask>>,
    spell: Spell,
    /// One per key at most.
    running: FuturesUnordered<Running<R>>,
    timer: Timer<AnyClock>,
}

impl<R: CallRule> Task<R> {
    fn new(wrapper: Arc<Wrapper<R, InTask>>, spell: Spell) -> Self {
        Self { wrapper, spell, running: FuturesUnordered::new(), timer: Timer::new() }
    }

    fn begin(&mut self, Run { input, callers }: RunOf<R>) {
        let (wrapper, scope) = (self.wrapper.clone(), self.wrapper.scope(Some(&callers.key)));
        scope.enter(|| match wrapper.invoke(&callers.key, input) {
            Ok(future) => {
                self.running.push(Running { wrapper, scope, run: Some((future, callers)) })
            }
            Err(why) => wrapper.report(callers, Err(why)),
        });
    }

    /// Polls the runs in flight, and returns whether any ended.
    fn poll_runs(&mut self, cx: &mut Context<'_>) -> bool {
        let before = self.running.len();
        while self.running.poll_next_unpin(cx) == Poll::Ready(Some(())) {}
        self.running.len() < before
    }

    fn drop_runs(&mut self, why: NotRun) {
        std::mem::take(&mut self.running).iter_mut().for_each(|run| run.report(Err(why)));
    }
}

impl<R: CallRule> Future for Task<R> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        for _ in 0..RUNS_PER_POLL {
            match self.wrapper.next(self.spell, cx.waker()) {
                Next::Run(run) => {
                    self.begin(run);
                    // A run that counts as begun has been polled, whatever comes next.
                    self.poll_runs(cx);
                }
                Next::Wait(..) if self.poll_runs(cx) => {}
                Next::Wait(until, clock) => {
                    self.timer.wake_at(until, &clock, cx.waker());
                    return Poll::Pending;
                }
                Next::Abort => self.drop_runs(NotRun::Cancelled),
                Next::Exit => return Poll::Ready(()),
            }
        }
        wake_after_others(cx.waker());
        Poll::Pending
    }
}

impl<R: CallRule> Drop for Task<R> {
    fn drop(&mut self) {
        self.drop_runs(NotRun::Shutdown);
        self.wrapper.abandon(self.spell);
    }
}
