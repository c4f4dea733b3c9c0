//! `wrap` and `wrap_async` on the policies.

use super::PacedFn;
use super::answer::Copier;
use super::engine::{Body, Engine, Routing};
use super::parcel::{Job, Parcel};
use crate::machine::rule::{BatchRule, DebounceRule, Exclusive, Rule, ThrottleRule, Unpack};
use crate::policy::{Batch, Debounce, Throttle};
use futures_util::FutureExt;

fn plain<A: Send + 'static, R: Send + 'static, U>(
    policy: U::Policy,
    copier: Option<Copier<R>>,
    body: Body<Exclusive<U>>,
) -> PacedFn<A, R, U::Policy>
where
    U: Rule<Key = (), Item = Job<A, R>, State: Send, Policy: Send> + Send + 'static,
    U::Out: Parcel<R, Key = (), Input: Send> + Unpack<Job<A, R>>,
{
    let routing = Routing { key: Box::new(|_| ()), lane: Box::new(|()| 0), copier };
    PacedFn::new(Engine::<Exclusive<U>>::new(policy, routing, body))
}

/// `$input` is what the function is given, and `$bound` what its result must be.
macro_rules! wrap {
    ($policy:ident, $rule:ident, $input:ty, [$($bound:tt)*], $copier:expr, $(#[$sync:meta])* sync, $(#[$async:meta])* async) => {
        impl $policy {
            $(#[$sync])*
            #[must_use]
            pub fn wrap<A, R, F>(self, mut function: F) -> PacedFn<A, R, Self>
            where
                A: Send + 'static,
                R: $($bound)* Send + 'static,
                F: FnMut($input) -> R + Send + 'static,
            {
                plain::<A, R, $rule<_>>(self, $copier, Body::Sync(Box::new(move |(), input| function(input))))
            }

            $(#[$async])*
            #[must_use]
            pub fn wrap_async<A, R, F, Fut>(self, mut function: F) -> PacedFn<A, R, Self>
            where
                A: Send + 'static,
                R: $($bound)* Send + 'static,
                F: FnMut($input) -> Fut + Send + 'static,
                Fut: Future<Output = R> + Send + 'static,
            {
                plain::<A, R, $rule<_>>(self, $copier, Body::Async(Box::new(move |(), input| function(input).boxed())))
            }
        }
    };
}

wrap! {
    Throttle, ThrottleRule, A, [], None,
    /// Throttles calls to `function`, which needs no runtime. Pass several arguments as a tuple.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{NotRun, Throttle}};
    /// let draw = Throttle::new(Duration::from_secs(60)).wrap(|(x, y): (u32, u32)| x + y);
    /// let calls = [(1, 1), (2, 2), (3, 3)].map(|point| draw.call(point));
    /// draw.flush();
    /// assert_eq!(calls.map(|call| call.wait()), [Ok(2), Err(NotRun::Superseded), Ok(6)]);
    /// ```
    sync,
    /// Throttles calls to an async `function`. [`PacedFn`] shows how to give it state.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Throttle};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let refresh = Throttle::new(Duration::from_secs(5)).wrap_async(async |page: u32| page);
    /// assert_eq!(refresh.call(1).await, Ok(1));
    /// # }
    /// ```
    async
}

wrap! {
    Debounce, DebounceRule, A, [], None,
    /// Debounces calls to `function`, which needs no runtime. Pass several arguments as a tuple.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// let save = Debounce::new(Duration::from_millis(5)).wrap(|text: String| text.len());
    /// save.call("dra".into());
    /// assert_eq!(save.call("draft".into()).wait(), Ok(5));
    /// ```
    sync,
    /// Debounces calls to an async `function`. [`PacedFn`] shows how to give it state.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let find = Debounce::new(Duration::from_millis(300)).wrap_async(async |query: &str| query.len());
    /// let (early, late) = (find.call_shared("ru"), find.call("rust"));
    /// assert_eq!((early.await, late.await), (Ok(4), Ok(4)));
    /// # }
    /// ```
    async
}

wrap! {
    Batch, BatchRule, Vec<A>, [Clone +], Some(R::clone),
    /// Gathers the arguments of calls into batches for `function`, which needs no runtime. Every
    /// caller gets a copy of its batch's result; put one that is not `Clone` in an `Arc`.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Batch};
    /// let insert = Batch::new(2, Duration::from_secs(60)).wrap(|rows: Vec<u32>| rows.len());
    /// let (first, second) = (insert.call(7), insert.call(8));
    /// assert_eq!((first.wait(), second.wait()), (Ok(2), Ok(2)));
    /// ```
    sync,
    /// [`wrap`](Self::wrap) for an async `function`.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Batch};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let sum = Batch::new(100, Duration::from_secs(1)).wrap_async(async |ns: Vec<u32>| ns.iter().sum::<u32>());
    /// assert_eq!(tokio::join!(sum.call(1), sum.call(2)), (Ok(3), Ok(3)));
    /// # }
    /// ```
    async
}
