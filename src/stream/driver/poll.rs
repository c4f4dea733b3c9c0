//! The poll loop that every adapter with a rule shares.
//!
//! It keeps the promises that are about polling: bounded work, no wake-up while idle, and no poll
//! of an ended source.

use super::give_way::{Probe, Streak};
use super::owner::Access;
use crate::clock::{Clock, LazyClock, Timer};
use crate::machine::flow::{Flow, Step};
use crate::machine::now::Now;
use crate::machine::rule::{Change, Kind, Rule};
use crate::machine::time::Time;
use std::task::{Context, Poll};

pub(super) type Pulled<T, E> = Poll<Option<Result<T, E>>>;

/// What the next poll must do first.
pub(super) enum State<E> {
    /// Read the source: nothing is due unless the timer has fired.
    Reading,
    /// Read the clock: something may be due, or the consumer's time away matters.
    Checking,
    /// Emit the open batches, and then this error.
    Failing(E),
    Done,
}

pub(super) struct Poller<C: Clock, E> {
    pub(super) state: State<E>,
    pub(super) clock: LazyClock<C>,
    timer: Timer<C>,
    streak: Streak,
    probe: Probe,
}

impl<C: Clock, E> Poller<C, E> {
    pub(super) fn new(clock: C) -> Self {
        let (clock, timer) = (LazyClock::new(clock), Timer::new());
        Self {
            state: State::Reading,
            clock,
            timer,
            streak: Streak::default(),
            probe: Probe::default(),
        }
    }

    #[inline]
    pub(super) fn poll<R: Rule, A: Access<Flow<R>>>(
        &mut self,
        flow: &mut A,
        cx: &mut Context<'_>,
        mut pull: impl FnMut(&mut Context<'_>) -> Pulled<R::Item, E>,
        mut label: impl FnMut(&R::Item) -> (R::Key, u64),
    ) -> Pulled<R::Out, E> {
        let may_read =
            matches!(self.state, State::Reading) && !A::SHARED && !self.timer.has_fired();
        if !may_read && let Some(polled) = self.check(flow, cx) {
            return polled;
        }
        loop {
            let item = match pull(cx) {
                Poll::Ready(Some(Ok(item))) => item,
                Poll::Ready(Some(Err(error))) => return self.fail(flow, cx, error),
                Poll::Ready(None) => return self.end(flow, cx),
                Poll::Pending => return self.wait_for_source(flow, cx),
            };
            let ((key, cost), mut now) = (label(&item), self.clock.next_item());
            // The dropped item is the user's, so it leaves the lock before it is dropped.
            let outcome = flow.with(|flow| {
                if A::SHARED {
                    // A command may have come while the source was polled.
                    flow.advance(now.get());
                }
                flow.offer((key, item, cost), &mut now)
            });
            match (now.known(), outcome.out) {
                (None, None) => {}
                (None, Some(out)) => return self.emit(flow, Ok(out)),
                (Some(_), out) => match self.after_reading(flow, out) {
                    Step::Read => {}
                    step => return self.answer(flow, cx, step),
                },
            }
        }
    }

    /// Deals with whatever comes before the source. `None` means: go on and read it.
    #[inline(never)]
    fn check<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        cx: &Context<'_>,
    ) -> Option<Pulled<R::Out, E>> {
        let step = match self.state {
            State::Done => return Some(Poll::Ready(None)),
            _ if self.streak.is_over() => Step::Yield,
            _ => self.step(flow),
        };
        match step {
            Step::Emit(_) | Step::Yield => Some(self.answer(flow, cx, step)),
            _ if matches!(self.state, State::Failing(_)) => {
                self.interrupt().map(|error| self.emit(flow, Err(error)))
            }
            Step::Wait(_) | Step::Done => Some(self.answer(flow, cx, step)),
            Step::Read => {
                self.probe.watch(
                    flow.with(|flow| flow.awaits_empty_source() && flow.kind() == Kind::Lossy),
                );
                None
            }
        }
    }

    /// Reads the clock, and asks what to do at that time.
    fn step<R: Rule>(&mut self, flow: &mut impl Access<Flow<R>>) -> Step<R::Out> {
        let now = self.clock.read();
        flow.with(|flow| {
            flow.advance(now);
            flow.consumer_is_back();
            let step = flow.step();
            self.streak.count(self.clock.begin_stride(flow.horizon()).max(1), now);
            step
        })
    }

    /// Reads the clock only for the sake of what was stamped.
    #[inline(never)]
    pub(super) fn read_clock<R: Rule>(&mut self, flow: &mut impl Access<Flow<R>>) {
        let now = self.clock.read();
        flow.with(|flow| {
            flow.advance(now);
            self.streak.count(self.clock.begin_stride(flow.horizon()), now);
        });
    }

