//! One budget and its line, under the lock: turns the machines' answers into grants and denials.

use super::Denied;
use super::stats::{Counts, LimiterStats};
use crate::clock::Monotonic;
use crate::machine::budget::Demand;
use crate::machine::budget::limits::Limits;
use crate::machine::budget::queue::{Turn, WaitQueue, Waiter};
use crate::machine::time::{Span, Time};
use std::task::Waker;
use std::time::Duration;

const DEFAULT_MAX_WAITERS: usize = 1_000_000;

/// What a limiter keeps beside its budgets.
pub(crate) struct Office {
    pub(super) counts: Counts,
    pub(super) max_waiters: usize,
    pub(super) paused_until: Time,
    pub(super) closed: bool,
}

impl Default for Office {
    fn default() -> Self {
        Self {
            counts: Counts::default(),
            max_waiters: DEFAULT_MAX_WAITERS,
            paused_until: Time::PAST,
            closed: false,
        }
    }
}

impl Office {
    pub(super) fn pause(&mut self, now: Time, duration: Duration) {
        self.paused_until = self.paused_until.max(now + duration.into());
    }
}

/// Wakers to wake or let go of. Either can run any code, so this is dropped after the lock.
#[derive(Default)]
pub(crate) struct Errands {
    pub(super) wake: Vec<Waker>,
    pub(super) discard: Option<Waker>,
}

impl Drop for Errands {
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
    /// It is a thread's, which waits differently once it is the first in line.
    pub(super) is_blocking: bool,
}

impl Request {
    #[inline]
    pub(crate) fn call(cost: u64) -> Self {
        Self { cost, is_item: false, is_blocking: false }
    }

    #[inline]
    pub(crate) fn item(cost: u64) -> Self {
        Self { is_item: true, ..Self::call(cost) }
    }
}

pub(crate) enum Progress {
    /// With how long it waited, if it did.
    Granted(Option<Span>),
    Waiting {
        now: Time,
        alarm: Time,
        alarm_on_clock: Time,
        is_first: bool,
    },
}

pub(crate) struct Counter<'a> {
    pub(super) limits: Limits<'a>,
    /// `None` while nobody waits.
    pub(super) line: &'a mut Option<Box<WaitQueue<Waker>>>,
    pub(super) office: &'a mut Office,
    pub(super) errands: &'a mut Errands,
    pub(super) now: Time,
    pub(super) time: &'a Monotonic,
}

impl Counter<'_> {
    #[inline]
    fn refuse<T>(&mut self, why: Denied) -> Result<T, Denied> {
        self.office.counts.refused += 1;
        Err(why)
    }

    #[inline]
    fn admit(&mut self, request: Request) -> Result<(), Denied> {
        if self.office.closed {
            self.refuse(Denied::Closed)
        } else if request.cost > self.limits.capacity() && !request.is_item {
            self.refuse(Denied::TooCostly)
        } else {
            Ok(())
        }
    }

    #[inline]
    fn grant(&mut self, cost: u64, demand: Demand) {
        self.limits.charge(cost, self.now, demand);
        self.office.counts.granted += 1;
        if let Some(line) = self.line {
            line.changed();
        }
    }

    /// Grants `cost` if it is free, or allowed and nobody is waiting.
    #[inline]
    pub(super) fn pass(&mut self, cost: u64, demand: Demand) -> bool {
        let is_busy = self
            .line
            .as_mut()
            .is_some_and(|line| line.is_busy(&self.limits, self.now, &mut self.errands.wake));
        let passes =
            !self.office.closed && (cost == 0 || (!is_busy && self.limits.allows(cost, self.now)));
        if passes {
            self.grant(cost, demand);
        }
        passes
    }

    fn wait_for(&mut self, cost: u64) -> Duration {
        let turn = match self.line {
            Some(line) => line.turn_after_all(&self.limits, cost, self.now),
            None => self.limits.earliest(cost),
        };
        (turn - self.now).into()
    }

    #[inline]
    pub(super) fn try_acquire(&mut self, cost: u64) -> Result<(), Denied> {
        self.admit(Request::call(cost))?;
        if !self.pass(cost, Demand::Instant) {
            match self.wait_for(cost) {
                // Every waiter's turn has come, and there is room for this too.
                Duration::ZERO => self.grant(cost, Demand::Instant),
                wait => return self.refuse(Denied::RetryAfter(wait)),
            }
        }
        Ok(())
    }

    /// Passes, joins the line or checks on `ticket`, which is `None` unless it is left waiting.
    pub(super) fn acquire(
        &mut self,
        request: Request,
        ticket: &mut Option<u64>,
        waker: &Waker,
    ) -> Result<Progress, Denied> {
        let number = match ticket.take() {
            Some(number) => number,
            None => {
                self.admit(request)?;
                if self.pass(request.cost, Demand::Patient { backlogged: true }) {
                    return Ok(Progress::Granted(None));
                }
                self.join(request, waker)?
            }
        };
        let turn = self.line.as_mut().and_then(|line| {
            let known = line.waker(number)?;
            if !known.will_wake(waker) {
                self.errands.discard = Some(std::mem::replace(known, waker.clone()));
            }
            line.check(number, &mut self.limits, self.now, &mut self.errands.wake)
        });
        self.tidy();
        match turn {
            Some(Turn::Wait { alarm, is_first }) => {
                *ticket = Some(number);
                let alarm_on_clock = self.time.on_clock(alarm);
                Ok(Progress::Waiting { now: self.now, alarm, alarm_on_clock, is_first })
            }
            Some(Turn::Granted(waiter)) => {
                self.office.counts.granted += 1;
                self.office.counts.delayed += 1;
                Ok(Progress::Granted(Some(self.now - waiter.since)))
            }
            Some(Turn::TooCostly) => self.refuse(Denied::TooCostly),
            // Only closing empties the line.
            None => self.refuse(Denied::Closed),
        }
    }

    fn waiting(&self) -> usize {
        self.line.as_ref().map_or(0, |line| line.len())
    }

    fn join(&mut self, request: Request, waker: &Waker) -> Result<u64, Denied> {
        if self.waiting() >= self.office.max_waiters && !request.is_item {
            return self.refuse(Denied::QueueFull);
        }
        let waiter = Waiter {
            cost: request.cost,
            may_exceed: request.is_item,
            needs_notice: request.is_blocking,
            since: self.now,
            alarm: self.now,
            waker: waker.clone(),
        };
        Ok(self.line.get_or_insert_default().join(&self.limits, waiter))
    }

    pub(super) fn leave(&mut self, ticket: u64) {
        let waiter = self
            .line
            .as_mut()
            .and_then(|line| line.leave(ticket, &self.limits, self.now, &mut self.errands.wake));
        self.errands.discard = waiter.map(|waiter| waiter.waker);
        self.tidy();
    }

    fn tidy(&mut self) {
        self.line.take_if(|line| line.len() == 0);
    }

    /// The limits were changed, or the limiter closed.
    pub(super) fn review(&mut self) {
        if self.office.closed {
            self.errands
                .wake
                .extend(self.line.take().into_iter().flat_map(|line| line.into_wakers()));
        } else if let Some(line) = self.line {
            line.review(&self.limits, self.now, &mut self.errands.wake);
        }
    }

    pub(super) fn stats(&mut self) -> LimiterStats {
        let (remaining, next_permit) = if self.office.closed {
            (0, Duration::MAX)
        } else {
            (self.limits.remaining(self.now), self.wait_for(1))
        };
        LimiterStats { remaining, next_permit, waiting: self.waiting(), counts: self.office.counts }
    }
}
