use super::timer::poll_timer;
use super::{AnyClock, Clock, ClockReader};
use pin_project::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Instant;

/// tokio's time inside a tokio runtime, and the system's anywhere else.
///
/// Under tokio it follows `tokio::time::pause`, and the runtime must have its time driver
/// enabled. Elsewhere, or without the `tokio` feature, timers come from `futures-timer`, which
/// starts one thread for the whole process. See also [`PortableClock`](super::PortableClock).
///
/// ```
/// use streampace::{Clock, DefaultClock};
///
/// let before = DefaultClock::default().now();
/// assert!(DefaultClock::default().now() >= before);
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct DefaultClock;

#[pin_project]
#[derive(Debug)]
pub struct DefaultSleep(#[pin] Backend);

#[pin_project(project = BackendProjection)]
#[derive(Debug)]
enum Backend {
    #[cfg(feature = "tokio")]
    Tokio(#[pin] tokio::time::Sleep),
    Portable(#[pin] futures_timer::Delay),
}

impl Clock for DefaultClock {
    type Sleep = DefaultSleep;

    #[inline]
    fn now(&self) -> Instant {
        // Outside a runtime tokio reads the system clock.
        #[cfg(feature = "tokio")]
        return tokio::time::Instant::now().into_std();
        #[cfg(not(feature = "tokio"))]
        return Instant::now();
    }

    fn sleep_until(&self, deadline: Instant) -> DefaultSleep {
        #[cfg(feature = "tokio")]
        if tokio::runtime::Handle::try_current().is_ok() {
            return DefaultSleep(Backend::Tokio(tokio::time::sleep_until(deadline.into())));
        }
        DefaultSleep::portable(deadline)
    }

    fn reader(&self) -> Option<ClockReader> {
        AnyClock::Default.reader()
    }
}

impl DefaultSleep {
    pub(super) fn portable(deadline: Instant) -> Self {
        let wait = deadline.saturating_duration_since(Instant::now());
        Self(Backend::Portable(futures_timer::Delay::new(wait)))
    }
}

impl Future for DefaultSleep {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        match self.project().0.project() {
            #[cfg(feature = "tokio")]
            BackendProjection::Tokio(sleep) => poll_timer(sleep, cx),
            BackendProjection::Portable(delay) => poll_timer(delay, cx),
        }
    }
}
