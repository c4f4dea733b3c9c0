//! A budget's lease, where threads can spend from it without the limiter's lock.

use crate::clock::{AnyClock, Clock};
use crate::machine::budget::lease::{Lease, Spent};
use crate::machine::time::{Span, Time};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use crate::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::OnceLock;

/// A sequence lock over a lease's terms, and its word.
#[derive(Default)]
pub(super) struct SharedLease {
    /// `base` plus the word. It only ever rises, from one lease to the next too, so a thread that
    /// slept through the end of its lease cannot find its old value there.
    counter: Counter,
    /// Odd while there is a lease. The terms are written only while it is even.
    sequence: AtomicU64,
    base: AtomicU64,
    from: AtomicU64,
    span: AtomicU64,
    room: AtomicU64,
    step: AtomicU64,
    drain: AtomicU64,
    is_unweighted: AtomicBool,
}

/// On a cache line of its own, because every grant writes it.
#[derive(Default)]
#[repr(align(64))]
struct Counter(AtomicU64);

impl SharedLease {
    /// Only under the limiter's lock, while there is no lease.
    pub(super) fn publish(&self, lease: Lease, word: u64, is_unweighted: bool) {
        let base = self.counter.0.load(Acquire);
        self.base.store(base, Release);
        self.from.store(lease.from.0, Release);
        self.span.store(lease.span.0, Release);
        self.room.store(lease.room, Release);
        self.step.store(lease.step, Release);
        self.drain.store(lease.drain, Release);
        self.is_unweighted.store(is_unweighted, Release);
        self.counter.0.store(base.wrapping_add(word), Release);
        self.sequence.store(self.sequence.load(Acquire) + 1, Release);
    }

    /// Only under the limiter's lock. Ends the lease, and returns its last word.
    pub(super) fn withdraw(&self) -> u64 {
        self.sequence.store(self.sequence.load(Acquire) + 1, Release);
        self.counter.0.fetch_add(1, AcqRel).wrapping_sub(self.base.load(Acquire))
    }

    /// A grant or the time to wait, if the lease can tell.
    #[inline(always)]
    pub(super) fn spend(&self, cost: u64, clock: &OnceLock<AnyClock>) -> Option<Result<(), Span>> {
        let sequence = Some(self.sequence.load(Acquire)).filter(|sequence| sequence % 2 == 1)?;
        let now = clock.get().unwrap_or(&AnyClock::Default).streampace_reading().0;
        let lease = Lease {
            from: Time(self.from.load(Acquire)),
            span: Span(self.span.load(Acquire)),
            room: self.room.load(Acquire),
            step: self.step.load(Acquire),
            drain: self.drain.load(Acquire),
        };
        let units = if self.is_unweighted.load(Acquire) { 1 } else { cost };
        let (base, mut counter) = (self.base.load(Acquire), self.counter.0.load(Acquire));
        while self.sequence.load(Acquire) == sequence {
            let word = match lease.spend(counter.wrapping_sub(base), units, now) {
                Spent::Granted(word) => word,
                Spent::Refused(wait) => return Some(Err(wait)),
                Spent::Unknown => break,
            };
            match self.counter.0.compare_exchange_weak(
                counter,
                base.wrapping_add(word),
                AcqRel,
                Acquire,
            ) {
                Ok(_) => return Some(Ok(())),
                Err(changed) => counter = changed,
            }
        }
        None
    }
}
