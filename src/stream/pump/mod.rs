//! The poll loop that every stream adapter shares.
//!
//! It keeps the rules that are about polling: bounded work, no wake-up while idle, no poll of an
//! ended source, and as few clock readings as the deadlines allow. This file has the loop, and the
//! paths that read no clock; `timed` has the steps that do.

mod give_way;
mod timed;

use crate::clock::{Clock, Timeline, Timer};
use crate::machine::backlog::Backlog;
use crate::machine::flow::Flow;
use crate::machine::operator::Operator;
use crate::machine::rule::{Arrival, Sight};
use crate::machine::stride::Stride;
use crate::machine::time::Time;
use give_way::Probe;
pub(super) use give_way::{Streak, give_way};
use std::task::{Context, Poll};

/// A consumer that always finds output ready gives way after this many items.
const STREAK_ITEMS: u32 = 65_536;

/// What the source gave, with the key and cost worked out.
pub(super) type Pulled<O, E> =
    Poll<Option<Result<(<O as Operator>::Key, Arrival<<O as Operator>::Item>), E>>>;
pub(super) type Polled<O, E> = Poll<Option<Result<<O as Operator>::Out, E>>>;

/// A way to reach the flow, which the adapter owns until it hands out a control.
pub(super) trait Access<O: Operator> {
    /// Others can change the flow, so nothing may be assumed between two calls of `with`.
    const SHARED: bool;

    fn with<R>(&mut self, f: impl FnOnce(&mut Flow<O>) -> R) -> R;
}

impl<O: Operator> Access<O> for Flow<O> {
    const SHARED: bool = false;

    #[inline]
    fn with<R>(&mut self, f: impl FnOnce(&mut Self) -> R) -> R {
        f(self)
    }
}

pub(super) struct Pump<C: Clock, E> {
    time: Timeline<C>,
    timer: Timer<C>,
    stride: Stride,
    backlog: Backlog,
    /// An error that waits for the open batches to go first.
    pub(super) error: Option<E>,
    /// The next poll must look at the clock before it reads the source.
    alert: bool,
    /// The next poll may start skimming at once.
    coasting: bool,
    /// The source was `Pending` and the timer set for then, and no deadline has come closer since.
    parked: Option<Time>,
    pub(super) done: bool,
    /// Items since the last `Pending`.
    streak: u32,
    /// The streak and the time at which this poll must give way.
    slice_end: (u32, Time),
    probe: Probe,
}

impl<C: Clock, E> Pump<C, E> {
    pub(super) fn new(clock: C) -> Self {
        Self {
            time: Timeline::new(clock),
            timer: Timer::new(),
            stride: Stride::default(),
            backlog: Backlog::default(),
            error: None,
            alert: false,
            coasting: false,
            parked: None,
            done: false,
            streak: 0,
            slice_end: (0, Time::PAST),
            probe: Probe::default(),
        }
    }

    pub(super) fn with_clock<D: Clock>(self, clock: D) -> Pump<D, E> {
        let Self { stride, backlog, error, alert, done, .. } = self;
        Pump { stride, backlog, error, alert, done, ..Pump::new(clock) }
    }

    /// The flow is about to be shared, so it must hear now of what was skimmed.
    pub(super) fn hand_over<O: Operator>(&mut self, flow: &mut Flow<O>) {
        if self.stride.skipped() > 0 {
            let now = self.read_clock(flow);
            self.stride.restart(now, Time::PAST);
        }
        flow.tell(self.time.last());
    }

    /// The flow was changed between polls.
    pub(super) fn alert(&mut self) {
        (self.alert, self.coasting) = (true, false);
    }

