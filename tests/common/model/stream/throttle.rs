//! At most one item per period.

use super::rule::{Offered, Rule};
use super::wait::Wait;
use crate::common::case::{Input, NEVER, Op};
use streampace::Edges;

#[derive(Default)]
pub struct Throttle {
    period: u64,
    edges: Option<Edges>,
    after_completion: bool,
    held: Option<Input>,
    /// What the held item waits for: the cooldown, or a trailing throttle's window.
    wait: Wait,
    cooldown: Wait,
    /// The cooldown starts again when the consumer is back.
    is_working: bool,
}

impl Rule for Throttle {
    fn offer(&mut self, now: u64, input: Input) -> Offered {
        let is_cool = self.cooldown.is_over(now);
        if self.edges == Some(Edges::Leading) && !is_cool && self.held.is_none() {
            return Offered::Taken;
        }
        if self.held.replace(input).is_some() {
            return Offered::Taken;
        }
        self.wait = match self.edges {
            Some(Edges::Trailing) => Wait::new(now, self.period),
            _ if is_cool => Wait::new(now, 0),
            _ => self.cooldown,
        };
        if self.wait.is_over(now) { Offered::Passes } else { Offered::Taken }
    }

    fn held(&self) -> usize {
        self.held.iter().len()
    }

    fn due_at(&self) -> u64 {
        self.wait.end
    }

    fn release(&mut self, now: u64) -> Vec<Input> {
        self.cooldown = Wait::new(now, self.period);
        self.is_working = self.after_completion && self.period > 0;
        Vec::from_iter(self.held.take())
    }

    fn complete(&mut self, now: u64) {
        if std::mem::take(&mut self.is_working) {
            self.cooldown = Wait::new(now, self.period);
        }
    }

    fn cancel(&mut self, keep: usize) {
        if self.held.take_if(|_| keep == 0).is_some() && self.edges == Some(Edges::Trailing) {
            // The window had taken the place of the cooldown.
            self.cooldown = Wait::default();
        }
    }

    fn reset(&mut self, _: u64) {
        self.wait.waive();
        self.cooldown.waive();
        self.is_working = false;
    }

    fn set_policy(&mut self, now: u64, op: Op) -> bool {
        let Op::Throttle { period, edges, after_completion } = op else { unreachable!() };
        if edges != Edges::Trailing && self.held.is_some() {
            // An open window goes on as a cooldown.
            self.cooldown = self.wait;
        }
        self.is_working &= period > 0;
        (self.period, self.edges, self.after_completion) = (period, Some(edges), after_completion);
        self.wait.set_length(now, period);
        self.cooldown.set_length(now, period);
        true
    }

    fn idle_at(&self) -> u64 {
        match self.edges {
            _ if self.is_working => NEVER,
            Some(Edges::Trailing) => 0,
            _ => self.cooldown.end,
        }
    }
}
