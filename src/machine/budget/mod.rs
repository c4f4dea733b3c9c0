//! What a `Rate` has left to spend. Streams, iterators and limiters all charge one of these.

mod change;
mod convert;
mod fixed;
mod former;
pub(crate) mod lease;
pub(crate) mod limits;
pub(crate) mod packed;
pub(crate) mod queue;
pub(crate) mod receipts;
mod sliding;
mod smooth;

use super::time::{Span, Time};
use crate::policy::{Algorithm, Rate};
pub(crate) use change::carry_over;
use fixed::Fixed;
use former::Changed;
use sliding::Sliding;
pub(crate) use smooth::HAND_OVER;
use smooth::Smooth;

/// Limits are exact up to this, and above it are kept to one part in this many.
const RESOLUTION: u64 = 1024;

/// A `Rate` in the form the arithmetic wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Limit {
    pub(crate) kind: Kind,
    pub(crate) is_unweighted: bool,
    pub(crate) per_window: u64,
    pub(crate) window: Span,
    /// The most units that can pass at once.
    pub(crate) capacity: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Sliding,
    Fixed,
    Smooth,
}

impl From<Rate> for Limit {
    fn from(rate: Rate) -> Self {
        let window = Span::from(rate.window);
        let (kind, capacity) = match rate.algorithm {
            Algorithm::Sliding => (Kind::Sliding, rate.limit),
            Algorithm::Fixed => (Kind::Fixed, rate.limit),
            // A bucket that never refills is one window that never ends.
            Algorithm::Smooth { burst } if window == Span::FOREVER => (Kind::Fixed, burst),
            Algorithm::Smooth { burst } => (Kind::Smooth, burst),
        };
        Self { kind, is_unweighted: rate.is_unweighted, per_window: rate.limit, window, capacity }
    }
}

impl Limit {
    /// What a grant of `cost` counts as. A `Budget` deals in these.
    #[inline]
    pub(crate) fn units(&self, cost: u64) -> u64 {
        if self.is_unweighted { 1 } else { cost }
    }

    /// Whether the two differ in nothing but their numbers of units.
    fn counts_like(&self, other: &Self) -> bool {
        (self.kind, self.window, self.is_unweighted)
            == (other.kind, other.window, other.is_unweighted)
    }

    /// Whether `cost` is neither free nor over the capacity.
    #[inline]
    pub(crate) fn is_ordinary(&self, cost: u64) -> bool {
        (1..=self.capacity).contains(&self.units(cost))
    }

    /// The least that is worth waiting for, to one who will take whatever there is. What a window
    /// leaves unused is lost, but a bucket keeps it.
    pub(crate) fn least_part(&self) -> u64 {
        match self.kind {
            _ if self.is_unweighted => u64::MAX,
            Kind::Smooth => self.capacity.div_ceil(2),
            Kind::Sliding | Kind::Fixed => self.capacity.div_ceil(256),
        }
    }

    /// How many units may share a time stamp.
    #[inline]
    pub(crate) fn grain(&self) -> u64 {
        self.capacity.min(self.per_window) / RESOLUTION
    }

    /// Too many units fill whole windows, and what is left lands in the one after them.
    #[inline]
    pub(super) fn spread(&self, units: u64, now: Time) -> (Time, u64) {
        if units <= self.capacity {
            return (now, units);
        }
        let whole = (units - 1) / self.capacity;
        (now + self.window.times(whole), units - whole * self.capacity)
    }
}

/// Who is being charged. Only `smooth` cares, to make up for a late timer.
#[derive(Clone, Copy)]
pub(crate) enum Demand {
    /// It would not have waited.
    Instant,
    /// It has just arrived and would wait; `backlogged` if it was ready when asked for.
    Patient { backlogged: bool },
    /// It has waited since then.
    Since(Time),
    /// More cost for a grant that has been counted already.
    Extra,
}

impl Demand {
    /// `Limit::units`, except that an unweighted limit counts no grant twice.
    fn units(self, limit: &Limit, cost: u64) -> u64 {
        if limit.is_unweighted && matches!(self, Self::Extra) { 0 } else { limit.units(cost) }
    }
}

#[derive(Clone, Default)]
pub(crate) enum Budget {
    #[default]
    Untouched,
    Sliding(Sliding),
    Fixed(Fixed),
    Smooth(Smooth),
    /// One of the above, with the memory of limits that it replaced.
    Changed(Box<Changed>),
}

