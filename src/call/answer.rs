//! How a result gets from a run to its callers.

use super::NotRun;
use super::inside::Lane;
use crate::sync::{Listeners, Mutex, block_on, lock};
use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, PoisonError};
use std::task::{Context, Poll, Waker};

/// `R::clone`, carried as a value because most code here does not require `R: Clone`.
pub(super) type Copier<R> = fn(&R) -> R;

pub(super) struct Slot<R>(Mutex<SlotState<R>>);

struct SlotState<R> {
    answer: Option<Result<R, NotRun>>,
    listeners: Listeners,
    /// Set if several callers read this slot.
    copier: Option<Copier<R>>,
    /// The one slot for every `call_shared` that this call covers. It moves on to the call
    /// that replaces this one, so waiting callers form no chain.
    followers: Option<Reply<R>>,
}

/// The duty to answer. If it is dropped, the answer is `Cancelled`.
pub(super) struct Reply<R>(Option<Arc<Slot<R>>>);

impl<R> Reply<R> {
    #[inline]
    pub(super) fn new(copier: Option<Copier<R>>) -> (Self, Arc<Slot<R>>) {
        let state =
            SlotState { answer: None, listeners: Listeners::default(), copier, followers: None };
        let slot = Arc::new(Slot(Mutex::new(state)));
        (Self(Some(slot.clone())), slot)
    }

    #[inline]
    pub(super) fn is_for(&self, slot: &Arc<Slot<R>>) -> bool {
        self.0.as_ref().is_some_and(|own| Arc::ptr_eq(own, slot))
    }

    /// Whether anyone can still read the answer.
    pub(super) fn is_awaited(&self) -> bool {
        self.0
            .as_ref()
            .is_some_and(|slot| Arc::strong_count(slot) > 1 || lock(&slot.0).followers.is_some())
    }

    /// Hands the shared callers on to the call that replaces this one.
    pub(super) fn bequeath(&self, heir: &Slot<R>) {
        if let Some(followers) = self.0.as_ref().and_then(|slot| lock(&slot.0).followers.take()) {
            lock(&heir.0).followers = Some(followers);
        }
    }

    #[inline]
    pub(super) fn send(mut self, answer: Result<R, NotRun>) {
        if let Some(slot) = self.0.take() {
            Slot::fill(slot, answer);
        }
    }
}

impl<R> Drop for Reply<R> {
    #[inline]
    fn drop(&mut self) {
        if let Some(slot) = self.0.take() {
            Slot::fill(slot, Err(NotRun::Cancelled));
        }
    }
}

impl<R> Slot<R> {
    #[inline]
    fn fill(slot: Arc<Self>, answer: Result<R, NotRun>) {
        match Arc::try_unwrap(slot) {
            // The caller is gone, so only its followers can still want the answer.
            Ok(Self(state)) => {
                if let Some(followers) =
                    state.into_inner().unwrap_or_else(PoisonError::into_inner).followers
                {
                    followers.send(answer);
                }
            }
            Err(slot) => slot.deliver(answer),
        }
    }

    fn deliver(&self, answer: Result<R, NotRun>) {
        let mut state = lock(&self.0);
        let followers = state.followers.take().and_then(|followers| {
            let copier = lock(&followers.0.as_ref()?.0).copier?;
            Some((copy(&answer, copier), followers))
        });
        state.answer = Some(answer);
        let listeners = state.listeners.take();
        drop(state);
        listeners.into_iter().for_each(Waker::wake);
        if let Some((answer, followers)) = followers {
            followers.send(answer);
        }
    }

    /// The slot that shared callers read.
    pub(super) fn follow(&self, copier: Copier<R>) -> Arc<Self> {
        let mut state = lock(&self.0);
        if let Some(Reply(Some(slot))) = &state.followers {
            return slot.clone();
        }
        let (followers, slot) = Reply::new(Some(copier));
        state.followers = Some(followers);
        slot
    }
}

/// A `Clone` that panics counts as the run's panic.
pub(super) fn copy<R>(answer: &Result<R, NotRun>, copier: Copier<R>) -> Result<R, NotRun> {
    answer.as_ref().map_err(|why| *why).and_then(|result| catching(|| copier(result)))
}

pub(super) fn catching<R>(run: impl FnOnce() -> R) -> Result<R, NotRun> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)).map_err(|_| NotRun::Panicked)
}

/// The answer to a call: `.await` it, [`wait`](Self::wait) for it, or drop it.
///
/// Dropping it does not cancel the call.
///
/// ```
/// # use {std::time::Duration, streampace::Throttle};
/// let double = Throttle::new(Duration::from_millis(1)).wrap(|n: u32| n * 2);
/// assert_eq!(futures::executor::block_on(double.call(4)), Ok(8));
/// ```
pub struct Call<R> {
    slot: Result<Arc<Slot<R>>, NotRun>,
    id: Option<u64>,
    /// The runs that this call has to wait for.
    lane: Option<Lane>,
}

impl<R> Call<R> {
    #[inline]
    pub(super) fn new(slot: Result<Arc<Slot<R>>, NotRun>, lane: Option<Lane>) -> Self {
        Self { slot, id: None, lane }
    }

    /// Blocks until the call has run, or it is known that it will not.
    ///
    /// # Errors
    ///
    /// Why there is no result.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// let double = Debounce::new(Duration::from_millis(1)).wrap(|n: u32| n * 2);
    /// assert_eq!(double.call(4).wait(), Ok(8));
    /// ```
    pub fn wait(self) -> Result<R, NotRun> {
        block_on(self)
    }
}

impl<R> Future for Call<R> {
    type Output = Result<R, NotRun>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        let mut state = lock(&this.slot.as_ref().map_err(|why| *why)?.0);
        let answer = match state.copier {
            Some(copier) => state.answer.as_ref().map(|answer| copy(answer, copier)),
            None => state.answer.take(),
        };
        if let Some(answer) = answer {
            this.id = None;
            return Poll::Ready(answer);
        }
        if this.lane.is_some_and(Lane::is_current) {
            return Poll::Ready(Err(NotRun::WouldDeadlock));
        }
        let replaced = state.listeners.listen(&mut this.id, cx.waker());
        drop((state, replaced));
        Poll::Pending
    }
}

impl<R> Drop for Call<R> {
    #[inline]
    fn drop(&mut self) {
        if let (Ok(slot), Some(id)) = (&self.slot, self.id) {
            let _removed = lock(&slot.0).listeners.remove(id);
        }
    }
}

impl<R> fmt::Debug for Call<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").finish_non_exhaustive()
    }
}
