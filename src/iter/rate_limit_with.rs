use crate::cost::{Cost, Unweighted};
use crate::limiter::{Denied, RateLimiter};
use std::fmt;
use std::iter::FusedIterator;

/// The iterator made by [`rate_limit_with`](super::PaceIteratorExt::rate_limit_with).
///
/// It keeps time by its limiter's clock.
#[must_use = "iterators are lazy and do nothing unless consumed"]
pub struct RateLimitedWith<I: Iterator, W = Unweighted> {
    source: I,
    cost: W,
    limiter: RateLimiter,
    drop_excess: bool,
    /// The item that was waiting when the limiter closed.
    held: Option<I::Item>,
    done: bool,
}

impl<I: Iterator> RateLimitedWith<I> {
    pub(super) fn new(source: I, limiter: RateLimiter) -> Self {
        Self { source, cost: Unweighted, limiter, drop_excess: false, held: None, done: false }
    }

    /// Charges each item its `cost`, as the stream's
    /// [`weighted`](crate::stream::RateLimited::weighted) does.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter, prelude::*};
    /// let budget = RateLimiter::new(Rate::per_minute(100));
    /// (1..=4).rate_limit_with(budget.clone()).weighted(|n| *n).for_each(drop);
    /// assert_eq!(budget.stats().remaining(), 90);
    /// ```
    pub fn weighted<W: FnMut(&I::Item) -> u64>(self, cost: W) -> RateLimitedWith<I, W> {
        let Self { source, limiter, drop_excess, held, done, .. } = self;
        RateLimitedWith { source, cost, limiter, drop_excess, held, done }
    }
}

impl<I: Iterator, W> RateLimitedWith<I, W> {
    /// Discards an item that [`RateLimiter::try_acquire`] refuses.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter, prelude::*};
    /// assert!((1..=9).rate_limit_with(RateLimiter::new(Rate::per_hour(2))).drop_excess().eq([1, 2]));
    /// ```
    pub fn drop_excess(mut self) -> Self {
        self.drop_excess = true;
        self
    }

    /// Takes back the item that was waiting when the limiter closed.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter, prelude::*};
    /// let limiter = RateLimiter::new(Rate::per_second(1));
    /// let mut jobs = (1..=3).inspect(|_| limiter.close()).rate_limit_with(limiter.clone());
    /// assert_eq!((jobs.next(), jobs.take_held()), (None, Some(1)));
    /// ```
    pub fn take_held(&mut self) -> Option<I::Item> {
        self.held.take()
    }

    /// The source, and what [`take_held`](Self::take_held) would return.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter, prelude::*};
    /// let limiter = RateLimiter::new(Rate::per_second(1));
    /// let mut jobs = (1..=3).inspect(|_| limiter.close()).rate_limit_with(limiter.clone());
    /// assert_eq!(jobs.next(), None);
    /// let (rest, held) = jobs.into_inner();
    /// assert!(held.into_iter().chain(rest).eq([1, 2, 3]));
    /// ```
    pub fn into_inner(self) -> (I, Option<I::Item>) {
        (self.source, self.held)
    }
}

impl<I: Iterator, W: Cost<I::Item>> Iterator for RateLimitedWith<I, W> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        while !self.done && !self.limiter.is_closed() {
            let Some(item) = self.source.next() else { break };
            let cost = self.cost.cost(&item);
            let answer = if self.drop_excess {
                self.limiter.try_acquire(cost)
            } else {
                self.limiter.wait_for_item(cost).block().map(drop)
            };
            match answer {
                Ok(()) => return Some(item),
                Err(Denied::Closed) => (self.held, self.done) = (Some(item), true),
                Err(_) => {}
            }
        }
        self.done = true;
        None
    }

    /// The limiter may be closed at any time.
    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, if self.done { Some(0) } else { self.source.size_hint().1 })
    }
}

impl<I: Iterator, W: Cost<I::Item>> FusedIterator for RateLimitedWith<I, W> {}

impl<I: Iterator + fmt::Debug, W> fmt::Debug for RateLimitedWith<I, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RateLimitedWith").field("source", &self.source).finish_non_exhaustive()
    }
}
