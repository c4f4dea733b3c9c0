use crate::clock::{Clock, DefaultClock, LazyClock, Since};
use crate::machine::flow::Flow;
use crate::machine::rule::{Change, ThrottleRule};
use crate::policy::Throttle;
use std::fmt;
use std::iter::FusedIterator;

/// The iterator made by [`throttle`](super::PaceIteratorExt::throttle).
#[must_use = "iterators are lazy and do nothing unless consumed"]
pub struct Throttled<I: Iterator, C = DefaultClock> {
    source: I,
    flow: Flow<ThrottleRule<I::Item>>,
    clock: LazyClock<C>,
    after_completion: bool,
}

impl<I: Iterator> Throttled<I> {
    pub(super) fn new(source: I, policy: Throttle) -> Self {
        Self {
            source,
            flow: Flow::new(policy),
            clock: LazyClock::new(DefaultClock),
            after_completion: policy.after_completion,
        }
    }
}

impl<I: Iterator, C: Clock> Throttled<I, C> {
    /// Replaces the clock. Call it before the first item.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{ManualClock, prelude::*}};
    /// let (clock, second) = (ManualClock::new(), Duration::from_secs(1));
    /// let steps = (0..8).inspect(|_| clock.advance(second));
    /// assert!(steps.throttle(3 * second).with_clock(clock.clone()).eq([0, 3, 6, 7]));
    /// ```
    pub fn with_clock<D: Clock>(self, clock: D) -> Throttled<I, D> {
        let Self { source, flow, after_completion, .. } = self;
        Throttled { source, flow, clock: LazyClock::new(clock), after_completion }
    }

    /// `None` at the end of the source.
    #[inline]
    fn read_until_due(&mut self) -> Option<I::Item> {
        let mut since = Since::Return;
        loop {
            let mut stride = self.clock.stride(since);
            let input = loop {
                let input = ((), self.source.next()?, 1).into();
                if !stride.has_room() {
                    break input;
                }
                // A throttle emits nothing without the exact time.
                if let Err(input) = self.flow.offer(input, &mut stride) {
                    break input;
                }
                stride.count_item();
            };
            let out = self
                .flow
                .offer_at(input, self.clock.read_for_item())
                .out
                .or_else(|| self.flow.release());
            self.clock.begin_stride(self.flow.deadline());
            if out.is_some() {
                return out;
            }
            since = Since::Items;
        }
    }
}

impl<I: Iterator, C: Clock> Iterator for Throttled<I, C> {
    type Item = I::Item;

    #[inline]
    fn next(&mut self) -> Option<I::Item> {
        if self.flow.status.ended {
            return None;
        }
        if self.after_completion {
            self.flow.advance(self.clock.read());
            self.flow.change(None, Change::Finished);
        }
        self.read_until_due().or_else(|| {
            self.flow.status.ended = true;
            self.flow.change(None, Change::Take).pop()
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.flow.size_hint(self.source.size_hint())
    }
}

impl<I: Iterator, C: Clock> FusedIterator for Throttled<I, C> {}

impl<I: Iterator + fmt::Debug, C> fmt::Debug for Throttled<I, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Throttled").field("source", &self.source).finish_non_exhaustive()
    }
}
