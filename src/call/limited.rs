//! Functions that charge a limiter before they run.

use super::Refused;
use crate::limiter::{Denied, RateLimiter, Waited};
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

type Callback<A, T, R> = Arc<dyn Fn(&A, T) -> R + Send + Sync>;

/// What the sync and async forms share.
struct Limiting<A> {
    limiter: RateLimiter,
    cost: Callback<A, (), u64>,
    on_waiting: Callback<A, (), ()>,
    on_delayed: Callback<A, Duration, ()>,
    on_refused: Callback<A, Denied, ()>,
}

impl<A> Limiting<A> {
    fn new(limiter: &RateLimiter) -> Self {
        Self {
            limiter: limiter.clone(),
            cost: Arc::new(|_, ()| 1),
            on_waiting: Arc::new(|_, ()| ()),
            on_delayed: Arc::new(|_, _| ()),
            on_refused: Arc::new(|_, _| ()),
        }
    }

    fn cost(&self, argument: &A) -> u64 {
        (self.cost)(argument, ())
    }

    fn try_acquire(&self, argument: A) -> Result<A, Refused<A, Denied>> {
        let answer = self.limiter.try_acquire(self.cost(&argument));
        self.report(argument, answer.map(|()| None))
    }

    fn report(&self, argument: A, answer: Waited) -> Result<A, Refused<A, Denied>> {
        match answer {
            Ok(None) => {}
            Ok(Some(waited)) => (self.on_delayed)(&argument, waited),
            Err(reason) => {
                (self.on_refused)(&argument, reason);
                return Err(Refused { argument, reason });
            }
        }
        Ok(argument)
    }
}

impl<A> Clone for Limiting<A> {
    fn clone(&self) -> Self {
        let Self { limiter, cost, on_waiting, on_delayed, on_refused } = self;
        Self {
            limiter: limiter.clone(),
            cost: cost.clone(),
            on_waiting: on_waiting.clone(),
            on_delayed: on_delayed.clone(),
            on_refused: on_refused.clone(),
        }
    }
}

macro_rules! limited_fn {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        pub struct $name<A, F> {
            limiting: Limiting<A>,
            function: Arc<F>,
        }

        impl<A, F> $name<A, F> {
            /// Charges each call the `cost` of its argument instead of 1.
            #[must_use]
            pub fn weighted(mut self, cost: impl Fn(&A) -> u64 + Send + Sync + 'static) -> Self {
                self.limiting.cost = Arc::new(move |argument, ()| cost(argument));
                self
            }

            /// Sets a hook for a call that is about to wait for the limiter. It runs once, in the
            /// caller, as soon as the call has joined the queue.
            #[must_use]
            pub fn on_waiting(mut self, hook: impl Fn(&A) + Send + Sync + 'static) -> Self {
                self.limiting.on_waiting = Arc::new(move |argument, ()| hook(argument));
                self
            }

            /// Sets a hook for a call that had to wait. It is told for how long, just before the
            /// function runs.
            #[must_use]
            pub fn on_delayed(mut self, hook: impl Fn(&A, Duration) + Send + Sync + 'static) -> Self {
                self.limiting.on_delayed = Arc::new(hook);
                self
            }

            /// Sets a hook for a call that was refused.
            #[must_use]
            pub fn on_refused(mut self, hook: impl Fn(&A, Denied) + Send + Sync + 'static) -> Self {
                self.limiting.on_refused = Arc::new(hook);
                self
            }
        }

        impl<A, F> Clone for $name<A, F> {
            fn clone(&self) -> Self {
                Self { limiting: self.limiting.clone(), function: self.function.clone() }
            }
        }

        impl<A, F> fmt::Debug for $name<A, F> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).field("limiter", &self.limiting.limiter).finish_non_exhaustive()
            }
        }
    };
}

