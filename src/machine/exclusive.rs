//! Makes a rule wait for the work on one output before it gives the next.

use super::rule::{Arrival, Moment, Outcome, Rule, Traits, Work};
use super::time::Time;
use std::collections::VecDeque;

pub(crate) struct Exclusive<R>(pub(crate) R);

pub(crate) struct State<R: Rule<T>, T> {
    inner: R::State,
    busy: bool,
    /// Batches that closed while it was busy or paused; for a lossy rule, one flushed item.
    backlog: Option<Box<Backlog<R::Out>>>,
}

struct Backlog<O> {
    outputs: VecDeque<O>,
    items: usize,
    /// How many at the front were flushed.
    flushed: usize,
}

impl<R: Rule<T>, T> Default for State<R, T> {
    fn default() -> Self {
        Self { inner: R::State::default(), busy: false, backlog: None }
    }
}

impl<R: Rule<T>, T> State<R, T> {
    /// Gives back the backlog after its first `keep` outputs.
    fn truncate(&mut self, keep: usize, into: &mut Vec<T>) {
        let Some(backlog) = &mut self.backlog else { return };
        let before = into.len();
        backlog.outputs.drain(keep..).for_each(|out| R::unpack(out, into));
        backlog.items -= into.len() - before;
        self.backlog.take_if(|backlog| backlog.outputs.is_empty());
    }
}

impl<R: Rule<T>, T> Rule<T> for Exclusive<R> {
    type Policy = R::Policy;
    type State = State<R, T>;
    type Out = R::Out;

    #[inline]
    fn traits(&self) -> Traits {
        self.0.traits()
    }

    #[inline]
    fn offer(
        &mut self,
        state: &mut Self::State,
        arrival: Arrival<T>,
        at: Moment,
    ) -> Outcome<R::Out, T> {
        let open = at.open && !state.busy && state.backlog.is_none();
        let was_flushed = !open && self.0.deadline(&state.inner) == Time::FLUSHED;
        // A flushed item steps aside instead of being replaced. Only one does, to bound memory.
        let steps_aside = was_flushed && state.backlog.is_none();
        let at = Moment { open: open || steps_aside, ..at };
        let mut outcome = self.0.offer(&mut state.inner, arrival, at);
        if open {
            state.busy = outcome.out.is_some();
        } else if let Some(out) = outcome.out.take() {
            let backlog = state.backlog.get_or_insert_with(|| {
                Box::new(Backlog { outputs: VecDeque::new(), items: 0, flushed: 0 })
            });
            backlog.items += R::count(&out);
            backlog.outputs.push_back(out);
            if was_flushed {
                backlog.flushed = backlog.outputs.len();
            }
        }
        outcome
    }

    #[inline]
    fn deadline(&self, state: &Self::State) -> Time {
        match &state.backlog {
            _ if state.busy => Time::NEVER,
            Some(backlog) if backlog.flushed > 0 => Time::FLUSHED,
            Some(_) => Time::PAST,
            None => self.0.deadline(&state.inner),
        }
    }

    fn idle_at(&self, state: &Self::State) -> Time {
        if state.busy { Time::NEVER } else { self.0.idle_at(&state.inner) }
    }

    fn release(&mut self, state: &mut Self::State, now: Time) -> Option<R::Out> {
        let out = match &mut state.backlog {
            _ if state.busy => return None,
            Some(backlog) => {
                let out = backlog.outputs.pop_front()?;
                backlog.items -= R::count(&out);
                backlog.flushed = backlog.flushed.saturating_sub(1);
                self.0.work(&mut state.inner, Work::Began, now);
                out
            }
            None => self.0.release(&mut state.inner, now)?,
        };
        state.backlog.take_if(|backlog| backlog.outputs.is_empty());
        state.busy = true;
        Some(out)
    }

    fn work(&mut self, state: &mut Self::State, work: Work, now: Time) {
        state.busy = work == Work::Began;
        // The rule knows only of its last output, and that one may still be in the backlog.
        if state.backlog.is_none() {
            self.0.work(&mut state.inner, work, now);
        }
    }

    #[inline]
    fn held(state: &Self::State) -> usize {
        R::held(&state.inner) + state.backlog.as_ref().map_or(0, |backlog| backlog.items)
    }

    fn count(out: &R::Out) -> usize {
        R::count(out)
    }

    fn unpack(out: R::Out, into: &mut Vec<T>) {
        R::unpack(out, into);
    }

    fn fewest(&self, state: &Self::State, coming: usize) -> usize {
        self.0.fewest(&state.inner, coming)
    }

    fn take(&mut self, state: &mut Self::State, into: &mut Vec<T>) {
        state.truncate(0, into);
        self.0.take(&mut state.inner, into);
    }

    fn flush(&mut self, state: &mut Self::State) {
        if let Some(backlog) = &mut state.backlog {
            backlog.flushed = backlog.outputs.len();
        }
        self.0.flush(&mut state.inner);
    }

    fn cancel(&mut self, state: &mut Self::State, into: &mut Vec<T>) {
        state.truncate(state.backlog.as_ref().map_or(0, |backlog| backlog.flushed), into);
        self.0.cancel(&mut state.inner, into);
    }

    fn reset(&mut self, state: &mut Self::State) {
        self.0.reset(&mut state.inner);
    }

    fn migrate(&self, state: &mut Self::State, to: &R::Policy, now: Time) {
        self.0.migrate(&mut state.inner, to, now);
    }

    fn set_policy(&mut self, policy: R::Policy) {
        self.0.set_policy(policy);
    }
}
