//! A rule applied to each key on its own.

use super::own_rules::{Own, OwnRules};
use super::{
    Arrival, ArrivalOf, Change, Keys, Kind, Offered, Outcome, Release, Rule, Tie, Traits, offer_at,
};
use crate::machine::budget::Demand;
use crate::machine::command::KeyReport;
use crate::machine::now::Now;
use crate::machine::table::{DEFAULT_MAX_KEYS, Entry, KeyHasher, MOST_KEYS, Queue, STEP, Table};
use crate::machine::time::{Span, Time};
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
    /// If keys have their own policies, the traits of those seen so far.
    own_traits: Option<Traits>,
    types: PhantomData<fn() -> (K, L)>,
}

type KeyedArrival<K, R> = Arrival<K, <R as Rule>::Item, <R as Rule>::Policy>;

pub(crate) struct State<K, R: Rule> {
    table: Table<K, PerKey<R::State>>,
    own: OwnRules<R>,
    /// How many items the table holds.
    held: usize,
    /// An item whose key is new, when there is no room for another; and whether it was flushed.
    overflow: Option<(KeyedArrival<K, R>, bool)>,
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
        Self {
            table: Table::new(),
            own: OwnRules::new(),
            held: 0,
            overflow: None,
            unstamped: Vec::new(),
            last: None,
        }
    }
}

/// Takes the key out of an arrival, for `rule`, which is that key's.
#[inline]
fn split<K, R: Rule<Key = ()>>(arrival: KeyedArrival<K, R>, rule: &R) -> (K, ArrivalOf<R>) {
    let (Arrival { key, item, cost, may_pass, lag, policy, .. }, patience) =
        (arrival, rule.traits().patience);
    // With a policy of its own, a key may have more patience than the others.
    let is_patient =
        policy.is_some() && lag != Span::ZERO && (patience == Span::ZERO || lag < patience);
    // That the source had an item ready says nothing about one key.
    let demand = Demand::Patient { backlogged: false };
    (key, Arrival { key: (), item, cost, may_pass: may_pass || is_patient, lag, demand, policy })
}

fn join<K, T, P>(
    key: K,
    Arrival { item, cost, may_pass, lag, demand, policy, .. }: Arrival<(), T, P>,
) -> Arrival<K, T, P> {
    Arrival { key, item, cost, may_pass, lag, demand, policy }
}

