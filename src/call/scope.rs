//! Which wrapped function this thread is running, so that it cannot wait for itself.

use crate::sync::thread_local;
use std::cell::Cell;

/// A wrapper, by its address, and the runs within it that cannot overlap.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Scope {
    pub(super) wrapper: usize,
    /// The hash of their key, or `EVERY_KEY`.
    pub(super) key: u64,
}

thread_local! {
    static CURRENT: Cell<Option<Scope>> = const { Cell::new(None) };
}

impl Scope {
    pub(super) const EVERY_KEY: u64 = 0;

    /// Whether this thread is in a run that `self` has to wait for.
    pub(super) fn is_current(self) -> bool {
        let overlaps =
            |run: Self| run.key == self.key || [run.key, self.key].contains(&Self::EVERY_KEY);
        CURRENT.with(Cell::get).is_some_and(|run| run.wrapper == self.wrapper && overlaps(run))
    }

    pub(super) fn enter<R>(self, run: impl FnOnce() -> R) -> R {
        struct Restore(Option<Scope>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.with(|current| current.set(self.0));
            }
        }
        let _restore = Restore(CURRENT.with(|current| current.replace(Some(self))));
        run()
    }
}
