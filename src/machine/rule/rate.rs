//! Items that wait their turn at a budget, in order.

use super::{Arrival, ArrivalOf, Change, Kind, Offered, Outcome, Release, Rule, Traits};
use crate::machine::budget::limits::Limits;
use crate::machine::budget::{Budget, Demand, Limit};
use crate::machine::now::Now;
use crate::machine::time::Time;
use crate::policy::Rate;
use std::collections::VecDeque;
use std::marker::PhantomData;

pub(crate) struct RateRule<T> {
    limit: Limit,
    pub(crate) drop_excess: bool,
    /// It takes an item only once the budget allows one, and so never holds any.
    pub(crate) pulls_on_turn: bool,
    item: PhantomData<fn() -> T>,
}

pub(crate) struct State<T> {
    budget: Budget,
    /// Boxed, because most keys have nothing waiting.
    queue: Option<Box<Queue<T>>>,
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

impl<T> Clone for RateRule<T> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<T> Default for State<T> {
    fn default() -> Self {
        Self { budget: Budget::default(), queue: None }
    }
}

impl<T> State<T> {
    /// The cost of the first item that waits.
    pub(super) fn next_cost(&self) -> Option<u64> {
        Some(self.queue.as_ref()?.waiting.front()?.cost)
    }
}

/// Charges an item that has waited `since` then. Without that it was flushed, and is charged for
/// the turn it would have had.
pub(super) fn charge_waiter(mut limits: Limits<'_>, cost: u64, since: Option<Time>, at: Release) {
    let due = limits.earliest(cost);
    let demand = match since {
        None => Demand::Instant,
        // It waited for the consumer, which is not a late timer to be made up for.
        Some(since) if due.max(since) < at.wanted_since => Demand::Patient { backlogged: true },
        Some(since) => Demand::Since(since),
    };
    if due != Time::NEVER {
        limits.charge(cost, due.max(at.now), demand);
    }
}

impl<T> Rule for RateRule<T> {
    type Policy = Rate;
    type Key = ();
    type Item = T;
    type Out = T;
    type State = State<T>;

    fn new(rate: Rate) -> Self {
        Self { limit: rate.into(), drop_excess: false, pulls_on_turn: false, item: PhantomData }
    }

    #[inline]
    fn traits(&self) -> Traits {
        Traits::of(Kind::Limit)
    }

    #[inline(always)]
    fn offer(
        &self,
        state: &mut State<T>,
        arrival: ArrivalOf<Self>,
        now: &mut impl Now,
    ) -> Offered<Self> {
        let Some(now) = now.get() else { return Err(arrival) };
        let Arrival { item, cost, may_pass, demand, .. } = arrival;
        let is_first = Self::held(state) == 0;
        let mut limits = Limits::one(&self.limit, &mut state.budget);
        if self.drop_excess && !(is_first && limits.fits(cost) && limits.allows(cost, now)) {
            return Ok(Outcome { out: None, dropped: Some(item) });
        }
        if is_first && may_pass && limits.try_charge(cost, now, demand).is_ok() {
            return Ok(Outcome { out: Some(item), dropped: None });
        }
        let empty = || Box::new(Queue { waiting: VecDeque::with_capacity(1), flushed: 0 });
        state.queue.get_or_insert_with(empty).waiting.push_back(Waiting { item, cost, since: now });
        Ok(Outcome { out: None, dropped: None })
    }

    #[inline]
    fn deadline(&self, state: &State<T>) -> Time {
        let Some(queue) = &state.queue else { return Time::NEVER };
        match queue.waiting.front() {
            None => Time::NEVER,
            Some(_) if queue.flushed > 0 => Time::FLUSHED,
            Some(first) => {
                state.budget.earliest(&self.limit, self.limit.units(first.cost)).max(first.since)
            }
        }
    }

    fn release(&self, state: &mut State<T>, at: Release) -> Option<T> {
        let queue = state.queue.as_mut()?;
        let Waiting { item, cost, since } = queue.waiting.pop_front()?;
        let is_flushed = queue.flushed > 0;
        queue.flushed -= usize::from(is_flushed);
        charge_waiter(
            Limits::one(&self.limit, &mut state.budget),
            cost,
            (!is_flushed).then_some(since),
            at,
        );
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
                let converted =
                    [since, now].map(|at| state.budget.carried_over(&self.limit, &to, at));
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
    fn room_at(&self, state: &State<T>) -> Time {
        match Self::held(state) {
            0 if self.pulls_on_turn => state.budget.earliest(&self.limit, 1),
            0 => Time::PAST,
            _ => Time::NEVER,
        }
    }

    fn fewest(&self, state: &State<T>, coming: usize) -> usize {
        Self::held(state).saturating_add(if self.drop_excess { 0 } else { coming })
    }
}
