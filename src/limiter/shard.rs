//! The keys under one lock of a keyed limiter, and forgetting those that are idle.

use super::account::{Account, Origin};
use super::visit::Common;
use crate::machine::budget::limits::Limits;
use crate::machine::budget::packed::Packed;
use crate::machine::budget::{Demand, Limit};
use crate::machine::table::KeyHasher;
use crate::machine::time::Time;
use crate::policy::Rate;
use hashbrown::HashTable;
use std::mem::take;
use std::sync::Arc;

/// How many buckets one step of a sweep looks at.
const STEP: usize = 512;

pub(super) enum Entry {
    /// A key that has nothing but a budget under the one common limit.
    Packed(Packed),
    Full(Box<Account>),
}

pub(super) type RateFor<K> = Arc<dyn Fn(&K) -> Option<Rate> + Send + Sync>;

/// Aligned, so that two locks never share a cache line.
#[repr(align(128))]
pub(super) struct Shard<K> {
    pub(super) table: HashTable<(K, Entry)>,
    pub(super) common: Common,
    pub(super) rate_for: Option<RateFor<K>>,
    pub(super) has_overall: bool,
    /// Known once a key has been added, so that a sweep needs no bound on `K`.
    pub(super) hash: Option<fn(&KeyHasher, &K) -> u64>,
    sweep: Sweep,
}

struct Sweep {
    next_bucket: usize,
    /// No key is idle before this.
    earliest: Time,
    /// The same, of the keys that this pass has seen.
    earliest_seen: Time,
}

impl Entry {
    pub(super) fn new(mut account: Account, now: Time) -> Self {
        if account.origin == Origin::Common && account.is_simple(now) && account.receipts.is_empty()
        {
            match Packed::new(take(&mut account.budgets[0])) {
                Ok(packed) => return Self::Packed(packed),
                Err(budget) => account.budgets[0] = budget,
            }
        }
        Self::Full(Box::new(account))
    }

    /// The key's account, unpacked if need be. `limits` are the common ones.
    pub(super) fn open(&mut self, limits: &Arc<[Limit]>) -> &mut Account {
        if let Self::Packed(packed) = self {
            let mut account = Account::new(limits.clone(), Origin::Common);
            account.budgets[0] = take(packed).unpack(&limits[0]);
            *self = Self::Full(Box::new(account));
        }
        let Self::Full(account) = self else { unreachable!("it was just unpacked") };
        account
    }

    /// Packs it again if it can.
    pub(super) fn close(&mut self, now: Time) {
        if matches!(self, Self::Full(account) if account.origin == Origin::Common && account.is_simple(now))
            && let Self::Full(account) = std::mem::replace(self, Self::Packed(Packed::default()))
        {
            *self = Self::new(*account, now);
        }
    }

    /// What a visit would decide, for a packed key, without making it an account.
    #[inline(always)]
    pub(super) fn try_charge(
        &mut self,
        limits: &Arc<[Limit]>,
        cost: u64,
        now: Time,
        demand: Demand,
    ) -> Option<Result<(), Time>> {
        let (Self::Packed(packed), [limit]) = (&mut *self, &**limits) else { return None };
        if let Some(answer) = packed.try_charge_bucket(limit, cost, now) {
            return Some(answer);
        }
        let mut budget = take(packed).unpack(limit);
        let answer = Limits::one(limit, &mut budget).try_charge(cost, now, demand);
        match Packed::new(budget) {
            Ok(changed) => *packed = changed,
            Err(budget) => self.open(limits).budgets[0] = budget,
        }
        Some(answer)
    }

    pub(super) fn idle_at(&self, limits: &[Limit]) -> Time {
        match self {
            Self::Packed(packed) => packed.idle_at(&limits[0]),
            Self::Full(account) => account.idle_at(),
        }
    }
}

impl<K> Shard<K> {
    pub(super) fn new(limits: Arc<[Limit]>) -> Self {
        let sweep = Sweep { next_bucket: 0, earliest: Time::NEVER, earliest_seen: Time::NEVER };
        Self {
            table: HashTable::new(),
            common: Common::new(limits),
            rate_for: None,
            has_overall: false,
            hash: None,
            sweep,
        }
    }

    /// A key may now be idle from then.
    pub(super) fn may_idle_at(&mut self, time: Time) {
        self.sweep.earliest = self.sweep.earliest.min(time);
        self.sweep.earliest_seen = self.sweep.earliest_seen.min(time);
    }

    pub(super) fn insert(&mut self, hash: u64, key: K, entry: Entry, hasher: &KeyHasher) {
        self.may_idle_at(entry.idle_at(&self.common.limits));
        if self.table.len() == self.table.capacity() && self.sweep.next_bucket > 0 {
            // Growing moves the keys, so the pass may miss any of them.
            self.sweep.earliest_seen = self.sweep.earliest;
        }
        let rehash = self.hash.expect("the caller has set it");
        self.table.insert_unique(hash, (key, entry), |(key, _)| rehash(hasher, key));
    }

    /// Takes one step of forgetting what was idle by `cutoff`. Returns whether a pass has ended.
    pub(super) fn sweep(&mut self, cutoff: Time, hasher: &KeyHasher) -> bool {
        let Self { table, sweep, common, .. } = self;
        if sweep.next_bucket == 0 {
            if cutoff < sweep.earliest {
                return true;
            }
            sweep.earliest_seen = Time::NEVER;
        }
        let end = table.num_buckets().min(sweep.next_bucket + STEP);
        for bucket in sweep.next_bucket..end {
            let Ok(found) = table.get_bucket_entry(bucket) else { continue };
            match found.get().1.idle_at(&common.limits) {
                idle_at if idle_at <= cutoff => drop(found.remove()),
                idle_at => sweep.earliest_seen = sweep.earliest_seen.min(idle_at),
            }
        }
        if end < table.num_buckets() {
            sweep.next_bucket = end;
            return false;
        }
        (sweep.next_bucket, sweep.earliest) = (0, sweep.earliest_seen);
        if let Some(rehash) = self.hash.filter(|_| table.len() < table.num_buckets() / 8) {
            table.shrink_to(2 * table.len(), |(key, _)| rehash(hasher, key));
        }
        true
    }

    pub(super) fn restart_sweep(&mut self) {
        self.sweep.next_bucket = 0;
    }
}
