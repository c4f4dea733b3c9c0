use crate::clock::{AnyClock, SharedClock, Timeline};
use crate::machine::tally::Tally;
use crate::policy::{PolicyError, checked_window, or_panic};
use std::fmt;
use std::time::Duration;

/// Measures events, or units such as bytes, per second over the last window.
///
/// Until a whole window has passed it divides by the time it has run, so the first readings are
/// not diluted. A first event shows no pace, so it counts as spread over a second, or over the
/// window if that is shorter. It is zero one window after the last event. It keeps at most 66
/// counters at any rate; only the oldest, a 64th of the window, is ever estimated.
///
/// ```
/// use std::time::Duration;
/// use streampace::{ManualClock, Pace, RateMeter};
///
/// let clock = ManualClock::new();
/// let mut fps = RateMeter::new(Duration::from_secs(5)).with_clock(clock.clone());
/// for _frame in Pace::hz(25.0).ticks().with_clock(clock).take(3) {
///     fps.record(1);
/// }
/// assert_eq!(fps.rate(), 25.0);
/// ```
#[derive(Clone)]
pub struct RateMeter {
    time: Timeline<AnyClock>,
    tally: Tally,
}

impl RateMeter {
    /// Starts measuring now.
    ///
    /// # Panics
    ///
    /// If `window` is zero.
    ///
    /// ```
    /// let meter = streampace::RateMeter::new(std::time::Duration::from_secs(1));
    /// assert_eq!(meter.rate(), 0.0);
    /// ```
    #[track_caller]
    #[must_use]
    pub fn new(window: Duration) -> Self {
        Self::start(or_panic(checked_window(window)), AnyClock::Default)
    }

    /// Like [`new`](Self::new), for settings that come from outside the program.
    ///
    /// # Errors
    ///
    /// If `window` is zero.
    ///
    /// ```
    /// assert!(streampace::RateMeter::try_new(std::time::Duration::ZERO).is_err());
    /// ```
    pub fn try_new(window: Duration) -> Result<Self, PolicyError> {
        checked_window(window).map(Self::new)
    }

    fn start(window: Duration, clock: AnyClock) -> Self {
        let mut time = Timeline::new(clock);
        Self { tally: Tally::new(window.into(), time.now()), time }
    }

    /// Starts again on another clock.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{ManualClock, RateMeter}};
    /// let meter = RateMeter::new(Duration::from_secs(1)).with_clock(ManualClock::new());
    /// ```
    #[must_use]
    pub fn with_clock(self, clock: impl SharedClock) -> Self {
        Self::start(self.tally.window.into(), AnyClock::custom(clock))
    }

    /// Counts `units` as arriving now.
    ///
    /// ```
    /// # let mut throughput = streampace::RateMeter::new(std::time::Duration::from_secs(1));
    /// let packet = [0_u8; 1500];
    /// throughput.record(packet.len() as u64);
    /// ```
    pub fn record(&mut self, units: u64) {
        self.tally.record(units, self.time.now());
    }

    /// Units per second.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{ManualClock, RateMeter}};
    /// let clock = ManualClock::new();
    /// let mut meter = RateMeter::new(Duration::from_secs(10)).with_clock(clock.clone());
    /// meter.record(300);
    /// clock.advance(Duration::from_secs(2));
    /// assert_eq!(meter.rate(), 150.0);
    /// clock.advance(Duration::from_secs(8));
    /// assert_eq!(meter.rate(), 0.0);
    /// ```
    #[must_use]
    pub fn rate(&self) -> f64 {
        self.tally.per_second(self.time.peek())
    }
}

impl fmt::Debug for RateMeter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let window = Duration::from(self.tally.window);
        f.debug_struct("RateMeter").field("window", &window).field("rate", &self.rate()).finish()
    }
}
