//! A wrapper as its handles and controls see it.

use super::{Hooks, PolicyFor, Runner, Spell, State, Weight, Wrapper};
use crate::call::NotRun;
use crate::call::answer::{Call, Copier, Slot};
use crate::call::calls::{Accepted, Merge};
use crate::call::rule::CallRule;
use crate::clock::{AnyClock, Monotonic};
use crate::control::{HubState, KeyStats, Stats, Steer};
use crate::machine::command::{Command, Steered};
use crate::machine::flow::Input;
use crate::sync::Listeners;
use futures_util::future::BoxFuture;
use std::task::Waker;

/// What a caller does if there is no room.
pub(in crate::call) enum IfFull<'a> {
    Refuse,
    /// Waits with this ticket, once it has one.
    Wait(&'a mut Option<u64>, &'a Waker),
}

/// A wrapper as its handles see it.
pub(in crate::call) trait Handle<A, R>: Send + Sync {
    /// Takes the argument, unless the call is refused or has to wait; the answer then says why.
    /// `follow` is set for a caller who wants the answer of a call that replaces this one.
    fn submit(
        &self,
        argument: &mut Option<A>,
        follow: Option<Copier<R>>,
        if_full: IfFull<'_>,
    ) -> Call<R>;
    fn stop_waiting(&self, ticket: u64);
    fn drain(&self) -> Call<()>;
    fn abort(&self);
    /// To be asked for before closing or aborting.
    fn closing(&self) -> Call<()>;
    fn take_driver(&self) -> Option<BoxFuture<'static, ()>>;
    fn is_on_thread(&self) -> bool;
    fn with_hooks(&self, change: &mut dyn FnMut(&mut Hooks<R>));
}

pub(in crate::call) trait Configure<A, P, K>: Send + Sync {
    fn set(&self, setting: Setting<A, P, K>);
}

pub(in crate::call) enum Setting<A, P, K> {
    Clock(AnyClock),
    MaxKeys(usize),
    MaxBacklog(usize),
    Weight(u64, Weight<A>),
    Merge(Merge<A>),
    PolicyFor(PolicyFor<K, P>),
}

impl<R: CallRule, X: Runner> Wrapper<R, X> {
    /// Why a call for `key` cannot come in now, if it cannot. The waker is to be dropped after
    /// the lock.
    #[inline]
    fn admit(
        &self,
        state: &mut State<R>,
        key: &R::Key,
        if_full: IfFull<'_>,
    ) -> (Option<NotRun>, Option<Waker>) {
        Self::advance(state);
        let HubState { steered: calls, extra, .. } = state;
        let has_ticket = matches!(if_full, IfFull::Wait(Some(_), _));
        let (refusal, may_pass_later) = if calls.flow.status.ended {
            (Some(if extra.has_lost_calls { NotRun::Shutdown } else { NotRun::Closed }), false)
        } else if !extra.is_busy && extra.spell != Spell::Driver && !self.runner.can_start() {
            (Some(NotRun::NoRuntime), false)
        } else if calls.room() <= if has_ticket { 0 } else { extra.producers.len() } {
            (Some(NotRun::BacklogFull), true)
        } else {
            ((!calls.admits(Some(key))).then_some(NotRun::TooManyKeys), true)
        };
        let mut replaced = None;
        if let IfFull::Wait(ticket, waker) = if_full {
            let must_wait = refusal.is_some() || !extra.producers.is_turn_of(*ticket);
            // A run that waited for room would wait for itself.
            if must_wait && may_pass_later && !self.scope(None).is_current() {
                let replaced = extra.producers.wait(ticket, refusal, waker);
                return (Some(NotRun::BacklogFull), replaced);
            }
            replaced = ticket.take().and_then(|ticket| extra.producers.leave(ticket));
        }
        extra.producers.lacks_key &= refusal.is_some();
        calls.flow.status.received += u64::from(refusal.is_some());
        (refusal, replaced)
    }

    /// Returns the spell, if this begins one that needs a runner.
    #[inline]
    fn begin_spell(state: &mut State<R>) -> Option<Spell> {
        if state.extra.is_busy || !Self::needs_runner(state) {
            return None;
        }
        (state.extra.is_busy, state.extra.has_lost_calls) = (true, false);
        let Spell::Number(last) = state.extra.spell else { return None };
        // The last runner may have stayed to forget keys.
        (state.extra.spell, state.wake_driver, state.clock) = (Spell::Number(last + 1), true, None);
        Some(state.extra.spell)
    }
}

impl<R: CallRule, X: Runner> Handle<R::Argument, R::Answer> for Wrapper<R, X> {
    fn submit(
        &self,
        argument: &mut Option<R::Argument>,
        follow: Option<Copier<R::Answer>>,
        if_full: IfFull<'_>,
    ) -> Call<R::Answer> {
        let value = argument.take().expect("there is an argument");
        let (key, cost) =
            ((self.key)(&value), self.weight.get().map_or(0, |weight| weight(&value)));
        let policy = self.policy_for.get().map(|policy_for| policy_for(&key));
        let scope = self.scope(Some(&key));
        let mut state = self.hub.lock();
        let (refusal, _waker) = self.admit(&mut state, &key, if_full);
        if let Some(why) = refusal {
            *argument = Some(value);
            self.unlock(state);
            return Call::refused(why);
        }
        let Accepted { slot, superseded, reply } =
            state.steered.call(Input { key, item: value, cost, policy, is_last: false }, follow);
        let spell = Self::begin_spell(&mut state);
        self.unlock(state);
        if let Some(spell) = spell {
            self.runner.start(self.share(), spell);
        }
        if let Some(reply) = reply {
            reply.send(Err(NotRun::Superseded));
        }
        drop(superseded);
        slot.map_or_else(|| Call::refused(NotRun::Superseded), |slot| Call::new(slot, scope))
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
        slot.map_or_else(Call::refused, |slot| Call::new(slot, self.scope(None)))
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
        Call::closing(self.closed.clone(), self.scope(None))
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

    fn with_hooks(&self, change: &mut dyn FnMut(&mut Hooks<R::Answer>)) {
        change(&mut self.hub.lock().extra.hooks);
    }
}

impl<R: CallRule, X: Runner> Configure<R::Argument, R::Policy, R::Key> for Wrapper<R, X> {
    fn set(&self, setting: Setting<R::Argument, R::Policy, R::Key>) {
        match setting {
            Setting::Clock(clock) => {
                self.update(|state| (state.extra.clock, state.time) = (clock, Monotonic::default()))
            }
            Setting::MaxKeys(max) => self.update(|state| state.steered.flow.rule.set_max_keys(max)),
            Setting::MaxBacklog(max) => self.update(|state| state.steered.max_backlog = max),
            Setting::Merge(merge) => drop(self.update(|state| state.steered.merge.replace(merge))),
            Setting::Weight(max, weight) => {
                self.update(|state| state.steered.flow.rule.set_max_weight(max));
                self.weight.set(weight);
            }
            Setting::PolicyFor(policy_for) => {
                self.update(|state| state.steered.flow.rule.use_own_policies());
                self.policy_for.set(policy_for);
            }
        }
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
        self.update(|state| state.extra.is_busy.then(|| Self::advance_remotely(state)));
        self.hub.observe(look);
    }

    fn keys(&self) -> Vec<KeyStats<R::Key>> {
        // An idle sync wrapper has no thread that would have forgotten them.
        while self.update(|state| Self::advance_remotely(state) >= state.steered.flow.expiry()) {}
        self.hub.keys()
    }
}
