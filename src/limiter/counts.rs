//! Counting requests, under a lock and without one.

use std::cell::Cell;
use std::ops::Add;
// Never shuttle's: these order nothing.
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Counts {
    pub(super) granted: u64,
    pub(super) delayed: u64,
    pub(super) refused: u64,
}

impl Add for Counts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            granted: self.granted + other.granted,
            delayed: self.delayed + other.delayed,
            refused: self.refused + other.refused,
        }
    }
}

const STRIPES: usize = u8::BITS as usize;
const UNASSIGNED: usize = usize::MAX;

/// An atomic addition costs as much as the rest of a grant. So the first eight threads each own a
/// stripe, which they add to without one. Further threads share.
#[derive(Default)]
pub(super) struct StripedCounts([Stripe; STRIPES]);

/// Each pair is refusals and grants.
#[derive(Default)]
#[repr(align(64))]
struct Stripe {
    owned: [AtomicU64; 2],
    shared: [AtomicU64; 2],
}

/// A bit for each stripe that a live thread owns.
static OWNED: AtomicU8 = AtomicU8::new(0);
static SHARERS: AtomicU8 = AtomicU8::new(0);

thread_local! {
    /// Below `STRIPES` for an owner.
    static STRIPE: Cell<usize> = const { Cell::new(UNASSIGNED) };
    static RELEASE: Release = const { Release };
}

struct Release;

impl Drop for Release {
    fn drop(&mut self) {
        let stripe = STRIPE.replace(STRIPES);
        if stripe < STRIPES {
            OWNED.fetch_and(!(1 << stripe), Ordering::Release);
        }
    }
}

#[cold]
fn assign_stripe() -> usize {
    let take_lowest = |owned: u8| Some(owned | owned.checked_add(1)?);
    let taken =
        RELEASE.try_with(|_| OWNED.fetch_update(Ordering::Acquire, Ordering::Relaxed, take_lowest));
    let stripe = match taken {
        Ok(Ok(owned)) => owned.trailing_ones() as usize,
        _ => STRIPES + usize::from(SHARERS.fetch_add(1, Ordering::Relaxed)),
    };
    STRIPE.set(stripe);
    stripe
}

impl StripedCounts {
    #[inline(always)]
    pub(super) fn count(&self, is_granted: bool) {
        let stripe =
            Some(STRIPE.get()).filter(|stripe| *stripe != UNASSIGNED).unwrap_or_else(assign_stripe);
        let Stripe { owned, shared } = &self.0[stripe % STRIPES];
        if stripe < STRIPES {
            let count = &owned[usize::from(is_granted)];
            count.store(count.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
        } else {
            shared[usize::from(is_granted)].fetch_add(1, Ordering::Relaxed);
        }
    }

    pub(super) fn sum(&self) -> Counts {
        let pairs = || self.0.iter().flat_map(|stripe| [&stripe.owned, &stripe.shared]);
        let [refused, granted] =
            [0, 1].map(|kind| pairs().map(|pair| pair[kind].load(Ordering::Relaxed)).sum());
        Counts { granted, delayed: 0, refused }
    }
}
