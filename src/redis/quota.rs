//! Permits, debts and pauses.

use super::request::{Answer, Charge, Grant};
use super::{Error, RedisLimiter};
use crate::limiter::{RateLimiter, Request};
use crate::machine::budget::Demand;
use crate::machine::remote::Operation;
use std::fmt;
use std::time::Duration;

/// A grant whose real cost is known only afterwards, as a [`Permit`](crate::Permit) is. Made by
/// [`RedisLimiter::reserve`]. If it is dropped, the estimate stays charged.
///
/// ```
/// # mod server { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/redis/server.rs")); }
/// # use {futures::{prelude::*, stream}, std::time::Duration};
/// # use streampace::{Denied, Rate, prelude::*, redis::*};
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = server::Server::start();
/// # let url = server.url();
/// let rates = [Rate::per_minute(60).unweighted(), Rate::per_minute(9000)];
/// let quota = RedisLimiter::from_url(&url, "model", rates)?;
/// let permit = quota.reserve(4000).await?;
/// assert_eq!(permit.remaining(), 5000);
/// permit.settle(1200).await?;
/// assert_eq!(quota.remaining().await?, 7800);
/// # Ok(()) }
/// ```
pub struct RedisPermit {
    limiter: RedisLimiter,
    estimate: u64,
    grant: Grant,
}

impl RedisPermit {
    /// What [`RedisLimiter::remaining`] was just after this grant.
    #[must_use]
    pub fn remaining(&self) -> u64 {
        match &self.grant {
            Grant::Redis(receipt) => self.limiter.settings.remote.remaining(receipt),
            Grant::Fallback(permit) => permit.as_ref().map_or(0, crate::Permit::remaining),
        }
    }

    /// Corrects the charge to `actual`, as [`Permit::settle`](crate::Permit::settle) does. A
    /// permit that the fallback granted is settled there.
    ///
    /// # Errors
    ///
    /// As [`RedisLimiter::charge`]. The estimate then stays charged.
    pub async fn settle(self, actual: u64) -> Result<(), Error> {
        match self.grant {
            Grant::Fallback(permit) => permit.into_iter().for_each(|permit| permit.settle(actual)),
            Grant::Redis(_) if actual == self.estimate => {}
            Grant::Redis(receipt) => {
                let extra = actual.saturating_sub(self.estimate);
                let charge = |local: RateLimiter| local.overdraw(extra, Demand::Extra);
                let settle = Operation::Settle(&receipt, self.estimate, actual);
                self.limiter.or_fall_back(settle, drop, charge).await?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for RedisPermit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisPermit")
            .field("estimate", &self.estimate)
            .field("remaining", &self.remaining())
            .finish_non_exhaustive()
    }
}

impl RedisLimiter {
    /// [`acquire`](Self::acquire) for a cost that is only an estimate. See [`RedisPermit`].
    ///
    /// # Errors
    ///
    /// As `acquire`.
    pub async fn reserve(&self, estimate: u64) -> Result<RedisPermit, Error> {
        let grant = self.wait(Request::call(estimate), Charge::Estimate).await?;
        Ok(RedisPermit { limiter: self.clone(), estimate, grant })
    }

    /// [`reserve`](Self::reserve) without waiting.
    ///
    /// # Errors
    ///
    /// As [`try_acquire`](Self::try_acquire).
    pub async fn try_reserve(&self, estimate: u64) -> Result<RedisPermit, Error> {
        let grant = self.try_once(estimate, Charge::Estimate).await?;
        Ok(RedisPermit { limiter: self.clone(), estimate, grant })
    }

    /// Charges `cost` whether or not there is room, as [`RateLimiter::charge`] does.
    ///
    /// # Errors
    ///
    /// What went wrong. In an outage it charges the fallback if there is one, and otherwise
    /// returns the error; it is never sent twice.
    pub async fn charge(&self, cost: u64) -> Result<(), Error> {
        self.or_fall_back(Operation::Charge(cost), drop, |local| local.charge(cost)).await
    }

    /// The largest cost that the budget has room for or, if every rate is unweighted, how many
    /// grants. It is zero during a pause.
    ///
    /// # Errors
    ///
    /// What went wrong. In an outage it asks the fallback if there is one.
    pub async fn remaining(&self) -> Result<u64, Error> {
        let read = |answer| {
            if let Answer::Granted(receipt) = answer {
                self.settings.remote.remaining(&receipt)
            } else {
                0
            }
        };
        self.or_fall_back(Operation::Look, read, |local| local.stats().remaining()).await
    }

    /// Grants nothing to any process for `duration`, as a server's `Retry-After` asks. Of two
    /// pauses, the one that ends later holds. It does not pause the keys from
    /// [`for_key`](Self::for_key); pause each by itself.
    ///
    /// A [fallback](super::Outage::FallBack) knows only of its own process's pauses and resumes.
    ///
    /// # Errors
    ///
    /// If Redis was not told. This process's fallback is paused either way.
    ///
    /// ```
    /// # mod server { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/redis/server.rs")); }
    /// # use {futures::{prelude::*, stream}, std::time::Duration};
    /// # use streampace::{Denied, Rate, prelude::*, redis::*};
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = server::Server::start();
    /// # let url = server.url();
    /// let worker = RedisLimiter::from_url(&url, "api", Rate::per_second(100))?;
    /// let another = RedisLimiter::from_url(&url, "api", Rate::per_second(100))?;
    /// worker.pause_for(Duration::from_secs(30)).await?;
    /// assert!(matches!(another.try_acquire(1).await, Err(Error::Denied(_))));
    /// # Ok(()) }
    /// ```
    pub async fn pause_for(&self, duration: Duration) -> Result<(), Error> {
        self.fallback().inspect(|local| local.pause_for(duration));
        self.command(Operation::Pause(duration.into())).await.map(drop)
    }

    /// Ends a [pause](Self::pause_for), and refills nothing. Those who are waiting notice within
    /// two seconds.
    ///
    /// # Errors
    ///
    /// If Redis was not told. This process's fallback is resumed either way.
    pub async fn resume(&self) -> Result<(), Error> {
        self.fallback().inspect(RateLimiter::resume);
        self.command(Operation::Resume).await.map(drop)
    }

    async fn command(&self, operation: Operation<'_>) -> Result<Answer, Error> {
        match self.insist(operation).await? {
            Answer::Away(_, error) => Err(error),
            answer => Ok(answer),
        }
    }

    async fn or_fall_back<T>(
        &self,
        operation: Operation<'_>,
        read: impl FnOnce(Answer) -> T,
        locally: impl FnOnce(RateLimiter) -> T,
    ) -> Result<T, Error> {
        let Some(local) = self.fallback() else { return self.command(operation).await.map(read) };
        match self.ask(operation).await? {
            Answer::Away(..) => Ok(locally(local)),
            answer => Ok(read(answer)),
        }
    }
}