    /// The clock was read for an item, which caused `out`.
    #[inline(never)]
    fn after_reading<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        out: Option<R::Out>,
    ) -> Step<R::Out> {
        flow.with(|flow| {
            let (step, now) = (out.map_or_else(|| flow.step(), Step::Emit), self.clock.time.last());
            flow.set_source_pending(false);
            self.streak.count(self.clock.begin_stride(flow.horizon()), now);
            if matches!(step, Step::Read) && self.streak.is_poll_over(now) {
                Step::Yield
            } else {
                step
            }
        })
    }

    #[inline]
    fn wait_for_source<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        cx: &Context<'_>,
    ) -> Pulled<R::Out, E> {
        flow.with(|flow| flow.set_source_pending(true));
        if flow.with(|flow| flow.awaits_empty_source())
            && let Some(polled) = self.stop_reading_on(flow, cx)
        {
            return polled;
        }
        // Should this make something due, the timer fires at once.
        self.suspend(flow);
        let until = flow.with(|flow| flow.wake_time());
        // A quick source is about to be polled again, and can rely on the timer until then.
        let is_settled = until == Time::NEVER || self.clock.is_quick();
        self.state = if is_settled { State::Reading } else { State::Checking };
        self.sleep(until, cx)
    }

    /// The source is `Pending`, which ends reading on unless it only gave way.
    #[inline(never)]
    fn stop_reading_on<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        cx: &Context<'_>,
    ) -> Option<Pulled<R::Out, E>> {
        let gave_way = self.probe.source_gave_way(flow.with(|flow| flow.status.received));
        if !gave_way {
            flow.with(Flow::source_is_empty);
        }
        match self.step(flow) {
            Step::Read if !gave_way => None,
            step => Some(self.answer(flow, cx, step)),
        }
    }

    #[cold]
    fn end<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        cx: &Context<'_>,
    ) -> Pulled<R::Out, E> {
        flow.with(|flow| flow.status.ended = true);
        let step = self.step(flow);
        self.answer(flow, cx, step)
    }

    #[cold]
    fn fail<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        cx: &Context<'_>,
        error: E,
    ) -> Pulled<R::Out, E> {
        if flow.with(|flow| flow.kind() == Kind::Groups && flow.held() > 0) {
            flow.with(|flow| flow.change(None, Change::Flush));
            self.state = State::Failing(error);
            return self.check(flow, cx).expect("a failing adapter does not read");
        }
        self.read_clock(flow);
        self.streak.count(1, self.clock.time.last());
        flow.with(|flow| flow.set_source_pending(false));
        self.emit(flow, Err(error))
    }

    #[inline(never)]
    fn answer<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        cx: &Context<'_>,
        step: Step<R::Out>,
    ) -> Pulled<R::Out, E> {
        self.set_state(State::Checking);
        self.clock.suspend(true);
        match step {
            Step::Emit(out) => self.emit(flow, Ok(out)),
            Step::Wait(until) => self.sleep(until, cx),
            Step::Read | Step::Yield => self.streak.give_way(cx.waker()),
            Step::Done => {
                (self.state, self.timer) = (State::Done, Timer::new());
                Poll::Ready(None)
            }
        }
    }

    #[inline]
    fn emit<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        out: Result<R::Out, E>,
    ) -> Pulled<R::Out, E> {
        self.suspend(flow);
        self.timer.mute();
        self.streak.end_poll();
        let must_check = flow.with(Flow::consumer_left) || self.streak.is_over();
        self.set_state(if must_check { State::Checking } else { State::Reading });
        Poll::Ready(Some(out))
    }

    #[inline]
    fn sleep<T>(&mut self, until: Time, cx: &Context<'_>) -> Poll<T> {
        let time = &self.clock.time;
        self.timer.wake_at(time.monotonic.on_clock(until), &time.clock, cx.waker());
        self.streak.reset();
        Poll::Pending
    }

    /// The poll is over, so a stamp that a deadline depends on cannot wait any longer.
    #[inline]
    fn suspend<R: Rule>(&mut self, flow: &mut impl Access<Flow<R>>) {
        if self.clock.has_deferred() && !flow.with(|flow| flow.is_idle()) {
            self.read_clock(flow);
        }
        self.clock.suspend(flow.with(|flow| flow.held() > 0));
    }

    /// An error that waits is not forgotten.
    #[inline]
    fn set_state(&mut self, state: State<E>) {
        if !matches!(self.state, State::Failing(_)) {
            self.state = state;
        }
    }

    /// Makes the next poll check first, and takes the error that was waiting.
    pub(super) fn interrupt(&mut self) -> Option<E> {
        match std::mem::replace(&mut self.state, State::Checking) {
            State::Failing(error) => return Some(error),
            State::Done => self.state = State::Done,
            State::Reading | State::Checking => {}
        }
        None
    }
}
