//! Reads the clock as seldom as the rules' answers allow. All clock-saving is here.
//!
//! Items that come quickly are taken in strides of up to 64, with one reading for each stride. A
//! stride begins only if, at the pace last seen, it ends well before the next deadline.

use super::{Clock, Timeline};
use crate::machine::now::Now;
use crate::machine::time::{Span, Time};

/// The most items per reading, and so the overrun when a source turns slow suddenly.
const LONGEST_STRIDE: u32 = 64;
/// Readings further apart than this show a source that is not worth the saving.
const SLOW: Span = Span::millis(1);
/// A stride that takes less than this shows a rapid source.
const RAPID: Span = Span(10_000);
/// After this many strides in a row, a source counts as quick.
const PROVEN: u8 = 8;

pub(crate) struct LazyClock<C> {
    pub(crate) time: Timeline<C>,
    /// The items in this stride, and how many are still to come. The last one reads the clock.
    length: u32,
    left: u32,
    began: Time,
    /// How long a whole stride should take.
    expected: Span,
    quick_strides: u8,
    is_rapid: bool,
    /// This stride is over before then.
    bound: Time,
    /// Whether the first item after a return may be stamped later.
    may_defer: bool,
    has_deferred: bool,
}

/// What is known of the time within a stride.
pub(crate) struct Stride<'a, C> {
    clock: &'a mut LazyClock<C>,
    since: Since,
    /// A copy, which stays in a register while the source runs.
    left: u32,
}

/// What has happened since the clock was last read for an item.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Since {
    /// The source was read, and nothing else.
    Items,
    /// The driver returned to its caller, so any time may have passed.
    Return,
}

impl<C: Clock> LazyClock<C> {
    pub(crate) fn new(clock: C) -> Self {
        Self {
            time: Timeline::new(clock),
            length: 1,
            left: 1,
            began: Time::PAST,
            expected: Span::ZERO,
            quick_strides: 0,
            is_rapid: false,
            bound: Time::NEVER,
            may_defer: false,
            has_deferred: false,
        }
    }

    /// Goes on with the stride.
    #[inline]
    pub(crate) fn stride(&mut self, since: Since) -> Stride<'_, C> {
        Stride { left: self.left, clock: self, since }
    }

    /// Follow it with `begin_stride`.
    #[inline]
    pub(crate) fn read(&mut self) -> Time {
        self.has_deferred = false;
        self.time.now()
    }

    /// `read`, for an item that ends the stride.
    #[inline]
    pub(crate) fn read_for_item(&mut self) -> Time {
        self.left = self.left.saturating_sub(1);
        self.read()
    }

    /// Begins a stride at the last reading, if it would end well before `horizon`. Returns how
    /// many items the last one had.
    #[inline]
    pub(crate) fn begin_stride(&mut self, horizon: Time) -> u32 {
        let (now, items) = (self.time.last(), self.untimed_items());
        let elapsed = now - self.began;
        // With no time to spare, the pace does not matter.
        if items > 0 && horizon > Time::PAST {
            // A stride that was cut short is no reason to shorten the next.
            self.length = self.length.max(2 * items).min(LONGEST_STRIDE);
            // Scaled by a shift, rounding up, because a division would show in the cost per item.
            self.expected = elapsed.times((((self.length - 1) >> items.ilog2()) + 1).into());
        }
        self.bound = now + self.expected.times(2) + Span(1);
        if elapsed >= SLOW || self.bound > horizon {
            (self.length, self.quick_strides) = (1, 0);
        } else {
            self.quick_strides = self.quick_strides.saturating_add(1);
        }
        self.is_rapid = self.is_quick() && self.expected < RAPID;
        (self.left, self.began, self.may_defer) = (self.length, now, false);
        items
    }

    /// Nothing is held, so nothing depends on a stamp, and nothing can be overdue behind a late
    /// timer. A rapid source's next item can then wait for the reading that is microseconds away.
    #[inline]
    pub(crate) fn nothing_held(&mut self) {
        (self.may_defer, self.has_deferred) = (self.is_rapid, false);
    }

    /// Whether items have been coming quickly for a while.
    #[inline]
    pub(crate) fn is_quick(&self) -> bool {
        self.length > 1 && self.quick_strides >= PROVEN
    }

    /// Whether a stamp of `SOON` was given out since the last reading.
    #[inline]
    pub(crate) fn has_deferred(&self) -> bool {
        self.has_deferred
    }

    /// How many items have come since the last reading.
    #[inline]
    pub(crate) fn untimed_items(&self) -> u32 {
        self.length - self.left
    }
}

impl<C> Stride<'_, C> {
    /// Whether the next item may do without a reading.
    #[inline]
    pub(crate) fn has_room(&self) -> bool {
        self.left > 1
    }

    /// An item did.
    #[inline]
    pub(crate) fn count_item(&mut self) {
        self.left -= 1;
        self.clock.left = self.left;
    }
}

impl<C> Now for Stride<'_, C> {
    #[inline]
    fn get(&self) -> Option<Time> {
        None
    }

    #[inline]
    fn stamp(&mut self) -> Option<Time> {
        let may_defer = self.since == Since::Items || self.clock.may_defer;
        may_defer.then(|| {
            self.clock.has_deferred = true;
            Time::SOON
        })
    }

    #[inline]
    fn is_before(&self, time: Time) -> bool {
        self.since == Since::Items && time >= self.clock.bound
    }
}
