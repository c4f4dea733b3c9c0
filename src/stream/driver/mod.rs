//! Everything in a stream adapter but its source and closures.

mod give_way;
mod limited;
mod owner;
mod poll;

pub(super) use give_way::Streak;
pub(super) use limited::{Client, Decision, LimitedDriver};

use crate::clock::{Clock, DefaultClock};
use crate::control::Control;
use crate::machine::flow::{Flow, Input};
use crate::machine::rule::Rule;
use futures_core::{Stream, TryStream};
use owner::Owner;
use poll::{Poller, Pulled, State};
use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll};

/// Drives a rule. `E` is the source's error.
pub(super) struct Driver<R: Rule, C: Clock, E = Infallible> {
    flow: Owner<Flow<R>>,
    poller: Poller<C, E>,
}

impl<R: Rule, E> Driver<R, DefaultClock, E> {
    pub(super) fn new(policy: R::Policy) -> Self {
        Self { flow: Owner::new(Flow::new(policy)), poller: Poller::new(DefaultClock) }
    }
}

impl<R: Rule, C: Clock> Driver<R, C> {
    /// `label` gives an item's key and cost.
    #[inline]
    pub(super) fn poll<S: Stream<Item = R::Item>>(
        &mut self,
        mut source: Pin<&mut S>,
        cx: &mut Context<'_>,
        label: impl FnMut(&R::Item) -> (R::Key, u64),
    ) -> Poll<Option<R::Out>> {
        let pull =
            move |cx: &mut Context<'_>| source.as_mut().poll_next(cx).map(|item| item.map(Ok));
        self.run(cx, pull, label).map(|out| out.map(|Ok(out)| out))
    }
}

impl<R: Rule, C: Clock, E> Driver<R, C, E> {
    #[inline]
    pub(super) fn try_poll<S: TryStream<Ok = R::Item, Error = E>>(
        &mut self,
        mut source: Pin<&mut S>,
        cx: &mut Context<'_>,
        label: impl FnMut(&R::Item) -> (R::Key, u64),
    ) -> Pulled<R::Out, E> {
        self.run(cx, move |cx| source.as_mut().try_poll_next(cx), label)
    }

    #[inline]
    fn run(
        &mut self,
        cx: &mut Context<'_>,
        mut pull: impl FnMut(&mut Context<'_>) -> Pulled<R::Item, E>,
        mut label: impl FnMut(&R::Item) -> (R::Key, u64),
    ) -> Pulled<R::Out, E> {
        let pull = move |cx: &mut Context<'_>| {
            pull(cx).map_ok(|item| {
                let (key, cost) = label(&item);
                (key, item, cost)
            })
        };
        match &mut self.flow {
            Owner::Own(flow) => self.poller.poll(flow, cx, pull),
            _ => self.run_shared(cx, pull),
        }
    }

    #[inline(never)]
    fn run_shared(
        &mut self,
        cx: &mut Context<'_>,
        pull: impl FnMut(&mut Context<'_>) -> Pulled<Input<R>, E>,
    ) -> Pulled<R::Out, E> {
        let Owner::Shared(flow) = &mut self.flow else { unreachable!("the flow is shared") };
        flow.register(cx.waker(), &self.poller.clock.time.clock);
        let polled = self.poller.poll(flow, cx, pull);
        flow.publish(&self.poller.clock.time, matches!(self.poller.state, State::Done));
        polled
    }

    pub(super) fn control(&mut self) -> Control<R::Policy, R::Key>
    where
        Flow<R>: Send + 'static,
    {
        if let Owner::Own(flow) = &mut self.flow
            && self.poller.clock.untimed_items() > 0
        {
            self.poller.read_clock(flow);
        }
        self.flow.control(&self.poller.clock.time, self.is_terminated())
    }

    pub(super) fn with_clock<D: Clock>(self, clock: D) -> Driver<R, D, E> {
        let mut poller = Poller::new(clock);
        poller.state = self.poller.state;
        Driver { flow: self.flow, poller }
    }

    /// Changes a setting that is not part of the policy.
    pub(super) fn configure(&mut self, change: impl FnOnce(&mut R)) {
        self.flow.with(|flow| change(&mut flow.rule));
    }

    /// What is held, and an error that waits behind it.
    pub(super) fn take(&mut self) -> (Vec<R::Item>, Option<E>) {
        (self.flow.take(), self.poller.interrupt())
    }

    pub(super) fn held(&self) -> usize {
        self.flow.peek(Flow::held)
    }

    pub(super) fn is_terminated(&self) -> bool {
        matches!(self.poller.state, State::Done)
    }

    pub(super) fn size_hint(&self, source: (usize, Option<usize>)) -> (usize, Option<usize>) {
        if self.is_terminated() {
            return (0, Some(0));
        }
        let error = usize::from(matches!(self.poller.state, State::Failing(_)));
        let (low, high) = self.flow.peek(|flow| flow.size_hint(source));
        // A control can cancel or close at any time.
        let low = if matches!(self.flow, Owner::Own(_)) { low } else { 0 };
        (low.saturating_add(error), high.and_then(|high| high.checked_add(error)))
    }
}
