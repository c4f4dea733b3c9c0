//! Where time and timers come from.

mod any;
#[cfg(not(target_os = "unknown"))]
mod blocking;
#[cfg_attr(target_os = "unknown", path = "browser.rs")]
mod default;
#[cfg(feature = "quanta")]
mod fast;
mod lazy;
mod manual;
mod portable;
mod reader;
#[cfg(test)]
mod tests;
mod timeline;
mod timer;

pub(crate) use any::AnyClock;
pub use any::SharedClock;
pub use default::DefaultClock;
#[cfg(feature = "quanta")]
pub use fast::FastClock;
pub(crate) use lazy::{LazyClock, Since};
pub use manual::ManualClock;
pub use portable::PortableClock;
pub(crate) use reader::ClockReader;
#[cfg(any(feature = "redis", feature = "quanta"))]
pub(crate) use timeline::instant_of;
pub(crate) use timeline::{Monotonic, Reading, Timeline, time_of};
pub(crate) use timer::Timer;

pub(crate) use default::wake_after_others;

use std::time::Duration;
#[cfg(not(target_os = "unknown"))]
pub(crate) use std::time::Instant;
#[cfg(target_os = "unknown")]
pub(crate) use web_time::Instant;

/// A source of time and of timers that agree with it.
///
/// Pass one to `with_clock` to replace the [`DefaultClock`]. For tests, [`ManualClock`] is
/// ready-made. If a clock jumps back, time goes on from where it was.
///
/// # Use smol's timers
///
/// ```
/// use futures::{StreamExt, stream};
/// use std::time::{Duration, Instant};
/// use streampace::{Clock, prelude::*};
///
/// struct Smol;
///
/// impl Clock for Smol {
///     type Sleep = smol::Timer;
///
///     fn now(&self) -> Instant {
///         Instant::now()
///     }
///
///     fn sleep_until(&self, deadline: Instant) -> smol::Timer {
///         smol::Timer::at(deadline)
///     }
/// }
///
/// let kept = stream::iter(1..=9).throttle(Duration::from_millis(50)).with_clock(Smol);
/// assert_eq!(smol::block_on(kept.collect::<Vec<_>>()).last(), Some(&9));
/// ```
pub trait Clock {
    /// A timer. Its output is ignored.
    type Sleep: Future;

    /// The current time.
    fn now(&self) -> Instant;

    /// A timer that completes once `deadline` has come.
    ///
    /// It is polled once. If it wakes its task before the deadline it is replaced by a new one.
    fn sleep_until(&self, deadline: Instant) -> Self::Sleep;

    /// Blocks the thread while `duration` passes on this clock. Only blocking code calls it.
    #[cfg(not(target_os = "unknown"))]
    fn block_for(&self, duration: Duration) {
        std::thread::sleep(duration);
    }

    // These two have the crate's name so as not to clash with a method of the user's.

    /// `now`, in the form that the rules use. A clock that counts in it saves two conversions.
    #[doc(hidden)]
    #[inline(always)]
    fn streampace_reading(&self) -> Reading {
        Reading(time_of(self.now()))
    }

    /// How a control reads this clock from another thread. Only this crate's clocks can say.
    #[doc(hidden)]
    fn streampace_reader(&self) -> Option<ClockReader> {
        None
    }
}
