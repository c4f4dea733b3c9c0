//! A wrapper as its runner sees it.

use super::{Spell, Wrapper};
use crate::call::NotRun;
use crate::call::answer::{Reply, catching, copy};
use crate::call::rule::{CallRule, Callers, CallersOf, RunOf};
use crate::clock::{AnyClock, Clock};
use crate::machine::rule::Rule;
use crate::machine::time::Time;
use crate::sync::lock;
use futures_util::future::BoxFuture;
use std::sync::Arc;
use std::task::Waker;

/// Runs the function: on a thread, or in a task.
pub(in crate::call) trait Runner: Sized + Send + Sync + 'static {
    const IS_THREAD: bool;
    /// What calling the function gives, if its results are `T`.
    type Output<T: Send + 'static>;

    fn new() -> Self;

    fn can_start(&self) -> bool;

    /// Starts a runner for `spell`. If that fails, it calls `Wrapper::abandon`.
    fn start<R: CallRule>(&self, wrapper: Arc<Wrapper<R, Self>>, spell: Spell);

    /// A runner for the user to drive, if there can be one.
    fn driver<R: CallRule>(wrapper: Arc<Wrapper<R, Self>>) -> Option<BoxFuture<'static, ()>>;
}

/// What a run gave.
pub(in crate::call) enum Results<R> {
    /// One for all its calls.
    Shared(R),
    Each(Vec<R>),
}

pub(in crate::call) type Function<R, X> = Box<
    dyn FnMut(
            &<R as Rule>::Key,
            <R as CallRule>::Input,
        ) -> <X as Runner>::Output<Results<<R as CallRule>::Answer>>
        + Send,
>;
/// What a runner should do next.
pub(in crate::call) enum Next<R: CallRule> {
    Run(RunOf<R>),
    /// Until the clock shows this, or until woken.
    Wait(Time, AnyClock),
    /// Drop the runs in flight, and report them as cancelled.
    Abort,
    Exit,
}

impl<R: CallRule, X: Runner> Wrapper<R, X> {
    pub(in crate::call) fn next(&self, spell: Spell, waker: &Waker) -> Next<R> {
        let mut _replaced = None;
        self.update(|state| {
            let is_over = !state.extra.is_busy
                && (X::IS_THREAD || state.steered.flow.expiry() == Time::NEVER);
            if state.finished || spell != state.extra.spell || (is_over && spell != Spell::Driver) {
                state.clock.take_if(|_| spell == state.extra.spell);
                return Next::Exit;
            }
            Self::advance(state);
            let clock = &state.extra.clock;
            // A cooldown counts from the start of its run, so that a late runner cannot bring two
            // runs closer. Not so on a virtual clock, where that would hang on a race with the test.
            if let Some(run) = state.steered.begin(|| clock.is_real()) {
                state.extra.alarm = Time::FLUSHED;
                return Next::Run(run);
            }
            if state.extra.is_aborted && Self::needs_runner(state) {
                return Next::Abort;
            }
            if state.clock.is_none() || spell == Spell::Driver {
                state.clock = clock.streampace_reader();
            }
            let clock = clock.clone();
            (state.extra.alarm, _replaced) = (state.steered.wake_time(), state.drive_with(waker));
            Next::Wait(state.time.on_clock(state.extra.alarm), clock)
        })
    }

    /// Calls the function. Only a runner may, with a run that `next` gave it.
    pub(in crate::call) fn invoke(
        &self,
        key: &R::Key,
        input: R::Input,
    ) -> Result<X::Output<Results<R::Answer>>, NotRun> {
        let mut function = lock(&self.function);
        catching(|| function.as_mut().expect("it is freed after the last run")(key, input))
    }

    /// A run is over. The stats hear first, then the hooks, the callers and the drains.
    pub(in crate::call) fn report(
        &self,
        Callers { key, replies }: CallersOf<R>,
        results: Result<Results<R::Answer>, NotRun>,
    ) {
        let (answers, is_shared) = match results {
            Ok(Results::Shared(result)) => (vec![Ok(result)], true),
            Ok(Results::Each(all)) if all.len() == replies.len() => {
                (all.into_iter().map(Ok).collect(), false)
            }
            Ok(Results::Each(all)) => {
                let _ = catching(|| drop(all));
                (replies.iter().map(|_| Err(NotRun::WrongLength)).collect(), false)
            }
            Err(why) if self.copier.is_some() => (vec![Err(why)], true),
            Err(why) => (replies.iter().map(|_| Err(why)).collect(), false),
        };
        let failure = answers[0].as_ref().err().copied();
        // A second thread could run the function while this one is still at work.
        let answering = if X::IS_THREAD { 0 } else { replies.len() };
        let keep_last = self.hub.lock().extra.hooks.keep_last;
        let last = keep_last.and_then(|copier| copy(answers.last()?, copier).ok());
        let (hooks, previous, failed_drains) = self.update(|state| {
            Self::advance(state);
            state.steered.finish(&key, failure == Some(NotRun::Panicked));
            let is_shutdown = failure == Some(NotRun::Shutdown);
            state.extra.has_lost_calls |= is_shutdown;
            let drains = if is_shutdown { state.steered.drains.take() } else { Vec::new() };
            let hooks = &mut state.extra.hooks;
            state.extra.answering += if hooks.on_result.is_empty() { answering } else { 0 };
            (hooks.on_result.clone(), last.and_then(|last| hooks.last.replace(last)), drains)
        });
        // Hooks and the `Drop` of a result may panic. That was printed, and must spoil no more.
        let _ = catching(|| drop(previous));
        for answer in answers.iter().take_while(|_| !hooks.is_empty()) {
            hooks
                .iter()
                .for_each(|hook| _ = catching(|| hook(answer.as_ref().map_err(|why| *why))));
        }
        if !hooks.is_empty() {
            drop(hooks);
            self.update(|state| state.extra.answering += answering);
        }
        let epochs: Vec<_> = replies.iter().map(Reply::epoch).collect();
        let mut spare = Reply::send_all(replies, answers, self.copier.filter(|_| is_shared));
        failed_drains.into_iter().for_each(|drain| drain.send(Err(NotRun::Shutdown)));
        let drains = self.update(|state| {
            state.extra.answering -= answering;
            let drains = state.steered.answered(&epochs, &mut spare);
            if !state.extra.is_busy {
                state.steered.shrink();
            }
            drains
        });
        drains.into_iter().for_each(|drain| drain.send(Ok(())));
    }

    /// The runner of `spell` is gone before its time, and has reported the runs it had begun.
    pub(in crate::call) fn abandon(&self, spell: Spell) {
        self.give_up(NotRun::Shutdown, |state| {
            let is_needed =
                spell == state.extra.spell && (state.extra.is_busy || spell == Spell::Driver);
            if !is_needed || state.finished {
                return None;
            }
            state.extra.has_lost_calls |= Self::needs_runner(state) || spell == Spell::Driver;
            state.clock = None;
            state.steered.flow.status.ended |= spell == Spell::Driver;
            Some(false)
        });
    }
}
