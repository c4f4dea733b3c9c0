//! `wrap` and `wrap_async` on the policies.

use super::PacedFn;
use super::answer::Copier;
use super::rule::{CallRule, Job};
use super::task::{InTask, boxed};
#[cfg(not(target_os = "unknown"))]
use super::thread::OnThread;
use super::wrapper::{Function, Results, Runner, Wrapper};
use crate::machine::rule::{BatchRule, DebounceRule, Exclusive, ThrottleRule};
use crate::policy::{Batch, Debounce, Throttle};

fn plain<R: CallRule<Key = ()>, X: Runner>(
    policy: R::Policy,
    copier: Option<Copier<R::Answer>>,
    function: Function<R, X>,
) -> PacedFn<R::Argument, R::Answer, R::Policy> {
    PacedFn::new(Wrapper::<R, X>::new(policy, Box::new(|_| ()), copier, function))
}

/// `$input` is what the function is given, and `$bound` what its result must be.
macro_rules! wrap {
    (
        $policy:ident, $rule:ident, $input:ty, [$($bound:tt)*], $copier:expr,
        $(#[$sync:meta])* sync, $(#[$async:meta])* async
    ) => {
        impl $policy {
            $(#[$sync])*
            #[must_use]
            #[cfg(not(target_os = "unknown"))]
            pub fn wrap<A, R, F>(self, mut function: F) -> PacedFn<A, R, Self>
            where
                A: Send + 'static,
                R: $($bound)* Send + 'static,
                F: FnMut($input) -> R + Send + 'static,
            {
                let function = move |(): &(), input| Results::Shared(function(input));
                plain::<Exclusive<$rule<Job<A, R>>>, OnThread>(self, $copier, Box::new(function))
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
                let function = move |(): &(), input| boxed(function(input), Results::Shared);
                plain::<Exclusive<$rule<Job<A, R>>>, InTask>(self, $copier, Box::new(function))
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
    /// caller gets a copy of its batch's result; put one that is not `Clone` in an `Arc`. For a
    /// result per call, see [`wrap_each`](Self::wrap_each).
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
    /// let sum = Batch::new(100, Duration::from_secs(1))
    ///     .wrap_async(async |ns: Vec<u32>| ns.iter().sum::<u32>());
    /// assert_eq!(tokio::join!(sum.call(1), sum.call(2)), (Ok(3), Ok(3)));
    /// # }
    /// ```
    async
}

impl Batch {
    /// [`wrap`](Self::wrap) for a `function` that returns one result for each argument, in the
    /// same order, as a bulk insert or a data loader does. Each caller gets its own.
    ///
    /// If the function returns too few or too many, every call of that batch fails with
    /// [`NotRun::WrongLength`](crate::NotRun::WrongLength).
    ///
    /// ```
    /// use std::time::Duration;
    /// use streampace::Batch;
    ///
    /// let load = Batch::new(2, Duration::from_secs(60))
    ///     .wrap_each(|ids: Vec<u32>| ids.iter().map(|id| format!("user {id}")).collect());
    /// let (first, second) = (load.call(7), load.call(8));
    /// assert_eq!([first.wait().unwrap(), second.wait().unwrap()], ["user 7", "user 8"]);
    /// ```
    #[must_use]
    #[cfg(not(target_os = "unknown"))]
    pub fn wrap_each<A, R, F>(self, mut function: F) -> PacedFn<A, R, Self>
    where
        A: Send + 'static,
        R: Send + 'static,
        F: FnMut(Vec<A>) -> Vec<R> + Send + 'static,
    {
        let function = move |(): &(), input| Results::Each(function(input));
        plain::<Exclusive<BatchRule<Job<A, R>>>, OnThread>(self, None, Box::new(function))
    }

    /// [`wrap_each`](Self::wrap_each) for an async `function`.
    #[must_use]
    pub fn wrap_each_async<A, R, F, Fut>(self, mut function: F) -> PacedFn<A, R, Self>
    where
        A: Send + 'static,
        R: Send + 'static,
        F: FnMut(Vec<A>) -> Fut + Send + 'static,
        Fut: Future<Output = Vec<R>> + Send + 'static,
    {
        let function = move |(): &(), input| boxed(function(input), Results::Each);
        plain::<Exclusive<BatchRule<Job<A, R>>>, InTask>(self, None, Box::new(function))
    }
}
