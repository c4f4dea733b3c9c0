//! The model of one key: which calls wait, and until when.

use super::case::{Batching, NEVER, Policy};
use std::collections::VecDeque;
use streampace::Edges;

/// The calls of one run.
#[derive(Clone, Debug, Default)]
pub struct Group {
    pub calls: Vec<usize>,
    pub due: u64,
    pub is_flushed: bool,
    /// A reset made it due, and the contract does not say since when.
    pub was_reset: bool,
}

/// What a new call did.
#[derive(PartialEq)]
pub enum Arrival {
    Waits,
    Replaces(usize),
    Dropped,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cooldown {
    None,
    Until(u64),
    AfterRun,
}

#[derive(Debug)]
pub struct Timing {
    policy: Policy,
    /// Groups that no newer call can join or replace, oldest first.
    sealed: VecDeque<Group>,
    open: Option<Group>,
    cooldown: Cooldown,
    burst_end: u64,
    /// What a maximum wait counts from.
    wait_start: u64,
    /// The open call began a burst, so later calls do not put it off.
    leads: bool,
    weight: u64,
}

fn after(time: u64, wait: u64) -> u64 {
    time.saturating_add(wait)
}

impl Timing {
    pub fn new(policy: Policy) -> Self {
        let policy = match policy {
            Policy::Throttle { period: 0, .. } => {
                Policy::Throttle { period: 0, edges: Edges::Both, after_completion: false }
            }
            Policy::Debounce { quiet: 0, .. } | Policy::Debounce { max_wait: 0, .. } => {
                Policy::Debounce { quiet: 0, edges: Edges::Both, max_wait: 0 }
            }
            policy => policy,
        };
        Self {
            policy,
            sealed: VecDeque::new(),
            open: None,
            cooldown: Cooldown::None,
            burst_end: 0,
            wait_start: 0,
            leads: false,
            weight: 0,
        }
    }

    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        self.sealed.iter().chain(&self.open)
    }

    pub fn first(&self) -> Option<&Group> {
        self.groups().next()
    }

    pub fn has_sealed(&self) -> bool {
        !self.sealed.is_empty()
    }

    /// Whether the first group is a batch with no wait, which stays held until the runner looks.
    pub fn waits_for_runner(&self) -> bool {
        matches!(self.policy, Policy::Batch(Batching { max_wait: 0, .. }))
            && self.first().is_some_and(|first| !first.is_flushed)
    }

    /// Whether the first group waits for a cooldown that ends exactly now.
    pub fn cools_until(&self, now: u64) -> bool {
        matches!(self.policy, Policy::Throttle { period: 1.., .. })
            && self.cooldown == Cooldown::Until(now)
            && self.first().is_some_and(|first| !first.is_flushed)
    }

    pub fn call(&mut self, id: usize, cost: u64, now: u64) -> Arrival {
        if let Policy::Batch(batching) = self.policy {
            self.join(batching, id, cost, now);
            return Arrival::Waits;
        }
        if self.sealed.is_empty()
            && let Some(flushed) = self.open.take_if(|open| open.is_flushed)
        {
            self.sealed.push_back(flushed);
            self.emit(now);
        }
        let due = match self.policy {
            Policy::Throttle { period, edges, .. } => self.throttle(period, edges, now),
            Policy::Debounce { quiet, edges, max_wait } => {
                self.debounce(quiet, edges, max_wait, now)
            }
            Policy::Batch(_) => unreachable!(),
        };
        let Some(due) = due else { return Arrival::Dropped };
        let (is_flushed, was_reset) =
            self.open.as_ref().map_or((false, false), |open| (open.is_flushed, open.was_reset));
        let old = self.open.replace(Group { calls: vec![id], due, is_flushed, was_reset });
        old.map_or(Arrival::Waits, |old| Arrival::Replaces(old.calls[0]))
    }

    fn throttle(&mut self, period: u64, edges: Edges, now: u64) -> Option<u64> {
        if let Some(open) = &self.open {
            return Some(open.due);
        }
        let end = self.cooldown_end(now);
        if end > now {
            return (edges != Edges::Leading).then_some(end);
        }
        self.cooldown = match edges {
            Edges::Trailing => Cooldown::Until(after(now, period)),
            _ => Cooldown::None,
        };
        Some(self.cooldown_end(now))
    }

