//! A rule applied to each key on its own.

use super::{Arrival, Change, Keys, Kind, Offered, Outcome, Release, Rule, Traits, offer_at};
use crate::machine::command::KeyReport;
use crate::machine::now::Now;
use crate::machine::table::{DEFAULT_MAX_KEYS, KeyHasher, MOST_KEYS, Queue, STEP, Table};
use crate::machine::time::Time;
use std::hash::Hash;
use std::marker::PhantomData;

const DEFAULT_MAX_BUFFERED: usize = 10_000;

/// Whether an output says which key it is for.
pub(crate) trait Label<K, O> {
    type Out;
    fn attach(key: &K, out: O) -> Self::Out;
    fn inner(out: &Self::Out) -> &O;
}

pub(crate) struct Bare;
pub(crate) struct WithKey;

impl<K, O> Label<K, O> for Bare {
    type Out = O;

    fn attach(_: &K, out: O) -> O {
        out
    }

    fn inner(out: &O) -> &O {
        out
    }
}

impl<K: Clone, O> Label<K, O> for WithKey {
    type Out = (K, O);

    fn attach(key: &K, out: O) -> (K, O) {
        (key.clone(), out)
    }

    fn inner(out: &(K, O)) -> &O {
        &out.1
    }
}

pub(crate) struct Keyed<K, R, L = Bare> {
    pub(crate) rule: R,
    hasher: KeyHasher,
    max_keys: usize,
    /// For a limit, how many items may wait in all.
    pub(crate) max_buffered: usize,
    types: PhantomData<fn() -> (K, L)>,
}

pub(crate) struct State<K, R: Rule> {
    table: Table<K, PerKey<R::State>>,
    /// How many items the table holds.
    held: usize,
    /// An item whose key is new, when there is no room for another; and whether it was flushed.
    overflow: Option<(Arrival<K, R::Item>, bool)>,
    /// Entries with a stamp of `SOON`: 64 at most.
    unstamped: Vec<usize>,
    /// The entry of the last output.
    last: Option<usize>,
}

#[derive(Default)]
struct PerKey<S> {
    state: S,
    suppressed: u64,
}

impl<K, R: Rule> Default for State<K, R> {
    fn default() -> Self {
        Self { table: Table::new(), held: 0, overflow: None, unstamped: Vec::new(), last: None }
    }
}

/// That the source had an item ready says nothing about one key.
#[inline]
fn split<K, T>(Arrival { key, item, cost, may_pass, .. }: Arrival<K, T>) -> (K, Arrival<(), T>) {
    (key, Arrival { key: (), item, cost, may_pass, was_ready: false })
}

fn join<K, T>(
    key: K,
    Arrival { item, cost, may_pass, was_ready, .. }: Arrival<(), T>,
) -> Arrival<K, T> {
    Arrival { key, item, cost, may_pass, was_ready }
}

impl<K: Hash + Eq + Clone, R: Rule<Key = ()>, L: Label<K, R::Out>> Keyed<K, R, L> {
    pub(crate) fn set_max_keys(&mut self, max: usize) {
        self.max_keys = max.min(MOST_KEYS);
    }

    /// Whether `key` is live, or there is room for it.
    pub(crate) fn admits(&self, state: &mut State<K, R>, key: &K, now: Time) -> bool {
        !self.is_full(state) || self.find(state, key).is_some() || self.make_room(state, now)
    }

    #[inline]
    fn find(&self, state: &State<K, R>, key: &K) -> Option<usize> {
        state.table.find(self.hasher.hash(key), key)
    }

    #[inline]
    fn is_full(&self, state: &State<K, R>) -> bool {
        state.table.len() >= self.max_keys
    }

    #[inline]
    fn next_event(&self, state: &R::State) -> (Queue, Time) {
        if R::held(state) > 0 {
            (Queue::Due, self.rule.deadline(state))
        } else {
            (Queue::Idle, self.rule.idle_at(state))
        }
    }

    /// Changes one key's state, and keeps the count and the queues in step.
    #[inline]
    fn change<X>(
        &self,
        state: &mut State<K, R>,
        entry: usize,
        change: impl FnOnce(&mut PerKey<R::State>) -> X,
    ) -> X {
        let slot = state.table.value(entry);
        let (held, before) = (R::held(&slot.state), self.next_event(&slot.state));
        let changed = change(slot);
        state.held = state.held - held + R::held(&slot.state);
        let after = self.next_event(&slot.state);
        if after.0 != before.0 || after.1 < before.1 {
            state.table.schedule(entry, after);
        }
        changed
    }

    #[inline]
    fn emit(&self, state: &mut State<K, R>, entry: usize, out: R::Out, now: Time) -> L::Out {
        let out = L::attach(&state.table.entries()[entry].key, out);
        state.last = Some(entry);
        self.advance(state, now);
        out
    }

