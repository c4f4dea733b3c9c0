//! One request's wait at a limiter, by a task or by a thread.

use super::Denied;
use super::request::{Request, Takes};
use super::target::{Intent, Target};
use super::visit::Visit;
use super::waiters::{Alarm, Progress, Ticket};
use crate::clock::{AnyClock, Clock, Timer};
use crate::machine::budget::Demand;
use crate::machine::time::{Span, Time};
#[cfg(not(target_os = "unknown"))]
use crate::sync::{thread, thread_waker};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

/// A custom clock's wait cannot be interrupted, so it is taken in slices that grow from this.
const FIRST_SLICE: Span = Span::millis(10);
/// How often an item whose key finds the table full asks again.
const RETRY_FOR_ROOM: Span = Span::millis(100);

/// With how long it waited, if it did.
pub(crate) type Waited = Result<Option<Duration>, Denied>;
/// The same, with what was made of the grant.
type Granted<R> = Result<(Option<Duration>, R), Denied>;

pub(crate) struct Wait<T: Target> {
    pub(super) target: T,
    pub(super) request: Request,
    ticket: Option<Ticket>,
    timer: Timer<AnyClock>,
}

impl<T: Target> Wait<T> {
    #[inline]
    pub(super) fn new(target: T, request: Request) -> Self {
        Self { target, request, ticket: None, timer: Timer::new() }
    }

    #[inline]
    fn passes_quickly(&self) -> bool {
        self.ticket.is_none()
            && self
                .target
                .try_quickly(self.request.cost, Demand::Patient { backlogged: true })
                .is_some()
    }

    /// The answer, or else when to ask again. `on_grant` runs under the same lock as the grant.
    fn ask<R>(
        &mut self,
        at_least: Time,
        waker: &Waker,
        on_grant: fn(&mut Visit<'_>) -> R,
    ) -> Result<Granted<R>, Alarm> {
        let intent = if self.request.is_item { Intent::Change } else { Intent::Request };
        let asked = self.target.visit(intent, at_least, |visit| {
            match visit.acquire(self.request, &mut self.ticket, waker) {
                Ok(Progress::Granted(waited)) => Ok(Ok((waited.map(Into::into), on_grant(visit)))),
                Ok(Progress::Waiting(alarm)) => Err(alarm),
                Err(denied) => Ok(Err(denied)),
            }
        });
        asked.unwrap_or_else(|denied| {
            if !self.request.is_item {
                return Ok(Err(denied));
            }
            let retry = |visit: &mut Visit<'_>| visit.alarm(visit.now + RETRY_FOR_ROOM, true);
            self.target
                .visit(Intent::Inspect, at_least, retry)
                .map_or_else(|denied| Ok(Err(denied)), Err)
        })
    }

    #[inline]
    pub(crate) fn poll(&mut self, cx: &Context<'_>) -> Poll<Waited> {
        if self.passes_quickly() {
            return Poll::Ready(Ok(None));
        }
        self.poll_then(cx, |_| ()).map_ok(|(waited, ())| waited)
    }

    /// Waits for its turn, and keeps it for the next `poll`.
    pub(crate) fn poll_ready(
        &mut self,
        was_idle: bool,
        cx: &Context<'_>,
    ) -> Poll<Result<(), Denied>> {
        self.request.was_idle = was_idle;
        let takes = std::mem::replace(&mut self.request.takes, Takes::Nothing);
        let polled = self.poll_then(cx, |_| ());
        self.request.takes = takes;
        polled.map_ok(drop)
    }

    pub(super) fn poll_then<R>(
        &mut self,
        cx: &Context<'_>,
        on_grant: fn(&mut Visit<'_>) -> R,
    ) -> Poll<Granted<R>> {
        match self.ask(Time::PAST, cx.waker(), on_grant) {
            Ok(answer) => {
                self.timer = Timer::new();
                Poll::Ready(answer)
            }
            Err(alarm) => {
                self.timer.wake_exactly_at(alarm.on_clock, &self.target.clock(), cx.waker());
                Poll::Pending
            }
        }
    }

    #[cfg(not(target_os = "unknown"))]
    pub(crate) fn block(self) -> Waited {
        self.block_with(|| ())
    }

    /// Calls `on_waiting` once it has joined the queue, if it has to.
    #[cfg(not(target_os = "unknown"))]
    pub(crate) fn block_with(self, on_waiting: impl FnOnce()) -> Waited {
        if self.passes_quickly() {
            return Ok(None);
        }
        self.block_then(on_waiting, |_| ()).map(|(waited, ())| waited)
    }

    #[cfg(not(target_os = "unknown"))]
    pub(super) fn block_then<R>(
        mut self,
        on_waiting: impl FnOnce(),
        on_grant: fn(&mut Visit<'_>) -> R,
    ) -> Granted<R> {
        let mut on_waiting = Some(on_waiting);
        self.request.is_blocking = true;
        let (waker, mut at_least, mut slice) = (thread_waker(), Time::PAST, FIRST_SLICE);
        loop {
            let Alarm { now, at, is_first, .. } = match self.ask(at_least, &waker, on_grant) {
                Ok(answer) => return answer,
                Err(alarm) => alarm,
            };
            if let Some(on_waiting) = on_waiting.take() {
                on_waiting();
                continue;
            }
            match self.target.clock() {
                _ if at == Time::NEVER => thread::park(),
                // Only the first waiter may move a virtual clock.
                clock @ AnyClock::Custom(_) if is_first => {
                    clock.block_for((at - now).min(slice).into());
                    slice = slice.times(2);
                }
                AnyClock::Default => {
                    let parked = Instant::now();
                    thread::park_timeout((at - now).into());
                    // Paused tokio time would not show that the wait is over.
                    at_least = at.min(now + parked.elapsed().into());
                }
                _ => thread::park_timeout((at - now).into()),
            }
        }
    }
}

impl<T: Target> Drop for Wait<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            let _ = self.target.visit(Intent::Inspect, Time::PAST, |visit| visit.leave(ticket));
        }
    }
}
