//! A leaky bucket (GCRA) in exact integers.
//!
//! A unit of cost adds `window` to the level and every nanosecond drains `per_window`, so a
//! spacing such as a third of a second never accumulates rounding.

use super::{Demand, Limit, Span, Time};
use std::ops::{Add, Sub};

/// The most lateness that is made up for. `decide.lua` has it too.
const MAX_MAKE_UP: Span = Span::millis(20);
/// A shorter gap between items is a hand-over between tasks, not idleness.
pub(crate) const HAND_OVER: Span = Span::millis(1);

#[derive(Clone)]
pub(crate) struct Smooth {
    at: Time,
    /// The level at `at`, as two halves: a `u128` would pad every key to its alignment.
    level: [u64; 2],
    /// By how many nanoseconds the last charge was dated back, which the next may be too.
    behind: u32,
}

#[inline]
fn product(a: u64, b: u64) -> u128 {
    u128::from(a) * u128::from(b)
}

/// The level after `added` more, or else by how much that would be over the `top`.
#[inline(always)]
pub(super) fn admit<N: Copy + Ord + Add<Output = N> + Sub<Output = N>>(
    level: N,
    added: N,
    top: N,
) -> Result<N, N> {
    let headroom = top - added;
    if level <= headroom { Ok(level + added) } else { Err(level - headroom) }
}

impl Smooth {
    #[inline]
    pub(super) fn at_level(level: u128, at: Time) -> Self {
        Self::with_level(level, at, Span::ZERO)
    }

    #[inline]
    pub(super) fn at(&self) -> Time {
        self.at
    }

    #[inline]
    fn stored_level(&self) -> u128 {
        (u128::from(self.level[0]) << 64) + u128::from(self.level[1])
    }

    /// The level at `at`, if that is all there is to know.
    #[inline]
    pub(super) fn plain_level(&self) -> Option<u128> {
        (self.behind == 0).then(|| self.stored_level())
    }

    /// How much will have drained, since time began, when the bucket is empty.
    pub(super) fn top(&self, limit: &Limit) -> u128 {
        product(self.at.0, limit.per_window).saturating_add(self.stored_level())
    }

    /// Takes out up to `units` of a charge that lay just under `top`, as far as it has not
    /// drained. Returns how much that was.
    pub(super) fn refund(&mut self, limit: &Limit, units: u64, top: u128, now: Time) -> u128 {
        if top == self.top(limit) {
            // Nothing came since, so it is as if less had been charged, and a late timer can
            // still be made up for.
            let freed = product(units, limit.window.0).min(self.stored_level());
            *self =
                Self::with_level(self.stored_level() - freed, self.at, Span(self.behind.into()));
            return freed;
        }
        let (now, level) = (now.max(self.at), self.level(limit, now));
        let undrained = top.saturating_sub(product(now.0, limit.per_window));
        let freed = product(units, limit.window.0).min(undrained).min(level);
        *self = Self::at_level(level - freed, now);
        freed
    }

    #[inline]
    pub(super) fn new(limit: &Limit, cost: u64, now: Time) -> Self {
        Self::at_level(product(cost, limit.window.0), now)
    }

    #[inline]
    fn with_level(level: u128, at: Time, behind: Span) -> Self {
        Self { at, level: [(level >> 64) as u64, level as u64], behind: behind.0 as u32 }
    }

    #[inline]
    pub(super) fn level(&self, limit: &Limit, now: Time) -> u128 {
        self.stored_level().saturating_sub(product((now - self.at).0, limit.per_window))
    }

    #[inline]
    fn admit(level: u128, limit: &Limit, cost: u64) -> Result<u128, u128> {
        admit(level, product(cost, limit.window.0), product(limit.capacity, limit.window.0))
    }

    #[inline]
    pub(super) fn allows(&self, limit: &Limit, cost: u64, now: Time) -> bool {
        self.at <= now && Self::admit(self.level(limit, now), limit, cost).is_ok()
    }

    #[inline(always)]
    pub(super) fn earliest(&self, limit: &Limit, cost: u64) -> Time {
        let excess = Self::admit(self.stored_level(), limit, cost).err().unwrap_or(0);
        // Dividing 64 bits is several times faster.
        self.at
            + u64::try_from(excess).map_or_else(
                |_| Span::saturating(excess.div_ceil(limit.per_window.into())),
                |excess| Span(excess.div_ceil(limit.per_window)),
            )
    }

    #[inline(always)]
    pub(super) fn charge(&mut self, limit: &Limit, cost: u64, now: Time, demand: Demand) {
        let wanted = self.wanted_since(limit, cost, now, demand);
        let due = if wanted < now { self.earliest(limit, cost.min(limit.capacity)) } else { now };
        let at = wanted.max(due);
        let mut level = self.level(limit, at).saturating_add(product(cost, limit.window.0));
        if wanted < due {
            // `due` was rounded up to a nanosecond; what drained meanwhile was not idleness.
            let drained = product((at - self.at).0, limit.per_window);
            level = level.saturating_sub(drained.saturating_sub(self.level(limit, self.at)));
        }
        *self = Self::with_level(level, at, now - at);
    }

    /// When the item would have asked, had no timer been late.
    #[inline]
    fn wanted_since(&self, limit: &Limit, cost: u64, now: Time, demand: Demand) -> Time {
        let behind = Span(self.behind.into());
        match demand {
            Demand::Since(arrival) => arrival.max(now - MAX_MAKE_UP),
            Demand::Patient { backlogged } if behind != Span::ZERO => {
                let gap = now - (self.at + behind);
                let keeps_pace = product(gap.0, limit.per_window) <= product(cost, limit.window.0);
                if gap < HAND_OVER || (backlogged && keeps_pace) { now - behind } else { now }
            }
            _ => now,
        }
    }

    pub(super) fn remaining(&self, limit: &Limit, now: Time) -> u64 {
        let used = self.level(limit, now).div_ceil(limit.window.0.into());
        if now < self.at {
            0
        } else {
            limit.capacity.saturating_sub(u64::try_from(used).unwrap_or(u64::MAX))
        }
    }

    /// Keeps what is available, as far as the new burst has room for it, and any debt.
    pub(super) fn convert(&mut self, from: &Limit, to: &Limit, now: Time) {
        let (old, new) = (u128::from(from.window.0), u128::from(to.window.0));
        let level = self.level(from, now);
        let scaled =
            (level / old).saturating_mul(new).saturating_add((level % old * new).div_ceil(old));
        let level = scaled
            .saturating_add(product(to.capacity.saturating_sub(from.capacity), to.window.0))
            .saturating_sub(product(from.capacity.saturating_sub(to.capacity), to.window.0));
        *self = Self::with_level(level, now.max(self.at), Span::ZERO);
    }
}
