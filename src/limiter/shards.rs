//! The keys of a keyed limiter, spread over locks and swept as requests come.

use super::Denied;
use super::counter::{Counter, Errands, Office};
use super::stats::Counts;
use crate::clock::{AnyClock, Timeline};
use crate::machine::budget::limits::Limits;
use crate::machine::budget::queue::WaitQueue;
use crate::machine::budget::{Budget, Limit};
use crate::machine::table::{DEFAULT_MAX_KEYS, KeyHasher, Queue, STEP, Table};
use crate::machine::time::{Span, Time};
use crate::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use crate::sync::{Mutex, lock};
use std::borrow::Borrow;
use std::hash::Hash;
use std::slice;
use std::task::Waker;

const SHARDS: usize = 16;
/// How long an idle key's memory is kept, and how often it is looked for. Under a generous limit
/// a busy key is idle between any two requests, and must not be removed and added each time.
const LINGER: Span = Span::millis(1000);

#[derive(Default)]
pub(super) struct Account {
    pub(super) budget: Budget,
    line: Option<Box<WaitQueue<Waker>>>,
    /// A rate of its own, which keeps the key alive.
    pub(super) limit: Option<Box<Limit>>,
}

impl Account {
    pub(super) fn set_limit(&mut self, limit: Option<Limit>, common: &Limit, now: Time) {
        self.budget.convert(
            self.limit.as_deref().unwrap_or(common),
            limit.as_ref().unwrap_or(common),
            now,
        );
        self.limit = limit.map(Box::new);
    }

    fn idle_at(&self, common: &Limit) -> Time {
        if self.line.is_some() || self.limit.is_some() {
            Time::NEVER
        } else {
            self.budget.idle_at(common)
        }
    }
}

/// What is the same for every key of a shard.
pub(super) struct Common {
    pub(super) time: Timeline<AnyClock>,
    pub(super) limit: Limit,
    pub(super) office: Office,
}

impl Common {
    #[inline]
    pub(super) fn serve<R>(
        &mut self,
        account: &mut Account,
        errands: &mut Errands,
        serve: impl FnOnce(&mut Counter<'_>) -> R,
    ) -> R {
        let limits = slice::from_ref(account.limit.as_deref().unwrap_or(&self.limit));
        serve(&mut Counter {
            limits: Limits {
                limits,
                budgets: slice::from_mut(&mut account.budget),
                paused_until: self.office.paused_until,
            },
            line: &mut account.line,
            office: &mut self.office,
            errands,
            now: self.time.last(),
            time: &self.time.monotonic,
        })
    }
}

/// Aligned, so that two locks never share a cache line.
#[repr(align(128))]
struct Shard<K> {
    common: Common,
    table: Table<K, Account>,
}

/// What a visit may do to a key.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Intent {
    /// Charge it, and add it if need be.
    Charge,
    /// Change anything about it, and add it if need be.
    Change,
    /// Change or read it, if it is there; otherwise see a new one that is then discarded.
    Inspect,
}

pub(super) struct Shards<K> {
    shards: [Mutex<Shard<K>>; SHARDS],
    hasher: KeyHasher,
    keys: AtomicUsize,
    pub(super) max_keys: AtomicUsize,
    next_sweep: AtomicU64,
    next_shard: AtomicUsize,
}

impl<K> Shards<K> {
    pub(super) fn new(limit: Limit) -> Self {
        let common =
            || Common { time: Timeline::new(AnyClock::Default), limit, office: Office::default() };
        Self {
            shards: std::array::from_fn(|_| {
                Mutex::new(Shard { common: common(), table: Table::new() })
            }),
            hasher: KeyHasher::new(),
            keys: AtomicUsize::new(0),
            max_keys: AtomicUsize::new(DEFAULT_MAX_KEYS),
            next_sweep: AtomicU64::new(0),
            next_shard: AtomicUsize::new(0),
        }
    }

