//! The four stream operators.

use super::ledger::Ledger;
use crate::common::case::{Case, Input, NEVER, Op, Output, Trace};
use std::collections::VecDeque;
use std::mem::take;
use streampace::Edges;

#[derive(Default)]
struct Model {
    inputs: VecDeque<Input>,
    end: u64,
    now: u64,
    held: Vec<Input>,
    /// The end of the cooldown, quiet time or idle gap.
    until: u64,
    /// The end of the maximum wait.
    cap: u64,
    /// The consumer was slow, so only the newest of what is ready counts.
    skipping: bool,
    ledger: Option<Ledger>,
}

pub fn run(case: &Case) -> Trace {
    let mut model =
        Model { inputs: case.inputs.iter().copied().collect(), end: case.end, ..Model::default() };
    let mut trace = Trace::new();
    let mut back_at = Some(0);
    for now in 0..=case.horizon {
        model.now = now;
        while back_at.map_or(!case.is_stalled(now), |at| at <= now) {
            if let (Some(_), Some((left, Output::Items(_)))) = (back_at.take(), trace.last()) {
                model.come_back(case.op, now - left);
            }
            let Some(output) = model.poll(case.op) else { break };
            trace.push((now, output.clone()));
            if output == Output::End {
                return trace;
            }
            back_at = Some(now + case.work_after(&trace));
        }
    }
    trace
}

impl Model {
    fn after(&self, wait: u64) -> u64 {
        self.now.saturating_add(wait)
    }

    fn peek(&self) -> Option<Input> {
        self.inputs.front().copied().filter(|input| input.at <= self.now)
    }

    fn read(&mut self) -> Option<Input> {
        self.peek().and_then(|_| self.inputs.pop_front())
    }

    fn has_ended(&self) -> bool {
        self.inputs.is_empty() && self.end <= self.now
    }

    fn emit(&mut self) -> Option<Output> {
        Some(Output::Items(take(&mut self.held).iter().map(|input| input.id).collect()))
    }

    fn come_back(&mut self, op: Op, away: u64) {
        match op {
            Op::Throttle { edges: Edges::Trailing, .. }
            | Op::Debounce { edges: Edges::Trailing, .. } => {}
            Op::Throttle { period, after_completion: true, .. } => self.until = self.after(period),
            Op::Throttle { period, .. } => self.skipping = period > 0 && away >= period,
            Op::Debounce { quiet, max_wait, .. } => {
                self.skipping = (1..=away).contains(&quiet.min(max_wait))
            }
            _ => {}
        }
    }

    fn poll(&mut self, op: Op) -> Option<Output> {
        let output = match op {
            Op::Throttle { period, edges, .. } => self.throttle(period, edges),
            Op::Debounce { quiet, edges, max_wait } => self.debounce(quiet, edges, max_wait),
            Op::Batch { max_items, max_wait, idle, max_weight } => {
                self.batch(max_items, max_wait, idle, max_weight)
            }
            Op::Rate { quota, drop_excess } => {
                self.ledger.get_or_insert_with(|| Ledger::new(quota));
                self.rate_limit(drop_excess)
            }
        };
        output.or_else(|| (self.has_ended() && self.held.is_empty()).then_some(Output::End))
    }

    fn throttle(&mut self, period: u64, edges: Edges) -> Option<Output> {
        while let Some(input) = self.read() {
            if input.is_error {
                return Some(Output::Error(input.id));
            }
            let is_open = self.held.is_empty() && self.until <= self.now;
            if edges == Edges::Leading && self.until > self.now {
                continue;
            }
            self.held = vec![input];
            if is_open && edges == Edges::Trailing && period > 0 {
                self.until = self.after(period);
            } else if is_open && !self.skipping {
                break;
            }
        }
        self.skipping = false;
        if self.held.is_empty() || self.until > self.now {
            return None;
        }
        self.until = if edges == Edges::Trailing { 0 } else { self.after(period) };
        self.emit()
    }

    fn debounce(&mut self, quiet: u64, edges: Edges, max_wait: u64) -> Option<Output> {
        while self.held.is_empty() || self.skipping || self.until.min(self.cap) > self.now {
            let Some(input) = self.read() else { break };
            if input.is_error {
                return Some(Output::Error(input.id));
            }
            let leads = match edges {
                _ if quiet == 0 || max_wait == 0 => true,
                Edges::Trailing => false,
                Edges::Both => self.until <= self.now,
                Edges::Leading => self.until.min(self.cap) <= self.now,
            };
            self.until = self.after(quiet);
            if leads {
                self.cap = self.now;
            } else if edges == Edges::Leading {
                continue;
            } else if self.held.is_empty() {
                self.cap = self.after(max_wait);
            }
            self.held = vec![input];
        }
        self.skipping = false;
        if self.held.is_empty() || (self.until.min(self.cap) > self.now && !self.has_ended()) {
            return None;
        }
        self.cap = self.after(max_wait);
        self.emit()
    }

    fn rate_limit(&mut self, drop_excess: bool) -> Option<Output> {
        loop {
            let input = self.held.pop().or_else(|| self.read())?;
            let ledger = self.ledger.as_mut().unwrap();
            let passes = ledger.allows(self.now, input.cost);
            if drop_excess && (!passes || input.cost > ledger.quota.capacity()) {
                continue;
            }
            self.held = vec![input];
            if !passes {
                return None;
            }
            ledger.charge(self.now, input.cost);
            return self.emit();
        }
    }

    fn batch(
        &mut self,
        max_items: usize,
        max_wait: u64,
        idle: u64,
        max_weight: u64,
    ) -> Option<Output> {
        let takes_what_is_ready = max_wait == 0 || idle == 0;
        let limit = |model: &Self, wait| if wait == 0 { NEVER } else { model.after(wait) };
        loop {
            let weight: u128 = self.held.iter().map(|input| u128::from(input.cost)).sum();
            let is_late = self.until.min(self.cap) <= self.now;
            let is_over = self.held.len() >= max_items
                || weight > max_weight.into()
                || (is_late && !takes_what_is_ready);
            let next = self.peek();
            let is_open = !self.held.is_empty();
            if is_open
                && (is_over
                    || next.map_or(takes_what_is_ready || self.has_ended(), |next| next.is_error))
            {
                return self.emit();
            }
            let input = self.read()?;
            if input.is_error {
                return Some(Output::Error(input.id));
            }
            let overflow = (is_open
                && (is_late || weight + u128::from(input.cost) > max_weight.into()))
            .then(|| self.emit());
            if self.held.is_empty() {
                self.cap = limit(self, max_wait);
            }
            self.until = limit(self, idle);
            self.held.push(input);
            if let Some(output) = overflow {
                return output;
            }
        }
    }
}
