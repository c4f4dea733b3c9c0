//! A flow under a lock, shared by whoever drives it and its controls.
//!
//! A command changes the flow at once, so commands need no queue and keep their order.

use super::KeyStats;
use super::stats::{Runs, Stats};
use crate::machine::flow::Flow;
use crate::machine::operator::Operator;
use crate::sync::{Listeners, Mutex, MutexGuard, lock};
use std::task::Waker;

pub(crate) enum Command<'a, P, K> {
    Flush(Option<&'a K>),
    Cancel(Option<&'a K>),
    Reset,
    Pause,
    Resume,
    SetPolicy(P),
    Close,
}

/// What a `Control` needs of a hub, without the item type.
pub(crate) trait Steer<P, K>: Send + Sync {
    fn command(&self, command: Command<'_, P, K>);

    /// Calls `look`, under the lock, with the stats, whether they are final, and who watches.
    fn observe(&self, look: &mut dyn FnMut(Stats, bool, &mut Listeners));

    fn keys(&self) -> Vec<KeyStats<K>>;
}

/// What the driver keeps under the same lock.
pub(crate) trait Extra {
    fn runs(&self) -> Runs {
        Runs::default()
    }
}

impl Extra for () {}

pub(crate) struct Hub<O: Operator, X = ()>(Mutex<HubState<O, X>>);

pub(crate) struct HubState<O: Operator, X> {
    pub(crate) flow: Flow<O>,
    pub(crate) extra: X,
    /// Nothing will change any more.
    pub(crate) finished: bool,
    /// Set it to have the driver woken when the lock is released.
    pub(crate) wake_driver: bool,
    driver: Option<Waker>,
    watchers: Listeners,
    /// What the watchers were last shown.
    shown: Option<(Stats, bool)>,
}

impl<O: Operator, X: Extra> HubState<O, X> {
    /// Returns the waker it replaced, to be dropped after the lock.
    #[must_use]
    pub(crate) fn drive_with(&mut self, waker: &Waker) -> Option<Waker> {
        if self.driver.as_ref().is_some_and(|known| known.will_wake(waker)) {
            None
        } else {
            self.driver.replace(waker.clone())
        }
    }

    /// Returns what was cancelled, to be dropped after the lock.
    pub(crate) fn obey(&mut self, command: Command<'_, O::Policy, O::Key>) -> Vec<O::Item> {
        self.wake_driver = true;
        let flow = &mut self.flow;
        match command {
            Command::Flush(key) => flow.op.flush(key),
            Command::Cancel(key) => return flow.op.cancel(key),
            Command::Reset => flow.op.reset(),
            Command::Pause => flow.paused = true,
            Command::Resume => flow.paused = false,
            Command::SetPolicy(policy) => flow.next_policy = Some(policy),
            Command::Close => flow.close(),
        }
        Vec::new()
    }

    fn status(&mut self) -> (Stats, bool) {
        (Stats::new(&mut self.flow, self.extra.runs()), self.finished)
    }
}

impl<O: Operator, X: Extra> Hub<O, X> {
    pub(crate) fn new(flow: Flow<O>, extra: X) -> Self {
        let watchers = Listeners::default();
        Self(Mutex::new(HubState {
            flow,
            extra,
            finished: false,
            wake_driver: false,
            driver: None,
            watchers,
            shown: None,
        }))
    }

    /// For changes that an `update` will follow.
    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, HubState<O, X>> {
        lock(&self.0)
    }

    /// Runs `change` under the lock, then wakes whoever it concerns. What it returns is dropped
    /// after the lock, so that is the way out for the user's values.
    #[inline]
    pub(crate) fn update<R>(&self, change: impl FnOnce(&mut HubState<O, X>) -> R) -> R {
        let mut state = self.lock();
        let changed = change(&mut state);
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
        changed
    }
}

impl<O: Operator, X: Extra> Steer<O::Policy, O::Key> for Hub<O, X>
where
    Self: Send + Sync,
{
    fn command(&self, command: Command<'_, O::Policy, O::Key>) {
        let _cancelled = self.update(|state| state.obey(command));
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

    fn keys(&self) -> Vec<KeyStats<O::Key>> {
        let flow = &self.lock().flow;
        flow.op.keys().into_iter().map(|report| KeyStats::new(report, flow.told)).collect()
    }
}
