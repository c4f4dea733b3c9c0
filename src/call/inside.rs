//! Which wrapped function this thread is running, so that it cannot wait for itself.

use std::cell::Cell;

/// A wrapper, by its address, and the runs within it that cannot overlap.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Lane {
    pub(super) wrapper: usize,
    pub(super) key: u64,
}

impl Lane {
    /// For what has to wait until every run of the wrapper has ended.
    pub(super) const EVERY_KEY: u64 = u64::MAX;

    /// Whether this thread is in a run that `self` has to wait for.
    pub(super) fn is_current(self) -> bool {
        CURRENT.get().is_some_and(|run| {
            run.wrapper == self.wrapper && [run.key, Self::EVERY_KEY].contains(&self.key)
        })
    }
}

thread_local! {
    static CURRENT: Cell<Option<Lane>> = const { Cell::new(None) };
}

pub(super) fn within<R>(lane: Lane, run: impl FnOnce() -> R) -> R {
    struct Restore(Option<Lane>);
    impl Drop for Restore {
        fn drop(&mut self) {
            CURRENT.set(self.0);
        }
    }
    let _restore = Restore(CURRENT.replace(Some(lane)));
    run()
}
