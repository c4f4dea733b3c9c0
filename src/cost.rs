//! What an item weighs.

/// The cost of an adapter that was not given one by `weighted`: every item counts the same.
///
/// ```
/// use futures::stream::{self, Empty};
/// use streampace::{Rate, Unweighted, prelude::*, stream::RateLimited};
///
/// let _: RateLimited<Empty<u8>, Unweighted> = stream::empty().rate_limit(Rate::per_second(1));
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Unweighted;

/// The cost of an adapter that waits before it has the item, and so cannot weigh it. Not nameable
/// outside the crate.
#[derive(Clone, Copy, Debug)]
pub struct OnTurn;

impl<T> Cost<T> for OnTurn {
    const PULLS_ON_TURN: bool = true;

    #[inline]
    fn cost(&mut self, _: &T) -> u64 {
        1
    }
}

/// [`Unweighted`], or a closure from an item to its cost. Not nameable outside the crate.
pub trait Cost<T> {
    const PULLS_ON_TURN: bool = false;

    fn cost(&mut self, item: &T) -> u64;

    /// The cost where there is a separate limit on the count.
    #[inline]
    fn weight(&mut self, item: &T) -> u64 {
        self.cost(item)
    }
}

impl<T> Cost<T> for Unweighted {
    #[inline]
    fn cost(&mut self, _: &T) -> u64 {
        1
    }

    #[inline]
    fn weight(&mut self, _: &T) -> u64 {
        0
    }
}

impl<T, F: FnMut(&T) -> u64> Cost<T> for F {
    #[inline]
    fn cost(&mut self, item: &T) -> u64 {
        self(item)
    }
}
