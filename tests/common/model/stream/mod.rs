//! Every stream adapter: a rule for each key, between a source and a consumer.

mod batch;
mod debounce;
mod keys;
mod overall;
mod rate;
mod reading;
mod rule;
mod sample;
mod throttle;
mod wait;

use crate::common::case::{Case, Command, Input, NEVER, Op, Output, Trace};
use crate::common::consumer::{Counts, Log, Subject, play};
use keys::{Key, Keys, Turn};
use overall::Overall;
use reading::Reading;
use rule::Offered;

pub fn run(case: &Case) -> Trace {
    predict(case).0.trace
}

/// What must happen, and the time from which the contract leaves it open, or `NEVER`.
pub fn predict(case: &Case) -> (Log, u64) {
    let mut model = Model {
        case,
        op: case.op,
        is_answered: false,
        now: 0,
        unread: &case.inputs,
        keys: Keys::new(case.keys.map(|keys| keys.max_keys)),
        overall: case.overall.map(Overall::new),
        newcomer: None,
        error: None,
        last_key: None,
        reading: Reading::default(),
        counts: Counts::default(),
        is_paused: false,
        has_ended: false,
        is_woken: false,
        has_control: false,
        open_from: NEVER,
    };
    if matches!(case.op, Op::Sample { .. }) {
        // Its grid runs, and takes commands, before there is any item.
        model.keys.add(0, case.op, false);
    }
    (play(case, &mut model), model.open_from)
}

struct Model<'a> {
    case: &'a Case,
    /// With `policy_for`, the answer so far that is the quickest to read on.
    op: Op,
    is_answered: bool,
    now: u64,
    unread: &'a [Input],
    keys: Keys,
    overall: Option<Overall>,
    newcomer: Option<Newcomer>,
    /// An input that goes round the rule, and waits behind what it flushed.
    error: Option<usize>,
    /// The key of the output that the consumer is working on.
    last_key: Option<u8>,
    reading: Reading,
    counts: Counts,
    is_paused: bool,
    /// The source has ended, or the adapter was closed.
    has_ended: bool,
    is_woken: bool,
    has_control: bool,
    open_from: u64,
}

/// An item that waits for room for its key.
#[derive(Clone, Copy)]
struct Newcomer {
    input: Input,
    op: Op,
    is_flushed: bool,
}

