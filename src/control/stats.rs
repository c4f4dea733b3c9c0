use crate::clock::{Instant, Monotonic};
use crate::machine::command::{Report, Runs};

/// What an adapter or wrapped function has done so far.
///
/// The counts are of items or calls, also where they come out in batches, and always add up:
/// `received == emitted + dropped + held`. A stream's errors are not counted.
///
/// ```
/// use futures::{FutureExt, StreamExt, stream};
/// use std::time::Duration;
/// use streampace::prelude::*;
///
/// let mut kept = stream::iter(1..=10).throttle(Duration::from_secs(60));
/// let control = kept.control();
/// while kept.next().now_or_never().is_some() {}
///
/// let stats = control.stats();
/// assert_eq!((stats.received(), stats.emitted(), stats.dropped(), stats.held()), (10, 1, 8, 1));
/// assert_eq!(stats.next_deadline(), stats.last_emission().map(|at| at + Duration::from_secs(60)));
/// assert!(!stats.is_paused());
/// assert_eq!((stats.runs(), stats.panics(), stats.is_running()), (0, 0, false));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stats {
    received: u64,
    emitted: u64,
    held: usize,
    last_emission: Option<Instant>,
    next_deadline: Option<Instant>,
    paused: bool,
    runs: Runs,
}

impl Stats {
    pub(super) fn new(Report { status, held, deadline, runs }: Report, time: &Monotonic) -> Self {
        Self {
            received: status.received,
            emitted: status.emitted,
            held,
            last_emission: time.instant_of(status.last_emission).filter(|_| status.emitted > 0),
            next_deadline: time.instant_of(deadline),
            paused: status.paused,
            runs,
        }
    }

    /// Items read from the source, or calls made.
    #[must_use]
    pub fn received(&self) -> u64 {
        self.received
    }

    /// Items that came out, or calls that were passed on to run.
    #[must_use]
    pub fn emitted(&self) -> u64 {
        self.emitted
    }

    /// Those that never will be: superseded, refused, cancelled or taken back.
    #[must_use]
    pub fn dropped(&self) -> u64 {
        self.received.saturating_sub(self.emitted + self.held as u64)
    }

    /// Those that are waiting now.
    #[must_use]
    pub fn held(&self) -> usize {
        self.held
    }

    /// When something last came out.
    #[must_use]
    pub fn last_emission(&self) -> Option<Instant> {
        self.last_emission
    }

    /// When something held is next due. `None` if nothing is held, or it waits for something
    /// other than time: a resume, the start or end of a run, or its turn at a shared limiter.
    #[must_use]
    pub fn next_deadline(&self) -> Option<Instant> {
        self.next_deadline
    }

    /// Whether it is [paused](crate::Control::pause).
    #[must_use]
    pub fn is_paused(&self) -> bool {
        self.paused
    }

    /// Runs of a wrapped function that have ended, with those that panicked or were aborted.
    #[must_use]
    pub fn runs(&self) -> u64 {
        self.runs.finished
    }

    /// Runs of a wrapped function that panicked.
    #[must_use]
    pub fn panics(&self) -> u64 {
        self.runs.panicked
    }

    /// Whether a wrapped function is running now, or has a run that is about to begin.
    #[must_use]
    pub fn is_running(&self) -> bool {
        self.runs.running > 0
    }
}
