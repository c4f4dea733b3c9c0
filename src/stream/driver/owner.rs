//! Where an adapter keeps its state: inline, or behind a lock once a control is asked for.

use crate::clock::{Clock, Timeline};
use crate::control::{Control, Hub};
use crate::machine::command::{Command, Steered};
use crate::machine::time::Time;
use std::sync::Arc;
use std::task::Waker;

/// A way to reach the state. Each way gets its own copy of the poll loop.
pub(super) trait Access<S> {
    /// Others can change the state, so nothing may be assumed between two calls of `with`.
    const SHARED: bool;

    fn with<X>(&mut self, f: impl FnOnce(&mut S) -> X) -> X;
}

pub(super) enum Owner<S: Steered> {
    Own(Own<S>),
    Shared(Shared<S>),
    Moving,
}

pub(super) struct Own<S>(S);

pub(super) struct Shared<S: Steered>(Arc<Hub<S>>);

impl<S> Access<S> for Own<S> {
    const SHARED: bool = false;

    #[inline(always)]
    fn with<X>(&mut self, f: impl FnOnce(&mut S) -> X) -> X {
        f(&mut self.0)
    }
}

impl<S: Steered> Access<S> for Shared<S> {
    const SHARED: bool = true;

    fn with<X>(&mut self, f: impl FnOnce(&mut S) -> X) -> X {
        f(&mut self.0.lock().steered)
    }
}

impl<S: Steered> Shared<S> {
    /// Before a poll: lets commands wake `task`, and read the clock as it does.
    pub(super) fn register(&self, task: &Waker, clock: &impl Clock) {
        let mut hub = self.0.lock();
        if !hub.is_driven_by(task) {
            let replaced = (
                hub.drive_with(task),
                std::mem::replace(&mut hub.clock, clock.streampace_reader()),
            );
            drop((hub, replaced));
        }
    }

    /// After a poll: shows the controls what it changed.
    pub(super) fn publish(&self, time: &Timeline<impl Clock>, is_done: bool) {
        self.0.update(|hub| (hub.time, hub.finished) = (time.monotonic, is_done));
    }
}

impl<S: Steered> Drop for Shared<S> {
    /// A control that lives on must not keep the items alive.
    fn drop(&mut self) {
        let _held = self.0.update(|hub| {
            hub.finished = true;
            (hub.steered.apply(Command::Take, Time::SOON), hub.clock.take())
        });
    }
}

impl<S: Steered> Owner<S> {
    pub(super) fn new(state: S) -> Self {
        Self::Own(Own(state))
    }

    pub(super) fn control(
        &mut self,
        time: &Timeline<impl Clock>,
        is_done: bool,
    ) -> Control<S::Policy, S::Key>
    where
        S: Send + 'static,
    {
        let shared = match std::mem::replace(self, Self::Moving) {
            Self::Own(Own(state)) => {
                let hub = Hub::new(state, ());
                // Before the first reading, the clock may yet be replaced or move to a runtime.
                hub.lock().clock =
                    time.clock.streampace_reader().filter(|_| time.last() != Time::PAST);
                Shared(Arc::new(hub))
            }
            Self::Shared(shared) => shared,
            Self::Moving => unreachable!("the state is always put back"),
        };
        shared.publish(time, is_done);
        let control = Control(shared.0.clone());
        *self = Self::Shared(shared);
        control
    }

    pub(super) fn with<X>(&mut self, f: impl FnOnce(&mut S) -> X) -> X {
        match self {
            Self::Own(own) => own.with(f),
            Self::Shared(shared) => shared.0.update(|hub| f(&mut hub.steered)),
            Self::Moving => unreachable!("the state is always put back"),
        }
    }

    pub(super) fn peek<X>(&self, f: impl FnOnce(&S) -> X) -> X {
        match self {
            Self::Own(Own(state)) => f(state),
            Self::Shared(shared) => f(&shared.0.lock().steered),
            Self::Moving => unreachable!("the state is always put back"),
        }
    }

    pub(super) fn take(&mut self) -> Vec<S::Item> {
        self.with(|state| state.apply(Command::Take, Time::SOON))
    }
}