    fn debounce(&mut self, quiet: u64, edges: Edges, max_wait: u64, now: u64) -> Option<u64> {
        let leads = match edges {
            Edges::Trailing => false,
            Edges::Both => now >= self.burst_end,
            Edges::Leading => now >= self.burst_end.min(after(self.wait_start, max_wait)),
        };
        self.burst_end = after(now, quiet);
        if self.open.is_none() {
            if edges == Edges::Leading && !leads {
                return None;
            }
            (self.wait_start, self.leads) = (now, false);
        }
        self.leads |= leads;
        Some(self.burst_end.min(after(self.wait_start, if self.leads { 0 } else { max_wait })))
    }

    fn join(&mut self, batching: Batching, id: usize, cost: u64, now: u64) {
        let Batching { max_items, max_wait, idle, max_weight, .. } = batching;
        let max_weight = max_weight.unwrap_or(u64::MAX);
        if let Some(open) = &self.open {
            let is_over = match max_wait {
                0 => self.burst_end <= now,
                _ => open.due <= now,
            };
            if open.is_flushed || is_over || self.weight + cost > max_weight {
                self.seal(now);
            }
        }
        if self.open.is_none() {
            (self.wait_start, self.weight) = (now, 0);
        }
        (self.burst_end, self.weight) = (after(now, idle), self.weight + cost);
        let open = self.open.get_or_insert_default();
        open.calls.push(id);
        open.due = after(self.wait_start, max_wait).min(self.burst_end);
        if open.calls.len() == max_items || self.weight > max_weight {
            self.seal(now);
        }
    }

    fn seal(&mut self, now: u64) {
        self.sealed.extend(self.open.take().map(|open| Group { due: open.due.min(now), ..open }));
    }

    fn cooldown_end(&self, now: u64) -> u64 {
        match self.cooldown {
            Cooldown::None => now,
            Cooldown::Until(end) => end,
            Cooldown::AfterRun => NEVER,
        }
    }

    fn set_cooldown(&mut self, cooldown: Cooldown, now: u64) {
        self.cooldown = cooldown;
        let end = self.cooldown_end(now);
        self.open.iter_mut().for_each(|open| (open.due, open.was_reset) = (end, false));
    }

    /// A trailing throttle with nothing held needs none: the next call opens its own window.
    fn start_cooldown(&mut self, now: u64) {
        let Policy::Throttle { period, edges, .. } = self.policy else { return };
        let is_needed = edges != Edges::Trailing || self.open.is_some();
        let cooldown = if is_needed { Cooldown::Until(after(now, period)) } else { Cooldown::None };
        self.set_cooldown(cooldown, now);
    }

    fn emit(&mut self, now: u64) {
        match self.policy {
            Policy::Throttle { after_completion: true, .. } => self.cooldown = Cooldown::AfterRun,
            Policy::Throttle { .. } => self.start_cooldown(now),
            Policy::Debounce { .. } => self.wait_start = now,
            Policy::Batch(_) => {}
        }
    }

    /// The first group passes.
    pub fn take(&mut self, now: u64) -> Group {
        if let Some(group) = self.sealed.pop_front() {
            // Its cooldown began when it was set aside, but must count from when it runs.
            if matches!(self.cooldown, Cooldown::Until(_)) {
                self.start_cooldown(now);
            }
            return group;
        }
        let group = self.open.take().expect("nothing waits");
        self.emit(now);
        group
    }

    pub fn run_ended(&mut self, now: u64) {
        if self.cooldown == Cooldown::AfterRun && self.sealed.is_empty() {
            self.start_cooldown(now);
        }
    }

    pub fn flush(&mut self) {
        self.sealed.iter_mut().chain(&mut self.open).for_each(|group| group.is_flushed = true);
    }

    /// Returns the calls it removed.
    pub fn cancel(&mut self, spare_flushed: bool) -> Vec<usize> {
        let goes = |group: &Group| !(spare_flushed && group.is_flushed);
        let calls = self.groups().filter(|group| goes(group)).flat_map(|group| group.calls.clone());
        let calls = calls.collect();
        self.sealed.retain(|group| !goes(group));
        let had_window = matches!(self.policy, Policy::Throttle { edges: Edges::Trailing, .. })
            && self.cooldown != Cooldown::AfterRun;
        if self.open.take_if(|open| goes(open)).is_some() && had_window {
            self.cooldown = Cooldown::None;
        }
        calls
    }

    pub fn reset(&mut self, now: u64) {
        if !matches!(self.policy, Policy::Batch(_)) {
            (self.cooldown, self.burst_end) = (Cooldown::None, 0);
            self.open
                .iter_mut()
                .for_each(|open| (open.due, open.was_reset) = (open.due.min(now), true));
        }
    }
}
