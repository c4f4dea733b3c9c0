//! Turns a clock's `Instant`s into the machines' `Time`, which never steps back.

use super::{Clock, Instant};
use crate::machine::time::{Span, Time};
use std::sync::LazyLock;

static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
/// Where `ORIGIN` lies: 36 years in, because a virtual clock may stand before it.
const ORIGIN_TIME: Time = Time(1 << 60);
const LAST_READING: Time = Time(Time::SOON.0 - 1);

const SECOND: u64 = 1_000_000_000;
const RANGE_SECONDS: u64 = (LAST_READING.0 - ORIGIN_TIME.0) / SECOND;

/// What the clock shows, jumps and all.
#[inline]
pub(crate) fn time_of(instant: Instant) -> Time {
    match instant.checked_duration_since(*ORIGIN) {
        Some(after) if after.as_secs() < RANGE_SECONDS => {
            Time(ORIGIN_TIME.0 + after.as_secs() * SECOND + u64::from(after.subsec_nanos()))
        }
        Some(_) => LAST_READING,
        None => (ORIGIN_TIME - Span::from(*ORIGIN - instant)).max(Time::PAST),
    }
}

/// The reverse of `time_of`. `None` for `NEVER`, and for times that the platform cannot express.
pub(crate) fn instant_of(time: Time) -> Option<Instant> {
    match time {
        Time::NEVER => None,
        _ if time >= ORIGIN_TIME => ORIGIN.checked_add((time - ORIGIN_TIME).into()),
        _ => ORIGIN.checked_sub((ORIGIN_TIME - time).into()),
    }
}

/// What a clock shows. Not nameable outside the crate.
#[derive(Clone, Copy, Debug)]
pub struct Reading(pub(crate) Time);

/// Time that goes on from where it was when the clock jumps back.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Monotonic {
    last: Time,
    /// What the clock last showed, and how far that is behind.
    shown: Time,
    behind: Span,
    /// The time that the clock jumped back from, until it shows that again. Otherwise `NEVER`.
    peak: Time,
}

impl Default for Monotonic {
    fn default() -> Self {
        Self { last: Time::PAST, shown: Time::PAST, behind: Span::ZERO, peak: Time::NEVER }
    }
}

impl Monotonic {
    #[inline(always)]
    pub(crate) fn advance(&mut self, Reading(shown): Reading) -> Time {
        if shown < self.shown || shown >= self.peak {
            self.realign(shown);
        }
        self.shown = shown;
        self.last = self.last.max((shown + self.behind).min(LAST_READING));
        self.last
    }

    #[cold]
    fn realign(&mut self, shown: Time) {
        if shown < self.shown {
            (self.behind, self.peak) = (self.last - shown, self.peak_or(self.shown));
        } else {
            // This may be the jump's way back. If that counted, two clocks that take turns
            // would refill a budget at every turn.
            (self.behind, self.peak) = (self.last - self.peak, Time::NEVER);
        }
    }

    fn peak_or(&self, shown: Time) -> Time {
        if self.peak == Time::NEVER { shown } else { self.peak }
    }

    /// Whether the clock's readings only need a fixed amount added.
    #[inline]
    pub(crate) fn is_steady(&self) -> bool {
        self.peak == Time::NEVER
    }

    /// The clock has shown this, or more, to someone else since the last reading.
    pub(crate) fn has_shown(&mut self, shown: Time) {
        self.advance(Reading(shown.max(self.shown)));
    }

    #[inline]
    pub(crate) fn last(&self) -> Time {
        self.last
    }

    /// What the clock will show at `time`.
    #[inline]
    pub(crate) fn on_clock(&self, time: Time) -> Time {
        if time == Time::NEVER { time } else { time - self.behind }
    }

    pub(crate) fn instant_of(&self, time: Time) -> Option<Instant> {
        instant_of(self.on_clock(time))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Timeline<C> {
    pub(crate) clock: C,
    pub(crate) monotonic: Monotonic,
}

impl<C: Clock> Timeline<C> {
    pub(crate) fn new(clock: C) -> Self {
        Self { clock, monotonic: Monotonic::default() }
    }

    #[inline]
    pub(crate) fn now(&mut self) -> Time {
        self.monotonic.advance(self.clock.streampace_reading())
    }

    /// A reading that is not remembered.
    #[inline]
    pub(crate) fn peek(&self) -> Time {
        { self.monotonic }.advance(self.clock.streampace_reading())
    }

    /// A wait has shown that it is `time` at least, whatever the clock says.
    pub(crate) fn has_reached(&mut self, time: Time) {
        self.monotonic.last = self.last().max(time);
    }

    /// The last reading.
    #[inline]
    pub(crate) fn last(&self) -> Time {
        self.monotonic.last
    }
}
