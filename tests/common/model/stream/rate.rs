//! Every item in its turn.

use super::rule::{Offered, Rule};
use crate::common::case::{Input, Kind, NEVER, Op, Quota};
use crate::common::model::ledger::Ledger;
use std::collections::VecDeque;

pub struct Rate {
    ledger: Ledger,
    drop_excess: bool,
    /// Each with the time at which it was read.
    held: VecDeque<(u64, Input)>,
    /// When the first of them may go.
    turn: u64,
    refilled_at: u64,
}

impl Rate {
    pub fn new(quota: Quota, drop_excess: bool) -> Self {
        let (ledger, held) = (Ledger::new(quota), VecDeque::new());
        Self { ledger, drop_excess, held, turn: NEVER, refilled_at: 0 }
    }

    /// Asking the ledger is slow, so the answers are kept until something changes.
    fn recount(&mut self) {
        let last_charge = self.ledger.charges.last().map_or(0, |(at, _)| *at);
        self.refilled_at = self.ledger.turn(last_charge, self.ledger.quota.capacity());
        let Some(&(read_at, first)) = self.held.front() else { return };
        self.turn = self.ledger.turn(read_at, first.cost);
        if self.ledger.quota.kind == Kind::Fixed && self.turn == last_charge {
            // All that fits a window is due from its opening.
            self.turn = self.ledger.opened().unwrap_or(0).max(read_at);
        }
    }
}

impl Rule for Rate {
    fn offer(&mut self, now: u64, input: Input) -> Offered {
        let passes = self.held.is_empty() && self.ledger.allows(now, input.cost);
        if self.drop_excess && (!passes || input.cost > self.ledger.quota.capacity()) {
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
            self.ledger.charge(self.turn.max(now), input.cost);
        }
        self.recount();
        vec![input]
    }

    fn cancel(&mut self, keep: usize) {
        self.held.truncate(keep);
    }

    fn reset(&mut self) {
        self.ledger.charges.clear();
        self.recount();
    }

    fn set_policy(&mut self, now: u64, op: Op) -> bool {
        let Op::Rate { quota, .. } = op else { unreachable!() };
        if !self.ledger.can_change_at(now, quota) {
            return false;
        }
        self.ledger.change(now, quota);
        // The new limit holds even for an item that was due under the old one.
        self.recount();
        true
    }

    fn idle_at(&self) -> u64 {
        self.refilled_at
    }
}
