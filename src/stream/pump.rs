//! The poll loop that every stream adapter shares.
//!
//! It keeps the rules that are about polling: bounded work, no wake-up while idle, no poll of an
//! ended source, and as few clock readings as the deadlines allow.

use crate::clock::{Clock, Timeline, Timer};
use crate::machine::backlog::Backlog;
use crate::machine::flow::{Flow, Step};
use crate::machine::operator::Operator;
use crate::machine::rule::{Arrival, Moment, Sight, Work};
use crate::machine::stride::Stride;
use crate::machine::time::{Span, Time};
use std::task::{Context, Poll};

/// One poll gives way to other tasks after about this many items, or this long.
const POLL_ITEMS: u32 = 1024;
const POLL_TIME: Span = Span::millis(1);
/// A consumer that always finds output ready gives way after this many items.
pub(super) const STREAK_ITEMS: u32 = 65_536;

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
    /// The source was `Pending` and the timer set, and the clock has not been read since.
    parked: bool,
    pub(super) done: bool,
    /// Items since the last `Pending`.
    streak: u32,
    /// The streak and the time at which this poll must give way.
    slice_end: (u32, Time),
    /// How many items had been received when tokio last cut a read short.
    starved_at: Option<u64>,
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
            parked: false,
            done: false,
            streak: 0,
            slice_end: (0, Time::PAST),
            starved_at: None,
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

    #[inline]
    fn can_skim<O: Operator, A: Access<O>>(&self, flow: &mut A, fresh: bool) -> bool {
        !A::SHARED
            && flow.with(|flow| flow.op.can_skim(Sight { fresh, rapid: self.stride.is_rapid() }))
    }

    #[inline]
    fn can_coast<O: Operator>(&self, flow: &mut impl Access<O>) -> bool {
        !self.alert && self.can_skim(flow, false)
    }

    /// Whether all that `park` did last time still stands: no clock was read since, so no
    /// deadline has come closer.
    #[inline]
    fn is_still_parked<O: Operator>(&self, flow: &mut impl Access<O>, cx: &Context<'_>) -> bool {
        self.parked && !flow.with(|flow| flow.op.needs_stamp()) && self.timer.serves(cx.waker())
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
                None if self.can_skim(flow, fresh) => match self.skim(flow, cx, &mut pull) {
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
                Poll::Pending => break self.park(flow, cx),
            }
            fresh = true;
        };
        self.coasting = self.can_coast(flow);
        polled
    }

    /// Reads the clock, and tells the operator about the items that went by without a reading.
    #[inline]
    fn read_clock<O: Operator, A: Access<O>>(&mut self, flow: &mut A) -> Time {
        let now = self.time.now();
        if A::SHARED {
            flow.with(|flow| flow.tell(now));
        }
        let skipped = self.stride.skipped();
        if skipped > 0 {
            flow.with(|flow| flow.stamp(skipped, now));
        }
        self.parked = false;
        self.streak += skipped + 1;
        now
    }

    #[inline]
    fn begin_slice(&mut self, now: Time) {
        self.slice_end = (STREAK_ITEMS.min(self.streak + POLL_ITEMS), now + POLL_TIME);
    }

    /// Decides what to do after a clock reading that no item called for.
    fn look<O: Operator>(&mut self, flow: &mut impl Access<O>) -> Step<O::Out> {
        let now = self.read_clock(flow);
        flow.with(|flow| {
            flow.op.expire(now);
            if self.backlog.is_away() {
                flow.op.work(None, Work::Done, now);
                self.backlog.come_back(
                    now,
                    flow.op.traits(),
                    flow.op.deadline(),
                    flow.op.next_change(),
                );
            }
            let step = flow.step(now, &mut self.backlog);
            self.stride.restart(now, flow.horizon(now, &self.backlog));
            step
        })
    }

    /// Deals with whatever comes before the source. `None` means: go on and read it.
    #[inline(never)]
    fn resume<O: Operator>(
        &mut self,
        flow: &mut impl Access<O>,
        cx: &Context<'_>,
    ) -> Option<Polled<O, E>> {
        if self.done {
            return Some(Poll::Ready(None));
        }
        if self.streak >= STREAK_ITEMS {
            return Some(self.leave(flow, cx, Step::Yield));
        }
        let step = self.look(flow);
        if self.error.is_some() && !matches!(step, Step::Emit(_) | Step::Yield) {
            self.depart(flow);
            return Some(Poll::Ready(self.error.take().map(Err)));
        }
        if !matches!(step, Step::Read) {
            return Some(self.leave(flow, cx, step));
        }
        self.begin_slice(self.time.last());
        None
    }

    /// Offers an item with the time. `None` means: read on.
    #[inline]
    fn arrive<O: Operator>(
        &mut self,
        flow: &mut impl Access<O>,
        cx: &Context<'_>,
        key: O::Key,
        arrival: Arrival<O::Item>,
        fresh: bool,
    ) -> Option<Polled<O, E>> {
        let now = self.read_clock(flow);
        if !fresh {
            self.begin_slice(now);
        }
        let at = Moment {
            now,
            open: !self.backlog.is_catching_up(now),
            backlogged: !self.backlog.was_dry(),
        };
        // The dropped item is the user's, and its `Drop` must not run under a lock.
        let (step, _dropped) = flow.with(|flow| {
            let outcome = flow.offer(key, arrival, at);
            let step = outcome.out.map_or_else(|| flow.step(now, &mut self.backlog), Step::Emit);
            self.stride.adapt(now, flow.horizon(now, &self.backlog));
            (step, outcome.dropped)
        });
        self.backlog.set_dry(false);
        match step {
            Step::Read if self.streak < self.slice_end.0 && now < self.slice_end.1 => None,
            step => Some(self.leave(flow, cx, step)),
        }
    }

    /// The source is `Pending`.
    #[inline]
    fn park<O: Operator>(&mut self, flow: &mut impl Access<O>, cx: &Context<'_>) -> Polled<O, E> {
        self.backlog.set_dry(true);
        let (stamps, wake_time) = flow.with(|flow| (flow.op.needs_stamp(), flow.wake_time()));
        if self.backlog.is_watching() || (stamps && self.stride.skipped() > 0) {
            return self.settle(flow, cx);
        }
        // A quick source is about to be polled again, and can rely on the timer until then.
        self.alert = wake_time != Time::NEVER && !self.stride.is_quick();
        self.parked = true;
        self.sleep(wake_time, cx)
    }

    /// The source is `Pending`, and that may make something due.
    #[inline(never)]
    fn settle<O: Operator>(&mut self, flow: &mut impl Access<O>, cx: &Context<'_>) -> Polled<O, E> {
        let received = Some(flow.with(|flow| flow.received) + u64::from(self.stride.skipped()));
        // A second try that reads nothing shows that something else is using up the budget.
        let cut_short =
            self.backlog.is_watching() && is_out_of_budget() && self.starved_at != received;
        self.starved_at = received.filter(|_| cut_short);
        if !cut_short {
            self.backlog.drained();
        }
        match self.look(flow) {
            Step::Read if cut_short => self.leave(flow, cx, Step::Yield),
            Step::Read => {
                (self.alert, self.parked) = (!self.stride.is_quick(), true);
                self.sleep(flow.with(|flow| flow.wake_time()), cx)
            }
            step => self.leave(flow, cx, step),
        }
    }

    #[cold]
    fn end<O: Operator>(&mut self, flow: &mut impl Access<O>, cx: &Context<'_>) -> Polled<O, E> {
        flow.with(|flow| flow.ended = true);
        let step = self.look(flow);
        self.leave(flow, cx, step)
    }

    #[cold]
    fn fail<O: Operator>(
        &mut self,
        flow: &mut impl Access<O>,
        cx: &Context<'_>,
        error: E,
    ) -> Polled<O, E> {
        if flow.with(|flow| flow.op.traits().groups && flow.op.held() > 0) {
            flow.with(|flow| flow.op.flush(None));
            self.error = Some(error);
            let step = self.look(flow);
            if matches!(step, Step::Emit(_)) {
                return self.leave(flow, cx, step);
            }
            return self.leave(flow, cx, Step::Yield);
        }
        let now = self.read_clock(flow);
        self.stride.restart(now, Time::PAST);
        self.backlog.set_dry(false);
        self.depart(flow);
        Poll::Ready(Some(Err(error)))
    }

    /// The consumer is about to go off with something.
    #[inline]
    fn depart<O: Operator>(&mut self, flow: &mut impl Access<O>) {
        let now = self.time.last();
        self.timer.mute();
        let is_quiet = flow.with(|flow| {
            if flow.op.deadline() > now {
                self.backlog.nothing_due(now);
            }
            let traits = flow.op.traits();
            if traits.patience != Span::ZERO || (traits.keeps_limit && flow.op.held() > 0) {
                self.backlog.leave(now);
            }
            flow.op.held() == 0 && flow.wants_input()
        });
        self.alert = !is_quiet
            || self.backlog.is_away()
            || self.error.is_some()
            || self.streak >= STREAK_ITEMS;
    }

    #[inline]
    fn sleep<T>(&mut self, until: Time, cx: &Context<'_>) -> Poll<T> {
        self.streak = 0;
        self.timer.wake_at(until, &self.time.clock, cx.waker());
        Poll::Pending
    }

    #[inline]
    fn leave<O: Operator>(
        &mut self,
        flow: &mut impl Access<O>,
        cx: &Context<'_>,
        step: Step<O::Out>,
    ) -> Polled<O, E> {
        self.alert = true;
        match step {
            Step::Emit(out) => {
                self.depart(flow);
                Poll::Ready(Some(Ok(out)))
            }
            Step::Wait(until) => self.sleep(until, cx),
            Step::Read | Step::Yield => {
                self.streak = 0;
                cx.waker().wake_by_ref();
                Poll::Pending
            }
            Step::Done => {
                (self.done, self.timer) = (true, Timer::new());
                Poll::Ready(None)
            }
        }
    }
}

/// A tokio channel answers `Pending` once its task has had a fair share, although it holds more.
fn is_out_of_budget() -> bool {
    #[cfg(feature = "tokio")]
    return !tokio::task::coop::has_budget_remaining();
    #[cfg(not(feature = "tokio"))]
    return false;
}
