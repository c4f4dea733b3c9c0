//! How many items may go by between two clock readings.

use super::time::{Span, Time};

/// The most items per reading, and so the overrun when a source turns slow suddenly.
const MAX: u32 = 64;
/// Readings further apart than this show a source that is not worth the saving.
const SLOW: Span = Span::millis(1);

const RAPID: Span = Span(10_000);
/// After this many quick readings in a row, a source counts as quick.
const PROVEN: u8 = 8;

#[derive(Clone, Debug, Default)]
pub(crate) struct Stride {
    /// How many items could be skipped after the last reading.
    allowed: u32,
    /// How many of those are left. Drivers count it down.
    pub(crate) left: u32,
    read_at: Time,
    /// How long a whole stride should take.
    expected: Span,
    quick_readings: u8,
}

impl Stride {
    /// How many items went by since the last reading.
    #[inline]
    pub(crate) fn skipped(&self) -> u32 {
        self.allowed - self.left
    }

    /// Whether items have been coming quickly for a while.
    #[inline]
    pub(crate) fn is_quick(&self) -> bool {
        self.allowed > 0 && self.quick_readings >= PROVEN
    }

    /// Whether a whole stride takes only microseconds.
    #[inline]
    pub(crate) fn is_rapid(&self) -> bool {
        self.is_quick() && self.expected < RAPID
    }

    /// The clock was read for an item. The stride doubles while items come quickly.
    #[inline]
    pub(crate) fn adapt(&mut self, now: Time, horizon: Time) {
        let items = self.skipped() + 1;
        // A stride that was cut short is no reason to shorten the next.
        self.allowed = self.allowed.max((2 * items).min(MAX) - 1);
        // Scaled by a shift, rounding up, because a division would show in the cost per item.
        self.expected = (now - self.read_at).times(((self.allowed >> items.ilog2()) + 1).into());
        self.restart(now, horizon);
    }

    /// Begins a stride, if at the pace last seen it would end well before `horizon`.
    #[inline]
    pub(crate) fn restart(&mut self, now: Time, horizon: Time) {
        if now - self.read_at >= SLOW || now + self.expected.times(2) >= horizon {
            (self.allowed, self.quick_readings) = (0, 0);
        } else {
            self.quick_readings = self.quick_readings.saturating_add(1);
        }
        (self.left, self.read_at) = (self.allowed, now);
    }
}
