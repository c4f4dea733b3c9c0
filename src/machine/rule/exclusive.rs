//! Makes a rule wait for the work on one output before it gives the next.

use super::{Arrival, ArrivalOf, Change, Offered, Release, Rule, Traits, offer_at};
use crate::machine::now::Now;
use crate::machine::time::Time;
use std::collections::VecDeque;

#[derive(Clone)]
pub(crate) struct Exclusive<R>(pub(crate) R);

/// An output that can be turned back into its items.
pub(crate) trait Unpack<T> {
    fn unpack(self, into: &mut Vec<T>);
}

pub(crate) struct State<R: Rule> {
    inner: R::State,
    busy: bool,
    /// Batches that closed while it was busy or paused; for a lossy rule, one flushed item.
    backlog: Option<Box<Backlog<R::Out>>>,
}

struct Backlog<O> {
    /// Each with the time it fell due.
    outputs: VecDeque<(Time, O)>,
    items: usize,
    /// How many at the front were flushed.
    flushed: usize,
}

impl<R: Rule> Default for State<R> {
    fn default() -> Self {
        Self { inner: R::State::default(), busy: false, backlog: None }
    }
}

impl<R: Rule<Key = (), Out: Unpack<R::Item>>> Rule for Exclusive<R> {
    type Policy = R::Policy;
    type Key = ();
    type Item = R::Item;
    type Out = R::Out;
    type State = State<R>;

    fn new(policy: R::Policy) -> Self {
        Self(R::new(policy))
    }

    #[inline]
    fn traits(&self) -> Traits {
        self.0.traits()
    }

    #[inline]
    fn offer(
        &self,
        state: &mut State<R>,
        arrival: ArrivalOf<Self>,
        now: &mut impl Now,
    ) -> Offered<Self> {
        let Some(now) = now.get() else { return Err(arrival) };
        let is_free = arrival.may_pass && !state.busy && state.backlog.is_none();
        let due = self.0.deadline(&state.inner).min(now);
        let was_flushed = due == Time::FLUSHED;
        // A flushed item steps aside instead of being replaced. Only one does, to bound memory.
        let may_pass = is_free || (was_flushed && state.backlog.is_none());
        let mut outcome = offer_at(&self.0, &mut state.inner, Arrival { may_pass, ..arrival }, now);
        if is_free {
            state.busy = outcome.out.is_some();
        } else if let Some(out) = outcome.out.take() {
            let empty = || Box::new(Backlog { outputs: VecDeque::new(), items: 0, flushed: 0 });
            let backlog = state.backlog.get_or_insert_with(empty);
            backlog.items += R::count(&out);
            backlog.outputs.push_back((due, out));
            if was_flushed {
                backlog.flushed = backlog.outputs.len();
            }
        }
        Ok(outcome)
    }

    #[inline]
    fn deadline(&self, state: &State<R>) -> Time {
        match &state.backlog {
            _ if state.busy => Time::NEVER,
            Some(backlog) if backlog.flushed > 0 => Time::FLUSHED,
            Some(backlog) => backlog.outputs[0].0,
            None => self.0.deadline(&state.inner),
        }
    }

    fn release(&self, state: &mut State<R>, at: Release) -> Option<R::Out> {
        let out = match &mut state.backlog {
            Some(backlog) => {
                let (_, out) = backlog.outputs.pop_front()?;
                backlog.items -= R::count(&out);
                backlog.flushed = backlog.flushed.saturating_sub(1);
                self.0.apply(&mut state.inner, None, Change::Started, at.now, &mut Vec::new());
                out
            }
            None => self.0.release(&mut state.inner, at)?,
        };
        state.backlog.take_if(|backlog| backlog.outputs.is_empty());
        state.busy = true;
        Some(out)
    }

    fn apply(
        &self,
        state: &mut State<R>,
        _: Option<&()>,
        change: Change<R::Policy>,
        now: Time,
        removed: &mut Vec<R::Item>,
    ) {
        if matches!(change, Change::Finished) {
            state.busy = false;
        }
        match (change, &mut state.backlog) {
            // The rule knows only of its last output, and that one is still in the backlog.
            (Change::Started | Change::Finished, Some(_)) => return,
            (Change::Flush, Some(backlog)) => backlog.flushed = backlog.outputs.len(),
            (Change::Cancel | Change::Take, Some(backlog)) => {
                let keep = if matches!(change, Change::Take) { 0 } else { backlog.flushed };
                for (_, out) in backlog.outputs.drain(keep..) {
                    backlog.items -= R::count(&out);
                    out.unpack(removed);
                }
                state.backlog.take_if(|backlog| backlog.outputs.is_empty());
            }
            _ => {}
        }
        self.0.apply(&mut state.inner, None, change, now, removed);
    }

    fn set_policy(&mut self, policy: R::Policy) {
        self.0.set_policy(policy);
    }

    fn idle_at(&self, state: &State<R>) -> Time {
        if state.busy { Time::NEVER } else { self.0.idle_at(&state.inner) }
    }

    #[inline]
    fn held(state: &State<R>) -> usize {
        R::held(&state.inner) + state.backlog.as_ref().map_or(0, |backlog| backlog.items)
    }

    fn newest<'a>(&self, state: &'a mut State<R>, key: &()) -> Option<&'a mut R::Item> {
        self.0.newest(&mut state.inner, key)
    }

    fn count(out: &R::Out) -> usize {
        R::count(out)
    }

    fn fewest(&self, state: &State<R>, coming: usize) -> usize {
        self.0.fewest(&state.inner, coming)
    }
}
