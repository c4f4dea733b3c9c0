//! A rule applied to each key on its own.

use super::operator::{KeyReport, Operator};
use super::rule::{Arrival, Moment, Outcome, Rule, Sight, Traits, Work};
use super::table::{DEFAULT_MAX_KEYS, KeyHasher, MOST_KEYS, Queue, STEP, Table};
use super::time::Time;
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

    #[inline]
    fn attach(_: &K, out: O) -> O {
        out
    }

    #[inline]
    fn inner(out: &O) -> &O {
        out
    }
}

impl<K: Clone, O> Label<K, O> for WithKey {
    type Out = (K, O);

    #[inline]
    fn attach(key: &K, out: O) -> (K, O) {
        (key.clone(), out)
    }

    #[inline]
    fn inner(out: &(K, O)) -> &O {
        &out.1
    }
}

#[derive(Default)]
struct PerKey<S> {
    state: S,
    suppressed: u64,
}

/// An item whose key is new, when there is no room for another.
struct Outsider<K, T> {
    key: K,
    arrival: Arrival<T>,
    flushed: bool,
}

pub(crate) struct Keyed<K, R: Rule<T>, T, L = Bare> {
    pub(crate) rule: R,
    table: Table<K, PerKey<R::State>>,
    hasher: KeyHasher,
    max_keys: usize,
    /// For a limit, how many items may wait in all.
    pub(crate) max_buffered: usize,
    /// Without the outsider.
    held: usize,
    outsider: Option<Outsider<K, T>>,
    /// Entries that await a stamp: one stride's worth at most.
    skimmed: Vec<usize>,
    /// The entry of the last output.
    last: Option<usize>,
    label: PhantomData<L>,
}

impl<K: Hash + Eq + Clone, R: Rule<T>, T, L: Label<K, R::Out>> Keyed<K, R, T, L> {
    pub(crate) fn new(rule: R) -> Self {
        Self {
            rule,
            table: Table::new(),
            hasher: KeyHasher::new(),
            max_keys: DEFAULT_MAX_KEYS,
            max_buffered: DEFAULT_MAX_BUFFERED,
            held: 0,
            outsider: None,
            skimmed: Vec::new(),
            last: None,
            label: PhantomData,
        }
    }

    #[inline]
    fn find(&self, key: &K) -> Option<usize> {
        self.table.find(self.hasher.hash(key), key)
    }

    #[inline]
    fn is_full(&self) -> bool {
        self.table.len() >= self.max_keys
    }

    #[inline]
    fn next_event(rule: &R, state: &R::State) -> (Queue, Time) {
        if R::held(state) > 0 {
            (Queue::Due, rule.deadline(state))
        } else {
            (Queue::Idle, rule.idle_at(state))
        }
    }

    /// Changes one key's state, and keeps the count and the queues in step.
    #[inline]
    fn change<X>(
        &mut self,
        entry: usize,
        change: impl FnOnce(&mut R, &mut PerKey<R::State>) -> X,
    ) -> X {
        let slot = self.table.value(entry);
        let (held, before) = (R::held(&slot.state), Self::next_event(&self.rule, &slot.state));
        let changed = change(&mut self.rule, slot);
        self.held = self.held - held + R::held(&slot.state);
        let after = Self::next_event(&self.rule, &slot.state);
        if after.0 != before.0 || after.1 < before.1 {
            self.table.schedule(entry, after);
        }
        changed
    }

    /// Changes `key`, or every key.
    fn change_each(&mut self, key: Option<&K>, mut change: impl FnMut(&mut R, &mut R::State)) {
        let entries = key.map_or(0..self.table.len(), |key| {
            self.find(key).map_or(0..0, |entry| entry..entry + 1)
        });
        entries.for_each(|entry| self.change(entry, |rule, slot| change(rule, &mut slot.state)));
    }

    #[inline]
    fn emit(&mut self, entry: usize, out: R::Out, now: Time) -> L::Out {
        let out = L::attach(&self.table.entries()[entry].key, out);
        self.last = Some(entry);
        self.expire(now);
        out
    }

    /// Returns whether there may be more to do.
    #[inline]
    fn expire_one(&mut self, now: Time) -> bool {
        let step = self.table.expire_one(now, |slot| self.rule.idle_at(&slot.state));
        if let Some(Some(removed)) = step {
            let moved = self.table.len();
            self.last = self
                .last
                .filter(|&last| last != removed)
                .map(|last| if last == moved { removed } else { last });
        }
        step.is_some()
    }