    #[inline]
    pub(super) fn poll<O: Operator, A: Access<O>>(
        &mut self,
        flow: &mut A,
        cx: &mut Context<'_>,
        mut pull: impl FnMut(&mut Context<'_>) -> Pulled<O, E>,
    ) -> Polled<O, E> {
        if A::SHARED || !self.coasting || self.timer.has_fired() {
            return self.poll_timed(flow, cx, pull, None);
        }
        match self.skim(flow, cx, &mut pull) {
            Ok(out) => Poll::Ready(Some(Ok(out))),
            Err(Poll::Pending) if self.is_still_parked(flow, cx) => {
                self.streak = 0;
                Poll::Pending
            }
            Err(pulled) => self.poll_timed(flow, cx, pull, Some(pulled)),
        }
    }

    /// Reads without the clock, until there is output or something that cannot be skimmed.
    #[inline]
    fn skim<O: Operator>(
        &mut self,
        flow: &mut impl Access<O>,
        cx: &mut Context<'_>,
        pull: &mut impl FnMut(&mut Context<'_>) -> Pulled<O, E>,
    ) -> Result<O::Out, Pulled<O, E>> {
        // Counted in a local, which stays in a register while the source runs.
        let mut left = self.stride.left;
        let stop = loop {
            let (key, arrival) = match pull(cx) {
                Poll::Ready(Some(Ok(input))) if left > 0 => input,
                pulled => break pulled,
            };
            match flow.with(|flow| flow.skim(&key, arrival)) {
                Ok(None) => left -= 1,
                Ok(Some(out)) => {
                    self.stride.left = left - 1;
                    if flow.with(|flow| flow.op.traits().groups) {
                        self.timer.mute();
                        self.alert = self.backlog.is_reading_on();
                        self.coasting = self.can_coast(flow);
                    }
                    return Ok(out);
                }
                Err(arrival) => break Poll::Ready(Some(Ok((key, arrival)))),
            }
        };
        self.stride.left = left;
        Err(stop)
    }

    /// Inlined into the whole loop, `skim` would run short of registers.
    #[inline(never)]
    fn skim_apart<O: Operator>(
        &mut self,
        flow: &mut impl Access<O>,
        cx: &mut Context<'_>,
        pull: &mut impl FnMut(&mut Context<'_>) -> Pulled<O, E>,
    ) -> Result<O::Out, Pulled<O, E>> {
        let mut stop = None;
        let next_free = || match pull(cx) {
            Poll::Ready(Some(Ok((_, Arrival { item, cost: 0 })))) => Some(item),
            pulled => {
                stop = Some(pulled);
                None
            }
        };
        // A shared flow never skims, so the source does not run under a lock.
        self.stride.left -= flow.with(|flow| flow.op.skim_run(self.stride.left, next_free));
        self.skim(flow, cx, &mut |cx| stop.take().unwrap_or_else(|| pull(cx)))
    }

    #[inline]
    fn can_skim<O: Operator, A: Access<O>>(&self, flow: &mut A, fresh: bool) -> bool {
        !A::SHARED
            && flow.with(|flow| flow.op.can_skim(Sight { fresh, rapid: self.stride.is_rapid() }))
    }

    #[inline]
    fn can_coast<O: Operator>(&self, flow: &mut impl Access<O>) -> bool {
        !self.alert && self.can_skim(flow, false)
    }

    /// Whether all that `park` did last time still stands.
    #[inline]
    fn is_still_parked<O: Operator>(&self, flow: &mut impl Access<O>, cx: &Context<'_>) -> bool {
        self.parked.is_some() && !self.owes_stamp(flow) && self.timer.serves(cx.waker())
    }

    #[inline]
    fn owes_stamp<O: Operator>(&self, flow: &mut impl Access<O>) -> bool {
        flow.with(|flow| flow.op.needs_stamp()) && self.stride.skipped() > 0
    }

    /// The whole loop. `pulled` is what the source last gave, if that is not dealt with yet.
    #[inline(never)]
    fn poll_timed<O: Operator, A: Access<O>>(
        &mut self,
        flow: &mut A,
        cx: &mut Context<'_>,
        mut pull: impl FnMut(&mut Context<'_>) -> Pulled<O, E>,
        mut pulled: Option<Pulled<O, E>>,
    ) -> Polled<O, E> {
        self.coasting = false;
        // Whether this poll has read the clock.
        let mut fresh = pulled.is_none() && (A::SHARED || self.alert || self.timer.has_fired());
        if fresh && let Some(polled) = self.resume(flow, cx) {
            return polled;
        }
        let polled = loop {
            let next = match pulled.take() {
                Some(pulled) => pulled,
                None if self.can_skim(flow, fresh) => match self.skim_apart(flow, cx, &mut pull) {
                    Ok(out) => break Poll::Ready(Some(Ok(out))),
                    Err(pulled) => pulled,
                },
                None => pull(cx),
            };
            match next {
                Poll::Ready(Some(Ok((key, arrival)))) => {
                    if let Some(polled) = self.arrive(flow, cx, key, arrival, fresh) {
                        break polled;
                    }
                }
                Poll::Ready(Some(Err(error))) => break self.fail(flow, cx, error),
                Poll::Ready(None) => break self.end(flow, cx),
                Poll::Pending if self.is_still_parked(flow, cx) => {
                    self.streak = 0;
                    break Poll::Pending;
                }
                Poll::Pending => break self.park(flow, cx),
            }
            fresh = true;
        };
        self.probe.forget();
        self.coasting = self.can_coast(flow);
        polled
    }
}