impl Model<'_> {
    fn next(&mut self) -> Option<Output> {
        loop {
            self.keys.forget_idle(self.now);
            if let Some(Newcomer { input, op, is_flushed }) = self.take_newcomer() {
                // It has waited, so it joins the overall queue even if it is free.
                let may_pass = self.overall.is_none() || !self.is_any_key_ready();
                let output = self.offer(input, op, may_pass && (is_flushed || !self.is_paused));
                if is_flushed {
                    self.keys.get(input.key).flush();
                }
                match output.or_else(|| self.due().map(|(_, name)| self.release(name))) {
                    Some(output) => return Some(output),
                    None => continue,
                }
            }
            let due = self.due();
            if let Some(id) = self.error.take_if(|_| !matches!(due, Some((Turn::Flushed, _)))) {
                return Some(Output::Error(id));
            }
            match due {
                None => self.reading.nothing_is_due(self.now),
                Some((Turn::At(at), name))
                    if self.may_read()
                        && self.reading.comes_first(
                            self.now,
                            self.op,
                            self.keys.get(name).op,
                            at,
                        ) => {}
                Some((_, name)) => return Some(self.release(name)),
            }
            if !self.may_read() {
                return (self.has_ended && self.held() == 0).then_some(Output::End);
            }
            match self.read() {
                None if self.due().is_none() && !self.has_ended => {
                    self.reading.nothing_is_due(self.now);
                    return None;
                }
                None => {}
                Some(input) if input.goes_round(self.op) => {
                    if input.marks.flush_on || matches!(self.op, Op::Batch { .. }) {
                        self.flush(None);
                    }
                    self.error = Some(input.id);
                }
                Some(input) if self.is_excess(input) => {}
                Some(input) if !self.keys.has_room_for(input.key) => {
                    let op = self.ask(input.key);
                    self.newcomer = Some(Newcomer { input, op, is_flushed: input.marks.flush_on });
                }
                Some(input) => {
                    let op = self.ask(input.key);
                    let is_slow = self.reading.is_skipping(self.now)
                        && (self.case.answers.is_none() || self.reading.was_slow_for(op));
                    if let Some(output) = self.offer(input, op, !self.is_paused && !is_slow) {
                        return Some(output);
                    }
                }
            }
        }
    }

    fn held(&self) -> usize {
        self.keys.held() + self.newcomer.iter().len()
    }

    /// The next output, if it need not wait.
    fn due(&self) -> Option<(Turn, u8)> {
        let ends_at_once = matches!(self.op, Op::Batch { .. } | Op::Debounce { .. });
        let due_by = match self.is_paused {
            true => Turn::Flushed,
            false if self.has_ended && ends_at_once => Turn::At(NEVER),
            false => Turn::At(self.now),
        };
        self.next_turn().filter(|(turn, _)| *turn <= due_by)
    }

    /// Keys go in the order that their own rules allow, each once the overall limit does too.
    fn next_turn(&self) -> Option<(Turn, u8)> {
        match (self.keys.next()?, &self.overall) {
            ((Turn::At(own), name), Some(overall)) => {
                Some((Turn::At(overall.turn(own, self.keys.next_cost(name))), name))
            }
            (next, _) => Some(next),
        }
    }

    fn is_any_key_ready(&self) -> bool {
        self.keys.next().is_some_and(|(turn, _)| turn <= Turn::At(self.now))
    }

    fn has_overall_room(&self, input: Input) -> bool {
        self.overall
            .as_ref()
            .is_none_or(|it| it.has_room(self.now, input.cost, self.is_any_key_ready()))
    }

    /// Whether the overall limit makes `drop_excess` discard it.
    fn is_excess(&self, input: Input) -> bool {
        let is_too_dear = self.overall.as_ref().is_some_and(|it| it.is_too_dear(input.cost));
        matches!(self.op, Op::Rate { drop_excess: true, .. })
            && (is_too_dear || !self.has_overall_room(input))
    }

    /// One that was flushed goes over the bound rather than wait.
    fn take_newcomer(&mut self) -> Option<Newcomer> {
        let reads = self.reads_when_paused() || !self.is_paused;
        self.newcomer.take_if(|newcomer| {
            newcomer.is_flushed || (reads && self.keys.has_room_for(newcomer.input.key))
        })
    }

    fn reads_when_paused(&self) -> bool {
        !matches!(self.op, Op::Rate { .. } | Op::Batch { .. })
    }

    fn may_read(&self) -> bool {
        let max_buffered = self.case.keys.map_or(1, |keys| keys.max_buffered);
        match self.op {
            _ if self.has_ended || self.newcomer.is_some() => false,
            _ if self.pull_at() > self.now => false,
            Op::Rate { .. } => !self.is_paused && self.held() < max_buffered,
            Op::Batch { .. } => !self.is_paused,
            _ => true,
        }
    }

    /// When `pull_on_turn` lets the source be asked. One that says it is empty costs no turn.
    fn pull_at(&self) -> u64 {
        let waits = self.case.pulls_on_turn && !self.unread.is_empty();
        if waits { self.keys.room_at(self.now) } else { self.now }
    }

    fn read(&mut self) -> Option<Input> {
        let input = self.unread.first().copied().filter(|input| input.at <= self.now);
        self.reading.source_answered(input.is_none());
        if let Some(input) = input {
            self.unread = &self.unread[1..];
            self.counts.received += u64::from(!input.goes_round(self.op));
        } else {
            self.has_ended = self.unread.is_empty() && self.case.end <= self.now;
        }
        input
    }

    /// The policy for an item of `key` that has just been read.
    fn ask(&mut self, key: u8) -> Op {
        let Some(op) = self.case.answer(key, self.now) else { return self.op };
        self.reading.note_answer(op);
        let is_first = !std::mem::replace(&mut self.is_answered, true);
        self.op = if is_first { op } else { reading::more_eager(self.op, op) };
        op
    }

    fn offer(&mut self, input: Input, op: Op, may_pass: bool) -> Option<Output> {
        let may_pass = may_pass && self.has_overall_room(input);
        self.set_key_policy(Some(input.key), op);
        // A new answer can make a debounce's item due, and that is not replaced.
        let is_due = |key: &mut Key| key.rule.held() > 0 && key.rule.due_at() <= self.now;
        let goes_first = matches!(op, Op::Debounce { .. })
            && may_pass
            && self.keys.select(Some(input.key)).any(is_due);
        let first = goes_first.then(|| self.release(input.key));
        let offered = self.keys.offer(self.now, op, self.case.is_unweighted, input);
        let key = self.keys.get(input.key);
        key.is_timed = self.has_control;
        if self.case.merges && key.rule.held() > 0 {
            key.merged.push(input);
        }
        if input.marks.flush_on {
            key.flush();
        }
        match offered {
            _ if goes_first => first,
            Offered::Taken if input.marks.flush_on => Some(self.release(input.key)),
            Offered::Passes if may_pass => Some(self.release(input.key)),
            Offered::Closes(batch) => Some(self.emit(&batch)),
            Offered::Passes | Offered::Taken => None,
        }
    }

    fn release(&mut self, name: u8) -> Output {
        let key = self.keys.get(name);
        let items = key.release(self.now);
        let items = if self.case.merges { std::mem::take(&mut key.merged) } else { items };
        self.overall.iter_mut().for_each(|overall| overall.charge(self.now, items[0].cost));
        self.emit(&items)
    }

    fn emit(&mut self, items: &[Input]) -> Output {
        self.counts.emitted += self.case.count(items.len());
        self.last_key = Some(items[0].key);
        Output::Items(items.iter().map(|input| input.id).collect())
    }

    fn flush(&mut self, only: Option<u8>) {
        self.keys.select(only).for_each(Key::flush);
        if let Some(newcomer) = &mut self.newcomer {
            newcomer.is_flushed |= only.is_none_or(|name| name == newcomer.input.key);
        }
    }

    fn cancel(&mut self, only: Option<u8>) {
        self.keys.select(only).for_each(Key::cancel);
        self.newcomer.take_if(|it| !it.is_flushed && only.is_none_or(|name| name == it.input.key));
    }

    fn set_policy(&mut self, op: Op) {
        self.reading.change_policy(self.now, std::mem::replace(&mut self.op, op), op);
        self.set_key_policy(None, op);
        self.newcomer.iter_mut().for_each(|newcomer| newcomer.op = op);
    }

    fn set_key_policy(&mut self, only: Option<u8>, op: Op) {
        // An idle gap counts from the last item, and nothing had asked for that item's time.
        let has_idle = |op| matches!(op, Op::Batch { idle, .. } if idle != NEVER);
        let is_untimed = |key: &mut Key| key.rule.held() > 0 && !key.is_timed && !has_idle(key.op);
        if has_idle(op) && self.keys.select(only).any(is_untimed) {
            self.leave_open();
        }
        if !self.keys.select(only).all(|key| key.set_policy(self.now, op)) {
            self.leave_open();
        }
    }

    fn leave_open(&mut self) {
        self.open_from = self.open_from.min(self.now);
    }

    /// An item that has got room for its key counts as due.
    fn due_at(&self) -> u64 {
        if self.newcomer.is_some_and(|it| it.is_flushed || self.keys.has_room_for(it.input.key)) {
            return 0;
        }
        self.next_turn().map_or(NEVER, |(turn, _)| turn.time())
    }
}

