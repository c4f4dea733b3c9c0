//! Everything in a stream adapter but its source and closures.

mod give_way;
mod limited;
mod owner;
mod poll;
mod source;

pub(crate) use give_way::Streak;
pub(super) use limited::{Client, Decision, LimitedDriver};

use crate::clock::{Clock, DefaultClock};
use crate::control::Control;
use crate::machine::flow::Flow;
use crate::machine::rule::Rule;
use crate::options::{Options, Routed, route_lossless, route_lossy};
use futures_core::{Stream, TryStream};
use owner::Owner;
use poll::{Poller, State};
use source::{Pulled, Source, WithOptions};
use std::convert::Infallible;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};

/// Drives a rule. `E` is an item that goes around it.
pub(super) struct Driver<R: Rule, C: Clock, E = Infallible> {
    flow: Owner<Flow<R>>,
    poller: Poller<C, E>,
}

/// For a rule that any item of the stream `S` may go around.
pub(super) type TryDriver<R, C, S> =
    Driver<R, C, Result<<S as TryStream>::Ok, <S as TryStream>::Error>>;

impl<R: Rule, E> Driver<R, DefaultClock, E> {
    pub(super) fn new(policy: R::Policy) -> Self {
        Self { flow: Owner::new(Flow::new(policy)), poller: Poller::new(DefaultClock) }
    }
}

// In each of these, `label` gives an item's key and cost.

impl<R: Rule, C: Clock> Driver<R, C> {
    #[inline]
    pub(super) fn poll<
        S: Stream<Item = R::Item>,
        O: Options<R::Item, R::Item, R::Key, R::Policy>,
    >(
        &mut self,
        mut source: Pin<&mut S>,
        cx: &mut Context<'_>,
        options: &mut O,
        mut label: impl FnMut(&R::Item) -> (R::Key, u64),
    ) -> Poll<Option<R::Out>> {
        let route = move |options: &mut O, item| route_lossless(options, item, Ok, &mut label);
        self.run(cx, options, move |cx| source.as_mut().poll_next(cx), route)
            .map(|out| out.map(|Ok(out)| out))
    }
}

impl<R: Rule<Item = T, Out = T>, C: Clock, T> Driver<R, C, T> {
    #[inline]
    pub(super) fn poll_lossy<S: Stream<Item = T>, O: Options<T, T, R::Key, R::Policy>>(
        &mut self,
        mut source: Pin<&mut S>,
        cx: &mut Context<'_>,
        options: &mut O,
        mut label: impl FnMut(&T) -> (R::Key, u64),
    ) -> Poll<Option<T>> {
        let route = move |options: &mut O, item| route_lossy(options, item, Ok, &mut label);
        self.run(cx, options, move |cx| source.as_mut().poll_next(cx), route)
            .map(|out| out.map(|(Ok(out) | Err(out))| out))
    }
}

impl<R: Rule<Item = T, Out = T>, C: Clock, T, E> Driver<R, C, Result<T, E>> {
    #[inline]
    pub(super) fn try_poll_lossy<
        S: TryStream<Ok = T, Error = E>,
        O: Options<Result<T, E>, T, R::Key, R::Policy>,
    >(
        &mut self,
        mut source: Pin<&mut S>,
        cx: &mut Context<'_>,
        options: &mut O,
        mut label: impl FnMut(&T) -> (R::Key, u64),
    ) -> Pulled<T, E> {
        let route = move |options: &mut O, item| {
            route_lossy(options, item, |item| item.map_err(Err), &mut label)
        };
        self.run(cx, options, move |cx| source.as_mut().try_poll_next(cx), route)
            .map(|out| out.map(|out| out.or_else(|item| item)))
    }

    /// The values that are held. An error that waits behind them stays.
    pub(super) fn take_values(&mut self) -> Vec<T> {
        self.take_with(|item| item.map_err(Err))
    }
}

impl<R: Rule, C: Clock, E> Driver<R, C, E> {
    #[inline]
    pub(super) fn try_poll<
        S: TryStream<Ok = R::Item, Error = E>,
        O: Options<Result<R::Item, E>, R::Item, R::Key, R::Policy>,
    >(
        &mut self,
        mut source: Pin<&mut S>,
        cx: &mut Context<'_>,
        options: &mut O,
        mut label: impl FnMut(&R::Item) -> (R::Key, u64),
    ) -> Pulled<R::Out, E> {
        let route =
            move |options: &mut O, item| route_lossless(options, item, |item| item, &mut label);
        self.run(cx, options, move |cx| source.as_mut().try_poll_next(cx), route)
    }

    #[inline]
    fn run<I, O: Options<I, R::Item, R::Key, R::Policy>>(
        &mut self,
        cx: &mut Context<'_>,
        options: &mut O,
        mut pull: impl FnMut(&mut Context<'_>) -> Poll<Option<I>>,
        mut route: impl FnMut(&mut O, I) -> Routed<R::Key, R::Item, R::Policy, E>,
    ) -> Pulled<R::Out, E> {
        let pull = move |cx: &mut Context<'_>, options: &mut O| {
            pull(cx).map(|item| item.map(|item| route(options, item)))
        };
        let source = WithOptions(pull, options, PhantomData);
        match &mut self.flow {
            Owner::Own(flow) => self.poller.poll(flow, cx, source),
            _ => self.run_shared(cx, source),
        }
    }

    #[inline(never)]
    fn run_shared(&mut self, cx: &mut Context<'_>, source: impl Source<R, E>) -> Pulled<R::Out, E> {
        let Owner::Shared(flow) = &mut self.flow else { unreachable!("the flow is shared") };
        flow.register(cx.waker(), &self.poller.clock.time.clock);
        let polled = self.poller.poll(flow, cx, source);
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

    /// Makes the next poll read the clock before the source.
    pub(super) fn check_first(&mut self) {
        self.poller.set_state(State::Checking);
    }

    /// What is held, and an item that waits behind it.
    pub(super) fn take(&mut self) -> (Vec<R::Item>, Option<E>) {
        (self.flow.take(), self.poller.interrupt())
    }

    /// The same in one list. The item stays if `open` finds no value in it.
    pub(super) fn take_with(&mut self, open: fn(E) -> Result<R::Item, E>) -> Vec<R::Item> {
        let (mut items, waiting) = self.take();
        match waiting.map(open) {
            Some(Ok(value)) => items.push(value),
            Some(Err(item)) => self.poller.state = State::Flushing(item),
            None => {}
        }
        items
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
        let error = usize::from(matches!(self.poller.state, State::Flushing(_)));
        let (low, high) = self.flow.peek(|flow| flow.size_hint(source));
        // A control can cancel or close at any time.
        let low = if matches!(self.flow, Owner::Own(_)) { low } else { 0 };
        (low.saturating_add(error), high.and_then(|high| high.checked_add(error)))
    }
}
