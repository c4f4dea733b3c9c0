//! Which wrapped function this thread is running, so that it cannot wait for itself.

use crate::sync::thread_local;
use std::cell::Cell;

/// A wrapper, by its address, and the runs within it that cannot overlap.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Scope {
    pub(super) wrapper: usize,
    /// The hash of their key, or `None` for every run of the wrapper.
    pub(super) key: Option<u64>,
}

thread_local! {
    static CURRENT: Cell<Option<Scope>> = const { Cell::new(None) };
}

impl Scope {
    /// Whether this thread is in a run that `self` has to wait for.
    pub(super) fn is_current(self) -> bool {
        let overlaps = |run: Self| run.key.zip(self.key).is_none_or(|(one, other)| one == other);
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
