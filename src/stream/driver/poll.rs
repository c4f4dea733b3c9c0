//! The poll loop that every adapter with a rule shares.
//!
//! It keeps the promises that are about polling: bounded work, no wake-up while idle, and no poll
//! of an ended source.

use super::give_way::{Probe, Streak};
use super::owner::Access;
use super::source::{Pulled, Source};
use crate::clock::{Clock, LazyClock, Since, Timer};
use crate::machine::flow::{Flow, InputOf, Step};
use crate::machine::rule::{Change, Kind, Rule, Tie};
use crate::machine::time::Time;
use crate::options::Passing;
use std::task::{Context, Poll};

/// What the next poll must do first.
pub(super) enum State<E> {
    /// Read the source: nothing is due unless the timer has fired.
    Reading,
    /// The same, and if the source is still empty the timer is right as it stands.
    Waiting,
    /// Read the clock: something may be due, or the consumer's time away matters.
    Checking,
    /// Emit what was flushed, and then this.
    Flushing(E),
    Done,
}

/// Why reading the source stopped.
enum Stop<R: Rule, E> {
    /// An item caused this without needing the time, so nothing is held now.
    Output(R::Out),
    /// This item needs the time, and is still to be offered.
    Timed(InputOf<R>),
    Passing(Passing<E>),
    End,
    Pending,
}

/// Offers items for as long as nothing else needs doing.
#[inline(always)]
fn read_stride<R: Rule, A: Access<Flow<R>>, E, S: Source<R, E>>(
    clock: &mut LazyClock<impl Clock>,
    since: Since,
    flow: &mut A,
    source: &mut S,
    cx: &mut Context<'_>,
) -> Stop<R, E> {
    let mut stride = clock.stride(since);
    loop {
        let input = match source.pull(cx) {
            // A command may come at any time, and must know what came before it.
            Poll::Ready(Some(Ok(input))) if A::SHARED || !stride.has_room() => {
                return Stop::Timed(input);
            }
            Poll::Ready(Some(Ok(input))) => input,
            Poll::Ready(Some(Err(passing))) => return Stop::Passing(passing),
            Poll::Ready(None) => return Stop::End,
            Poll::Pending => return Stop::Pending,
        };
        let key = S::MERGES.then(|| input.key.clone());
        // Out of line, it would take the item through memory, which doubles a keyed item's cost.
        let offered = flow.with(
            #[inline(always)]
            |flow| flow.offer(input, &mut stride),
        );
        let mut outcome = match offered {
            Ok(outcome) => outcome,
            Err(input) => return Stop::Timed(input),
        };
        stride.count_item();
        if let Some(key) = key {
            flow.with(|flow| {
                flow.merge(&key, &mut outcome.dropped, |held, new| source.merge(held, new))
            });
        }
        if let Some(out) = outcome.out {
            return Stop::Output(out);
        }
    }
}

