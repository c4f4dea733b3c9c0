use super::tick::Tick;
use crate::clock::{Clock, DefaultClock, Timeline};
use crate::machine::schedule::margin::Margin;
use crate::machine::schedule::{Next, Schedule};
use crate::policy::Pace;
use std::fmt;
use std::iter::FusedIterator;
use std::time::Duration;

/// An iterator that blocks until each [`Tick`] of a [`Pace`] is due.
///
/// The schedule starts when the first tick is asked for. For async code see
/// [`into_stream`](Self::into_stream).
///
/// ```
/// for tick in streampace::Pace::hz(200.0).ticks().take(3) {
///     println!("frame {}", tick.index());
/// }
/// ```
#[derive(Clone)]
#[must_use = "iterators are lazy and do nothing unless consumed"]
pub struct Ticker<C = DefaultClock> {
    pub(crate) schedule: Schedule,
    pub(crate) time: Timeline<C>,
    margin: Margin,
}

impl Pace {
    /// The ticks of this pace, without end.
    ///
    /// ```
    /// assert_eq!(streampace::Pace::hz(60.0).ticks().next().unwrap().index(), 0);
    /// ```
    pub fn ticks(self) -> Ticker {
        Ticker {
            schedule: Schedule::new(self),
            time: Timeline::new(DefaultClock),
            margin: Margin::default(),
        }
    }
}

impl<C: Clock> Ticker<C> {
    /// Replaces the clock. Call it before the first tick.
    ///
    /// ```
    /// # use streampace::{ManualClock, Pace};
    /// let clock = ManualClock::new();
    /// Pace::hz(1.0).ticks().with_clock(clock.clone()).nth(3600); // takes no real time
    /// assert_eq!(clock.elapsed().as_secs(), 3600);
    /// ```
    pub fn with_clock<D: Clock>(self, clock: D) -> Ticker<D> {
        Ticker { schedule: self.schedule, time: Timeline::new(clock), margin: self.margin }
    }

    /// Keeps only the ticks that are due within `duration` of the start, and ends right after
    /// the last. One due exactly at the end counts only with [`Pace::delay_first`], so 15 s at
    /// 24 Hz is 360 ticks either way.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Pace};
    /// assert_eq!(Pace::hz(500.0).ticks().for_duration(Duration::from_millis(10)).count(), 5);
    /// ```
    pub fn for_duration(mut self, duration: Duration) -> Self {
        self.schedule.duration = duration.into();
        self
    }

    /// The next tick if it is due. It never blocks. After the end of
    /// [`for_duration`](Self::for_duration) it is always `None`.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Pace};
    /// let mut report = Pace::every(Duration::from_secs(3600)).ticks();
    /// let reports = (0..1000).filter(|_| report.try_tick().is_some()).count();
    /// assert_eq!(reports, 1);
    /// ```
    pub fn try_tick(&mut self) -> Option<Tick> {
        match self.schedule.next(self.time.now()) {
            Next::Tick(beat) => Some(Tick::new(beat, &self.time.monotonic)),
            Next::Wait(_) | Next::End => None,
        }
    }

    /// Begins again at tick 0 when the next tick is asked for, even after the end.
    ///
    /// ```
    /// let mut ticks = streampace::Pace::hz(0.001).ticks();
    /// ticks.next();
    /// ticks.restart();
    /// assert_eq!(ticks.try_tick().unwrap().index(), 0);
    /// ```
    pub fn restart(&mut self) {
        self.schedule.restart();
    }
}

#[cfg(not(target_os = "unknown"))]
impl<C: Clock> Iterator for Ticker<C> {
    type Item = Tick;

    fn next(&mut self) -> Option<Tick> {
        loop {
            match self.schedule.next(self.time.now()) {
                Next::Tick(beat) => return Some(Tick::new(beat, &self.time.monotonic)),
                Next::Wait(due) if self.schedule.pace.precise => {
                    self.time.block_precisely(due, &mut self.margin)
                }
                Next::Wait(due) => self.time.block_until(due),
                Next::End => return None,
            }
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.schedule.size_hint()
    }
}

#[cfg(not(target_os = "unknown"))]
impl<C: Clock> FusedIterator for Ticker<C> {}

impl<C> fmt::Debug for Ticker<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticker").field("pace", &self.schedule.pace).finish_non_exhaustive()
    }
}
