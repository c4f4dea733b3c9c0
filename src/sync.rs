//! Small helpers for state that threads share.
//!
//! The crate's unit tests swap in shuttle's primitives, to explore the order of threads.

#[cfg(test)]
pub(crate) use shuttle::{
    sync::{Mutex, MutexGuard, atomic},
    thread, thread_local,
};
#[cfg(not(test))]
pub(crate) use std::{
    sync::{Mutex, MutexGuard, atomic},
    thread, thread_local,
};

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError};
use std::task::{Context, Poll, Wake, Waker};

/// Ignores poison: a panic in a user's `Hash` or `Clone` must not take every other owner down.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A waker that unparks the calling thread.
#[cfg(not(target_os = "unknown"))]
pub(crate) fn thread_waker() -> Waker {
    struct Unpark(thread::Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    Arc::new(Unpark(thread::current())).into()
}

/// The tasks that wait for one event: one entry per live listener. Free until there is one.
#[derive(Default)]
pub(crate) struct Listeners(Option<Box<Roll>>);

#[derive(Default)]
struct Roll {
    wakers: BTreeMap<u64, Waker>,
    ids: u64,
}

impl Listeners {
    /// Returns the waker it replaced. Like a wake, dropping one can run any code, so it must
    /// happen after the lock is released.
    #[must_use]
    pub(crate) fn listen(&mut self, id: &mut Option<u64>, waker: &Waker) -> Option<Waker> {
        let roll = self.0.get_or_insert_default();
        let id = id.get_or_insert_with(|| {
            roll.ids += 1;
            roll.ids
        });
        roll.wakers.insert(*id, waker.clone())
    }

    #[must_use]
    pub(crate) fn remove(&mut self, id: u64) -> Option<Waker> {
        self.0.as_mut()?.wakers.remove(&id)
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.as_ref().is_none_or(|roll| roll.wakers.is_empty())
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Vec<Waker> {
        self.0
            .as_mut()
            .map_or_else(Vec::new, |roll| std::mem::take(&mut roll.wakers).into_values().collect())
    }
}

/// Polls `future` on this thread, parking in between.
#[cfg(not(target_os = "unknown"))]
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    let (mut future, waker) = (std::pin::pin!(future), thread_waker());
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}
