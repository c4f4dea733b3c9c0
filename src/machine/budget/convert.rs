//! Restating what a budget has spent in the terms of another limit, and merging the results.

use super::{Budget, Demand, Kind, Limit, Smooth, Time};
use std::cmp::Reverse;

impl Budget {
    /// The one that leaves the least, made to hold back whatever one of the others would.
    pub(crate) fn strictest(all: impl IntoIterator<Item = Self>, limit: &Limit, now: Time) -> Self {
        let mut all: Vec<_> = all.into_iter().collect();
        // A debt leaves nothing while it lasts, however little it has counted.
        let then = all.iter().map(|one| one.debt_end(limit)).fold(now, Time::max);
        all.sort_by_key(|one| {
            (one.remaining(limit, then), Reverse(one.current().idle_at(limit).max(then)))
        });
        let cover = |mut least: Self, other: Self| {
            let blocked_until = other.current().earliest(limit, 1).min(then);
            let must_wait = least.earliest(limit, 1).max(now) < blocked_until;
            match (least.current_mut(), other.current()) {
                (Self::Sliding(log), Self::Sliding(other)) => *log = log.fuller(other),
                (Self::Fixed(window), other) => {
                    // Of two that are full, the one that ends first may have counted more.
                    window.used = window.used.max(other.spent(limit, then));
                    if must_wait {
                        window.start = blocked_until;
                    }
                }
                (Self::Smooth(bucket), _) if must_wait => {
                    *bucket = Smooth::at_level(bucket.level(limit, blocked_until), blocked_until);
                }
                _ => {}
            }
            least
        };
        all.into_iter().reduce(cover).unwrap_or_default()
    }

    /// The same spending under `to`. What has no date of its own is dated `date`.
    pub(super) fn converted(&self, from: &Limit, to: &Limit, date: Time, now: Time) -> Self {
        // A debt hides the full window before it, which a longer window has to count.
        let reaches_before_debt = from.window < to.window && self.debt_ahead(from, now).is_some();
        let mut budget = self.clone();
        match (&mut budget, to.kind) {
            _ if self.idle_at(from) <= now => return Self::Untouched,
            (Self::Sliding(log), Kind::Sliding) => {
                log.expire(from, now);
                if reaches_before_debt {
                    log.restore_before_debt(from);
                }
            }
            (Self::Fixed(window), Kind::Fixed) if reaches_before_debt => {
                window.used = window.used.saturating_add(from.capacity);
            }
            (Self::Fixed(_), Kind::Fixed) => {}
            (Self::Smooth(bucket), Kind::Smooth) => bucket.convert(from, to, now),
            _ => {
                let (spent, at) = if to.kind == Kind::Smooth {
                    (to.capacity.saturating_sub(self.remaining(from, now)), date.max(now))
                } else {
                    // A bucket forgets what has drained, so its share stands for a window's traffic.
                    let whole = u128::from(from.capacity.max(from.per_window));
                    let spent =
                        (whole * u128::from(self.spent(from, now))).div_ceil(from.capacity.into());
                    (spent.min(to.capacity.into()) as u64, date)
                };
                budget = Self::Untouched;
                budget.charge(to, spent, at, Demand::Instant);
            }
        }
        budget
    }

    /// The units that count at `now`. A window whose limit was lowered has more than its capacity.
    pub(super) fn spent(&self, limit: &Limit, now: Time) -> u64 {
        let counted = match self {
            Self::Sliding(log) => log.counted(limit, now),
            Self::Fixed(window) if now < window.start + limit.window => window.used,
            _ => 0,
        };
        counted.max(limit.capacity - self.remaining(limit, now))
    }

    /// The end of a debt that lasts beyond `now`.
    pub(super) fn debt_ahead(&self, limit: &Limit, now: Time) -> Option<Time> {
        Some(self.debt_end(limit)).filter(|end| now < *end)
    }

    /// Until when more than the capacity is charged.
    pub(super) fn debt_end(&self, limit: &Limit) -> Time {
        match self.current() {
            Self::Untouched | Self::Changed(_) => Time::PAST,
            Self::Sliding(log) => log.newest.at,
            Self::Fixed(window) => window.start,
            Self::Smooth(bucket) => bucket.earliest(limit, 0),
        }
    }
}
