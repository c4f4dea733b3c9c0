//! The decision, under the lock: grant, refuse or wait. Every limiter and adapter comes here.

use super::Denied;
use super::account::{Account, Blocked, Queue};
use super::counts::Counts;
use super::request::{Request, Takes};
use super::stats::LimiterStats;
use crate::clock::{AnyClock, Timeline};
use crate::machine::budget::limits::{Limits, Remaining};
use crate::machine::budget::{Demand, Limit};
use crate::machine::time::Time;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

const DEFAULT_MAX_WAITERS: usize = 1_000_000;

/// What is the same for every account under one lock.
pub(crate) struct Common {
    pub(super) time: Timeline<AnyClock>,
    /// What an account starts with.
    pub(super) limits: Arc<[Limit]>,
    pub(super) counts: Counts,
    pub(super) max_waiters: usize,
    pub(super) paused_until: Time,
    pub(super) is_closed: bool,
}

impl Common {
    pub(super) fn new(limits: Arc<[Limit]>) -> Self {
        Self {
            limits,
            time: Timeline::default(),
            counts: Counts::default(),
            max_waiters: DEFAULT_MAX_WAITERS,
            paused_until: Time::PAST,
            is_closed: false,
        }
    }
}

/// Wakers to wake or let go of. Either can run any code, so this is dropped after the lock.
#[derive(Default)]
pub(super) struct Wakers {
    pub(super) wake: Vec<Waker>,
    pub(super) discard: Vec<Waker>,
}

impl Drop for Wakers {
    #[inline]
    fn drop(&mut self) {
        if !self.wake.is_empty() {
            self.wake.drain(..).for_each(Waker::wake);
        }
    }
}

pub(crate) struct Visit<'a> {
    pub(super) own: &'a mut Account,
    pub(super) overall: Option<&'a mut Account>,
    pub(super) common: &'a mut Common,
    pub(super) wakers: &'a mut Wakers,
    pub(super) now: Time,
    /// What it last granted.
    pub(super) charged: u64,
}

