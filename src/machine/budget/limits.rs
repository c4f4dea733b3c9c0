//! The decision that every limiter and adapter makes: several budgets, charged all or nothing.

use super::{Budget, Demand, Limit, Time};
use std::slice;

pub(crate) struct Limits<'a> {
    pub(crate) limits: &'a [Limit],
    pub(crate) budgets: &'a mut [Budget],
    pub(crate) paused_until: Time,
}

impl<'a> Limits<'a> {
    #[inline]
    pub(crate) fn one(limit: &'a Limit, budget: &'a mut Budget) -> Self {
        let (limits, budgets) = (slice::from_ref(limit), slice::from_mut(budget));
        Self { limits, budgets, paused_until: Time::PAST }
    }

    /// Charges `cost` if every limit allows it at `now`. Otherwise it says when they will.
    #[inline(always)]
    pub(crate) fn try_charge(&mut self, cost: u64, now: Time, demand: Demand) -> Result<(), Time> {
        if !self.allows(cost, now) {
            return Err(self.earliest(cost));
        }
        self.charge(cost, now, demand);
        Ok(())
    }

    #[inline(always)]
    fn each(&self) -> impl Iterator<Item = (&Budget, &Limit)> {
        self.budgets.iter().zip(self.limits)
    }

    /// Whether `cost` can ever pass without leaving a debt.
    #[inline]
    pub(crate) fn fits(&self, cost: u64) -> bool {
        self.limits.iter().all(|limit| limit.units(cost) <= limit.capacity)
    }

    /// Whether `cost` charges nothing.
    #[inline]
    pub(crate) fn is_free(&self, cost: u64) -> bool {
        self.limits.iter().all(|limit| limit.units(cost) == 0)
    }

    #[inline(always)]
    pub(crate) fn earliest(&self, cost: u64) -> Time {
        let each = self.each().map(|(budget, limit)| budget.earliest(limit, limit.units(cost)));
        each.fold(self.paused_until, Time::max)
    }

    #[inline(always)]
    pub(crate) fn allows(&self, cost: u64, now: Time) -> bool {
        // Not `all`, which the compiler leaves out of line.
        for (budget, limit) in self.each() {
            if !budget.allows(limit, limit.units(cost), now) {
                return false;
            }
        }
        self.paused_until <= now
    }

    #[inline(always)]
    pub(crate) fn charge(&mut self, cost: u64, now: Time, demand: Demand) {
        let demand = match demand {
            // Time spent paused, or waiting for another limit, is not a late timer.
            Demand::Since(since) if self.limits.len() == 1 => {
                Demand::Since(since.max(self.paused_until))
            }
            Demand::Since(since) => Demand::Since(since.max(self.earliest(cost))),
            demand => demand,
        };
        for (budget, limit) in self.budgets.iter_mut().zip(self.limits) {
            budget.charge(limit, limit.units(cost), now, demand);
            if matches!(budget, Budget::Changed(_)) {
                budget.charge_former(limit, cost, now, demand);
            }
        }
    }

    /// Charges `cost` whether or not there is room.
    pub(crate) fn overdraw(&mut self, cost: u64, now: Time, demand: Demand) {
        for (budget, limit) in self.budgets.iter_mut().zip(self.limits) {
            budget.overdraw(limit, demand.units(limit, cost), now, demand);
            budget.charge_former(limit, cost, now, demand);
        }
    }

    pub(crate) fn remaining(&self, now: Time) -> Remaining {
        let mut least = Remaining { cost: None, grants: (now < self.paused_until).then_some(0) };
        for (budget, limit) in self.each() {
            least = least.min(Remaining::of(limit, budget.remaining(limit, now)));
        }
        least
    }
}

/// What is left under the weighted limits, and under the unweighted ones, where there are any.
#[derive(Clone, Copy)]
pub(crate) struct Remaining {
    cost: Option<u64>,
    grants: Option<u64>,
}

impl Remaining {
    pub(crate) fn of(limit: &Limit, left: u64) -> Self {
        Self {
            cost: (!limit.is_unweighted).then_some(left),
            grants: limit.is_unweighted.then_some(left),
        }
    }

    pub(crate) fn min(self, other: Self) -> Self {
        let least = |one: Option<u64>, other| one.into_iter().chain(other).min();
        Self { cost: least(self.cost, other.cost), grants: least(self.grants, other.grants) }
    }

    /// The largest cost that the weighted limits allow.
    pub(crate) fn cost(self) -> u64 {
        self.cost.unwrap_or(u64::MAX)
    }

    /// The largest cost that could pass or, where costs do not matter, how many grants.
    pub(crate) fn get(self) -> u64 {
        self.cost.filter(|_| self.grants != Some(0)).or(self.grants).unwrap_or(0)
    }
}
