//! A budget in one word, which threads can spend from without a lock.
//!
//! A lease covers what is simple about the budget for a while. Every request still reads the
//! clock, and gets exactly the answer that the budget would give. Whatever a lease cannot answer
//! goes to the budget, which first takes back what was spent.

use super::smooth::admit;
use super::{Budget, Demand, Kind, Limit, RESOLUTION, Smooth, Span, Time};

/// A word is below this, and never falls.
const WORD_BITS: u32 = 56;
/// A count takes the low half of a word, and the time of its last grant the high half.
const HALF: u32 = WORD_BITS / 2;
const HALF_MAX: u64 = (1 << HALF) - 1;

#[derive(Clone, Copy, Default)]
pub(crate) struct Lease {
    /// It holds from then, for so long.
    pub(crate) from: Time,
    pub(crate) span: Span,
    /// How much it can give.
    pub(crate) room: u64,
    /// For a bucket, what a unit adds and a nanosecond drains; the word is when it will be
    /// empty, in those terms. Zero for a window, whose word is a count.
    pub(crate) step: u64,
    pub(crate) drain: u64,
}

pub(crate) enum Spent {
    /// With the new word.
    Granted(u64),
    Refused(Span),
    Unknown,
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

impl Lease {
    /// A lease and its first word, if one could answer anything.
    #[inline]
    pub(crate) fn new(budget: &Budget, limit: &Limit, now: Time) -> Option<(Self, u64)> {
        let window = |from, span, room: u64| {
            (room > 0)
                .then_some((Self { from, span, room: room.min(HALF_MAX), step: 0, drain: 0 }, 0))
        };
        match budget {
            Budget::Smooth(bucket) => Self::of_bucket(bucket, limit, now),
            Budget::Untouched | Budget::Changed(_) => None,
            _ if !budget.allows(limit, 1, now) => Some((
                Self { from: now, span: budget.earliest(limit, 1) - now, ..Self::default() },
                0,
            )),
            Budget::Fixed(fixed) => {
                window(now, (fixed.start + limit.window) - now, budget.remaining(limit, now))
            }
            // Only charges that would share the newest stamp.
            Budget::Sliding(log) => {
                let shared = limit.grain().checked_sub(log.newest.units)?;
                let span = Span((limit.window.0 / RESOLUTION).min(HALF_MAX));
                window(log.newest.at, span, shared.min(budget.remaining(limit, now)))
            }
        }
    }

    fn of_bucket(bucket: &Smooth, limit: &Limit, now: Time) -> Option<(Self, u64)> {
        bucket.plain_level().filter(|_| bucket.at() <= now)?;
        let common = gcd(limit.window.0, limit.per_window);
        let (step, drain) = (limit.window.0 / common, limit.per_window / common);
        let room = limit.capacity.checked_mul(step).filter(|room| *room < 1 << (WORD_BITS - 1))?;
        let level = bucket.level(limit, now);
        let word = u64::try_from(level / u128::from(common)).ok().filter(|word| *word <= room)?;
        let span = Span((1 << (WORD_BITS - 1)) / drain);
        (level.is_multiple_of(common.into()))
            .then_some((Self { from: now, span, room, step, drain }, word))
    }

    #[inline(always)]
    pub(crate) fn spend(&self, word: u64, units: u64, now: Time) -> Spent {
        let elapsed = now.0.wrapping_sub(self.from.0);
        if elapsed >= self.span.0 || units == 0 {
            return Spent::Unknown;
        }
        if self.step == 0 {
            let (used, last) = (word & HALF_MAX, word >> HALF);
            return match used.checked_add(units).filter(|used| *used <= self.room) {
                Some(used) => Spent::Granted((elapsed.min(HALF_MAX).max(last) << HALF) + used),
                None if self.room == 0 && units == 1 => {
                    Spent::Refused((self.from + self.span) - now)
                }
                None => Spent::Unknown,
            };
        }
        let drained = elapsed * self.drain;
        let (level, added) = (word.saturating_sub(drained), units.saturating_mul(self.step));
        // A level over the top shows a reading that is older than the last grant.
        if added > self.room || level > self.room {
            return Spent::Unknown;
        }
        match admit(level, added, self.room) {
            Ok(level) => Spent::Granted(drained + level),
            // Most rates have a whole spacing, and a division is a third of a refusal's time.
            Err(excess) if self.drain == 1 => Spent::Refused(Span(excess)),
            Err(excess) => Spent::Refused(Span(excess.div_ceil(self.drain))),
        }
    }

    /// A time that the clock has shown, to judge by the word.
    pub(crate) fn reached(&self, word: u64) -> Time {
        self.from
            + Span(word.saturating_sub(self.room).checked_div(self.drain).unwrap_or(word >> HALF))
    }

    /// Charges the budget with what was spent from this lease.
    pub(crate) fn end(&self, word: u64, budget: &mut Budget, limit: &Limit, now: Time) {
        if limit.kind == Kind::Smooth {
            let level = word.saturating_sub((now - self.from).0.saturating_mul(self.drain));
            let common = limit.per_window / self.drain;
            *budget = Budget::Smooth(Smooth::at_level(u128::from(level) * u128::from(common), now));
        } else {
            budget.charge(limit, word & HALF_MAX, self.reached(word), Demand::Instant);
        }
    }
}
