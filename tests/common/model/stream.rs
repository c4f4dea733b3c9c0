//! The four stream operators.

use super::ledger::Ledger;
use crate::common::case::{Case, Command, Input, NEVER, Op, Output, Trace};
use std::collections::VecDeque;
use std::mem::take;
use streampace::Edges;

/// Beyond the horizon of any case.
const FAR: u64 = 2000;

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
    /// What a debounce holds is a leading item.
    leads: bool,
    flushed: bool,
    paused: bool,
    closed: bool,
}

pub fn run(case: &Case) -> Trace {
    let mut model =
        Model { inputs: case.inputs.iter().copied().collect(), end: case.end, ..Model::default() };
    let mut trace = Trace::new();
    let mut back_at = Some(0);
    for now in 0..=case.horizon {
        model.now = now;
        case.commands_at(now).for_each(|command| model.command(case.op, command));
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

    fn is_due(&self) -> bool {
        self.leads || self.until.min(self.cap) <= self.now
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

    fn command(&mut self, op: Op, command: Command) {
        match command {
            Command::Flush => self.flushed = !self.held.is_empty(),
            Command::Cancel if self.flushed => {}
            Command::Cancel => {
                (self.held, self.leads) = (Vec::new(), false);
                if matches!(op, Op::Throttle { edges: Edges::Trailing, .. }) {
                    self.until = 0;
                }
            }
            Command::Reset if matches!(op, Op::Batch { .. }) => {}
            Command::Reset => (self.until, self.ledger) = (0, None),
            Command::Pause => self.paused = true,
            Command::Resume => self.paused = false,
            Command::Close => {
                self.inputs.clear();
                (self.end, self.paused, self.closed) = (0, false, true);
                self.flushed |= !self.held.is_empty() && !matches!(op, Op::Rate { .. });
            }
        }
    }

    /// Emits what is held, and starts the wait that follows an emission.
    fn release(&mut self, op: Op) -> Option<Output> {
        match op {
            Op::Throttle { edges: Edges::Trailing, .. } => self.until = 0,
            Op::Throttle { period, .. } => self.until = self.after(period),
            Op::Debounce { max_wait, .. } => (self.cap, self.leads) = (self.after(max_wait), false),
            Op::Rate { quota, .. } => {
                let (ledger, cost) =
                    (self.ledger.get_or_insert_with(|| Ledger::new(quota)), self.held[0].cost);
                // A flushed item is charged for its turn, if that would ever come.
                let turn = (self.now..self.now + FAR).find(|&at| ledger.allows(at, cost));
                if let Some(turn) = turn.or((quota.window != NEVER).then_some(self.now + FAR)) {
                    ledger.charge(turn, cost);
                }
            }
            Op::Batch { .. } => {}
        }
        self.emit()
    }

    fn poll(&mut self, op: Op) -> Option<Output> {
        if take(&mut self.flushed) {
            return self.release(op);
        }
        let output = match op {
            Op::Rate { .. } | Op::Batch { .. } if self.paused && !self.closed => return None,
            Op::Rate { .. } if self.paused => None,
            Op::Throttle { period, edges, .. } => self.throttle(op, period, edges),
            Op::Debounce { quiet, edges, max_wait } => self.debounce(op, quiet, edges, max_wait),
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

    fn throttle(&mut self, op: Op, period: u64, edges: Edges) -> Option<Output> {
        if period == 0 && !self.held.is_empty() && !self.paused {
            return self.release(op);
        }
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
            } else if is_open && !self.skipping && !self.paused {
                break;
            }
        }
        self.skipping = false;
        if self.held.is_empty() || self.until > self.now || self.paused {
            return None;
        }
        self.release(op)
    }

    fn debounce(&mut self, op: Op, quiet: u64, edges: Edges, max_wait: u64) -> Option<Output> {
        while self.held.is_empty() || self.skipping || self.paused || !self.is_due() {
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
            self.leads |= leads;
            if edges == Edges::Leading && !self.leads {
                continue;
            }
            if self.held.is_empty() {
                self.cap = self.after(max_wait);
            }
            self.held = vec![input];
        }
        self.skipping = false;
        if self.held.is_empty() || self.paused || !(self.is_due() || self.has_ended()) {
            return None;
        }
        self.release(op)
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
