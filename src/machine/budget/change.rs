//! A change of limits: what each new budget starts from, and what it goes on remembering.

use super::former::{Changed, Former};
use super::{Budget, Kind, Limit, Time};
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
    let change = Change { old, budgets, now };
    // The first budget remembers the limits that nothing replaces.
    let mut dropped = change.dropped(new);
    let carry_on = |to| {
        let mut former = change.remembered(to);
        former.append(&mut dropped);
        // A limit that comes back has taken in its past.
        former.retain(|it| it.is_live(now) && !new.contains(&it.limit));
        change.budget_for(to, longest_lasting(former))
    };
    new.iter().map(carry_on).collect()
}

impl Budget {
    /// `carry_over`, for one limit.
    pub(crate) fn carried_over(&self, from: &Limit, to: &Limit, now: Time) -> Self {
        carry_over(&[*from], std::slice::from_ref(self), &[*to], now).remove(0)
    }
}

struct Change<'a> {
    old: &'a [Limit],
    budgets: &'a [Budget],
    now: Time,
}

impl Change<'_> {
    fn each(&self) -> impl Iterator<Item = (&Limit, &Budget)> {
        self.old.iter().zip(self.budgets)
    }

    /// An old limit with the same window has seen all that matters. Otherwise a shorter one may
    /// have forgotten a charge and a longer one may have blurred it, so they all precede `to`.
    fn precedes(&self, from: &Limit, to: &Limit) -> bool {
        let distance = |old: &Limit| {
            (old.is_unweighted != to.is_unweighted, old.window != to.window, old != to)
        };
        self.old.iter().all(|other| distance(from) <= distance(other))
    }

    fn predecessors(&self, to: &Limit) -> impl Iterator<Item = (&Limit, &Budget)> {
        self.each().filter(move |(from, _)| self.precedes(from, to))
    }

    /// The memory of `to` itself, if it can go on as though it had never been replaced.
    fn resumed(&self, to: &Limit) -> Option<&Former> {
        let mut all = self.budgets.iter().flat_map(Budget::former);
        all.find(|former| former.is_live(self.now) && former.limit == *to && former.is_exact)
    }

    fn remembered(&self, to: &Limit) -> Vec<Former> {
        // A limit that is resumed takes nothing over from the one that it replaces.
        let is_resumed = self.resumed(to).is_some();
        let mut former = Vec::new();
        for (from, budget) in self.predecessors(to) {
            former.extend_from_slice(budget.former());
            if is_resumed || from.loses_under(to) {
                former.push(Former::new(from, budget, self.now));
            }
        }
        former
    }

    /// The limits that precede none of the `new` ones, and those that they remembered.
    fn dropped(&self, new: &[Limit]) -> Vec<Former> {
        let dropped = self.each().filter(|(from, _)| !new.iter().any(|to| self.precedes(from, to)));
        let former = dropped.flat_map(|(from, budget)| {
            budget.former().iter().cloned().chain([Former::new(from, budget, self.now)])
        });
        former.map(|former| Former { was_dropped: true, ..former }).collect()
    }

    /// Every account of what `to` has spent: its predecessors', and those of remembered limits.
    fn estimates(&self, to: &Limit) -> Vec<Budget> {
        let (now, is_new) = (self.now, !self.old.contains(to));
        let mut estimates = Vec::new();
        for (from, budget) in self.each() {
            let predecessor = self.precedes(from, to).then_some(from);
            let latest = budget.latest_charge(from, now);
            estimates
                .extend(predecessor.map(|_| budget.current().converted(from, to, latest, now)));
            let date = budget.kept_window(to, now).unwrap_or(latest).min(now);
            let adds = |former: &&Former| is_new && former.adds_to(predecessor, to, now);
            let adding = budget.former().iter().filter(adds);
            estimates.extend(adding.map(|former| former.spent_under(to, date, now)));
        }
        estimates
    }

    fn budget_for(&self, to: &Limit, former: Vec<Former>) -> Budget {
        let now = self.now;
        let current = match self.resumed(to) {
            Some(same) => same.budget.clone(),
            None => Budget::strictest(self.estimates(to), to, now),
        };
        if former.is_empty() && (self.keeps_dates(to) || current.idle_at(to) <= now) {
            return current;
        }
        let charged_by = current.debt_ahead(to, now).unwrap_or_else(|| self.latest_charge());
        Budget::Changed(Box::new(Changed { current, former, charged_by }))
    }

    /// Whether `to` starts with nothing that this change or an earlier one gave a date.
    fn keeps_dates(&self, to: &Limit) -> bool {
        self.budgets.iter().all(|budget| budget.remembered_charge(self.now).is_none())
            && self.predecessors(to).all(|(from, _)| from.counts_like(to))
    }

    /// An idle budget does not know when it was last charged, and has nothing to date.
    fn latest_charge(&self) -> Time {
        let in_use = self.each().filter(|(from, budget)| self.now < budget.idle_at(from));
        let dates = in_use.map(|(from, budget)| budget.latest_charge(from, self.now));
        dates.fold(Time::PAST, Time::max)
    }
}

impl Budget {
    /// The start of a fixed window that is still open under `to`. Refunds go by it, so it stays.
    fn kept_window(&self, to: &Limit, now: Time) -> Option<Time> {
        let Self::Fixed(open) = self.current() else { return None };
        (to.kind == Kind::Fixed && now < open.start + to.window).then_some(open.start)
    }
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
