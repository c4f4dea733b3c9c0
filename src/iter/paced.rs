use super::ticker::Ticker;
use crate::clock::{Clock, DefaultClock};
use crate::policy::Pace;
use std::iter::{Fuse, FusedIterator};

/// The iterator made by [`paced`](super::PaceIteratorExt::paced).
#[derive(Clone, Debug)]
#[must_use = "iterators are lazy and do nothing unless consumed"]
pub struct Paced<I, C = DefaultClock> {
    source: Fuse<I>,
    ticker: Ticker<C>,
    done: bool,
}

impl<I: Iterator> Paced<I> {
    pub(super) fn new(source: I, pace: Pace) -> Self {
        Self { source: source.fuse(), ticker: pace.ticks(), done: false }
    }
}

impl<I, C: Clock> Paced<I, C> {
    /// Replaces the clock. Call it before the first item.
    ///
    /// ```
    /// # use streampace::{ManualClock, Pace, prelude::*};
    /// let clock = ManualClock::new();
    /// (0..61).paced(Pace::hz(1.0)).with_clock(clock.clone()).for_each(drop);
    /// assert_eq!(clock.elapsed().as_secs(), 60);
    /// ```
    pub fn with_clock<D: Clock>(self, clock: D) -> Paced<I, D> {
        Paced { source: self.source, ticker: self.ticker.with_clock(clock), done: self.done }
    }
}

impl<I: Iterator, C: Clock> Iterator for Paced<I, C> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        if !self.done && self.source.size_hint().1 != Some(0) {
            self.ticker.next();
        }
        let item = self.source.next();
        self.done = item.is_none();
        item
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        if self.done { (0, Some(0)) } else { self.source.size_hint() }
    }
}

impl<I: Iterator, C: Clock> FusedIterator for Paced<I, C> {}
impl<I: ExactSizeIterator, C: Clock> ExactSizeIterator for Paced<I, C> {}
