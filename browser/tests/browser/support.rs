//! Timing what a stream gives.

use futures_util::{Stream, StreamExt};
use std::time::Duration;
use web_time::Instant;

pub const HOUR: Duration = Duration::from_secs(3600);

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

#[track_caller]
pub fn assert_waited(start: Instant, millis: u64) {
    let waited = start.elapsed();
    assert!(waited >= ms(millis), "came after {waited:?}, and was due after {millis} ms");
}

/// Collects one item for each of `earliest`, none sooner than that many milliseconds from now.
pub async fn never_early<S: Stream>(stream: S, earliest: &[u64]) -> Vec<S::Item> {
    let (start, mut due) = (Instant::now(), earliest.iter());
    let checked = stream.inspect(|_| assert_waited(start, *due.next().expect("too many items")));
    let items: Vec<_> = checked.collect().await;
    assert_eq!(items.len(), earliest.len());
    items
}
