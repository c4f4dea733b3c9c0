//! Groups of items, closed by size, weight or time.

use super::rule::{Arrival, Moment, Outcome, Rule, Sight, Tie, Traits};
use super::time::{Span, Time};
use crate::policy::Batch;
use std::mem;

pub(crate) struct BatchRule {
    max_items: usize,
    max_wait: Span,
    idle: Span,
    pub(crate) max_weight: u64,
    /// The capacity for the next batch, so that steady traffic allocates once per batch.
    expected: usize,
    learns_size: bool,
}

pub(crate) struct State<T> {
    items: Vec<T>,
    weight: u64,
    /// When the oldest item arrived; `NEVER` until it is stamped, if it was skimmed; or `FLUSHED`.
    first: Time,
    last: Time,
}

impl<T> Default for State<T> {
    fn default() -> Self {
        Self { items: Vec::new(), weight: 0, first: Time::PAST, last: Time::PAST }
    }
}

/// Items moved to a local, which stays in registers while the source runs. They go home even if
/// the source panics.
struct Lent<'a, T> {
    items: Vec<T>,
    home: &'a mut Vec<T>,
}

impl<T> Drop for Lent<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        mem::swap(&mut self.items, self.home);
    }
}

impl From<Batch> for BatchRule {
    fn from(policy: Batch) -> Self {
        Self {
            max_items: policy.max_items,
            max_wait: policy.max_wait.into(),
            idle: policy.idle.into(),
            max_weight: u64::MAX,
            expected: 1,
            learns_size: true,
        }
    }
}

impl BatchRule {
    /// One key's size says nothing about another's, and a guess would be paid per key.
    pub(crate) fn for_keys(self) -> Self {
        Self { learns_size: false, ..self }
    }

    /// A batch at its exact weight stays open, because a weightless item would still fit.
    #[inline]
    fn is_full<T>(&self, state: &State<T>) -> bool {
        state.items.len() >= self.max_items || state.weight > self.max_weight
    }

    #[inline]
    fn fits<T>(&self, state: &State<T>, cost: u64) -> bool {
        state.weight.checked_add(cost).is_some_and(|weight| weight <= self.max_weight)
    }

    /// A wait of zero means "when nothing more is ready", which an arrival does not end.
    #[inline]
    fn has_timed_out<T>(&self, state: &State<T>, now: Time) -> bool {
        let over = |since: Time, wait: Span| wait != Span::ZERO && since + wait <= now;
        state.first == Time::FLUSHED
            || over(state.first, self.max_wait)
            || over(state.last, self.idle)
    }

    #[inline]
    fn open<T>(&self, state: &mut State<T>, now: Time) {
        state.items = Vec::with_capacity(self.expected);
        state.first = now;
    }

    #[inline]
    fn close<T>(&mut self, state: &mut State<T>) -> Vec<T> {
        if self.learns_size {
            // A little slack absorbs the jitter of batches that close by time.
            let len = state.items.len();
            self.expected = len.saturating_add(len / 4).min(self.max_items);
        }
        (state.weight, state.first) = (0, Time::PAST);
        mem::take(&mut state.items)
    }
}

impl<T> Rule<T> for BatchRule {
    type Policy = Batch;
    type State = State<T>;
    type Out = Vec<T>;

    #[inline]
    fn traits(&self) -> Traits {
        Traits {
            lossy: false,
            tie: if self.max_wait.min(self.idle) == Span::ZERO { Tie::Gather } else { Tie::Emit },
            patience: Span::ZERO,
            ends_at_once: true,
            groups: true,
            keeps_limit: false,
        }
    }

    #[inline]
    fn offer(
        &mut self,
        state: &mut State<T>,
        Arrival { item, cost }: Arrival<T>,
        at: Moment,
    ) -> Outcome<Vec<T>, T> {
        let closes = !state.items.is_empty()
            && (self.is_full(state)
                || !self.fits(state, cost)
                || self.has_timed_out(state, at.now));
        let out = closes.then(|| self.close(state));
        if state.items.is_empty() {
            self.open(state, at.now);
        }
        state.items.push(item);
        state.weight += cost;
        state.last = at.now;
        Outcome::new(out.or_else(|| self.is_full(state).then(|| self.close(state))), None)
    }

