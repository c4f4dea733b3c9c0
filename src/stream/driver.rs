//! Everything in a stream adapter but its source and closures.

use super::pump::{Polled, Pump};
use crate::clock::{Clock, DefaultClock};
use crate::machine::flow::Flow;
use crate::machine::operator::Operator;
use crate::machine::rule::Arrival;
use futures_core::{Stream, TryStream};
use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll};

pub(super) struct Driver<O: Operator, C: Clock, E = Infallible> {
    flow: Flow<O>,
    pump: Pump<C, E>,
}

impl<O: Operator, E> Driver<O, DefaultClock, E> {
    pub(super) fn new(op: O) -> Self {
        Self { flow: Flow::new(op), pump: Pump::new(DefaultClock) }
    }
}

impl<O: Operator, C: Clock> Driver<O, C> {
    /// `label` gives an item's key and cost.
    #[inline]
    pub(super) fn poll<S: Stream<Item = O::Item>>(
        &mut self,
        mut source: Pin<&mut S>,
        cx: &mut Context<'_>,
        mut label: impl FnMut(&O::Item) -> (O::Key, u64),
    ) -> Poll<Option<O::Out>> {
        let pull = |cx: &mut Context<'_>| {
            source
                .as_mut()
                .poll_next(cx)
                .map(|item| item.map(|item| Ok(labelled(item, &mut label))))
        };
        self.pump.poll(&mut self.flow, cx, pull).map(|out| out.map(|Ok(out)| out))
    }
}

#[inline]
fn labelled<T, K>(item: T, label: impl FnOnce(&T) -> (K, u64)) -> (K, Arrival<T>) {
    let (key, cost) = label(&item);
    (key, Arrival { item, cost })
}

impl<O: Operator, C: Clock, E> Driver<O, C, E> {
    #[inline]
    pub(super) fn try_poll<S: TryStream<Ok = O::Item, Error = E>>(
        &mut self,
        mut source: Pin<&mut S>,
        cx: &mut Context<'_>,
        mut label: impl FnMut(&O::Item) -> (O::Key, u64),
    ) -> Polled<O, E> {
        let pull = |cx: &mut Context<'_>| {
            source.as_mut().try_poll_next(cx).map_ok(|item| labelled(item, &mut label))
        };
        self.pump.poll(&mut self.flow, cx, pull)
    }

    pub(super) fn with_clock<D: Clock>(self, clock: D) -> Driver<O, D, E> {
        Driver { flow: self.flow, pump: self.pump.with_clock(clock) }
    }

    #[inline]
    pub(super) fn with<R>(&mut self, f: impl FnOnce(&mut Flow<O>) -> R) -> R {
        f(&mut self.flow)
    }

    /// Ends the stream. What is held stays, to be taken back.
    pub(super) fn abandon(&mut self) {
        self.with(|flow| flow.ended = true);
        self.pump.done = true;
        self.pump.alert();
    }

    pub(super) fn take(&mut self) -> (Vec<O::Item>, Option<E>) {
        self.pump.alert();
        (self.with(|flow| flow.op.take()), self.pump.error.take())
    }

    pub(super) fn held(&self) -> usize {
        self.flow.op.held()
    }

    pub(super) fn is_terminated(&self) -> bool {
        self.pump.done
    }

    pub(super) fn size_hint(&self, source: (usize, Option<usize>)) -> (usize, Option<usize>) {
        if self.pump.done {
            return (0, Some(0));
        }
        let error = usize::from(self.pump.error.is_some());
        let (low, high) = self.flow.size_hint(source);
        (low.saturating_add(error), high.and_then(|high| high.checked_add(error)))
    }
}
