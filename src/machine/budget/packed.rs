//! A budget in 16 bytes, for a table of a million keys.

use super::sliding::{Older, Sliding, Stamp};
use super::{Budget, Demand, Fixed, Kind, Limit, Smooth, Time};

/// Beside the enum's tag, there is room for seven bytes.
type Amount = [u8; 7];

pub(crate) enum Packed {
    /// A bucket's level, a window's count or a log's only stamp, with its time.
    Inline(Amount, Time),
    Log(Box<Older>),
}

impl Default for Packed {
    fn default() -> Self {
        Self::Inline([0; 7], Time::PAST)
    }
}

#[inline]
fn inline(amount: u128, at: Time) -> Option<Packed> {
    let [bytes @ .., 0] = u64::try_from(amount).ok()?.to_le_bytes() else { return None };
    Some(Packed::Inline(bytes, at))
}

#[inline(always)]
fn amount_of([a, b, c, d, e, f, g]: Amount) -> u64 {
    u64::from_le_bytes([a, b, c, d, e, f, g, 0])
}

impl Packed {
    /// Gives the budget back if it does not fit.
    #[inline(always)]
    pub(crate) fn new(budget: Budget) -> Result<Self, Budget> {
        match budget {
            Budget::Untouched => Ok(Self::default()),
            Budget::Sliding(Sliding { newest, older: Some(mut older) }) => {
                older.newest = newest;
                Ok(Self::Log(older))
            }
            Budget::Sliding(Sliding { newest, older: None }) => {
                inline(newest.units.into(), newest.at).ok_or(budget)
            }
            Budget::Fixed(Fixed { start, used }) => inline(used.into(), start).ok_or(budget),
            Budget::Smooth(ref bucket) => {
                bucket.plain_level().and_then(|level| inline(level, bucket.at())).ok_or(budget)
            }
            Budget::Changed(_) => Err(budget),
        }
    }

    #[inline(always)]
    pub(crate) fn unpack(self, limit: &Limit) -> Budget {
        let (amount, at) = match self {
            Self::Log(older) => {
                return Budget::Sliding(Sliding { newest: older.newest, older: Some(older) });
            }
            Self::Inline(_, Time::PAST) => return Budget::Untouched,
            Self::Inline(amount, at) => (amount_of(amount), at),
        };
        match limit.kind {
            Kind::Sliding => {
                Budget::Sliding(Sliding { newest: Stamp { at, units: amount }, older: None })
            }
            Kind::Fixed => Budget::Fixed(Fixed { start: at, used: amount }),
            Kind::Smooth => Budget::Smooth(Smooth::at_level(amount.into(), at)),
        }
    }

    /// `Limits::try_charge` for an ordinary cost, on a bucket that stays packed. Otherwise `None`.
    #[inline(always)]
    pub(crate) fn try_charge_bucket(
        &mut self,
        limit: &Limit,
        cost: u64,
        now: Time,
    ) -> Option<Result<(), Time>> {
        let (&mut Self::Inline(amount, at), Kind::Smooth) = (&mut *self, limit.kind) else {
            return None;
        };
        let (mut bucket, units) =
            (Smooth::at_level(amount_of(amount).into(), at), limit.units(cost));
        if !bucket.allows(limit, units, now) {
            return Some(Err(bucket.earliest(limit, units)));
        }
        // A packed bucket has no late timer to make up for.
        bucket.charge(limit, units, now, Demand::Instant);
        *self = inline(bucket.plain_level()?, bucket.at())?;
        Some(Ok(()))
    }

    pub(crate) fn idle_at(&self, limit: &Limit) -> Time {
        match *self {
            Self::Log(ref older) => older.newest.at + limit.window,
            Self::Inline(amount, at) => Self::Inline(amount, at).unpack(limit).idle_at(limit),
        }
    }
}
