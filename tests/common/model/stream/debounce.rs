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
    /// Set once the held item is due whatever arrives next, as when it leads a burst.
    due_from: Option<u64>,
    burst: Wait,
    /// What the maximum wait counts from: the oldest unemitted item, or else the last emission.
    mark: Option<u64>,
}

impl Debounce {
    /// When the burst or the maximum wait ends.
    fn wait_end(&self) -> u64 {
        self.burst.end.min(self.cap())
    }

    fn cap(&self) -> u64 {
        self.mark.map_or(0, |mark| mark.saturating_add(self.max_wait))
    }
}

impl Rule for Debounce {
    fn offer(&mut self, now: u64, input: Input) -> Offered {
        let leads = match self.edges {
            _ if self.quiet == 0 => true,
            Some(Edges::Both) => self.burst.is_over(now),
            Some(Edges::Leading) => self.wait_end() <= now,
            _ => false,
        };
        self.burst = Wait::new(now, self.quiet);
        if self.held.is_none() {
            if self.edges == Some(Edges::Leading) && !leads {
                return Offered::Taken;
            }
            self.mark = Some(now);
        }
        self.held = Some(input);
        self.due_from = self.due_from.or(self.mark.filter(|_| leads));
        if leads { Offered::Passes } else { Offered::Taken }
    }

    fn held(&self) -> usize {
        self.held.iter().len()
    }

    fn due_at(&self) -> u64 {
        self.due_from.unwrap_or(self.wait_end())
    }

    fn release(&mut self, now: u64) -> Vec<Input> {
        (self.mark, self.due_from) = (Some(now), None);
        Vec::from_iter(self.held.take())
    }

    fn cancel(&mut self, keep: usize) {
        if keep == 0 {
            (self.held, self.due_from) = (None, None);
        }
    }

    fn reset(&mut self, _: u64) {
        self.burst.waive();
    }

    fn set_policy(&mut self, now: u64, op: Op) -> bool {
        let Op::Debounce { quiet, edges, max_wait } = op else { unreachable!() };
        if self.held.is_none() && self.idle_at() <= now {
            // A burst that no longer mattered does not matter again.
            *self = Self::default();
        }
        if self.held.is_some() && self.cap() <= now {
            self.due_from = Some(self.due_at());
        }
        // Either wait being zero passes everything.
        let (quiet, max_wait) = if quiet.min(max_wait) == 0 { (0, 0) } else { (quiet, max_wait) };
        (self.quiet, self.edges, self.max_wait) = (quiet, Some(edges), max_wait);
        self.burst.set_length(now, quiet);
        true
    }

    fn idle_at(&self) -> u64 {
        match self.edges {
            Some(Edges::Both) => self.burst.end,
            Some(Edges::Leading) => self.wait_end(),
            _ => 0,
        }
    }
}
