//! What must hold of any run, however odd the clock and slow the consumer.

pub mod limiter;
mod timing;

use super::case::{Case, Command, Kind, Op, Output, Quota};
use super::consumer::{Counts, Event, Log};
use super::model::ledger::Ledger;
use streampace::Edges;

pub fn check(case: &Case, log: &Log) {
    counts_add_up(case, log);
    errors_pass(case, log);
    it_ends(case, log);
    timing::check_overall(case, log);
    for key in 0..=case.inputs.iter().map(|input| input.key).max().unwrap_or(0) {
        order_is_kept(case, log, key);
        timing::check(case, log, key);
    }
}

fn commands(log: &Log) -> impl Iterator<Item = Command> {
    log.events
        .iter()
        .filter_map(|event| if let Event::Gave(it) = event.1 { Some(it) } else { None })
}

/// Every policy that was in force at some time.
fn policies(case: &Case, log: &Log) -> Vec<Op> {
    let set = |command| if let Command::SetPolicy(op) = command { Some(op) } else { None };
    let answers = case.answers.iter().flatten().map(|answer| answer.op);
    commands(log).filter_map(set).chain(answers).chain([case.op]).collect()
}

fn counts_add_up(case: &Case, log: &Log) {
    let (mut delivered, mut last) = (0, Counts::default());
    for (_, event) in &log.events {
        match *event {
            Event::Got(Output::Items(ref ids)) => delivered += case.count(ids.len()),
            Event::Saw(counts @ Counts { received, emitted, dropped, held }) => {
                assert_eq!(received, emitted + dropped + held, "the counts add up");
                assert_eq!(emitted, delivered, "what counts as emitted came out");
                assert!(dropped >= last.dropped, "a dropped item came back");
                last = counts;
            }
            _ => {}
        }
    }
    assert!(!log.has_ended() || last.held == 0, "it ended with something held");
}

fn errors_pass(case: &Case, log: &Log) {
    let sent: Vec<_> =
        case.inputs.iter().filter(|it| it.goes_round(case.op)).map(|it| it.id).collect();
    let error = |got: &(u64, Output)| if let Output::Error(id) = got.1 { Some(id) } else { None };
    let passed: Vec<_> = log.trace.iter().filter_map(error).collect();
    let has_read_all = log.has_ended() && !commands(log).any(|it| it == Command::Close);
    assert!(if has_read_all { sent == passed } else { sent.starts_with(&passed) }, "lost an error");
}

fn it_ends(case: &Case, log: &Log) {
    let is_long = |amount| amount >= 1 << 30;
    let can_wait_long = |op| match op {
        Op::Throttle { period: wait, .. }
        | Op::Debounce { quiet: wait, .. }
        | Op::Sample { period: wait }
        | Op::Batch { max_wait: wait, .. } => is_long(wait),
        Op::Rate { quota, .. } => {
            is_long(quota.window) || case.inputs.iter().any(|input| is_long(input.cost))
        }
    };
    let pauses = commands(log).filter(|it| matches!(it, Command::Pause | Command::Resume));
    let is_paused = pauses.last() == Some(Command::Pause);
    let may_last = is_paused || policies(case, log).into_iter().any(can_wait_long);
    assert!(log.has_ended() || may_last, "it stalled\n after {:?}", log.trace);
}

fn order_is_kept(case: &Case, log: &Log, key: u8) {
    let is_its = |id: &usize| case.inputs[*id].key == key && !case.inputs[*id].goes_round(case.op);
    let sent: Vec<_> = (0..case.inputs.len()).filter(is_its).collect();
    let mut emitted = Vec::new();
    for (at, output) in &log.trace {
        let Output::Items(ids) = output else { continue };
        assert!(!ids.is_empty() && ids.iter().all(|&id| case.inputs[id].at <= *at), "{ids:?}@{at}");
        emitted.extend(ids.iter().copied().filter(is_its));
    }
    assert!(emitted.is_sorted_by(|a, b| a < b), "out of order or duplicated\n {emitted:?}");

    let is_cancelled = |it| it == Command::Cancel || it == Command::CancelKey(key);
    if !log.has_ended() || commands(log).any(|it| is_cancelled(it) || it == Command::Close) {
        return;
    }
    let is_paused = commands(log).any(|it| it == Command::Pause);
    let keeps = |op| match op {
        Op::Throttle { period: wait, edges, .. } | Op::Debounce { quiet: wait, edges, .. } => {
            let keeps_last = edges != Edges::Leading;
            (keeps_last, (wait == 0 && !is_paused) || (keeps_last && case.merges))
        }
        Op::Sample { .. } => (true, case.merges),
        Op::Rate { drop_excess, .. } => (!drop_excess, !drop_excess),
        Op::Batch { .. } => (true, true),
    };
    if policies(case, log).into_iter().all(|op| keeps(op).0) {
        assert_eq!(emitted.last(), sent.last(), "the last item is delivered");
    }
    if policies(case, log).into_iter().all(|op| keeps(op).1) {
        assert_eq!(emitted, sent, "every item is delivered");
    }
}

/// `smooth` may be 20 ms ahead, to make up for a late timer.
fn fits(ledger: &Ledger, at: u64, cost: u64) -> bool {
    let slack = if matches!(ledger.quota.kind, Kind::Smooth(_)) { 20 } else { 0 };
    ledger.allows(at + slack, cost)
}

/// No window is over its limit.
pub fn within_quota(quota: Quota, grants: impl IntoIterator<Item = (u64, u64)>) {
    let mut ledger = Ledger::new(quota);
    for (at, cost) in grants {
        assert!(fits(&ledger, at, cost), "{cost}@{at} is over the limit after {ledger:?}");
        ledger.charge(at, cost);
    }
}
