//! The steps of the poll loop that read the clock or set the timer.

use super::{Access, Polled, Pump, STREAK_ITEMS, give_way};
use crate::clock::{Clock, Timer};
use crate::machine::flow::Step;
use crate::machine::operator::Operator;
use crate::machine::rule::{Arrival, Moment, Work};
use crate::machine::time::{Span, Time};
use std::task::{Context, Poll};

/// One poll gives way to other tasks after about this many items, or this long.
const POLL_ITEMS: u32 = 1024;
const POLL_TIME: Span = Span::millis(1);
/// Time counts only from this many items on, so that a thread which was merely descheduled does
/// not answer `Pending` with a few items still ready.
const FEW_ITEMS: u32 = 16;

impl<C: Clock, E> Pump<C, E> {
    /// Reads the clock, and tells the operator about the items that went by without a reading.
    #[inline]
    pub(super) fn read_clock<O: Operator, A: Access<O>>(&mut self, flow: &mut A) -> Time {
        let now = self.time.now();
        if A::SHARED {
            flow.with(|flow| flow.tell(now));
        }
        let skipped = self.stride.skipped();
        if skipped > 0 {
            flow.with(|flow| flow.stamp(skipped, now));
        }
        self.parked = None;
        self.streak += skipped + 1;
        now
    }

    #[inline]
    fn begin_slice(&mut self, now: Time) {
        self.slice_end = (STREAK_ITEMS.min(self.streak + POLL_ITEMS), now + POLL_TIME);
    }

    #[inline]
    fn is_slice_over(&self, now: Time) -> bool {
        let (items, time) = self.slice_end;
        self.streak >= items || (now >= time && self.streak + POLL_ITEMS >= items + FEW_ITEMS)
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
    pub(super) fn resume<O: Operator>(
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
        if self.backlog.is_watching() && flow.with(|flow| flow.op.traits().lossy) {
            self.probe.watch();
        }
        self.begin_slice(self.time.last());
        None
    }

    /// Offers an item with the time. `None` means: read on.
    #[inline]
    pub(super) fn arrive<O: Operator>(
        &mut self,
        flow: &mut impl Access<O>,
        cx: &Context<'_>,
        key: O::Key,
        mut arrival: Arrival<O::Item>,
        fresh: bool,
    ) -> Option<Polled<O, E>> {
        let parked = self.parked;
        let now = self.read_clock(flow);
        if !fresh {
            self.begin_slice(now);
            arrival = self.extend(flow, &key, arrival, now, parked).err()?;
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
            Step::Read if !self.is_slice_over(now) => None,
            step => Some(self.leave(flow, cx, step)),
        }
    }

    /// A poll's first item needs the time where it extends a wait. If nothing is due, that is
    /// all it does, and the timer can stay as it is.
    #[inline]
    fn extend<O: Operator>(
        &mut self,
        flow: &mut impl Access<O>,
        key: &O::Key,
        arrival: Arrival<O::Item>,
        now: Time,
        parked: Option<Time>,
    ) -> Result<(), Arrival<O::Item>> {
        let replaces = flow.with(|flow| flow.op.traits().lossy && flow.op.held() > 0);
        let Some(until) = parked.filter(|until| replaces && now < *until) else {
            return Err(arrival);
        };
        flow.with(|flow| flow.skim(key, arrival).map(|_| flow.stamp(1, now)))?;
        self.stride.adapt(now, until);
        self.parked = parked.filter(|_| self.stride.is_quick());
        Ok(())
    }

    /// The source is `Pending`.
    #[inline]
    pub(super) fn park<O: Operator>(
        &mut self,
        flow: &mut impl Access<O>,
        cx: &Context<'_>,
    ) -> Polled<O, E> {
        self.backlog.set_dry(true);
        if self.backlog.is_watching() {
            return self.settle(flow, cx);
        }
        if self.owes_stamp(flow) {
            // Should this make something due, the timer fires at once.
            let now = self.read_clock(flow);
            self.stride.restart(now, flow.with(|flow| flow.op.next_change()));
        }
        self.wait_for_source(flow, cx)
    }

    #[inline]
    fn wait_for_source<O: Operator>(
        &mut self,
        flow: &mut impl Access<O>,
        cx: &Context<'_>,
    ) -> Polled<O, E> {
        let wake_time = flow.with(|flow| flow.wake_time());
        // A quick source is about to be polled again, and can rely on the timer until then.
        self.alert = wake_time != Time::NEVER && !self.stride.is_quick();
        self.parked = Some(wake_time);
        self.sleep(wake_time, cx)
    }

    /// The source is `Pending`, which ends reading on, and may make something due.
    #[inline(never)]
    fn settle<O: Operator>(&mut self, flow: &mut impl Access<O>, cx: &Context<'_>) -> Polled<O, E> {
        let received = flow.with(|flow| flow.received) + u64::from(self.stride.skipped());
        let cut_short = self.probe.was_cut_short(received);
        if !cut_short {
            self.backlog.drained();
        }
        match self.look(flow) {
            Step::Read if cut_short => self.leave(flow, cx, Step::Yield),
            Step::Read => self.wait_for_source(flow, cx),
            step => self.leave(flow, cx, step),
        }
    }

    #[cold]
    pub(super) fn end<O: Operator>(
        &mut self,
        flow: &mut impl Access<O>,
        cx: &Context<'_>,
    ) -> Polled<O, E> {
        flow.with(|flow| flow.ended = true);
        let step = self.look(flow);
        self.leave(flow, cx, step)
    }

    #[cold]
    pub(super) fn fail<O: Operator>(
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
                give_way(cx.waker());
                Poll::Pending
            }
            Step::Done => {
                (self.done, self.timer) = (true, Timer::new());
                Poll::Ready(None)
            }
        }
    }
}
