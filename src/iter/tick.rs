use crate::clock::{Instant, Monotonic};
use crate::machine::schedule::Beat;
use std::time::Duration;

/// One beat of a [`Ticker`](crate::Ticker).
///
/// ```
/// use std::time::Duration;
/// use streampace::{Clock, ManualClock, Missed, Pace};
///
/// let (clock, ms) = (ManualClock::new(), Duration::from_millis);
/// let start = clock.now();
/// let mut ticks = Pace::every(ms(100)).missed(Missed::Skip).ticks().with_clock(clock.clone());
/// ticks.next();
/// clock.advance(ms(350));
///
/// let tick = ticks.next().unwrap();
/// assert_eq!((tick.index(), tick.skipped()), (3, 2));
/// assert_eq!((tick.due(), tick.late()), (start + ms(300), ms(50)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Tick {
    index: u64,
    due: Instant,
    late: Duration,
    skipped: u64,
}

impl Tick {
    pub(crate) fn new(beat: Beat, time: &Monotonic) -> Self {
        let due = time.instant_of(beat.due).expect("a due time lies between two clock readings");
        Self { index: beat.index, due, late: beat.late.into(), skipped: beat.skipped }
    }

    /// Its number, from 0. Skipped ticks are counted.
    #[must_use]
    pub fn index(&self) -> u64 {
        self.index
    }

    /// When it was due.
    #[must_use]
    pub fn due(&self) -> Instant {
        self.due
    }

    /// How long after that it came.
    #[must_use]
    pub fn late(&self) -> Duration {
        self.late
    }

    /// How many ticks just before it were left out by [`Missed::Skip`](crate::Missed::Skip).
    #[must_use]
    pub fn skipped(&self) -> u64 {
        self.skipped
    }
}
