//! The questions that a rule may ask about the time.

use super::time::Time;

/// The time at which an item arrives. A rule asks for the least that it needs, before it changes
/// anything. If it gets no answer it hands the item back, and is offered it again with a `Time`.
pub(crate) trait Now {
    /// The exact time.
    fn get(&self) -> Option<Time>;

    /// The time, to be stored for later. It may be [`Time::SOON`], which the next
    /// [`Rule::advance`](super::rule::Rule::advance) replaces.
    fn stamp(&mut self) -> Option<Time>;

    /// Whether it is sure to be before `time`.
    fn is_before(&self, time: Time) -> bool;

    /// Whether the deadline of something held has come. The driver watches those, and gives the
    /// exact time whenever one is near.
    #[inline]
    fn is_due(&self, deadline: impl FnOnce() -> Time) -> bool {
        self.get().is_some_and(|now| deadline() <= now)
    }
}

impl Now for Time {
    #[inline]
    fn get(&self) -> Option<Time> {
        Some(*self)
    }

    #[inline]
    fn stamp(&mut self) -> Option<Time> {
        Some(*self)
    }

    #[inline]
    fn is_before(&self, time: Time) -> bool {
        *self < time
    }
}
