//! Items that wait their turn at a budget, in order.

use super::budget::{Budget, Demand, HAND_OVER, Limit};
use super::rule::{Arrival, Moment, Outcome, Rule, Sight, Traits, Work};
use super::time::Time;
use crate::policy::Rate;
use std::collections::VecDeque;

pub(crate) struct RateRule {
    limit: Limit,
    pub(crate) drop_excess: bool,
    /// Units that may still pass with no clock reading. Only for a rule that has one state.
    lease: u64,
    /// Units that passed on the lease and are not charged yet.
    uncharged: u64,
    /// When the last item came out.
    left_at: Time,
    /// When the consumer last came back from real work or a pause, which is not a late timer.
    back_at: Time,
}

pub(crate) struct State<T> {
    budget: Budget,
    /// Boxed, because most keys have nobody waiting.
    line: Option<Box<Line<T>>>,
}

struct Line<T> {
    waiting: VecDeque<(Arrival<T>, Time)>,
    /// How many at the front were flushed.
    flushed: usize,
}

impl<T> Default for State<T> {
    fn default() -> Self {
        Self { budget: Budget::default(), line: None }
    }
}

impl From<Rate> for RateRule {
    fn from(rate: Rate) -> Self {
        Self {
            limit: rate.into(),
            drop_excess: false,
            lease: 0,
            uncharged: 0,
            left_at: Time::PAST,
            back_at: Time::PAST,
        }
    }
}

impl<T> State<T> {
    #[inline]
    fn waiting(&self) -> usize {
        self.line.as_ref().map_or(0, |line| line.waiting.len())
    }
}

impl<T> Rule<T> for RateRule {
    type Policy = Rate;
    type State = State<T>;
    type Out = T;

    #[inline]
    fn traits(&self) -> Traits {
        Traits::LIMIT
    }

    #[inline]
    fn offer(&mut self, state: &mut State<T>, arrival: Arrival<T>, at: Moment) -> Outcome<T, T> {
        let (limit, cost, now) = (&self.limit, arrival.cost, at.now);
        let passes = state.waiting() == 0 && state.budget.allows(limit, cost, now);
        self.lease = 0;
        if self.drop_excess && (!passes || cost > limit.capacity) {
            return Outcome::new(None, Some(arrival.item));
        }
        if passes && at.open {
            state.budget.charge(limit, cost, now, Demand::Patient { backlogged: at.backlogged });
            (self.lease, self.left_at) = (state.budget.lease(limit, now), now);
            return Outcome::new(Some(arrival.item), None);
        }
        let line = state.line.get_or_insert_with(|| {
            Box::new(Line { waiting: VecDeque::with_capacity(1), flushed: 0 })
        });
        line.waiting.push_back((arrival, now));
        Outcome::new(None, None)
    }

    #[inline]
    fn can_skim(&self, _: &State<T>, _: Sight) -> bool {
        true
    }

    #[inline]
    fn skim(&mut self, _: &mut State<T>, arrival: Arrival<T>) -> Result<Option<T>, Arrival<T>> {
        // Where costs vary, units that are charged late could keep an item that costs nearly the
        // whole limit waiting for a window.
        if arrival.cost != 1 || self.lease == 0 {
            return Err(arrival);
        }
        self.lease -= 1;
        self.uncharged += 1;
        Ok(Some(arrival.item))
    }

    #[inline]
    fn stamp(&mut self, state: &mut State<T>, now: Time) {
        state.budget.charge(&self.limit, std::mem::take(&mut self.uncharged), now, Demand::Instant);
    }

    #[inline]
    fn deadline(&self, state: &State<T>) -> Time {
        let Some(line) = &state.line else { return Time::NEVER };
        match line.waiting.front() {
            None => Time::NEVER,
            Some(_) if line.flushed > 0 => Time::FLUSHED,
            Some((first, since)) => state.budget.earliest(&self.limit, first.cost).max(*since),
        }
    }

    #[inline]
    fn idle_at(&self, state: &State<T>) -> Time {
        state.budget.idle_at(&self.limit)
    }

    #[inline]
    fn opens_at(&self, _: &State<T>) -> Time {
        Time::NEVER
    }

    fn release(&mut self, state: &mut State<T>, now: Time) -> Option<T> {
        let line = state.line.as_mut()?;
        let (Arrival { item, cost }, since) = line.waiting.pop_front()?;
        let was_flushed = line.flushed > 0;
        line.flushed = line.flushed.saturating_sub(1);
        // An item that was flushed is charged for the turn it would have had.
        let due = state.budget.earliest(&self.limit, cost);
        let demand = if was_flushed {
            Demand::Instant
        } else if due.max(since) < self.back_at {
            Demand::Patient { backlogged: true }
        } else {
            Demand::Since(since)
        };
        if due != Time::NEVER {
            state.budget.charge(&self.limit, cost, due.max(now), demand);
        }
        self.left_at = now;
        if line.waiting.is_empty() {
            line.waiting.shrink_to(1);
        }
        Some(item)
    }

    fn work(&mut self, _: &mut State<T>, _: Work, now: Time) {
        if now - self.left_at >= HAND_OVER {
            self.back_at = now;
        }
    }

    fn resume(&mut self, now: Time) {
        self.back_at = now;
    }

    #[inline]
    fn held(state: &State<T>) -> usize {
        state.waiting()
    }

    fn unpack(out: T, into: &mut Vec<T>) {
        into.push(out);
    }

    fn fewest(&self, state: &State<T>, coming: usize) -> usize {
        state.waiting().saturating_add(if self.drop_excess { 0 } else { coming })
    }

    fn take(&mut self, state: &mut State<T>, into: &mut Vec<T>) {
        if let Some(line) = state.line.take() {
            into.extend(line.waiting.into_iter().map(|(arrival, _)| arrival.item));
        }
    }

    fn flush(&mut self, state: &mut State<T>) {
        if let Some(line) = &mut state.line {
            line.flushed = line.waiting.len();
        }
    }

    fn cancel(&mut self, state: &mut State<T>, into: &mut Vec<T>) {
        if let Some(line) = &mut state.line {
            into.extend(line.waiting.drain(line.flushed..).map(|(arrival, _)| arrival.item));
        }
    }

    fn reset(&mut self, state: &mut State<T>) {
        state.budget = Budget::default();
        self.uncharged = 0;
    }

    fn migrate(&self, state: &mut State<T>, to: &Rate, now: Time) {
        state.budget.convert(&self.limit, &(*to).into(), now);
    }

    fn set_policy(&mut self, rate: Rate) {
        *self = Self { drop_excess: self.drop_excess, ..rate.into() };
    }
}
