//! Limits that are charged together, and those that they replaced.

use super::budget::Budget;
use crate::common::case::Limit;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Limits {
    current: Vec<Budget>,
    replaced: Vec<Replaced>,
    /// Nothing has been charged since the limits that they replaced have expired.
    is_mid_chain: bool,
    /// Requests that were charged to a limit which went and came back, or was merged with others.
    open_refunds: Vec<usize>,
}

/// An earlier limit, which is charged until what it had counted has expired.
#[derive(Clone, Debug, PartialEq)]
struct Replaced {
    budget: Budget,
    until: u64,
    /// The contract does not say what a refund does to it, or a charge that does not fit.
    is_exact: bool,
}

impl Limits {
    pub fn new(limits: impl IntoIterator<Item = Limit>) -> Self {
        Self { current: limits.into_iter().map(Budget::new).collect(), ..Self::default() }
    }

    pub fn reset(&mut self) {
        *self = Self::new(self.current.iter().map(|budget| budget.limit));
    }

    pub fn can_ever_allow(&self, cost: u64) -> bool {
        self.current.iter().all(|budget| budget.limit.units(cost) <= budget.capacity())
    }

    pub fn is_free(&self, cost: u64) -> bool {
        self.current.iter().all(|budget| budget.limit.units(cost) == 0)
    }

    pub fn allows(&self, now: u64, cost: u64) -> bool {
        self.current.iter().all(|budget| budget.limit.units(cost) <= budget.room(now))
    }

    /// When the last of `costs` passes, if they go in order from `now` on.
    pub fn turn(&self, now: u64, costs: impl IntoIterator<Item = u64>) -> u64 {
        let mut future = Self { current: self.current.clone(), ..Self::default() };
        costs.into_iter().fold(now, |from, cost| {
            let turns = future.current.iter().map(|it| it.turn(from, it.limit.units(cost)));
            let turn = turns.fold(from, u64::max);
            future.charge(turn, cost, None);
            turn
        })
    }

    /// What is left of these and `others` together.
    pub fn remaining(&self, others: &Self, now: u64) -> u64 {
        let least = |is_unweighted| {
            let budgets = self.current.iter().chain(&others.current);
            budgets
                .filter(|it| it.limit.is_unweighted == is_unweighted)
                .map(|it| it.room(now))
                .min()
        };
        match least(true) {
            Some(0) => 0,
            requests => least(false).or(requests).unwrap(),
        }
    }

    pub fn charge(&mut self, now: u64, cost: u64, owner: Option<usize>) {
        self.charge_each(now, |limit| limit.units(cost), owner);
    }

    fn charge_each(&mut self, now: u64, units: impl Fn(Limit) -> u64, owner: Option<usize>) {
        let fits = self.current.iter().all(|it| units(it.limit) <= it.room(now));
        self.current.iter_mut().for_each(|it| it.charge(now, units(it.limit), owner));
        self.replaced.retain(|old| now < old.until);
        self.is_mid_chain &=
            !self.replaced.is_empty() || self.current.iter().any(|it| units(it.limit) == 0);
        for Replaced { budget, is_exact, .. } in &mut self.replaced {
            let (units, room) = (units(budget.limit), budget.room(now));
            *is_exact &= fits && units <= room;
            budget.charge(now, units.min(room), owner);
        }
    }

    /// `None` if the contract leaves the outcome open.
    pub fn settle(&mut self, now: u64, owner: usize, estimate: u64, actual: u64) -> Option<()> {
        if let Some(excess) = actual.checked_sub(estimate) {
            self.charge_each(now, |limit| if limit.is_unweighted { 0 } else { excess }, None);
            return Some(());
        }
        for budget in self.current.iter_mut().filter(|budget| !budget.limit.is_unweighted) {
            budget.refund(now, owner, estimate - actual);
        }
        for old in self.replaced.iter_mut().filter(|old| !old.budget.limit.is_unweighted) {
            old.is_exact &= old.budget.owners().all(|other| other != owner);
        }
        (!self.open_refunds.contains(&owner)).then_some(())
    }

    /// `None` if the contract leaves the outcome open.
    pub fn change(&mut self, now: u64, to: &[Limit]) -> Option<()> {
        self.replaced.retain(|old| now < old.until);
        let new: Vec<_> =
            to.iter().map(|limit| self.successor(now, *limit)).collect::<Option<_>>()?;
        let returning = self.replaced.iter().filter(|old| to.contains(&old.budget.limit));
        self.open_refunds.extend(returning.flat_map(|old| old.budget.owners()));
        let mut leaving = self.current.clone();
        leaving.retain(|old| !to.contains(&old.limit));
        if self.current.len() > 1 {
            self.open_refunds.extend(leaving.iter().flat_map(Budget::owners));
        }
        leaving.retain(|old| !self.lives_on(old.limit, to));
        let remember =
            |budget: Budget| Replaced { until: budget.idle_at(now), budget, is_exact: true };
        self.replaced.extend(leaving.into_iter().map(remember));
        self.replaced.retain(|old| !(old.is_exact && to.contains(&old.budget.limit)));
        // A limit that stays can hand its count to a new one of another kind, too.
        let is_dated_anew = |new: &Limit| {
            let mut in_use = self.current.iter().filter(|old| now < old.idle_at(now));
            self.current.iter().all(|old| old.limit != *new)
                && in_use.any(|old| !old.limit.quota.is_held_by(new.quota))
        };
        self.is_mid_chain |= !self.replaced.is_empty() || to.iter().any(is_dated_anew);
        self.current = new;
        Some(())
    }

    /// Whether `old` has heirs among `to`, and each can hold all that it counted.
    fn lives_on(&self, old: Limit, to: &[Limit]) -> bool {
        let is_heir = |new: &&Limit| {
            self.current.iter().all(|other| distance(old, **new) <= distance(other.limit, **new))
        };
        let mut heirs = to.iter().filter(is_heir).peekable();
        // One that comes back carries on from its own past instead.
        let is_back =
            |new: &Limit| self.replaced.iter().any(|it| it.is_exact && it.budget.limit == *new);
        heirs.peek().is_some()
            && heirs.all(|new| {
                !is_back(new)
                    && old.is_unweighted == new.is_unweighted
                    && old.quota.is_held_by(new.quota)
            })
    }

    fn successor(&self, now: u64, new: Limit) -> Option<Budget> {
        let exact = self.replaced.iter().filter(|old| old.is_exact).map(|old| &old.budget);
        if let Some(same) = self.current.iter().chain(exact).find(|budget| budget.limit == new) {
            return Some(same.clone());
        }
        // A chain of changes has only bounds, and so has a change in what is counted.
        let may_date_back = |old: &Budget| {
            now < old.idle_at(now) && old.limit.quota.becomes_a_window_under(new.quota)
        };
        if !self.replaced.is_empty()
            || (self.is_mid_chain && self.current.iter().any(may_date_back))
        {
            return None;
        }
        let alike = self.current.iter().filter(|old| old.limit.is_unweighted == new.is_unweighted);
        let is_far = |old: &Budget| old.limit.quota.window != new.quota.window;
        let nearest = alike.clone().map(is_far).min()?;
        let heirs = alike.filter(|old| is_far(old) == nearest).map(|old| old.converted(now, new));
        let heirs: Vec<_> = heirs.collect::<Option<_>>()?;
        Budget::strictest(now, &heirs)
    }
}

/// A new limit carries on from the nearest of the old ones.
fn distance(old: Limit, new: Limit) -> impl Ord {
    (old.is_unweighted != new.is_unweighted, old.quota.window != new.quota.window, old != new)
}