#[inline]
fn next_event<R: Rule>(rule: &R, state: &R::State) -> (Queue, Time) {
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
        self.own_traits =
            Some(Traits { tie: Tie::Emit, patience: Span::ZERO, ..self.rule.traits() });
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

    /// The rule and the state of one key.
    #[inline]
    fn at<'a>(
        &'a self,
        state: &'a mut State<K, R>,
        entry: usize,
    ) -> (&'a R, &'a mut PerKey<R::State>) {
        (state.own.get(entry).unwrap_or(&self.rule), state.table.value(entry))
    }

    /// Gives a live key another policy of its own.
    #[cold]
    fn change_policy(&self, state: &mut State<K, R>, entry: usize, to: R::Policy, now: Time) {
        let (rule, slot) = self.at(state, entry);
        rule.apply(&mut slot.state, None, Change::Policy { to, since: now }, now, &mut Vec::new());
        let own = Own::new(&self.rule, to);
        let event = next_event(&own.rule, &slot.state);
        state.table.schedule(entry, event);
        state.own.set(entry, own);
    }

    /// Changes one key's state, and keeps the count and the queues in step.
    #[inline]
    fn change<X>(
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
    fn emit(&self, state: &mut State<K, R>, entry: usize, out: R::Out, now: Time) -> L::Out {
        let out = L::attach(&state.table.entries()[entry].key, out);
        state.last = Some(entry);
        self.advance(state, now);
        out
    }

    /// Returns whether there may be more to do.
    #[inline]
    fn expire_one(&self, state: &mut State<K, R>, now: Time) -> bool {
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

    fn make_room(&self, state: &mut State<K, R>, now: Time) -> bool {
        while self.is_full(state) && self.expire_one(state, now) {}
        !self.is_full(state)
    }

    fn insert(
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
        let (rule, slot) = self.at(state, entry);
        let deadline = rule.deadline(&slot.state);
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
                let (rule, slot) = self.at(state, entry);
                let event = next_event(rule, &slot.state);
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

impl<K: Hash + Eq + Clone, R: Rule<Key = ()> + Clone, L: Label<K, R::Out>> Rule for Keyed<K, R, L> {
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
            own_traits: None,
            types: PhantomData,
        }
    }

    #[inline]
    fn traits(&self) -> Traits {
        let common = self.rule.traits();
        let Traits { tie, patience, .. } = self.own_traits.unwrap_or(common);
        Traits { forgets: true, tie, patience, ..common }
    }

    #[inline(always)]
    fn offer(
        &self,
        state: &mut State<K, R>,
        arrival: KeyedArrival<K, R>,
        now: &mut impl Now,
    ) -> Offered<Self> {
        let is_lossy = self.traits().kind == Kind::Lossy;
        let Some(stamp) = (if is_lossy { now.stamp() } else { now.get() }) else {
            return Err(arrival);
        };
        let hash = self.hasher.hash(&arrival.key);
        let mut found = state.table.find(hash, &arrival.key);
        if let Some(entry) = found
            && state.own.news(entry, arrival.policy).is_none()
            && let (rule, slot) = self.at(state, entry)
            && is_lossy
            && R::held(&slot.state) > 0
            && !now.is_due(|| rule.deadline(&slot.state))
        {
            // An item for a key that is not due can only put it off, so the queues stand.
            let (key, arrival) = split(arrival, rule);
            let offered = rule.offer(&mut slot.state, arrival, now);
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
        if let Some(policy) = state.own.news(entry, arrival.policy) {
            self.change_policy(state, entry, policy, now);
        }
        let Outcome { out, dropped } = self.change(state, entry, |rule, slot| {
            let outcome = offer_at(rule, &mut slot.state, split(arrival, rule).1, now);
            slot.suppressed += u64::from(outcome.dropped.is_some());
            outcome
        });
        Ok(Outcome { out: out.map(|out| self.emit(state, entry, out, now)), dropped })
    }

    /// Also forgets some of the keys that no longer matter, and checks one that looks due.
    #[inline]
    fn advance(&self, state: &mut State<K, R>, now: Time) {
        for entry in state.unstamped.drain(..) {
            state
                .own
                .get(entry)
                .unwrap_or(&self.rule)
                .advance(&mut state.table.value(entry).state, now);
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
                    self.change(state, front.0, |rule, slot| rule.release(&mut slot.state, at));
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
            if !(matches!(change, Change::Policy { .. }) && state.own.get(entry).is_some()) {
                self.change(state, entry, |rule, slot| {
                    rule.apply(&mut slot.state, None, change, now, removed)
                });
            }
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

    fn expect_policy(&mut self, policy: R::Policy) {
        self.own_traits = self.own_traits.map(|seen| seen.with(R::new(policy).traits()));
    }

    #[inline]
    fn idle_at(&self, state: &State<K, R>) -> Time {
        state.table.next(Queue::Idle)
    }

    #[inline]
    fn held(state: &State<K, R>) -> usize {
        state.held + usize::from(state.overflow.is_some())
    }

    fn newest<'a>(&self, state: &'a mut State<K, R>, key: &K) -> Option<&'a mut R::Item> {
        let entry = self.find(state, key)?;
        self.rule.newest(&mut state.table.value(entry).state, &())
    }

    #[inline]
    fn room_at(&self, state: &State<K, R>) -> Time {
        let is_buffer_full = self.traits().kind == Kind::Limit && state.held >= self.max_buffered;
        if state.overflow.is_some() || is_buffer_full { Time::NEVER } else { Time::PAST }
    }

    #[inline]
    fn count(out: &L::Out) -> usize {
        R::count(L::inner(out))
    }

    fn fewest(&self, state: &State<K, R>, coming: usize) -> usize {
        match self.traits().kind {
            // It holds one item per key, and may drop all that are to come.
            Kind::Lossy => Self::held(state),
            Kind::Groups if self.own_traits.is_some() => Self::held(state).max(coming).min(1),
            _ => self.rule.fewest(&R::State::default(), Self::held(state).saturating_add(coming)),
        }
    }

    fn keys(&self, state: &State<K, R>) -> Vec<KeyReport<K>> {
        let report =
            |(entry, Entry { key, value, .. }): (usize, &Entry<K, PerKey<R::State>>)| KeyReport {
                key: key.clone(),
                held: R::held(&value.state),
                deadline: next_event(state.own.get(entry).unwrap_or(&self.rule), &value.state).1,
                suppressed: value.suppressed,
            };
        state.table.entries().iter().enumerate().map(report).collect()
    }
}
