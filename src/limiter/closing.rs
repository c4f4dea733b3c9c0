//! Telling idle streams that their limiter has closed.

use super::RateLimiter;
use crate::sync::atomic::{AtomicU64, Ordering};
use crate::sync::{Listeners, Mutex, lock};
use std::task::Waker;

/// How often a limiter, or any of its keys, was closed. Nobody need look until that changes.
#[derive(Default)]
pub(super) struct Closings {
    count: AtomicU64,
    listeners: Mutex<Listeners>,
}

impl Closings {
    #[inline]
    pub(super) fn count(&self) -> u64 {
        self.count.load(Ordering::Acquire)
    }

    pub(super) fn announce(&self) {
        // Both under the lock, or one who listens at the new count could be taken off the list,
        // and would see no reason to listen again.
        let mut listeners = lock(&self.listeners);
        self.count.fetch_add(1, Ordering::AcqRel);
        let wakers = listeners.take();
        drop(listeners);
        wakers.into_iter().for_each(Waker::wake);
    }
}

/// Wakes a task when a limiter is closed.
pub(crate) struct CloseWatch {
    pub(crate) limiter: RateLimiter,
    id: Option<u64>,
    /// The task that is listening, and the count when the limiter was last seen open.
    open: Option<(Waker, u64)>,
}

impl From<RateLimiter> for CloseWatch {
    fn from(limiter: RateLimiter) -> Self {
        Self { limiter, id: None, open: None }
    }
}

impl CloseWatch {
    /// Whether it is closed already.
    #[inline]
    pub(crate) fn poll(&mut self, task: &Waker) -> bool {
        let count = self.limiter.shared.closings().count();
        !self.open.as_ref().is_some_and(|(known, seen)| *seen == count && known.will_wake(task))
            && self.listen(task, count)
    }

    fn listen(&mut self, task: &Waker, count: u64) -> bool {
        let _replaced = lock(&self.limiter.shared.closings().listeners).listen(&mut self.id, task);
        self.open = (!self.limiter.is_closed()).then(|| (task.clone(), count));
        self.open.is_none()
    }
}

impl Drop for CloseWatch {
    fn drop(&mut self) {
        if let Some(id) = self.id {
            let _removed = lock(&self.limiter.shared.closings().listeners).remove(id);
        }
    }
}