    /// Returns whether there may be more to do.
    #[inline]
    fn expire_one(&self, state: &mut State<K, R>, now: Time) -> bool {
        let step = state.table.expire_one(now, |slot| self.rule.idle_at(&slot.state));
        if let Some(Some(removed)) = step {
            let (moved, last) = (state.table.len(), state.last.filter(|&last| last != removed));
            state.last = last.map(|last| if last == moved { removed } else { last });
        }
        step.is_some()
    }

    fn make_room(&self, state: &mut State<K, R>, now: Time) -> bool {
        while self.is_full(state) && self.expire_one(state, now) {}
        !self.is_full(state)
    }

    fn insert(
        &self,
        state: &mut State<K, R>,
        hash: u64,
        arrival: Arrival<K, R::Item>,
        now: Time,
    ) -> Outcome<L::Out, R::Item> {
        let ((key, arrival), mut slot) = (split(arrival), PerKey::<R::State>::default());
        let Outcome { out, dropped } = offer_at(&self.rule, &mut slot.state, arrival, now);
        let out = out.map(|out| L::attach(&key, out));
        let event = self.next_event(&slot.state);
        state.held += R::held(&slot.state);
        let entry = (event.0 == Queue::Due || event.1 > now)
            .then(|| state.table.insert(hash, key, slot, event));
        if out.is_some() {
            state.last = entry;
        }
        Outcome { out, dropped }
    }

    /// When the overflow can come in. If it was flushed, it goes over the bound rather than wait.
    #[inline]
    pub(super) fn admission(&self, state: &State<K, R>) -> Time {
        match state.overflow {
            Some((_, true)) => Time::FLUSHED,
            Some(_) if !self.is_full(state) => Time::PAST,
            _ => Time::NEVER,
        }
    }

    /// Lets the overflow in if its time has come.
    pub(super) fn admit(
        &self,
        state: &mut State<K, R>,
        at: Release,
        may_pass: bool,
    ) -> Option<L::Out> {
        let (is_due, now) = (self.admission(state) <= at.due_by.min(at.now), at.now);
        let (arrival, flushed) = state.overflow.take_if(|_| is_due)?;
        let (key, arrival) = (arrival.key.clone(), Arrival { may_pass, ..arrival });
        let out = self.insert(state, self.hasher.hash(&key), arrival, now).out;
        if flushed {
            self.apply(state, Some(&key), Change::Flush, now, &mut Vec::new());
        }
        out
    }

    /// Corrects the time of the key at the front of the due queue. Returns whether it was right.
    #[inline]
    fn confirm(&self, state: &mut State<K, R>, (entry, at): (usize, Time)) -> bool {
        let deadline = self.rule.deadline(&state.table.value(entry).state);
        if deadline > at {
            state.table.schedule(entry, (Queue::Due, deadline));
        }
        deadline <= at
    }

    /// The key that is queued first of those that hold something, with the time it is queued for.
    pub(super) fn front(state: &State<K, R>) -> Option<(&R::State, Time)> {
        let (entry, at) = state.table.front(Queue::Due)?;
        Some((&state.table.entries()[entry].value.state, at))
    }

    fn reschedule(&self, state: &mut State<K, R>, keys: Keys) {
        if keys == Keys::All {
            for entry in 0..state.table.len() {
                let event = self.next_event(&state.table.value(entry).state);
                state.table.schedule(entry, event);
            }
        }
        self.confirm_front(state, usize::MAX);
    }

    fn confirm_front(&self, state: &mut State<K, R>, most_steps: usize) {
        let is_wrong =
            |_| state.table.front(Queue::Due).is_some_and(|front| !self.confirm(state, front));
        let _ = (0..most_steps).all(is_wrong);
    }
}

impl<K: Hash + Eq + Clone, R: Rule<Key = ()>, L: Label<K, R::Out>> Rule for Keyed<K, R, L> {
    type Policy = R::Policy;
    type Key = K;
    type Item = R::Item;
    type Out = L::Out;
    type State = State<K, R>;

    fn new(policy: R::Policy) -> Self {
        Self {
            rule: R::new(policy),
            hasher: KeyHasher::new(),
            max_keys: DEFAULT_MAX_KEYS,
            max_buffered: DEFAULT_MAX_BUFFERED,
            types: PhantomData,
        }
    }

    #[inline]
    fn traits(&self) -> Traits {
        Traits { forgets: true, ..self.rule.traits() }
    }

