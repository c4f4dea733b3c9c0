//! How long before a deadline to stop sleeping and start spinning.

use crate::machine::time::Span;

const FIRST_GUESS: Span = Span(100_000);
const LEAST: Span = Span(1_000);
/// Above the coarsest common system timer, 15.6 ms.
const MOST: Span = Span::millis(20);

/// Tracks the 80th percentile of how late sleeps wake: a miss raises it by four times what a
/// hit lowers it. A percentile, because one stall must not buy seconds of spinning.
#[derive(Clone, Debug)]
pub(crate) struct Margin(Span);

impl Default for Margin {
    fn default() -> Self {
        Self(FIRST_GUESS)
    }
}

impl Margin {
    pub(crate) fn get(&self) -> Span {
        self.0
    }

    /// A wait too short to sleep in counts as a hit, or the margin could stay over the period.
    pub(crate) fn learn(&mut self, overslept: Span) {
        let Span(margin) = self.0;
        let moved = if overslept > self.0 { margin + margin / 8 } else { margin - margin / 34 };
        self.0 = Span(moved).clamp(LEAST, MOST);
    }
}
