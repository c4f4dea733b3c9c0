/// Which items of a burst a [`Throttle`](crate::Throttle) or [`Debounce`](crate::Debounce) keeps.
///
/// ```
/// use std::time::Duration;
/// use streampace::{Edges, Throttle};
///
/// // Act on the first click and ignore the rest for a second.
/// let clicks = Throttle::new(Duration::from_secs(1)).edges(Edges::Leading);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
pub enum Edges {
    /// The first item, at once.
    Leading,
    /// The newest item, when the wait is over.
    Trailing,
    /// The first item at once, and the newest of the rest when the wait is over.
    Both,
}
