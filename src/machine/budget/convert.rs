//! Carrying what was spent over to another limit, so that no chain of changes grants a fresh burst.

use super::former::{Changed, Former};
use super::{Budget, Demand, Kind, Limit, Smooth, Time};
use std::cmp::Reverse;

/// The most limits that one budget remembers. Beyond it, those that expire first are forgotten.
const MOST_REMEMBERED: usize = 8;

/// The budgets that the `new` limits start with, when they replace the `old` ones.
pub(crate) fn carry_over(
    old: &[Limit],
    budgets: &[Budget],
    new: &[Limit],
    now: Time,
) -> Vec<Budget> {
    // An old limit with the same window has seen all that matters. Otherwise a shorter one may
    // have forgotten a charge and a longer one may have blurred it, so the strictest counts.
    let distance = |old: &Limit, new: &Limit| {
        (old.is_unweighted != new.is_unweighted, old.window != new.window, old != new)
    };
    let precedes = |one: &Limit, new: &Limit| {
        old.iter().all(|other| distance(one, new) <= distance(other, new))
    };
    let is_live = |former: &&Former| former.until > now;
    let carry_on = |(position, to): (usize, &Limit)| {
        let mut remembered = budgets.iter().flat_map(Budget::former).filter(is_live);
        let resumed = remembered.find(|former| former.limit == *to && former.is_exact);
        let mut former: Vec<Former> = Vec::new();
        let mut candidates = Vec::new();
        let mut latest = Time::PAST;
        for (from, budget) in old.iter().zip(budgets) {
            let (is_before, charged_at) = (precedes(from, to), budget.charged_at(from, now));
            if is_before {
                latest = latest.max(charged_at);
                candidates.push(budget.current().converted(from, to, charged_at, now));
                former.extend(budget.former().iter().cloned());
                // A limit that is resumed takes nothing over from the one that it replaces.
                if from.loses_under(to) || (from != to && resumed.is_some()) {
                    former.push(Former::new(from, budget, now));
                }
            } else if position == 0 && !new.iter().any(|new| precedes(from, new)) {
                let dropped =
                    budget.former().iter().cloned().chain([Former::new(from, budget, now)]);
                former.extend(dropped.map(|former| Former { was_dropped: true, ..former }));
            }
            let adds = |former: &&Former| {
                !old.contains(to) && former.adds_to(is_before.then_some(from), to, now)
            };
            let adding = budget.former().iter().filter(is_live).filter(adds);
            let date = match budget.current() {
                // A window that only gets another limit keeps its start, which refunds go by.
                Budget::Fixed(open) if !from.loses_under(to) && now < open.start + to.window => {
                    open.start
                }
                _ => charged_at,
            };
            candidates.extend(adding.map(|it| it.spent_under(to, date.min(now), now)));
        }
        let current = match resumed {
            Some(same) if !old.contains(to) => same.budget.clone(),
            _ => Budget::strictest(candidates, to, now),
        };
        // A limit that comes back has taken in its past.
        former.retain(|it| is_live(&it) && !new.contains(&it.limit));
        let former = longest_lasting(former);
        if former.is_empty() && (latest >= now || current.idle_at(to) <= now) {
            return current;
        }
        let debt_end = Some(current.debt_end(to)).filter(|end| now < *end);
        let charged_at = debt_end.unwrap_or(latest);
        Budget::Changed(Box::new(Changed { current, former, charged_at }))
    };
    new.iter().enumerate().map(carry_on).collect()
}

/// One for each limit, up to the bound. Budgets that merge may all remember the same one.
fn longest_lasting(mut all: Vec<Former>) -> Vec<Former> {
    all.sort_by_key(|former| (Reverse(former.until), former.was_dropped));
    let mut kept: Vec<Former> = Vec::new();
    for former in all {
        if kept.len() < MOST_REMEMBERED && kept.iter().all(|other| other.limit != former.limit) {
            kept.push(former);
        }
    }
    kept
}

