use super::target::{Intent, Target};
use super::visit::Visit;
use super::{Denied, RateLimiter};
use crate::machine::budget::Demand;
use crate::machine::time::Time;
use std::fmt;
use std::future::poll_fn;
use std::sync::atomic::{AtomicU64, Ordering};

/// A grant whose real cost is known only afterwards. Made by [`RateLimiter::reserve`].
///
/// If it is dropped, the estimate stays charged.
///
/// ```
/// use streampace::{Rate, RateLimiter};
///
/// let tokens = RateLimiter::new(Rate::per_minute(1000));
/// let permit = tokens.try_reserve(600)?;
/// assert_eq!(permit.remaining(), 400);
/// permit.settle(250);
/// assert_eq!(tokens.stats().remaining(), 750);
/// # Ok::<(), streampace::Denied>(())
/// ```
pub struct Permit {
    limiter: RateLimiter,
    receipt: u64,
    estimate: u64,
    actual: u64,
    remaining: u64,
}

/// Returns the number of a receipt for what `visit` has just granted, and what remains.
fn issue(visit: &mut Visit<'_>) -> (u64, u64) {
    // Unique in the process, because a key can be forgotten and come back while a permit lives.
    static RECEIPTS: AtomicU64 = AtomicU64::new(0);
    let (receipt, now) = (RECEIPTS.fetch_add(1, Ordering::Relaxed), visit.now);
    visit.own.issue(receipt, now);
    visit.overall.iter_mut().for_each(|overall| overall.issue(receipt, now));
    (receipt, visit.remaining())
}

impl Permit {
    fn new(limiter: RateLimiter, estimate: u64, (receipt, remaining): (u64, u64)) -> Self {
        Self { limiter, receipt, estimate, actual: estimate, remaining }
    }

    /// What [`LimiterStats::remaining`](super::LimiterStats::remaining) was just after this grant.
    #[must_use]
    pub fn remaining(&self) -> u64 {
        self.remaining
    }

    /// Corrects the charge to `actual`. An unweighted limit has counted one grant either way.
    ///
    /// Below the estimate, the difference comes back as far as this charge still counts, and
    /// waiters are woken. Above it, the difference is charged now, as by
    /// [`charge`](RateLimiter::charge).
    pub fn settle(mut self, actual: u64) {
        self.actual = actual;
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let (refund, extra) =
            (self.estimate.saturating_sub(self.actual), self.actual.saturating_sub(self.estimate));
        let intent = if extra > 0 { Intent::Insist } else { Intent::Inspect };
        let settle = |visit: &mut Visit<'_>| {
            let now = visit.now;
            visit.own.refund(self.receipt, refund, now);
            visit.overall.iter_mut().for_each(|overall| overall.refund(self.receipt, refund, now));
            if refund > 0 {
                visit.review();
                visit.review_overall();
            } else if extra > 0 {
                visit.overdraw(extra, Demand::Extra);
            }
        };
        if self.limiter.visit(intent, Time::PAST, settle).is_err() {
            // There is no room for the key, but the overall limit still has its receipt.
            let _ = self.limiter.visit(Intent::Inspect, Time::PAST, settle);
        }
    }
}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permit")
            .field("estimate", &self.estimate)
            .field("remaining", &self.remaining)
            .finish_non_exhaustive()
    }
}

impl RateLimiter {
    /// [`acquire`](Self::acquire) for a cost that is only an estimate, to be
    /// [settled](Permit::settle) when the real one is known.
    ///
    /// # Errors
    ///
    /// As `acquire`.
    ///
    /// ```
    /// use streampace::{Rate, RateLimiter};
    ///
    /// # futures::executor::block_on(async {
    /// let quota = RateLimiter::all([Rate::per_minute(60).unweighted(), Rate::per_minute(9000)]);
    /// let permit = quota.reserve(4000).await?;
    /// let tokens_used = 1200;
    /// permit.settle(tokens_used);
    /// assert_eq!(quota.stats().remaining(), 7800);
    /// # Ok::<(), streampace::Denied>(()) }).unwrap();
    /// ```
    pub fn reserve(
        &self,
        estimate: u64,
    ) -> impl Future<Output = Result<Permit, Denied>> + Send + use<> {
        let mut wait = self.wait(estimate);
        poll_fn(move |cx| {
            wait.poll_then(cx, issue)
                .map_ok(|(_, issued)| Permit::new(wait.target.clone(), estimate, issued))
        })
    }

    /// [`reserve`](Self::reserve) without waiting.
    ///
    /// # Errors
    ///
    /// As [`try_acquire`](Self::try_acquire).
    pub fn try_reserve(&self, estimate: u64) -> Result<Permit, Denied> {
        let reserve = |visit: &mut Visit<'_>| {
            visit.try_acquire(self.request(estimate)).map(|()| issue(visit))
        };
        Ok(Permit::new(self.clone(), estimate, self.visit(Intent::Request, Time::PAST, reserve)??))
    }

    /// [`reserve`](Self::reserve) for a thread. Do not call it from async code.
    ///
    /// # Errors
    ///
    /// As [`acquire`](Self::acquire).
    pub fn reserve_blocking(&self, estimate: u64) -> Result<Permit, Denied> {
        let (_, issued) = self.wait(estimate).block_then(|| (), issue)?;
        Ok(Permit::new(self.clone(), estimate, issued))
    }
}
