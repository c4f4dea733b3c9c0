use super::{Fault, PolicyError, or_panic};
use std::time::Duration;

/// Groups items. A batch closes when it is full, `max_wait` after its first item, or at the end
/// of the source. It is never empty.
///
/// ```
/// use std::time::Duration;
/// use streampace::Batch;
///
/// let rows = Batch::new(500, Duration::from_secs(2)).idle(Duration::from_millis(100));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub struct Batch {
    pub(crate) max_items: usize,
    pub(crate) max_wait: Duration,
    pub(crate) idle: Duration,
}

impl Batch {
    /// A `max_wait` of `Duration::ZERO` takes what is ready, up to about 65,536 items;
    /// `Duration::MAX` closes by size alone. Nothing is allocated from `max_items`.
    ///
    /// # Panics
    ///
    /// If `max_items` is zero.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Batch};
    /// const INSERTS: Batch = Batch::new(100, Duration::from_millis(250));
    /// ```
    #[track_caller]
    pub const fn new(max_items: usize, max_wait: Duration) -> Self {
        or_panic(Self::try_new(max_items, max_wait))
    }

    /// Like [`new`](Self::new), for settings that come from outside the program.
    ///
    /// # Errors
    ///
    /// If `max_items` is zero.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Batch};
    /// assert!(Batch::try_new(0, Duration::from_secs(1)).is_err());
    /// ```
    pub const fn try_new(max_items: usize, max_wait: Duration) -> Result<Self, PolicyError> {
        if max_items == 0 {
            return Err(PolicyError(Fault::MaxItems));
        }
        Ok(Self { max_items, max_wait, idle: Duration::MAX })
    }

    /// Also closes a batch `gap` after its last item.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Batch};
    /// let bursts = Batch::new(usize::MAX, Duration::from_secs(5)).idle(Duration::from_millis(50));
    /// ```
    pub const fn idle(mut self, gap: Duration) -> Self {
        self.idle = gap;
        self
    }

    /// The number of items that fills a batch.
    pub const fn max_items(&self) -> usize {
        self.max_items
    }

    /// How long after its first item a batch closes at the latest.
    pub const fn max_wait(&self) -> Duration {
        self.max_wait
    }

    /// The gap set by [`idle`](Self::idle), or `Duration::MAX` if there is none.
    pub const fn get_idle(&self) -> Duration {
        self.idle
    }
}

/// The maximum that `weighted` was given.
#[track_caller]
pub(crate) fn checked_weight(max: u64) -> u64 {
    or_panic(if max == 0 { Err(PolicyError(Fault::MaxWeight)) } else { Ok(max) })
}
