//! Groups of items, closed by size, weight or time.

use super::{Arrival, Change, Kind, Outcome, Release, Rule, Tie, Traits};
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

pub(crate) struct State<T> {
    items: Vec<T>,
    /// The size of the last batch, so that steady traffic allocates once per batch.
    last_size: usize,
    weight: u64,
    /// When the oldest and the newest item arrived.
    first: Time,
    last: Time,
    /// A deadline that no policy can move any more, or `NEVER`.
    closed_at: Time,
}

impl<T> Default for State<T> {
    fn default() -> Self {
        let (first, last, closed_at) = (Time::PAST, Time::PAST, Time::NEVER);
        Self { items: Vec::new(), last_size: 1, weight: 0, first, last, closed_at }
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
        let full_at = if self.is_full(state) { Time::PAST } else { Time::NEVER };
        let timeout = end(state.first, self.max_wait).min(end(state.last, self.idle));
        state.closed_at.min(full_at).min(timeout)
    }

    #[inline]
    fn open(&self, state: &mut State<T>, now: &mut impl Now) {
        // A little slack absorbs the jitter of batches that close by time.
        let expected = state.last_size.saturating_add(state.last_size / 4);
        state.items = Vec::with_capacity(expected.min(self.max_items));
        state.first = if self.gathers() { now.get() } else { now.stamp() };
    }

    #[inline]
    fn close(state: &mut State<T>) -> Vec<T> {
        (state.last_size, state.weight, state.closed_at) = (state.items.len(), 0, Time::NEVER);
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
        Traits { tie, ends_at_once: true, ..Traits::of(Kind::Groups) }
    }

    #[inline]
    fn offer(
        &self,
        state: &mut State<T>,
        Arrival { item, cost, .. }: Arrival<(), T>,
        now: &mut impl Now,
    ) -> Outcome<Vec<T>, T> {
        let last = if self.idle == Span::FOREVER { Time::SOON } else { now.stamp() };
        let is_over = now.is_due(|| self.closes_at(state)) || !self.fits(state, cost);
        let out = (is_over && !state.items.is_empty()).then(|| Self::close(state));
        if state.items.is_empty() {
            self.open(state, now);
        }
        state.items.push(item);
        (state.weight, state.last) = (state.weight + cost, last);
        let out = out.or_else(|| self.is_full(state).then(|| Self::close(state)));
        Outcome { out, dropped: None }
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
        } else if state.closed_at != Time::NEVER {
            state.closed_at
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
            Change::Flush if !state.items.is_empty() => state.closed_at = Time::FLUSHED,
            Change::Cancel if deadline == Time::FLUSHED => {}
            Change::Cancel | Change::Take => removed.append(&mut mem::take(state).items),
            Change::Policy { since, .. } if deadline <= since => state.closed_at = deadline,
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
