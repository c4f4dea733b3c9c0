//! A log of charges, each of which counts for one window.
//!
//! Neighbours share a stamp if they are close in time and add up to no more than the limit's
//! grain. A window has room for 1,024 wider gaps and 2,048 heavier pairs, which bounds the log.

use super::{Limit, RESOLUTION, Time};
use std::collections::VecDeque;

#[derive(Clone, Copy, Default)]
pub(super) struct Stamp {
    pub(super) at: Time,
    pub(super) units: u64,
}

/// The newest stamp is inline, so a key that is charged once per window allocates nothing.
#[derive(Clone)]
pub(crate) struct Sliding {
    /// In the future while a debt is being waited out.
    pub(super) newest: Stamp,
    pub(super) older: Option<Box<Older>>,
}

#[derive(Clone, Default)]
pub(crate) struct Older {
    stamps: VecDeque<Stamp>,
    units: u64,
    /// The first of `stamps`, which spares most requests a look at them.
    oldest: Stamp,
    /// Where a packed log keeps its newest stamp.
    pub(super) newest: Stamp,
}

impl Sliding {
    #[inline]
    pub(super) fn new(limit: &Limit, cost: u64, now: Time) -> Self {
        let (at, units) = limit.spread(cost, now);
        Self { newest: Stamp { at, units }, older: None }
    }

    #[inline]
    pub(super) fn idle_at(&self, limit: &Limit) -> Time {
        self.newest.at + limit.window
    }

    #[inline]
    fn units(&self) -> u64 {
        self.newest.units + self.older.as_ref().map_or(0, |older| older.units)
    }

    #[inline]
    fn oldest_first(&self) -> impl Iterator<Item = &Stamp> {
        self.older.iter().flat_map(|older| &older.stamps).chain([&self.newest])
    }

    #[inline]
    pub(super) fn earliest(&self, limit: &Limit, cost: u64) -> Time {
        let mut excess = self.units().saturating_sub(limit.capacity - cost);
        let mut at = self.newest.at;
        if let Some(older) =
            self.older.as_ref().filter(|older| (1..=older.oldest.units).contains(&excess))
        {
            return at.max(older.oldest.at + limit.window);
        }
        let mut stamps = self.oldest_first();
        while excess > 0 {
            let Some(stamp) = stamps.next() else { break };
            excess = excess.saturating_sub(stamp.units);
            at = at.max(stamp.at + limit.window);
        }
        at
    }

    #[inline]
    pub(super) fn charge(&mut self, limit: &Limit, cost: u64, now: Time) {
        self.expire(limit, now);
        let (at, units) = limit.spread(cost, now);
        let last = self.newest;
        let is_close = (at - last.at).0 <= limit.window.0 / RESOLUTION;
        if last.at + limit.window <= now || last.units == 0 {
            self.newest = Stamp { at, units };
        } else if last.at == at || (is_close && last.units + units <= limit.grain()) {
            self.newest = Stamp { at, units: last.units + units };
        } else {
            self.push(Stamp { at, units });
        }
    }

    /// Counts units that do not fit, without a debt. They share at most 1,024 stamps a window.
    pub(super) fn overfill(&mut self, limit: &Limit, units: u64, now: Time) {
        self.expire(limit, now);
        let (last, units) = (self.newest, units.min(u64::MAX - self.units()));
        let slot = |at: Time| at.0 / limit.window.0.div_ceil(RESOLUTION);
        if slot(now) <= slot(last.at) {
            self.newest = Stamp { at: last.at.max(now), units: last.units + units };
        } else {
            self.push(Stamp { at: now, units });
        }
    }

    #[inline(always)]
    fn push(&mut self, newest: Stamp) {
        let last = std::mem::replace(&mut self.newest, newest);
        let older = self.older.get_or_insert_default();
        if older.stamps.is_empty() {
            older.oldest = last;
        }
        older.stamps.push_back(last);
        older.units += last.units;
    }

    #[inline]
    pub(super) fn expire(&mut self, limit: &Limit, now: Time) {
        let Some(older) = &mut self.older else { return };
        while !older.stamps.is_empty() && older.oldest.at + limit.window <= now {
            older.units -= older.oldest.units;
            older.stamps.pop_front();
            older.oldest = older.stamps.front().copied().unwrap_or_default();
        }
    }

    /// Dating a charge ahead pushed out stamps that still count, which a longer window needs. They
    /// are put back as the most, and the latest, that they can have been.
    pub(super) fn restore_before_debt(&mut self, limit: &Limit) {
        let most = u64::MAX - self.units();
        let older = self.older.get_or_insert_default();
        let latest = self.newest.at - limit.window;
        let at = older.stamps.front().map_or(latest, |oldest| oldest.at.min(latest));
        let stamp = Stamp { at, units: limit.capacity.saturating_sub(older.units).min(most) };
        if stamp.units > 0 {
            older.stamps.push_front(stamp);
            (older.oldest, older.units) = (stamp, older.units + stamp.units);
        }
    }

    /// A log that counts, at every moment, as much as the fuller of the two does then.
    pub(super) fn fuller(&self, other: &Self) -> Self {
        let own = self.oldest_first().map(|stamp| (*stamp, 0));
        let mut both: Vec<_> = own.chain(other.oldest_first().map(|stamp| (*stamp, 1))).collect();
        both.sort_by_key(|(stamp, _)| stamp.at);
        let mut newest = Stamp { at: self.newest.at.max(other.newest.at), units: 0 };
        let (mut older, mut sums) = (Older::default(), [0_u64; 2]);
        for (Stamp { at, units }, log) in both.into_iter().rev() {
            sums[log] += units;
            let units = sums[log].saturating_sub(newest.units + older.units);
            if at == newest.at {
                newest.units += units;
            } else if units > 0 {
                // A refund looks for its charge in one stamp.
                match older.stamps.front_mut() {
                    Some(same) if same.at == at => same.units += units,
                    _ => older.stamps.push_front(Stamp { at, units }),
                }
                (older.oldest, older.units) = (older.stamps[0], older.units + units);
            }
        }
        Self { newest, older: (!older.stamps.is_empty()).then(|| Box::new(older)) }
    }

    /// For a charge made at `at`, which is in the first stamp from then on unless it has expired.
    pub(super) fn refund(&mut self, limit: &Limit, units: u64, at: Time, now: Time) {
        if at + limit.window <= now.max(self.newest.at) {
            return;
        }
        if let Some(older) = &mut self.older
            && let position = older.stamps.partition_point(|stamp| stamp.at < at)
            && let Some(stamp) = older.stamps.get_mut(position)
        {
            let freed = units.min(stamp.units);
            (stamp.units, older.units) = (stamp.units - freed, older.units - freed);
            // Otherwise permits that are refunded whole could fill the log without bound.
            if stamp.units == 0 {
                older.stamps.remove(position);
            }
            older.oldest = older.stamps.front().copied().unwrap_or_default();
        } else {
            self.newest.units = self.newest.units.saturating_sub(units);
            if self.newest.units == 0 && now < at {
                // It was a debt, and the windows that it filled are free again too.
                self.newest.at = now;
            }
        }
    }

    pub(super) fn remaining(&self, limit: &Limit, now: Time) -> u64 {
        if now < self.newest.at {
            0
        } else {
            limit.capacity.saturating_sub(self.counted(limit, now))
        }
    }

    /// The units that have not expired.
    pub(super) fn counted(&self, limit: &Limit, now: Time) -> u64 {
        let expired = self.oldest_first().take_while(|stamp| stamp.at + limit.window <= now);
        self.units() - expired.map(|stamp| stamp.units).sum::<u64>()
    }
}
