//! Cases that only a long search finds.

use crate::common::case::{Case, Command, Cue, Keys, Kind, Limit, NEVER, Op, Quota, show};
use crate::common::{checks, sim};
use streampace::Edges;

fn rate(limit: u64, window: u64, kind: Kind) -> Op {
    Op::Rate { quota: Quota { limit, window, kind }, drop_excess: false }
}

/// Each item is a time, a key and a cost.
fn keyed(op: Op, overall: Quota, items: &[(u64, u8, u64)]) -> Case {
    let mut case = Case::new(op, &Vec::from_iter(items.iter().map(|item| item.0)), 200);
    for (input, &(_, key, cost)) in case.inputs.iter_mut().zip(items) {
        (input.key, input.cost) = (key, cost);
    }
    case.keys = Some(Keys { max_keys: usize::MAX, max_buffered: usize::MAX });
    Case { overall: Some(Limit { quota: overall, is_unweighted: false }), ..case }
}

#[test]
fn a_key_does_not_make_up_for_time_behind_other_keys() {
    let overall = Quota { limit: 1, window: 10, kind: Kind::Sliding };
    let items = [(0, 0, 1), (0, 1, 1), (1, 2, 1), (1, 1, 0), (21, 1, 0)];
    let case = keyed(rate(1, 5, Kind::Smooth(1)), overall, &items);
    assert!(checks::adapter(&Case { is_unweighted: true, ..case }));
}

#[test]
fn the_overall_limit_does_not_make_up_for_time_before_a_new_rate() {
    let overall = Quota { limit: 1, window: 5, kind: Kind::Smooth(2) };
    let mut case = keyed(rate(1, NEVER, Kind::Sliding), overall, &[(0, 0, 1); 5]);
    case.commands.push((100, Command::SetPolicy(rate(9, 1, Kind::Sliding))));
    assert!(checks::adapter(&case));
}

#[test]
fn a_spell_at_a_faster_rate_does_not_refill_a_smooth_one() {
    let slow = rate(1, 100, Kind::Smooth(1));
    let mut case = Case::new(slow, &[0, 5], 200);
    case.commands.push((1, Command::SetPolicy(rate(1, 1, Kind::Smooth(1)))));
    case.commands.push((4, Command::SetPolicy(slow)));
    assert_eq!(show(&sim::run(&case)), "a@0 b@100 end@200");
}

#[test]
fn the_rate_that_a_resumed_one_replaces_is_remembered() {
    let [wide, narrow] = [4, 1].map(|burst| rate(1, 20, Kind::Smooth(burst)));
    let mut case = Case::new(wide, &[0, 0, 31, 35], 200);
    let changes = [(30, narrow), (32, wide), (33, narrow)];
    case.commands.extend(changes.map(|(at, op)| (at, Command::SetPolicy(op))));
    assert_eq!(show(&sim::run(&case)), "a@0 b@0 c@31 d@51 end@200");
}

#[test]
fn a_longer_window_counts_what_a_flushed_item_was_waiting_for() {
    let mut case = Case::new(rate(2, 10, Kind::Sliding), &[0, 0, 1, 5], 200);
    case.commands.push((2, Command::Flush));
    case.commands.push((3, Command::SetPolicy(rate(2, 100, Kind::Sliding))));
    assert_eq!(show(&sim::run(&case)), "a@0 b@0 c@2 d@100 end@200");
}

#[test]
fn a_key_that_ends_with_its_work_does_not_prolong_skipping_ahead() {
    let throttle = |period, after_completion| Op::Throttle {
        period,
        edges: Edges::Trailing,
        after_completion,
    };
    let mut case = Case::new(throttle(8, true), &[3; 12], 18);
    case.inputs.iter_mut().for_each(|input| input.key = input.id as u8 % 4);
    case.cued.push((Cue::Settled(27), Command::SetPolicy(throttle(1, false))));
    let keys = Some(Keys { max_keys: 2, max_buffered: usize::MAX });
    assert!(checks::adapter(&Case { keys, work: vec![5, 5, 0, 0], watch_from: 0, ..case }));
}

#[test]
fn a_flood_that_takes_two_polls_is_finished_when_a_stalled_task_runs_again() {
    let mut arrivals = vec![0];
    arrivals.extend([5; 1_100]);
    let case = Case::new(Op::throttle(100, Edges::Leading), &arrivals, 5);
    let case = Case { work: vec![10], stalls: vec![(8, 12)], watch_from: 0, ..case };
    assert_eq!(show(&sim::run(&case)), "a@0 end@20");
    checks::adapter(&case);
}

#[test]
fn a_throttle_that_waited_for_room_and_not_for_its_source_emits_before_it_reads() {
    let mut case = Case::new(Op::throttle(7, Edges::Trailing), &[0, 3, 3], 40);
    case.inputs[1].key = 1;
    case.commands.push((4, Command::CancelKey(1)));
    let keys = Some(Keys { max_keys: 1, max_buffered: usize::MAX });
    let case = Case { keys, stalls: vec![(4, 13)], ..case };
    assert_eq!(show(&sim::run(&case)), "a@17 c@24 end@40");
    assert!(checks::adapter(&case));
}
