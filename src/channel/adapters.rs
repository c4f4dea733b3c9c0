//! The iterators' types.

use super::driver::Driver;
use super::receive::Receive;
use crate::clock::{AnyClock, SharedClock, Timeline};
use crate::machine::rule::{BatchRule, DebounceRule, Keyed, ThrottleRule, WithKey};
use crate::options::{Options, route_lossless, route_lossy};
use crate::policy::{Batch, Debounce, Throttle};
use std::convert::{Infallible, identity};
use std::fmt;
use std::hash::Hash;
use std::iter::FusedIterator;

/// An item that went around a lossy rule is like one that came out of it.
fn either<T>((Ok(item) | Err(item)): Result<T, T>) -> T {
    item
}

fn never<T>(item: Infallible) -> T {
    match item {}
}

macro_rules! adapter {
    (
        $method:literal: $name:ident<S $(, $k:ident, $key:ident: $f:ident)?>, $policy:ty, $key_type:ty,
        $driver:ty => $out:ty, $route:ident, $finish:expr, $open:expr; $($options:tt)+
    ) => {
        #[doc = concat!("The iterator made by [`", $method, "`](super::PaceReceiverExt::", $method, ").")]
        #[must_use = "iterators are lazy and do nothing unless consumed"]
        pub struct $name<S: Receive, $($k: Hash + Eq + Clone, $f,)? O = ()> {
            source: S,
            $($key: $f,)?
            options: O,
            driver: $driver,
        }

        impl<S: Receive, $($k: Hash + Eq + Clone, $f)?> $name<S, $($k, $f)?> {
            pub(super) fn new(source: S, policy: $policy, $($key: $f)?) -> Self {
                Self { source, $($key,)? options: (), driver: Driver::new(policy) }
            }
        }

        impl<S: Receive, $($k: Hash + Eq + Clone, $f,)? O> $name<S, $($k, $f,)? O> {
            /// Replaces the system's clock. Call it before the first item. With a virtual clock,
            /// a wait for a deadline moves that clock instead of watching the channel.
            pub fn with_clock(mut self, clock: impl SharedClock) -> Self {
                self.driver.time = Timeline::new(AnyClock::custom(clock));
                self
            }

            /// The receiver, and what was received and has not come out, each key's in order.
            pub fn into_inner(mut self) -> (S, Vec<S::Item>) {
                (self.source, self.driver.take($open))
            }
        }

        options! {
            $name[S $(, $k, $f)?] {$($key)?} where [S: Receive, $($k: Hash + Eq + Clone)?];
            $($options)+
        }

        impl<S: Receive, $($k: Hash + Eq + Clone, $f: FnMut(&S::Item) -> $k,)? O> Iterator
            for $name<S, $($k, $f,)? O>
        where
            O: Options<S::Item, S::Item, $key_type, $policy>,
        {
            type Item = $out;

            fn next(&mut self) -> Option<$out> {
                let route = |options: &mut O, item| {
                    $route(options, item, Ok, |_item| ({ $((self.$key)(_item))? }, 0))
                };
                self.driver.next(&mut self.source, &mut self.options, route).map($finish)
            }
        }

        impl<S: Receive, $($k: Hash + Eq + Clone, $f,)? O> FusedIterator for $name<S, $($k, $f,)? O>
        where
            Self: Iterator,
        {
        }

        impl<S: Receive + fmt::Debug, $($k: Hash + Eq + Clone, $f,)? O> fmt::Debug
            for $name<S, $($k, $f,)? O>
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("source", &self.source)
                    .finish_non_exhaustive()
            }
        }
    };
}

adapter! {
    "throttle": Throttled<S>, Throttle, (),
    Driver<ThrottleRule<S::Item>, S::Item> => S::Item, route_lossy, either, identity;
    lossy(S::Item, S::Item)
}

adapter! {
    "debounce": Debounced<S>, Debounce, (),
    Driver<DebounceRule<S::Item>, S::Item> => S::Item, route_lossy, either, identity;
    lossy(S::Item, S::Item)
}

adapter! {
    "batch": Batched<S>, Batch, (),
    Driver<BatchRule<S::Item>, Infallible> => Vec<S::Item>, route_lossless, |Ok(batch)| batch, never;
    batch(S::Item), weighted(S::Item)
}

adapter! {
    "throttle_by_key": ThrottledByKey<S, K, key: F>, Throttle, K,
    Driver<Keyed<K, ThrottleRule<S::Item>>, S::Item> => S::Item, route_lossy, either, identity;
    lossy(S::Item, S::Item), keyed(Throttle)
}

adapter! {
    "debounce_by_key": DebouncedByKey<S, K, key: F>, Debounce, K,
    Driver<Keyed<K, DebounceRule<S::Item>>, S::Item> => S::Item, route_lossy, either, identity;
    lossy(S::Item, S::Item), keyed(Debounce)
}

adapter! {
    "batch_by_key": BatchedByKey<S, K, key: F>, Batch, K,
    Driver<Keyed<K, BatchRule<S::Item>, WithKey>, Infallible> => (K, Vec<S::Item>), route_lossless,
    |Ok(batch)| batch, never;
    batch(S::Item), weighted(S::Item, rule), keyed(Batch)
}
