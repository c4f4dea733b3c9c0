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
    at: Time,
    /// One for each limit. `None` where the charge can no longer be told from others.
    marks: Vec<Option<Mark>>,
}

/// For a bucket, how much had gone in when the charge had: see `Smooth::top`. Otherwise unused.
type Mark = u128;

impl Receipts {
    pub(crate) fn is_empty(&self) -> bool {
        self.by_id.is_empty()
    }

    /// For a charge that was just made. `id` is higher than any before.
    pub(crate) fn issue(&mut self, id: u64, limits: &Limits<'_>, now: Time) {
        let mark = |(budget, limit): (&Budget, &Limit)| match budget.current() {
            Budget::Smooth(bucket) => Some(bucket.top(limit)),
            _ => Some(0),
        };
        let marks = limits.budgets.iter().zip(limits.limits).map(mark).collect();
        self.by_id.insert(id, Receipt { at: now, marks });
    }

    /// Gives back up to `units` of the charge, as far as it still counts, and ends the receipt.
    pub(crate) fn refund(
        &mut self,
        id: u64,
        units: impl Fn(&Limit) -> u64,
        limits: &mut Limits<'_>,
        now: Time,
    ) {
        let Some(Receipt { at, marks }) = self.by_id.remove(&id) else {
            return;
        };
        for (position, mark) in marks.into_iter().enumerate() {
            let limit = &limits.limits[position];
            let units = units(limit);
            match (limits.budgets[position].current_mut(), mark.filter(|_| units > 0)) {
                (Budget::Sliding(log), Some(_)) => log.refund(limit, units, at, now),
                (Budget::Fixed(window), Some(_)) => window.refund(units, at),
                (Budget::Smooth(bucket), Some(top)) => {
                    let freed = bucket.refund(limit, units, top, now);
                    // What went in later sinks by as much.
                    let later = self
                        .by_id
                        .range_mut(id..)
                        .filter_map(|(_, later)| later.marks[position].as_mut());
                    later.for_each(|top| *top = top.saturating_sub(freed));
                }
                _ => {}
            }
        }
    }

    /// The limits were changed. With no `old` ones, the budgets start afresh.
    pub(crate) fn carry_over(&mut self, old: &[Limit], new: &[Limit]) {
        let counts_alike = |old: &Limit, new: &Limit| {
            let is_alike = (old.kind, old.window, old.is_unweighted)
                == (new.kind, new.window, new.is_unweighted);
            is_alike && (old.kind != Kind::Smooth || old == new)
        };
        let sources: Vec<_> =
            new.iter().map(|new| old.iter().position(|old| counts_alike(old, new))).collect();
        for receipt in self.by_id.values_mut() {
            receipt.marks = sources.iter().map(|source| receipt.marks[(*source)?]).collect();
        }
    }
}
