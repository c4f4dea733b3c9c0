use super::Edges;
use std::time::Duration;

/// One item per burst, where a burst ends after a quiet time with no item.
///
/// With a quiet time of 100 ms and items at `a@0 b@30 c@60 d@400`:
///
/// | [`Edges`] | Output |
/// |---|---|
/// | `Trailing` (default) | `c@160 d@500` |
/// | `Leading` | `a@0 d@400` |
/// | `Both` | `a@0 c@160 d@400` |
///
/// ```
/// use std::time::Duration;
/// use streampace::Debounce;
///
/// let quiet = Duration::from_millis(100);
/// assert_eq!(Debounce::new(quiet), quiet.into());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub struct Debounce {
    pub(crate) quiet: Duration,
    pub(crate) edges: Edges,
    pub(crate) max_wait: Duration,
}

impl Debounce {
    /// Keeps the last item of each burst. `Duration::ZERO` passes everything.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// const TYPING: Debounce = Debounce::new(Duration::from_millis(300));
    /// ```
    pub const fn new(quiet: Duration) -> Self {
        Self { quiet, edges: Edges::Trailing, max_wait: Duration::MAX }
    }

    /// Chooses which items of a burst are kept.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{Debounce, Edges}};
    /// let button = Debounce::new(Duration::from_millis(50)).edges(Edges::Leading);
    /// ```
    pub const fn edges(mut self, edges: Edges) -> Self {
        self.edges = edges;
        self
    }

    /// Keeps output coming during a long burst: the newest item comes out no later than `max`
    /// after the oldest unemitted one arrived.
    ///
    /// With [`Edges::Leading`] nothing is held, so the first item that arrives `max` or more
    /// after the last emission passes.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// // Save when typing pauses, and every ten seconds if it never does.
    /// let save = Debounce::new(Duration::from_secs(1)).max_wait(Duration::from_secs(10));
    /// ```
    pub const fn max_wait(mut self, max: Duration) -> Self {
        self.max_wait = max;
        self
    }

    /// The time with no item that ends a burst.
    pub const fn quiet(&self) -> Duration {
        self.quiet
    }

    /// Which items of a burst are kept.
    pub const fn get_edges(&self) -> Edges {
        self.edges
    }

    /// The bound set by [`max_wait`](Self::max_wait), or `Duration::MAX` if there is none.
    pub const fn get_max_wait(&self) -> Duration {
        self.max_wait
    }
}

impl From<Duration> for Debounce {
    fn from(quiet: Duration) -> Self {
        Self::new(quiet)
    }
}
