//! At most one item per period.

use super::rule::{Arrival, Moment, Outcome, Rule, Sight, Tie, Traits, Work};
use super::time::{Span, Time};
use crate::policy::{Edges, Throttle};

pub(crate) struct ThrottleRule {
    period: Span,
    edges: Edges,
    after_completion: bool,
}

pub(crate) struct State<T> {
    held: Option<T>,
    /// When the cooldown began. If `Open`, when the held item fell due or the last one came out.
    since: Time,
    phase: Phase,
    flushed: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Open,
    Cooling,
    /// The cooldown starts when the work on the last emission is done.
    Working,
}

impl<T> Default for State<T> {
    fn default() -> Self {
        Self { held: None, since: Time::PAST, phase: Phase::Open, flushed: false }
    }
}

impl From<Throttle> for ThrottleRule {
    fn from(policy: Throttle) -> Self {
        let period = Span::from(policy.period);
        if period == Span::ZERO {
            return Self { period, edges: Edges::Both, after_completion: false };
        }
        Self { period, edges: policy.edges, after_completion: policy.after_completion }
    }
}

impl ThrottleRule {
    #[inline]
    fn cooldown_end<T>(&self, state: &State<T>) -> Time {
        match state.phase {
            Phase::Open => state.since,
            Phase::Cooling => state.since + self.period,
            Phase::Working => Time::NEVER,
        }
    }

    #[inline]
    fn emitted<T>(&self, state: &mut State<T>, now: Time) {
        state.since = now;
        state.flushed = false;
        state.phase = match (self.after_completion, self.edges) {
            (true, _) => Phase::Working,
            // The next item opens its own window, which ends later than a cooldown would.
            (false, Edges::Trailing) => Phase::Open,
            (false, _) => Phase::Cooling,
        };
    }
}

impl<T> Rule<T> for ThrottleRule {
    type Policy = Throttle;
    type State = State<T>;
    type Out = T;

    #[inline]
    fn traits(&self) -> Traits {
        Traits {
            lossy: true,
            tie: if self.period == Span::ZERO { Tie::Emit } else { Tie::Refresh },
            patience: self.period,
            ends_at_once: false,
            groups: false,
            keeps_limit: false,
        }
    }

    #[inline]
    fn offer(
        &mut self,
        state: &mut State<T>,
        Arrival { item, .. }: Arrival<T>,
        at: Moment,
    ) -> Outcome<T, T> {
        let out = if state.flushed && at.open { self.release(state, at.now) } else { None };
        if state.held.is_none() {
            if at.now < self.cooldown_end(state) {
                if self.edges == Edges::Leading {
                    return Outcome::new(out, Some(item));
                }
            } else if self.edges == Edges::Trailing {
                (state.phase, state.since) = (Phase::Cooling, at.now);
            } else if at.open && out.is_none() {
                self.emitted(state, at.now);
                return Outcome::new(Some(item), None);
            } else {
                (state.phase, state.since) = (Phase::Open, at.now);
            }
        }
        Outcome::new(out, state.held.replace(item))
    }

    #[inline]
    fn can_skim(&self, state: &State<T>, sight: Sight) -> bool {
        // With nothing held no timer runs, so only a recent reading shows that the cooldown is on.
        state.held.is_some()
            || (sight.fresh && self.edges == Edges::Leading && state.phase == Phase::Cooling)
    }

    #[inline]
    fn skim(&mut self, state: &mut State<T>, arrival: Arrival<T>) -> Result<Option<T>, Arrival<T>> {
        if let Some(held) = &mut state.held {
            *held = arrival.item;
        }
        Ok(None)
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
    fn idle_at(&self, state: &State<T>) -> Time {
        self.cooldown_end(state)
    }

    #[inline]
    fn release(&mut self, state: &mut State<T>, now: Time) -> Option<T> {
        let item = state.held.take()?;
        self.emitted(state, now);
        Some(item)
    }

    #[inline]
    fn work(&mut self, state: &mut State<T>, work: Work, now: Time) {
        if work == Work::Began && state.phase == Phase::Cooling {
            state.since = now;
        } else if work == Work::Done && state.phase == Phase::Working {
            let idle_window = self.edges == Edges::Trailing && state.held.is_none();
            state.phase = if idle_window { Phase::Open } else { Phase::Cooling };
            state.since = now;
        }
    }

    #[inline]
    fn held(state: &State<T>) -> usize {
        state.held.is_some().into()
    }

    fn unpack(out: T, into: &mut Vec<T>) {
        into.push(out);
    }

    fn fewest(&self, state: &State<T>, coming: usize) -> usize {
        let keeps_one = self.edges != Edges::Leading || state.phase == Phase::Open;
        (state.held.is_some() || (coming > 0 && keeps_one)).into()
    }

    fn take(&mut self, state: &mut State<T>, into: &mut Vec<T>) {
        into.extend(state.held.take());
        state.flushed = false;
        if self.edges == Edges::Trailing && state.phase == Phase::Cooling {
            (state.phase, state.since) = (Phase::Open, Time::PAST);
        }
    }

    fn flush(&mut self, state: &mut State<T>) {
        state.flushed = state.held.is_some();
    }

    fn reset(&mut self, state: &mut State<T>) {
        state.phase = Phase::Open;
        if state.held.is_none() {
            state.since = Time::PAST;
        }
    }

    fn migrate(&self, state: &mut State<T>, to: &Throttle, now: Time) {
        // `Trailing` leaves the spacing to the next item's window, which other edges do not open.
        let has_emitted = state.held.is_none() && state.since != Time::PAST;
        if self.edges == Edges::Trailing && state.phase == Phase::Open && has_emitted {
            state.phase = Phase::Cooling;
        }
        // A longer period must not revive a cooldown that is over.
        let over = self.cooldown_end(state) <= now;
        let idle_window = to.edges == Edges::Trailing && state.held.is_none();
        if over || to.period.is_zero() || (idle_window && state.phase == Phase::Cooling) {
            state.phase = Phase::Open;
        }
    }

    fn set_policy(&mut self, policy: Throttle) {
        *self = policy.into();
    }
}
