//! One item per burst.

use super::rule::{Arrival, Moment, Outcome, Rule, Sight, Tie, Traits};
use super::time::{Span, Time};
use crate::policy::{Debounce, Edges};

pub(crate) struct DebounceRule {
    quiet: Span,
    max_wait: Span,
    edges: Edges,
}

pub(crate) struct State<T> {
    held: Option<T>,
    /// When the newest item arrived.
    last: Time,
    /// What `max_wait` counts from: the oldest unemitted arrival, or else the last emission.
    mark: Time,
    in_burst: bool,
    urgency: Urgency,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    Waiting,
    /// It would have passed, had output been wanted.
    Due,
    Flushed,
}

impl<T> Default for State<T> {
    fn default() -> Self {
        Self {
            held: None,
            last: Time::PAST,
            mark: Time::PAST,
            in_burst: false,
            urgency: Urgency::Waiting,
        }
    }
}

impl From<Debounce> for DebounceRule {
    fn from(policy: Debounce) -> Self {
        if policy.quiet.is_zero() || policy.max_wait.is_zero() {
            // Every item starts a burst, and so passes.
            return Self { quiet: Span::ZERO, max_wait: Span::ZERO, edges: Edges::Both };
        }
        Self { quiet: policy.quiet.into(), max_wait: policy.max_wait.into(), edges: policy.edges }
    }
}

impl DebounceRule {
    #[inline]
    fn burst_end<T>(&self, state: &State<T>) -> Time {
        if state.in_burst { state.last + self.quiet } else { state.last }
    }

    #[inline]
    fn wait_end<T>(&self, state: &State<T>) -> Time {
        self.burst_end(state).min(state.mark + self.max_wait)
    }
}

impl<T> Rule<T> for DebounceRule {
    type Policy = Debounce;
    type State = State<T>;
    type Out = T;

    #[inline]
    fn traits(&self) -> Traits {
        let leads = self.edges != Edges::Trailing;
        Traits {
            lossy: true,
            tie: Tie::Emit,
            patience: if leads { self.quiet.min(self.max_wait) } else { Span::ZERO },
            ends_at_once: true,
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
        let now = at.now;
        let out =
            if at.open && self.deadline(state) <= now { self.release(state, now) } else { None };
        let passes = match self.edges {
            Edges::Trailing => false,
            Edges::Both => self.burst_end(state) <= now,
            Edges::Leading => self.wait_end(state) <= now,
        };
        (state.last, state.in_burst) = (now, true);
        if state.held.is_none() {
            if !passes && self.edges == Edges::Leading {
                return Outcome::new(out, Some(item));
            }
            state.mark = now;
            if passes && at.open && out.is_none() {
                return Outcome::new(Some(item), None);
            }
        }
        if passes {
            state.urgency = state.urgency.max(Urgency::Due);
        }
        Outcome::new(out, state.held.replace(item))
    }

    #[inline]
    fn can_skim(&self, state: &State<T>, sight: Sight) -> bool {
        sight.fresh && (state.held.is_some() || (self.edges == Edges::Leading && state.in_burst))
    }

    #[inline]
    fn skim(&mut self, state: &mut State<T>, arrival: Arrival<T>) -> Result<Option<T>, Arrival<T>> {
        if let Some(held) = &mut state.held {
            *held = arrival.item;
        }
        Ok(None)
    }

    #[inline]
    fn needs_stamp(&self, _: &State<T>) -> bool {
        true
    }

    #[inline]
    fn stamp(&mut self, state: &mut State<T>, now: Time) {
        state.last = now;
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
    fn idle_at(&self, state: &State<T>) -> Time {
        // Without a leading edge nothing depends on whether a burst is on.
        if self.edges == Edges::Trailing { Time::PAST } else { self.burst_end(state) }
    }

    #[inline]
    fn opens_at(&self, state: &State<T>) -> Time {
        if self.edges == Edges::Leading { self.wait_end(state) } else { self.idle_at(state) }
    }

    #[inline]
    fn release(&mut self, state: &mut State<T>, now: Time) -> Option<T> {
        let item = state.held.take()?;
        (state.mark, state.urgency) = (now, Urgency::Waiting);
        Some(item)
    }

    #[inline]
    fn held(state: &State<T>) -> usize {
        state.held.is_some().into()
    }

    fn unpack(out: T, into: &mut Vec<T>) {
        into.push(out);
    }

    fn fewest(&self, state: &State<T>, coming: usize) -> usize {
        let keeps_one = self.edges != Edges::Leading || !state.in_burst;
        (state.held.is_some() || (coming > 0 && keeps_one)).into()
    }

    fn take(&mut self, state: &mut State<T>, into: &mut Vec<T>) {
        into.extend(state.held.take());
        state.urgency = Urgency::Waiting;
    }

    fn flush(&mut self, state: &mut State<T>) {
        if state.held.is_some() {
            state.urgency = Urgency::Flushed;
        }
    }

    fn reset(&mut self, state: &mut State<T>) {
        state.in_burst = false;
    }

    fn migrate(&self, state: &mut State<T>, _: &Debounce, now: Time) {
        // A longer quiet time must not revive a burst that is over.
        let forgettable = state.held.is_none() && self.edges == Edges::Trailing;
        if forgettable || self.burst_end(state) <= now {
            state.in_burst = false;
        }
    }

    fn set_policy(&mut self, policy: Debounce) {
        *self = policy.into();
    }
}
