//! Adding, changing and forgetting a key's entry, with the counts and queues kept in step.

use super::own_rules::Own;
use super::{Keyed, KeyedArrival, Label, PerKey, State};
use crate::machine::budget::Demand;
use crate::machine::rule::{Arrival, ArrivalOf, Change, Keys, Outcome, Rule, Traits, offer_at};
use crate::machine::table::{MOST_KEYS, Queue};
use crate::machine::time::{Span, Time};
use std::hash::Hash;

/// Takes the key out of an arrival, for `rule`, which is that key's.
#[inline]
pub(super) fn split<K, R: Rule<Key = ()>>(
    arrival: KeyedArrival<K, R>,
    rule: &R,
) -> (K, ArrivalOf<R>) {
    let (Arrival { key, item, cost, may_pass, lag, policy, .. }, patience) =
        (arrival, rule.traits().patience);
    // With a policy of its own, a key may have more patience than the others.
    let is_patient =
        policy.is_some() && lag != Span::ZERO && (patience == Span::ZERO || lag < patience);
    // That the source had an item ready says nothing about one key.
    let demand = Demand::Patient { backlogged: false };
    (key, Arrival { key: (), item, cost, may_pass: may_pass || is_patient, lag, demand, policy })
}

pub(super) fn join<K, T, P>(
    key: K,
    Arrival { item, cost, may_pass, lag, demand, policy, .. }: Arrival<(), T, P>,
) -> Arrival<K, T, P> {
    Arrival { key, item, cost, may_pass, lag, demand, policy }
}

#[inline]
pub(super) fn next_event<R: Rule>(rule: &R, state: &R::State) -> (Queue, Time) {
    if R::held(state) > 0 {
        (Queue::Due, rule.deadline(state))
    } else {
        (Queue::Idle, rule.idle_at(state))
    }
}

impl<K: Hash + Eq + Clone, R: Rule<Key = ()> + Clone, L: Label<K, R::Out>> Keyed<K, R, L> {
    pub(crate) fn set_max_keys(&mut self, max: usize) {
        self.max_keys = max.min(MOST_KEYS);
    }

    pub(crate) fn use_own_policies(&mut self) {
        let Traits { kind, ends_at_once, .. } = self.rule.traits();
        self.own_traits = Some(Traits { ends_at_once, ..Traits::of(kind) });
    }

    /// Whether there is room for a new key, or `key` is live.
    pub(crate) fn admits(&self, state: &mut State<K, R>, key: Option<&K>, now: Time) -> bool {
        // In this order, so that a key that has expired is not taken for live.
        self.make_room(state, now) || key.is_some_and(|key| self.find(state, key).is_some())
    }

    #[inline]
    pub(super) fn find(&self, state: &State<K, R>, key: &K) -> Option<usize> {
        state.table.find(self.hasher.hash(key), key)
    }

    #[inline]
    fn is_full(&self, state: &State<K, R>) -> bool {
        state.table.len() >= self.max_keys
    }

