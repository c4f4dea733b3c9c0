//! State under a lock, shared by whoever drives it and its controls.
//!
//! A command changes the state at once, so commands need no queue and keep their order.

use super::KeyStats;
use super::stats::Stats;
use crate::clock::{ClockReader, Monotonic};
use crate::machine::command::{Command, Steered};
use crate::machine::time::Time;
use crate::sync::{Listeners, Mutex, MutexGuard, lock};
use std::task::Waker;

/// What a `Control` needs of a hub, without the item type.
pub(crate) trait Steer<P, K>: Send + Sync {
    fn command(&self, command: Command<'_, P, K>);

    fn policy(&self) -> P;

    /// Calls `look`, under the lock, with the stats, whether they are final, and who watches.
    fn observe(&self, look: &mut dyn FnMut(Stats, bool, &mut Listeners));

    fn keys(&self) -> Vec<KeyStats<K>>;
}

/// `X` is whatever else the driver keeps under the same lock.
pub(crate) struct Hub<S, X = ()>(Mutex<HubState<S, X>>);

pub(crate) struct HubState<S, X> {
    pub(crate) steered: S,
    pub(crate) extra: X,
    /// The driver's clock, if others can read it, and how its readings become times.
    pub(crate) clock: Option<ClockReader>,
    pub(crate) time: Monotonic,
    /// Nothing will happen any more, except that a wrapper counts the calls it refuses.
    pub(crate) finished: bool,
    /// Set it to have the driver woken when the lock is released.
    pub(crate) wake_driver: bool,
    driver: Option<Waker>,
    watchers: Listeners,
    /// What the watchers were last shown.
    shown: Option<(Stats, bool)>,
}

impl<S: Steered, X> HubState<S, X> {
    pub(crate) fn is_driven_by(&self, waker: &Waker) -> bool {
        self.driver.as_ref().is_some_and(|known| known.will_wake(waker))
    }

    /// Returns the waker it replaced, to be dropped after the lock.
    #[must_use]
    pub(crate) fn drive_with(&mut self, waker: &Waker) -> Option<Waker> {
        if self.is_driven_by(waker) { None } else { self.driver.replace(waker.clone()) }
    }

    fn status(&mut self) -> (Stats, bool) {
        (Stats::new(self.steered.report(), &self.time), self.finished)
    }
}

impl<S: Steered, X> Hub<S, X> {
    pub(crate) fn new(steered: S, extra: X) -> Self {
        Self(Mutex::new(HubState {
            steered,
            extra,
            clock: None,
            time: Monotonic::default(),
            finished: false,
            wake_driver: false,
            driver: None,
            watchers: Listeners::default(),
            shown: None,
        }))
    }

    /// For changes that an `unlock` or `update` will follow.
    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, HubState<S, X>> {
        lock(&self.0)
    }

    /// Runs `change` under the lock, then wakes whoever it concerns. What it returns is dropped
    /// after the lock, so that is the way out for the user's values.
    #[inline]
    pub(crate) fn update<R>(&self, change: impl FnOnce(&mut HubState<S, X>) -> R) -> R {
        let mut state = self.lock();
        let changed = change(&mut state);
        Self::unlock(state);
        changed
    }

    /// Releases the lock, then wakes whoever the changes concern.
    #[inline]
    pub(crate) fn unlock(state: MutexGuard<'_, HubState<S, X>>) {
        if state.wake_driver || !state.watchers.is_empty() {
            Self::unlock_and_wake(state);
        }
    }

    #[inline(never)]
    fn unlock_and_wake(mut state: MutexGuard<'_, HubState<S, X>>) {
        let driver =
            if std::mem::take(&mut state.wake_driver) { state.driver.take() } else { None };
        let has_news = !state.watchers.is_empty() && Some(state.status()) != state.shown;
        let watchers = has_news.then(|| state.watchers.take());
        drop(state);
        if let Some(driver) = driver {
            driver.wake();
        }
        if let Some(watchers) = watchers {
            watchers.into_iter().for_each(Waker::wake);
        }
    }
}

impl<S: Steered, X> Steer<S::Policy, S::Key> for Hub<S, X>
where
    Self: Send + Sync,
{
    fn command(&self, command: Command<'_, S::Policy, S::Key>) {
        let _removed = self.update(|state| {
            if state.finished {
                return Vec::new();
            }
            let reading = state.clock.as_ref().and_then(ClockReader::now);
            let now = reading.map_or(Time::SOON, |reading| state.time.advance(reading));
            state.wake_driver = true;
            state.steered.apply(command, now)
        });
    }

    fn policy(&self) -> S::Policy {
        self.lock().steered.policy()
    }

    fn observe(&self, look: &mut dyn FnMut(Stats, bool, &mut Listeners)) {
        self.update(|state| {
            let (stats, finished) = state.status();
            // Watchers from before have not seen it yet; `update` will wake them.
            if state.watchers.is_empty() {
                state.shown = Some((stats, finished));
            }
            look(stats, finished, &mut state.watchers);
        });
    }

    fn keys(&self) -> Vec<KeyStats<S::Key>> {
        let state = self.lock();
        state.steered.keys().into_iter().map(|key| KeyStats::new(key, &state.time)).collect()
    }
}
