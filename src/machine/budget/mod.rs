//! What a `Rate` has left to spend. Streams, iterators and limiters all charge one of these.

mod fixed;
pub(crate) mod limits;
pub(crate) mod queue;
mod sliding;
mod smooth;

use super::time::{Span, Time};
use crate::policy::{Algorithm, Rate};
use fixed::Fixed;
use sliding::Sliding;
pub(crate) use smooth::HAND_OVER;
#[cfg(feature = "redis")]
pub(crate) use smooth::MAX_MAKE_UP;
use smooth::Smooth;
use std::cmp::Reverse;

/// Limits are exact up to this, and above it are kept to one part in this many.
const RESOLUTION: u64 = 1024;

/// A `Rate` in the form the arithmetic wants.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Limit {
    pub(crate) kind: Kind,
    pub(crate) per_window: u64,
    pub(crate) window: Span,
    /// The most that can pass at once.
    pub(crate) capacity: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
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
        Self { kind, per_window: rate.limit, window, capacity }
    }
}

impl Limit {
    /// How many units may be charged together, later than they passed.
    #[inline]
    pub(crate) fn grain(&self) -> u64 {
        self.capacity.min(self.per_window) / RESOLUTION
    }

    /// An oversized cost fills whole windows, and what is left lands in the one after them.
    #[inline]
    pub(super) fn spread(&self, cost: u64, now: Time) -> (Time, u64) {
        if cost <= self.capacity {
            return (now, cost);
        }
        let whole = (cost - 1) / self.capacity;
        (now + self.window.times(whole), cost - whole * self.capacity)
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
}

#[derive(Clone, Default)]
pub(crate) enum Budget {
    #[default]
    Untouched,
    Sliding(Sliding),
    Fixed(Fixed),
    Smooth(Smooth),
}

impl Budget {
    /// The first time at which `cost` can pass; possibly long ago. A cost over the capacity
    /// passes once nothing else is charged.
    #[inline]
    pub(crate) fn earliest(&self, limit: &Limit, cost: u64) -> Time {
        let room = cost.min(limit.capacity);
        match self {
            _ if cost == 0 => Time::PAST,
            Self::Untouched => Time::PAST,
            Self::Sliding(log) => log.earliest(limit, room),
            Self::Fixed(window) => window.earliest(limit, room),
            Self::Smooth(bucket) => bucket.earliest(limit, room),
        }
    }

    /// Whether `earliest` is `now` or before, without working it out.
    #[inline]
    pub(crate) fn allows(&self, limit: &Limit, cost: u64, now: Time) -> bool {
        match self {
            _ if cost == 0 => true,
            Self::Smooth(bucket) => bucket.allows(limit, cost.min(limit.capacity), now),
            _ => self.earliest(limit, cost) <= now,
        }
    }

    /// Spends `cost`, which `now` must allow.
    #[inline]
    pub(crate) fn charge(&mut self, limit: &Limit, cost: u64, now: Time, demand: Demand) {
        match self {
            _ if cost == 0 => {}
            Self::Untouched => {
                *self = match limit.kind {
                    Kind::Sliding => Self::Sliding(Sliding::new(limit, cost, now)),
                    Kind::Fixed => Self::Fixed(Fixed::new(limit, cost, now)),
                    Kind::Smooth => Self::Smooth(Smooth::new(limit, cost, now)),
                }
            }
            Self::Sliding(log) => log.charge(limit, cost, now),
            Self::Fixed(window) => window.charge(limit, cost, now),
            Self::Smooth(bucket) => bucket.charge(limit, cost, now, demand),
        }
    }

    /// The largest cost that could pass at `now`.
    pub(crate) fn remaining(&self, limit: &Limit, now: Time) -> u64 {
        match self {
            Self::Untouched => limit.capacity,
            Self::Sliding(log) => log.remaining(limit, now),
            Self::Fixed(window) => window.remaining(limit, now),
            Self::Smooth(bucket) => bucket.remaining(limit, now),
        }
    }

    /// From when nothing is charged.
    #[inline]
    pub(crate) fn idle_at(&self, limit: &Limit) -> Time {
        match self {
            Self::Sliding(log) => log.idle_at(limit),
            _ => self.earliest(limit, limit.capacity),
        }
    }

    /// How many units may pass from `now` on with no clock reading, to be charged at the next.
    /// None for a fixed window, whose start a late charge would move.
    #[inline]
    pub(crate) fn lease(&self, limit: &Limit, now: Time) -> u64 {
        let grain = limit.grain();
        if grain > 1 && limit.kind != Kind::Fixed && self.allows(limit, grain, now) {
            grain
        } else {
            0
        }
    }

    /// Carries what is spent over to another limit, so that a change grants no fresh burst.
    pub(crate) fn convert(&mut self, from: &Limit, to: &Limit, now: Time) {
        if self.idle_at(from) <= now {
            *self = Self::Untouched;
            return;
        }
        match (&mut *self, to.kind) {
            (Self::Sliding(log), Kind::Sliding) => log.expire(from, now),
            (Self::Fixed(_), Kind::Fixed) => {}
            (Self::Smooth(bucket), Kind::Smooth) => bucket.convert(from, to, now),
            _ => {
                let remaining = self.remaining(from, now);
                let spent = if to.kind == Kind::Smooth {
                    to.capacity.saturating_sub(remaining)
                } else {
                    // A bucket forgets what has drained, so its share stands for a window's traffic.
                    let whole = u128::from(from.capacity.max(from.per_window));
                    let spent = (whole * u128::from(from.capacity - remaining))
                        .div_ceil(from.capacity.into());
                    spent.min(to.capacity.into()) as u64
                };
                let debt_paid = self.debt_end(from).max(now);
                *self = Self::Untouched;
                self.charge(to, spent, debt_paid, Demand::Instant);
            }
        }
    }

    pub(crate) fn converted(&self, from: &Limit, to: &Limit, now: Time) -> Self {
        let mut budget = self.clone();
        budget.convert(from, to, now);
        budget
    }

    /// The one that leaves the least, now or else later.
    pub(crate) fn strictest(all: impl IntoIterator<Item = Self>, limit: &Limit, now: Time) -> Self {
        let left = |one: &Self| (one.remaining(limit, now), Reverse(one.idle_at(limit).max(now)));
        all.into_iter().min_by_key(left).unwrap_or_default()
    }

    /// Until when more than the capacity is charged.
    fn debt_end(&self, limit: &Limit) -> Time {
        match self {
            Self::Untouched => Time::PAST,
            Self::Sliding(log) => log.newest(),
            Self::Fixed(window) => window.start,
            Self::Smooth(bucket) => bucket.earliest(limit, 0),
        }
    }
}
