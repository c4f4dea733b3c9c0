//! The limit on all keys together. It is asked about the key whose own turn came first.

use crate::common::case::{Limit, NEVER};
use crate::common::model::ledger::Ledger;

pub struct Overall {
    limit: Limit,
    ledger: Ledger,
}

impl Overall {
    pub fn new(limit: Limit) -> Self {
        Self { limit, ledger: Ledger::new(limit.quota) }
    }

    /// Whether a new item passes at once. `is_busy` if another is waiting for this limit.
    pub fn has_room(&self, now: u64, cost: u64, is_busy: bool) -> bool {
        let units = self.limit.units(cost);
        units == 0 || (!is_busy && self.ledger.allows(now, units))
    }

    pub fn is_too_dear(&self, cost: u64) -> bool {
        self.limit.units(cost) > self.limit.quota.capacity()
    }

    pub fn turn(&self, from: u64, cost: u64) -> u64 {
        self.ledger.turn(from, self.limit.units(cost))
    }

    /// A flushed item is charged for its turn, if that would ever come.
    pub fn charge(&mut self, now: u64, cost: u64) {
        let turn = self.turn(now, cost);
        if turn != NEVER {
            self.ledger.charge(turn, self.limit.units(cost));
        }
    }

    pub fn reset(&mut self) {
        self.ledger.charges.clear();
    }
}
