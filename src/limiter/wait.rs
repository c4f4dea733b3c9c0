//! One request's wait at a limiter, by a task or by a thread.

use super::Denied;
use super::counter::{Counter, Progress, Request};
use crate::clock::{AnyClock, Clock, Timer};
use crate::machine::time::{Span, Time};
use crate::sync::{thread, thread_waker};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

/// A custom clock's wait cannot be interrupted, so it is taken in slices that grow from this.
const FIRST_SLICE: Span = Span::millis(10);

/// The way to one budget: a whole limiter's, or one key's.
pub(crate) trait Desk {
    /// Grants `cost` if that needs neither the lock nor the clock.
    fn pass_quickly(&self, _cost: u64) -> bool {
        false
    }

    /// Runs `serve` under the lock, at a time no earlier than `at_least`.
    fn visit<R>(
        &self,
        at_least: Time,
        serve: impl FnOnce(&mut Counter<'_>) -> R,
    ) -> Result<R, Denied>;

    fn clock(&self) -> AnyClock;
}

/// With how long it waited, if it did.
pub(crate) type Waited = Result<Option<Duration>, Denied>;

pub(crate) struct Wait<D: Desk> {
    pub(crate) desk: D,
    pub(crate) request: Request,
    ticket: Option<u64>,
    timer: Timer<AnyClock>,
}

impl<D: Desk> Wait<D> {
    #[inline]
    pub(crate) fn new(desk: D, request: Request) -> Self {
        Self { desk, request, ticket: None, timer: Timer::new() }
    }

    fn progress(&mut self, at_least: Time, waker: &Waker) -> Result<Progress, Denied> {
        self.desk
            .visit(at_least, |counter| counter.acquire(self.request, &mut self.ticket, waker))?
    }

    #[inline]
    pub(crate) fn poll(&mut self, cx: &Context<'_>) -> Poll<Waited> {
        if self.ticket.is_none() && self.desk.pass_quickly(self.request.cost) {
            return Poll::Ready(Ok(None));
        }
        let answer = match self.progress(Time::PAST, cx.waker()) {
            Ok(Progress::Waiting { alarm_on_clock: alarm, .. }) => {
                self.timer.wake_exactly_at(alarm, &self.desk.clock(), cx.waker());
                return Poll::Pending;
            }
            Ok(Progress::Granted(waited)) => Ok(waited.map(Into::into)),
            Err(denied) => Err(denied),
        };
        self.timer = Timer::new();
        Poll::Ready(answer)
    }

    pub(crate) fn block(self) -> Waited {
        self.block_with(|| ())
    }

    /// Calls `on_waiting` once it has joined the queue, if it has to.
    pub(crate) fn block_with(mut self, on_waiting: impl FnOnce()) -> Waited {
        let mut on_waiting = Some(on_waiting);
        if self.desk.pass_quickly(self.request.cost) {
            return Ok(None);
        }
        self.request.is_blocking = true;
        let (waker, mut at_least, mut slice) = (thread_waker(), Time::PAST, FIRST_SLICE);
        loop {
            let (now, alarm, is_first) = match self.progress(at_least, &waker)? {
                Progress::Granted(waited) => return Ok(waited.map(Into::into)),
                Progress::Waiting { now, alarm, is_first, .. } => (now, alarm, is_first),
            };
            if let Some(on_waiting) = on_waiting.take() {
                on_waiting();
                continue;
            }
            match self.desk.clock() {
                _ if alarm == Time::NEVER => thread::park(),
                // Only the first in line may move a virtual clock.
                clock @ AnyClock::Custom(_) if is_first => {
                    clock.block_for((alarm - now).min(slice).into());
                    slice = slice.times(2);
                }
                AnyClock::Custom(_) => thread::park_timeout((alarm - now).into()),
                _ => {
                    let parked = Instant::now();
                    thread::park_timeout((alarm - now).into());
                    // Paused tokio time would not show that the wait is over.
                    at_least = alarm.min(now + parked.elapsed().into());
                }
            }
        }
    }
}

impl<D: Desk> Drop for Wait<D> {
    #[inline]
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            // A desk that cannot be reached has no line to leave.
            let _ = self.desk.visit(Time::PAST, |counter| counter.leave(ticket));
        }
    }
}
