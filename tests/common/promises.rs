//! What must hold of any trace, however late the timers and slow the consumer.

use super::case::{Case, Kind, Op, Output, Quota, Trace};
use super::model::ledger::Ledger;
use streampace::Edges;

pub fn check(case: &Case, trace: &Trace) {
    check_among(case, trace, |_| true);
}

/// For one key of a per-key adapter.
pub fn check_key(case: &Case, key: u8, trace: &Trace) {
    check_among(case, trace, |id| case.inputs[id].key == key);
}

fn check_among(case: &Case, trace: &Trace, counts: impl Fn(usize) -> bool) {
    let groups: Vec<(u64, &[usize])> = trace
        .iter()
        .filter_map(
            |(at, output)| {
                if let Output::Items(ids) = output { Some((*at, &ids[..])) } else { None }
            },
        )
        .filter(|(_, ids)| ids.first().is_none_or(|&id| counts(id)))
        .collect();
    let emitted: Vec<usize> = groups.iter().flat_map(|(_, ids)| ids.iter().copied()).collect();
    let sent = |is_error| {
        case.inputs
            .iter()
            .filter(|i| i.is_error == is_error && (is_error || counts(i.id)))
            .map(|i| i.id)
            .collect::<Vec<_>>()
    };
    let has_ended = matches!(trace.last(), Some((_, Output::End)));

    assert!(emitted.is_sorted_by(|a, b| a < b), "out of order or duplicated: {trace:?}");
    for (at, ids) in &groups {
        assert!(!ids.is_empty() && ids.iter().all(|&id| case.inputs[id].at <= *at), "{ids:?}@{at}");
    }
    if has_ended {
        let errors = trace
            .iter()
            .filter_map(|(_, o)| if let Output::Error(id) = o { Some(*id) } else { None });
        assert_eq!(errors.collect::<Vec<_>>(), sent(true), "every error passes");
    }

    let (keeps_last, keeps_all) = match case.op {
        Op::Throttle { period, edges, .. } => {
            assert!(
                groups.windows(2).all(|pair| pair[1].0 - pair[0].0 >= period),
                "too close: {trace:?}"
            );
            (edges != Edges::Leading, period == 0)
        }
        Op::Debounce { quiet, edges, max_wait } => {
            if edges == Edges::Trailing && max_wait == u64::MAX {
                let waited = |&(at, ids): &(u64, &[usize])| {
                    at >= case.end.min(case.inputs[ids[0]].at.saturating_add(quiet))
                };
                assert!(groups.iter().all(waited), "early: {trace:?}");
            }
            (edges != Edges::Leading, quiet == 0)
        }
        Op::Rate { quota, drop_excess } => {
            within_quota(quota, groups.iter().map(|&(at, ids)| (at, case.inputs[ids[0]].cost)));
            (!drop_excess, !drop_excess)
        }
        Op::Batch { max_items, max_weight, .. } => {
            for (_, ids) in &groups {
                let weight: u128 = ids.iter().map(|&id| u128::from(case.inputs[id].cost)).sum();
                assert!(
                    ids.len() <= max_items && (weight <= max_weight.into() || ids.len() == 1),
                    "too big: {ids:?}"
                );
            }
            (true, true)
        }
    };
    if has_ended && keeps_last {
        assert_eq!(emitted.last(), sent(false).last(), "the last item is delivered");
    }
    if has_ended && keeps_all {
        assert_eq!(emitted, sent(false), "every item is delivered");
    }
}

/// No window is over its limit. `smooth` may be 20 ms ahead, to make up for a late timer.
pub fn within_quota(quota: Quota, grants: impl IntoIterator<Item = (u64, u64)>) {
    let slack = if matches!(quota.kind, Kind::Smooth(_)) { 20 } else { 0 };
    let mut ledger = Ledger::new(quota);
    for (at, cost) in grants {
        assert!(ledger.allows(at + slack, cost), "{cost}@{at} is over the limit after {ledger:?}");
        ledger.charge(at, cost);
    }
}

/// For a rate limit at the end of a chain.
pub fn within_limit(case: &Case, op: Op, trace: &Trace) {
    let Op::Rate { quota, .. } = op else { return };
    let grant = |(at, output): &(u64, Output)| {
        if let Output::Items(ids) = output { Some((*at, case.inputs[ids[0]].cost)) } else { None }
    };
    within_quota(quota, trace.iter().filter_map(grant));
}
