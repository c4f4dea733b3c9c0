//! What a wrapper's handles and its runner share: the calls under a lock, and the user's code,
//! which runs outside it.
//!
//! A busy spell lasts from a call that finds the wrapper idle until no call is unanswered. Each
//! has a runner of its own.

use super::answer::{Call, Copier, Reply, Slot, catching, copy};
use super::calls::{Accepted, Calls};
use super::producers::Producers;
use super::rule::{CallRule, Callers, CallersOf, RunOf};
use super::scope::Scope;
use super::{NotRun, Refused};
use crate::clock::{AnyClock, Clock, ClockReader};
use crate::control::{Hub, HubState, KeyStats, Stats, Steer};
use crate::machine::command::{Command, Steered};
use crate::machine::table::KeyHasher;
use crate::machine::time::Time;
use crate::sync::atomic::{AtomicBool, Ordering};
use crate::sync::{Listeners, Mutex, lock};
use futures_util::future::BoxFuture;
use std::sync::{Arc, Weak};
use std::task::Waker;

/// Runs the function: on a thread, or in a task.
pub(super) trait Runner: Sized + Send + Sync + 'static {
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
pub(super) enum Results<R> {
    /// One for all its calls.
    Shared(R),
    Each(Vec<R>),
}

pub(super) type Function<R, X> = Box<
    dyn FnMut(
            &<R as crate::machine::rule::Rule>::Key,
            <R as CallRule>::Input,
        ) -> <X as Runner>::Output<Results<<R as CallRule>::Answer>>
        + Send,
>;
pub(super) type Hook<R> = Arc<dyn Fn(Result<&R, NotRun>) + Send + Sync>;
pub(super) type Weight<A> = Arc<dyn Fn(&A) -> u64 + Send + Sync>;
type KeyOf<A, K> = Box<dyn Fn(&A) -> K + Send + Sync>;

/// The number of a busy spell, or the user's driver, which serves them all.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Spell {
    Number(u64),
    Driver,
}

/// What the handle's builder methods change.
pub(super) struct Settings<R> {
    pub(super) clock: AnyClock,
    pub(super) hooks: Vec<Hook<R>>,
    pub(super) keep_last: Option<Copier<R>>,
    pub(super) last: Option<R>,
}

/// What is under the lock beside the calls.
pub(super) struct Extra<R> {
    settings: Settings<R>,
    producers: Producers,
    /// The latest spell, and whether it is still on.
    spell: Spell,
    is_busy: bool,
    /// When the runner will next look by itself.
    alarm: Time,
    is_aborted: bool,
    /// The latest spell lost calls to a shutdown.
    has_lost_calls: bool,
    /// Answered once the function is freed. Whoever takes it frees the function.
    closing: Option<Reply<()>>,
}

type State<R> = HubState<Calls<R>, Extra<<R as CallRule>::Answer>>;

pub(super) struct Wrapper<R: CallRule, X: Runner> {
    /// For handing to a runner.
    me: Weak<Self>,
    hub: Hub<Calls<R>, Extra<R::Answer>>,
    runner: X,
    /// `None` once it is freed.
    function: Mutex<Option<Function<R, X>>>,
    key: KeyOf<R::Argument, R::Key>,
    hasher: KeyHasher,
    /// The flag spares an unweighted wrapper the lock.
    weight: (AtomicBool, Mutex<Option<Weight<R::Argument>>>),
    /// Set if several calls share a result.
    copier: Option<Copier<R::Answer>>,
    closed: Arc<Slot<()>>,
}

/// What a runner should do next.
pub(super) enum Next<R: CallRule> {
    Run(RunOf<R>),
    /// Until the clock shows this, or until woken.
    Wait(Time, AnyClock),
    /// Drop the runs in flight, and report them as cancelled.
    Abort,
    Exit,
}

/// What a caller does if there is no room.
pub(super) enum IfFull<'a> {
    Refuse,
    /// Waits with this ticket, once it has one.
    Wait(&'a mut Option<u64>, &'a Waker),
}

pub(super) enum Submitted<A, R> {
    Accepted(Call<R>),
    Refused(Refused<A, NotRun>),
    Waiting(A),
}

