//! Turns a clock's `Instant`s into the machines' `Time`, which never steps back.

use super::Clock;
use crate::machine::time::{Span, Time};
use std::sync::LazyLock;
use std::time::Instant;

static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
/// Where `ORIGIN` lies: 36 years in, because a virtual clock may stand before it.
const ORIGIN_TIME: Time = Time(1 << 60);
const LAST_READING: Time = Time(u64::MAX - 1);

const SECOND: u64 = 1_000_000_000;
const RANGE_SECONDS: u64 = (LAST_READING.0 - ORIGIN_TIME.0) / SECOND;

#[inline]
pub(super) fn time_of(instant: Instant) -> Time {
    match instant.checked_duration_since(*ORIGIN) {
        Some(after) if after.as_secs() < RANGE_SECONDS => {
            Time(ORIGIN_TIME.0 + after.as_secs() * SECOND + u64::from(after.subsec_nanos()))
        }
        Some(_) => LAST_READING,
        None => (ORIGIN_TIME - Span::from(*ORIGIN - instant)).max(Time::PAST),
    }
}

/// `None` for `NEVER`, and for times that the platform cannot express.
pub(crate) fn instant_of(time: Time) -> Option<Instant> {
    match time {
        Time::NEVER => None,
        _ if time >= ORIGIN_TIME => ORIGIN.checked_add((time - ORIGIN_TIME).into()),
        _ => ORIGIN.checked_sub((ORIGIN_TIME - time).into()),
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Timeline<C> {
    pub(crate) clock: C,
    last: Time,
}

impl<C: Clock> Timeline<C> {
    pub(crate) fn new(clock: C) -> Self {
        Self { clock, last: Time::PAST }
    }

    #[inline]
    pub(crate) fn now(&mut self) -> Time {
        self.last = self.peek();
        self.last
    }

    /// A reading that is not remembered.
    #[inline]
    pub(crate) fn peek(&self) -> Time {
        self.last.max(time_of(self.clock.now()))
    }

    /// A wait has shown that it is `time` at least, whatever the clock says.
    pub(crate) fn has_reached(&mut self, time: Time) {
        self.last = self.last.max(time);
    }

    /// The last reading.
    #[inline]
    pub(crate) fn last(&self) -> Time {
        self.last
    }
}
