//! One item per burst, or one at each edge.

use super::rule::{Offered, Rule};
use super::wait::Wait;
use crate::common::case::{Input, Op};
use streampace::Edges;

#[derive(Default)]
pub struct Debounce {
    quiet: u64,
    edges: Option<Edges>,
    max_wait: u64,
    held: Option<Input>,
    /// Since when the held item has been free to go as the first of its burst.
    leads_from: Option<u64>,
    burst: Wait,
    /// The maximum wait: from the oldest unemitted item, or else from the last emission.
    cap: Wait,
}

impl Rule for Debounce {
    fn offer(&mut self, now: u64, input: Input) -> Offered {
        let leads = match self.edges {
            _ if self.quiet == 0 || self.max_wait == 0 => true,
            Some(Edges::Both) => self.burst.is_over(now),
            Some(Edges::Leading) => self.burst.is_over(now) || self.cap.is_over(now),
            _ => false,
        };
        self.burst = Wait::new(now, self.quiet);
        self.leads_from = self.leads_from.or(leads.then_some(now));
        if self.edges == Some(Edges::Leading) && !leads && self.held.is_none() {
            return Offered::Taken;
        }
        if self.held.replace(input).is_none() {
            self.cap = Wait::new(now, self.max_wait);
        }
        if leads { Offered::Passes } else { Offered::Taken }
    }

    fn held(&self) -> usize {
        self.held.iter().len()
    }

    fn due_at(&self) -> u64 {
        self.leads_from.unwrap_or(self.burst.end.min(self.cap.end))
    }

    fn release(&mut self, now: u64) -> Vec<Input> {
        (self.cap, self.leads_from) = (Wait::new(now, self.max_wait), None);
        Vec::from_iter(self.held.take())
    }

    fn cancel(&mut self, keep: usize) {
        if keep == 0 {
            (self.held, self.leads_from) = (None, None);
        }
    }

    fn reset(&mut self, now: u64) {
        self.burst.stop(now);
    }

    fn set_policy(&mut self, now: u64, op: Op) -> bool {
        let Op::Debounce { quiet, edges, max_wait } = op else { unreachable!() };
        (self.quiet, self.edges, self.max_wait) = (quiet, Some(edges), max_wait);
        self.burst.set_length(now, quiet);
        self.cap.set_length(now, max_wait);
        true
    }

    fn is_idle(&self, now: u64) -> bool {
        match self.edges {
            Some(Edges::Both) => self.burst.is_over(now) || self.max_wait == 0,
            Some(Edges::Leading) => self.burst.is_over(now) || self.cap.is_over(now),
            _ => true,
        }
    }
}