/// A wrapper as its handles see it.
pub(super) trait Handle<A, R>: Send + Sync {
    /// `follow` is set for a caller who wants the answer of a call that replaces this one.
    fn submit(
        &self,
        argument: A,
        follow: Option<Copier<R>>,
        if_full: IfFull<'_>,
    ) -> Submitted<A, R>;
    fn stop_waiting(&self, ticket: u64);
    fn drain(&self) -> Call<()>;
    fn abort(&self);
    fn closing(&self) -> Call<()>;
    fn take_driver(&self) -> Option<BoxFuture<'static, ()>>;
    fn is_on_thread(&self) -> bool;
    fn configure(&self, change: &mut dyn FnMut(&mut Settings<R>));
    fn set_bound(&self, bound: Bound<A>);
}

pub(super) enum Bound<A> {
    Keys(usize),
    Backlog(usize),
    Weight(u64, Weight<A>),
}

impl<R: CallRule, X: Runner> Wrapper<R, X> {
    pub(super) fn new(
        policy: R::Policy,
        key: KeyOf<R::Argument, R::Key>,
        copier: Option<Copier<R::Answer>>,
        function: Function<R, X>,
    ) -> Arc<Self> {
        let closing = Reply::shared(|&()| ());
        let closed = closing.slot();
        // A thread of its own cannot see its callers' paused tokio time.
        let clock = if X::IS_THREAD { AnyClock::System } else { AnyClock::Default };
        let extra = Extra {
            settings: Settings { clock, hooks: Vec::new(), keep_last: None, last: None },
            producers: Producers::default(),
            spell: Spell::Number(0),
            is_busy: false,
            alarm: Time::NEVER,
            is_aborted: false,
            has_lost_calls: false,
            closing: Some(closing),
        };
        Arc::new_cyclic(|me| Self {
            me: me.clone(),
            hub: Hub::new(Calls::new(policy, X::IS_THREAD), extra),
            runner: X::new(),
            function: Mutex::new(Some(function)),
            key,
            hasher: KeyHasher::new(),
            weight: (AtomicBool::new(false), Mutex::new(None)),
            copier,
            closed,
        })
    }

    fn share(&self) -> Arc<Self> {
        self.me.upgrade().expect("it is borrowed from a handle")
    }

    /// The runs that those of `key` cannot overlap with; with no key, all.
    #[inline]
    pub(super) fn scope(&self, key: Option<&R::Key>) -> Scope {
        let key = key.filter(|_| !X::IS_THREAD).and_then(|key| R::hash(key, &self.hasher));
        Scope { wrapper: std::ptr::from_ref(self).addr(), key }
    }

    /// Tells the calls the time that this thread sees.
    #[inline]
    fn advance(state: &mut State<R>) -> Time {
        let now = state.time.advance(state.extra.settings.clock.now());
        state.steered.advance(now);
        now
    }

    /// Tells them the time that the runner sees, for a control on any thread.
    fn advance_remotely(state: &mut State<R>) -> Time {
        let Some(reading) = state.clock.as_ref().and_then(ClockReader::now) else {
            return Self::advance(state);
        };
        let now = state.time.advance(reading);
        state.steered.advance(now);
        now
    }

    /// Changes the state under the lock, and then does all that follows from the change.
    #[inline]
    fn update<T>(&self, change: impl FnOnce(&mut State<R>) -> T) -> T {
        let (changed, producer, closing) = self.hub.update(|state| {
            let changed = change(state);
            let HubState { steered: calls, extra, .. } = state;
            let (is_idle, is_closed) = (calls.unanswered() == 0, calls.flow.status.ended);
            if is_idle && extra.is_busy {
                (extra.is_busy, state.wake_driver) = (false, true);
                calls.shrink();
            }
            state.wake_driver |= calls.wake_time() < extra.alarm;
            let producer = match extra.producers.len() {
                0 => None,
                _ => extra.producers.review(calls.room() > 0 || is_closed),
            };
            (changed, producer, extra.closing.take_if(|_| is_idle && is_closed))
        });
        if let Some(producer) = producer {
            producer.wake();
        }
        if let Some(closing) = closing {
            self.free(closing);
        }
        changed
    }

