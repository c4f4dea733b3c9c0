//! How many items may go by between two clock readings.

use super::time::{Span, Time};

/// The most items per reading, and so the overrun when a source turns slow suddenly.
const MAX: u32 = 64;
/// Readings further apart than this show a source that is not worth the saving.
const SLOW: Span = Span::millis(1);

/// After this many quick readings in a row, a source counts as quick.
const PROVEN: u8 = 8;

#[derive(Clone, Debug, Default)]
pub(crate) struct Stride {
    /// How many items could be skipped after the last reading.
    allowed: u32,
    left: u32,
    read_at: Time,
    /// How long a whole stride should take.
    expected: Span,
    quick_readings: u8,
}

impl Stride {
    #[inline]
    pub(crate) fn may_skip(&self) -> bool {
        self.left > 0
    }

    #[inline]
    pub(crate) fn skip(&mut self) {
        self.left -= 1;
    }

    /// How many items went by since the last reading.
    #[inline]
    pub(crate) fn skipped(&self) -> u32 {
        self.allowed - self.left
    }

    /// Whether items have been coming quickly for a while.
    #[inline]
    pub(crate) fn is_quick(&self) -> bool {
        self.quick_readings >= PROVEN
    }

    /// The clock was read for an item. The stride doubles while items come quickly.
    #[inline]
    pub(crate) fn adapt(&mut self, now: Time, horizon: Time) {
        self.allowed = (2 * (self.skipped() + 1)).min(MAX) - 1;
        self.quick_readings = self.quick_readings.saturating_add(1);
        self.expected = (now - self.read_at).times(2);
        self.restart(now, horizon);
    }

    /// Begins a stride, if at the pace last seen it would end well before `horizon`.
    #[inline]
    pub(crate) fn restart(&mut self, now: Time, horizon: Time) {
        if now - self.read_at >= SLOW || now + self.expected.times(2) >= horizon {
            (self.allowed, self.quick_readings) = (0, 0);
        }
        (self.left, self.read_at) = (self.allowed, now);
    }
}
