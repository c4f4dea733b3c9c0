//! The part of a visit that is about the queues: joining, checking, being served and leaving.

use super::Denied;
use super::account::{Blocked, Queue};
use super::request::{Request, Takes};
use super::visit::{Visit, Wakers};
use crate::machine::budget::Demand;
use crate::machine::budget::limits::Limits;
use crate::machine::budget::queue::{Turn, Waiter};
use crate::machine::time::{Span, Time};
use std::task::Waker;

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

impl Visit<'_> {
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
        // It goes ahead of that one: it has a higher priority, or is back after an absence.
        if self.own.blocked.is_some_and(|blocked| ticket.own < blocked.ticket) {
            self.unblock();
        }
        let own = check(
            self.own.split(self.common.paused_until, priority),
            ticket.own,
            request.cost,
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
        let turn =
            check(overall.split(Time::PAST, 0), place, request.cost, now, waker, self.wakers)?;
        if let Turn::Wait { alarm, .. } = turn {
            let until = self.own.queue.as_ref()?.excuse_first(alarm, now);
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

    /// The key may no longer be ready, so its first waiter must look again at once.
    pub(super) fn unblock(&mut self) {
        if let Some((blocked, queue)) = self.own.blocked.take().zip(self.own.queue.as_mut()) {
            self.wakers.wake.extend(queue.waker(blocked.ticket).cloned());
        }
    }

    /// Lets the key's or the limiter's waiters see a change.
    pub(super) fn review(&mut self) {
        self.unblock();
        self.review_own();
    }

    pub(super) fn review_own(&mut self) {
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
}

fn join(
    (limits, queue): (Limits<'_>, &mut Queue),
    request: Request,
    now: Time,
    waker: &Waker,
) -> u64 {
    let waiter = Waiter {
        cost: request.cost,
        takes_part: request.takes == Takes::Part,
        was_idle: request.was_idle,
        may_exceed: request.is_item,
        needs_notice: request.is_blocking,
        since: now,
        alarm: now,
        called_at: None,
        is_woken: false,
        waker: waker.clone(),
    };
    queue.get_or_insert_default().join(&limits, request.priority, waiter)
}

fn check(
    (limits, queue): (Limits<'_>, &mut Queue),
    place: u64,
    least: u64,
    now: Time,
    waker: &Waker,
    wakers: &mut Wakers,
) -> Option<Turn> {
    let queue = queue.as_mut()?;
    let known = queue.waker(place)?;
    if !known.will_wake(waker) {
        wakers.discard.push(std::mem::replace(known, waker.clone()));
    }
    queue.set_part(place, least);
    queue.check(place, &limits, now, &mut wakers.wake)
}

fn leave((limits, queue): (Limits<'_>, &mut Queue), place: u64, now: Time, wakers: &mut Wakers) {
    let waiter =
        queue.as_mut().and_then(|queue| queue.leave(place, &limits, now, &mut wakers.wake));
    wakers.discard.extend(waiter.map(|waiter| waiter.waker));
    queue.take_if(|queue| queue.len() == 0);
}
