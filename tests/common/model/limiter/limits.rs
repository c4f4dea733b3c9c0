//! Limits that are charged together, and those that they replaced.

use super::budget::Budget;
use crate::common::case::Limit;
use std::cmp::Reverse;

#[derive(Clone, Debug, PartialEq)]
pub struct Limits {
    current: Vec<Budget>,
    /// Each with the time at which it is forgotten.
    replaced: Vec<(Budget, u64)>,
}

impl Limits {
    pub fn new(limits: impl IntoIterator<Item = Limit>) -> Self {
        Self { current: limits.into_iter().map(Budget::new).collect(), replaced: Vec::new() }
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
        let mut future = Self { current: self.current.clone(), replaced: Vec::new() };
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
            budgets.filter(|it| it.limit.is_unweighted == is_unweighted).map(|it| it.room(now)).min()
        };
        match least(true) {
            Some(0) => 0,
            requests => least(false).or(requests).unwrap(),
        }
    }

    fn all(&mut self, now: u64) -> impl Iterator<Item = &mut Budget> {
        self.replaced.retain(|(_, until)| now < *until);
        self.current.iter_mut().chain(self.replaced.iter_mut().map(|(budget, _)| budget))
    }

    pub fn charge(&mut self, now: u64, cost: u64, owner: Option<usize>) {
        self.all(now).for_each(|budget| budget.charge(now, budget.limit.units(cost), owner));
    }

    /// `None` if the contract leaves the outcome open.
    pub fn settle(&mut self, now: u64, owner: usize, estimate: u64, actual: u64) -> Option<()> {
        for budget in self.all(now).filter(|budget| !budget.limit.is_unweighted) {
            match actual.checked_sub(estimate) {
                Some(excess) => budget.charge(now, excess, None),
                None => budget.refund(now, owner, estimate - actual)?,
            }
        }
        Some(())
    }

    /// `None` if the contract leaves the outcome open.
    pub fn change(&mut self, now: u64, to: &[Limit]) -> Option<()> {
        self.replaced.retain(|(_, until)| now < *until);
        let new = to.iter().map(|limit| self.successor(now, *limit)).collect::<Option<_>>()?;
        for old in std::mem::replace(&mut self.current, new) {
            let until = old.idle_at(now);
            self.replaced.push((old, until));
        }
        self.replaced.retain(|(old, _)| !to.contains(&old.limit));
        Some(())
    }

    fn successor(&self, now: u64, new: Limit) -> Option<Budget> {
        let mut known = self.current.iter().chain(self.replaced.iter().map(|(budget, _)| budget));
        if let Some(same) = known.find(|budget| budget.limit == new) {
            return Some(same.clone());
        }
        // A chain of changes has only bounds, and so has a change in what is counted.
        if !self.replaced.is_empty() {
            return None;
        }
        let alike = self.current.iter().filter(|old| old.limit.is_unweighted == new.is_unweighted);
        let is_far = |old: &Budget| old.limit.quota.window != new.quota.window;
        let nearest = alike.clone().map(is_far).min()?;
        let heirs = alike.filter(|old| is_far(old) == nearest).map(|old| old.converted(now, new));
        let heirs: Vec<_> = heirs.collect::<Option<_>>()?;
        heirs.into_iter().min_by_key(|heir| (heir.room(now), Reverse(heir.idle_at(now))))
    }
}
