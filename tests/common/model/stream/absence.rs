//! Whether the consumer is slow, and so is owed the newest item that is ready.

use crate::common::case::Op;
use streampace::Edges;

#[derive(Default)]
pub struct Absence {
    /// When the consumer was given its last output, if it has not been back.
    left: Option<u64>,
    /// Its earlier absences that still count.
    before: u64,
    is_slow: bool,
    /// When reading on began.
    reading_from: Option<u64>,
}

/// How long an absence is slow, and how long reading on lasts.
fn period(op: Op) -> Option<u64> {
    let period = match op {
        Op::Throttle { period, .. } => period,
        Op::Debounce { edges: Edges::Both | Edges::Leading, quiet, max_wait } => {
            quiet.min(max_wait)
        }
        _ => 0,
    };
    (period > 0).then_some(period)
}

impl Absence {
    pub fn leave(&mut self, now: u64) {
        self.left = Some(now);
    }

    /// Holds the absence so far against `op`, which is in force at this moment.
    pub fn judge(&mut self, now: u64, op: Op) {
        if let (Some(left), Some(period)) = (self.left, period(op)) {
            self.is_slow |= self.before + (now - left) >= period;
        }
    }

    pub fn come_back(&mut self, now: u64, op: Op) {
        self.judge(now, op);
        self.before += self.left.take().map_or(0, |left| now - left);
        if self.is_slow {
            self.reading_from.get_or_insert(now);
        }
    }

    pub fn is_reading_on(&self, now: u64, op: Op) -> bool {
        self.reading_from.zip(period(op)).is_some_and(|(from, period)| now - from < period)
    }

    /// Reading on has had its period, and the source is still not empty.
    pub fn has_given_up(&self, now: u64, op: Op) -> bool {
        self.reading_from.is_some() && !self.is_reading_on(now, op)
    }

    pub fn forget(&mut self) {
        *self = Self::default();
    }
}
