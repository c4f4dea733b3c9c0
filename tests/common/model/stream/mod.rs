//! Every stream adapter: a rule for each key, between a source and a consumer.
//!
//! A plain adapter is one with a single key that is never forgotten.

mod absence;
mod batch;
mod debounce;
mod rate;
mod rule;
mod throttle;
mod wait;

use crate::common::case::{Case, Command, Input, NEVER, Op, Output, Trace};
use crate::common::consumer::{Counts, Log, Subject, play};
use absence::Absence;
use rule::{Offered, Rule};
use std::collections::VecDeque;

pub fn run(case: &Case) -> Trace {
    predict(case).0.trace
}

/// What must happen, and the time from which the contract leaves it open, or `NEVER`.
pub fn predict(case: &Case) -> (Log, u64) {
    let mut model = Model {
        case,
        op: case.op,
        now: 0,
        unread: &case.inputs,
        keys: Vec::new(),
        homeless: None,
        flushed: VecDeque::new(),
        error: None,
        last_key: None,
        absence: Absence::default(),
        counts: Counts::default(),
        is_paused: false,
        has_ended: false,
        is_woken: false,
        open_from: NEVER,
    };
    (play(case, &mut model), model.open_from)
}

struct Key {
    name: u8,
    rule: Box<dyn Rule>,
}

struct Model<'a> {
    case: &'a Case,
    op: Op,
    now: u64,
    unread: &'a [Input],
    /// The live keys, oldest first.
    keys: Vec<Key>,
    /// An item that waits for room for its key.
    homeless: Option<Input>,
    /// The key of each output that has been flushed.
    flushed: VecDeque<u8>,
    /// An error that waits behind the batches it closed.
    error: Option<usize>,
    /// The key of the output that the consumer is working on.
    last_key: Option<u8>,
    absence: Absence,
    counts: Counts,
    is_paused: bool,
    /// The source has ended, or the adapter was closed.
    has_ended: bool,
    is_woken: bool,
    open_from: u64,
}

impl Model<'_> {
    fn rule(&mut self, name: u8) -> Option<&mut Box<dyn Rule>> {
        self.keys.iter_mut().find(|key| key.name == name).map(|key| &mut key.rule)
    }

    fn held(&self) -> usize {
        self.keys.iter().map(|key| key.rule.held()).sum::<usize>() + self.homeless.iter().len()
    }

    fn leave_open(&mut self) {
        self.open_from = self.open_from.min(self.now);
    }

    fn forget_idle_keys(&mut self) {
        if self.case.keys.is_some() {
            self.keys.retain(|key| key.rule.held() > 0 || !key.rule.is_idle(self.now));
        }
    }

    /// The keys that hold something, by deadline and then by age.
    fn line(&self) -> Vec<(u64, u8)> {
        let holding = self.keys.iter().filter(|key| key.rule.held() > 0);
        let mut line: Vec<_> = holding.map(|key| (key.rule.due_at(), key.name)).collect();
        line.sort_by_key(|(due_at, _)| *due_at);
        line
    }

    /// The key that goes next, if it need not wait.
    fn due(&self, is_source_empty: bool) -> Option<u8> {
        let waives_wait = match self.op {
            Op::Batch { max_wait: 0, .. } | Op::Batch { idle: 0, .. } if is_source_empty => true,
            Op::Batch { .. } | Op::Debounce { .. } => self.has_ended,
            _ => false,
        };
        let (due_at, name) = *self.line().first()?;
        (!self.is_paused && (due_at <= self.now || waives_wait)).then_some(name)
    }

    fn reads_before_emitting(&self) -> bool {
        match self.op {
            _ if self.absence.has_given_up(self.now, self.op) => false,
            // An item that arrives as the cooldown ends replaces the held one.
            Op::Throttle { period, .. } => period > 0,
            _ => self.absence.is_reading_on(self.now, self.op),
        }
    }

    fn may_read(&self) -> bool {
        let max_buffered = self.case.keys.map_or(1, |keys| keys.max_buffered);
        match self.op {
            _ if self.has_ended || self.homeless.is_some() => false,
            Op::Rate { .. } => !self.is_paused && self.held() < max_buffered,
            Op::Batch { .. } => !self.is_paused,
            _ => true,
        }
    }

    fn read(&mut self) -> Option<Input> {
        let input = self.unread.first().copied().filter(|input| input.at <= self.now);
        if let Some(input) = input {
            self.unread = &self.unread[1..];
            self.counts.received += u64::from(!input.is_error);
        } else {
            self.has_ended = self.unread.is_empty() && self.case.end <= self.now;
            self.absence.forget();
        }
        input
    }

    fn has_room(&self, name: u8) -> bool {
        self.case.keys.is_none_or(|keys| self.keys.len() < keys.max_keys)
            || self.keys.iter().any(|key| key.name == name)
    }

    fn offer(&mut self, input: Input) -> Option<Output> {
        let (now, name) = (self.now, input.key);
        if !self.has_room(name) {
            self.homeless = Some(input);
            return None;
        }
        if self.rule(name).is_none() {
            self.keys.push(Key { name, rule: rule::new(self.op) });
        }
        match self.rule(name)?.offer(now, input) {
            Offered::Taken => None,
            Offered::Passes if self.is_paused || self.absence.is_reading_on(now, self.op) => None,
            Offered::Passes => self.release(name),
            Offered::Closes(batch) => self.emit(&batch),
        }
    }

    fn release(&mut self, name: u8) -> Option<Output> {
        let now = self.now;
        let items = self.rule(name)?.release(now);
        self.emit(&items)
    }

    fn emit(&mut self, items: &[Input]) -> Option<Output> {
        self.counts.emitted += items.len() as u64;
        self.last_key = Some(items[0].key);
        // With keys, the time away adds up until the source is seen empty.
        if self.case.keys.is_none() {
            self.absence.forget();
        }
        Some(Output::Items(items.iter().map(|input| input.id).collect()))
    }

    fn next(&mut self) -> Option<Output> {
        loop {
            self.forget_idle_keys();
            if let Some(name) = self.flushed.pop_front() {
                return self.release(name);
            }
            if let Some(id) = self.error.take() {
                return Some(Output::Error(id));
            }
            if let Some(name) = self.due(false).filter(|_| !self.reads_before_emitting()) {
                return self.release(name);
            }
            let input = match self.homeless {
                Some(input) if self.has_room(input.key) => self.homeless.take(),
                _ if self.may_read() => self.read(),
                _ => None,
            };
            let Some(input) = input else { break };
            if input.is_error {
                if matches!(self.op, Op::Batch { .. }) {
                    self.flush(None);
                }
                self.error = Some(input.id);
            } else if let Some(output) = self.offer(input) {
                return Some(output);
            }
        }
        match self.due(true) {
            Some(name) => self.release(name),
            None => (self.has_ended && self.held() == 0).then_some(Output::End),
        }
    }

    fn flushed_of(&self, name: u8) -> usize {
        self.flushed.iter().filter(|flushed| **flushed == name).count()
    }

    fn flush(&mut self, only: Option<u8>) {
        let is_meant = |name| only.is_none_or(|only| only == name);
        if self.homeless.is_some_and(|input| is_meant(input.key)) {
            self.leave_open();
        }
        for (_, name) in self.line().into_iter().filter(|(_, name)| is_meant(*name)) {
            let outputs = match self.op {
                Op::Batch { .. } => 1,
                _ => self.rule(name).map_or(0, |rule| rule.held()),
            };
            self.flushed.extend(vec![name; outputs - self.flushed_of(name)]);
        }
    }

    fn cancel(&mut self, only: Option<u8>) {
        let is_meant = |name| only.is_none_or(|only| only == name);
        self.homeless.take_if(|input| is_meant(input.key));
        for index in 0..self.keys.len() {
            let name = self.keys[index].name;
            if is_meant(name) {
                let keep = self.flushed_of(name);
                self.keys[index].rule.cancel(keep);
            }
        }
    }

    fn set_policy(&mut self, op: Op) {
        self.absence.judge(self.now, self.op);
        self.absence.judge(self.now, op);
        self.op = op;
        if !self.keys.iter_mut().all(|key| key.rule.set_policy(self.now, op)) {
            self.leave_open();
        }
    }
}

