//! Groups of items, closed by size, weight or time.

use super::{ArrivalOf, Change, Kind, Offered, Outcome, Release, Rule, Tie, Traits};
use crate::machine::now::Now;
use crate::machine::time::{Span, Time};
use crate::policy::Batch;
use std::marker::PhantomData;
use std::mem;

pub(crate) struct BatchRule<T> {
    max_items: usize,
    max_wait: Span,
    idle: Span,
    pub(crate) max_weight: u64,
    item: PhantomData<fn() -> T>,
}

/// Fields do double duty, because each is paid for once per key.
pub(crate) struct State<T> {
    items: Vec<T>,
    /// With no items, the size of the last batch, so that steady traffic allocates once per batch.
    weight: u64,
    /// When the oldest item arrived or, once the batch is closed, when it fell due.
    first: Time,
    /// When the newest item arrived, or `CLOSED`.
    last: Time,
}

/// No item can join the batch, and no policy can move its deadline.
const CLOSED: Time = Time::NEVER;

impl<T> Clone for BatchRule<T> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<T> Default for State<T> {
    fn default() -> Self {
        Self { items: Vec::new(), weight: 1, first: Time::PAST, last: Time::PAST }
    }
}

impl<T> BatchRule<T> {
    /// A wait of zero means "when nothing more is ready".
    #[inline]
    fn gathers(&self) -> bool {
        self.max_wait.min(self.idle) == Span::ZERO
    }

    /// A batch at its exact weight stays open, because a weightless item would still fit.
    #[inline]
    fn is_full(&self, state: &State<T>) -> bool {
        state.items.len() >= self.max_items || state.weight > self.max_weight
    }

    #[inline]
    fn fits(&self, state: &State<T>, cost: u64) -> bool {
        cost == 0 || state.weight.checked_add(cost).is_some_and(|sum| sum <= self.max_weight)
    }

    /// From when a new item belongs to the next batch.
    #[inline]
    fn closes_at(&self, state: &State<T>) -> Time {
        let end = |since, wait| if wait == Span::ZERO { Time::NEVER } else { since + wait };
        if state.last == CLOSED || self.is_full(state) {
            return Time::PAST;
        }
        end(state.first, self.max_wait).min(end(state.last, self.idle))
    }

    /// A batch that gathers is due all along, which hides its other deadlines from the driver.
    #[inline]
    fn stamp(&self, now: &mut impl Now) -> Option<Time> {
        if self.gathers() { now.get() } else { now.stamp() }
    }

    #[inline(never)]
    fn open(&self, state: &mut State<T>, first: Time) {
        // A little slack absorbs the jitter of batches that close by time.
        let last_size = mem::take(&mut state.weight) as usize;
        let expected = last_size.saturating_add(last_size / 4).min(self.max_items);
        (state.items, state.first) = (Vec::with_capacity(expected), first);
    }

    #[inline]
    fn close(state: &mut State<T>) -> Vec<T> {
        state.weight = state.items.len() as u64;
        mem::take(&mut state.items)
    }
}

impl<T> Rule for BatchRule<T> {
    type Policy = Batch;
    type Key = ();
    type Item = T;
    type Out = Vec<T>;
    type State = State<T>;

    fn new(Batch { max_items, max_wait, idle }: Batch) -> Self {
        let (max_wait, idle) = (max_wait.into(), idle.into());
        Self { max_items, max_wait, idle, max_weight: u64::MAX, item: PhantomData }
    }

    #[inline]
    fn traits(&self) -> Traits {
        let tie = if self.gathers() { Tie::Gather } else { Tie::Emit };
        // Gathering for one key must not make another's batch late by more than its own wait.
        let longest_gather = match (self.max_wait, self.idle) {
            (Span::ZERO, _) => Span::FOREVER,
            (max_wait, Span::ZERO) => max_wait,
            (max_wait, idle) => max_wait.min(idle),
        };
        Traits { tie, longest_gather, ends_at_once: true, ..Traits::of(Kind::Groups) }
    }

    #[inline(always)]
    fn offer(
        &self,
        state: &mut State<T>,
        arrival: ArrivalOf<Self>,
        now: &mut impl Now,
    ) -> Offered<Self> {
        // Without an idle time, the newest item's matters only to a later policy.
        let last = if self.idle == Span::FOREVER { Some(Time::SOON) } else { self.stamp(now) };
        let (Some(last), cost) = (last, arrival.cost) else { return Err(arrival) };
        let mut out = None;
        if state.items.is_empty() || now.is_due(|| self.closes_at(state)) || !self.fits(state, cost)
        {
            // Closing one batch as the next opens is rare enough to take the exact time.
            let first = if state.items.is_empty() { self.stamp(now) } else { now.get() };
            let Some(first) = first else { return Err(arrival) };
            out = (!state.items.is_empty()).then(|| Self::close(state));
            self.open(state, first);
        }
        state.items.push(arrival.item);
        (state.weight, state.last) = (state.weight + cost, last);
        let is_full = state.items.len() >= self.max_items || (cost > 0 && self.is_full(state));
        Ok(Outcome { out: out.or_else(|| is_full.then(|| Self::close(state))), dropped: None })
    }

    #[inline]
    fn advance(&self, state: &mut State<T>, now: Time) {
        state.first.resolve(now);
        state.last.resolve(now);
    }

    #[inline]
    fn deadline(&self, state: &State<T>) -> Time {
        if state.items.is_empty() {
            Time::NEVER
        } else if state.last == CLOSED {
            state.first
        } else if self.is_full(state) {
            Time::PAST
        } else {
            (state.first + self.max_wait).min(state.last + self.idle)
        }
    }

    #[inline]
    fn release(&self, state: &mut State<T>, _: Release) -> Option<Vec<T>> {
        Some(Self::close(state))
    }

    fn apply(
        &self,
        state: &mut State<T>,
        _: Option<&()>,
        change: Change<Batch>,
        _: Time,
        removed: &mut Vec<T>,
    ) {
        let deadline = self.deadline(state);
        match change {
            Change::Flush => (state.first, state.last) = (Time::FLUSHED, CLOSED),
            Change::Cancel if deadline == Time::FLUSHED => {}
            Change::Cancel | Change::Take => removed.append(&mut mem::take(state).items),
            Change::Policy { since, .. } if deadline <= since => {
                (state.first, state.last) = (deadline, CLOSED)
            }
            _ => {}
        }
    }

    fn set_policy(&mut self, policy: Batch) {
        *self = Self { max_weight: self.max_weight, ..Self::new(policy) };
    }

    #[inline]
    fn idle_at(&self, _: &State<T>) -> Time {
        Time::PAST
    }

    #[inline]
    fn held(state: &State<T>) -> usize {
        state.items.len()
    }

    #[inline]
    fn count(out: &Vec<T>) -> usize {
        out.len()
    }

    fn fewest(&self, state: &State<T>, coming: usize) -> usize {
        state.items.len().saturating_add(coming).div_ceil(self.max_items)
    }
}
