//! Time as saturating nanoseconds, so that no `Duration` can overflow a deadline.

use std::ops::{Add, Sub};
use std::time::Duration;

/// A point in time. Clock readings lie between `PAST` and `SOON`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub(crate) u64);

impl Time {
    /// The deadline of what was flushed: it goes before any reading, even while paused.
    pub(crate) const FLUSHED: Self = Self(0);
    /// Due at any clock reading.
    pub(crate) const PAST: Self = Self(1);
    /// Stands for the next clock reading, and until then is later than any.
    pub(crate) const SOON: Self = Self(u64::MAX - 1);
    pub(crate) const NEVER: Self = Self(u64::MAX);

    /// Replaces `SOON` by the reading that it stood for.
    #[inline]
    pub(crate) fn resolve(&mut self, now: Self) {
        if *self == Self::SOON {
            *self = now;
        }
    }
}

/// A length of time. Anything over 584 years is `FOREVER`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span(pub(crate) u64);

impl Span {
    pub(crate) const ZERO: Self = Self(0);
    pub(crate) const FOREVER: Self = Self(u64::MAX);

    pub(crate) const fn millis(ms: u64) -> Self {
        Self(ms * 1_000_000)
    }

    pub(crate) fn saturating(nanos: u128) -> Self {
        Self(u64::try_from(nanos).unwrap_or(u64::MAX))
    }

    pub(crate) fn times(self, n: u64) -> Self {
        Self(self.0.saturating_mul(n))
    }
}

impl From<Duration> for Span {
    #[inline]
    fn from(duration: Duration) -> Self {
        let whole = duration.as_secs().saturating_mul(1_000_000_000);
        Self(whole.saturating_add(duration.subsec_nanos().into()))
    }
}

impl From<Span> for Duration {
    #[inline]
    fn from(span: Span) -> Self {
        if span == Span::FOREVER { Self::MAX } else { Self::from_nanos(span.0) }
    }
}

impl Add<Span> for Time {
    type Output = Self;
    #[inline]
    fn add(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

impl Sub<Span> for Time {
    type Output = Self;
    #[inline]
    fn sub(self, span: Span) -> Self {
        Self(self.0.saturating_sub(span.0))
    }
}

impl Sub for Time {
    type Output = Span;
    /// Zero if `earlier` is not, and `FOREVER` until `NEVER`.
    #[inline]
    fn sub(self, earlier: Self) -> Span {
        if self == Self::NEVER { Span::FOREVER } else { Span(self.0.saturating_sub(earlier.0)) }
    }
}

impl Add for Span {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}
