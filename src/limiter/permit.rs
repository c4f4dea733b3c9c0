use super::target::{Intent, Target};
use super::visit::Visit;
use super::{Denied, RateLimiter};
use crate::machine::budget::{Budget, Demand, HAND_OVER, Limit};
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
    receipt: Receipt,
    ending: Ending,
}

#[derive(Clone, Copy)]
pub(super) struct Receipt {
    number: u64,
    at: Time,
    pub(super) charged: u64,
    /// What was left just after.
    pub(super) remaining: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    /// This was the real cost.
    Settled(u64),
    /// The same, for work that ends only now, and so counts from now.
    Finished(u64),
    /// Nothing was done, so no limit counts it.
    Undone,
}

/// For what `visit` has just granted.
pub(super) fn issue(visit: &mut Visit<'_>) -> Receipt {
    // Unique in the process, because a key can be forgotten and come back while a permit lives.
    static RECEIPTS: AtomicU64 = AtomicU64::new(0);
    let (number, at) = (RECEIPTS.fetch_add(1, Ordering::Relaxed), visit.now);
    visit.own.issue(number, visit.charged, at);
    visit.overall.iter_mut().for_each(|overall| overall.issue(number, visit.charged, at));
    Receipt { number, at, charged: visit.charged, remaining: visit.remaining().get() }
}

impl Permit {
    pub(super) fn new(limiter: RateLimiter, receipt: Receipt) -> Self {
        Self { limiter, receipt, ending: Ending::Settled(receipt.charged) }
    }

    pub(crate) fn end(mut self, ending: Ending) {
        self.ending = ending;
    }

    /// What [`LimiterStats::remaining`](super::LimiterStats::remaining) was just after this grant.
    #[must_use]
    pub fn remaining(&self) -> u64 {
        self.receipt.remaining
    }

    /// Corrects the charge to `actual`. An unweighted limit has counted one grant either way.
    ///
    /// Below the estimate, the difference comes back as far as this charge still counts, and
    /// waiters are woken. Above it, the difference is charged now, as by
    /// [`charge`](RateLimiter::charge).
    ///
    /// A refund does not shorten a window's debt. Nothing comes back after a change of kind or
    /// window, or after any change to a smooth rate.
    pub fn settle(self, actual: u64) {
        self.end(Ending::Settled(actual));
    }
}

impl Receipt {
    fn end(self, ending: Ending, visit: &mut Visit<'_>) {
        let (is_moved, now) = (visit.now - self.at >= HAND_OVER, visit.now);
        // What comes back, whether the grant itself does, and what is charged anew.
        let (refund, is_whole, again) = match ending {
            Ending::Undone => (self.charged, true, None),
            Ending::Finished(actual) if is_moved => {
                (self.charged, true, Some((actual, Demand::Instant)))
            }
            Ending::Settled(actual) | Ending::Finished(actual) if actual > self.charged => {
                (0, false, Some((actual - self.charged, Demand::Extra)))
            }
            Ending::Settled(actual) | Ending::Finished(actual) => {
                (self.charged - actual, false, None)
            }
        };
        let units = |limit: &Limit| if limit.is_unweighted { is_whole.into() } else { refund };
        for account in visit.overall.as_deref_mut().into_iter().chain([&mut *visit.own]) {
            account.refund(self.number, units, now);
            if is_whole {
                account.budgets.iter_mut().for_each(Budget::close_if_empty);
            }
        }
        if let Some((cost, demand)) = again {
            visit.overdraw(cost, demand);
        }
        if ending != Ending::Undone {
            visit.unblock();
        }
        if refund > 0 || is_whole {
            visit.review_own();
            visit.review_overall();
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let may_charge = match self.ending {
            Ending::Settled(actual) => actual > self.receipt.charged,
            ending => ending != Ending::Undone,
        };
        let intent = if may_charge { Intent::Insist } else { Intent::Inspect };
        let settle = |visit: &mut Visit<'_>| self.receipt.end(self.ending, visit);
        if self.limiter.visit(intent, Time::PAST, settle).is_err() {
            // There is no room for the key, but the overall limit still has its receipt.
            let _ = self.limiter.visit(Intent::Inspect, Time::PAST, settle);
        }
    }
}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permit")
            .field("estimate", &self.receipt.charged)
            .field("remaining", &self.receipt.remaining)
            .finish_non_exhaustive()
    }
}

impl RateLimiter {
    /// A permit for a `cost` that was granted a moment ago.
    pub(crate) fn permit_for(&self, cost: u64) -> Option<Permit> {
        let receipt = self.visit(Intent::Inspect, Time::PAST, |visit| {
            visit.charged = cost;
            issue(visit)
        });
        Some(Permit::new(self.clone(), receipt.ok()?))
    }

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
            wait.poll_then(cx, issue).map_ok(|(_, issued)| Permit::new(wait.target.clone(), issued))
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
        Ok(Permit::new(self.clone(), self.visit(Intent::Request, Time::PAST, reserve)??))
    }

    /// [`reserve`](Self::reserve) for a thread. Do not call it from async code.
    ///
    /// # Errors
    ///
    /// As [`acquire`](Self::acquire).
    #[cfg(not(target_os = "unknown"))]
    pub fn reserve_blocking(&self, estimate: u64) -> Result<Permit, Denied> {
        let (_, issued) = self.wait(estimate).block_then(|| (), issue)?;
        Ok(Permit::new(self.clone(), issued))
    }
}
