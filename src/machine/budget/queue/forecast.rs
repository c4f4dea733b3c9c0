//! When a turn will come, found by letting the waiters pass a copy of the budgets.

use super::{GRACE, WaitQueue, Waiter, last_ticket};
use crate::machine::budget::limits::Limits;
use crate::machine::budget::{Budget, Demand};
use crate::machine::time::Time;

/// The budgets as they will be once every waiter has passed.
pub(super) struct Forecast {
    budgets: Vec<Budget>,
    last: Time,
    made_at: Time,
    /// Events since then that it does not reflect.
    changes: usize,
}

impl Forecast {
    /// When `cost` would pass. Overdue waiters are taken to show up `now`.
    fn turn(&mut self, limits: &Limits<'_>, cost: u64, now: Time) -> Time {
        Limits { budgets: &mut self.budgets, ..*limits }.earliest(cost).max(self.last).max(now)
    }

    fn add(&mut self, limits: &Limits<'_>, cost: u64, demand: Demand, now: Time) {
        self.last = self.turn(limits, cost, now);
        if self.last != Time::NEVER {
            Limits { budgets: &mut self.budgets, ..*limits }.charge(cost, self.last, demand);
        }
    }
}

impl<W: Clone> WaitQueue<W> {
    /// Something was charged, or someone came or went, that the forecast did not foresee.
    pub(crate) fn changed(&mut self) {
        if let Some(forecast) = &mut self.forecast {
            forecast.changes += 1;
        }
    }

    /// When `cost` could pass without delaying any waiter of its priority or above. Replays the
    /// queue if it has changed.
    pub(crate) fn turn_after_all(
        &mut self,
        limits: &Limits<'_>,
        cost: u64,
        priority: u8,
        now: Time,
    ) -> Time {
        if self.is_anyone_behind(priority) {
            return self.replay(limits, priority, now).turn(limits, cost, now);
        }
        let is_overdue = self.first_due(limits).is_some_and(|(_, due)| due < now);
        self.forecast
            .take_if(|forecast| forecast.changes > 0 || (is_overdue && forecast.made_at != now));
        self.forecast(limits, now).turn(limits, cost, now)
    }

    /// Sets the alarm of a waiter that is about to join, and counts it in.
    pub(super) fn foresee(&mut self, limits: &Limits<'_>, priority: u8, waiter: &mut Waiter<W>) {
        let now = waiter.since;
        // An alarm need not be exact, so joining replays the queue only once per its length.
        self.forecast.take_if(|forecast| forecast.changes >= self.waiters.len());
        if self.is_anyone_behind(priority) {
            self.changed();
        } else if !self.waiters.is_empty() {
            let forecast = self.forecast(limits, now);
            let before = forecast.last.max(now);
            forecast.add(limits, waiter.cost, Demand::Since(now), now);
            // One who passes in the same instant as the one before is woken by that one.
            waiter.alarm = if forecast.last > before { forecast.last } else { before + GRACE };
        }
    }

    fn is_anyone_behind(&self, priority: u8) -> bool {
        self.waiters.keys().next_back().is_some_and(|last| *last > last_ticket(priority))
    }

    fn forecast(&mut self, limits: &Limits<'_>, now: Time) -> &mut Forecast {
        let forecast = self.forecast.take().unwrap_or_else(|| self.replay(limits, 0, now));
        self.forecast.insert(forecast)
    }

    /// Lets the waiters of this priority and above pass.
    fn replay(&self, limits: &Limits<'_>, priority: u8, now: Time) -> Forecast {
        let mut forecast =
            Forecast { budgets: limits.budgets.to_vec(), last: now, made_at: now, changes: 0 };
        for (_, waiter) in self.waiters.range(..=last_ticket(priority)) {
            forecast.add(limits, waiter.cost, waiter.demand(self.shaken_at), now);
        }
        forecast
    }
}
