//! What a budget remembers of the limits that it replaced.
//!
//! A smaller or shorter limit cannot hold all that a larger one knew. So the limit that is
//! replaced is remembered, and goes on being charged, until what it had counted has expired.

use super::{Budget, Demand, Kind, Limit, Smooth, Time};

#[derive(Clone)]
pub(crate) struct Changed {
    pub(super) current: Budget,
    pub(super) former: Vec<Former>,
    /// Nothing was charged after this. A change dates what it carries over no later, or else
    /// changes in a row could renew one charge for ever.
    pub(super) charged_by: Time,
}

#[derive(Clone)]
pub(super) struct Former {
    pub(super) limit: Limit,
    pub(super) budget: Budget,
    /// What it counted when it was replaced is dated no later than this.
    pub(super) in_force_until: Time,
    /// When all of that has expired.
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
        let (in_force_until, budget) = (budget.latest_charge(limit, now), budget.current().clone());
        let until = budget.idle_at(limit);
        Self { limit: *limit, budget, in_force_until, until, is_exact: true, was_dropped: false }
    }

    pub(super) fn is_live(&self, now: Time) -> bool {
        now < self.until
    }

    /// Whether it may know more than the limit that `to` carries on `from`. That is `None` if it
    /// is remembered by another.
    pub(super) fn adds_to(&self, from: Option<&Limit>, to: &Limit, now: Time) -> bool {
        // Of later charges it has only a coarse count, which must not fill `to` at every change.
        let reach = to.window.times(to.capacity.div_ceil(to.per_window));
        let knows_more = match from.filter(|_| !self.was_dropped) {
            Some(from) => now < self.in_force_until + reach && !from.has_taken_in(&self.limit),
            None => self.limit.window == to.window,
        };
        let weighs_alike = self.limit.is_unweighted == to.is_unweighted;
        self.is_live(now) && (self.limit == *to || (knows_more && weighs_alike))
    }

    /// A budget for `to` in which the same units are spent.
    pub(super) fn spent_under(&self, to: &Limit, date: Time, now: Time) -> Budget {
        if self.limit.kind == to.kind {
            return self.budget.converted(&self.limit, to, date, now);
        }
        let mut budget = Budget::Untouched;
        // What did not fit into it may be too old for a shorter window.
        let most = if to.window < self.limit.window { self.limit.capacity } else { u64::MAX };
        let spent = self.budget.spent(&self.limit, now).min(most).min(to.capacity);
        budget.charge(to, spent, date, Demand::Instant);
        budget
    }

    /// Traffic at a higher rate is counted, but must not leave a debt for a return to this one.
    fn charge(&mut self, units: u64, now: Time) {
        let Self { limit, budget, .. } = self;
        if units <= budget.remaining(limit, now) {
            return budget.charge(limit, units, now, Demand::Instant);
        }
        self.is_exact = false;
        let is_in_debt = budget.debt_ahead(limit, now).is_some();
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

impl Limit {
    /// Whether this limit could not be restored from `to`, if that replaced it.
    pub(super) fn loses_under(&self, to: &Self) -> bool {
        // A bucket keeps no record of what has drained.
        !self.counts_like(to) || self.kind == Kind::Smooth
    }

    /// A bucket that replaced one no larger has the same units, and the refunds too.
    fn has_taken_in(&self, earlier: &Self) -> bool {
        (self.kind, earlier.kind) == (Kind::Smooth, Kind::Smooth)
            && self.is_unweighted == earlier.is_unweighted
            && self.capacity >= earlier.capacity
    }
}

impl Budget {
    pub(super) fn former(&self) -> &[Former] {
        if let Self::Changed(changed) = self { &changed.former } else { &[] }
    }

    /// The latest that any of its charges can be dated. That is ahead during a debt.
    pub(super) fn latest_charge(&self, limit: &Limit, now: Time) -> Time {
        self.debt_ahead(limit, now).or(self.remembered_charge(now)).unwrap_or(now)
    }

    /// When it was last charged, which only one that has been changed keeps.
    pub(super) fn remembered_charge(&self, now: Time) -> Option<Time> {
        if let Self::Changed(changed) = self { Some(changed.charged_by.min(now)) } else { None }
    }

    /// Charges the limits that it remembers, each by its own way of counting. `limit` is its own.
    #[cold]
    pub(super) fn charge_former(&mut self, limit: &Limit, cost: u64, now: Time, demand: Demand) {
        let Self::Changed(changed) = self else { return };
        changed.former.retain(|former| former.is_live(now));
        let mut counts = demand.units(limit, cost) > 0;
        for former in &mut changed.former {
            let units = demand.units(&former.limit, cost);
            counts |= units > 0;
            former.charge(units, now);
        }
        if counts {
            changed.charged_by = changed.current.debt_end(limit).max(now);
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
