//! The keys of a keyed limiter, spread over locks and swept as requests come.

use super::Denied;
use super::account::{Account, Origin};
use super::closing::Closings;
use super::counts::Counts;
use super::shard::{Entry, Shard};
use super::target::{Intent, Settings};
use super::visit::{Visit, Wakers};
use crate::clock::{AnyClock, Monotonic, Timeline};
use crate::key::ToKey;
use crate::machine::budget::packed::Packed;
use crate::machine::budget::{Demand, Limit};
use crate::machine::table::{DEFAULT_MAX_KEYS, KeyHasher};
use crate::machine::time::{Span, Time};
use crate::policy::Rate;
use crate::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use crate::sync::{Mutex, MutexGuard, lock};
use std::borrow::Borrow;
use std::hash::Hash;
use std::sync::Arc;

const SHARDS: usize = 16;
/// How long an idle key's memory is kept, and how often it is looked for. Under a generous limit
/// a busy key is idle between any two requests, and must not be removed and added each time.
const LINGER: Span = Span::millis(1000);

pub(super) struct Shards<K> {
    shards: [Mutex<Shard<K>>; SHARDS],
    /// Locked after a shard, and only if there is an overall limit.
    overall: Mutex<Overall>,
    hasher: KeyHasher,
    keys: AtomicUsize,
    pub(super) max_keys: AtomicUsize,
    next_sweep: AtomicU64,
    next_shard: AtomicUsize,
    closings: Closings,
}

#[derive(Default)]
struct Overall {
    account: Option<Account>,
    /// Every shard keeps this time, so that they agree on when something was charged.
    time: Monotonic,
}

/// A shard, with the overall limit if there is one, and the time.
struct Locked<'a, K> {
    shard: MutexGuard<'a, Shard<K>>,
    overall: Option<MutexGuard<'a, Overall>>,
    now: Time,
}

/// Corrects the count of keys after a change to a shard, also if a key's own code panics.
struct Recount<'a, K> {
    shard: &'a mut Shard<K>,
    keys: &'a AtomicUsize,
    /// How many of `keys` are this shard's.
    counted: usize,
}

impl<K> Drop for Recount<'_, K> {
    fn drop(&mut self) {
        let gone = self.counted - self.shard.table.len();
        if gone > 0 {
            self.keys.fetch_sub(gone, Relaxed);
        }
    }
}