    fn make_room(&mut self, now: Time) -> bool {
        while self.is_full() && self.expire_one(now) {}
        !self.is_full()
    }

    fn offer_new(
        &mut self,
        hash: u64,
        key: K,
        arrival: Arrival<T>,
        at: Moment,
    ) -> Outcome<L::Out, T> {
        let mut slot = PerKey::<R::State>::default();
        let Outcome { out, dropped } = self.rule.offer(&mut slot.state, arrival, at);
        let out = out.map(|out| L::attach(&key, out));
        let event = Self::next_event(&self.rule, &slot.state);
        self.held += R::held(&slot.state);
        let entry = (event.0 == Queue::Due || event.1 > at.now)
            .then(|| self.table.insert(hash, key, slot, event));
        if out.is_some() {
            self.last = entry;
        }
        Outcome::new(out, dropped)
    }

    /// When the outsider can come in. A flushed one goes over the bound rather than wait.
    #[inline]
    fn admission(&self) -> Time {
        match &self.outsider {
            Some(outsider) if outsider.flushed => Time::FLUSHED,
            Some(_) if !self.is_full() => Time::PAST,
            _ => Time::NEVER,
        }
    }

    fn admit(
        &mut self,
        Outsider { key, arrival, flushed }: Outsider<K, T>,
        now: Time,
    ) -> Option<L::Out> {
        let out =
            self.offer_new(self.hasher.hash(&key), key.clone(), arrival, Moment::open(now)).out;
        if flushed {
            self.change_each(Some(&key), R::flush);
        }
        out
    }

    /// The front of the due queue if its time is right. Otherwise it corrects that time.
    #[inline]
    fn confirm_front(&mut self, (entry, at): (usize, Time)) -> Option<usize> {
        let deadline = self.rule.deadline(&self.table.value(entry).state);
        if deadline > at {
            self.table.schedule(entry, (Queue::Due, deadline));
        }
        (deadline <= at).then_some(entry)
    }
}

impl<K: Hash + Eq + Clone, R: Rule<T>, T, L: Label<K, R::Out>> Operator for Keyed<K, R, T, L> {
    type Policy = R::Policy;
    type Key = K;
    type Item = T;
    type Out = L::Out;

    #[inline]
    fn traits(&self) -> Traits {
        self.rule.traits()
    }

    #[inline]
    fn has_room(&self) -> bool {
        self.outsider.is_none() && (!self.traits().keeps_limit || self.held < self.max_buffered)
    }

    fn admits(&mut self, key: &K, now: Time) -> bool {
        !self.is_full() || self.find(key).is_some() || self.make_room(now)
    }

    fn set_max_keys(&mut self, max: usize) {
        self.max_keys = max.min(MOST_KEYS);
    }

    #[inline]
    fn offer(&mut self, key: K, arrival: Arrival<T>, at: Moment) -> Outcome<L::Out, T> {
        self.expire(at.now);
        // That the source had an item ready says nothing about this key.
        let at = Moment { backlogged: false, ..at };
        let hash = self.hasher.hash(&key);
        let Some(entry) = self.table.find(hash, &key) else {
            if self.make_room(at.now) {
                return self.offer_new(hash, key, arrival, at);
            }
            self.outsider = Some(Outsider { key, arrival, flushed: false });
            return Outcome::new(None, None);
        };
        let Outcome { out, dropped } = self.change(entry, |rule, slot| {
            let outcome = rule.offer(&mut slot.state, arrival, at);
            slot.suppressed += u64::from(outcome.dropped.is_some());
            outcome
        });
        Outcome::new(out.map(|out| self.emit(entry, out, at.now)), dropped)
    }

    /// Replacing a held item is the one change that leaves the queues alone.
    #[inline]
    fn can_skim(&self, sight: Sight) -> bool {
        sight.fresh && self.traits().lossy
    }

    #[inline]
    fn skim(&mut self, key: &K, arrival: Arrival<T>) -> Result<Option<L::Out>, Arrival<T>> {
        let Some(entry) = self.find(key) else { return Err(arrival) };
        let slot = self.table.value(entry);
        if R::held(&slot.state) == 0 {
            return Err(arrival);
        }
        self.rule.skim(&mut slot.state, arrival)?;
        slot.suppressed += 1;
        if self.rule.needs_stamp(&slot.state) {
            self.skimmed.push(entry);
        }
        Ok(None)
    }

