//! One item per burst.

use super::{ArrivalOf, Change, Kind, Offered, Outcome, Release, Rule, Traits};
use crate::machine::now::Now;
use crate::machine::time::{Span, Time};
use crate::policy::{Debounce, Edges};
use std::marker::PhantomData;

pub(crate) struct DebounceRule<T> {
    quiet: Span,
    max_wait: Span,
    edges: Edges,
    item: PhantomData<fn() -> T>,
}

pub(crate) struct State<T> {
    held: Option<T>,
    /// When the newest item arrived or, outside a burst, when the last one ended.
    last: Time,
    /// What `max_wait` counts from: the oldest unemitted arrival, or else the last emission.
    mark: Time,
    in_burst: bool,
    urgency: Urgency,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    Waiting,
    /// It has been due since `mark`, whatever comes later.
    Due,
    Flushed,
}

impl<T> Clone for DebounceRule<T> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<T> Default for State<T> {
    fn default() -> Self {
        let (last, mark) = (Time::PAST, Time::PAST);
        Self { held: None, last, mark, in_burst: false, urgency: Urgency::Waiting }
    }
}

impl<T> DebounceRule<T> {
    #[inline]
    fn burst_end(&self, state: &State<T>) -> Time {
        if state.in_burst { state.last + self.quiet } else { state.last }
    }

    #[inline]
    fn wait_end(&self, state: &State<T>) -> Time {
        self.burst_end(state).min(state.mark + self.max_wait)
    }

    #[inline]
    fn emit(state: &mut State<T>, now: Time) -> Option<T> {
        (state.mark, state.urgency) = (now, Urgency::Waiting);
        state.held.take()
    }

    fn prepare(&self, state: &mut State<T>, since: Time) {
        let (burst_end, wait_end) = (self.burst_end(state), self.wait_end(state));
        let has_waited_enough = state.mark + self.max_wait <= since;
        if state.held.is_some() && state.urgency == Urgency::Waiting && has_waited_enough {
            (state.mark, state.urgency) = (wait_end, Urgency::Due);
        }
        if state.held.is_none() && self.idle_at(state) <= since {
            *state = State::default();
        } else if burst_end <= since {
            (state.last, state.in_burst) = (burst_end, false);
        }
    }
}

impl<T> Rule for DebounceRule<T> {
    type Policy = Debounce;
    type Key = ();
    type Item = T;
    type Out = T;
    type State = State<T>;

    fn new(Debounce { quiet, max_wait, edges }: Debounce) -> Self {
        let item = PhantomData;
        if quiet.is_zero() || max_wait.is_zero() {
            // Every item starts a burst, and so passes.
            return Self { quiet: Span::ZERO, max_wait: Span::ZERO, edges: Edges::Both, item };
        }
        Self { quiet: quiet.into(), max_wait: max_wait.into(), edges, item }
    }

    #[inline]
    fn traits(&self) -> Traits {
        let leads = self.edges != Edges::Trailing;
        let patience = if leads { self.quiet.min(self.max_wait) } else { Span::ZERO };
        Traits { patience, ends_at_once: true, ..Traits::of(Kind::Lossy) }
    }

    #[inline(always)]
    fn offer(
        &self,
        state: &mut State<T>,
        arrival: ArrivalOf<Self>,
        now: &mut impl Now,
    ) -> Offered<Self> {
        let Some(stamp) = now.stamp() else { return Err(arrival) };
        if state.held.is_some() && !now.is_due(|| self.deadline(state)) {
            state.last = stamp;
            return Ok(Outcome { out: None, dropped: state.held.replace(arrival.item) });
        }
        let may_pass = arrival.may_pass;
        let out = now
            .get()
            .filter(|_| may_pass && state.held.is_some())
            .and_then(|now| Self::emit(state, now));
        let is_early = self.edges == Edges::Trailing || now.is_before(self.idle_at(state));
        if is_early && self.edges == Edges::Leading && state.held.is_none() {
            state.last = stamp;
            return Ok(Outcome { out, dropped: Some(arrival.item) });
        }
        let Some(now) = now.get() else { return Err(arrival) };
        (state.last, state.in_burst) = (now, true);
        if state.held.is_none() {
            state.mark = now;
            if !is_early && may_pass && out.is_none() {
                return Ok(Outcome { out: Some(arrival.item), dropped: None });
            }
        }
        if !is_early {
            state.urgency = state.urgency.max(Urgency::Due);
        }
        Ok(Outcome { out, dropped: state.held.replace(arrival.item) })
    }

    #[inline]
    fn advance(&self, state: &mut State<T>, now: Time) {
        state.last.resolve(now);
    }

    #[inline]
    fn deadline(&self, state: &State<T>) -> Time {
        match (&state.held, state.urgency) {
            (None, _) => Time::NEVER,
            (_, Urgency::Waiting) => self.wait_end(state),
            (_, Urgency::Due) => state.mark,
            (_, Urgency::Flushed) => Time::FLUSHED,
        }
    }

    #[inline]
    fn release(&self, state: &mut State<T>, at: Release) -> Option<T> {
        Self::emit(state, at.now)
    }

    fn apply(
        &self,
        state: &mut State<T>,
        _: Option<&()>,
        change: Change<Debounce>,
        _: Time,
        removed: &mut Vec<T>,
    ) {
        match change {
            Change::Flush if state.held.is_some() => state.urgency = Urgency::Flushed,
            Change::Cancel if state.urgency == Urgency::Flushed => {}
            Change::Cancel | Change::Take => {
                removed.extend(state.held.take());
                state.urgency = Urgency::Waiting;
            }
            Change::Reset => state.in_burst = false,
            Change::Policy { since, .. } => self.prepare(state, since),
            Change::Flush
            | Change::Admit
            | Change::Started
            | Change::Finished
            | Change::Reschedule(_) => {}
        }
    }

    #[inline]
    fn idle_at(&self, state: &State<T>) -> Time {
        match self.edges {
            // Without a leading edge nothing depends on whether a burst is on.
            Edges::Trailing => Time::PAST,
            Edges::Both => self.burst_end(state),
            Edges::Leading => self.wait_end(state),
        }
    }

    #[inline]
    fn held(state: &State<T>) -> usize {
        state.held.is_some().into()
    }

    #[inline]
    fn newest<'a>(&self, state: &'a mut State<T>, (): &()) -> Option<&'a mut T> {
        state.held.as_mut()
    }

    fn fewest(&self, state: &State<T>, coming: usize) -> usize {
        let keeps_one = self.edges != Edges::Leading || !state.in_burst;
        (state.held.is_some() || (coming > 0 && keeps_one)).into()
    }
}