    #[inline]
    pub(super) fn visit<Q, R>(
        &self,
        key: &Q,
        intent: Intent,
        at_least: Time,
        serve: impl FnOnce(&mut Common, &mut Account, &mut Errands) -> R,
    ) -> Result<R, Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let (hash, mut errands, mut has_swept) = (self.hasher.hash(key), Errands::default(), false);
        let (served, shown) = loop {
            let mut shard = lock(&self.shards[(hash >> 32) as usize % SHARDS]);
            let Shard { common, table } = &mut *shard;
            common.time.has_reached(at_least);
            let now = common.time.now();
            let shown = common.time.monotonic.on_clock(now);
            if let Some(entry) = table.find(hash, key) {
                let account = table.value(entry);
                let may_idle_sooner = intent != Intent::Charge || account.line.is_some();
                let served = serve(common, account, &mut errands);
                if may_idle_sooner {
                    let idle_at = account.idle_at(&common.limit);
                    table.schedule(entry, (Queue::Idle, idle_at));
                }
                break (served, shown);
            }
            let mut account = Account::default();
            if intent == Intent::Inspect || common.office.closed {
                break (serve(common, &mut account, &mut errands), shown);
            }
            if self.reserve() {
                let served = serve(common, &mut account, &mut errands);
                match account.idle_at(&common.limit) {
                    idle_at if idle_at > now => {
                        _ = table.insert(hash, key.to_owned(), account, (Queue::Idle, idle_at))
                    }
                    _ => _ = self.keys.fetch_sub(1, Relaxed),
                }
                break (served, shown);
            }
            if has_swept {
                common.office.counts.refused += u64::from(intent == Intent::Charge);
                return Err(Denied::TooManyKeys);
            }
            drop(shard);
            has_swept = !self.make_room();
        };
        // A sweep that is far off shows a clock that has jumped back.
        let next_sweep = Time(self.next_sweep.load(Relaxed));
        if shown >= next_sweep || shown + LINGER.times(2) < next_sweep {
            self.sweep_on(shown);
        }
        Ok(served)
    }

    fn has_room(&self, keys: usize) -> bool {
        keys < self.max_keys.load(Relaxed)
    }

    fn reserve(&self) -> bool {
        self.keys
            .fetch_update(Relaxed, Relaxed, |keys| self.has_room(keys).then_some(keys + 1))
            .is_ok()
    }

    /// Takes one step of forgetting what has been idle for `linger`. Returns whether it is done.
    fn sweep(&self, shard: usize, linger: Span) -> bool {
        let mut shard = lock(&self.shards[shard]);
        let Shard { common, table } = &mut *shard;
        let (cutoff, before) = (common.time.now() - linger, table.len());
        let is_done = (0..STEP)
            .any(|_| table.expire_one(cutoff, |account| account.idle_at(&common.limit)).is_none());
        self.keys.fetch_sub(before - table.len(), Relaxed);
        is_done
    }

    /// Each request takes one step, until every shard is done.
    #[cold]
    fn sweep_on(&self, now: Time) {
        let shard = self.next_shard.load(Relaxed);
        if self.sweep(shard, LINGER) {
            self.next_shard.store((shard + 1) % SHARDS, Relaxed);
            if shard + 1 == SHARDS {
                self.next_sweep.store((now + LINGER).0, Relaxed);
            }
        }
    }

    #[cold]
    fn make_room(&self) -> bool {
        let has_room = || self.has_room(self.keys.load(Relaxed));
        (0..SHARDS).any(|shard| {
            while !self.sweep(shard, Span::ZERO) && !has_room() {}
            has_room()
        })
    }

    pub(super) fn live_keys(&self) -> usize {
        (0..SHARDS).for_each(|shard| while !self.sweep(shard, Span::ZERO) {});
        self.keys.load(Relaxed)
    }

    pub(super) fn counts(&self) -> Counts {
        let each = self.shards.iter().map(|shard| lock(shard).common.office.counts);
        each.fold(Counts::default(), |sum, counts| Counts {
            granted: sum.granted + counts.granted,
            delayed: sum.delayed + counts.delayed,
            refused: sum.refused + counts.refused,
        })
    }

    pub(super) fn peek<R>(&self, look: impl FnOnce(&Common) -> R) -> R {
        look(&lock(&self.shards[0]).common)
    }

    /// Changes settings that no key or waiter depends on, without reading the clock.
    pub(super) fn configure(&self, mut change: impl FnMut(&mut Common)) {
        self.shards.iter().for_each(|shard| change(&mut lock(shard).common));
    }

    /// Changes the settings, then each key, which is told the common limit before and after.
    pub(super) fn change(
        &self,
        settings: impl Fn(&mut Common),
        each: impl Fn(&mut Account, [&Limit; 2], Time),
    ) {
        for shard in &self.shards {
            let mut errands = Errands::default();
            let mut shard = lock(shard);
            let Shard { common, table } = &mut *shard;
            let (now, before) = (common.time.now(), common.limit);
            settings(common);
            for entry in 0..table.len() {
                let account = table.value(entry);
                each(account, [&before, &common.limit], now);
                common.serve(account, &mut errands, |counter| counter.review());
                let idle_at = account.idle_at(&common.limit);
                table.schedule(entry, (Queue::Idle, idle_at));
            }
        }
    }
}
