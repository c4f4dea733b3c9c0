//! A clock chosen at run time, so that shared types need no clock parameter.

use super::default::DefaultSleep;
use super::{Clock, ClockReader, DefaultClock, Instant, Reading, time_of};
use futures_util::future::{BoxFuture, Either, FutureExt};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// A [`Clock`] that threads can share, as `with_clock` on a limiter, meter or wrapper needs.
/// Every clock that qualifies has it.
///
/// ```
/// use streampace::{ManualClock, RateMeter, SharedClock};
///
/// fn meter(clock: impl SharedClock) -> RateMeter {
///     RateMeter::new(std::time::Duration::from_secs(1)).with_clock(clock)
/// }
/// assert_eq!(meter(ManualClock::new()).rate(), 0.0);
/// ```
pub trait SharedClock: Clock<Sleep: Send> + Send + Sync + 'static {}

impl<C: Clock<Sleep: Send> + Send + Sync + 'static> SharedClock for C {}

pub(crate) trait Erased: Send + Sync {
    fn read(&self) -> Instant;
    fn timer(&self, deadline: Instant) -> BoxFuture<'static, ()>;
    #[cfg(not(target_os = "unknown"))]
    fn block(&self, duration: Duration);
}

impl<C: SharedClock> Erased for C {
    fn read(&self) -> Instant {
        self.now()
    }

    fn timer(&self, deadline: Instant) -> BoxFuture<'static, ()> {
        self.sleep_until(deadline).map(|_| ()).boxed()
    }

    #[cfg(not(target_os = "unknown"))]
    fn block(&self, duration: Duration) {
        self.block_for(duration);
    }
}

#[derive(Clone, Default)]
pub(crate) enum AnyClock {
    #[default]
    Default,
    /// The default clock, except that it ignores tokio's paused time.
    System,
    #[cfg(feature = "quanta")]
    Fast,
    Custom(Arc<dyn Erased>),
}

impl AnyClock {
    pub(crate) fn custom(clock: impl SharedClock) -> Self {
        #[cfg(feature = "quanta")]
        if (&clock as &dyn std::any::Any).is::<super::FastClock>() {
            return Self::Fast;
        }
        Self::Custom(Arc::new(clock))
    }

    /// Whether it shows the system's time, rather than one that a test moves.
    pub(crate) fn is_real(&self) -> bool {
        if !matches!(self, Self::Default | Self::Custom(_)) {
            return true;
        }
        let (before, reading) = (Instant::now(), self.now());
        (before..=Instant::now()).contains(&reading)
    }
}

impl Clock for AnyClock {
    type Sleep = Either<DefaultSleep, BoxFuture<'static, ()>>;

    #[inline]
    fn now(&self) -> Instant {
        match self {
            Self::Default => DefaultClock.now(),
            Self::System => Instant::now(),
            #[cfg(feature = "quanta")]
            Self::Fast => super::FastClock.now(),
            Self::Custom(clock) => clock.read(),
        }
    }

    #[inline(always)]
    fn streampace_reading(&self) -> Reading {
        #[cfg(feature = "quanta")]
        if matches!(self, Self::Fast) {
            return super::FastClock.streampace_reading();
        }
        Reading(time_of(self.now()))
    }

    fn sleep_until(&self, deadline: Instant) -> Self::Sleep {
        match self {
            Self::Default | Self::System => Either::Left(DefaultClock.sleep_until(deadline)),
            #[cfg(feature = "quanta")]
            Self::Fast => Either::Left(super::FastClock.sleep_until(deadline)),
            Self::Custom(clock) => Either::Right(clock.timer(deadline)),
        }
    }

    #[cfg(not(target_os = "unknown"))]
    fn block_for(&self, duration: Duration) {
        match self {
            Self::Custom(clock) => clock.block(duration),
            _ => DefaultClock.block_for(duration),
        }
    }

    fn streampace_reader(&self) -> Option<ClockReader> {
        Some(ClockReader::new(self.clone()))
    }
}

impl fmt::Debug for AnyClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if matches!(self, Self::Custom(_)) { "custom" } else { "default" })
    }
}
