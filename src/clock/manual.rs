use super::{AnyClock, Clock, ClockReader, Instant};
use crate::sync::{Mutex, lock};
use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::{fmt, mem};

/// As far as the clock goes: about 300 years, which every platform's `Instant` can add.
const END: Duration = Duration::from_secs(300 * 365 * 86_400);

/// A clock for tests, which moves only when told to. Clones share one time.
///
/// Timers fire inside [`advance`](Self::advance). A blocking wait, such as a paced loop's,
/// advances the clock instead of sleeping.
///
/// ```
/// use futures::{FutureExt, StreamExt, stream};
/// use std::time::Duration;
/// use streampace::{ManualClock, prelude::*};
///
/// let clock = ManualClock::new();
/// let minute = Duration::from_secs(60);
/// let mut news = stream::iter(["a", "b", "c"]).throttle(minute).with_clock(clock.clone());
///
/// assert_eq!(news.next().now_or_never(), Some(Some("a")));
/// assert_eq!(news.next().now_or_never(), None);
/// clock.advance(minute);
/// assert_eq!(news.next().now_or_never(), Some(Some("c")));
/// ```
#[derive(Clone)]
pub struct ManualClock(Arc<Mutex<Dial>>);

struct Dial {
    start: Instant,
    elapsed: Duration,
    /// One entry per live timer that has been polled.
    timers: BTreeMap<(Instant, u64), Waker>,
    made: u64,
}

impl Dial {
    fn now(&self) -> Instant {
        self.start + self.elapsed
    }
}

impl ManualClock {
    /// A clock that stands at the present.
    ///
    /// ```
    /// assert!(streampace::ManualClock::new().elapsed().is_zero());
    /// ```
    #[must_use]
    pub fn new() -> Self {
        let dial = Dial {
            start: Instant::now(),
            elapsed: Duration::ZERO,
            timers: BTreeMap::new(),
            made: 0,
        };
        Self(Arc::new(Mutex::new(dial)))
    }

    /// Moves the clock in one step and wakes the timers it passed. It stops after 300 years.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::ManualClock};
    /// let clock = ManualClock::new();
    /// clock.advance(Duration::from_secs(5));
    /// assert_eq!(clock.elapsed(), Duration::from_secs(5));
    /// ```
    pub fn advance(&self, by: Duration) {
        let fired = {
            let mut dial = lock(&self.0);
            dial.elapsed = dial.elapsed.saturating_add(by).min(END);
            let now = dial.now();
            let later = dial.timers.split_off(&(now, u64::MAX));
            mem::replace(&mut dial.timers, later)
        };
        fired.into_values().for_each(Waker::wake);
    }

    /// How far the clock has moved since it was made.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{Clock, ManualClock}};
    /// let clock = ManualClock::new();
    /// clock.block_for(Duration::from_secs(3600)); // returns at once
    /// assert_eq!(clock.elapsed(), Duration::from_secs(3600));
    /// ```
    #[must_use]
    pub fn elapsed(&self) -> Duration {
        lock(&self.0).elapsed
    }

    /// How far it is to the next timer, for stepping a test from event to event. A timer may be
    /// set sooner than the output it is for.
    ///
    /// ```
    /// # use {futures::{FutureExt, StreamExt, stream}, std::time::Duration};
    /// # use streampace::{ManualClock, prelude::*};
    /// let clock = ManualClock::new();
    /// let source = stream::iter([1]).chain(stream::pending());
    /// let mut calm = source.debounce(Duration::from_secs(2)).with_clock(clock.clone());
    /// assert_eq!(calm.next().now_or_never(), None);
    /// assert_eq!(clock.next_timer(), Some(Duration::from_secs(2)));
    /// ```
    #[must_use]
    pub fn next_timer(&self) -> Option<Duration> {
        let dial = lock(&self.0);
        dial.timers.keys().next().map(|(deadline, _)| *deadline - dial.now())
    }
}

impl Default for ManualClock {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for ManualClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ManualClock").field("elapsed", &self.elapsed()).finish()
    }
}

impl Clock for ManualClock {
    type Sleep = ManualSleep;

    fn now(&self) -> Instant {
        lock(&self.0).now()
    }

    fn sleep_until(&self, deadline: Instant) -> ManualSleep {
        let mut dial = lock(&self.0);
        dial.made += 1;
        ManualSleep { clock: self.clone(), id: (deadline, dial.made) }
    }

    #[cfg(not(target_os = "unknown"))]
    fn block_for(&self, duration: Duration) {
        self.advance(duration);
    }

    fn streampace_reader(&self) -> Option<ClockReader> {
        AnyClock::custom(self.clone()).streampace_reader()
    }
}

#[derive(Debug)]
pub struct ManualSleep {
    clock: ManualClock,
    id: (Instant, u64),
}

impl Future for ManualSleep {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut dial = lock(&self.clock.0);
        if self.id.0 <= dial.now() {
            return Poll::Ready(());
        }
        let replaced = dial.timers.insert(self.id, cx.waker().clone());
        // A waker's drop can run a task's, which may drop another timer.
        drop((dial, replaced));
        Poll::Pending
    }
}

impl Drop for ManualSleep {
    fn drop(&mut self) {
        let waker = lock(&self.clock.0).timers.remove(&self.id);
        drop(waker);
    }
}
