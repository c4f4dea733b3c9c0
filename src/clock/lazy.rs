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
    /// The next reading is near enough to stand for an item's arrival.
    may_defer: bool,
    has_deferred: bool,
}

/// The time of one item.
pub(crate) struct ItemTime<'a, C> {
    clock: &'a mut LazyClock<C>,
    reading: Option<Time>,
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

    /// An item has come. If its time gets known, call `begin_stride`.
    #[inline]
    pub(crate) fn next_item(&mut self) -> ItemTime<'_, C> {
        // It is zero only if the user's code panicked before `begin_stride`.
        self.left = self.left.max(1) - 1;
        let reading = (self.left == 0).then(|| self.read_for_item());
        ItemTime { clock: self, reading }
    }

    #[inline(never)]
    fn read_for_item(&mut self) -> Time {
        self.may_defer = true;
        self.read()
    }

    /// Follow it with `begin_stride`.
    #[inline]
    pub(crate) fn read(&mut self) -> Time {
        self.has_deferred = false;
        self.time.now()
    }

    /// Begins a stride at the last reading, if it would end well before `horizon`. Returns how
    /// many items the last one had.
    #[inline]
    pub(crate) fn begin_stride(&mut self, horizon: Time) -> u32 {
        let (now, items) = (self.time.last(), self.length - self.left);
        let elapsed = now - self.began;
        if items > 0 {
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
        (self.left, self.began) = (self.length, now);
        items
    }

    /// The driver returns to its caller, so any time may pass before the next item. If nothing
    /// is held, an item of a rapid source can still do without a reading of its own.
    #[inline]
    pub(crate) fn suspend(&mut self, holds_items: bool) {
        (self.bound, self.may_defer) = (Time::NEVER, self.is_rapid && !holds_items);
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

    /// Whether items have come since the last reading.
    pub(crate) fn is_behind(&self) -> bool {
        self.left < self.length
    }
}

impl<C: Clock> Now for ItemTime<'_, C> {
    #[inline]
    fn get(&mut self) -> Time {
        *self.reading.get_or_insert_with(|| self.clock.read_for_item())
    }

    #[inline]
    fn stamp(&mut self) -> Time {
        if self.reading.is_some() || !self.clock.may_defer {
            return self.get();
        }
        self.clock.has_deferred = true;
        Time::SOON
    }

    #[inline]
    fn is_before(&mut self, time: Time) -> bool {
        (self.reading.is_none() && time >= self.clock.bound) || self.get() < time
    }

    #[inline]
    fn known(&self) -> Option<Time> {
        self.reading
    }
}
