//! Several budgets that are charged all or nothing, and can be paused.

use super::{Budget, Demand, Limit, Time};

pub(crate) struct Limits<'a> {
    pub(crate) limits: &'a [Limit],
    pub(crate) budgets: &'a mut [Budget],
    pub(crate) paused_until: Time,
}

/// The budget that `new` starts with, when it replaces the `old` limits. An old limit with the
/// same window has seen all that matters. Otherwise a shorter one may have forgotten a charge and
/// a longer one may have blurred it, so the strictest counts.
pub(crate) fn carry_over(old: &[Limit], budgets: &[Budget], new: &Limit, now: Time) -> Budget {
    let distance = |old: &Limit| (old.window != new.window, old != new);
    let nearest = old.iter().map(distance).min();
    let nearest = old.iter().zip(budgets).filter(|(old, _)| Some(distance(old)) == nearest);
    Budget::strictest(nearest.map(|(old, budget)| budget.converted(old, new, now)), new, now)
}

impl Limits<'_> {
    #[inline]
    fn each(&self) -> impl Iterator<Item = (&Budget, &Limit)> {
        self.budgets.iter().zip(self.limits)
    }

    /// The largest cost that can ever pass.
    #[inline]
    pub(crate) fn capacity(&self) -> u64 {
        self.limits.iter().map(|limit| limit.capacity).fold(u64::MAX, u64::min)
    }

    #[inline]
    pub(crate) fn earliest(&self, cost: u64) -> Time {
        self.each()
            .map(|(budget, limit)| budget.earliest(limit, cost))
            .fold(self.paused_until, Time::max)
    }

    #[inline]
    pub(crate) fn allows(&self, cost: u64, now: Time) -> bool {
        self.paused_until <= now
            && self.each().all(|(budget, limit)| budget.allows(limit, cost, now))
    }

    #[inline]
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
            budget.charge(limit, cost, now, demand);
        }
    }

    pub(crate) fn remaining(&self, now: Time) -> u64 {
        let remaining = self.each().map(|(budget, limit)| budget.remaining(limit, now));
        remaining.fold(if self.paused_until <= now { u64::MAX } else { 0 }, u64::min)
    }

    /// See `Budget::lease`.
    #[inline]
    pub(crate) fn lease(&self, now: Time) -> u64 {
        let leases = self.each().map(|(budget, limit)| budget.lease(limit, now));
        leases.fold(if self.paused_until <= now { u64::MAX } else { 0 }, u64::min)
    }
}
