//! Every item in its turn.

use super::rule::{Offered, Rule};
use crate::common::case::{Input, Kind, Limit, NEVER, Op};
use crate::common::model::ledger::Ledger;
use std::collections::VecDeque;

pub struct Rate {
    ledger: Ledger,
    is_unweighted: bool,
    replaced: Vec<Replaced>,
    /// Nothing has been charged since the limits that it replaced have expired.
    is_mid_chain: bool,
    drop_excess: bool,
    /// Each with the time at which it was read.
    held: VecDeque<(u64, Input)>,
    /// When the first of them may go.
    turn: u64,
    refilled_at: u64,
}

/// An earlier limit, which is charged until what it had counted has expired.
struct Replaced {
    ledger: Ledger,
    until: u64,
    /// The contract does not say how it is charged for what does not fit.
    is_exact: bool,
}

impl Rate {
    pub fn new(limit: Limit, drop_excess: bool) -> Self {
        Self {
            ledger: Ledger::new(limit.quota),
            is_unweighted: limit.is_unweighted,
            replaced: Vec::new(),
            is_mid_chain: false,
            drop_excess,
            held: VecDeque::new(),
            turn: NEVER,
            refilled_at: 0,
        }
    }

    fn units(&self, input: Input) -> u64 {
        if self.is_unweighted { 1 } else { input.cost }
    }

    fn charge(&mut self, at: u64, units: u64) {
        self.ledger.charge(at, units);
        self.is_mid_chain &= units == 0 || self.replaced.iter().any(|old| at < old.until);
        for old in &mut self.replaced {
            old.is_exact &= units <= old.ledger.quota.capacity() && old.ledger.allows(at, units);
            old.ledger.charge(at, units);
        }
    }

    /// Asking the ledger is slow, so the answers are kept until something changes.
    fn recount(&mut self) {
        let last_charge = self.ledger.charges.last().map_or(0, |(at, _)| *at);
        self.refilled_at = self.ledger.turn(last_charge, self.ledger.quota.capacity());
        let Some(&(read_at, first)) = self.held.front() else { return };
        self.turn = self.ledger.turn(read_at, self.units(first));
        if self.ledger.quota.refill() == Kind::Fixed && self.turn == last_charge {
            // All that fits a window is due from its opening.
            self.turn = self.ledger.opened().unwrap_or(0).max(read_at);
        }
    }
}

impl Rule for Rate {
    fn offer(&mut self, now: u64, input: Input) -> Offered {
        let passes = self.held.is_empty() && self.ledger.allows(now, self.units(input));
        if self.drop_excess && (!passes || self.units(input) > self.ledger.quota.capacity()) {
            return Offered::Taken;
        }
        self.held.push_back((now, input));
        if self.held.len() == 1 {
            self.recount();
        }
        if passes { Offered::Passes } else { Offered::Taken }
    }

    fn held(&self) -> usize {
        self.held.len()
    }

    fn due_at(&self) -> u64 {
        self.turn
    }

    fn release(&mut self, now: u64) -> Vec<Input> {
        let (_, input) = self.held.pop_front().unwrap();
        // A flushed item is charged for its turn, if that would ever come.
        if self.turn != NEVER {
            self.charge(self.turn.max(now), self.units(input));
        }
        self.recount();
        vec![input]
    }

    fn cancel(&mut self, keep: usize) {
        self.held.truncate(keep);
    }

    fn reset(&mut self, _: u64) {
        self.ledger.charges.clear();
        self.replaced.clear();
        self.is_mid_chain = false;
        self.recount();
    }

    fn set_policy(&mut self, now: u64, op: Op) -> bool {
        let Op::Rate { quota, .. } = op else { unreachable!() };
        self.replaced.retain(|old| now < old.until);
        let old = Replaced { ledger: self.ledger.clone(), until: self.refilled_at, is_exact: true };
        let same = self.replaced.iter().position(|old| old.ledger.quota == quota && old.is_exact);
        let may_date_back = self.is_mid_chain
            && now < self.refilled_at
            && self.ledger.quota.becomes_a_window_under(quota);
        match same {
            Some(same) => self.ledger = self.replaced.remove(same).ledger,
            None if may_date_back => return false,
            None if self.replaced.is_empty() && self.ledger.can_change_at(now, quota) => {
                self.ledger.change(now, quota)
            }
            // Any other chain of changes has only bounds.
            None => return false,
        }
        self.replaced
            .extend((same.is_some() || !old.ledger.quota.is_held_by(quota)).then_some(old));
        self.is_mid_chain |= !self.replaced.is_empty();
        // The new limit holds even for an item that was due under the old one.
        self.recount();
        true
    }

    fn idle_at(&self) -> u64 {
        self.replaced.iter().map(|old| old.until).fold(self.refilled_at, u64::max)
    }

    fn room_at(&self, now: u64) -> u64 {
        self.ledger.turn(now, 1)
    }

    fn next_cost(&self) -> u64 {
        self.held.front().map_or(0, |(_, input)| input.cost)
    }
}