#[inline(never)]
fn out_of_line<X>(run: impl FnOnce() -> X) -> X {
    run()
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
        mut source: impl Source<R, E>,
    ) -> Pulled<R::Out, E> {
        let may_read = matches!(self.state, State::Reading | State::Waiting) && !A::SHARED;
        if (!may_read || self.timer.has_fired())
            && let Some(polled) = self.check(flow, cx)
        {
            return polled;
        }
        match read_stride(&mut self.clock, Since::Return, flow, &mut source, cx) {
            Stop::Output(out) if flow.with(|flow| flow.rule.traits().tie == Tie::Emit) => {
                self.timer.mute();
                self.clock.nothing_held();
                Poll::Ready(Some(Ok(out)))
            }
            Stop::Pending if self.is_still_waiting(cx) => self.streak.wait(),
            // A batch seldom needs the time, and its loop is twice as quick without the rest.
            stop if flow.with(|flow| flow.kind() == Kind::Groups) => {
                out_of_line(|| self.read_on(flow, cx, source, stop))
            }
            stop => self.read_on(flow, cx, source, stop),
        }
    }

    /// The rest of a poll that needs the clock or the timer.
    #[inline(always)]
    fn read_on<R: Rule, S: Source<R, E>>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        cx: &mut Context<'_>,
        mut source: S,
        mut stop: Stop<R, E>,
    ) -> Pulled<R::Out, E> {
        let mut began = None;
        loop {
            let input = match stop {
                Stop::Timed(input) => input,
                Stop::Output(out) => return self.emit(flow, Ok(out)),
                Stop::Passing(passing) => return self.pass(flow, cx, passing),
                Stop::End => return self.end(flow, cx),
                Stop::Pending => return self.wait_for_source(flow, cx),
            };
            // A dropped item is the user's, so it leaves the lock before it is dropped.
            let (step, now, _dropped) = self.timed(flow, true, |flow, now| {
                let key = S::MERGES.then(|| input.key.clone());
                let mut outcome = flow.offer_at(input, now);
                if let Some(key) = key {
                    flow.merge(&key, &mut outcome.dropped, |held, new| source.merge(held, new));
                }
                let step = outcome.out.map_or_else(|| flow.step(), Step::Emit);
                flow.set_source_pending(false);
                (step, now, outcome.dropped)
            });
            if let Step::Emit(out) = step {
                return self.emit(flow, Ok(out));
            }
            if !matches!(step, Step::Read) || self.streak.is_poll_over(&mut began, now) {
                return self.answer(flow, cx, step);
            }
            stop = read_stride(&mut self.clock, Since::Items, flow, &mut source, cx);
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
        self.follow(flow, cx, step)
    }

    #[inline]
    fn follow<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        cx: &Context<'_>,
        step: Step<R::Out>,
    ) -> Option<Pulled<R::Out, E>> {
        match step {
            Step::Emit(_) | Step::Yield => Some(self.answer(flow, cx, step)),
            _ if matches!(self.state, State::Flushing(_)) => {
                self.interrupt().map(|item| self.emit(flow, Err(item)))
            }
            Step::Wait(_) | Step::Done => Some(self.answer(flow, cx, step)),
            Step::Read => {
                self.state = State::Reading;
                self.probe.watch(
                    flow.with(|flow| flow.awaits_empty_source() && flow.kind() == Kind::Lossy),
                );
                None
            }
        }
    }

    /// Reads the clock, and asks what to do at that time.
    fn step<R: Rule>(&mut self, flow: &mut impl Access<Flow<R>>) -> Step<R::Out> {
        self.streak.count(1);
        self.timed(flow, false, |flow, now| {
            flow.advance(now);
            flow.consumer_is_back();
            flow.step()
        })
    }

    /// Reads the clock only for the sake of what was stamped.
    #[inline(never)]
    pub(super) fn read_clock<R: Rule>(&mut self, flow: &mut impl Access<Flow<R>>) {
        self.timed(flow, false, Flow::advance);
    }

    /// Ends the stride with a reading, runs `act` at that time, and begins the next.
    #[inline(always)]
    fn timed<R: Rule, X>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        is_for_item: bool,
        act: impl FnOnce(&mut Flow<R>, Time) -> X,
    ) -> X {
        let untimed = self.clock.untimed_items();
        let now = if is_for_item { self.clock.read_for_item() } else { self.clock.read() };
        flow.with(|flow| {
            flow.status.received += u64::from(untimed);
            let acted = act(flow, now);
            self.streak.count(self.clock.begin_stride(flow.horizon()));
            acted
        })
    }

    /// Whether all that `wait_for_source` did last time still stands.
    #[inline]
    fn is_still_waiting(&self, cx: &Context<'_>) -> bool {
        matches!(self.state, State::Waiting)
            && !self.clock.has_deferred()
            && self.timer.serves(cx.waker())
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
        if self.clock.has_deferred() {
            self.read_clock(flow);
        }
        let (until, held) = flow.with(|flow| (flow.wake_time(), flow.held()));
        if held == 0 {
            self.clock.nothing_held();
        }
        // A quick source is about to be polled again, and can rely on the timer until then.
        let is_settled = until == Time::NEVER || self.clock.is_quick();
        self.state = if is_settled { State::Waiting } else { State::Checking };
        self.sleep(until, cx)
    }

    /// The source is `Pending`, which ends reading on unless it only gave way.
    #[inline(never)]
    fn stop_reading_on<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        cx: &Context<'_>,
    ) -> Option<Pulled<R::Out, E>> {
        let received =
            flow.with(|flow| flow.status.received) + u64::from(self.clock.untimed_items());
        let gave_way = self.probe.source_gave_way(received);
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
    fn pass<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        cx: &Context<'_>,
        Passing { item, flushes }: Passing<E>,
    ) -> Pulled<R::Out, E> {
        if flushes && flow.with(|flow| flow.held() > 0) {
            self.read_clock(flow);
            flow.with(|flow| flow.set_source_pending(false));
            flow.with(|flow| flow.change(None, Change::Flush));
            self.state = State::Flushing(item);
            // No giving way first: an adapter that holds one item must not be left with two.
            let step = self.step(flow);
            return self.follow(flow, cx, step).expect("a flushing adapter does not read");
        }
        self.read_clock(flow);
        self.streak.count(1);
        flow.with(|flow| flow.set_source_pending(false));
        self.emit(flow, Err(item))
    }

    #[inline(never)]
    fn answer<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        cx: &Context<'_>,
        step: Step<R::Out>,
    ) -> Pulled<R::Out, E> {
        self.set_state(State::Checking);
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

    #[inline(always)]
    fn emit<R: Rule>(
        &mut self,
        flow: &mut impl Access<Flow<R>>,
        out: Result<R::Out, E>,
    ) -> Pulled<R::Out, E> {
        self.timer.mute();
        if flow.with(|flow| flow.held() == 0) {
            self.clock.nothing_held();
        }
        let must_check = flow.with(Flow::consumer_left) || self.streak.is_over();
        self.set_state(if must_check { State::Checking } else { State::Reading });
        Poll::Ready(Some(out))
    }

    #[inline]
    fn sleep<T>(&mut self, until: Time, cx: &Context<'_>) -> Poll<T> {
        let time = &self.clock.time;
        self.timer.wake_at(time.monotonic.on_clock(until), &time.clock, cx.waker());
        self.streak.wait()
    }

    /// An item that waits behind a flush is not forgotten.
    #[inline]
    pub(super) fn set_state(&mut self, state: State<E>) {
        if !matches!(self.state, State::Flushing(_) | State::Done) {
            self.state = state;
        }
    }

    /// Makes the next poll check first, and takes the item that waited behind a flush.
    pub(super) fn interrupt(&mut self) -> Option<E> {
        match std::mem::replace(&mut self.state, State::Checking) {
            State::Flushing(item) => return Some(item),
            State::Done => self.state = State::Done,
            State::Reading | State::Waiting | State::Checking => {}
        }
        None
    }
}
