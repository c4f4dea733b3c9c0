use super::{AnyClock, Clock, ClockReader};
use pin_project::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

/// tokio's time inside a tokio runtime, and the system's anywhere else.
///
/// Under tokio it follows `tokio::time::pause`, and the runtime must have its time driver
/// enabled. Elsewhere, or without the `tokio` feature, timers come from `futures-timer`, which
/// starts one thread for the whole process; so do those that outlive their runtime.
///
/// See also [`PortableClock`](super::PortableClock).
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
    /// With whether it is registered yet.
    Tokio(#[pin] tokio::time::Sleep, bool),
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
            return DefaultSleep(Backend::Tokio(tokio::time::sleep_until(deadline.into()), false));
        }
        DefaultSleep::portable(deadline, Instant::now())
    }

    fn streampace_reader(&self) -> Option<ClockReader> {
        AnyClock::Default.streampace_reader()
    }
}

impl DefaultSleep {
    pub(super) fn portable(deadline: Instant, now: Instant) -> Self {
        let wait = deadline.saturating_duration_since(now);
        Self(Backend::Portable(futures_timer::Delay::new(wait)))
    }
}

impl Future for DefaultSleep {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut backend = self.project().0;
        match backend.as_mut().project() {
            BackendProjection::Portable(delay) => delay.poll(cx),
            #[cfg(feature = "tokio")]
            BackendProjection::Tokio(mut sleep, is_registered) => {
                let deadline = sleep.deadline();
                // A runtime that shuts down fires its timers early, and polling one then panics.
                // So register it without a poll and look first. The catch is for the gap between.
                if !std::mem::replace(is_registered, true) {
                    sleep.as_mut().reset(deadline);
                }
                let has_fired = sleep.is_elapsed();
                let poll = std::panic::AssertUnwindSafe(|| super::timer::poll_timer(sleep, cx));
                if !has_fired
                    && std::panic::catch_unwind(poll).is_ok_and(|polled| polled.is_pending())
                {
                    return Poll::Pending;
                }
                match deadline.saturating_duration_since(tokio::time::Instant::now()) {
                    std::time::Duration::ZERO => Poll::Ready(()),
                    rest => {
                        let mut delay = futures_timer::Delay::new(rest);
                        let polled = Pin::new(&mut delay).poll(cx);
                        backend.set(Backend::Portable(delay));
                        polled
                    }
                }
            }
        }
    }
}

/// Wakes `task`, which an executor then puts behind its other tasks.
pub(crate) fn wake_after_others(task: &Waker) {
    task.wake_by_ref();
}
