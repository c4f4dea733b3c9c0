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
    /// When the oldest unemitted item arrived.
    held_from: u64,
    /// Set once the held item is due whatever arrives next, as when it leads a burst.
    due_from: Option<u64>,
    burst: Wait,
    /// The maximum wait: from the oldest unemitted item, or else from the last emission.
    cap: Wait,
}

impl Rule for Debounce {
    fn offer(&mut self, now: u64, input: Input) -> Offered {
        let leads = match self.edges {
            _ if self.quiet == 0 => true,
            Some(Edges::Both) => self.burst.is_over(now),
            Some(Edges::Leading) => self.burst.is_over(now) || self.cap.is_over(now),
            _ => false,
        };
        self.burst = Wait::new(now, self.quiet);
        if self.held.is_none() {
            if self.edges == Some(Edges::Leading) && !leads {
                return Offered::Taken;
            }
            (self.cap, self.held_from) = (Wait::new(now, self.max_wait), now);
        }
        self.held = Some(input);
        self.due_from = self.due_from.or(leads.then_some(self.held_from));
        if leads { Offered::Passes } else { Offered::Taken }
    }

    fn held(&self) -> usize {
        self.held.iter().len()
    }

    fn due_at(&self) -> u64 {
        self.due_from.unwrap_or(self.burst.end.min(self.cap.end))
    }

    fn release(&mut self, now: u64) -> Vec<Input> {
        (self.cap, self.due_from) = (Wait::new(now, self.max_wait), None);
        Vec::from_iter(self.held.take())
    }

    fn cancel(&mut self, keep: usize) {
        if keep == 0 {
            (self.held, self.due_from) = (None, None);
        }
    }

    fn reset(&mut self) {
        self.burst.waive();
    }

    fn set_policy(&mut self, now: u64, op: Op) -> bool {
        let Op::Debounce { quiet, edges, max_wait } = op else { unreachable!() };
        if self.held.is_none() && self.idle_at() <= now {
            // A burst that no longer mattered does not matter again.
            *self = Self::default();
        }
        if self.held.is_some() && self.cap.is_over(now) {
            self.due_from = Some(self.due_at());
        }
        // Either wait being zero passes everything.
        let (quiet, max_wait) = if quiet.min(max_wait) == 0 { (0, 0) } else { (quiet, max_wait) };
        (self.quiet, self.edges, self.max_wait) = (quiet, Some(edges), max_wait);
        self.burst.set_length(now, quiet);
        self.cap.set_length(now, max_wait);
        true
    }

    fn idle_at(&self) -> u64 {
        match self.edges {
            Some(Edges::Both) => self.burst.end,
            Some(Edges::Leading) => self.burst.end.min(self.cap.end),
            _ => 0,
        }
    }
}