impl Subject for Model<'_> {
    fn start_ms(&mut self, now: u64) {
        (self.now, self.is_woken) = (now, true);
        // Making up for a late timer has exact examples of its own, and the promises bound it.
        let is_smooth = self.op.is_smooth()
            || self.case.has_smooth_overall()
            || self.case.answers.iter().flatten().any(|answer| answer.op.is_smooth());
        let has_turn = self.case.pulls_on_turn && self.pull_at() <= now;
        if is_smooth && self.case.is_stalled(now) && (has_turn || self.alarm() <= now) {
            self.leave_open();
        }
    }

    fn command(&mut self, command: Command) {
        (self.is_woken, self.has_control) = (true, true);
        self.keys.forget_idle(self.now);
        match command {
            Command::Flush => self.flush(None),
            Command::FlushKey(name) => self.flush(Some(name)),
            Command::Cancel => self.cancel(None),
            Command::CancelKey(name) => self.cancel(Some(name)),
            Command::Reset => {
                self.keys.select(None).for_each(|key| key.rule.reset(self.now));
                self.overall.iter_mut().for_each(Overall::reset);
            }
            Command::Pause => self.is_paused = true,
            Command::Resume => self.is_paused = false,
            Command::Close => {
                (self.has_ended, self.is_paused) = (true, false);
                if !matches!(self.op, Op::Rate { .. }) {
                    self.flush(None);
                }
            }
            Command::SetPolicy(op) if op == self.op || self.case.answers.is_some() => {}
            Command::SetPolicy(op) => self.set_policy(op),
        }
    }

    fn poll(&mut self) -> Option<Output> {
        let now = self.now;
        if let Some(name) = self.last_key.take() {
            self.keys.select(Some(name)).for_each(|key| key.rule.complete(now));
        }
        self.keys.forget_idle(now);
        let due_at = self.due_at();
        let ticks = self.keys.select(None).map(|key| key.rule.next_tick(now));
        let next = ticks.fold(due_at, u64::min).min(self.keys.idle_at());
        // Before the first answer there is no period to be slow by.
        if self.case.answers.is_some() && !self.is_answered {
            self.reading = Reading::default();
        }
        self.reading.come_back(now, self.op, due_at <= now, next);
        let unread = self.unread.len();
        let output = self.next();
        // A poll gives way after "about" 1,024 items, and a stalled task is not polled again.
        if unread - self.unread.len() >= 1024 && self.case.is_stalled(now) {
            self.leave_open();
        }
        let output = output?;
        self.keys.forget_idle(now);
        if self.due_at() > now {
            self.reading.nothing_is_due(now);
        }
        self.reading.leave(now);
        Some(output)
    }

    fn take_wake(&mut self) -> bool {
        std::mem::take(&mut self.is_woken)
    }

    fn drop_future(&mut self) {}

    fn alarm(&self) -> u64 {
        let room_at = if self.newcomer.is_some() { self.keys.idle_at() } else { NEVER };
        let pull_at = Some(self.pull_at()).filter(|at| *at > self.now).unwrap_or(NEVER);
        match self.is_paused {
            true if self.reads_when_paused() => room_at,
            true => NEVER,
            false => self.due_at().min(room_at).min(pull_at),
        }
    }

    fn counts(&mut self) -> Option<Counts> {
        self.has_control = true;
        let (Counts { received, emitted, .. }, held) = (self.counts, self.held() as u64);
        Some(Counts { held, dropped: received - emitted - held, ..self.counts })
    }
}