impl<K> Locked<'_, K> {
    fn visit<R>(
        &mut self,
        own: &mut Account,
        wakers: &mut Wakers,
        decide: impl FnOnce(&mut Visit<'_>) -> R,
    ) -> R {
        let overall = self.overall.as_mut().and_then(|overall| overall.account.as_mut());
        decide(&mut Visit {
            own,
            overall,
            common: &mut self.shard.common,
            wakers,
            now: self.now,
            charged: 0,
        })
    }

    /// Visits the key in `bucket`, if there is one.
    fn visit_bucket<R>(
        &mut self,
        bucket: usize,
        wakers: &mut Wakers,
        decide: impl FnOnce(&mut Visit<'_>) -> R,
    ) -> Option<R> {
        let Shard { table, common, .. } = &mut *self.shard;
        let (_, entry) = table.get_bucket_mut(bucket)?;
        let overall = self.overall.as_mut().and_then(|overall| overall.account.as_mut());
        let own = entry.open(&common.limits);
        let decided =
            decide(&mut Visit { own, overall, common, wakers, now: self.now, charged: 0 });
        let idle_at = own.idle_at();
        entry.close(self.now);
        self.shard.may_idle_at(idle_at);
        Some(decided)
    }
}

impl<K> Shards<K> {
    pub(super) fn new(limits: Arc<[Limit]>) -> Self {
        Self {
            shards: std::array::from_fn(|_| Mutex::new(Shard::new(limits.clone()))),
            overall: Mutex::default(),
            hasher: KeyHasher::new(),
            keys: AtomicUsize::new(0),
            max_keys: AtomicUsize::new(DEFAULT_MAX_KEYS),
            next_sweep: AtomicU64::new(0),
            next_shard: AtomicUsize::new(0),
            closings: Closings::default(),
        }
    }

    /// The table uses both ends of a hash, so the shard is chosen by its middle.
    #[inline(always)]
    fn shard_of(hash: u64) -> usize {
        (hash >> 32) as usize % SHARDS
    }

    fn lock(&self, shard: usize, at_least: Time) -> Locked<'_, K> {
        let mut shard = lock(&self.shards[shard]);
        let mut overall = shard.has_overall.then(|| lock(&self.overall));
        let time = &mut shard.common.time;
        overall.iter().for_each(|overall| time.monotonic = overall.time);
        time.has_reached(at_least);
        let now = time.now();
        overall.iter_mut().for_each(|overall| overall.time = time.monotonic);
        Locked { shard, overall, now }
    }

    /// Decides for a key that is packed, or will be.
    #[inline(always)]
    pub(super) fn try_quickly<Q>(
        &self,
        key: &Q,
        cost: u64,
        demand: Demand,
    ) -> Option<Result<(), Span>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToKey<K> + ?Sized,
    {
        let hash = self.hasher.hash(key);
        let mut shard = lock(&self.shards[Self::shard_of(hash)]);
        let Shard { table, common, has_overall: false, rate_for, .. } = &mut *shard else {
            return None;
        };
        let [limit] = &*common.limits else { return None };
        // The lookup comes first, so that its wait for memory overlaps the reading of the clock.
        let found = table.find_mut(hash, |(known, _)| known.borrow() == key);
        let now = common.time.now();
        if common.is_closed || now < common.paused_until || !limit.is_ordinary(cost) {
            return None;
        }
        let answer = match found {
            Some((_, entry)) if rate_for.is_none() => {
                entry.try_charge(&common.limits, cost, now, demand)?
            }
            None if rate_for.is_none() && self.reserve(1) => {
                let mut entry = Entry::Packed(Packed::default());
                let answer = entry.try_charge(&common.limits, cost, now, demand);
                self.insert(&mut shard, hash, key, entry);
                answer?
            }
            _ => return None,
        };
        let common = &mut shard.common;
        match (answer, demand) {
            (Ok(()), _) => common.counts.granted += 1,
            (Err(_), Demand::Instant) => common.counts.refused += 1,
            (Err(_), _) => return None,
        }
        let shown = common.time.monotonic.on_clock(now);
        drop(shard);
        self.sweep_if_due(shown);
        Some(answer.map_err(|turn| turn - now))
    }

    /// Adds a key that `reserve` has counted.
    #[inline(never)]
    fn insert<Q>(&self, shard: &mut Shard<K>, hash: u64, key: &Q, entry: Entry)
    where
        K: Borrow<Q>,
        Q: Hash + ToKey<K> + ?Sized,
    {
        shard.hash = Some(|hasher, key| hasher.hash::<Q>(key.borrow()));
        let recount = Recount { counted: shard.table.len() + 1, shard, keys: &self.keys };
        recount.shard.insert(hash, key.to_key(), entry, &self.hasher);
    }

    /// The limits that `key` starts with. The user's function runs outside the lock.
    pub(super) fn tier<Q: ToKey<K> + ?Sized>(&self, key: &Q, shard: usize) -> Option<Arc<[Limit]>> {
        let rate_for = lock(&self.shards[shard]).rate_for.clone()?;
        rate_for(&key.to_key()).map(|rate| [rate.into()].into())
    }

    pub(super) fn visit<Q, R>(
        &self,
        key: &Q,
        intent: Intent,
        at_least: Time,
        decide: impl FnOnce(&mut Visit<'_>) -> R,
    ) -> Result<R, Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToKey<K> + ?Sized,
    {
        let (hash, mut wakers) = (self.hasher.hash(key), Wakers::default());
        let (mut tier, mut has_swept) = (None, false);
        let (decided, shown) = loop {
            let mut locked = self.lock(Self::shard_of(hash), at_least);
            let (shard, now) = (&mut *locked.shard, locked.now);
            let shown = shard.common.time.monotonic.on_clock(now);
            let mut bucket =
                shard.table.find_bucket_index(hash, |(known, _)| known.borrow() == key);
            // An idle key counts as forgotten, so its tier does not depend on when a sweep comes.
            if shard.rate_for.is_some()
                && let Some(Ok(found)) = bucket.map(|bucket| shard.table.get_bucket_entry(bucket))
                && found.get().1.idle_at(&shard.common.limits) <= now
            {
                self.keys.fetch_sub(1, Relaxed);
                found.remove();
                bucket = None;
            }
            if let Some(bucket) = bucket {
                break (
                    locked.visit_bucket(bucket, &mut wakers, decide).expect("it was just found"),
                    shown,
                );
            }
            if shard.rate_for.is_some() && tier.is_none() {
                drop(locked);
                tier = Some(self.tier(key, Self::shard_of(hash)));
                continue;
            }
            let is_kept = intent != Intent::Inspect && !shard.common.is_closed;
            if is_kept && !self.reserve(if intent == Intent::Insist { 2 } else { 1 }) {
                if has_swept {
                    shard.common.counts.refused += u64::from(intent == Intent::Request);
                    return Err(Denied::TooManyKeys);
                }
                drop(locked);
                has_swept = !self.make_room();
                continue;
            }
            let mut account = match tier.flatten() {
                Some(limits) => Account::new(limits, Origin::Tier),
                None => Account::new(shard.common.limits.clone(), Origin::Common),
            };
            let decided = locked.visit(&mut account, &mut wakers, decide);
            if is_kept && account.idle_at() > now {
                self.insert(&mut locked.shard, hash, key, Entry::new(account, now));
            } else if is_kept {
                self.keys.fetch_sub(1, Relaxed);
            }
            break (decided, shown);
        };
        self.sweep_if_due(shown);
        Ok(decided)
    }

    /// Counts a new key, if there are fewer than so many times `max_keys`.
    fn reserve(&self, times: usize) -> bool {
        let most = self.max_keys.load(Relaxed).saturating_mul(times);
        self.keys.fetch_update(Relaxed, Relaxed, |keys| (keys < most).then_some(keys + 1)).is_ok()
    }

    /// Takes one step of forgetting what has been idle for `linger`. Returns whether a pass ended.
    fn sweep(&self, shard: usize, linger: Span) -> bool {
        let Locked { mut shard, now, .. } = self.lock(shard, Time::PAST);
        let recount = Recount { counted: shard.table.len(), shard: &mut shard, keys: &self.keys };
        recount.shard.sweep(now - linger, &self.hasher)
    }

    #[inline(always)]
    fn sweep_if_due(&self, shown: Time) {
        // A sweep that is far off shows a clock that has jumped back.
        if self.next_sweep.load(Relaxed).wrapping_sub(shown.0).wrapping_sub(1) >= LINGER.times(2).0
        {
            self.sweep_on(shown);
        }
    }

    /// Each request takes one step, until every shard is done.
    #[cold]
    fn sweep_on(&self, shown: Time) {
        let shard = self.next_shard.load(Relaxed);
        if self.sweep(shard, LINGER) {
            self.next_shard.store((shard + 1) % SHARDS, Relaxed);
            if shard + 1 == SHARDS {
                self.next_sweep.store((shown + LINGER).0, Relaxed);
            }
        }
    }

    /// At most one step in each shard.
    #[cold]
    fn make_room(&self) -> bool {
        (0..SHARDS).any(|shard| {
            self.sweep(shard, Span::ZERO);
            self.keys.load(Relaxed) < self.max_keys.load(Relaxed)
        })
    }

    pub(super) fn live_keys(&self) -> usize {
        for shard in 0..SHARDS {
            lock(&self.shards[shard]).restart_sweep();
            while !self.sweep(shard, Span::ZERO) {}
        }
        self.keys.load(Relaxed)
    }

    pub(super) fn is_closed(&self) -> bool {
        lock(&self.shards[0]).common.is_closed
    }

    /// Changes settings that no key or waiter depends on, without reading the clock.
    pub(super) fn configure(&self, mut change: impl FnMut(&mut Shard<K>)) {
        self.shards.iter().for_each(|shard| change(&mut lock(shard)));
    }

    pub(super) fn add_overall(&self, rate: Rate) {
        {
            let Overall { account, time } = &mut *lock(&self.overall);
            let known = account.iter().flat_map(|account| account.limits.iter().copied());
            let limits: Arc<[Limit]> = known.chain([rate.into()]).collect();
            match account {
                Some(account) => account.set_limits(limits, Origin::Own, time.last()),
                None => *account = Some(Account::new(limits, Origin::Own)),
            }
        }
        self.configure(|shard| shard.has_overall = true);
    }

    /// Changes each shard's settings and then its keys, and lets the waiters see that.
    pub(super) fn change(
        &self,
        settings: impl Fn(&mut Shard<K>, Time),
        each: impl Fn(&mut Account, Time),
    ) {
        for shard in 0..SHARDS {
            let mut wakers = Wakers::default();
            let mut locked = self.lock(shard, Time::PAST);
            let before = locked.shard.common.limits.clone();
            settings(&mut locked.shard, locked.now);
            // Packed keys are still in terms of the limits from before.
            let after = std::mem::replace(&mut locked.shard.common.limits, before);
            for bucket in 0..locked.shard.table.num_buckets() {
                locked.visit_bucket(bucket, &mut wakers, |visit| {
                    each(visit.own, visit.now);
                    visit.review();
                });
            }
            locked.shard.common.limits = after;
        }
    }

    pub(super) fn reset_overall(&self) {
        let mut wakers = Wakers::default();
        let mut locked = self.lock(0, Time::PAST);
        let mut nobody = Account::new(locked.shard.common.limits.clone(), Origin::Common);
        locked.visit(&mut nobody, &mut wakers, |visit| {
            visit.overall.iter_mut().for_each(|overall| overall.reset());
            visit.review_overall();
        });
    }
}

impl<K> Settings for Shards<K> {
    fn clock(&self) -> AnyClock {
        lock(&self.shards[0]).common.time.clock.clone()
    }

    fn set_clock(&self, clock: AnyClock) {
        self.configure(|shard| shard.common.time = Timeline::new(clock.clone()));
        lock(&self.overall).time = Monotonic::default();
    }

    fn set_max_waiters(&self, max: usize) {
        self.configure(|shard| shard.common.max_waiters = max);
    }

    fn counts(&self, _: Counts) -> Counts {
        self.shards.iter().fold(Counts::default(), |sum, shard| sum + lock(shard).common.counts)
    }

    fn closings(&self) -> &Closings {
        &self.closings
    }
}
