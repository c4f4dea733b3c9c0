//! The adapters that give each key a clock of its own.

/// `max_keys`, for an adapter whose type parameters between `F` and `C` are given.
macro_rules! key_bound {
    ($name:ident<S, K, F $(, $param:ident)*> where S: $source:ident; example: $build:literal;) => {
        impl<S: $source, K: Hash + Eq + Clone, F, $($param,)* C: Clock> $name<S, K, F, $($param,)* C> {
            /// Bounds the live keys, by default at four million. At the bound, an item with a new
            /// key waits, and the source is not read, until another key is forgotten.
            ///
            /// # Panics
            ///
            /// If `max` is zero.
            ///
            #[doc = example!($build, "let adapter = adapter.max_keys(10_000);")]
            #[track_caller]
            pub fn max_keys(mut self, max: usize) -> Self {
                let max = $crate::policy::checked_bound(max, $crate::policy::Fault::MaxKeys);
                self.driver.with(|flow| $crate::machine::operator::Operator::set_max_keys(&mut flow.op, max));
                self
            }
        }
    };
}

mod batch;
mod debounce;
mod rate_limit;
mod throttle;
mod try_batch;
mod try_debounce;
mod try_throttle;

use crate::machine::batch::BatchRule;
use crate::machine::keyed::{Keyed, WithKey};
pub use batch::BatchedByKey;
pub use debounce::DebouncedByKey;
pub use rate_limit::RateLimitedByKey;
pub use throttle::ThrottledByKey;
pub use try_batch::TryBatchedByKey;
pub use try_debounce::TryDebouncedByKey;
pub use try_throttle::TryThrottledByKey;

type Batches<K, T> = Keyed<K, BatchRule, T, WithKey>;
