//! Groups of items, closed by size, weight or time.

use super::rule::{Offered, Rule};
use super::wait::Wait;
use crate::common::case::{Input, Op};

#[derive(Clone, Copy, PartialEq)]
enum Closed {
    Full,
    DueAt(u64),
}

#[derive(Default)]
pub struct Batch {
    max_items: usize,
    max_wait: u64,
    idle: u64,
    max_weight: u64,
    held: Vec<Input>,
    weight: u128,
    /// It was due when the policy changed, so it takes no more items.
    closed: Option<Closed>,
    since_first: Wait,
    since_last: Wait,
}

impl Batch {
    /// A wait of zero makes it due at once, but still takes what is ready.
    fn takes(&self, now: u64, cost: u64) -> bool {
        let is_late = (self.max_wait > 0 && self.since_first.is_over(now))
            || (self.idle > 0 && self.since_last.is_over(now));
        let fits = self.weight + u128::from(cost) <= self.max_weight.into();
        fits && !is_late && self.closed.is_none() && !self.is_full()
    }
}

impl Rule for Batch {
    fn offer(&mut self, now: u64, input: Input) -> Offered {
        let closes = !self.held.is_empty() && !self.takes(now, input.cost);
        let closed = closes.then(|| self.release(now));
        if self.held.is_empty() {
            self.since_first = Wait::new(now, self.max_wait);
        }
        self.since_last = Wait::new(now, self.idle);
        self.held.push(input);
        self.weight += u128::from(input.cost);
        match closed {
            Some(batch) => Offered::Closes(batch),
            None if self.is_full() => Offered::Passes,
            None => Offered::Taken,
        }
    }

    fn held(&self) -> usize {
        self.held.len()
    }

    fn due_at(&self) -> u64 {
        match self.closed {
            Some(Closed::DueAt(at)) => at,
            _ if self.is_full() => 0,
            _ => self.since_first.end.min(self.since_last.end),
        }
    }

    fn release(&mut self, _: u64) -> Vec<Input> {
        (self.weight, self.closed) = (0, None);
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
        if !self.held.is_empty() && self.due_at() <= now {
            self.closed =
                Some(if self.is_full() { Closed::Full } else { Closed::DueAt(self.due_at()) });
        }
        (self.max_items, self.max_weight) = (max_items, max_weight);
        (self.max_wait, self.idle) = (max_wait, idle);
        self.since_first.set_length(now, max_wait);
        self.since_last.set_length(now, idle);
        true
    }

    fn idle_at(&self) -> u64 {
        0
    }

    fn is_full(&self) -> bool {
        let is_over = self.held.len() >= self.max_items || self.weight > self.max_weight.into();
        self.closed.map_or(is_over, |closed| closed == Closed::Full)
    }
}
