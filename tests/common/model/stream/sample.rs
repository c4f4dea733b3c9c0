//! The newest item at each tick of a grid.

use super::rule::{Offered, Rule};
use crate::common::case::{Input, NEVER, Op};

pub struct Sample {
    period: u64,
    /// The ticks are whole periods after this. The first poll is at 0.
    origin: u64,
    emitted_at: u64,
    held: Option<Input>,
    due_at: u64,
}

impl Sample {
    pub fn new(period: u64) -> Self {
        Self { period, origin: 0, emitted_at: 0, held: None, due_at: 0 }
    }

    /// The first tick at or after `at` that also comes after the last emission.
    fn tick_from(&self, at: u64) -> u64 {
        let at = at.max(self.emitted_at + 1).max(self.origin + 1);
        let ticks = (at - self.origin).div_ceil(self.period);
        self.origin.saturating_add(ticks.saturating_mul(self.period))
    }
}

impl Rule for Sample {
    fn offer(&mut self, now: u64, input: Input) -> Offered {
        if self.held.replace(input).is_none() {
            self.due_at = self.tick_from(now);
        }
        Offered::Taken
    }

    fn held(&self) -> usize {
        self.held.iter().len()
    }

    fn due_at(&self) -> u64 {
        self.due_at
    }

    fn release(&mut self, now: u64) -> Vec<Input> {
        self.emitted_at = now;
        Vec::from_iter(self.held.take())
    }

    fn cancel(&mut self, keep: usize) {
        self.held.take_if(|_| keep == 0);
    }

    fn reset(&mut self, now: u64) {
        (self.origin, self.due_at) = (now, self.due_at.min(now));
    }

    fn set_policy(&mut self, now: u64, op: Op) -> bool {
        let Op::Sample { period } = op else { unreachable!() };
        self.origin = now - (now - self.origin) % self.period;
        self.period = period;
        if self.due_at > now {
            self.due_at = self.tick_from(now);
        }
        true
    }

    fn next_tick(&self, now: u64) -> u64 {
        self.tick_from(now)
    }

    fn idle_at(&self) -> u64 {
        NEVER
    }
}
