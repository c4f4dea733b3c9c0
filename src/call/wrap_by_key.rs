//! `wrap_by_key` and `wrap_async_by_key` on the policies.

use super::PacedFn;
use super::rule::Job;
use super::task::{InTask, boxed};
#[cfg(not(target_os = "unknown"))]
use super::thread::OnThread;
use super::wrapper::{Results, Wrapper};
use crate::machine::rule::{BatchRule, DebounceRule, Exclusive, Keyed, ThrottleRule, WithKey};
use crate::policy::{Batch, Debounce, Throttle};
use std::hash::Hash;

type ByKey<K, R, X> = Wrapper<Keyed<K, Exclusive<R>, WithKey>, X>;

/// `$input` is what the function is given, and `$pass` makes that from the key and the calls.
macro_rules! wrap_by_key {
    (
        $policy:ident, $rule:ident, ($($input:ty),+),
        |$key:pat_param, $calls:ident| ($($pass:expr),+), [$($bound:tt)*], $copier:expr,
        $(#[$sync:meta])* sync, $(#[$async:meta])* async
    ) => {
        impl $policy {
            /// [`wrap`](Self::wrap) with a clock for each `key`. One thread runs them all, in turn.
            /// Keys that expire while it is idle are freed by later calls.
            ///
            $(#[$sync])*
            #[must_use]
            #[cfg(not(target_os = "unknown"))]
            pub fn wrap_by_key<A, R, K, F>(
                self,
                key: impl Fn(&A) -> K + Send + Sync + 'static,
                mut function: F,
            ) -> PacedFn<A, R, Self, K>
            where
                A: Send + 'static,
                R: $($bound)* Send + 'static,
                K: Hash + Eq + Clone + Send + 'static,
                F: FnMut($($input),+) -> R + Send + 'static,
            {
                let function = move |$key: &K, $calls| Results::Shared(function($($pass),+));
                let (key, function) = (Box::new(key), Box::new(function));
                PacedFn::new(ByKey::<K, $rule<Job<A, R>>, OnThread>::new(self, key, $copier, function))
            }

            /// [`wrap_async`](Self::wrap_async) with a clock for each `key`. Runs of one key never
            /// overlap, and a slow key does not hold up the others.
            ///
            $(#[$async])*
            #[must_use]
            pub fn wrap_async_by_key<A, R, K, F, Fut>(
                self,
                key: impl Fn(&A) -> K + Send + Sync + 'static,
                mut function: F,
            ) -> PacedFn<A, R, Self, K>
            where
                A: Send + 'static,
                R: $($bound)* Send + 'static,
                K: Hash + Eq + Clone + Send + 'static,
                F: FnMut($($input),+) -> Fut + Send + 'static,
                Fut: Future<Output = R> + Send + 'static,
            {
                let function = move |$key: &K, $calls| boxed(function($($pass),+), Results::Shared);
                let (key, function) = (Box::new(key), Box::new(function));
                PacedFn::new(ByKey::<K, $rule<Job<A, R>>, InTask>::new(self, key, $copier, function))
            }
        }
    };
}

wrap_by_key! {
    Throttle, ThrottleRule, (A), |_, call| (call), [], None,
    /// ```
    /// # use {std::time::Duration, streampace::Throttle};
    /// let notify = Throttle::new(Duration::from_secs(60))
    ///     .wrap_by_key(|(user, _)| *user, |(_, n): (u32, u32)| n);
    /// assert_eq!((notify.call((1, 10)).wait(), notify.call((2, 20)).wait()), (Ok(10), Ok(20)));
    /// ```
    sync,
    /// ```
    /// # use {std::time::Duration, streampace::Throttle};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let sync = Throttle::new(Duration::from_secs(60))
    ///     .wrap_async_by_key(|repo| *repo, async |repo: &str| repo.len());
    /// assert_eq!(tokio::join!(sync.call("app"), sync.call("docs")), (Ok(3), Ok(4)));
    /// # }
    /// ```
    async
}

wrap_by_key! {
    Debounce, DebounceRule, (A), |_, call| (call), [], None,
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// let lint = Debounce::new(Duration::from_millis(5))
    ///     .wrap_by_key(|file| *file, |file: &str| file.len());
    /// let (a, b) = (lint.call("a.rs"), lint.call("lib.rs"));
    /// assert_eq!((a.wait(), b.wait()), (Ok(4), Ok(6)));
    /// ```
    sync,
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let lint = Debounce::new(Duration::from_secs(1))
    ///     .wrap_async_by_key(|file| *file, async |file: &str| file.len());
    /// assert_eq!(tokio::join!(lint.call("a.rs"), lint.call("lib.rs")), (Ok(4), Ok(6)));
    /// # }
    /// ```
    async
}

wrap_by_key! {
    Batch, BatchRule, (K, Vec<A>), |key, calls| (K::clone(key), calls), [Clone +], Some(R::clone),
    /// ```
    /// # use {std::time::Duration, streampace::Batch};
    /// let write = Batch::new(2, Duration::from_secs(60))
    ///     .wrap_by_key(|n: &u32| n % 2, |shard, rows| (shard, rows));
    /// let [first, _, _] = [1, 2, 3].map(|n| write.call(n));
    /// assert_eq!(first.wait(), Ok((1, vec![1, 3])));
    /// ```
    sync,
    /// ```
    /// # use {std::time::Duration, streampace::Batch};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let write = Batch::new(9, Duration::from_secs(1))
    ///     .wrap_async_by_key(|n: &u32| n % 2, async |_, rows| rows.len());
    /// let sizes = tokio::join!(write.call(1), write.call(2), write.call(3));
    /// assert_eq!(sizes, (Ok(2), Ok(1), Ok(2)));
    /// # }
    /// ```
    async
}
