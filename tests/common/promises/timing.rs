//! Nothing comes early. Each output is held against the loosest policy that could have let it out.

use super::fits;
use crate::common::case::{Case, Command, Input, Kind, NEVER, Op, Output, Quota};
use crate::common::consumer::{Event, Log};
use crate::common::model::ledger::Ledger;
use streampace::Edges;

pub fn check(case: &Case, log: &Log, key: u8) {
    let answers = case.answers_for(key);
    let op = answers.first().copied().unwrap_or(case.op);
    if answers.iter().any(|answer| *answer != op) {
        // The log does not show when an answer was asked for. The model covers these.
        return;
    }
    let mut history = History {
        case,
        op,
        earlier_ops: Vec::new(),
        is_reset: false,
        is_cancelled: false,
        is_paused: false,
        is_closed: false,
        last_at: None,
        flushed_at: None,
        bound: Bound::of(op),
    };
    for &(now, ref event) in &log.events {
        if now >= first_jump(case) {
            // The time around a jump goes uncounted, which makes a fixed window end later.
            history.bound.iter_mut().for_each(Bound::lose_phase);
        }
        match event {
            Event::Gave(Command::FlushKey(other)) if *other != key => {}
            Event::Gave(Command::SetPolicy(_)) if case.answers.is_some() => {}
            Event::Gave(command) => history.command(now, *command),
            Event::Got(Output::Items(ids)) if case.inputs[ids[0]].key == key => {
                let items: Vec<_> = ids.iter().map(|id| case.inputs[*id]).collect();
                let is_allowed = history.allows(now, &items);
                assert!(is_allowed, "early or too big\n {ids:?}@{now} in {:?}", log.events);
                history.output(now, items[0]);
            }
            _ => {}
        }
    }
}

/// The same for the limit on all keys together, which no policy changes.
pub fn check_overall(case: &Case, log: &Log) {
    let Some(limit) = case.overall else { return };
    let fresh = || Bound { ledger: Ledger::new(limit.quota), max_cost: u64::MAX };
    let (mut bound, mut flushed_at) = (fresh(), None);
    for &(now, ref event) in &log.events {
        if now >= first_jump(case) {
            bound.lose_phase();
        }
        match event {
            Event::Gave(Command::Reset) => bound = fresh(),
            Event::Gave(Command::Flush | Command::FlushKey(_)) => {
                flushed_at = Some(now);
                bound.lose_phase();
            }
            Event::Got(Output::Items(ids)) => {
                let Input { at, cost, .. } = case.inputs[ids[0]];
                if flushed_at.is_some_and(|flushed_at| at <= flushed_at) {
                    bound.lose_phase();
                    continue;
                }
                let units = limit.units(cost);
                assert!(bound.allows(now, units), "over the overall limit\n {ids:?}@{now}");
                bound.ledger.charge(now, units.min(bound.max_cost));
            }
            _ => {}
        }
    }
}

fn first_jump(case: &Case) -> u64 {
    let jumps = case.quirks.iter().flat_map(|quirks| &quirks.jumps);
    jumps.map(|(at, _)| *at).min().unwrap_or(NEVER)
}

/// What has happened to one key.
struct History<'a> {
    case: &'a Case,
    op: Op,
    /// The other policies, and whether there was a reset or a cancel, since its last output.
    earlier_ops: Vec<Op>,
    is_reset: bool,
    is_cancelled: bool,
    is_paused: bool,
    is_closed: bool,
    last_at: Option<u64>,
    flushed_at: Option<u64>,
    bound: Option<Bound>,
}

