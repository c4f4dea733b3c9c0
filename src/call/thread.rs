//! Runs a sync function on a thread that lives for one busy spell.

use super::rule::{CallRule, Run};
use super::wrapper::{Next, Runner, Spell, Wrapper};
use crate::clock::{AnyClock, Timer, time_of};
use crate::machine::time::Time;
use crate::sync::{thread, thread_waker};
use futures_util::future::BoxFuture;
use std::sync::Arc;
use std::time::Instant;

pub(super) struct OnThread;

impl Runner for OnThread {
    const IS_THREAD: bool = true;
    type Output<T: Send + 'static> = T;

    fn new() -> Self {
        Self
    }

    fn can_start(&self) -> bool {
        true
    }

    fn start<R: CallRule>(&self, wrapper: Arc<Wrapper<R, Self>>, spell: Spell) {
        let worker = Worker { wrapper, spell };
        // If no thread can be had the worker is dropped, which tells the callers.
        let _ = thread::Builder::new()
            .name("streampace".into())
            .spawn(move || worker.wrapper.scope(None).enter(|| worker.run()));
    }

    fn driver<R: CallRule>(_: Arc<Wrapper<R, Self>>) -> Option<BoxFuture<'static, ()>> {
        None
    }
}

struct Worker<R: CallRule> {
    wrapper: Arc<Wrapper<R, OnThread>>,
    spell: Spell,
}

impl<R: CallRule> Worker<R> {
    fn run(&self) {
        let (waker, mut timer) = (thread_waker(), Timer::new());
        loop {
            match self.wrapper.next(self.spell, &waker) {
                Next::Run(Run { input, callers }) => {
                    let results = self.wrapper.invoke(&callers.key, input);
                    self.wrapper.report(callers, results);
                }
                Next::Wait(Time::NEVER, _) => thread::park(),
                Next::Wait(until, AnyClock::System) => {
                    thread::park_timeout((until - time_of(Instant::now())).into());
                }
                Next::Wait(until, clock) => {
                    timer.wake_at(until, &clock, &waker);
                    thread::park();
                }
                Next::Abort | Next::Exit => return,
            }
        }
    }
}

impl<R: CallRule> Drop for Worker<R> {
    fn drop(&mut self) {
        self.wrapper.abandon(self.spell);
    }
}
