//! Throttle, debounce and batch for a blocking channel, as iterators on the caller's thread.
//!
//! They spawn nothing, and give what the stream adapters of the same names would. They are made by
//! the methods of [`PaceReceiverExt`]. They have the streams' options, but no `control()`.

mod adapters;
mod driver;
mod receive;

pub use adapters::{Batched, BatchedByKey, Debounced, DebouncedByKey, Throttled, ThrottledByKey};
pub use receive::{FromFn, from_fn};

use crate::policy::{Batch, Debounce, Throttle};
use receive::Receive;
use std::hash::Hash;
use std::time::Duration;

/// Timing adapters for a [`std::sync::mpsc::Receiver`], a reference to one, or any other channel
/// through [`from_fn`]. Each ends when the channel is disconnected and nothing is held.
///
/// ```
/// use std::time::Duration;
/// use streampace::prelude::*;
///
/// let (changed, changes) = std::sync::mpsc::channel();
/// for path in ["a.rs", "b.rs", "a.rs"] {
///     changed.send(path).unwrap();
/// }
/// drop(changed);
/// let rebuilt: Vec<_> = changes.debounce_by_key(Duration::from_secs(1), |path| *path).collect();
/// assert_eq!(rebuilt, ["b.rs", "a.rs"]);
/// ```
pub trait PaceReceiverExt: Receive + Sized {
    /// See the stream's [`throttle`](crate::stream::PaceStreamExt::throttle).
    fn throttle(self, period: impl Into<Throttle>) -> Throttled<Self> {
        Throttled::new(self, period.into())
    }

    /// See the stream's [`debounce`](crate::stream::PaceStreamExt::debounce).
    fn debounce(self, quiet: impl Into<Debounce>) -> Debounced<Self> {
        Debounced::new(self, quiet.into())
    }

    /// See the stream's [`batch`](crate::stream::PaceStreamExt::batch).
    ///
    /// # Panics
    ///
    /// If `max_items` is zero.
    #[track_caller]
    fn batch(self, max_items: usize, max_wait: Duration) -> Batched<Self> {
        self.batch_with(Batch::new(max_items, max_wait))
    }

    /// See the stream's [`batch_with`](crate::stream::PaceStreamExt::batch_with).
    fn batch_with(self, policy: Batch) -> Batched<Self> {
        Batched::new(self, policy)
    }

    /// See the stream's [`throttle_by_key`](crate::stream::PaceStreamExt::throttle_by_key).
    fn throttle_by_key<K: Hash + Eq + Clone, F: FnMut(&Self::Item) -> K>(
        self,
        period: impl Into<Throttle>,
        key: F,
    ) -> ThrottledByKey<Self, K, F> {
        ThrottledByKey::new(self, period.into(), key)
    }

    /// See the stream's [`debounce_by_key`](crate::stream::PaceStreamExt::debounce_by_key).
    fn debounce_by_key<K: Hash + Eq + Clone, F: FnMut(&Self::Item) -> K>(
        self,
        quiet: impl Into<Debounce>,
        key: F,
    ) -> DebouncedByKey<Self, K, F> {
        DebouncedByKey::new(self, quiet.into(), key)
    }

    /// See the stream's [`batch_by_key`](crate::stream::PaceStreamExt::batch_by_key).
    fn batch_by_key<K: Hash + Eq + Clone, F: FnMut(&Self::Item) -> K>(
        self,
        policy: Batch,
        key: F,
    ) -> BatchedByKey<Self, K, F> {
        BatchedByKey::new(self, policy, key)
    }
}

impl<S: Receive> PaceReceiverExt for S {}
