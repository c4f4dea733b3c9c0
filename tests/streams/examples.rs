//! Every stream example in `docs/semantics.md`, and the recorded timelines.

use crate::common::case::{Case, Kind, NEVER, Op, Output, Quota, recorded, show};
use crate::common::{model, sim};
use streampace::Edges::{Both, Leading, Trailing};

fn run(op: Op, arrivals: &[u64], end: u64) -> String {
    show(&sim::run(&Case::new(op, arrivals, end)))
}

fn weighted(op: Op, items: &[(u64, u64)]) -> String {
    let arrivals: Vec<u64> = items.iter().map(|item| item.0).collect();
    let mut case = Case::new(op, &arrivals, *arrivals.last().unwrap());
    case.inputs.iter_mut().zip(items).for_each(|(input, item)| input.cost = item.1);
    show(&sim::run(&case))
}

#[test]
fn recorded_timelines_hold_for_the_crate_and_the_model() {
    let recorded = recorded();
    assert_eq!(recorded.len(), 220);
    for (case, expected) in recorded {
        for mut trace in [sim::run(&case), model::run(&case)] {
            assert_eq!(trace.pop().unwrap().1, Output::End);
            assert_eq!(trace, expected, "{case:?}");
        }
    }
}

#[test]
fn throttle_edges() {
    let run = |edges| run(Op::throttle(100, edges), &[0, 30, 60, 110, 500], 900);
    assert_eq!(run(Both), "a@0 c@100 d@200 e@500 end@900");
    assert_eq!(run(Leading), "a@0 d@110 e@500 end@900");
    assert_eq!(run(Trailing), "c@100 d@210 e@600 end@900");
}

#[test]
fn throttle_ties_and_ends() {
    let op = Op::throttle(100, Both);
    assert_eq!(run(op, &[0], 500), "a@0 end@500");
    assert_eq!(run(op, &[0, 30, 100], 500), "a@0 c@100 end@500");
    assert_eq!(run(op, &[0, 30], 40), "a@0 b@100 end@100");
    assert_eq!(run(op, &[0], 40), "a@0 end@40");
    assert_eq!(run(op, &[0, 500, 500, 500], 900), "a@0 b@500 d@600 end@900");
}

#[test]
fn throttle_after_completion() {
    let op = Op::Throttle { period: 100, edges: Both, after_completion: true };
    let case = Case { work: vec![70], ..Case::new(op, &[0, 30, 200], 200) };
    assert_eq!(show(&sim::run(&case)), "a@0 b@170 c@340 end@410");
}

#[test]
fn debounce_edges() {
    let run = |edges| run(Op::debounce(100, edges), &[0, 30, 60, 400], 900);
    assert_eq!(run(Trailing), "c@160 d@500 end@900");
    assert_eq!(run(Leading), "a@0 d@400 end@900");
    assert_eq!(run(Both), "a@0 c@160 d@400 end@900");
}

#[test]
fn debounce_ties_and_ends() {
    assert_eq!(run(Op::debounce(100, Trailing), &[0, 100], 900), "a@100 b@200 end@900");
    assert_eq!(run(Op::debounce(100, Both), &[0, 10, 110], 900), "a@0 b@110 c@110 end@900");
    assert_eq!(run(Op::debounce(100, Trailing), &[0, 30], 40), "b@40 end@40");
}

#[test]
fn debounce_max_wait() {
    let run = |edges| {
        run(Op::Debounce { quiet: 100, edges, max_wait: 200 }, &[0, 80, 160, 210, 2000], 3000)
    };
    assert_eq!(run(Trailing), "c@200 d@310 e@2100 end@3000");
    assert_eq!(run(Leading), "a@0 d@210 e@2000 end@3000");
}

#[test]
fn zero_passes_everything_and_max_means_never() {
    for edges in [Both, Leading, Trailing] {
        for op in [Op::throttle(0, edges), Op::debounce(0, edges)] {
            assert_eq!(run(op, &[0, 0, 0, 5], 5), "a@0 b@0 c@0 d@5 end@5");
        }
    }
    assert_eq!(run(Op::batch(3, 0), &[0, 0, 0, 0, 5], 9), "abc@0 d@0 e@5 end@9");
    assert_eq!(run(Op::throttle(NEVER, Both), &[0, 5], 9), "a@0");
    assert_eq!(run(Op::debounce(NEVER, Trailing), &[0, 5], 9), "b@9 end@9");
    assert_eq!(run(Op::batch(usize::MAX, NEVER), &[0, 5], 9), "ab@9 end@9");
    assert_eq!(run(Op::rate(u64::MAX, NEVER, Kind::Smooth(2)), &[0, 0, 0], 9), "a@0 b@0");
}

