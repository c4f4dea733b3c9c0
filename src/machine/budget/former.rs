//! What a budget remembers of the limits that it replaced.
//!
//! A smaller or shorter limit cannot hold all that a larger one knew. So the limit that is
//! replaced is remembered, and goes on being charged, until what it had counted has expired.

use super::{Budget, Demand, Limit, Smooth, Time};

#[derive(Clone)]
pub(crate) struct Changed {
    pub(super) current: Budget,
    pub(super) former: Vec<Former>,
    /// Nothing was charged after this. A change dates what it carries over no later, or else
    /// changes in a row could renew one charge for ever.
    pub(super) charged_at: Time,
}

#[derive(Clone)]
pub(super) struct Former {
    pub(super) limit: Limit,
    pub(super) budget: Budget,
    /// What it counted when it was replaced is dated no later than this.
    pub(super) charged_at: Time,
    pub(super) until: Time,
    /// Every charge since has fitted, so it is as if it had never been replaced.
    pub(super) is_exact: bool,
    /// It had no successor, so it says nothing about a limit with another window.
    pub(super) was_dropped: bool,
}

impl Changed {
    #[cold]
    pub(super) fn charge(&mut self, limit: &Limit, units: u64, now: Time, demand: Demand) {
        self.current.charge(limit, units, now, demand);
    }

    pub(super) fn idle_at(&self, limit: &Limit) -> Time {
        self.former.iter().map(|former| former.until).fold(self.current.idle_at(limit), Time::max)
    }
}

impl Former {
    pub(super) fn new(limit: &Limit, budget: &Budget, now: Time) -> Self {
        let (charged_at, budget) = (budget.charged_at(limit, now), budget.current().clone());
        let until = budget.idle_at(limit);
        Self { limit: *limit, budget, charged_at, until, is_exact: true, was_dropped: false }
    }

    /// Traffic at a higher rate is counted, but must not leave a debt for a return to this one.
    fn charge(&mut self, units: u64, now: Time) {
        let Self { limit, budget, .. } = self;
        if units <= budget.remaining(limit, now) {
            return budget.charge(limit, units, now, Demand::Instant);
        }
        self.is_exact = false;
        let is_in_debt = now < budget.debt_end(limit);
        match budget {
            Budget::Sliding(log) => log.overfill(limit, units, now),
            Budget::Fixed(window) => window.used = window.used.saturating_add(units),
            Budget::Smooth(bucket) if !is_in_debt => {
                *bucket = Smooth::new(limit, limit.capacity, now);
            }
            _ => {}
        }
    }
}

impl Budget {
    pub(super) fn former(&self) -> &[Former] {
        if let Self::Changed(changed) = self { &changed.former } else { &[] }
    }

    /// The latest that any of its charges can be dated. That is ahead during a debt.
    pub(super) fn charged_at(&self, limit: &Limit, now: Time) -> Time {
        match (self, self.current().debt_end(limit)) {
            (_, debt_end) if now < debt_end => debt_end,
            (Self::Changed(changed), _) => changed.charged_at.min(now),
            _ => now,
        }
    }

    /// Charges the limits that it remembers, each by its own way of counting. `limit` is its own.
    #[cold]
    pub(super) fn charge_former(&mut self, limit: &Limit, cost: u64, now: Time, demand: Demand) {
        let Self::Changed(changed) = self else { return };
        let units = |limit: &Limit| match demand {
            Demand::Extra if limit.is_unweighted => 0,
            _ => limit.units(cost),
        };
        changed.former.retain(|former| former.until > now);
        let mut counts = units(limit) > 0;
        for former in &mut changed.former {
            counts |= units(&former.limit) > 0;
            former.charge(units(&former.limit), now);
        }
        if counts {
            changed.charged_at = changed.current.debt_end(limit).max(now);
            if changed.former.is_empty() {
                *self = std::mem::take(&mut changed.current);
            }
        }
    }

    /// Gives the windows that it remembers their part of a charge made at `at`. A bucket cannot
    /// tell how much of it went in.
    pub(super) fn refund_former(&mut self, units: impl Fn(&Limit) -> u64, at: Time, now: Time) {
        let Self::Changed(changed) = self else { return };
        for Former { limit, budget, .. } in &mut changed.former {
            match budget {
                Self::Sliding(log) => log.refund(limit, units(limit), at, now),
                Self::Fixed(window) => window.refund(units(limit), at),
                _ => {}
            }
        }
    }
}
