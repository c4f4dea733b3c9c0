//! At most one item per period.

use super::{ArrivalOf, Change, Kind, Offered, Outcome, Release, Rule, Tie, Traits};
use crate::machine::now::Now;
use crate::machine::time::{Span, Time};
use crate::policy::{Edges, Throttle};
use std::marker::PhantomData;

pub(crate) struct ThrottleRule<T> {
    period: Span,
    edges: Edges,
    after_completion: bool,
    item: PhantomData<fn() -> T>,
}

pub(crate) struct State<T> {
    held: Option<T>,
    /// When the cooldown began. If `Open`, when the held item fell due or the last one came out.
    since: Time,
    phase: Phase,
    flushed: bool,
    /// The last emission is to count from when the work on it starts.
    awaits_start: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Open,
    Cooling,
    /// The cooldown starts when the work on the last emission is done.
    Working,
}

impl<T> Clone for ThrottleRule<T> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<T> Default for State<T> {
    fn default() -> Self {
        Self {
            held: None,
            since: Time::PAST,
            phase: Phase::Open,
            flushed: false,
            awaits_start: false,
        }
    }
}

impl<T> ThrottleRule<T> {
    #[inline]
    fn cooldown_end(&self, state: &State<T>) -> Time {
        match state.phase {
            Phase::Open => state.since,
            Phase::Cooling => state.since + self.period,
            Phase::Working => Time::NEVER,
        }
    }

    #[inline]
    fn emit(&self, state: &mut State<T>, now: Time) -> Option<T> {
        (state.since, state.flushed) = (now, false);
        state.phase = match (self.after_completion, self.edges) {
            (true, _) => Phase::Working,
            // The next item opens its own window, which ends later than a cooldown would.
            (false, Edges::Trailing) => Phase::Open,
            (false, _) => Phase::Cooling,
        };
        state.awaits_start = !self.after_completion && self.period != Span::ZERO;
        state.held.take()
    }

    /// The last emission counts as made at `now`.
    fn count_from(&self, state: &mut State<T>, now: Time) {
        let is_idle = self.edges == Edges::Trailing && state.held.is_none();
        (state.phase, state.since) = (if is_idle { Phase::Open } else { Phase::Cooling }, now);
    }

    fn prepare(&self, state: &mut State<T>, to: Throttle, since: Time) {
        let is_empty = state.held.is_none();
        state.awaits_start &= !to.period.is_zero();
        // `Trailing` leaves the spacing to the next item's window, which other edges do not open.
        let has_emitted = is_empty && state.since != Time::PAST;
        if self.edges == Edges::Trailing && state.phase == Phase::Open && has_emitted {
            state.phase = Phase::Cooling;
        }
        let end = self.cooldown_end(state);
        let opens_own_window = to.edges == Edges::Trailing && is_empty;
        if end <= since {
            (state.phase, state.since) = (Phase::Open, if is_empty { Time::PAST } else { end });
        } else if to.period.is_zero() || (opens_own_window && state.phase == Phase::Cooling) {
            state.phase = Phase::Open;
        }
    }
}

impl<T> Rule for ThrottleRule<T> {
    type Policy = Throttle;
    type Key = ();
    type Item = T;
    type Out = T;
    type State = State<T>;

    fn new(policy: Throttle) -> Self {
        // A period of zero passes everything, whatever the options.
        let Throttle { period, edges, after_completion } =
            if policy.period.is_zero() { Throttle::new(policy.period) } else { policy };
        Self { period: period.into(), edges, after_completion, item: PhantomData }
    }

    #[inline]
    fn traits(&self) -> Traits {
        let tie = if self.period == Span::ZERO { Tie::Emit } else { Tie::Refresh };
        Traits { tie, patience: self.period, ..Traits::of(Kind::Lossy) }
    }

    #[inline(always)]
    fn offer(
        &self,
        state: &mut State<T>,
        arrival: ArrivalOf<Self>,
        now: &mut impl Now,
    ) -> Offered<Self> {
        let lets_out = arrival.may_pass && now.is_due(|| self.deadline(state)) && state.flushed;
        if state.held.is_some() && !lets_out {
            return Ok(Outcome { out: None, dropped: state.held.replace(arrival.item) });
        }
        let out = now.get().filter(|_| lets_out).and_then(|now| self.emit(state, now));
        let is_cooling = now.is_before(self.cooldown_end(state));
        if is_cooling && self.edges == Edges::Leading {
            return Ok(Outcome { out, dropped: Some(arrival.item) });
        }
        let Some(now) = now.get() else { return Err(arrival) };
        match self.edges {
            _ if is_cooling => {}
            Edges::Trailing => (state.phase, state.since) = (Phase::Cooling, now),
            _ if arrival.may_pass && out.is_none() => {
                self.emit(state, now);
                return Ok(Outcome { out: Some(arrival.item), dropped: None });
            }
            _ => (state.phase, state.since) = (Phase::Open, now),
        }
        Ok(Outcome { out, dropped: state.held.replace(arrival.item) })
    }

    #[inline]
    fn deadline(&self, state: &State<T>) -> Time {
        match state.held {
            None => Time::NEVER,
            Some(_) if state.flushed => Time::FLUSHED,
            Some(_) => self.cooldown_end(state),
        }
    }

    #[inline]
    fn release(&self, state: &mut State<T>, at: Release) -> Option<T> {
        self.emit(state, at.now)
    }

    fn apply(
        &self,
        state: &mut State<T>,
        _: Option<&()>,
        change: Change<Throttle>,
        now: Time,
        removed: &mut Vec<T>,
    ) {
        let is_window = self.edges == Edges::Trailing;
        match change {
            Change::Flush => state.flushed = state.held.is_some(),
            Change::Cancel if state.flushed => {}
            Change::Cancel | Change::Take => {
                let ends_window =
                    is_window && state.held.is_some() && state.phase != Phase::Working;
                removed.extend(state.held.take());
                state.flushed = false;
                if ends_window {
                    *state = State::default();
                }
            }
            Change::Reset if state.held.is_none() => *state = State::default(),
            Change::Reset => (state.phase, state.awaits_start) = (Phase::Open, false),
            Change::Policy { to, since } => self.prepare(state, to, since),
            Change::Started if state.awaits_start || state.phase == Phase::Cooling => {
                self.count_from(state, now)
            }
            Change::Finished if state.phase == Phase::Working => self.count_from(state, now),
            Change::Admit | Change::Started | Change::Finished | Change::Reschedule(_) => {}
        }
    }

    #[inline]
    fn idle_at(&self, state: &State<T>) -> Time {
        self.cooldown_end(state)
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
        let keeps_one = self.edges != Edges::Leading || state.phase == Phase::Open;
        (state.held.is_some() || (coming > 0 && keeps_one)).into()
    }
}
