//! Carrying what was spent over to another limit, so that no chain of changes grants a fresh burst.
//!
//! A smaller or shorter limit cannot hold all that a larger one knew. So the limit that is
//! replaced is remembered, and goes on being charged, until what it had counted has expired.

use super::{Budget, Demand, Kind, Limit, Smooth, Time};
use std::cmp::Reverse;

/// The most limits that one budget remembers. Beyond it, those that expire first are forgotten.
const MOST_REMEMBERED: usize = 8;

#[derive(Clone)]
pub(crate) struct Changed {
    pub(super) current: Budget,
    former: Vec<Former>,
}

#[derive(Clone)]
struct Former {
    limit: Limit,
    budget: Budget,
    until: Time,
    /// The units since then that did not fit into it.
    missed: u64,
    /// It had no successor, so it says nothing about a limit with another window.
    was_dropped: bool,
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
    fn new(limit: &Limit, budget: &Budget, was_dropped: bool) -> Self {
        let budget = budget.current().clone();
        Self { limit: *limit, until: budget.idle_at(limit), budget, missed: 0, was_dropped }
    }

    /// Whether it is as if it had never been replaced.
    fn is_exact(&self) -> bool {
        self.missed == 0
    }

    /// A budget for `to` in which the same units are spent.
    fn spent_under(&self, to: &Limit, now: Time) -> Budget {
        let (mut budget, mut spent) = match (self.limit.kind, to.kind) {
            (Kind::Sliding, Kind::Sliding) => (self.budget.converted(&self.limit, to, now), 0),
            _ => (Budget::Untouched, self.budget.spent(&self.limit, now)),
        };
        // What it missed may be too old for a shorter window.
        if to.window >= self.limit.window {
            spent = spent.saturating_add(self.missed);
        }
        budget.charge(to, spent.min(budget.remaining(to, now)), now, Demand::Instant);
        budget
    }
}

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
    let remembered = || budgets.iter().flat_map(Budget::former).filter(|former| former.until > now);
    let carry_on = |(position, to): (usize, &Limit)| {
        let mut former: Vec<Former> = Vec::new();
        let mut candidates = Vec::new();
        for (from, budget) in old.iter().zip(budgets) {
            let is_dropped = position == 0 && !new.iter().any(|new| precedes(from, new));
            if precedes(from, to) {
                candidates.push(budget.current().converted(from, to, now));
                former.extend(budget.former().iter().cloned());
                // A limit that is resumed takes nothing over from the one that it replaces.
                let resumes = from != to
                    && remembered().any(|former| former.limit == *to && former.is_exact());
                former.extend(
                    (resumes || from.loses_under(to)).then(|| Former::new(from, budget, false)),
                );
            } else if is_dropped {
                let own = [Former::new(from, budget, true)];
                former.extend(
                    budget
                        .former()
                        .iter()
                        .cloned()
                        .chain(own)
                        .map(|former| Former { was_dropped: true, ..former }),
                );
            }
        }
        let applies = |former: &&Former| {
            former.limit.is_unweighted == to.is_unweighted
                && (!former.was_dropped || former.limit.window == to.window)
        };
        let current = match remembered().find(|former| former.limit == *to && former.is_exact()) {
            _ if old.contains(to) => Budget::strictest(candidates, to, now),
            Some(same) => same.budget.clone(),
            None => {
                let own = old
                    .iter()
                    .zip(budgets)
                    .filter(|(from, _)| precedes(from, to))
                    .flat_map(|(_, budget)| budget.former());
                let others = remembered().filter(|former| former.limit.window == to.window);
                let all = own.filter(|former| former.until > now).chain(others).filter(applies);
                Budget::strictest(
                    candidates.into_iter().chain(all.map(|former| former.spent_under(to, now))),
                    to,
                    now,
                )
            }
        };
        former.retain(|former| {
            former.until > now && !(former.is_exact() && new.contains(&former.limit))
        });
        former.sort_by_key(|former| Reverse(former.until));
        former.truncate(MOST_REMEMBERED);
        if former.is_empty() {
            current
        } else {
            Budget::Changed(Box::new(Changed { current, former }))
        }
    };
    new.iter().enumerate().map(carry_on).collect()
}

impl Limit {
    /// Whether something that counts under this limit would be lost if `to` replaced it.
    fn loses_under(&self, to: &Self) -> bool {
        // At another spacing a bucket would drain by another amount.
        let holds_it_all = self.kind != Kind::Smooth
            || (to.capacity >= self.capacity && to.per_window == self.per_window);
        // A longer window holds it too, but a limit that comes back looks for its past by window.
        (self.kind, self.window, self.is_unweighted) != (to.kind, to.window, to.is_unweighted)
            || !holds_it_all
    }
}

impl Budget {
    fn former(&self) -> &[Former] {
        if let Self::Changed(changed) = self { &changed.former } else { &[] }
    }

    /// Charges the limits that it remembers, each by its own way of counting.
    #[cold]
    pub(super) fn charge_former(&mut self, cost: u64, now: Time, demand: Demand) {
        let Self::Changed(changed) = self else { return };
        changed.former.retain(|former| former.until > now);
        for Former { limit: old, budget, missed, .. } in &mut changed.former {
            if old.is_unweighted && matches!(demand, Demand::Extra) {
                continue;
            }
            // Traffic at a higher rate must not leave a debt for a return to a lower one.
            let (units, room) = (old.units(cost), budget.remaining(old, now));
            *missed = missed.saturating_add(units.saturating_sub(room));
            budget.charge(old, units.min(room), now, Demand::Instant);
        }
        if changed.former.is_empty() {
            *self = std::mem::take(&mut changed.current);
        }
    }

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
                (Self::Fixed(window), _) if must_wait => window.start = blocked_until,
                (Self::Smooth(bucket), _) if must_wait => {
                    *bucket = Smooth::at_level(bucket.level(limit, blocked_until), blocked_until);
                }
                _ => {}
            }
            least
        };
        all.into_iter().reduce(cover).unwrap_or_default()
    }

    fn converted(&self, from: &Limit, to: &Limit, now: Time) -> Self {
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
                let spent = if to.kind == Kind::Smooth {
                    to.capacity.saturating_sub(self.remaining(from, now))
                } else {
                    // A bucket forgets what has drained, so its share stands for a window's traffic.
                    let whole = u128::from(from.capacity.max(from.per_window));
                    let spent =
                        (whole * u128::from(self.spent(from, now))).div_ceil(from.capacity.into());
                    spent.min(to.capacity.into()) as u64
                };
                budget = Self::Untouched;
                budget.charge(to, spent, self.debt_end(from).max(now), Demand::Instant);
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
    fn debt_end(&self, limit: &Limit) -> Time {
        match self {
            Self::Untouched | Self::Changed(_) => Time::PAST,
            Self::Sliding(log) => log.newest.at,
            Self::Fixed(window) => window.start,
            Self::Smooth(bucket) => bucket.earliest(limit, 0),
        }
    }
}
