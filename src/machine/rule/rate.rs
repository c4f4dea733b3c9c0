//! Items that wait their turn at a budget, in order.

use super::{Arrival, Change, Kind, Offered, Outcome, Release, Rule, Traits};
use crate::machine::budget::{Budget, Demand, Limit};
use crate::machine::now::Now;
use crate::machine::time::Time;
use crate::policy::Rate;
use std::collections::VecDeque;
use std::marker::PhantomData;
use std::mem;

pub(crate) struct RateRule<T> {
    limit: Limit,
    pub(crate) drop_excess: bool,
    item: PhantomData<fn() -> T>,
}

pub(crate) struct State<T> {
    budget: Budget,
    /// Boxed, because most keys have nothing waiting.
    queue: Option<Box<Queue<T>>>,
    /// Units that are sure to fit, however much time has passed.
    lease: u32,
    /// Units that passed on the lease, and are charged once their time is known.
    uncharged: u32,
}

struct Queue<T> {
    waiting: VecDeque<Waiting<T>>,
    /// How many at the front were flushed.
    flushed: usize,
}

struct Waiting<T> {
    item: T,
    cost: u64,
    since: Time,
}

impl<T> Default for State<T> {
    fn default() -> Self {
        Self { budget: Budget::default(), queue: None, lease: 0, uncharged: 0 }
    }
}

impl<T> Rule for RateRule<T> {
    type Policy = Rate;
    type Key = ();
    type Item = T;
    type Out = T;
    type State = State<T>;

    fn new(rate: Rate) -> Self {
        Self { limit: rate.into(), drop_excess: false, item: PhantomData }
    }

    #[inline]
    fn traits(&self) -> Traits {
        Traits::of(Kind::Limit)
    }

    #[inline(always)]
    fn offer(
        &self,
        state: &mut State<T>,
        arrival: Arrival<(), T>,
        now: &mut impl Now,
    ) -> Offered<Self> {
        let (limit, cost) = (&self.limit, arrival.cost);
        // Where costs vary, units that are charged late could keep an item that costs nearly the
        // whole limit waiting for a window.
        if cost == 1 && state.uncharged < state.lease && now.stamp() == Some(Time::SOON) {
            state.uncharged += 1;
            return Ok(Outcome { out: Some(arrival.item), dropped: None });
        }
        let Some(now) = now.get() else { return Err(arrival) };
        let Arrival { item, may_pass, was_ready, .. } = arrival;
        self.advance(state, now);
        state.lease = 0;
        let passes = Self::held(state) == 0 && state.budget.allows(limit, cost, now);
        if self.drop_excess && (!passes || cost > limit.capacity) {
            return Ok(Outcome { out: None, dropped: Some(item) });
        }
        if passes && may_pass {
            state.budget.charge(limit, cost, now, Demand::Patient { backlogged: was_ready });
            state.lease = u32::try_from(state.budget.lease(limit, now)).unwrap_or(u32::MAX);
            return Ok(Outcome { out: Some(item), dropped: None });
        }
        let empty = || Box::new(Queue { waiting: VecDeque::with_capacity(1), flushed: 0 });
        state.queue.get_or_insert_with(empty).waiting.push_back(Waiting { item, cost, since: now });
        Ok(Outcome { out: None, dropped: None })
    }

    #[inline]
    fn advance(&self, state: &mut State<T>, now: Time) {
        if state.uncharged > 0 {
            state.lease -= state.uncharged;
            let units = mem::take(&mut state.uncharged).into();
            state.budget.charge(&self.limit, units, now, Demand::Instant);
        }
    }

    #[inline]
    fn deadline(&self, state: &State<T>) -> Time {
        let Some(queue) = &state.queue else { return Time::NEVER };
        match queue.waiting.front() {
            None => Time::NEVER,
            Some(_) if queue.flushed > 0 => Time::FLUSHED,
            Some(first) => state.budget.earliest(&self.limit, first.cost).max(first.since),
        }
    }

    fn release(&self, state: &mut State<T>, at: Release) -> Option<T> {
        let queue = state.queue.as_mut()?;
        let Waiting { item, cost, since } = queue.waiting.pop_front()?;
        let due = state.budget.earliest(&self.limit, cost);
        let demand = if queue.flushed > 0 {
            queue.flushed -= 1;
            Demand::Instant
        } else if due.max(since) < at.wanted_since {
            // It waited for the consumer, which is not a late timer to be made up for.
            Demand::Patient { backlogged: true }
        } else {
            Demand::Since(since)
        };
        // An item that was flushed is charged for the turn it would have had.
        if due != Time::NEVER {
            state.budget.charge(&self.limit, cost, due.max(at.now), demand);
        }
        if queue.waiting.is_empty() {
            queue.waiting.shrink_to(1);
        }
        Some(item)
    }

    fn apply(
        &self,
        state: &mut State<T>,
        _: Option<&()>,
        change: Change<Rate>,
        now: Time,
        removed: &mut Vec<T>,
    ) {
        match (change, &mut state.queue) {
            (Change::Flush, Some(queue)) => queue.flushed = queue.waiting.len(),
            (Change::Cancel | Change::Take, Some(queue)) => {
                if matches!(change, Change::Take) {
                    queue.flushed = 0;
                }
                removed.extend(queue.waiting.drain(queue.flushed..).map(|waiting| waiting.item));
            }
            (Change::Reset, _) => state.budget = Budget::default(),
            (Change::Policy { to, since }, _) => {
                // If the moment of the change is not known, the stricter of its bounds counts.
                let to = to.into();
                let converted = [since, now].map(|at| state.budget.converted(&self.limit, &to, at));
                state.budget = Budget::strictest(converted, &to, now);
            }
            _ => {}
        }
    }

    fn set_policy(&mut self, rate: Rate) {
        self.limit = rate.into();
    }

    #[inline]
    fn idle_at(&self, state: &State<T>) -> Time {
        state.budget.idle_at(&self.limit)
    }

    #[inline]
    fn held(state: &State<T>) -> usize {
        state.queue.as_ref().map_or(0, |queue| queue.waiting.len())
    }

    /// It holds one item, so that back-pressure reaches the source.
    #[inline]
    fn has_room(&self, state: &State<T>) -> bool {
        Self::held(state) == 0
    }

    fn fewest(&self, state: &State<T>, coming: usize) -> usize {
        Self::held(state).saturating_add(if self.drop_excess { 0 } else { coming })
    }
}
