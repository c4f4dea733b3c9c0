use super::default::DefaultSleep;
use super::{AnyClock, Clock, ClockReader, Instant};

/// The system's time, with timers from `futures-timer`, even inside a tokio runtime.
///
/// Use it to block on a stream where tokio's timer is not being driven, as on the thread of a
/// single-threaded runtime. It ignores `tokio::time::pause`.
///
/// ```
/// use futures::{StreamExt, executor::block_on, stream};
/// use streampace::{PortableClock, Rate, prelude::*};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let rate = Rate::per_second(100).smooth(1);
/// let rows = stream::iter(1..=3).rate_limit(rate).with_clock(PortableClock::default());
/// assert_eq!(block_on(rows.count()), 3);
/// # }
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct PortableClock;

impl Clock for PortableClock {
    type Sleep = DefaultSleep;

    #[inline]
    fn now(&self) -> Instant {
        Instant::now()
    }

    fn sleep_until(&self, deadline: Instant) -> DefaultSleep {
        DefaultSleep::portable(deadline, Instant::now())
    }

    fn streampace_reader(&self) -> Option<ClockReader> {
        AnyClock::System.streampace_reader()
    }
}