impl Former {
    /// Whether it may know more than the limit that `to` carries on `from`. That is `None` if it
    /// is remembered by another.
    fn adds_to(&self, from: Option<&Limit>, to: &Limit, now: Time) -> bool {
        // Of later charges it has only a coarse count, which must not fill `to` at every change.
        let is_recent =
            now < self.charged_at + to.window.times(to.capacity.div_ceil(to.per_window));
        let knows_more = match from.filter(|_| !self.was_dropped) {
            // A bucket that took this one in has the same units, and the refunds too.
            Some(from) => is_recent && !(from.kind == Kind::Smooth && from.holds(&self.limit)),
            None => self.limit.window == to.window,
        };
        self.limit == *to || (knows_more && self.limit.is_unweighted == to.is_unweighted)
    }

    /// A budget for `to` in which the same units are spent.
    fn spent_under(&self, to: &Limit, charged_at: Time, now: Time) -> Budget {
        if self.limit.kind == to.kind {
            return self.budget.converted(&self.limit, to, charged_at, now);
        }
        let mut budget = Budget::Untouched;
        // What did not fit into it may be too old for a shorter window.
        let most = if to.window < self.limit.window { self.limit.capacity } else { u64::MAX };
        let spent = self.budget.spent(&self.limit, now).min(most).min(to.capacity);
        budget.charge(to, spent, charged_at, Demand::Instant);
        budget
    }
}

impl Limit {
    /// Whether a budget under this limit has room for all that one under `other` counts.
    fn holds(&self, other: &Self) -> bool {
        (self.kind, self.is_unweighted) == (other.kind, other.is_unweighted)
            && match self.kind {
                Kind::Smooth => self.capacity >= other.capacity,
                Kind::Sliding | Kind::Fixed => self.window >= other.window,
            }
    }

    /// Whether this limit could not be restored from `to`, if that replaced it.
    fn loses_under(&self, to: &Self) -> bool {
        // At another spacing a bucket drains by another amount. And a limit that comes back looks
        // for its past by window.
        let is_respaced = self.kind == Kind::Smooth && self.per_window != to.per_window;
        !to.holds(self) || self.window != to.window || is_respaced
    }
}

impl Budget {
    /// `carry_over`, for one limit.
    pub(crate) fn carried_over(&self, from: &Limit, to: &Limit, now: Time) -> Self {
        carry_over(&[*from], std::slice::from_ref(self), &[*to], now).remove(0)
    }

    /// The one that leaves the least, made to hold back whatever one of the others would.
    pub(crate) fn strictest(all: impl IntoIterator<Item = Self>, limit: &Limit, now: Time) -> Self {
        let mut all: Vec<_> = all.into_iter().collect();
        // A debt leaves nothing while it lasts, however little it has counted.
        let then = all.iter().map(|one| one.current().debt_end(limit)).fold(now, Time::max);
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

    fn converted(&self, from: &Limit, to: &Limit, charged_at: Time, now: Time) -> Self {
        // A debt hides the full window before it, which a longer window has to count.
        let reaches_before_debt = from.window < to.window && now < self.debt_end(from);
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
                    (to.capacity.saturating_sub(self.remaining(from, now)), charged_at.max(now))
                } else {
                    // A bucket forgets what has drained, so its share stands for a window's traffic.
                    let whole = u128::from(from.capacity.max(from.per_window));
                    let spent =
                        (whole * u128::from(self.spent(from, now))).div_ceil(from.capacity.into());
                    (spent.min(to.capacity.into()) as u64, charged_at)
                };
                budget = Self::Untouched;
                budget.charge(to, spent, at, Demand::Instant);
            }
        }
        budget
    }

    /// The units that count at `now`. A window whose limit was lowered has more than its capacity.
    fn spent(&self, limit: &Limit, now: Time) -> u64 {
        let counted = match self {
            Self::Sliding(log) => log.counted(limit, now),
            Self::Fixed(window) if now < window.start + limit.window => window.used,
            _ => 0,
        };
        counted.max(limit.capacity - self.remaining(limit, now))
    }

    /// Until when more than the capacity is charged.
    pub(super) fn debt_end(&self, limit: &Limit) -> Time {
        match self {
            Self::Untouched | Self::Changed(_) => Time::PAST,
            Self::Sliding(log) => log.newest.at,
            Self::Fixed(window) => window.start,
            Self::Smooth(bucket) => bucket.earliest(limit, 0),
        }
    }
}
