//! No window of any limit is overfull, except by `charge` or a `settle` above the estimate. This
//! holds also where the model has no exact answer, and shares none of its arithmetic.

use crate::common::case::{Kind, Limit, Quota};
use crate::common::limiter::{Action, Moment, Plan, Route};
use crate::common::model::ledger::Ledger;

pub fn check(plan: &Plan, log: &[Moment]) {
    for key in 0..plan.keys() {
        within_limits(plan, log, Some(key));
        order_is_kept(plan, log, key);
    }
    within_limits(plan, log, None);
}

/// The grants that were made under one limit.
struct Tally {
    limit: Limit,
    /// Time, units and request.
    grants: Vec<(u64, u64, usize)>,
    /// Whether the grants alone tell where fixed windows begin.
    knows_phase: bool,
    /// When the limit was last in force.
    left_at: u64,
}

impl Tally {
    fn new(limit: Limit, knows_phase: bool) -> Self {
        Self { limit, grants: Vec::new(), knows_phase, left_at: 0 }
    }

    /// When a budget that was full at `left_at` is empty.
    fn ends_at(&self) -> u64 {
        let quota = self.limit.quota;
        let refill = quota.window.saturating_mul(quota.capacity().div_ceil(quota.limit));
        self.left_at.saturating_add(refill)
    }

    fn grant(&mut self, now: u64, id: usize, cost: u64) {
        let (mut quota, units) = (self.limit.quota, self.limit.units(cost));
        assert!(units <= quota.capacity(), "request {id} is too costly for {:?}", self.limit);
        if quota.kind == Kind::Fixed && !self.knows_phase {
            // Any stretch as long as a window meets two of them.
            quota = Quota { kind: Kind::Sliding, limit: 2 * quota.limit, ..quota };
        }
        let ledger = Ledger { quota, charges: self.grants.iter().map(|it| (it.0, it.1)).collect() };
        assert!(ledger.allows(now, units), "request {id} at {now} overfills {ledger:?}");
        self.grants.extend((units > 0).then_some((now, units, id)));
    }

    fn settle(&mut self, id: usize, estimate: u64, actual: u64) {
        if !self.limit.is_unweighted {
            self.knows_phase &= actual <= estimate;
            for grant in self.grants.iter_mut().filter(|grant| grant.2 == id) {
                grant.1 = grant.1.min(actual);
            }
        }
    }
}

/// The limits of `key`, or the overall one.
fn within_limits(plan: &Plan, log: &[Moment], key: Option<usize>) {
    let is_counted = |id: usize| key.is_none_or(|key| plan.steps[id].key == key);
    let mut limits = key.map_or(Vec::from_iter(plan.overall), |key| plan.limits_of(key));
    let (mut own, mut common) = (None, None);
    let mut tallies: Vec<_> = limits.iter().map(|limit| Tally::new(*limit, true)).collect();
    let mut may_be_in_debt = false;
    for moment in log {
        if let Some(step) = moment.step.map(|id| &plan.steps[id]) {
            may_be_in_debt |= match (&step.action, moment.target) {
                (&Action::Settle(_, actual), Some(id)) => actual > plan.steps[id].cost(),
                (action, _) => matches!(action, Action::Charge(_)),
            };
            for tally in tallies.iter_mut().filter(|tally| limits.contains(&tally.limit)) {
                tally.left_at = moment.now;
            }
            let (is_for_all, is_own) = (step.route == Route::AllKeys, key == Some(step.key));
            match (&step.action, moment.target) {
                (&Action::Settle(_, actual), Some(id)) if is_counted(id) => {
                    tallies.iter_mut().for_each(|it| it.settle(id, plan.steps[id].cost(), actual))
                }
                (Action::Charge(_), _) if is_own || key.is_none() => {
                    tallies.iter_mut().for_each(|tally| tally.knows_phase = false)
                }
                (Action::Reset, _) if is_own || is_for_all => {
                    tallies = limits.iter().map(|limit| Tally::new(*limit, true)).collect()
                }
                (Action::SetLimits(to), _) if is_for_all => common = Some(&to[..]),
                (Action::SetLimits(to), _) if is_own => own = Some(to.clone()),
                (Action::ClearKeyRate, _) if is_own => own = None,
                _ => {}
            }
            if let Some(key) = key {
                limits = own.clone().unwrap_or_else(|| plan.default_limits(key, common));
                follow_change(&mut tallies, &limits, if may_be_in_debt { 0 } else { moment.now });
            }
        }
        for &(id, _) in moment.replies.iter().filter(|it| it.1.is_grant() && is_counted(it.0)) {
            for tally in tallies.iter_mut().filter(|tally| limits.contains(&tally.limit)) {
                tally.grant(moment.now, id, plan.steps[id].cost());
            }
        }
    }
}

/// A limit that comes back still counts what passed under it before. The contract promises that
/// for eight of them, besides those that were over by `expired_by`.
fn follow_change(tallies: &mut Vec<Tally>, limits: &[Limit], expired_by: u64) {
    for tally in tallies.iter_mut() {
        tally.knows_phase &= limits.contains(&tally.limit);
    }
    for limit in limits {
        if tallies.iter().all(|tally| tally.limit != *limit) {
            tallies.push(Tally::new(*limit, false));
        }
    }
    let is_current = |tally: &Tally| limits.contains(&tally.limit);
    let takes_a_place = |tally: &&Tally| !is_current(tally) && expired_by < tally.ends_at();
    if tallies.iter().filter(takes_a_place).count() > 8 {
        tallies.iter_mut().filter(|tally| !is_current(tally)).for_each(|it| it.grants.clear());
    }
}

/// A request overtakes only those of lower priority. One of cost zero may be free.
fn order_is_kept(plan: &Plan, log: &[Moment], key: usize) {
    let grants = log.iter().flat_map(|moment| &moment.replies).filter(|it| it.1.is_grant());
    let mut granted = Vec::<usize>::new();
    for &(id, _) in grants.filter(|it| plan.steps[it.0].key == key && plan.steps[it.0].cost() > 0) {
        let priority = |id: usize| plan.steps[id].priority();
        let overtook = granted.iter().find(|&&other| other > id && priority(other) <= priority(id));
        assert_eq!(overtook, None, "it went before request {id}");
        granted.push(id);
    }
}