    /// The wrapper is closed, and every call is answered.
    #[cold]
    fn free(&self, closing: Reply<()>) {
        // The function may hold the last handle, whose drop must not wait for this.
        self.scope(None).enter(|| {
            let function = lock(&self.function).take();
            let _ = catching(|| drop(function));
            let (hooks, has_lost_calls, _clock) = self.hub.update(|state| {
                (state.finished, state.wake_driver) = (true, true);
                let hooks = std::mem::take(&mut state.extra.settings.hooks);
                (hooks, state.extra.has_lost_calls, state.clock.take())
            });
            let _ = catching(|| drop(hooks));
            closing.send(if has_lost_calls { Err(NotRun::Shutdown) } else { Ok(()) });
        });
    }

    fn refusal(&self, state: &State<R>) -> Option<NotRun> {
        let Extra { spell, is_busy, has_lost_calls, .. } = state.extra;
        if state.steered.flow.status.ended {
            Some(if has_lost_calls { NotRun::Shutdown } else { NotRun::Closed })
        } else if !is_busy && spell != Spell::Driver && !self.runner.can_start() {
            Some(NotRun::NoRuntime)
        } else {
            None
        }
    }

    /// Why a call for `key` cannot come in now, if `reserved` places are spoken for.
    #[inline]
    fn shortage(calls: &mut Calls<R>, key: &R::Key, reserved: usize, now: Time) -> Option<NotRun> {
        if calls.room() <= reserved {
            Some(NotRun::BacklogFull)
        } else if !calls.flow.rule.admits(&mut calls.flow.state, key, now) {
            Some(NotRun::TooManyKeys)
        } else {
            None
        }
    }

    /// Returns the spell, if this begins one that needs a runner.
    #[inline]
    fn begin_spell(state: &mut State<R>) -> Option<Spell> {
        if state.extra.is_busy || state.steered.unanswered() == 0 {
            return None;
        }
        (state.extra.is_busy, state.extra.has_lost_calls) = (true, false);
        let Spell::Number(last) = state.extra.spell else { return None };
        // The last runner may have stayed to forget keys.
        (state.extra.spell, state.wake_driver, state.clock) = (Spell::Number(last + 1), true, None);
        Some(state.extra.spell)
    }

    pub(super) fn next(&self, spell: Spell, waker: &Waker) -> Next<R> {
        let mut _replaced = None;
        self.update(|state| {
            let is_over = !state.extra.is_busy
                && (X::IS_THREAD || state.steered.flow.expiry() == Time::NEVER);
            if state.finished || spell != state.extra.spell || (is_over && spell != Spell::Driver) {
                state.clock.take_if(|_| spell == state.extra.spell);
                return Next::Exit;
            }
            Self::advance(state);
            let clock = &state.extra.settings.clock;
            // A cooldown counts from the start of its run, so that a late runner cannot bring two
            // runs closer. Not so on a virtual clock, where that would hang on a race with the test.
            if let Some(run) = state.steered.begin(|| clock.is_real()) {
                state.extra.alarm = Time::FLUSHED;
                return Next::Run(run);
            }
            if state.extra.is_aborted && state.steered.unanswered() > 0 {
                return Next::Abort;
            }
            if state.clock.is_none() || spell == Spell::Driver {
                state.clock = clock.reader();
            }
            let clock = clock.clone();
            (state.extra.alarm, _replaced) = (state.steered.wake_time(), state.drive_with(waker));
            Next::Wait(state.time.on_clock(state.extra.alarm), clock)
        })
    }

    /// Calls the function. Only a runner may, with a run that `next` gave it.
    pub(super) fn invoke(
        &self,
        key: &R::Key,
        input: R::Input,
    ) -> Result<X::Output<Results<R::Answer>>, NotRun> {
        let mut function = lock(&self.function);
        catching(|| function.as_mut().expect("it is freed after the last run")(key, input))
    }

