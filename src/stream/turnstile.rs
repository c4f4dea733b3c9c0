//! An operator that leaves the timing to a limiter elsewhere, and holds one item while it waits.

use crate::machine::flow::Flow;
use crate::machine::operator::Operator;
use crate::machine::rule::{Arrival, Moment, Outcome, Sight, Traits, Work};
use crate::machine::time::Time;
use std::task::{Context, Poll, ready};

pub(super) enum Ruling {
    Pass,
    Drop,
}

/// A stream's side of a limiter.
pub(super) trait Gate: From<Self::Limiter> {
    type Limiter;
    /// One item's wait. Dropping it gives up.
    type Wait;
    type Error;

    /// The ruling, if it needs no wait.
    fn rule_now(&mut self, cost: u64, drop_excess: bool) -> Option<Ruling>;

    fn wait(&mut self, cost: u64, drop_excess: bool) -> Self::Wait;

    fn poll_wait(
        &mut self,
        wait: &mut Self::Wait,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Ruling, Self::Error>>;
}

pub(super) struct Turnstile<G: Gate, T> {
    pub(super) gate: G,
    pub(super) drop_excess: bool,
    held: Option<Arrival<T>>,
    wait: Option<G::Wait>,
    granted: bool,
}

impl<G: Gate, T> Turnstile<G, T> {
    pub(super) fn new(limiter: G::Limiter) -> Self {
        Self { gate: limiter.into(), drop_excess: false, held: None, wait: None, granted: false }
    }

    fn let_go(&mut self) -> Option<T> {
        (self.wait, self.granted) = (None, false);
        self.held.take().map(|arrival| arrival.item)
    }
}

impl<G: Gate, T> Flow<Turnstile<G, T>> {
    /// Ready once the held item has a ruling; with the item, if that is to drop it. After an
    /// error the item is still held.
    pub(super) fn poll_gate(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<T>, G::Error>> {
        let op = &mut self.op;
        let Some(held) = op.held.as_ref().filter(|_| !self.paused && !op.granted) else {
            op.wait = None;
            return Poll::Pending;
        };
        let wait = op.wait.get_or_insert_with(|| op.gate.wait(held.cost, op.drop_excess));
        let ruling = ready!(op.gate.poll_wait(wait, cx));
        op.wait = None;
        op.granted = matches!(ruling?, Ruling::Pass);
        Poll::Ready(Ok(if op.granted { None } else { op.let_go() }))
    }
}

impl<G: Gate, T> Operator for Turnstile<G, T> {
    type Policy = G::Limiter;
    type Key = ();
    type Item = T;
    type Out = T;

    #[inline]
    fn traits(&self) -> Traits {
        Traits::LIMIT
    }

    #[inline]
    fn has_room(&self) -> bool {
        self.held.is_none()
    }

    fn offer(&mut self, (): (), arrival: Arrival<T>, at: Moment) -> Outcome<T, T> {
        match at.open.then(|| self.gate.rule_now(arrival.cost, self.drop_excess)).flatten() {
            Some(Ruling::Pass) => return Outcome::new(Some(arrival.item), None),
            Some(Ruling::Drop) => return Outcome::new(None, Some(arrival.item)),
            None => self.held = Some(arrival),
        }
        Outcome::new(None, None)
    }

    /// The limiter reads the clock when it needs to.
    #[inline]
    fn can_skim(&self, _: Sight) -> bool {
        true
    }

    #[inline]
    fn skim(&mut self, (): &(), arrival: Arrival<T>) -> Result<Option<T>, Arrival<T>> {
        match self.gate.rule_now(arrival.cost, self.drop_excess) {
            Some(Ruling::Pass) => Ok(Some(arrival.item)),
            Some(Ruling::Drop) => Ok(None),
            None => Err(arrival),
        }
    }

    fn needs_stamp(&self) -> bool {
        false
    }

    fn stamp(&mut self, _: Time) {}

    #[inline]
    fn deadline(&self) -> Time {
        if self.granted { Time::PAST } else { Time::NEVER }
    }

    fn next_change(&self) -> Time {
        self.deadline()
    }

    fn release(&mut self, _: Time, _: Time) -> Option<T> {
        self.let_go()
    }

    fn work(&mut self, _: Option<&()>, _: Work, _: Time) {}

    #[inline]
    fn held(&self) -> usize {
        self.held.is_some().into()
    }

    fn count(_: &T) -> usize {
        1
    }

    /// The limiter may be closed at any time.
    fn fewest(&self, _: usize) -> usize {
        0
    }

    fn take(&mut self) -> Vec<T> {
        Vec::from_iter(self.let_go())
    }

    /// One stream must not overspend a budget that others share.
    fn flush(&mut self, _: Option<&()>) {}

    fn cancel(&mut self, _: Option<&()>) -> Vec<T> {
        self.take()
    }

    fn reset(&mut self) {}

    fn set_policy(&mut self, limiter: G::Limiter, _: Time) {
        (self.gate, self.wait) = (limiter.into(), None);
    }
}
