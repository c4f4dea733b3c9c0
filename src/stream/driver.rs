//! Everything in a stream adapter but its source and closures.

use super::pump::{Access, Polled, Pulled, Pump};
use crate::clock::{Clock, DefaultClock};
use crate::control::{Control, Hub};
use crate::machine::flow::Flow;
use crate::machine::operator::Operator;
use crate::machine::rule::Arrival;
use futures_core::{Stream, TryStream};
use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

pub(super) struct Driver<O: Operator, C: Clock, E = Infallible> {
    home: Home<O>,
    pump: Pump<C, E>,
}

/// The flow moves behind a lock only when a control is asked for.
enum Home<O: Operator> {
    Own(Flow<O>),
    Shared(Tenant<O>),
    Moving,
}

/// The adapter's side of a hub.
struct Tenant<O: Operator>(Arc<Hub<O>>);

impl<O: Operator> Access<O> for Tenant<O> {
    const SHARED: bool = true;

    fn with<R>(&mut self, f: impl FnOnce(&mut Flow<O>) -> R) -> R {
        f(&mut self.0.lock().flow)
    }
}

impl<O: Operator> Drop for Tenant<O> {
    /// A control that lives on must not keep the items alive.
    fn drop(&mut self) {
        let _held = self.0.update(|state| {
            state.finished = true;
            state.flow.op.take()
        });
    }
}

impl<O: Operator, E> Driver<O, DefaultClock, E> {
    pub(super) fn new(op: O) -> Self {
        Self { home: Home::Own(Flow::new(op)), pump: Pump::new(DefaultClock) }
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
        let pull = move |cx: &mut Context<'_>| {
            source
                .as_mut()
                .poll_next(cx)
                .map(|item| item.map(|item| Ok(labelled(item, &mut label))))
        };
        self.pump(cx, pull).map(|out| out.map(|Ok(out)| out))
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
        self.pump(cx, move |cx| {
            source.as_mut().try_poll_next(cx).map_ok(|item| labelled(item, &mut label))
        })
    }

    #[inline]
    fn pump(
        &mut self,
        cx: &mut Context<'_>,
        pull: impl FnMut(&mut Context<'_>) -> Pulled<O, E>,
    ) -> Polled<O, E> {
        match &mut self.home {
            Home::Own(flow) => self.pump.poll(flow, cx, pull),
            _ => self.pump_shared(cx, pull),
        }
    }

    #[inline(never)]
    fn pump_shared(
        &mut self,
        cx: &mut Context<'_>,
        pull: impl FnMut(&mut Context<'_>) -> Pulled<O, E>,
    ) -> Polled<O, E> {
        let Home::Shared(tenant) = &mut self.home else { unreachable!("the flow is shared") };
        let _replaced = tenant.0.lock().drive_with(cx.waker());
        let polled = self.pump.poll(tenant, cx, pull);
        tenant.0.update(|state| state.finished = self.pump.done);
        polled
    }

    pub(super) fn control(&mut self) -> Control<O::Policy, O::Key>
    where
        O: Send + 'static,
        O::Policy: Send,
    {
        let tenant = match std::mem::replace(&mut self.home, Home::Moving) {
            Home::Own(mut flow) => {
                self.pump.hand_over(&mut flow);
                Tenant(Arc::new(Hub::new(flow, ())))
            }
            Home::Shared(tenant) => tenant,
            Home::Moving => unreachable!("the flow is always put back"),
        };
        tenant.0.lock().finished = self.pump.done;
        let control = Control(tenant.0.clone());
        self.home = Home::Shared(tenant);
        control
    }

    pub(super) fn with_clock<D: Clock>(self, clock: D) -> Driver<O, D, E> {
        Driver { home: self.home, pump: self.pump.with_clock(clock) }
    }

    #[inline]
    pub(super) fn with<R>(&mut self, f: impl FnOnce(&mut Flow<O>) -> R) -> R {
        match &mut self.home {
            Home::Own(flow) => f(flow),
            Home::Shared(tenant) => tenant.0.update(|state| {
                state.finished = self.pump.done;
                f(&mut state.flow)
            }),
            Home::Moving => unreachable!("the flow is always put back"),
        }
    }

    fn peek<R>(&self, f: impl FnOnce(&Flow<O>) -> R) -> R {
        match &self.home {
            Home::Own(flow) => f(flow),
            Home::Shared(tenant) => f(&tenant.0.lock().flow),
            Home::Moving => unreachable!("the flow is always put back"),
        }
    }

    /// Ends the stream. What is held stays, to be taken back.
    pub(super) fn abandon(&mut self) {
        self.pump.done = true;
        self.pump.alert();
        self.with(|flow| flow.ended = true);
    }

    pub(super) fn take(&mut self) -> (Vec<O::Item>, Option<E>) {
        self.pump.alert();
        (self.with(|flow| flow.op.take()), self.pump.error.take())
    }

    pub(super) fn held(&self) -> usize {
        self.peek(|flow| flow.op.held())
    }

    pub(super) fn is_terminated(&self) -> bool {
        self.pump.done
    }

    pub(super) fn size_hint(&self, source: (usize, Option<usize>)) -> (usize, Option<usize>) {
        if self.pump.done {
            return (0, Some(0));
        }
        let error = usize::from(self.pump.error.is_some());
        let (low, high) = self.peek(|flow| flow.size_hint(source));
        // A control can cancel or close at any time.
        let low = if matches!(self.home, Home::Own(_)) { low } else { 0 };
        (low.saturating_add(error), high.and_then(|high| high.checked_add(error)))
    }
}
