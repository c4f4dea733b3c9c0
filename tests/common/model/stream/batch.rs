//! Groups of items, closed by size, weight or time.

use super::rule::{Offered, Rule};
use super::wait::Wait;
use crate::common::case::{Input, NEVER, Op};

#[derive(Default)]
pub struct Batch {
    max_items: usize,
    max_wait: u64,
    idle: u64,
    max_weight: u64,
    held: Vec<Input>,
    weight: u128,
    full_from: Option<u64>,
    since_first: Wait,
    since_last: Wait,
}

impl Batch {
    fn note_if_full(&mut self, now: u64) {
        if self.held.len() >= self.max_items || self.weight > self.max_weight.into() {
            self.full_from.get_or_insert(now);
        }
    }
}

/// A wait of zero ends when the source is empty, and not at a time.
fn timed(wait: u64) -> u64 {
    if wait == 0 { NEVER } else { wait }
}

impl Rule for Batch {
    fn offer(&mut self, now: u64, input: Input) -> Offered {
        let is_too_heavy = self.weight + u128::from(input.cost) > self.max_weight.into();
        let closes = !self.held.is_empty() && (is_too_heavy || self.due_at() <= now);
        let closed = closes.then(|| self.release(now));
        if self.held.is_empty() {
            self.since_first = Wait::new(now, timed(self.max_wait));
        }
        self.since_last = Wait::new(now, timed(self.idle));
        self.held.push(input);
        self.weight += u128::from(input.cost);
        self.note_if_full(now);
        match closed {
            Some(batch) => Offered::Closes(batch),
            None if self.full_from.is_some() => Offered::Passes,
            None => Offered::Taken,
        }
    }

    fn held(&self) -> usize {
        self.held.len()
    }

    fn due_at(&self) -> u64 {
        self.since_first.end.min(self.since_last.end).min(self.full_from.unwrap_or(NEVER))
    }

    fn release(&mut self, _: u64) -> Vec<Input> {
        (self.weight, self.full_from) = (0, None);
        std::mem::take(&mut self.held)
    }

    fn cancel(&mut self, keep: usize) {
        if keep == 0 {
            self.release(0);
        }
    }

    fn reset(&mut self, _: u64) {}

    fn set_policy(&mut self, now: u64, op: Op) -> bool {
        let Op::Batch { max_items, max_wait, idle, max_weight } = op else { unreachable!() };
        (self.max_items, self.max_weight) = (max_items, max_weight);
        (self.max_wait, self.idle) = (max_wait, idle);
        self.since_first.set_length(now, timed(max_wait));
        self.since_last.set_length(now, timed(idle));
        self.note_if_full(now);
        true
    }

    fn is_idle(&self, _: u64) -> bool {
        true
    }
}
