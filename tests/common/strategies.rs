//! Random rates, timelines and plans for the limiters. Times are small, so that ties are common.
#![allow(dead_code, reason = "each test program uses its own part")]

use crate::common::case::{Case, Input, Kind, NEVER, Op, Quota};
use crate::common::draw::Bytes;
use crate::common::limiter::Plan;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Seeded. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` ask for a longer or another search.
pub fn config(cases: u32) -> ProptestConfig {
    let mut config = ProptestConfig { failure_persistence: None, ..ProptestConfig::default() };
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = cases;
    }
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(0x5eed);
    }
    config
}

/// A smooth rate's spacing is whole milliseconds, like everything else here.
pub fn quota() -> impl Strategy<Value = Quota> {
    let kind =
        prop_oneof![Just(Kind::Sliding), Just(Kind::Fixed), (1..5_u64).prop_map(Kind::Smooth)];
    (1..6_u64, 1..5_u64, kind).prop_map(|(limit, spacing, kind)| Quota {
        limit,
        window: limit * spacing,
        kind,
    })
}

pub fn rate() -> impl Strategy<Value = Op> {
    (quota(), any::<bool>(), 0..15).prop_map(|(quota, drop_excess, roll)| Op::Rate {
        quota: if roll == 0 { Quota { window: NEVER, ..quota } } else { quota },
        drop_excess,
    })
}

/// A prompt consumer on a timeline with bursts, ties and early ends.
pub fn prompt(op: impl Strategy<Value = Op>) -> impl Strategy<Value = Case> {
    let gap = prop_oneof![4 => Just(0), 4 => 1..6_u64, 2 => 6..20_u64];
    let cost = prop_oneof![5 => Just(1), 3 => 0..8_u64];
    let inputs = vec((gap, cost), 0..40);
    (op, inputs, prop_oneof![Just(0), 0..30_u64], vec(0..150_u64, 0..6)).prop_map(
        |(op, raw, tail, pokes)| {
            let mut at = 0;
            let input = |(id, (gap, cost))| {
                at += gap;
                Input { cost, ..Input::new(id, at) }
            };
            let inputs = raw.into_iter().enumerate().map(input).collect();
            Case { inputs, pokes, horizon: at + 1500, ..Case::new(op, &[], at + tail) }
        },
    )
}

/// The consumer is slow, and at times is run late.
pub fn slow(op: impl Strategy<Value = Op>) -> impl Strategy<Value = Case> {
    let work = vec(prop_oneof![2 => Just(0), 1 => 0..25_u64], 1..5);
    (prompt(op), work, vec((0..150_u64, 1..25_u64), 0..4)).prop_map(|(case, work, stalls)| Case {
        work,
        stalls,
        ..case
    })
}

/// Requests, permits and commands at a limiter. Each step has its own bytes, so that shrinking
/// can take one out and leave the others their meaning.
pub fn plan(is_keyed: bool) -> impl Strategy<Value = Plan> {
    let bytes = || any::<[u64; 4]>().prop_map(|words| words.map(u64::to_le_bytes)).no_shrink();
    (bytes(), vec(bytes(), 0..48)).prop_map(move |(setup, steps)| {
        let mut plan = Plan::draw(&mut Bytes(setup.as_flattened()), is_keyed);
        steps.iter().for_each(|step| plan.draw_step(&mut Bytes(step.as_flattened())));
        plan
    })
}
