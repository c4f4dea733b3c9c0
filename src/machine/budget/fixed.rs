//! A count per window, each window opened by its first charge.

use super::{Limit, Time};

#[derive(Clone)]
pub(crate) struct Fixed {
    /// In the future while a debt is being waited out.
    pub(super) start: Time,
    pub(super) used: u64,
}

impl Fixed {
    #[inline]
    pub(super) fn new(limit: &Limit, cost: u64, now: Time) -> Self {
        let (start, used) = limit.spread(cost, now);
        Self { start, used }
    }

    #[inline]
    pub(super) fn earliest(&self, limit: &Limit, cost: u64) -> Time {
        if self.used <= limit.capacity - cost { self.start } else { self.start + limit.window }
    }

    #[inline]
    pub(super) fn charge(&mut self, limit: &Limit, cost: u64, now: Time) {
        if self.start + limit.window <= now {
            *self = Self::new(limit, cost, now);
        } else if cost > limit.capacity {
            // Refunds have emptied this window, so it is the first that the cost fills.
            *self = Self::new(limit, cost, self.start);
        } else {
            self.used += cost;
        }
    }

    /// For a charge made at `at`.
    pub(super) fn refund(&mut self, units: u64, at: Time) {
        if self.start <= at {
            self.used = self.used.saturating_sub(units);
        }
    }

    pub(super) fn remaining(&self, limit: &Limit, now: Time) -> u64 {
        if now < self.start {
            0
        } else if now < self.start + limit.window {
            limit.capacity.saturating_sub(self.used)
        } else {
            limit.capacity
        }
    }
}
