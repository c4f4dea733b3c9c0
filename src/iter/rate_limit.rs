use crate::clock::{Clock, DefaultClock, Timeline};
use crate::cost::{Cost, Unweighted};
use crate::machine::flow::Flow;
use crate::machine::rule::RateRule;
use crate::policy::Rate;
use std::fmt;
use std::iter::FusedIterator;

/// The iterator made by [`rate_limit`](super::PaceIteratorExt::rate_limit).
#[must_use = "iterators are lazy and do nothing unless consumed"]
pub struct RateLimited<I: Iterator, W = Unweighted, C = DefaultClock> {
    source: I,
    cost: W,
    flow: Flow<RateRule<I::Item>>,
    time: Timeline<C>,
}

impl<I: Iterator> RateLimited<I> {
    pub(super) fn new(source: I, rate: Rate) -> Self {
        Self { source, cost: Unweighted, flow: Flow::new(rate), time: Timeline::new(DefaultClock) }
    }
}

impl<I: Iterator, C> RateLimited<I, Unweighted, C> {
    /// Charges each item its `cost`, as the stream's
    /// [`weighted`](crate::stream::RateLimited::weighted) does.
    ///
    /// ```
    /// # use streampace::{ManualClock, Rate, prelude::*};
    /// let clock = ManualClock::new();
    /// let chunks = [0_u8; 3000].chunks(500).rate_limit(Rate::per_second(1000));
    /// chunks.weighted(|chunk| chunk.len() as u64).with_clock(clock.clone()).for_each(drop);
    /// assert_eq!(clock.elapsed().as_secs(), 2);
    /// ```
    pub fn weighted<W: FnMut(&I::Item) -> u64>(self, cost: W) -> RateLimited<I, W, C> {
        RateLimited { source: self.source, cost, flow: self.flow, time: self.time }
    }
}

impl<I: Iterator, W, C> RateLimited<I, W, C> {
    /// Discards an item that would have to wait, or that is dearer than the limit.
    ///
    /// ```
    /// # use streampace::{Rate, prelude::*};
    /// assert!((1..=100).rate_limit(Rate::per_hour(3)).drop_excess().eq([1, 2, 3]));
    /// ```
    pub fn drop_excess(mut self) -> Self {
        self.flow.rule.drop_excess = true;
        self
    }

    /// Replaces the clock. Call it before the first item.
    ///
    /// ```
    /// # use streampace::{ManualClock, Rate, prelude::*};
    /// assert_eq!((0..9).rate_limit(Rate::per_hour(1)).with_clock(ManualClock::new()).count(), 9);
    /// ```
    pub fn with_clock<D: Clock>(self, clock: D) -> RateLimited<I, W, D> {
        RateLimited {
            source: self.source,
            cost: self.cost,
            flow: self.flow,
            time: Timeline::new(clock),
        }
    }
}

impl<I: Iterator, W: Cost<I::Item>, C: Clock> Iterator for RateLimited<I, W, C> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        while !self.flow.status.ended {
            let Some(item) = self.source.next() else { break };
            let cost = self.cost.cost(&item);
            let out = self.flow.offer_at(((), item, cost), self.time.now()).out;
            if out.is_some() {
                return out;
            }
            if self.flow.held() > 0 {
                self.time.block_until(self.flow.deadline());
                self.flow.advance(self.time.now());
                return self.flow.release();
            }
        }
        self.flow.status.ended = true;
        None
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.flow.size_hint(self.source.size_hint())
    }
}

impl<I: Iterator, W: Cost<I::Item>, C: Clock> FusedIterator for RateLimited<I, W, C> {}

impl<I: Iterator + fmt::Debug, W, C> fmt::Debug for RateLimited<I, W, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RateLimited").field("source", &self.source).finish_non_exhaustive()
    }
}
