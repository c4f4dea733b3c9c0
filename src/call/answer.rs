//! How a result gets from a run to its callers.

use super::NotRun;
use super::scope::{Closing, Scope};
use crate::sync::{Listeners, Mutex, lock};
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};

/// `R::clone`, carried as a value because most code here does not require `R: Clone`.
pub(super) type Copier<R> = fn(&R) -> R;

pub(super) struct Slot<R> {
    state: Mutex<SlotState<R>>,
    /// These two change only under the wrapper's lock, and spare a call the slot's.
    has_followers: AtomicBool,
    /// Which drains wait for the call.
    epoch: AtomicU64,
}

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
    pub(super) fn new() -> Self {
        Self(Some(Slot::new(None, None)))
    }

    /// For a slot that several callers read.
    pub(super) fn shared(copier: Copier<R>) -> Self {
        Self(Some(Slot::new(None, Some(copier))))
    }

    #[inline]
    fn own(&self) -> &Arc<Slot<R>> {
        self.0.as_ref().expect("it is taken only at the end")
    }

    #[inline]
    pub(super) fn slot(&self) -> Arc<Slot<R>> {
        self.own().clone()
    }

    #[inline]
    pub(super) fn is_for(&self, slot: &Arc<Slot<R>>) -> bool {
        Arc::ptr_eq(self.own(), slot)
    }

    /// Whether anyone can still read the answer. If not, it can serve another call.
    #[inline]
    pub(super) fn is_awaited(&self) -> bool {
        Arc::strong_count(self.own()) > 1 || self.own().has_followers.load(Relaxed)
    }

    #[inline]
    pub(super) fn epoch(&self) -> u64 {
        self.own().epoch.load(Relaxed)
    }

    #[inline]
    pub(super) fn set_epoch(&self, epoch: u64) {
        self.own().epoch.store(epoch, Relaxed);
    }

    /// The drains and shared callers that wait for this call now wait for the one that replaces it.
    #[inline]
    pub(super) fn hand_over(&self, newer: &Slot<R>) {
        newer.epoch.store(self.epoch(), Relaxed);
        if self.own().has_followers.load(Relaxed) {
            self.own().has_followers.store(false, Relaxed);
            let followers = lock(&self.own().state).followers.take();
            lock(&newer.state).followers = followers;
            newer.has_followers.store(true, Relaxed);
        }
    }

    pub(super) fn send(mut self, answer: Result<R, NotRun>) {
        if let Some(slot) = self.0.take() {
            slot.fill(answer);
        }
    }

    /// Gives each reply its answer or, with a `copier`, a copy of the only one. Returns those that
    /// nobody waited for. A panic in a result's `Drop` spoils no other.
    pub(super) fn send_all(
        mut replies: Vec<Self>,
        mut answers: Vec<Result<R, NotRun>>,
        copier: Option<Copier<R>>,
    ) -> Vec<Self> {
        let Some(copier) = copier else {
            let send = |(reply, answer): (Self, _)| match reply.is_awaited() {
                true => catching(|| reply.send(answer)).ok().and(None),
                false => catching(|| drop(answer)).ok().and(Some(reply)),
            };
            return replies.into_iter().zip(answers).filter_map(send).collect();
        };
        let mut awaited: Vec<_> = replies.extract_if(.., |reply| reply.is_awaited()).collect();
        let (last, answer) = (awaited.pop(), answers.swap_remove(0));
        awaited.into_iter().for_each(|reply| _ = catching(|| reply.send(copy(&answer, copier))));
        let _ = catching(|| last.map(|reply| reply.send(answer)));
        replies
    }
}

impl<R> Drop for Reply<R> {
    #[inline]
    fn drop(&mut self) {
        if self.0.is_some() && self.is_awaited() {
            self.own().fill(Err(NotRun::Cancelled));
        }
    }
}

impl Slot<()> {
    pub(super) fn done() -> Arc<Self> {
        Self::new(Some(Ok(())), None)
    }
}

impl<R> Slot<R> {
    fn new(answer: Option<Result<R, NotRun>>, copier: Option<Copier<R>>) -> Arc<Self> {
        let state = SlotState { answer, listeners: Listeners::default(), copier, followers: None };
        Arc::new(Self { state: Mutex::new(state), has_followers: false.into(), epoch: 0.into() })
    }

    fn fill(&self, answer: Result<R, NotRun>) {
        let mut state = lock(&self.state);
        let followers = state.followers.take().and_then(|followers| {
            let copier = lock(&followers.own().state).copier?;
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
        self.has_followers.store(true, Relaxed);
        lock(&self.state).followers.get_or_insert_with(|| Reply::shared(copier)).slot()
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
    scope: Scope,
    /// Whether it is answered by the wrapper's end, and which runs are waiting for that.
    is_closing: bool,
    closing: Option<Closing>,
}

impl<R> Call<R> {
    #[inline]
    pub(super) fn new(slot: Arc<Slot<R>>, scope: Scope) -> Self {
        Self { slot: Ok(slot), id: None, scope, is_closing: false, closing: None }
    }

    /// The answer to closing the wrapper whose runs are `scope`.
    pub(super) fn closing(slot: Arc<Slot<R>>, scope: Scope) -> Self {
        Self { slot: Ok(slot), id: None, scope, is_closing: true, closing: None }
    }

    /// Counts the current runs as waiting for it already, before it is first polled.
    #[cfg(not(target_os = "unknown"))]
    pub(super) fn awaited(mut self) -> Self {
        self.closing = Closing::of(self.scope);
        self
    }

    #[inline]
    pub(super) fn refused(why: NotRun) -> Self {
        Self { slot: Err(why), id: None, scope: Scope::default(), is_closing: false, closing: None }
    }

    pub(super) fn refusal(&self) -> Option<NotRun> {
        self.slot.as_ref().err().copied()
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
    #[cfg(not(target_os = "unknown"))]
    pub fn wait(self) -> Result<R, NotRun> {
        crate::sync::block_on(self)
    }
}

impl<R> Future for Call<R> {
    type Output = Result<R, NotRun>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        let mut state = lock(&this.slot.as_ref().map_err(|why| *why)?.state);
        let answer = match state.copier {
            Some(copier) => state.answer.as_ref().map(|answer| copy(answer, copier)),
            None => state.answer.take(),
        };
        if let Some(answer) = answer {
            (this.id, this.closing) = (None, None);
            return Poll::Ready(answer);
        }
        // Before the check, so that of two who wait for each other at least one sees it.
        if this.is_closing {
            this.closing = Closing::of(this.scope);
        }
        if this.scope.is_current() {
            this.closing = None;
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
            let _removed = lock(&slot.state).listeners.remove(id);
        }
    }
}

impl<R> fmt::Debug for Call<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").finish_non_exhaustive()
    }
}