    /// A run is over. The stats hear first, then the hooks, the callers and the drains.
    pub(super) fn report(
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
        let keep_last = self.hub.lock().extra.settings.keep_last;
        let last = keep_last.and_then(|copier| copy(answers.last()?, copier).ok());
        let (hooks, previous, failed_drains) = self.update(|state| {
            Self::advance(state);
            state.steered.finish(&key, failure == Some(NotRun::Panicked));
            let is_shutdown = failure == Some(NotRun::Shutdown);
            state.extra.has_lost_calls |= is_shutdown;
            let drains = if is_shutdown { state.steered.drains.take() } else { Vec::new() };
            let settings = &mut state.extra.settings;
            (settings.hooks.clone(), last.and_then(|last| settings.last.replace(last)), drains)
        });
        // Hooks and the `Drop` of a result may panic. That was printed, and must spoil no more.
        let _ = catching(|| drop(previous));
        for answer in answers.iter().take_while(|_| !hooks.is_empty()) {
            hooks
                .iter()
                .for_each(|hook| _ = catching(|| hook(answer.as_ref().map_err(|why| *why))));
        }
        drop(hooks);
        let epochs: Vec<_> = replies.iter().map(Reply::epoch).collect();
        let mut spare = Reply::send_all(replies, answers, self.copier.filter(|_| is_shared));
        failed_drains.into_iter().for_each(|drain| drain.send(Err(NotRun::Shutdown)));
        let drains = self.update(|state| state.steered.answered(&epochs, &mut spare));
        drains.into_iter().for_each(|drain| drain.send(Ok(())));
    }

    /// The runner of `spell` is gone before its time, and has reported the runs it had begun.
    pub(super) fn abandon(&self, spell: Spell) {
        self.give_up(NotRun::Shutdown, |state| {
            let is_needed =
                spell == state.extra.spell && (state.extra.is_busy || spell == Spell::Driver);
            if !is_needed || state.finished {
                return None;
            }
            (state.extra.has_lost_calls, state.clock) = (true, None);
            state.steered.flow.status.ended |= spell == Spell::Driver;
            Some(false)
        });
    }

    /// Answers the pending calls and drains with `why`, before the wrapper is seen to be idle.
    /// `prepare` says whether to spare those that are committed, or `None` to do nothing.
    fn give_up(&self, why: NotRun, prepare: impl FnOnce(&mut State<R>) -> Option<bool>) {
        let removed = self.hub.update(|state| {
            let keeps_committed = prepare(state)?;
            state.wake_driver = true;
            let removed = (state.steered.clear(keeps_committed), state.steered.drains.take());
            state.extra.is_busy &= state.steered.unanswered() > 0;
            Some(removed)
        });
        let (calls, drains) = removed.unwrap_or_default();
        calls.into_iter().for_each(|call| _ = catching(|| call.answer(why)));
        drains.into_iter().for_each(|drain| drain.send(Err(why)));
        self.update(|_| ());
    }
}

impl<R: CallRule, X: Runner> Handle<R::Argument, R::Answer> for Wrapper<R, X> {
    fn submit(
        &self,
        argument: R::Argument,
        follow: Option<Copier<R::Answer>>,
        if_full: IfFull<'_>,
    ) -> Submitted<R::Argument, R::Answer> {
        let weight = self.weight.0.load(Ordering::Acquire).then(|| lock(&self.weight.1).clone());
        let (key, cost) =
            ((self.key)(&argument), weight.flatten().map_or(0, |weight| weight(&argument)));
        let (scope, mut _waker) = (self.scope(Some(&key)), None);
        let accepted = self.update(|state| {
            let (now, refusal) = (Self::advance(state), self.refusal(state));
            let HubState { steered: calls, extra: Extra { producers, .. }, .. } = state;
            let is_first = matches!(if_full, IfFull::Wait(Some(_), _));
            let reserved = if is_first { 0 } else { producers.len() };
            let shortage = Self::shortage(calls, &key, reserved, now);
            if let IfFull::Wait(ticket, waker) = if_full {
                let must_wait = shortage.is_some() || !producers.is_turn_of(*ticket);
                // A run that waited for room would wait for itself.
                if must_wait && refusal.is_none() && !self.scope(None).is_current() {
                    _waker = producers.wait(ticket, shortage.is_none(), waker);
                    return Err(Submitted::Waiting(argument));
                }
                _waker = ticket.take().and_then(|ticket| producers.leave(ticket));
            }
            if let Some(reason) = refusal.or(shortage) {
                calls.flow.status.received += 1;
                return Err(Submitted::Refused(Refused { argument, reason }));
            }
            let follow = |slot: Arc<Slot<_>>| match follow {
                Some(copier) => slot.follow(copier),
                None => slot,
            };
            Ok((calls.call((key, argument, cost), follow), Self::begin_spell(state)))
        });
        let (Accepted { slot, superseded }, spell) = match accepted {
            Ok(accepted) => accepted,
            Err(submitted) => return submitted,
        };
        if let Some(spell) = spell {
            self.runner.start(self.share(), spell);
        }
        if let Some((_argument, Some(reply))) = superseded {
            reply.send(Err(NotRun::Superseded));
        }
        Submitted::Accepted(Call::new(slot, Some(scope)))
    }

