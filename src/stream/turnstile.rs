//! An operator that leaves the timing to a shared limiter, and holds one item while it waits.

use crate::limiter::{CloseWatch, Denied, RateLimiter, Request, Wait};
use crate::machine::flow::Flow;
use crate::machine::operator::Operator;
use crate::machine::rule::{Arrival, Moment, Outcome, Sight, Traits, Work};
use crate::machine::time::Time;
use std::task::{Context, Poll};

pub(super) struct Turnstile<T> {
    watch: CloseWatch,
    pub(super) drop_excess: bool,
    /// The wait is `None` once it is over.
    held: Option<(T, Option<Wait<RateLimiter>>)>,
}

/// What came of waiting for the limiter.
pub(super) enum Passage {
    Granted,
    Closed,
}

impl<T> Turnstile<T> {
    pub(super) fn new(limiter: RateLimiter) -> Self {
        Self { watch: CloseWatch::new(limiter), drop_excess: false, held: None }
    }

    #[inline]
    pub(super) fn is_closed(&self) -> bool {
        self.watch.limiter.is_closed()
    }

    /// Passes or drops the item, or hands it back to be held.
    #[inline]
    fn decide(&self, arrival: Arrival<T>) -> Result<Outcome<T, T>, Arrival<T>> {
        let limiter = &self.watch.limiter;
        let passes = if self.drop_excess {
            match limiter.try_acquire(arrival.cost) {
                Err(Denied::Closed) => false,
                Err(_) => return Ok(Outcome::new(None, Some(arrival.item))),
                Ok(()) => true,
            }
        } else {
            limiter.pass(arrival.cost)
        };
        if passes { Ok(Outcome::new(Some(arrival.item), None)) } else { Err(arrival) }
    }

    fn wait(&self, cost: u64) -> Wait<RateLimiter> {
        Wait::new(self.watch.limiter.clone(), Request::item(cost))
    }
}

impl<T> Flow<Turnstile<T>> {
    pub(super) fn poll_limiter(&mut self, cx: &Context<'_>) -> Poll<Passage> {
        if self.op.watch.poll(cx.waker()) {
            return Poll::Ready(Passage::Closed);
        }
        let Some((_, slot)) = &mut self.op.held else { return Poll::Pending };
        let Some(wait) = slot else { return Poll::Pending };
        if self.paused {
            wait.leave();
            return Poll::Pending;
        }
        wait.poll(cx).map(|answer| {
            slot.take_if(|_| answer.is_ok());
            answer.map_or(Passage::Closed, |_| Passage::Granted)
        })
    }
}

impl<T> Operator for Turnstile<T> {
    type Policy = RateLimiter;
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
        let decided = if at.open { self.decide(arrival) } else { Err(arrival) };
        decided.unwrap_or_else(|Arrival { item, cost }| {
            self.held = Some((item, Some(self.wait(cost))));
            Outcome::new(None, None)
        })
    }

    /// The limiter reads the clock when it needs to.
    #[inline]
    fn can_skim(&self, _: Sight) -> bool {
        true
    }

    #[inline]
    fn skim(&mut self, (): &(), arrival: Arrival<T>) -> Result<Option<T>, Arrival<T>> {
        self.decide(arrival).map(|outcome| outcome.out)
    }

    fn needs_stamp(&self) -> bool {
        false
    }

    fn stamp(&mut self, _: Time) {}

    #[inline]
    fn deadline(&self) -> Time {
        if matches!(self.held, Some((_, None))) { Time::PAST } else { Time::NEVER }
    }

    fn next_change(&self) -> Time {
        self.deadline()
    }

    fn release(&mut self, _: Time, _: Time) -> Option<T> {
        self.held.take().map(|(item, _)| item)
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
        Vec::from_iter(self.held.take().map(|(item, _)| item))
    }

    /// One stream must not overspend a budget that others share.
    fn flush(&mut self, _: Option<&()>) {}

    fn cancel(&mut self, _: Option<&()>) -> Vec<T> {
        self.take()
    }

    fn reset(&mut self) {}

    fn set_policy(&mut self, limiter: RateLimiter, _: Time) {
        self.watch = CloseWatch::new(limiter);
        if let Some((item, wait)) = self.held.take() {
            self.held = Some((item, wait.map(|wait| self.wait(wait.request.cost))));
        }
    }
}
