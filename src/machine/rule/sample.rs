//! The newest item at each tick of a grid.

use super::{ArrivalOf, Change, Kind, Offered, Outcome, Release, Rule, Tie, Traits};
use crate::machine::now::Now;
use crate::machine::schedule::Grid;
use crate::machine::time::{Span, Time};
use crate::policy::Pace;
use std::marker::PhantomData;

pub(crate) struct SampleRule<T> {
    grid: Grid,
    item: PhantomData<fn() -> T>,
}

pub(crate) struct State<T> {
    held: Option<T>,
    due: Time,
    /// Where the grid begins: the first time that it is told.
    start: Option<Time>,
    now: Time,
    last_emission: Time,
}

impl<T> Default for State<T> {
    fn default() -> Self {
        Self {
            held: None,
            due: Time::NEVER,
            start: None,
            now: Time::PAST,
            last_emission: Time::PAST,
        }
    }
}

impl<T> State<T> {
    /// The first tick from `time` on that has not been used.
    fn next_tick(&self, grid: Grid, time: Time) -> Time {
        let start = self.start.unwrap_or(time);
        let passed = (time - Span(1)).max(self.last_emission) - start;
        start + grid.offset(grid.slot_at(passed).saturating_add(1))
    }
}

impl<T> Rule for SampleRule<T> {
    type Policy = Pace;
    type Key = ();
    type Item = T;
    type Out = T;
    type State = State<T>;

    fn new(pace: Pace) -> Self {
        Self { grid: pace.into(), item: PhantomData }
    }

    #[inline]
    fn traits(&self) -> Traits {
        Traits { tie: Tie::Refresh, patience: self.grid.offset(1), ..Traits::of(Kind::Lossy) }
    }

    #[inline(always)]
    fn offer(
        &self,
        state: &mut State<T>,
        arrival: ArrivalOf<Self>,
        now: &mut impl Now,
    ) -> Offered<Self> {
        let lets_out =
            arrival.may_pass && now.is_due(|| self.deadline(state)) && state.due == Time::FLUSHED;
        if state.held.is_some() && !lets_out {
            return Ok(Outcome { out: None, dropped: state.held.replace(arrival.item) });
        }
        let Some(now) = now.get() else { return Err(arrival) };
        if lets_out {
            state.last_emission = now;
        }
        state.due = state.next_tick(self.grid, now);
        Ok(Outcome { out: state.held.replace(arrival.item), dropped: None })
    }

    #[inline]
    fn advance(&self, state: &mut State<T>, now: Time) {
        (state.start, state.now) = (state.start.or(Some(now)), now);
    }

    #[inline]
    fn deadline(&self, state: &State<T>) -> Time {
        if state.held.is_some() { state.due } else { Time::NEVER }
    }

    fn release(&self, state: &mut State<T>, at: Release) -> Option<T> {
        state.last_emission = at.now;
        state.held.take()
    }

    fn apply(
        &self,
        state: &mut State<T>,
        _: Option<&()>,
        change: Change<Pace>,
        now: Time,
        removed: &mut Vec<T>,
    ) {
        match change {
            Change::Flush => state.due = Time::FLUSHED,
            Change::Cancel if state.due == Time::FLUSHED => {}
            Change::Cancel | Change::Take => removed.extend(state.held.take()),
            // `now` may be old, if the control could not read the clock.
            Change::Reset => (state.start, state.due) = (None, state.due.min(now)),
            Change::Policy { to, since } => {
                state.start = state
                    .start
                    .map(|start| start + self.grid.offset(self.grid.slot_at(since - start)));
                if state.due > since {
                    state.due = state.next_tick(to.into(), now);
                }
            }
            Change::Admit | Change::Started | Change::Finished | Change::Reschedule(_) => {}
        }
    }

    /// It is never like a new one, but an item that is read now is due at the next tick.
    fn idle_at(&self, state: &State<T>) -> Time {
        state.next_tick(self.grid, state.now)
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
        (state.held.is_some() || coming > 0).into()
    }
}
