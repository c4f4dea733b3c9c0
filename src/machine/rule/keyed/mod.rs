//! A rule applied to each key on its own.

mod entries;
mod label;
mod own_rules;

pub(crate) use label::{Bare, Label, WithKey};

use super::{Arrival, Change, Kind, Offered, Outcome, Release, Rule, Tie, Traits, offer_at};
use crate::machine::command::KeyReport;
use crate::machine::now::Now;
use crate::machine::table::{DEFAULT_MAX_KEYS, Entry, KeyHasher, Queue, STEP, Table};
use crate::machine::time::Time;
use entries::{join, next_event, split};
use own_rules::OwnRules;
use std::hash::Hash;
use std::marker::PhantomData;

const DEFAULT_MAX_BUFFERED: usize = 10_000;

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
        // The kind is the same for every policy, and this way the compiler knows it.
        let common = self.rule.traits();
        Traits { forgets: true, kind: common.kind, ..self.own_traits.unwrap_or(common) }
    }

    #[inline]
    fn tie(&self, state: &State<K, R>) -> Tie {
        let first = || state.own.get(state.table.front(Queue::Due)?.0);
        match self.traits().tie {
            Tie::Gather => first().map_or(Tie::Gather, |rule| rule.traits().tie),
            tie => tie,
        }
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
        if let Some(out) = self.admit(state, at.due_by, at.now, true) {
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
            (None, Change::Admit) => return drop(self.admit(state, now, now, false)),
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