limited_fn! {
    /// The function made by [`RateLimiter::wrap`]. It runs on the caller's thread.
    ///
    /// ```
    /// use streampace::{Rate, RateLimiter};
    ///
    /// let upload = RateLimiter::new(Rate::per_hour(10))
    ///     .wrap(|body: &str| body.len())
    ///     .weighted(|body| body.len() as u64)
    ///     .on_refused(|body, why| eprintln!("{body:?}: {why}"));
    /// assert_eq!(upload.try_call("12345678"), Ok(8));
    /// assert_eq!(upload.try_call("abc").unwrap_err().into_inner(), "abc");
    /// ```
    LimitedFn
}

limited_fn! {
    /// The function made by [`RateLimiter::wrap_async`]. It runs in the caller's task.
    LimitedAsyncFn
}

impl RateLimiter {
    /// Makes `function` charge this limiter for each call. Pass several arguments as a tuple.
    /// A borrowed argument must outlive the wrapper, so prefer owned ones.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter};
    /// let lookup = RateLimiter::new(Rate::per_second(10)).wrap(|name: &str| name.len());
    /// assert_eq!(lookup.call("tokio"), Ok(5));
    /// ```
    pub fn wrap<A, R, F: Fn(A) -> R>(&self, function: F) -> LimitedFn<A, F> {
        LimitedFn { limiting: Limiting::new(self), function: Arc::new(function) }
    }

    /// [`wrap`](Self::wrap) for an async function.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter};
    /// # futures::executor::block_on(async {
    /// let fetch = RateLimiter::new(Rate::per_second(10)).wrap_async(async |page: u32| page * 50);
    /// assert_eq!(fetch.call(2).await, Ok(100));
    /// # });
    /// ```
    pub fn wrap_async<A, R, F: AsyncFn(A) -> R>(&self, function: F) -> LimitedAsyncFn<A, F> {
        LimitedAsyncFn { limiting: Limiting::new(self), function: Arc::new(function) }
    }
}

impl<A, R, F: Fn(A) -> R> LimitedFn<A, F> {
    /// Blocks until the limiter allows the call, then runs it.
    ///
    /// # Errors
    ///
    /// As [`RateLimiter::acquire_blocking`], with the argument.
    #[cfg(not(target_os = "unknown"))]
    pub fn call(&self, argument: A) -> Result<R, Refused<A, Denied>> {
        let wait = self.limiting.limiter.wait(self.limiting.cost(&argument));
        let answer = wait.block_with(|| (self.limiting.on_waiting)(&argument, ()));
        self.limiting.report(argument, answer).map(&*self.function)
    }

    /// Runs the call if the limiter allows it now.
    ///
    /// # Errors
    ///
    /// As [`RateLimiter::try_acquire`], with the argument.
    pub fn try_call(&self, argument: A) -> Result<R, Refused<A, Denied>> {
        self.limiting.try_acquire(argument).map(&*self.function)
    }
}

impl<A, R, F: AsyncFn(A) -> R> LimitedAsyncFn<A, F> {
    /// Waits until the limiter allows the call, then runs it. If it is dropped while it waits,
    /// nothing is charged or run.
    ///
    /// # Errors
    ///
    /// As [`RateLimiter::acquire`], with the argument.
    pub async fn call(&self, argument: A) -> Result<R, Refused<A, Denied>> {
        let mut wait = self.limiting.limiter.wait(self.limiting.cost(&argument));
        let answer = match poll_fn(|cx| Poll::Ready(wait.poll(cx))).await {
            Poll::Ready(answer) => answer,
            Poll::Pending => {
                (self.limiting.on_waiting)(&argument, ());
                poll_fn(|cx| wait.poll(cx)).await
            }
        };
        let argument = self.limiting.report(argument, answer)?;
        Ok((self.function)(argument).await)
    }

    /// Runs the call if the limiter allows it when it is first polled.
    ///
    /// # Errors
    ///
    /// As [`RateLimiter::try_acquire`], with the argument.
    pub async fn try_call(&self, argument: A) -> Result<R, Refused<A, Denied>> {
        let argument = self.limiting.try_acquire(argument)?;
        Ok((self.function)(argument).await)
    }
}