    #[inline]
    fn can_skim(&self, state: &State<T>, sight: Sight) -> bool {
        let waits = self.max_wait.min(self.idle) != Span::ZERO;
        if self.idle != Span::FOREVER && !(sight.fresh && waits) {
            return false;
        }
        !state.items.is_empty() || (sight.rapid && waits)
    }

    #[inline]
    fn skim(
        &mut self,
        state: &mut State<T>,
        arrival: Arrival<T>,
    ) -> Result<Option<Vec<T>>, Arrival<T>> {
        if arrival.cost != 0 {
            if !self.fits(state, arrival.cost) {
                return Err(arrival);
            }
            state.weight += arrival.cost;
        }
        if state.items.is_empty() {
            self.open(state, Time::NEVER);
        }
        state.items.push(arrival.item);
        Ok((state.items.len() >= self.max_items).then(|| self.close(state)))
    }

    #[inline]
    fn skim_run(
        &mut self,
        state: &mut State<T>,
        most: u32,
        mut next: impl FnMut() -> Option<T>,
    ) -> u32 {
        let before = state.items.len();
        if before == 0 {
            return 0;
        }
        let end = (before + most as usize).min(self.max_items - 1).min(state.items.capacity());
        let mut lent = Lent { items: mem::take(&mut state.items), home: &mut state.items };
        while lent.items.len() < end {
            let Some(item) = next() else { break };
            // This tells the compiler that the `Vec` never grows.
            assert!(lent.items.len() != lent.items.capacity());
            lent.items.push(item);
        }
        (lent.items.len() - before) as u32
    }

    #[inline]
    fn needs_stamp(&self, state: &State<T>) -> bool {
        self.idle != Span::FOREVER || state.first == Time::NEVER
    }

    #[inline]
    fn stamp(&mut self, state: &mut State<T>, now: Time) {
        state.first = state.first.min(now);
        state.last = now;
    }

    #[inline]
    fn deadline(&self, state: &State<T>) -> Time {
        if state.items.is_empty() {
            Time::NEVER
        } else if state.first == Time::FLUSHED {
            Time::FLUSHED
        } else if self.is_full(state) {
            Time::PAST
        } else {
            (state.first + self.max_wait).min(state.last + self.idle)
        }
    }

    #[inline]
    fn idle_at(&self, _: &State<T>) -> Time {
        Time::PAST
    }

    #[inline]
    fn opens_at(&self, _: &State<T>) -> Time {
        Time::NEVER
    }

    #[inline]
    fn release(&mut self, state: &mut State<T>, _: Time) -> Option<Vec<T>> {
        (!state.items.is_empty()).then(|| self.close(state))
    }

    #[inline]
    fn held(state: &State<T>) -> usize {
        state.items.len()
    }

    #[inline]
    fn count(out: &Vec<T>) -> usize {
        out.len()
    }

    fn unpack(mut out: Vec<T>, into: &mut Vec<T>) {
        into.append(&mut out);
    }

    fn fewest(&self, state: &State<T>, coming: usize) -> usize {
        state.items.len().saturating_add(coming).div_ceil(self.max_items)
    }

    fn take(&mut self, state: &mut State<T>, into: &mut Vec<T>) {
        into.append(&mut mem::take(state).items);
    }

    fn flush(&mut self, state: &mut State<T>) {
        state.first = Time::FLUSHED;
    }

    fn reset(&mut self, _: &mut State<T>) {}

    fn migrate(&self, _: &mut State<T>, _: &Batch, _: Time) {}

    fn set_policy(&mut self, policy: Batch) {
        *self =
            Self { max_weight: self.max_weight, learns_size: self.learns_size, ..policy.into() };
    }
}