    /// The rule and the state of one key.
    #[inline]
    pub(super) fn at<'a>(
        &'a self,
        state: &'a mut State<K, R>,
        entry: usize,
    ) -> (&'a R, &'a mut PerKey<R::State>) {
        (state.own.get(entry).unwrap_or(&self.rule), state.table.value(entry))
    }

    /// Gives a live key another policy of its own.
    #[cold]
    pub(super) fn change_policy(
        &self,
        state: &mut State<K, R>,
        entry: usize,
        to: R::Policy,
        now: Time,
    ) {
        let (rule, slot) = self.at(state, entry);
        rule.apply(&mut slot.state, None, Change::Policy { to, since: now }, now, &mut Vec::new());
        let own = Own::new(&self.rule, to);
        let event = next_event(&own.rule, &slot.state);
        state.table.schedule(entry, event);
        state.own.set(entry, own);
    }

    /// Changes one key's state, and keeps the count and the queues in step.
    #[inline]
    pub(super) fn change<X>(
        &self,
        state: &mut State<K, R>,
        entry: usize,
        change: impl FnOnce(&R, &mut PerKey<R::State>) -> X,
    ) -> X {
        let (rule, slot) = self.at(state, entry);
        let (held, before) = (R::held(&slot.state), next_event(rule, &slot.state));
        let changed = change(rule, slot);
        let (now_held, after) = (R::held(&slot.state), next_event(rule, &slot.state));
        state.held = state.held - held + now_held;
        if after.0 != before.0 || after.1 < before.1 {
            state.table.schedule(entry, after);
        }
        changed
    }

    #[inline]
    pub(super) fn emit(
        &self,
        state: &mut State<K, R>,
        entry: usize,
        out: R::Out,
        now: Time,
    ) -> L::Out {
        let out = L::attach(&state.table.entries()[entry].key, out);
        state.last = Some(entry);
        self.advance(state, now);
        out
    }

    /// Returns whether there may be more to do.
    #[inline]
    pub(super) fn expire_one(&self, state: &mut State<K, R>, now: Time) -> bool {
        let step = state.table.expire_one(now, |entry, slot| {
            state.own.get(entry).unwrap_or(&self.rule).idle_at(&slot.state)
        });
        if let Some(Some(removed)) = step {
            let (moved, last) = (state.table.len(), state.last.filter(|&last| last != removed));
            state.last = last.map(|last| if last == moved { removed } else { last });
            state.own.remove(removed, moved);
        }
        step.is_some()
    }

    pub(super) fn make_room(&self, state: &mut State<K, R>, now: Time) -> bool {
        while self.is_full(state) && self.expire_one(state, now) {}
        !self.is_full(state)
    }

    pub(super) fn insert(
        &self,
        state: &mut State<K, R>,
        hash: u64,
        arrival: KeyedArrival<K, R>,
        now: Time,
    ) -> Outcome<L::Out, R::Item> {
        let own = arrival.policy.map(|policy| Own::new(&self.rule, policy));
        let rule = own.as_ref().map_or(&self.rule, |own| &own.rule);
        let ((key, arrival), mut slot) = (split(arrival, rule), PerKey::<R::State>::default());
        let Outcome { out, dropped } = offer_at(rule, &mut slot.state, arrival, now);
        let out = out.map(|out| L::attach(&key, out));
        let event = next_event(rule, &slot.state);
        state.held += R::held(&slot.state);
        let entry = (event.0 == Queue::Due || event.1 > now)
            .then(|| state.table.insert(hash, key, slot, event));
        if let Some((entry, own)) = entry.zip(own) {
            state.own.set(entry, own);
        }
        if out.is_some() {
            state.last = entry;
        }
        Outcome { out, dropped }
    }

    /// When the overflow can come in. If it was flushed, it goes over the bound rather than wait.
    #[inline]
    pub(in crate::machine::rule) fn admission(&self, state: &State<K, R>) -> Time {
        match state.overflow {
            Some((_, true)) => Time::FLUSHED,
            Some(_) if !self.is_full(state) => Time::PAST,
            _ => Time::NEVER,
        }
    }

    /// Lets the overflow in if its time has come.
    pub(in crate::machine::rule) fn admit(
        &self,
        state: &mut State<K, R>,
        due_by: Time,
        now: Time,
        may_pass: bool,
    ) -> Option<L::Out> {
        let is_due = self.admission(state) <= due_by.min(now);
        let (arrival, flushed) = state.overflow.take_if(|_| is_due)?;
        let (key, arrival) =
            (arrival.key.clone(), Arrival { may_pass, lag: Span::ZERO, ..arrival });
        let out = self.insert(state, self.hasher.hash(&key), arrival, now).out;
        if flushed {
            self.apply(state, Some(&key), Change::Flush, now, &mut Vec::new());
        }
        out
    }

    /// Corrects the time of the key at the front of the due queue. Returns whether it was right.
    #[inline]
    pub(super) fn confirm(&self, state: &mut State<K, R>, (entry, at): (usize, Time)) -> bool {
        let (rule, slot) = self.at(state, entry);
        let deadline = rule.deadline(&slot.state);
        if deadline > at {
            state.table.schedule(entry, (Queue::Due, deadline));
        }
        deadline <= at
    }

    /// The key that is queued first of those that hold something, with the time it is queued for.
    pub(in crate::machine::rule) fn front(state: &State<K, R>) -> Option<(&R::State, Time)> {
        let (entry, at) = state.table.front(Queue::Due)?;
        Some((&state.table.entries()[entry].value.state, at))
    }

    pub(super) fn reschedule(&self, state: &mut State<K, R>, keys: Keys) {
        if keys == Keys::All {
            for entry in 0..state.table.len() {
                let (rule, slot) = self.at(state, entry);
                let event = next_event(rule, &slot.state);
                state.table.schedule(entry, event);
            }
        }
        self.confirm_front(state, usize::MAX);
    }

    pub(super) fn confirm_front(&self, state: &mut State<K, R>, most_steps: usize) {
        let is_wrong =
            |_| state.table.front(Queue::Due).is_some_and(|front| !self.confirm(state, front));
        let _ = (0..most_steps).all(is_wrong);
    }
}
