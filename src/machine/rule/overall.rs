//! A rate for each key, and perhaps one more for all of them together.
//!
//! Keys take their turns at the overall budget in the order that their own budgets allow them.

use super::rate::charge_waiter;
use super::{
    Arrival, ArrivalOf, Change, Keyed, Offered, Outcome, RateRule, Release, Rule, Traits, keyed,
    offer_at,
};
use crate::machine::budget::limits::Limits;
use crate::machine::budget::{Budget, Limit};
use crate::machine::command::KeyReport;
use crate::machine::now::Now;
use crate::machine::time::Time;
use crate::policy::Rate;
use std::hash::Hash;

type PerKey<K, T> = Keyed<K, RateRule<T>>;

pub(crate) struct Overall<K, T> {
    pub(crate) keyed: PerKey<K, T>,
    pub(crate) limit: Option<Limit>,
}

pub(crate) struct State<K, T> {
    keys: keyed::State<K, RateRule<T>>,
    budget: Budget,
    /// The last command, or the consumer's last return. Waiting before it was not for a late timer.
    moved_at: Time,
}

impl<K, T> Default for State<K, T> {
    fn default() -> Self {
        Self { keys: keyed::State::default(), budget: Budget::default(), moved_at: Time::PAST }
    }
}

impl<K: Hash + Eq + Clone, T> Overall<K, T> {
    /// The cost of the next item, when its key allows it, and when both budgets do.
    fn next(&self, limit: &Limit, state: &State<K, T>) -> Option<(u64, Time, Time)> {
        let (key, ready) = PerKey::front(&state.keys)?;
        let cost = key.next_cost()?;
        let turn = state.budget.earliest(limit, limit.units(cost));
        Some((cost, ready, if ready == Time::FLUSHED { ready } else { ready.max(turn) }))
    }
}

impl<K: Hash + Eq + Clone, T> Rule for Overall<K, T> {
    type Policy = Rate;
    type Key = K;
    type Item = T;
    type Out = T;
    type State = State<K, T>;

    fn new(rate: Rate) -> Self {
        Self { keyed: Keyed::new(rate), limit: None }
    }

    #[inline]
    fn traits(&self) -> Traits {
        self.keyed.traits()
    }

    #[inline]
    fn offer(
        &self,
        state: &mut State<K, T>,
        arrival: ArrivalOf<Self>,
        now: &mut impl Now,
    ) -> Offered<Self> {
        let (Some(limit), Some(now)) = (&self.limit, now.get()) else {
            return self.keyed.offer(&mut state.keys, arrival, now);
        };
        let is_busy = self.next(limit, state).is_some_and(|(_, ready, _)| ready <= now);
        let (cost, mut limits) = (arrival.cost, Limits::one(limit, &mut state.budget));
        let has_room = limits.is_free(cost) || (!is_busy && limits.allows(cost, now));
        if self.keyed.rule.drop_excess && !(has_room && limits.fits(cost)) {
            return Ok(Outcome { out: None, dropped: Some(arrival.item) });
        }
        let demand = arrival.demand;
        let arrival = Arrival { may_pass: arrival.may_pass && has_room, ..arrival };
        let outcome = offer_at(&self.keyed, &mut state.keys, arrival, now);
        if outcome.out.is_some() {
            limits.charge(cost, now, demand);
        }
        Ok(outcome)
    }

    #[inline]
    fn advance(&self, state: &mut State<K, T>, now: Time) {
        self.keyed.advance(&mut state.keys, now);
    }

    #[inline]
    fn deadline(&self, state: &State<K, T>) -> Time {
        match self.limit.as_ref().and_then(|limit| self.next(limit, state)) {
            Some((_, _, due)) => due.min(self.keyed.admission(&state.keys)),
            None => self.keyed.deadline(&state.keys),
        }
    }

    fn release(&self, state: &mut State<K, T>, at: Release) -> Option<T> {
        let Some(limit) = &self.limit else { return self.keyed.release(&mut state.keys, at) };
        self.keyed.admit(&mut state.keys, at.due_by, at.now, false);
        let (cost, ready, due) = self.next(limit, state).filter(|(_, _, due)| *due <= at.due_by)?;
        // Waiting for the overall budget is not a late timer, for the key's to make up for.
        let at = Release { wanted_since: at.wanted_since.max(state.moved_at), ..at };
        let wanted_since = if due > ready { at.wanted_since.max(due) } else { at.wanted_since };
        let out = self.keyed.release(&mut state.keys, Release { wanted_since, ..at })?;
        let since = Some(ready).filter(|ready| *ready != Time::FLUSHED);
        charge_waiter(Limits::one(limit, &mut state.budget), cost, since, at);
        Some(out)
    }

    fn apply(
        &self,
        state: &mut State<K, T>,
        key: Option<&K>,
        change: Change<Rate>,
        now: Time,
        removed: &mut Vec<T>,
    ) {
        if matches!(change, Change::Reset) {
            state.budget = Budget::default();
        }
        state.moved_at = now;
        self.keyed.apply(&mut state.keys, key, change, now, removed);
    }

    fn set_policy(&mut self, rate: Rate) {
        self.keyed.set_policy(rate);
    }

    #[inline]
    fn idle_at(&self, state: &State<K, T>) -> Time {
        self.keyed.idle_at(&state.keys)
    }

    #[inline]
    fn held(state: &State<K, T>) -> usize {
        PerKey::held(&state.keys)
    }

    #[inline]
    fn room_at(&self, state: &State<K, T>) -> Time {
        self.keyed.room_at(&state.keys)
    }

    fn fewest(&self, state: &State<K, T>, coming: usize) -> usize {
        self.keyed.fewest(&state.keys, coming)
    }

    fn keys(&self, state: &State<K, T>) -> Vec<KeyReport<K>> {
        self.keyed.keys(&state.keys)
    }
}
