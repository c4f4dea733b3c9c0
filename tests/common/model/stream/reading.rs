//! Whether to read the source although something could come out.

use crate::common::case::{NEVER, Op};
use streampace::Edges;

#[derive(Default)]
pub struct Reading {
    phase: Phase,
    /// When the consumer was given its last output, if it has not been back.
    left: Option<u64>,
    /// Its time away since the source was last empty, or since it was last found slow.
    away: u64,
    /// Its time away when it was last found slow, with that of earlier times that were too short
    /// for some key's period.
    slow_by: u64,
    earlier_away: u64,
    /// Of the policies that `policy_for` has answered.
    answers: Vec<Op>,
    /// This absence reached a period that is no longer in force.
    was_slow: bool,
    /// The source was empty when it was last asked.
    was_empty: bool,
    /// The item that was just read ended a wait for the source.
    is_awaited: bool,
}

#[derive(Clone, Copy, Default)]
enum Phase {
    #[default]
    NothingDue,
    /// For a slow consumer: until this time, even an item that could pass is held.
    Skipping(u64),
    /// Until this time, what is ready may still replace what is due.
    Topping(u64),
    /// What is ready joins a batch with no wait.
    Gathering,
    /// All that is due goes out before the source is read again.
    Emitting,
}

/// How long an absence is slow, and how long reading on lasts.
fn period(op: Op) -> Option<u64> {
    let period = match op {
        Op::Throttle { period, .. } | Op::Sample { period } => period,
        Op::Debounce { edges: Edges::Both | Edges::Leading, quiet, max_wait } => {
            quiet.min(max_wait)
        }
        _ => 0,
    };
    (period > 0).then_some(period)
}

/// Of two keys' policies, the one that is quicker to read on.
pub fn more_eager(one: Op, other: Op) -> Op {
    let patience = |op: &Op| match *op {
        Op::Batch { max_wait, idle, .. } => max_wait.min(idle),
        op => period(op).map_or(NEVER, |period| period - 1),
    };
    std::cmp::min_by_key(one, other, patience)
}

/// How long a batch may be kept open by others that gather.
fn longest_gather(op: &Op) -> u64 {
    match *op {
        Op::Batch { max_wait: max_wait @ 1.., idle: 0, .. } => max_wait,
        Op::Batch { max_wait: max_wait @ 1.., idle, .. } => max_wait.min(idle),
        _ => NEVER,
    }
}

impl Reading {
    pub fn note_answer(&mut self, op: Op) {
        self.answers.push(op);
    }

    pub fn leave(&mut self, now: u64) {
        self.left = Some(now);
    }

    /// `op` was in force until now.
    pub fn change_policy(&mut self, now: u64, op: Op, new: Op) {
        if let Phase::Skipping(until) | Phase::Topping(until) = &mut self.phase {
            *until = now.saturating_add(period(new).unwrap_or(0)).min(*until);
        }
        if let (Some(left), Some(period)) = (self.left, period(op)) {
            self.was_slow |= self.away.saturating_add(now - left) >= period;
        }
    }

    /// `next` is when an output is next due or, if that is sooner, when a wait next ends.
    pub fn come_back(&mut self, now: u64, op: Op, is_due: bool, next: u64) {
        self.is_awaited = false;
        let Some(left) = self.left.take() else { return };
        let was_slow = std::mem::take(&mut self.was_slow);
        // Otherwise a flood of errors could hold an item back for ever.
        let is_owed = is_due && matches!(self.phase, Phase::Skipping(_));
        let Some(period) = period(op).filter(|_| !is_owed) else { return };
        self.away = self.away.saturating_add(now - left);
        // A debounce never reads past an item that is due.
        let goes_first = is_due && matches!(op, Op::Debounce { .. });
        if (was_slow || self.away >= period) && !goes_first && !self.is_skipping(now) {
            self.slow_by = self.earlier_away + self.away;
            let longest = self.answers.iter().filter_map(|op| self::period(*op)).max().unwrap_or(0);
            self.earlier_away = if self.slow_by < longest { self.slow_by } else { 0 };
            let length = period.max(self.away.min(longest));
            let until = now.saturating_add(length).min(if next > now { next } else { NEVER });
            (self.phase, self.away) = (Phase::Skipping(until), 0);
        } else if was_slow {
            self.away = self.away.max(period);
        }
    }

    pub fn is_skipping(&self, now: u64) -> bool {
        matches!(self.phase, Phase::Skipping(until) if now < until)
    }

    /// Whether the consumer was slow for a key with a policy of its own.
    pub fn was_slow_for(&self, op: Op) -> bool {
        period(op).is_some_and(|period| self.slow_by >= period)
    }

    pub fn source_answered(&mut self, is_empty: bool) {
        self.is_awaited = std::mem::replace(&mut self.was_empty, is_empty);
        if is_empty {
            (self.phase, self.away, self.earlier_away) = (Phase::Emitting, 0, 0);
        }
    }

    pub fn nothing_is_due(&mut self, now: u64) {
        if !self.is_skipping(now) {
            self.phase = Phase::NothingDue;
        }
    }

    /// `own` is the policy of the key that is due.
    pub fn comes_first(&mut self, now: u64, op: Op, own: Op, due_at: u64) -> bool {
        let gathers = matches!(own, Op::Batch { max_wait: 0, .. } | Op::Batch { idle: 0, .. });
        self.phase = match (self.phase, op) {
            // An item that arrives as the cooldown ends replaces the held one. So does one that
            // came while the timer was late, and it may take as long again to reach it.
            (Phase::NothingDue, Op::Throttle { period, .. } | Op::Sample { period })
                if self.was_empty || self.is_awaited =>
            {
                Phase::Topping(now + (now - due_at + 1).min(period))
            }
            (Phase::NothingDue, _) if gathers => Phase::Gathering,
            (phase, _) => phase,
        };
        let reads = match self.phase {
            Phase::Skipping(end) | Phase::Topping(end) => now < end,
            Phase::Gathering => {
                let mut policies = self.answers.iter().chain([&own]);
                gathers && policies.all(|op| now - due_at < longest_gather(op))
            }
            Phase::NothingDue | Phase::Emitting => false,
        };
        if !reads {
            self.phase = Phase::Emitting;
        }
        reads
    }
}
