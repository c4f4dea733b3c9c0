//! Which wrapped functions this thread is running, so that it cannot wait for itself.

use crate::sync::thread_local;
use std::cell::RefCell;
use std::mem::ManuallyDrop;

/// A wrapper, by its address, and the runs within it that cannot overlap.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Scope {
    pub(super) wrapper: usize,
    /// The hash of their key, or `EVERY_KEY`.
    pub(super) key: u64,
}

thread_local! {
    /// Outermost first: a run may free another wrapper. It has no destructor, so that it still
    /// serves a wrapper that is dropped as its thread ends, and so it keeps no spare memory.
    static ENTERED: RefCell<ManuallyDrop<Vec<Scope>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

impl Scope {
    pub(super) const EVERY_KEY: u64 = 0;

    /// Whether this thread is in a run that `self` has to wait for.
    pub(super) fn is_current(self) -> bool {
        let overlaps =
            |run: Self| run.key == self.key || [run.key, self.key].contains(&Self::EVERY_KEY);
        let is_it = |&run: &Self| run.wrapper == self.wrapper && overlaps(run);
        ENTERED.with(|entered| entered.borrow().iter().any(is_it))
    }

    /// The runs that this thread is in.
    pub(super) fn entered() -> Vec<Self> {
        ENTERED.with(|entered| entered.borrow().to_vec())
    }

    pub(super) fn enter_all<R>(scopes: &[Self], run: impl FnOnce() -> R) -> R {
        match scopes {
            [] => run(),
            [first, rest @ ..] => first.enter(|| Self::enter_all(rest, run)),
        }
    }

    pub(super) fn enter<R>(self, run: impl FnOnce() -> R) -> R {
        struct Leave;
        impl Drop for Leave {
            fn drop(&mut self) {
                ENTERED.with(|entered| {
                    let mut entered = entered.borrow_mut();
                    entered.pop();
                    entered.shrink_to_fit();
                });
            }
        }
        ENTERED.with(|entered| entered.borrow_mut().push(self));
        let _leave = Leave;
        run()
    }
}
