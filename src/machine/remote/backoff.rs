//! How long to leave a failing server alone.

use crate::machine::time::{Span, Time};

pub(crate) const FIRST: Span = Span::millis(50);
pub(crate) const LONGEST: Span = Span::millis(2000);

#[derive(Debug, Default)]
pub(crate) struct Backoff {
    /// Zero while all is well.
    pause: Span,
    retry_at: Time,
}

impl Backoff {
    /// How long is left of the pause. When it is over, one request gets zero, and goes to find
    /// out; the others get a new pause, which that one's success ends.
    pub(crate) fn wait(&mut self, now: Time) -> Span {
        // The clock may have jumped back.
        self.retry_at = self.retry_at.min(now + self.pause);
        let left = self.retry_at - now;
        if left == Span::ZERO && self.pause != Span::ZERO {
            self.pause = self.pause.times(2).min(LONGEST);
            self.retry_at = now + self.pause;
        }
        left
    }

    /// Returns the pause. Requests that fail together lengthen it once, not once each.
    pub(crate) fn fail(&mut self, now: Time) -> Span {
        self.pause = self.pause.max(FIRST);
        self.retry_at = now + self.pause;
        self.pause
    }
}
