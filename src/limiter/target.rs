//! The way from a handle to its account: a whole limiter's, or one key's.

use super::Denied;
use super::closing::Closings;
use super::counts::Counts;
use super::request::Request;
use super::shards::Shards;
use super::visit::Visit;
use super::whole::Whole;
use crate::clock::AnyClock;
use crate::key::ToKey;
use crate::machine::budget::Demand;
use crate::machine::time::{Span, Time};
use std::any::Any;
use std::borrow::Borrow;
use std::hash::Hash;
use std::sync::Arc;

/// What a visit does about a key that is not in the table.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Intent {
    /// Adds it, or counts a refusal.
    Request,
    /// Adds it if there is room.
    Change,
    /// Adds it up to twice `max_keys`, for a command that has no way to report a refusal.
    Insist,
    /// Sees a new account, which is then discarded.
    Inspect,
}

pub(crate) trait Target {
    /// Grants `cost` if that needs no visit, with the same result as one. `Demand::Instant` may
    /// also be refused, with the time to wait.
    fn try_quickly(&self, cost: u64, demand: Demand) -> Option<Result<(), Span>>;

    /// Runs `decide` under the lock, at a time no earlier than `at_least`.
    fn visit<R>(
        &self,
        intent: Intent,
        at_least: Time,
        decide: impl FnOnce(&mut Visit<'_>) -> R,
    ) -> Result<R, Denied>;

    fn clock(&self) -> AnyClock;

    #[inline(always)]
    fn try_request(&self, request: Request) -> Result<(), Denied> {
        match self.try_quickly(request.cost, Demand::Instant) {
            Some(answer) => answer.map_err(|wait| Denied::RetryAfter(wait.into())),
            None => self.try_slowly(request),
        }
    }

    #[inline(never)]
    fn try_slowly(&self, request: Request) -> Result<(), Denied> {
        self.visit(Intent::Request, Time::PAST, |visit| visit.try_acquire(request))?
    }

    /// Changes the account, and lets its waiters see that.
    fn change(&self, intent: Intent, change: impl FnOnce(&mut Visit<'_>)) -> Result<(), Denied> {
        self.visit(intent, Time::PAST, |visit| {
            change(visit);
            visit.review();
        })
    }
}

pub(super) struct BorrowedKey<'a, K, Q: ?Sized>(pub(super) &'a Shards<K>, pub(super) &'a Q);

impl<K: Borrow<Q>, Q: Hash + Eq + ToKey<K> + ?Sized> Target for BorrowedKey<'_, K, Q> {
    #[inline(always)]
    fn try_quickly(&self, cost: u64, demand: Demand) -> Option<Result<(), Span>> {
        self.0.try_quickly(self.1, cost, demand)
    }

    fn visit<R>(
        &self,
        intent: Intent,
        at_least: Time,
        decide: impl FnOnce(&mut Visit<'_>) -> R,
    ) -> Result<R, Denied> {
        self.0.visit(self.1, intent, at_least, decide)
    }

    fn clock(&self) -> AnyClock {
        self.0.clock()
    }
}

/// A key of a keyed limiter, with its type erased.
pub(super) trait AnyKey: Any + Send + Sync {
    fn try_quickly(&self, cost: u64, demand: Demand) -> Option<Result<(), Span>>;
    fn visit(
        &self,
        intent: Intent,
        at_least: Time,
        decide: &mut dyn FnMut(&mut Visit<'_>),
    ) -> Result<(), Denied>;
    fn settings(&self) -> &dyn Settings;
    fn is_same(&self, other: &dyn Any) -> bool;
}

/// What a handle can ask of its limiter as a whole.
pub(super) trait Settings {
    fn clock(&self) -> AnyClock;
    fn set_clock(&self, clock: AnyClock);
    fn set_max_waiters(&self, max: usize);
    /// The counts, given those that a visit saw.
    fn counts(&self, seen: Counts) -> Counts;
    fn closings(&self) -> &Closings;
}

impl<K: Hash + Eq + Clone + Send + Sync + 'static> AnyKey for (Arc<Shards<K>>, K) {
    fn try_quickly(&self, cost: u64, demand: Demand) -> Option<Result<(), Span>> {
        self.0.try_quickly::<K>(&self.1, cost, demand)
    }

    fn visit(
        &self,
        intent: Intent,
        at_least: Time,
        decide: &mut dyn FnMut(&mut Visit<'_>),
    ) -> Result<(), Denied> {
        self.0.visit::<K, ()>(&self.1, intent, at_least, decide)
    }

    fn settings(&self) -> &dyn Settings {
        &*self.0
    }

    fn is_same(&self, other: &dyn Any) -> bool {
        let other = other.downcast_ref::<Self>();
        other.is_some_and(|(shards, key)| Arc::ptr_eq(&self.0, shards) && self.1 == *key)
    }
}

#[derive(Clone)]
pub(super) enum Shared {
    Whole(Arc<Whole>),
    Key(Arc<dyn AnyKey>),
}

impl Shared {
    pub(super) fn settings(&self) -> &dyn Settings {
        match self {
            Self::Whole(whole) => &**whole,
            Self::Key(key) => key.settings(),
        }
    }

    #[inline]
    pub(super) fn closings(&self) -> &Closings {
        match self {
            Self::Whole(whole) => &whole.closings,
            Self::Key(key) => key.settings().closings(),
        }
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Whole(one), Self::Whole(other)) => Arc::ptr_eq(one, other),
            (Self::Key(one), Self::Key(other)) => one.is_same(&**other),
            _ => false,
        }
    }
}

impl Target for super::RateLimiter {
    #[inline(always)]
    fn try_quickly(&self, cost: u64, demand: Demand) -> Option<Result<(), Span>> {
        match &self.shared {
            Shared::Whole(whole) => whole.try_quickly(cost, demand),
            Shared::Key(key) => key.try_quickly(cost, demand),
        }
    }

    #[inline]
    fn visit<R>(
        &self,
        intent: Intent,
        at_least: Time,
        decide: impl FnOnce(&mut Visit<'_>) -> R,
    ) -> Result<R, Denied> {
        match &self.shared {
            Shared::Whole(whole) => Ok(whole.visit(at_least, decide)),
            Shared::Key(key) => {
                let (mut decide, mut decided) = (Some(decide), None);
                key.visit(intent, at_least, &mut |visit| {
                    decided = decide.take().map(|decide| decide(visit))
                })?;
                Ok(decided.expect("a visit that is not refused decides"))
            }
        }
    }

    fn clock(&self) -> AnyClock {
        self.shared.settings().clock()
    }
}