impl Subject for Model<'_> {
    fn start_ms(&mut self, now: u64) {
        (self.now, self.is_woken) = (now, true);
        // Making up for a late timer has exact examples of its own, and the promises bound it.
        if self.op.is_smooth() && self.case.is_stalled(now) && self.alarm() <= now {
            self.leave_open();
        }
    }

    fn command(&mut self, command: Command) {
        self.is_woken = true;
        self.forget_idle_keys();
        match command {
            Command::Flush => self.flush(None),
            Command::FlushKey(name) => self.flush(Some(name)),
            Command::Cancel => self.cancel(None),
            Command::CancelKey(name) => self.cancel(Some(name)),
            Command::Reset => self.keys.iter_mut().for_each(|key| key.rule.reset(self.now)),
            Command::Pause => self.is_paused = true,
            Command::Resume => self.is_paused = false,
            Command::Close => {
                (self.has_ended, self.is_paused) = (true, false);
                if !matches!(self.op, Op::Rate { .. }) {
                    self.flush(None);
                }
            }
            Command::SetPolicy(op) if op == self.op => {}
            Command::SetPolicy(op) => self.set_policy(op),
        }
    }

    fn poll(&mut self) -> Option<Output> {
        let now = self.now;
        self.absence.come_back(now, self.op);
        if let Some(rule) = self.last_key.take().and_then(|name| self.rule(name)) {
            rule.complete(now);
        }
        let output = self.next();
        if output.is_some() {
            self.absence.leave(now);
        }
        output
    }

    fn take_wake(&mut self) -> bool {
        std::mem::take(&mut self.is_woken)
    }

    fn drop_future(&mut self) {}

    fn alarm(&self) -> u64 {
        let due_at = self.line().first().filter(|_| !self.is_paused).map_or(NEVER, |next| next.0);
        let is_gone =
            |at: &u64| self.keys.iter().any(|key| key.rule.held() == 0 && key.rule.is_idle(*at));
        let room_at = self.homeless.map(|_| super::earliest(self.now, |at| is_gone(&at)));
        due_at.min(room_at.unwrap_or(NEVER))
    }

    fn counts(&mut self) -> Option<Counts> {
        let (Counts { received, emitted, .. }, held) = (self.counts, self.held() as u64);
        Some(Counts { held, dropped: received - emitted - held, ..self.counts })
    }
}
