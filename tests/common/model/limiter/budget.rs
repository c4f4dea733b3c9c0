//! One limit, and who was charged what.

use crate::common::case::{Kind, Limit, Quota};
use crate::common::model::earliest;
use std::cmp::Reverse;

#[derive(Clone, Debug, PartialEq)]
pub struct Budget {
    pub limit: Limit,
    /// Oldest first. A fixed window has only those of the latest window.
    charges: Vec<Charge>,
}

/// In a smooth bucket, `at` is when it starts to drain and `amount` is how long that takes. In a
/// fixed window, `at` is when the window opened.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Charge {
    at: u64,
    amount: u64,
    /// The request that can have it refunded.
    owner: Option<usize>,
}

impl Budget {
    pub fn new(limit: Limit) -> Self {
        Self { limit, charges: Vec::new() }
    }

    pub fn capacity(&self) -> u64 {
        self.limit.quota.capacity()
    }

    /// How long a unit takes to drain, if it is smooth.
    fn spacing(&self) -> Option<u64> {
        let Quota { limit, window, kind } = self.limit.quota;
        matches!(kind, Kind::Smooth(_)).then_some(window / limit)
    }

    /// How long a smooth bucket takes to empty.
    fn level(&self, now: u64) -> u64 {
        self.charges.last().map_or(0, |last| (last.at + last.amount).saturating_sub(now))
    }

    fn spent(&self, now: u64) -> u64 {
        let counted = self.charges.iter().filter(|it| now < it.at + self.limit.quota.window);
        match self.spacing() {
            Some(spacing) => self.level(now).div_ceil(spacing),
            None => counted.map(|charge| charge.amount).sum(),
        }
    }

    fn is_in_debt(&self, now: u64) -> bool {
        match self.spacing() {
            Some(_) => self.spent(now) > self.capacity(),
            None => self.charges.last().is_some_and(|last| last.at > now),
        }
    }

    pub fn room(&self, now: u64) -> u64 {
        if self.is_in_debt(now) { 0 } else { self.capacity().saturating_sub(self.spent(now)) }
    }

    /// When `units` first fit, from `now` on. More than the capacity fit an empty budget.
    pub fn turn(&self, now: u64, units: u64) -> u64 {
        earliest(now, |at| units.min(self.capacity()) <= self.room(at))
    }

    /// A refund does not end a window early.
    pub fn idle_at(&self, now: u64) -> u64 {
        match (self.spacing(), self.charges.last()) {
            (None, Some(last)) => now.max(last.at + self.limit.quota.window),
            _ => now + self.level(now),
        }
    }

    /// What does not fit becomes a debt.
    pub fn charge(&mut self, now: u64, units: u64, owner: Option<usize>) {
        if units == 0 {
            return;
        }
        if let Some(spacing) = self.spacing() {
            let at = now + self.level(now);
            return self.charges.push(Charge { at, amount: units * spacing, owner });
        }
        let first = self.turn(now, 1);
        let filled = units.min(self.room(first));
        self.record(first, filled, owner);
        let Quota { limit, window, .. } = self.limit.quota;
        let mut rest = units - filled;
        let mut at = self.turn(first, rest);
        while rest > 0 {
            self.record(at, rest.min(limit), owner);
            (at, rest) = (at + window, rest.saturating_sub(limit));
        }
    }

    fn record(&mut self, mut at: u64, amount: u64, owner: Option<usize>) {
        if self.limit.quota.kind == Kind::Fixed {
            self.charges.retain(|charge| at < charge.at + self.limit.quota.window);
            at = self.charges.first().map_or(at, |opener| opener.at);
        }
        self.charges.push(Charge { at, amount, owner });
    }

    pub fn owners(&self) -> impl Iterator<Item = usize> {
        self.charges.iter().filter_map(|charge| charge.owner)
    }

