//! Answering `Pending` only to let other tasks run, and telling that from an empty source.
//!
//! A tokio channel gives way once its task has had a fair share, and so do our own adapters.

use crate::clock::wake_after_others;
use crate::machine::time::{Span, Time};
use std::cell::Cell;
use std::task::{Poll, Waker};

/// A consumer that always finds output ready gives way after this many items. A page has no other
/// thread, so there it is sooner.
const STREAK_ITEMS: u32 = if cfg!(target_os = "unknown") { 1024 } else { 65_536 };
/// One poll gives way after about this many items, or this long.
const POLL_ITEMS: u32 = 1024;
const POLL_TIME: Span = Span::millis(1);
/// Time counts only from this many items on, so that a thread which was merely descheduled does
/// not answer `Pending` with a few items still ready.
const FEW_ITEMS: u32 = 16;

thread_local! {
    /// How often adapters gave way on this thread. A `Poll` has no room to say so.
    static GIVEN: Cell<u32> = const { Cell::new(0) };
}

/// The work done since the last `Pending`.
#[derive(Default)]
pub(crate) struct Streak {
    items: u32,
}

impl Streak {
    #[inline]
    pub(crate) fn count(&mut self, items: u32) {
        self.items += items;
    }

    #[inline]
    pub(crate) fn is_over(&self) -> bool {
        self.items >= STREAK_ITEMS
    }

    /// `first` keeps the count and the time at which this poll first asked.
    #[inline]
    pub(super) fn is_poll_over(&self, first: &mut Option<(u32, Time)>, now: Time) -> bool {
        let (before, began) = *first.get_or_insert((self.items, now));
        let items = self.items - before;
        self.is_over() || items >= POLL_ITEMS || (items >= FEW_ITEMS && now >= began + POLL_TIME)
    }

    /// The answer of an adapter that has been promised a wake-up.
    #[inline]
    pub(crate) fn wait<T>(&mut self) -> Poll<T> {
        self.items = 0;
        Poll::Pending
    }

    /// The answer of an adapter that has more to do.
    pub(crate) fn give_way<T>(&mut self, task: &Waker) -> Poll<T> {
        GIVEN.set(GIVEN.get().wrapping_add(1));
        wake_after_others(task);
        self.wait()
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
    /// How many items had been received when the source last gave way.
    starved_at: Option<u64>,
}

impl Probe {
    /// If `is_on`, a source that is busy in this poll counts as not empty even if it gives no
    /// item. Only for reading on that a time limit will end.
    pub(super) fn watch(&mut self, is_on: bool) {
        self.before = is_on.then(|| (GIVEN.get(), has_budget()));
    }

    /// Whether the source, which has just answered `Pending`, may have more.
    pub(super) fn source_gave_way(&mut self, received: u64) -> bool {
        let is_spent = !has_budget();
        let was_busy = |(given, had_budget)| given != GIVEN.get() || (had_budget && is_spent);
        // A second try that reads nothing shows that something else is using up the budget.
        let gave_way = self.before.take().is_some_and(was_busy)
            || (is_spent && self.starved_at != Some(received));
        self.starved_at = gave_way.then_some(received);
        gave_way
    }
}