    #[inline]
    fn needs_stamp(&self) -> bool {
        !self.skimmed.is_empty()
    }

    #[inline]
    fn stamp(&mut self, now: Time) {
        for entry in self.skimmed.drain(..) {
            self.rule.stamp(&mut self.table.value(entry).state, now);
        }
    }

    #[inline]
    fn expire(&mut self, now: Time) {
        if self.expiry() <= now {
            let _ = (0..STEP).all(|_| self.expire_one(now));
        }
    }

    #[inline]
    fn expiry(&self) -> Time {
        self.table.next(Queue::Idle)
    }

    #[inline]
    fn deadline(&self) -> Time {
        self.table.next(Queue::Due).min(self.admission())
    }

    fn exact_deadline(&mut self) -> Time {
        while self.table.front(Queue::Due).is_some_and(|front| self.confirm_front(front).is_none())
        {
        }
        self.deadline()
    }

    #[inline]
    fn next_change(&self) -> Time {
        self.deadline().min(self.expiry())
    }

    fn release(&mut self, limit: Time, now: Time) -> Option<L::Out> {
        let admission = self.admission();
        let outsider = self.outsider.take_if(|_| admission <= limit.min(now));
        if let Some(out) = outsider.and_then(|outsider| self.admit(outsider, now)) {
            return Some(out);
        }
        for _ in 0..STEP {
            let front = self.table.front(Queue::Due).filter(|&(_, at)| at <= limit)?;
            if let Some(entry) = self.confirm_front(front) {
                let out = self.change(entry, |rule, slot| rule.release(&mut slot.state, now))?;
                return Some(self.emit(entry, out, now));
            }
        }
        None
    }

    fn work(&mut self, key: Option<&K>, work: Work, now: Time) {
        if let Some(entry) = key.map_or(self.last.take(), |key| self.find(key)) {
            self.change(entry, |rule, slot| rule.work(&mut slot.state, work, now));
        }
    }

    fn resume(&mut self, now: Time) {
        self.rule.resume(now);
    }

    #[inline]
    fn held(&self) -> usize {
        self.held + usize::from(self.outsider.is_some())
    }

    #[inline]
    fn count(out: &L::Out) -> usize {
        R::count(L::inner(out))
    }

    fn fewest(&self, coming: usize) -> usize {
        // A lossy rule holds one item per key, and may drop all that are to come.
        if self.traits().lossy {
            self.held()
        } else {
            self.rule.fewest(&R::State::default(), self.held().saturating_add(coming))
        }
    }

    fn take(&mut self) -> Vec<T> {
        let mut items = Vec::new();
        self.change_each(None, |rule, state| rule.take(state, &mut items));
        items.extend(self.outsider.take().map(|outsider| outsider.arrival.item));
        items
    }

    fn flush(&mut self, key: Option<&K>) {
        self.change_each(key, R::flush);
        if let Some(outsider) = &mut self.outsider {
            outsider.flushed |= key.is_none_or(|key| *key == outsider.key);
        }
    }

    fn cancel(&mut self, key: Option<&K>) -> Vec<T> {
        let mut items = Vec::new();
        self.change_each(key, |rule, state| rule.cancel(state, &mut items));
        let outsider = self
            .outsider
            .take_if(|outsider| !outsider.flushed && key.is_none_or(|key| *key == outsider.key));
        items.extend(outsider.map(|outsider| outsider.arrival.item));
        items
    }

    fn reset(&mut self) {
        self.change_each(None, R::reset);
    }

    fn set_policy(&mut self, policy: R::Policy, now: Time) {
        for entry in 0..self.table.len() {
            self.rule.migrate(&mut self.table.value(entry).state, &policy, now);
        }
        self.rule.set_policy(policy);
        for entry in 0..self.table.len() {
            let event = Self::next_event(&self.rule, &self.table.value(entry).state);
            self.table.schedule(entry, event);
        }
    }

    fn keys(&self) -> Vec<KeyReport<K>> {
        let report = |key: &K, slot: &PerKey<R::State>| KeyReport {
            key: key.clone(),
            held: R::held(&slot.state),
            deadline: Self::next_event(&self.rule, &slot.state).1,
            suppressed: slot.suppressed,
        };
        self.table.entries().iter().map(|entry| report(&entry.key, &entry.value)).collect()
    }
}
