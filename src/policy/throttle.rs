use super::Edges;
use std::time::Duration;

/// At most one item per period; the rest are dropped, except the newest.
///
/// Every emission starts a cooldown of one period. With a period of 100 ms and items at
/// `a@0 b@30 c@60 d@110 e@500`:
///
/// | [`Edges`] | Output |
/// |---|---|
/// | `Both` (default) | `a@0 c@100 d@200 e@500` |
/// | `Leading` | `a@0 d@110 e@500` |
/// | `Trailing` | `c@100 d@210 e@600` |
///
/// ```
/// use std::time::Duration;
/// use streampace::Throttle;
///
/// let period = Duration::from_millis(100);
/// assert_eq!(Throttle::new(period), period.into());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub struct Throttle {
    pub(crate) period: Duration,
    pub(crate) edges: Edges,
    pub(crate) after_completion: bool,
}

impl Throttle {
    /// Keeps both edges. `Duration::ZERO` passes everything; `Duration::MAX` never cools down.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Throttle};
    /// const REDRAW: Throttle = Throttle::new(Duration::from_millis(16));
    /// ```
    pub const fn new(period: Duration) -> Self {
        Self { period, edges: Edges::Both, after_completion: false }
    }

    /// Chooses which items of a burst are kept.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{Edges, Throttle}};
    /// let sample = Throttle::new(Duration::from_secs(1)).edges(Edges::Trailing);
    /// ```
    pub const fn edges(mut self, edges: Edges) -> Self {
        self.edges = edges;
        self
    }

    /// Starts each cooldown when the work is done: when the consumer asks for the next item, or
    /// when a wrapped function returns.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Throttle};
    /// // A full second of rest between rebuilds, however long each takes.
    /// let rebuild = Throttle::new(Duration::from_secs(1)).after_completion();
    /// ```
    pub const fn after_completion(mut self) -> Self {
        self.after_completion = true;
        self
    }

    /// The length of a cooldown.
    pub const fn period(&self) -> Duration {
        self.period
    }

    /// Which items of a burst are kept.
    pub const fn get_edges(&self) -> Edges {
        self.edges
    }

    /// Whether each cooldown starts [when the work is done](Self::after_completion).
    pub const fn is_after_completion(&self) -> bool {
        self.after_completion
    }
}

impl From<Duration> for Throttle {
    fn from(period: Duration) -> Self {
        Self::new(period)
    }
}