    #[inline(always)]
    fn offer(
        &self,
        state: &mut State<K, R>,
        arrival: Arrival<K, R::Item>,
        now: &mut impl Now,
    ) -> Offered<Self> {
        let is_lossy = self.traits().kind == Kind::Lossy;
        let Some(stamp) = (if is_lossy { now.stamp() } else { now.get() }) else {
            return Err(arrival);
        };
        let hash = self.hasher.hash(&arrival.key);
        let mut found = state.table.find(hash, &arrival.key);
        if let Some(entry) = found
            && let slot = state.table.value(entry)
            && is_lossy
            && R::held(&slot.state) > 0
            && !now.is_due(|| self.rule.deadline(&slot.state))
        {
            // An item for a key that is not due can only put it off, so the queues stand.
            let (key, arrival) = split(arrival);
            let offered = self.rule.offer(&mut slot.state, arrival, now);
            let dropped = offered.map_err(|arrival| join(key, arrival))?.dropped;
            slot.suppressed += u64::from(dropped.is_some());
            state.held += usize::from(dropped.is_none());
            if stamp == Time::SOON {
                state.unstamped.push(entry);
            }
            return Ok(Outcome { out: None, dropped });
        }
        let (Some(now), keys) = (now.get(), state.table.len()) else { return Err(arrival) };
        self.advance(state, now);
        if state.table.len() != keys {
            found = state.table.find(hash, &arrival.key);
        }
        let Some(entry) = found else {
            if self.make_room(state, now) {
                return Ok(self.insert(state, hash, arrival, now));
            }
            state.overflow = Some((arrival, false));
            return Ok(Outcome { out: None, dropped: None });
        };
        let Outcome { out, dropped } = self.change(state, entry, |slot| {
            let outcome = offer_at(&self.rule, &mut slot.state, split(arrival).1, now);
            slot.suppressed += u64::from(outcome.dropped.is_some());
            outcome
        });
        Ok(Outcome { out: out.map(|out| self.emit(state, entry, out, now)), dropped })
    }

    /// Also forgets some of the keys that no longer matter, and checks one that looks due.
    #[inline]
    fn advance(&self, state: &mut State<K, R>, now: Time) {
        for entry in state.unstamped.drain(..) {
            self.rule.advance(&mut state.table.value(entry).state, now);
        }
        if self.idle_at(state) <= now {
            let _ = (0..STEP).all(|_| self.expire_one(state, now));
        }
        if state.table.next(Queue::Due) <= now {
            self.confirm_front(state, STEP);
        }
    }

    #[inline]
    fn deadline(&self, state: &State<K, R>) -> Time {
        state.table.next(Queue::Due).min(self.admission(state))
    }

    fn release(&self, state: &mut State<K, R>, at: Release) -> Option<L::Out> {
        if let Some(out) = self.admit(state, at, true) {
            return Some(out);
        }
        for _ in 0..STEP {
            let front = state.table.front(Queue::Due).filter(|front| front.1 <= at.due_by)?;
            if self.confirm(state, front) {
                let out =
                    self.change(state, front.0, |slot| self.rule.release(&mut slot.state, at));
                return Some(self.emit(state, front.0, out?, at.now));
            }
        }
        None
    }

    fn apply(
        &self,
        state: &mut State<K, R>,
        key: Option<&K>,
        change: Change<R::Policy>,
        now: Time,
        removed: &mut Vec<R::Item>,
    ) {
        let one = |entry: Option<usize>| entry.map_or(0..0, |entry| entry..entry + 1);
        let entries = match (key, change) {
            (Some(key), _) => one(self.find(state, key)),
            (None, Change::Finished) => one(state.last.take()),
            (None, Change::Reschedule(keys)) => return self.reschedule(state, keys),
            (None, _) => 0..state.table.len(),
        };
        for entry in entries {
            self.change(state, entry, |slot| {
                self.rule.apply(&mut slot.state, None, change, now, removed);
            });
        }
        if let Some((arrival, flushed)) = &mut state.overflow
            && key.is_none_or(|key| *key == arrival.key)
        {
            *flushed |= matches!(change, Change::Flush);
            if matches!((change, flushed), (Change::Take, _) | (Change::Cancel, false)) {
                removed.extend(state.overflow.take().map(|(arrival, _)| arrival.item));
            }
        }
    }

    fn set_policy(&mut self, policy: R::Policy) {
        self.rule.set_policy(policy);
    }

    #[inline]
    fn idle_at(&self, state: &State<K, R>) -> Time {
        state.table.next(Queue::Idle)
    }

    #[inline]
    fn held(state: &State<K, R>) -> usize {
        state.held + usize::from(state.overflow.is_some())
    }

    #[inline]
    fn has_room(&self, state: &State<K, R>) -> bool {
        let is_buffer_full = self.traits().kind == Kind::Limit && state.held >= self.max_buffered;
        state.overflow.is_none() && !is_buffer_full
    }

    #[inline]
    fn count(out: &L::Out) -> usize {
        R::count(L::inner(out))
    }

    fn fewest(&self, state: &State<K, R>, coming: usize) -> usize {
        match self.traits().kind {
            // It holds one item per key, and may drop all that are to come.
            Kind::Lossy => Self::held(state),
            _ => self.rule.fewest(&R::State::default(), Self::held(state).saturating_add(coming)),
        }
    }

    fn keys(&self, state: &State<K, R>) -> Vec<KeyReport<K>> {
        let report = |key: &K, slot: &PerKey<R::State>| KeyReport {
            key: key.clone(),
            held: R::held(&slot.state),
            deadline: self.next_event(&slot.state).1,
            suppressed: slot.suppressed,
        };
        state.table.entries().iter().map(|entry| report(&entry.key, &entry.value)).collect()
    }
}
