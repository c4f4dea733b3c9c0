//! The questions that a rule may ask about the time.

use super::time::Time;

/// The time at which an item arrives. The less a rule asks for, the fewer clock readings its
/// driver needs.
pub(crate) trait Now {
    /// The exact time.
    fn get(&mut self) -> Time;

    /// The time, to be stored for later. It may be [`Time::SOON`], which the next
    /// [`Rule::advance`](super::rule::Rule::advance) replaces.
    fn stamp(&mut self) -> Time;

    fn is_before(&mut self, time: Time) -> bool;

    /// The exact time, if it is known already.
    fn known(&self) -> Option<Time>;

    /// Whether the deadline of something held has come. The driver watches those, and knows the
    /// time whenever one is near.
    #[inline]
    fn is_due(&self, deadline: impl FnOnce() -> Time) -> bool {
        self.known().is_some_and(|now| deadline() <= now)
    }
}

impl Now for Time {
    #[inline]
    fn get(&mut self) -> Time {
        *self
    }

    #[inline]
    fn stamp(&mut self) -> Time {
        *self
    }

    #[inline]
    fn is_before(&mut self, time: Time) -> bool {
        *self < time
    }

    #[inline]
    fn known(&self) -> Option<Time> {
        Some(*self)
    }
}
