use super::{Fault, PolicyError, or_panic};
use std::fmt;
use std::time::Duration;

/// In units of 2⁻⁶⁴ ns.
const SECOND: u128 = 1_000_000_000 << 64;

/// The beat of a loop: tick `i` is due at `start + i / hz`.
///
/// Each due time is computed from `i`, so neither work nor rounding adds up to drift.
///
/// ```
/// use std::time::Duration;
/// use streampace::{ManualClock, Pace};
///
/// let frames = Pace::hz(24.0).ticks().for_duration(Duration::from_secs(15));
/// assert_eq!(frames.with_clock(ManualClock::new()).count(), 360);
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[must_use]
pub struct Pace {
    /// In units of 2⁻⁶⁴ ns.
    pub(crate) period: u128,
    pub(crate) missed: Missed,
    pub(crate) delay_first: bool,
    pub(crate) precise: bool,
}

/// What a paced loop does about ticks that it was too late for.
///
/// With a period of 100 ms, after a first body that ends at 350:
///
/// | | Keeps | Next ticks |
/// |---|---|---|
/// | `CatchUp` | the count | `350 350 350 400` |
/// | `Skip` | the grid | `350 400 500` |
/// | `Delay` | the gap | `350 450 550` |
///
/// ```
/// let display = streampace::Pace::hz(60.0).missed(streampace::Missed::Skip);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
pub enum Missed {
    /// Runs them all, back to back.
    #[default]
    CatchUp,
    /// Runs only the latest.
    Skip,
    /// Moves the schedule to the late tick. A wake-up that is late by less than 5 ms and less
    /// than a period does not move it.
    Delay,
}

impl Pace {
    /// One tick per `period`.
    ///
    /// # Panics
    ///
    /// If `period` is zero.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Pace};
    /// const REPORT: Pace = Pace::every(Duration::from_secs(5));
    /// ```
    #[track_caller]
    pub const fn every(period: Duration) -> Self {
        or_panic(Self::try_every(period))
    }

    /// Like [`every`](Self::every), for settings that come from outside the program.
    ///
    /// # Errors
    ///
    /// If `period` is zero.
    ///
    /// ```
    /// assert!(streampace::Pace::try_every(std::time::Duration::ZERO).is_err());
    /// ```
    pub const fn try_every(period: Duration) -> Result<Self, PolicyError> {
        if period.is_zero() {
            return Err(PolicyError(Fault::Period));
        }
        Ok(Self::with_period(period.as_nanos().saturating_mul(1 << 64)))
    }

    /// `hz` ticks per second.
    ///
    /// # Panics
    ///
    /// Unless `hz` is finite and above zero.
    ///
    /// ```
    /// let ntsc = streampace::Pace::hz(30_000.0 / 1001.0);
    /// ```
    #[track_caller]
    pub fn hz(hz: f64) -> Self {
        match Self::try_hz(hz) {
            Ok(pace) => pace,
            Err(error) => panic!("{error}"),
        }
    }

    /// Like [`hz`](Self::hz), for settings that come from outside the program.
    ///
    /// # Errors
    ///
    /// Unless `hz` is finite and above zero.
    ///
    /// ```
    /// let error = streampace::Pace::try_hz(f64::NAN).unwrap_err();
    /// assert_eq!(error.to_string(), "the frequency must be finite and above zero, but is NaN Hz");
    /// ```
    pub fn try_hz(hz: f64) -> Result<Self, PolicyError> {
        if !hz.is_finite() || hz <= 0.0 {
            return Err(PolicyError(Fault::Frequency(hz)));
        }
        Ok(Self::with_period(period_of(hz)))
    }

    const fn with_period(period: u128) -> Self {
        Self { period, missed: Missed::CatchUp, delay_first: false, precise: false }
    }

    /// Chooses what happens after an overrun.
    ///
    /// ```
    /// let poll = streampace::Pace::hz(1.0).missed(streampace::Missed::Delay);
    /// ```
    pub const fn missed(mut self, missed: Missed) -> Self {
        self.missed = missed;
        self
    }

    /// Waits one period before the first tick, which otherwise comes at once.
    ///
    /// ```
    /// # use streampace::{ManualClock, Pace};
    /// let clock = ManualClock::new();
    /// Pace::hz(4.0).delay_first().ticks().with_clock(clock.clone()).next();
    /// assert_eq!(clock.elapsed().as_millis(), 250);
    /// ```
    pub const fn delay_first(mut self) -> Self {
        self.delay_first = true;
        self
    }

    /// Sleeps until shortly before each tick and spins for the rest, which is typically on time
    /// to a microsecond. The margin is learned from how late this machine's sleeps wake.
    ///
    /// It is for blocking loops. A stream never spins, because that would stall its executor:
    /// it gets the same drift-free schedule at the timer's resolution, about 1 ms on tokio.
    ///
    /// ```
    /// for tick in streampace::Pace::hz(1000.0).precise().ticks().take(5) {
    ///     println!("{:?} late", tick.late());
    /// }
    /// ```
    pub const fn precise(mut self) -> Self {
        self.precise = true;
        self
    }

    /// The time between ticks, to the nearest nanosecond and never zero. A period of 2⁶⁴ ns
    /// (584 years) or more reads as `Duration::MAX`.
    pub const fn period(&self) -> Duration {
        let Some(rounded) = self.period.checked_add(1 << 63) else { return Duration::MAX };
        let nanos = (rounded >> 64) as u64;
        Duration::from_nanos(if nanos == 0 { 1 } else { nanos })
    }

    /// The ticks per second, free of the rounding in [`period`](Self::period).
    pub fn get_hz(&self) -> f64 {
        let near = SECOND as f64 / self.period as f64;
        // The division can miss the frequency that was given by one step.
        let candidates = [near, near.next_down(), near.next_up()];
        candidates.into_iter().find(|&hz| period_of(hz) == self.period).unwrap_or(near)
    }

    /// What happens after an overrun.
    pub const fn get_missed(&self) -> Missed {
        self.missed
    }

    /// Whether the first tick [waits one period](Self::delay_first).
    pub const fn is_first_delayed(&self) -> bool {
        self.delay_first
    }

    /// Whether a blocking loop [spins before each tick](Self::precise).
    pub const fn is_precise(&self) -> bool {
        self.precise
    }
}

/// Long division by the float's exact value: `1e9 / hz` as an `f64` is too coarse for long runs.
fn period_of(hz: f64) -> u128 {
    let mantissa = u128::from(hz.to_bits() & ((1 << 52) - 1) | (1 << 52));
    let exponent = (hz.to_bits() >> 52) as i32 - 1075;
    let (mut period, mut rest) = (SECOND / mantissa, SECOND % mantissa);
    for _ in exponent..0 {
        period = period.saturating_mul(2).saturating_add(2 * rest / mantissa);
        rest = 2 * rest % mantissa;
    }
    period.checked_shr(exponent.max(0).unsigned_abs()).unwrap_or(0).max(1)
}

impl From<Duration> for Pace {
    /// See [`Pace::every`], which panics on zero.
    #[track_caller]
    fn from(period: Duration) -> Self {
        Self::every(period)
    }
}

impl fmt::Debug for Pace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pace")
            .field("period", &Duration::from_nanos((self.period >> 64) as u64))
            .field("missed", &self.missed)
            .field("delay_first", &self.delay_first)
            .field("precise", &self.precise)
            .finish()
    }
}