    fn stop_waiting(&self, ticket: u64) {
        let _waker = self.update(|state| state.extra.producers.leave(ticket));
    }

    fn drain(&self) -> Call<()> {
        let slot = self.update(|state| {
            let now = Self::advance_remotely(state);
            state.steered.apply(Command::Flush(None), now);
            match state.steered.unanswered() {
                _ if state.extra.has_lost_calls => Err(NotRun::Shutdown),
                _ if state.extra.is_aborted => Err(NotRun::Cancelled),
                0 => Ok(Slot::done()),
                unanswered => Ok(state.steered.drains.add(unanswered)),
            }
        });
        Call::new(slot, Some(self.scope(None)))
    }

    fn abort(&self) {
        self.give_up(NotRun::Cancelled, |state| {
            Self::advance_remotely(state);
            (state.steered.flow.status.ended, state.extra.is_aborted) = (true, true);
            // Whether the runner has woken yet must make no difference.
            Some(true)
        });
    }

    fn closing(&self) -> Call<()> {
        Call::new(Ok(self.closed.clone()), Some(self.scope(None)))
    }

    fn take_driver(&self) -> Option<BoxFuture<'static, ()>> {
        let mut state = self.hub.lock();
        if X::IS_THREAD || state.extra.spell != Spell::Number(0) || state.extra.closing.is_none() {
            return None;
        }
        state.extra.spell = Spell::Driver;
        X::driver(self.share())
    }

    fn is_on_thread(&self) -> bool {
        X::IS_THREAD
    }

    fn configure(&self, change: &mut dyn FnMut(&mut Settings<R::Answer>)) {
        change(&mut self.hub.lock().extra.settings);
    }

    fn set_bound(&self, bound: Bound<R::Argument>) {
        let _replaced = self.update(|HubState { steered: calls, .. }| {
            match bound {
                Bound::Keys(max) => calls.flow.rule.set_max_keys(max),
                Bound::Backlog(max) => calls.max_backlog = max,
                Bound::Weight(max, weight) => {
                    calls.flow.rule.set_max_weight(max);
                    self.weight.0.store(true, Ordering::Release);
                    return lock(&self.weight.1).replace(weight);
                }
            }
            None
        });
    }
}

impl<R: CallRule, X: Runner> Steer<R::Policy, R::Key> for Wrapper<R, X> {
    fn command(&self, command: Command<'_, R::Policy, R::Key>) {
        let removed = self.update(|state| {
            let now = (!state.finished).then(|| Self::advance_remotely(state))?;
            Some(state.steered.apply(command, now))
        });
        removed.into_iter().flatten().for_each(|call| call.answer(NotRun::Cancelled));
    }

    fn policy(&self) -> R::Policy {
        self.hub.policy()
    }

    fn observe(&self, look: &mut dyn FnMut(Stats, bool, &mut Listeners)) {
        self.hub.observe(look);
    }

    fn keys(&self) -> Vec<KeyStats<R::Key>> {
        // An idle sync wrapper has no thread that would have forgotten them.
        while self.update(|state| Self::advance_remotely(state) >= state.steered.flow.expiry()) {}
        self.hub.keys()
    }
}
