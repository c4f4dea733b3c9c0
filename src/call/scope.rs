//! Which wrapped functions this thread is running, so that it cannot wait for itself.

use crate::sync::thread_local;
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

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

/// The runs that are waiting for a wrapper to close: one for each live `Closing`.
static CLOSERS: Mutex<Vec<Arc<Closer>>> = Mutex::new(Vec::new());

struct Closer {
    runs: Vec<Scope>,
    closed: Scope,
}

fn closers() -> MutexGuard<'static, Vec<Arc<Closer>>> {
    CLOSERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// While it lives, the runs that made it count as waiting for a wrapper to close.
pub(super) struct Closing(Arc<Closer>);

impl Closing {
    /// `None` outside any run, where nothing can be waiting for this thread.
    pub(super) fn of(closed: Scope) -> Option<Self> {
        let runs = Some(Scope::entered()).filter(|runs| !runs.is_empty())?;
        let closer = Arc::new(Closer { runs, closed });
        closers().push(closer.clone());
        Some(Self(closer))
    }
}

impl Drop for Closing {
    fn drop(&mut self) {
        closers().retain(|closer| !Arc::ptr_eq(closer, &self.0));
    }
}

impl Scope {
    pub(super) const EVERY_KEY: u64 = 0;

    fn overlaps(self, run: Self) -> bool {
        let keys = [self.key, run.key];
        self.wrapper == run.wrapper && (self.key == run.key || keys.contains(&Self::EVERY_KEY))
    }

    /// Whether this thread is in a run that `self` has to wait for, be it by way of a run that
    /// waits for another wrapper to close.
    pub(super) fn is_current(self) -> bool {
        let entered = Self::entered();
        if entered.is_empty() {
            return false;
        }
        let (mut awaited, mut next) = (vec![self], 0);
        while let Some(&scope) = awaited.get(next) {
            if entered.iter().any(|&run| scope.overlaps(run)) {
                return true;
            }
            for closer in closers().iter() {
                let is_awaited = closer.runs.iter().any(|&run| scope.overlaps(run));
                if is_awaited && !awaited.contains(&closer.closed) {
                    awaited.push(closer.closed);
                }
            }
            next += 1;
        }
        false
    }

    fn entered() -> Vec<Self> {
        ENTERED.with(|entered| entered.borrow().to_vec())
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
