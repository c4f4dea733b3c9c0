//! Which wrapped function this thread is running, so that it cannot wait for itself.

use std::cell::Cell;

/// A wrapper, by its address, and the runs within it that cannot overlap.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Lane {
    pub(super) wrapper: usize,
    pub(super) key: u64,
}

thread_local! {
    static CURRENT: Cell<Option<Lane>> = const { Cell::new(None) };
}

#[inline]
pub(super) fn current() -> Option<Lane> {
    CURRENT.get()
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