    pub fn refund(&mut self, now: u64, owner: usize, units: u64) {
        let Some(nth) = self.charges.iter().position(|it| it.owner == Some(owner)) else {
            return;
        };
        let Charge { at, amount, .. } = self.charges[nth];
        if let Some(spacing) = self.spacing() {
            let freed = (units * spacing).min((at + amount).saturating_sub(at.max(now)));
            self.charges[nth].amount -= freed;
            self.charges[nth + 1..].iter_mut().for_each(|later| later.at -= freed);
        } else if now < at + self.limit.quota.window {
            self.charges[nth].amount -= units.min(amount);
        }
    }

    /// The rule of `set_rate`. `None` for a debt that changes kind or sliding window, and for a
    /// level that is not whole milliseconds.
    pub fn converted(&self, now: u64, limit: Limit) -> Option<Self> {
        let (from, to, room) = (self.limit.quota, limit.quota, self.room(now));
        let mut new = Self::new(limit);
        match (from.kind, to.kind) {
            _ if self.idle_at(now) == now => {}
            (Kind::Sliding, _) if self.is_in_debt(now) && from.window != to.window => return None,
            (Kind::Sliding, Kind::Sliding) | (Kind::Fixed, Kind::Fixed) => {
                let is_refundable = from.window == to.window;
                let counted = self.charges.iter().filter(|it| now < it.at + from.window);
                let carry =
                    |it: &Charge| Charge { owner: it.owner.filter(|_| is_refundable), ..*it };
                new.charges = counted.map(carry).collect();
                if self.is_in_debt(now) && from.window < to.window {
                    new.charges.push(Charge { amount: from.limit, owner: None, ..new.charges[0] });
                }
            }
            (Kind::Smooth(old_burst), Kind::Smooth(burst)) => {
                let (old_spacing, spacing) = (self.spacing()?, new.spacing()?);
                let scaled = Some(self.level(now) * spacing).filter(|it| it % old_spacing == 0)?;
                let amount =
                    (scaled / old_spacing + burst * spacing).saturating_sub(old_burst * spacing);
                new.charges.push(Charge { at: now, amount, owner: None });
            }
            _ if self.is_in_debt(now) => return None,
            (_, Kind::Smooth(burst)) => new.charge(now, burst.saturating_sub(room), None),
            _ => {
                let (capacity, spent) = (from.capacity(), self.spent(now));
                let share = (capacity.max(from.limit) * spent).div_ceil(capacity);
                new.charge(now, share.min(to.limit), None);
            }
        }
        Some(new)
    }

    /// What several budgets for one limit become. `None` for a debt among fixed windows, and for
    /// a charge that could be refunded but is mixed up with others.
    pub fn strictest(now: u64, all: &[Self]) -> Option<Self> {
        let least = all.iter().min_by_key(|it| (it.room(now), Reverse(it.idle_at(now))))?;
        let Quota { window, kind, .. } = least.limit.quota;
        if kind == Kind::Fixed && all.len() > 1 && all.iter().any(|it| it.is_in_debt(now)) {
            return None;
        }
        let most = |at| all.iter().map(|it| it.spent(at)).max().unwrap();
        let end = all.iter().map(|it| it.idle_at(now)).max()?;
        let is_fullest =
            || least.idle_at(now) == end && (now..end).all(|at| least.spent(at) == most(at));
        if kind == Kind::Fixed && most(now) > least.spent(now) {
            let amount = most(now) - least.spent(now);
            let mut fullest = least.clone();
            fullest.record(now, amount, None);
            return Some(fullest);
        }
        if kind != Kind::Sliding || is_fullest() {
            return Some(least.clone());
        }
        // Whatever stops counting at some time was charged one window before.
        let ends = (now + 1..=end).map(|at| (at, most(at - 1) - most(at)));
        let charges = ends.filter(|&(at, amount)| amount > 0 || at == end);
        let charges = charges.map(|(at, amount)| Charge { at: at - window, amount, owner: None });
        let has_owners = all.iter().any(|it| it.owners().count() > 0);
        (!has_owners).then(|| Self { limit: least.limit, charges: charges.collect() })
    }
}