#[test]
fn rate_kinds() {
    let six = |kind| run(Op::rate(2, 100, kind), &[0; 6], 0);
    assert_eq!(six(Kind::Sliding), "a@0 b@0 c@100 d@100 e@200 f@200 end@200");
    assert_eq!(six(Kind::Fixed), "a@0 b@0 c@100 d@100 e@200 f@200 end@200");
    assert_eq!(six(Kind::Smooth(1)), "a@0 b@50 c@100 d@150 e@200 f@250 end@250");
    let edge = |kind| run(Op::rate(2, 100, kind), &[0, 99, 99, 99], 99);
    assert_eq!(edge(Kind::Sliding), "a@0 b@99 c@100 d@199 end@199");
    assert_eq!(edge(Kind::Fixed), "a@0 b@99 c@100 d@100 end@100");
    assert_eq!(edge(Kind::Smooth(1)), "a@0 b@99 c@149 d@199 end@199");
}

#[test]
fn smooth_spacing_does_not_accumulate_rounding() {
    let trace = run(Op::rate(3, 1000, Kind::Smooth(1)), &[0; 7], 0);
    assert_eq!(trace, "a@0 b@334 c@667 d@1000 e@1334 f@1667 g@2000 end@2000");
}

#[test]
fn smooth_makes_up_for_a_late_timer_by_20_ms_at_most() {
    let late = |stall, arrivals: &[u64]| {
        let case =
            Case::new(Op::rate(100, 1000, Kind::Smooth(1)), arrivals, *arrivals.last().unwrap());
        show(&sim::run(&Case { stalls: vec![(10, stall)], ..case }))
    };
    assert_eq!(late(15, &[0; 5]), "a@0 b@25 c@25 d@30 e@40 end@40");
    assert_eq!(late(90, &[0; 6]), "a@0 b@100 c@100 d@100 e@110 f@120 end@120");
    // Nothing was waiting behind `b`, so the time it lost is not banked for `d`.
    assert_eq!(late(15, &[0, 0, 30, 30]), "a@0 b@25 c@30 d@40 end@40");
}

#[test]
fn a_dear_item_passes_alone_and_leaves_a_debt() {
    let items = [(0, 1), (0, 25), (0, 0), (0, 5), (0, 1)];
    for kind in [Kind::Sliding, Kind::Fixed] {
        assert_eq!(
            weighted(Op::rate(10, 100, kind), &items),
            "a@0 b@100 c@100 d@300 e@400 end@400"
        );
    }
    assert_eq!(
        weighted(Op::rate(10, 100, Kind::Smooth(10)), &items),
        "a@0 b@10 c@10 d@210 e@220 end@220"
    );
    let quota = Quota { limit: 10, window: 100, kind: Kind::Sliding };
    assert_eq!(
        weighted(Op::Rate { quota, drop_excess: true }, &[(0, 11), (0, 10), (0, 1), (0, 0)]),
        "b@0 d@0 end@0"
    );
}

#[test]
fn batch_closes_by_time_size_gap_and_weight() {
    assert_eq!(
        run(Op::batch(100, 250), &[1000, 1100, 1200, 1300], 2000),
        "abc@1250 d@1550 end@2000"
    );
    assert_eq!(run(Op::batch(2, 250), &[0, 10, 20], 30), "ab@10 c@30 end@30");
    assert_eq!(run(Op::batch(9, 100), &[0, 100], 500), "a@100 b@200 end@500");
    let op = Op::Batch { max_items: 9, max_wait: 100, idle: 30, max_weight: 5 };
    assert_eq!(run(op, &[0, 20, 60], 500), "ab@50 c@90 end@500");
    assert_eq!(weighted(op, &[(0, 2), (1, 3), (2, 1), (3, 9), (4, 1)]), "ab@2 c@3 d@3 e@4 end@4");
}

#[test]
fn errors_pass_at_once() {
    let run = |op| {
        let mut case = Case::new(op, &[0, 10, 20], 500);
        case.inputs[2].is_error = true;
        show(&sim::run(&case))
    };
    assert_eq!(run(Op::throttle(100, Both)), "a@0 !c@20 b@100 end@500");
    assert_eq!(run(Op::debounce(100, Trailing)), "!c@20 b@110 end@500");
    assert_eq!(run(Op::batch(9, 100)), "ab@20 !c@20 end@500");
}
