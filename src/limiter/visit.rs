//! The decision, under the lock: grant, refuse or wait. Every limiter and adapter comes here.

use super::Denied;
use super::account::{Account, Blocked, Queue};
use super::counts::Counts;
use super::stats::LimiterStats;
use crate::clock::{AnyClock, Timeline};
use crate::machine::budget::limits::{Limits, Remaining};
use crate::machine::budget::queue::{Turn, Waiter};
use crate::machine::budget::{Demand, Limit};
use crate::machine::time::{Span, Time};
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
    wake: Vec<Waker>,
    discard: Vec<Waker>,
}

impl Drop for Wakers {
    #[inline]
    fn drop(&mut self) {
        if !self.wake.is_empty() {
            self.wake.drain(..).for_each(Waker::wake);
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) cost: u64,
    /// It is for an item of a stream or iterator, which has no way to report a refusal. It may
    /// exceed the capacity and the queue's bound.
    pub(crate) is_item: bool,
    /// It is a thread's, which waits differently once it is the first.
    pub(super) is_blocking: bool,
    pub(super) priority: u8,
    pub(super) takes: Takes,
}

/// How much of its cost a request is charged when its turn comes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Takes {
    All,
    /// As much as there is room for.
    Part,
    /// It keeps its place, to ask again.
    Nothing,
}

impl Request {
    #[inline]
    pub(crate) fn call(cost: u64) -> Self {
        Self { cost, is_item: false, is_blocking: false, priority: 0, takes: Takes::All }
    }

    #[cfg(feature = "redis")]
    pub(crate) fn item(cost: u64) -> Self {
        Self { is_item: true, ..Self::call(cost) }
    }
}

/// A waiter's place at its own budget and, once that allows it, at the overall one. So a key that
/// waits for itself holds up no other.
#[derive(Clone, Copy)]
pub(super) struct Ticket {
    own: u64,
    overall: Option<u64>,
}

pub(super) enum Progress {
    /// With how long it waited, if it did.
    Granted(Option<Span>),
    Waiting(Alarm),
}

pub(super) struct Alarm {
    pub(super) now: Time,
    pub(super) at: Time,
    pub(super) on_clock: Time,
    pub(super) is_first: bool,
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
    fn refuse<T>(&mut self, why: Denied) -> Result<T, Denied> {
        self.common.counts.refused += 1;
        Err(why)
    }

    #[inline]
    fn admit(&mut self, request: Request) -> Result<(), Denied> {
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
    fn least(&mut self, Request { cost, takes, .. }: Request) -> u64 {
        let least = |limits: Limits<'_>, _: &mut _, _: &mut _| {
            limits.limits.iter().map(Limit::least_part).fold(cost, u64::min)
        };
        if takes == Takes::Part { self.each(0, least, u64::min) } else { cost }
    }

    /// What it is charged, now that its turn has come.
    #[inline]
    fn charge_for(&mut self, Request { cost, takes, .. }: Request) -> u64 {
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
        self.unblock();
        self.common.counts.granted += 1;
    }

    /// Grants the request if it is free, or allowed and nobody is ahead of it.
    #[inline]
    fn pass(&mut self, request: Request, demand: Demand) -> bool {
        let (cost, priority, now) = (self.least(request), request.priority, self.now);
        let is_open = |limits: Limits<'_>, queue: &mut Queue, wake: &mut _| {
            !queue.as_mut().is_some_and(|queue| queue.is_busy(&limits, priority, now, wake))
                && limits.allows(cost, now)
        };
        let passes = self.each(priority, is_open, |own, overall| own && overall)
            || self.all(|limits| limits.is_free(cost));
        if passes && request.takes != Takes::Nothing {
            self.grant(request, demand);
        }
        passes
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

    /// Passes, joins the queue or checks on `held`, which is `None` unless it is left waiting.
    #[inline]
    pub(super) fn acquire(
        &mut self,
        request: Request,
        held: &mut Option<Ticket>,
        waker: &Waker,
    ) -> Result<Progress, Denied> {
        if held.is_none() {
            self.admit(request)?;
            if self.pass(request, Demand::Patient { backlogged: true }) {
                return Ok(Progress::Granted(None));
            }
        }
        self.wait(request, held, waker)
    }

    fn wait(
        &mut self,
        request: Request,
        held: &mut Option<Ticket>,
        waker: &Waker,
    ) -> Result<Progress, Denied> {
        let least = Request { cost: self.least(request), ..request };
        let mut ticket = match held.take() {
            Some(ticket) => ticket,
            None if self.own.waiting() >= self.common.max_waiters && !request.is_item => {
                return self.refuse(Denied::QueueFull);
            }
            None => {
                if self.own.blocked.is_some_and(|blocked| blocked.priority < request.priority) {
                    self.unblock();
                }
                let own = self.own.split(self.common.paused_until, request.priority);
                Ticket { own: join(own, least, self.now, waker), overall: None }
            }
        };
        let turn = if self.is_closed() { None } else { self.check(least, &mut ticket, waker) };
        match turn {
            Some(Turn::Wait { alarm, is_first }) => {
                *held = Some(ticket);
                Ok(Progress::Waiting(self.alarm(alarm, is_first)))
            }
            Some(Turn::Due) if request.takes == Takes::Nothing => {
                *held = Some(ticket);
                Ok(Progress::Granted(None))
            }
            Some(Turn::Due) => Ok(Progress::Granted(Some(self.serve(request)))),
            _ => {
                self.leave(ticket);
                self.refuse(if turn.is_some() { Denied::TooCostly } else { Denied::Closed })
            }
        }
    }

