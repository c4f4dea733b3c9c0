//! Everything that is known about one budget: a limiter's, a key's, or that of all keys together.

use crate::machine::budget::limits::Limits;
use crate::machine::budget::queue::WaitQueue;
use crate::machine::budget::receipts::Receipts;
use crate::machine::budget::{Budget, Limit, carry_over};
use crate::machine::time::Time;
use crate::policy::Rate;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::task::Waker;

pub(super) type Queue = Option<Box<WaitQueue<Waker>>>;

pub(super) struct Account {
    pub(super) limits: Arc<[Limit]>,
    pub(super) origin: Origin,
    pub(super) budgets: Vec<Budget>,
    /// `None` while nobody waits.
    pub(super) queue: Queue,
    pub(super) receipts: Receipts,
    pub(super) paused_until: Time,
    pub(super) blocked: Option<Blocked>,
    pub(super) is_closed: bool,
}

/// Where a key's limits come from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Common,
    /// From `rate_for`, which can be asked again.
    Tier,
    /// They were set for this key, so it cannot be forgotten.
    Own,
}

/// A key's first waiter, who now waits for the overall limit. To those behind it that is like a
/// pause; otherwise they would take it for absent.
#[derive(Clone, Copy)]
pub(super) struct Blocked {
    pub(super) ticket: u64,
    pub(super) priority: u8,
    pub(super) until: Time,
}

/// Sorted, so that two lists of the same rates are equal.
#[track_caller]
pub(super) fn limits_of(rates: impl IntoIterator<Item = Rate>) -> Arc<[Limit]> {
    let limits: BTreeSet<Limit> = rates.into_iter().map(Limit::from).collect();
    assert!(!limits.is_empty(), "the list of rates is empty; a limiter needs at least one");
    limits.into_iter().collect()
}

impl Account {
    pub(super) fn new(limits: Arc<[Limit]>, origin: Origin) -> Self {
        Self {
            budgets: vec![Budget::Untouched; limits.len()],
            limits,
            origin,
            queue: None,
            receipts: Receipts::default(),
            paused_until: Time::PAST,
            blocked: None,
            is_closed: false,
        }
    }

    /// The limits as a request of this priority finds them, and the queue.
    #[inline]
    pub(super) fn split(&mut self, paused_until: Time, priority: u8) -> (Limits<'_>, &mut Queue) {
        let first = || self.queue.as_ref()?.first();
        let blocked = self
            .blocked
            .filter(|blocked| blocked.priority >= priority && first() == Some(blocked.ticket));
        let paused_until = blocked
            .map_or(Time::PAST, |blocked| blocked.until)
            .max(paused_until)
            .max(self.paused_until);
        (Limits { limits: &self.limits, budgets: &mut self.budgets, paused_until }, &mut self.queue)
    }

    #[inline]
    pub(super) fn limits(&mut self) -> Limits<'_> {
        Limits { limits: &self.limits, budgets: &mut self.budgets, paused_until: self.paused_until }
    }

    pub(super) fn set_blocked(&mut self, blocked: Option<Blocked>) {
        if let Some(queue) = self.queue.as_mut().filter(|_| blocked.is_some()) {
            queue.changed();
        }
        self.blocked = blocked;
    }

    pub(super) fn waiting(&self) -> usize {
        self.queue.as_ref().map_or(0, |queue| queue.len())
    }

    pub(super) fn set_limits(&mut self, limits: Arc<[Limit]>, origin: Origin, now: Time) {
        if limits != self.limits {
            self.budgets = carry_over(&self.limits, &self.budgets, &limits, now);
            self.receipts.carry_over(&self.limits, &limits);
            if let Some(queue) = &mut self.queue {
                limits.iter().for_each(|limit| queue.lower_parts(limit.least_part()));
            }
        }
        (self.limits, self.origin) = (limits, origin);
    }

    pub(super) fn reset(&mut self) {
        self.budgets.fill(Budget::Untouched);
        self.receipts.carry_over(&[], &self.limits);
        self.paused_until = Time::PAST;
    }

    pub(super) fn reopen(&mut self) {
        self.reset();
        self.is_closed = false;
    }

    pub(super) fn refund(&mut self, receipt: u64, units: impl Fn(&Limit) -> u64, now: Time) {
        let mut limits =
            Limits { limits: &self.limits, budgets: &mut self.budgets, paused_until: Time::PAST };
        self.receipts.refund(receipt, units, &mut limits, now);
    }

    pub(super) fn issue(&mut self, receipt: u64, cost: u64, now: Time) {
        let limits =
            Limits { limits: &self.limits, budgets: &mut self.budgets, paused_until: Time::PAST };
        self.receipts.issue(receipt, cost, &limits, now);
    }

    /// Whether one budget is all that decides a request.
    #[inline]
    pub(super) fn is_simple(&self, now: Time) -> bool {
        self.limits.len() == 1
            && self.queue.is_none()
            && self.paused_until <= now
            && !self.is_closed
    }

    /// From when it is as good as new.
    pub(super) fn idle_at(&self) -> Time {
        if self.queue.is_some() || self.origin == Origin::Own || self.is_closed {
            return Time::NEVER;
        }
        let each =
            self.budgets.iter().zip(&*self.limits).map(|(budget, limit)| budget.idle_at(limit));
        each.fold(self.paused_until, Time::max)
    }
}
