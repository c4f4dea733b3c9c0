use super::default::DefaultSleep;
use super::{AnyClock, Clock, ClockReader, Instant, Reading, instant_of, time_of};
use crate::machine::time::Time;
use std::sync::LazyLock;

/// The CPU's cycle counter, which is several times quicker to read than the system's time. Needs
/// the `quanta` feature.
///
/// - It ignores `tokio::time::pause`, and its timers come from `futures-timer`.
/// - It is calibrated once for the process, when the first one is made. That can take 200 ms.
/// - It is not corrected afterwards, so it drifts from the system's time by the error of that
///   calibration and by whatever NTP adjusts: expect up to 0.01%, or 9 s a day, and 0.05% while
///   NTP slews. A rate is off by as much. Compare the `Instant`s that it leads to, such as a
///   `Tick`'s, only with its own.
/// - Where the CPU has no steady counter, it reads the system's time.
///
/// ```
/// use streampace::{FastClock, Rate, RateLimiter};
///
/// let limiter = RateLimiter::new(Rate::per_minute(1).smooth(1)).with_clock(FastClock::default());
/// assert_eq!([1, 1].map(|cost| limiter.try_acquire(cost).is_ok()), [true, false]);
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FastClock;

struct Counter {
    clock: quanta::Clock,
    /// One moment, by the counter and by the system.
    start: (u64, Time),
    /// The nanoseconds in 2³² counts. quanta's own scaling takes as long as the reading.
    scale: u64,
}

static COUNTER: LazyLock<Counter> = LazyLock::new(|| {
    let clock = quanta::Clock::new();
    let (time, count) = (time_of(Instant::now()), clock.raw());
    Counter { scale: clock.delta_as_nanos(0, 1 << 32), start: (count, time), clock }
});

impl Default for FastClock {
    fn default() -> Self {
        LazyLock::force(&COUNTER);
        Self
    }
}

impl Clock for FastClock {
    type Sleep = DefaultSleep;

    fn now(&self) -> Instant {
        instant_of(self.streampace_reading().0).expect("it counts on from an `Instant`")
    }

    fn sleep_until(&self, deadline: Instant) -> DefaultSleep {
        DefaultSleep::portable(deadline, self.now())
    }

    #[inline(always)]
    fn streampace_reading(&self) -> Reading {
        let Counter { clock, start: (count, time), scale } = &*COUNTER;
        let counted = u128::from(clock.raw().saturating_sub(*count));
        Reading(Time(time.0 + ((counted * u128::from(*scale)) >> 32) as u64))
    }

    fn streampace_reader(&self) -> Option<ClockReader> {
        AnyClock::Fast.streampace_reader()
    }
}