    pub(super) fn alarm(&self, at: Time, is_first: bool) -> Alarm {
        Alarm { now: self.now, at, on_clock: self.common.time.monotonic.on_clock(at), is_first }
    }

    /// The waiter's turn at its own budget, and then at the overall one.
    fn check(&mut self, request: Request, ticket: &mut Ticket, waker: &Waker) -> Option<Turn> {
        let (now, priority) = (self.now, request.priority);
        self.own.blocked.take_if(|blocked| blocked.ticket == ticket.own);
        let own = check(
            self.own.split(self.common.paused_until, priority),
            ticket.own,
            now,
            waker,
            self.wakers,
        )?;
        let Some(overall) = &mut self.overall else { return Some(own) };
        if !matches!(own, Turn::Due) {
            if let Some(place) = ticket.overall.take() {
                leave(overall.split(Time::PAST, 0), place, now, self.wakers);
            }
            return Some(own);
        }
        let place = *ticket
            .overall
            .get_or_insert_with(|| join(overall.split(Time::PAST, 0), request, now, waker));
        let turn = check(overall.split(Time::PAST, 0), place, now, waker, self.wakers)?;
        if let Turn::Wait { alarm: until, .. } = turn {
            self.own.set_blocked(Some(Blocked { ticket: ticket.own, priority, until }));
        }
        Some(turn)
    }

    /// Charges the waiter who is first at every account. Returns how long it waited.
    fn serve(&mut self, request: Request) -> Span {
        let cost = self.charge_for(request);
        let (now, mut free_since, mut since) = (self.now, Time::PAST, self.now);
        let overall = self.overall.as_mut().map(|overall| overall.split(Time::PAST, 0));
        for (mut limits, queue) in
            overall.into_iter().chain([self.own.split(self.common.paused_until, 0)])
        {
            let served = queue.as_mut().and_then(|queue| {
                queue.set_first_cost(cost);
                queue.serve(&mut limits, free_since, now, &mut self.wakers.wake)
            });
            let waiter = served.expect("its turn is due");
            queue.take_if(|queue| queue.len() == 0);
            // The wait for the overall limit was not a late timer.
            (free_since, since) = (if waiter.since < now { now } else { Time::PAST }, waiter.since);
            self.wakers.discard.push(waiter.waker);
        }
        self.common.counts.granted += 1;
        self.common.counts.delayed += 1;
        now - since
    }

    pub(super) fn leave(&mut self, ticket: Ticket) {
        self.own.blocked.take_if(|blocked| blocked.ticket == ticket.own);
        leave(self.own.split(self.common.paused_until, 0), ticket.own, self.now, self.wakers);
        if let Some((overall, place)) = self.overall.as_mut().zip(ticket.overall) {
            leave(overall.split(Time::PAST, 0), place, self.now, self.wakers);
        }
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

    /// The key may no longer be ready, so its first waiter must look again at once.
    fn unblock(&mut self) {
        if let Some((blocked, queue)) = self.own.blocked.take().zip(self.own.queue.as_mut()) {
            self.wakers.wake.extend(queue.waker(blocked.ticket).cloned());
        }
    }

    /// Lets the key's or the limiter's waiters see a change.
    pub(super) fn review(&mut self) {
        self.unblock();
        let is_closed = self.is_closed();
        match self.own.split(self.common.paused_until, 0) {
            (_, Some(queue)) if is_closed => self.wakers.wake.extend(queue.wakers().cloned()),
            (limits, Some(queue)) => queue.review(&limits, self.now, &mut self.wakers.wake),
            (_, None) => {}
        }
    }

    pub(super) fn review_overall(&mut self) {
        if let Some((limits, Some(queue))) =
            self.overall.as_mut().map(|overall| overall.split(Time::PAST, 0))
        {
            queue.review(&limits, self.now, &mut self.wakers.wake);
        }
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

fn join(
    (limits, queue): (Limits<'_>, &mut Queue),
    request: Request,
    now: Time,
    waker: &Waker,
) -> u64 {
    let waiter = Waiter {
        cost: request.cost,
        may_exceed: request.is_item,
        needs_notice: request.is_blocking,
        since: now,
        alarm: now,
        waker: waker.clone(),
    };
    queue.get_or_insert_default().join(&limits, request.priority, waiter)
}

fn check(
    (limits, queue): (Limits<'_>, &mut Queue),
    place: u64,
    now: Time,
    waker: &Waker,
    wakers: &mut Wakers,
) -> Option<Turn> {
    let queue = queue.as_mut()?;
    let known = queue.waker(place)?;
    if !known.will_wake(waker) {
        wakers.discard.push(std::mem::replace(known, waker.clone()));
    }
    queue.check(place, &limits, now, &mut wakers.wake)
}

fn leave((limits, queue): (Limits<'_>, &mut Queue), place: u64, now: Time, wakers: &mut Wakers) {
    let waiter =
        queue.as_mut().and_then(|queue| queue.leave(place, &limits, now, &mut wakers.wake));
    wakers.discard.extend(waiter.map(|waiter| waiter.waker));
    queue.take_if(|queue| queue.len() == 0);
}