impl Budget {
    /// The budget itself, without any memory of others.
    #[inline]
    fn current(&self) -> &Self {
        if let Self::Changed(changed) = self { &changed.current } else { self }
    }

    fn current_mut(&mut self) -> &mut Self {
        if let Self::Changed(changed) = self { &mut changed.current } else { self }
    }

    /// The first time at which `units` can pass; possibly long ago. More than the capacity
    /// pass once nothing else is charged.
    #[inline]
    pub(crate) fn earliest(&self, limit: &Limit, units: u64) -> Time {
        let room = units.min(limit.capacity);
        match self.current() {
            _ if units == 0 => Time::PAST,
            Self::Untouched | Self::Changed(_) => Time::PAST,
            Self::Sliding(log) => log.earliest(limit, room),
            Self::Fixed(window) => window.earliest(limit, room),
            Self::Smooth(bucket) => bucket.earliest(limit, room),
        }
    }

    /// Whether `earliest` is `now` or before, without working it out.
    #[inline(always)]
    pub(crate) fn allows(&self, limit: &Limit, units: u64, now: Time) -> bool {
        match self {
            Self::Smooth(bucket) if units > 0 => {
                bucket.allows(limit, units.min(limit.capacity), now)
            }
            Self::Sliding(log) if units > 0 => {
                log.earliest(limit, units.min(limit.capacity)) <= now
            }
            _ => self.earliest(limit, units) <= now,
        }
    }

    /// Spends `units`, which `now` must allow.
    #[inline]
    pub(crate) fn charge(&mut self, limit: &Limit, units: u64, now: Time, demand: Demand) {
        match self {
            _ if units == 0 => {}
            Self::Changed(changed) => changed.charge(limit, units, now, demand),
            Self::Untouched => {
                *self = match limit.kind {
                    Kind::Sliding => Self::Sliding(Sliding::new(limit, units, now)),
                    Kind::Fixed => Self::Fixed(Fixed::new(limit, units, now)),
                    Kind::Smooth => Self::Smooth(Smooth::new(limit, units, now)),
                }
            }
            Self::Sliding(log) => log.charge(limit, units, now),
            Self::Fixed(window) => window.charge(limit, units, now),
            Self::Smooth(bucket) => bucket.charge(limit, units, now, demand),
        }
    }

    /// Spends `units` whether or not there is room. What does not fit is a debt.
    pub(crate) fn overdraw(&mut self, limit: &Limit, units: u64, now: Time, demand: Demand) {
        let mut rest = units;
        if limit.kind != Kind::Smooth {
            let at = self.earliest(limit, 1).max(now);
            let part = if at == Time::NEVER { 0 } else { self.remaining(limit, at).min(units) };
            self.charge(limit, part, at, demand);
            rest -= part;
        }
        let at = match self.current() {
            Self::Smooth(bucket) => bucket.at(),
            _ => self.earliest(limit, rest),
        };
        // A limit that never refills has no later window to charge.
        if at != Time::NEVER {
            self.charge(limit, rest, at.max(now), demand);
        }
    }

    /// A fixed window is opened by its first charge, so one whose charges were undone never was.
    pub(crate) fn close_if_empty(&mut self) {
        if let window @ Self::Fixed(Fixed { used: 0, .. }) = self.current_mut() {
            *window = Self::Untouched;
        }
    }

    /// The most units that could pass at `now`.
    pub(crate) fn remaining(&self, limit: &Limit, now: Time) -> u64 {
        match self.current() {
            Self::Untouched | Self::Changed(_) => limit.capacity,
            Self::Sliding(log) => log.remaining(limit, now),
            Self::Fixed(window) => window.remaining(limit, now),
            Self::Smooth(bucket) => bucket.remaining(limit, now),
        }
    }

    /// From when nothing is charged or remembered.
    #[inline]
    pub(crate) fn idle_at(&self, limit: &Limit) -> Time {
        match self {
            Self::Sliding(log) => log.idle_at(limit),
            Self::Fixed(window) => window.start + limit.window,
            Self::Changed(changed) => changed.idle_at(limit),
            _ => self.earliest(limit, limit.capacity),
        }
    }
}