impl Visit<'_> {
    /// Asks each account, and combines the answers.
    #[inline(always)]
    fn each<R>(
        &mut self,
        priority: u8,
        mut ask: impl FnMut(Limits<'_>, &mut Queue, &mut Vec<Waker>) -> R,
        combine: impl FnOnce(R, R) -> R,
    ) -> R {
        let (limits, queue) = self.own.split(self.common.paused_until, priority);
        let own = ask(limits, queue, &mut self.wakers.wake);
        let Some(overall) = &mut self.overall else { return own };
        let (limits, queue) = overall.split(Time::PAST, priority);
        combine(own, ask(limits, queue, &mut self.wakers.wake))
    }

    #[inline(always)]
    fn all(&mut self, holds: impl Fn(Limits<'_>) -> bool) -> bool {
        self.each(0, |limits, _, _| holds(limits), |own, overall| own && overall)
    }

    #[inline]
    pub(super) fn is_closed(&self) -> bool {
        self.common.is_closed || self.own.is_closed
    }

    #[inline]
    pub(super) fn refuse<T>(&mut self, why: Denied) -> Result<T, Denied> {
        self.common.counts.refused += 1;
        Err(why)
    }

    #[inline]
    pub(super) fn admit(&mut self, request: Request) -> Result<(), Denied> {
        if self.is_closed() {
            self.refuse(Denied::Closed)
        } else if !request.is_item && !self.all(|limits| limits.fits(request.cost)) {
            self.refuse(Denied::TooCostly)
        } else {
            Ok(())
        }
    }

    /// What the request waits for.
    #[inline]
    pub(super) fn least(&mut self, Request { cost, takes, .. }: Request) -> u64 {
        let least = |limits: Limits<'_>, _: &mut _, _: &mut _| {
            limits.limits.iter().map(Limit::least_part).fold(cost, u64::min)
        };
        if takes == Takes::Part { self.each(0, least, u64::min) } else { cost }
    }

    /// What it is charged, now that its turn has come.
    #[inline]
    pub(super) fn charge_for(&mut self, Request { cost, takes, .. }: Request) -> u64 {
        self.charged =
            if takes == Takes::Part { cost.min(self.remaining().cost().max(1)) } else { cost };
        self.charged
    }

    #[inline]
    pub(super) fn grant(&mut self, request: Request, demand: Demand) {
        let (now, cost) = (self.now, self.charge_for(request));
        let charge = |mut limits: Limits<'_>, queue: &mut Queue, _: &mut _| {
            limits.charge(cost, now, demand);
            queue.iter_mut().for_each(|queue| queue.changed());
        };
        self.each(request.priority, charge, |(), ()| ());
        // An idle socket is likely to give it back. If not, the end of its permit unblocks.
        if !(request.was_idle && request.takes == Takes::Part) {
            self.unblock();
        }
        self.common.counts.granted += 1;
    }

    /// Grants the request if it is free, or allowed and nobody is ahead of it.
    #[inline]
    pub(super) fn pass(&mut self, request: Request, demand: Demand) -> bool {
        let (cost, priority, now) = (self.least(request), request.priority, self.now);
        let is_busy = |limits: Limits<'_>, queue: &mut Queue, wake: &mut _| {
            queue.as_mut().is_some_and(|queue| queue.is_busy(&limits, priority, now, wake))
        };
        let allows = |limits: Limits<'_>, _: &mut _, _: &mut _| limits.allows(cost, now);
        // At priority 0, so that nobody calls a first waiter who waits for the overall limit.
        let is_busy = self.each(0, is_busy, |own, overall| own || overall);
        let passes = (!is_busy && self.each(priority, allows, |own, overall| own && overall))
            || self.all(|limits| limits.is_free(cost))
            || (request.was_idle && self.is_turn_of_idle(cost, priority));
        if passes && request.takes != Takes::Nothing {
            self.grant(request, demand);
        }
        passes
    }

    /// Whether there is room for `cost`, and the turn has come for waiters that were idle.
    ///
    /// A task that is woken for one idle socket or stream polls its others too. If those joined
    /// the queue, they would hand the turn round for ever.
    #[cold]
    fn is_turn_of_idle(&mut self, cost: u64, priority: u8) -> bool {
        // Its first waiter's wait for the overall limit is judged there.
        let (now, blocked) = (self.now, self.own.blocked.take());
        let is_open = |limits: Limits<'_>, queue: &mut Queue, _: &mut _| {
            queue.as_ref().is_none_or(|queue| queue.is_turn_of_idle(&limits, priority, now))
                && limits.allows(cost, now)
        };
        let is_open = self.each(0, is_open, |own, overall| own && overall);
        self.own.blocked = blocked;
        is_open
    }

    fn wait_for(&mut self, cost: u64, priority: u8) -> Duration {
        let now = self.now;
        let turn = |limits: Limits<'_>, queue: &mut Queue, _: &mut _| match queue {
            Some(queue) => queue.turn_after_all(&limits, cost, priority, now),
            None => limits.earliest(cost),
        };
        // `blocked` holds an alarm, which may be later than the turn, so here it ends now.
        let blocked = self.own.blocked;
        self.own.set_blocked(blocked.map(|blocked| Blocked { until: now, ..blocked }));
        let turn = self.each(priority, turn, Time::max);
        self.own.set_blocked(blocked);
        (turn - now).into()
    }

    #[inline]
    pub(super) fn try_acquire(&mut self, request: Request) -> Result<(), Denied> {
        self.admit(request)?;
        if !self.pass(request, Demand::Instant) {
            match self.wait_for(request.cost, request.priority) {
                // Every waiter's turn has come, and there is room for this too.
                Duration::ZERO => self.grant(request, Demand::Instant),
                wait => return self.refuse(Denied::RetryAfter(wait)),
            }
        }
        Ok(())
    }

    /// Charges `cost` whether or not there is room.
    pub(super) fn overdraw(&mut self, cost: u64, demand: Demand) {
        let now = self.now;
        let overdraw = |mut limits: Limits<'_>, queue: &mut Queue, _: &mut _| {
            limits.overdraw(cost, now, demand);
            queue.iter_mut().for_each(|queue| queue.changed());
        };
        self.each(0, overdraw, |(), ()| ());
        self.unblock();
    }

    pub(super) fn remaining(&mut self) -> Remaining {
        let now = self.now;
        let own = Limits {
            paused_until: self.common.paused_until.max(self.own.paused_until),
            ..self.own.limits()
        }
        .remaining(now);
        self.overall
            .iter_mut()
            .fold(own, |least, overall| least.min(overall.limits().remaining(now)))
    }

    pub(super) fn stats(&mut self, priority: u8) -> LimiterStats {
        let counts = self.common.counts;
        if self.is_closed() {
            return LimiterStats { remaining: 0, next_permit: Duration::MAX, waiting: 0, counts };
        }
        let (remaining, next_permit) = (self.remaining().get(), self.wait_for(1, priority));
        LimiterStats { remaining, next_permit, waiting: self.own.waiting(), counts }
    }
}
