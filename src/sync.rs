//! Small helpers for state that threads share.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Ignores poison: a panic in a user's `Hash` or `Clone` must not take every other owner down.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
