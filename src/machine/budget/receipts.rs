//! What a refund needs to know, so that it frees its own charge and no other.

use super::limits::Limits;
use super::{Budget, Kind, Limit, Time};
use std::collections::BTreeMap;

/// One receipt for each live permit, in the order of their charges.
#[derive(Default)]
pub(crate) struct Receipts {
    by_id: BTreeMap<u64, Receipt>,
}

struct Receipt {
    /// One for each limit. `None` where the charge can no longer be told from others.
    marks: Vec<Option<Mark>>,
    /// When the limits that are only remembered were charged, if there were any.
    remembered_at: Option<Time>,
}

/// Where a charge lies.
#[derive(Clone, Copy)]
enum Mark {
    /// How much had gone into the bucket when the charge had: see `Smooth::top`.
    Top(u128),
    /// From when it counts, and as how many units. Of a debt, that is the part in its last window.
    Dated(Time, u64),
}

impl Mark {
    fn of_last_charge(budget: &Budget, limit: &Limit, cost: u64, now: Time) -> Option<Self> {
        let (latest, units) = limit.spread(limit.units(cost), now);
        // A receipt may be issued a moment after its charge, so the budget says when that was.
        match budget.current() {
            Budget::Smooth(bucket) => Some(Self::Top(bucket.top(limit))),
            Budget::Sliding(log) => Some(Self::Dated(log.newest.at.min(latest), units)),
            Budget::Fixed(window) => Some(Self::Dated(window.start.clamp(now, latest), units)),
            Budget::Untouched | Budget::Changed(_) => None,
        }
    }
}

impl Receipts {
    pub(crate) fn is_empty(&self) -> bool {
        self.by_id.is_empty()
    }

    /// For a charge of `cost` that was just made. `id` is higher than any before.
    pub(crate) fn issue(&mut self, id: u64, cost: u64, limits: &Limits<'_>, now: Time) {
        let mark = |(budget, limit)| Mark::of_last_charge(budget, limit, cost, now);
        let marks = limits.budgets.iter().zip(limits.limits).map(mark).collect();
        let remembered_at = limits.budgets.iter().find_map(|budget| budget.remembered_charge(now));
        self.by_id.insert(id, Receipt { marks, remembered_at });
    }

    /// Gives back up to `units` of the charge, as far as it still counts, and ends the receipt.
    pub(crate) fn refund(
        &mut self,
        id: u64,
        units: impl Fn(&Limit) -> u64,
        limits: &mut Limits<'_>,
        now: Time,
    ) {
        let Some(Receipt { marks, remembered_at }) = self.by_id.remove(&id) else {
            return;
        };
        for (position, mark) in marks.into_iter().enumerate() {
            if let Some(at) = remembered_at.filter(|_| mark.is_some()) {
                limits.budgets[position].refund_former(&units, at, now);
            }
            let limit = &limits.limits[position];
            let units = units(limit);
            match (limits.budgets[position].current_mut(), mark.filter(|_| units > 0)) {
                (Budget::Sliding(log), Some(Mark::Dated(at, most))) => {
                    log.refund(limit, units.min(most), at, now)
                }
                (Budget::Fixed(window), Some(Mark::Dated(at, most))) => {
                    window.refund(units.min(most), at)
                }
                (Budget::Smooth(bucket), Some(Mark::Top(top))) => {
                    let freed = bucket.refund(limit, units, top, now);
                    // What went in later sinks by as much.
                    for (_, later) in self.by_id.range_mut(id..) {
                        if let Some(Mark::Top(top)) = &mut later.marks[position] {
                            *top = top.saturating_sub(freed);
                        }
                    }
                }
                _ => {}
            }
        }
    }

    /// The limits were changed. With no `old` ones, the budgets start afresh.
    pub(crate) fn carry_over(&mut self, old: &[Limit], new: &[Limit]) {
        let counts_alike = |old: &Limit, new: &Limit| {
            old.counts_like(new) && (old.kind != Kind::Smooth || old == new)
        };
        let sources: Vec<_> =
            new.iter().map(|new| old.iter().position(|old| counts_alike(old, new))).collect();
        for receipt in self.by_id.values_mut() {
            receipt.marks = sources.iter().map(|source| receipt.marks[(*source)?]).collect();
        }
    }
}
