//! A budget's lease, where threads can spend from it without the limiter's lock.

use crate::machine::budget::lease::{Lease, Spent, WORD_BITS};
use crate::machine::time::{Span, Time};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use crate::sync::atomic::{AtomicBool, AtomicU64};

const WORD: u64 = (1 << WORD_BITS) - 1;
/// No word of a lease is this large.
const WITHDRAWN: u64 = u64::MAX;
/// After so many leases, the byte beside a word repeats.
const GENERATIONS: u64 = 1 << (u64::BITS - WORD_BITS);

/// The terms are written only while the word is withdrawn. So whoever finds the same generation
/// beside the word before and after reading them has read one lease's.
#[derive(Default)]
pub(super) struct SharedLease {
    word: Word,
    generation: AtomicU64,
    from: AtomicU64,
    span: AtomicU64,
    room: AtomicU64,
    step: AtomicU64,
    drain: AtomicU64,
    is_unweighted: AtomicBool,
}

/// On a cache line of its own, because every grant writes it.
#[repr(align(64))]
struct Word(AtomicU64);

impl Default for Word {
    fn default() -> Self {
        Self(AtomicU64::new(WITHDRAWN))
    }
}

impl SharedLease {
    /// Only under the lock, after `withdraw`.
    pub(super) fn publish(&self, lease: Lease, word: u64, is_unweighted: bool) {
        let generation = self.generation.load(Acquire) + 1;
        self.generation.store(generation, Release);
        self.from.store(lease.from.0, Release);
        self.span.store(lease.span.0, Release);
        self.room.store(lease.room, Release);
        self.step.store(lease.step, Release);
        self.drain.store(lease.drain, Release);
        self.is_unweighted.store(is_unweighted, Release);
        self.word.0.store((generation << WORD_BITS) + word, Release);
    }

    /// Ends the lease, and returns its last word.
    pub(super) fn withdraw(&self) -> u64 {
        self.word.0.swap(WITHDRAWN, AcqRel) & WORD
    }

    /// A grant or the time to wait, if the lease can tell.
    #[inline(always)]
    pub(super) fn spend(
        &self,
        cost: u64,
        read_clock: impl FnOnce() -> Time,
    ) -> Option<Result<(), Span>> {
        let generation = self.generation.load(Acquire);
        let is_current = |word: u64| word != WITHDRAWN && word & !WORD == generation << WORD_BITS;
        if !is_current(self.word.0.load(Acquire)) {
            return None;
        }
        let now = read_clock();
        let lease = Lease {
            from: Time(self.from.load(Acquire)),
            span: Span(self.span.load(Acquire)),
            room: self.room.load(Acquire),
            step: self.step.load(Acquire),
            drain: self.drain.load(Acquire),
        };
        let units = if self.is_unweighted.load(Acquire) { 1 } else { cost };
        let mut word = self.word.0.load(Acquire);
        while is_current(word) {
            let answer = match lease.spend(word & WORD, units, now) {
                Spent::Unknown => return None,
                Spent::Refused(wait) => Err(wait),
                Spent::Granted(spent) => match self.word.0.compare_exchange_weak(
                    word,
                    (word & !WORD) + spent,
                    AcqRel,
                    Acquire,
                ) {
                    Ok(_) => Ok(()),
                    Err(changed) => {
                        word = changed;
                        continue;
                    }
                },
            };
            // A thread that slept through a whole round of generations cannot trust its answer.
            // It asks again, which at worst charges twice.
            return (self.generation.load(Acquire) - generation < GENERATIONS).then_some(answer);
        }
        None
    }
}
