use crate::clock::{Instant, Monotonic};
use crate::machine::command::KeyReport;

/// One live key, as [`Control::keys`](crate::Control::keys) lists it.
///
/// ```
/// use futures::{FutureExt, StreamExt, stream};
/// use std::time::{Duration, Instant};
/// use streampace::prelude::*;
///
/// let edits = stream::iter(["a.rs", "a.rs", "a.rs"]).chain(stream::pending());
/// let mut saves = edits.debounce_by_key(Duration::from_secs(60), |file| *file);
/// let control = saves.control();
/// assert_eq!(saves.next().now_or_never(), None);
///
/// let file = &control.keys()[0];
/// assert_eq!((*file.key(), file.held(), file.suppressed()), ("a.rs", 1, 2));
/// assert!(file.deadline() > Some(Instant::now()));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct KeyStats<K> {
    key: K,
    held: usize,
    deadline: Option<Instant>,
    suppressed: u64,
}

impl<K> KeyStats<K> {
    pub(super) fn new(
        KeyReport { key, held, deadline, suppressed }: KeyReport<K>,
        time: &Monotonic,
    ) -> Self {
        Self { key, held, deadline: time.instant_of(deadline), suppressed }
    }

    /// The key.
    pub fn key(&self) -> &K {
        &self.key
    }

    /// How many of its items are waiting.
    pub fn held(&self) -> usize {
        self.held
    }

    /// When what it holds is due or, if it holds nothing, when it will be forgotten. `None` if
    /// that is never, or depends on a run that has not ended.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// How many of its items were dropped for another, since it last became live.
    pub fn suppressed(&self) -> u64 {
        self.suppressed
    }
}
