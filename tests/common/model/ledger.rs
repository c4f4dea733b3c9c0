//! A rate limit that remembers everything and recounts it for every question.

use crate::common::case::{Kind, NEVER, Quota};

#[derive(Clone, Debug)]
pub struct Ledger {
    pub quota: Quota,
    /// Times and costs, oldest first, none over the capacity unless smooth.
    pub charges: Vec<(u64, u64)>,
}

impl Ledger {
    pub fn new(quota: Quota) -> Self {
        Self { quota, charges: Vec::new() }
    }

    pub fn allows(&self, now: u64, cost: u64) -> bool {
        let Quota { limit, window, kind } = self.quota;
        let room = u128::from(self.quota.capacity() - cost.min(self.quota.capacity()));
        let since = |start: u64| {
            self.charges.iter().filter(|c| c.0 >= start).map(|c| u128::from(c.1)).sum::<u128>()
        };
        if cost == 0 {
            return true;
        }
        if self.charges.iter().any(|&(at, _)| at > now) {
            return false;
        }
        match kind {
            _ if window == NEVER => since(0) <= room,
            Kind::Sliding => since(now.saturating_add(1).saturating_sub(window)) <= room,
            Kind::Fixed => self
                .opened()
                .is_none_or(|open| open.saturating_add(window) <= now || since(open) <= room),
            // What was charged from any moment on, less what has drained since, must fit.
            Kind::Smooth(_) => {
                let mut sum = 0;
                self.charges.iter().rev().all(|&(at, cost)| {
                    sum += u128::from(cost);
                    sum * u128::from(window)
                        <= room * u128::from(window) + u128::from(now - at) * u128::from(limit)
                })
            }
        }
    }

    /// When it first allows `cost`, from `now` on.
    pub fn turn(&self, now: u64, cost: u64) -> u64 {
        super::earliest(now, |at| self.allows(at, cost))
    }

    pub fn charge(&mut self, now: u64, cost: u64) {
        let Quota { limit, window, kind } = self.quota;
        if matches!(kind, Kind::Smooth(_)) || window == NEVER || cost <= limit {
            self.charges.extend((cost > 0).then_some((now, cost)));
        } else {
            // Of the whole windows in between, only the end matters.
            let whole = (cost - 1) / limit;
            self.charges.push((now, limit));
            self.charges
                .push((now.saturating_add(whole.saturating_mul(window)), cost - whole * limit));
        }
    }

    /// The rule of `RateLimiter::set_rate`, for a ledger without debt. Between two smooth rates
    /// a part of a unit carries over, which whole charges cannot express: see `can_change_to`.
    pub fn change(&mut self, now: u64, to: Quota) {
        let from = self.quota;
        let available = (0..=from.capacity()).rev().find(|&cost| self.allows(now, cost)).unwrap();
        match (from.kind, to.kind) {
            _ if available == from.capacity() => self.charges.clear(),
            (Kind::Sliding, Kind::Sliding) => {
                self.charges.retain(|charge| charge.0.saturating_add(from.window) > now)
            }
            (Kind::Fixed, Kind::Fixed) => {
                let opened = self.opened().unwrap();
                self.charges = vec![(
                    opened,
                    self.charges.iter().filter(|c| c.0 >= opened).map(|c| c.1).sum(),
                )];
            }
            // Kept even if it is zero: what waits on a bucket in use is due no sooner than now.
            (Kind::Smooth(_), Kind::Smooth(burst)) if from.window != NEVER => {
                self.charges = vec![(now, burst.saturating_sub(available))]
            }
            (_, Kind::Smooth(burst)) => self.restart(now, burst.saturating_sub(available)),
            (Kind::Smooth(burst), _) => self.restart(
                now,
                (burst.max(from.limit) * (burst - available)).div_ceil(burst).min(to.limit),
            ),
            _ => {
                let start = match from.kind {
                    Kind::Fixed => self.opened().unwrap(),
                    _ => now.saturating_add(1).saturating_sub(from.window),
                };
                let counted = self.charges.iter().filter(|c| c.0 >= start);
                self.restart(now, counted.fold(0, |sum, c| c.1.saturating_add(sum)).min(to.limit))
            }
        }
        self.quota = to;
    }

    fn restart(&mut self, now: u64, spent: u64) {
        self.charges = Vec::from_iter((spent > 0).then_some((now, spent)));
    }

    pub fn can_change_to(from: Quota, to: Quota) -> bool {
        !matches!((from.kind, to.kind), (Kind::Smooth(_), Kind::Smooth(_)))
            || from.window == from.limit
    }

    /// Whether `change` is exact at this moment: there is no debt, no part of a unit, and no
    /// smooth rate that never refills.
    pub fn can_change_at(&self, now: u64, to: Quota) -> bool {
        if to.window == NEVER && matches!(to.kind, Kind::Smooth(_)) {
            return false;
        }
        let from = self.quota;
        let (Kind::Smooth(burst), spacing) = (from.kind, from.window / from.limit) else {
            let spent = self.charges.iter().map(|c| u128::from(c.1)).sum::<u128>();
            return self.charges.iter().all(|c| c.0 <= now)
                && (from.window != NEVER || spent <= from.limit.into());
        };
        match self.turn(now, burst) {
            NEVER => false,
            full_at => {
                let is_whole = (full_at - now).is_multiple_of(spacing);
                full_at - now <= burst.saturating_mul(spacing)
                    && (is_whole || !matches!(to.kind, Kind::Smooth(_)))
            }
        }
    }

    /// When the latest fixed window opened.
    pub fn opened(&self) -> Option<u64> {
        self.charges
            .iter()
            .map(|c| c.0)
            .reduce(|open, at| if at < open.saturating_add(self.quota.window) { open } else { at })
    }
}