impl History<'_> {
    fn command(&mut self, now: u64, command: Command) {
        match command {
            Command::Flush | Command::FlushKey(_) => {
                self.flushed_at = Some(now);
                self.bound.iter_mut().for_each(Bound::lose_phase);
            }
            Command::Pause | Command::Resume => self.is_paused = command == Command::Pause,
            Command::Cancel => self.is_cancelled = true,
            Command::Close => self.is_closed = true,
            Command::Reset => (self.is_reset, self.bound) = (true, Bound::of(self.op)),
            Command::SetPolicy(op) if op != self.op => {
                self.earlier_ops.push(std::mem::replace(&mut self.op, op));
                self.bound = self.bound.take().and_then(|bound| bound.change(now, op));
            }
            _ => {}
        }
    }

    fn may_be_flushed(&self, first: Input) -> bool {
        self.flushed_at.is_some_and(|at| first.at <= at)
    }

    fn allows(&self, now: u64, items: &[Input]) -> bool {
        let (case, first) = (self.case, items[0]);
        let flushes = |input: &Input| input.marks.flush_on && input.at <= now;
        let is_flushed = self.may_be_flushed(first) || case.inputs[first.id..].iter().any(flushes);
        let is_closed_by_error = matches!(self.op, Op::Batch { .. })
            && case.inputs[first.id..].iter().any(|input| input.is_error && input.at <= now);
        let is_allowed_by = |op: &Op| match *op {
            Op::Batch { max_items, max_weight, .. } => {
                let weight: u128 = items.iter().map(|input| u128::from(input.cost)).sum();
                items.len() <= max_items && (weight <= max_weight.into() || items.len() == 1)
            }
            _ if is_flushed => true,
            Op::Rate { .. } => {
                self.bound.as_ref().is_some_and(|bound| bound.allows(now, case.units(first)))
            }
            _ if self.is_reset || self.is_closed => true,
            // A trailing throttle loses its cooldown when it forgets a key or a window.
            Op::Throttle { edges: Edges::Trailing, .. }
                if *op != self.op && (case.keys.is_some() || self.is_cancelled) =>
            {
                true
            }
            Op::Throttle { period, .. } => self.last_at.is_none_or(|at| now - at >= period),
            Op::Debounce { quiet, edges: Edges::Trailing, max_wait: NEVER } => {
                now >= case.end.min(first.at.saturating_add(quiet))
            }
            Op::Debounce { .. } => true,
            // Two outputs may be close, if the first was late, but never on one tick.
            Op::Sample { .. } => now > 0 && self.last_at.is_none_or(|at| at < now),
        };
        (!self.is_paused || is_flushed || self.is_closed || is_closed_by_error)
            && self.earlier_ops.iter().chain([&self.op]).any(is_allowed_by)
    }

    fn output(&mut self, now: u64, first: Input) {
        let (is_in_turn, units) = (!self.may_be_flushed(first), self.case.units(first));
        if let Some(bound) = &mut self.bound {
            if is_in_turn && bound.allows(now, units) {
                bound.ledger.charge(now, units.min(bound.max_cost));
            } else {
                bound.lose_phase();
            }
        }
        self.earlier_ops.clear();
        (self.is_reset, self.is_cancelled, self.last_at) = (false, false, Some(now));
    }
}

/// A limit that is never tighter than the adapter's.
struct Bound {
    ledger: Ledger,
    max_cost: u64,
}

impl Bound {
    fn of(op: Op) -> Option<Self> {
        let Op::Rate { quota, .. } = op else { return None };
        Some(Self { ledger: Ledger::new(quota), max_cost: u64::MAX })
    }

    fn allows(&self, now: u64, cost: u64) -> bool {
        fits(&self.ledger, now, cost.min(self.max_cost))
    }

    /// For when it is not known where fixed windows begin: any stretch as long meets two.
    fn lose_phase(&mut self) {
        if let quota @ Quota { kind: Kind::Fixed, limit, .. } = self.ledger.quota {
            let twice = Quota { kind: Kind::Sliding, limit: 2 * limit, ..quota };
            *self = Self { ledger: Ledger::new(twice), max_cost: limit };
        }
    }

    /// Between sliding windows, what still counts goes on counting on any clock.
    fn change(mut self, now: u64, op: Op) -> Option<Self> {
        let mut new = Self::of(op)?;
        let (from, to) = (self.ledger.quota, new.ledger.quota);
        let are_sliding = [from.kind, to.kind] == [Kind::Sliding; 2] && self.max_cost == u64::MAX;
        if are_sliding && self.ledger.can_change_at(now, to) {
            self.ledger.change(now, to);
            return Some(self);
        }
        new.lose_phase();
        Some(new)
    }
}
