//! Tells a source that is empty from one that answers `Pending` only to let other tasks run.
//!
//! A tokio channel does that once its task has had a fair share, and so do our own adapters.

use std::cell::Cell;
use std::task::Waker;

thread_local! {
    /// How often adapters gave way on this thread. A `Poll` has no room to say so.
    static GIVEN: Cell<u32> = const { Cell::new(0) };
}

/// For an adapter that is about to answer `Pending` although it has more to do.
pub(in crate::stream) fn give_way(task: &Waker) {
    GIVEN.set(GIVEN.get().wrapping_add(1));
    task.wake_by_ref();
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
