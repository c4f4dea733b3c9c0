//! Answering `Pending` only to let other tasks run, and telling that from an empty source.
//!
//! A tokio channel gives way once its task has had a fair share, and so do our own adapters.

use super::STREAK_ITEMS;
use std::cell::Cell;
use std::task::{Context, Poll, Waker, ready};

thread_local! {
    /// How often adapters gave way on this thread. A `Poll` has no room to say so.
    static GIVEN: Cell<u32> = const { Cell::new(0) };
}

/// For an adapter that is about to answer `Pending` although it has more to do.
pub(in crate::stream) fn give_way(task: &Waker) {
    GIVEN.set(GIVEN.get().wrapping_add(1));
    task.wake_by_ref();
}

/// Answers since the last `Pending`, for a stream whose waits the pump does not see.
#[derive(Default)]
pub(in crate::stream) struct Streak(u32);

impl Streak {
    /// Runs `poll`, unless it is time to give way.
    pub(in crate::stream) fn poll<T>(
        &mut self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let length = std::mem::take(&mut self.0);
        if length == STREAK_ITEMS {
            give_way(cx.waker());
            return Poll::Pending;
        }
        let answer = ready!(poll(cx));
        self.0 = length + 1;
        Poll::Ready(answer)
    }
}

fn has_budget() -> bool {
    #[cfg(feature = "tokio")]
    return tokio::task::coop::has_budget_remaining();
    #[cfg(not(feature = "tokio"))]
    return true;
}

#[derive(Default)]
pub(super) struct Probe {
    /// `GIVEN`, and whether the task had budget left, before this poll read the source.
    before: Option<(u32, bool)>,
    /// How many items had been received when a read was last cut short.
    starved_at: Option<u64>,
}

impl Probe {
    /// From here to the end of this poll, a source that is busy counts as not empty even if it
    /// gives no item. Only for reading on that a time limit will end.
    pub(super) fn watch(&mut self) {
        self.before = Some((GIVEN.get(), has_budget()));
    }

    #[inline]
    pub(super) fn forget(&mut self) {
        self.before = None;
    }

    /// Whether the source, which has just answered `Pending`, may have more.
    pub(super) fn was_cut_short(&mut self, received: u64) -> bool {
        let is_spent = !has_budget();
        let was_busy = self
            .before
            .take()
            .is_some_and(|(given, had_budget)| given != GIVEN.get() || (had_budget && is_spent));
        // A second try that reads nothing shows that something else is using up the budget.
        let is_cut_short = was_busy || (is_spent && self.starved_at != Some(received));
        self.starved_at = is_cut_short.then_some(received);
        is_cut_short
    }
}
