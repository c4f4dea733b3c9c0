//! Random policies and timelines. Times are small, so that ties are common.
#![allow(dead_code, reason = "each test program uses its own part")]

use crate::common::case::{Case, Command, Input, Kind, NEVER, Op, Quota};
use crate::common::limiter::{self, Action, Script};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use streampace::Edges;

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

fn wait() -> impl Strategy<Value = u64> {
    prop_oneof![1 => Just(0), 1 => Just(NEVER), 12 => 1..14_u64]
}

fn optional_wait() -> impl Strategy<Value = u64> {
    prop_oneof![Just(NEVER), wait()]
}

fn edges() -> impl Strategy<Value = Edges> {
    prop_oneof![Just(Edges::Leading), Just(Edges::Trailing), Just(Edges::Both)]
}

pub fn throttle() -> impl Strategy<Value = Op> {
    (wait(), edges(), any::<bool>()).prop_map(|(period, edges, after_completion)| Op::Throttle {
        period,
        edges,
        after_completion,
    })
}

pub fn debounce() -> impl Strategy<Value = Op> {
    (wait(), edges(), optional_wait()).prop_map(|(quiet, edges, max_wait)| Op::Debounce {
        quiet,
        edges,
        max_wait,
    })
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

pub fn batch() -> impl Strategy<Value = Op> {
    let max_items = prop_oneof![4 => 1..7_usize, 1 => Just(usize::MAX)];
    (max_items, wait(), optional_wait(), prop_oneof![Just(u64::MAX), 1..9_u64]).prop_map(
        |(max_items, max_wait, idle, max_weight)| Op::Batch {
            max_items,
            max_wait,
            idle,
            max_weight,
        },
    )
}

pub fn any_op() -> impl Strategy<Value = Op> {
    prop_oneof![throttle(), debounce(), rate(), batch()]
}

/// A prompt consumer on a timeline with bursts, ties, errors and early ends.
pub fn prompt(op: impl Strategy<Value = Op>) -> impl Strategy<Value = Case> {
    let gap = prop_oneof![4 => Just(0), 4 => 1..6_u64, 2 => 6..20_u64];
    let cost = prop_oneof![5 => Just(1), 3 => 0..8_u64];
    let inputs = vec((gap, cost, 0..4_u8, 0..8), 0..40);
    (op, inputs, prop_oneof![Just(0), 0..30_u64], any::<bool>(), vec(0..150_u64, 0..6)).prop_map(
        |(op, raw, tail, fallible, pokes)| {
            let fallible = fallible && !matches!(op, Op::Rate { .. });
            let mut at = 0;
            let input = |(id, (gap, cost, key, roll))| {
                at += gap;
                Input { id, at, cost, key, is_error: fallible && roll == 0 }
            };
            let inputs = raw.into_iter().enumerate().map(input).collect();
            Case { inputs, pokes, horizon: at + 1500, ..Case::new(op, &[], at + tail) }
        },
    )
}

/// Bursts that are long enough for the clock to go unread, and batches with room for them.
pub fn floods() -> impl Strategy<Value = Case> {
    let large_batch = (batch(), 1..150_usize).prop_map(|(mut op, size)| {
        if let Op::Batch { max_items, .. } = &mut op {
            *max_items = size;
        }
        op
    });
    let repeats = vec(prop_oneof![2 => Just(1), 1 => 1..200_usize], 12);
    let op = prop_oneof![throttle(), debounce(), large_batch];
    (slow(op), repeats, any::<bool>()).prop_map(|(case, repeats, is_free)| {
        let runs = case.inputs.iter().zip(repeats);
        let inputs = runs.flat_map(|(input, repeats)| std::iter::repeat_n(*input, repeats));
        let number = |(id, input): (usize, Input)| Input {
            id,
            cost: if is_free { 0 } else { input.cost },
            ..input
        };
        Case { inputs: inputs.enumerate().map(number).collect(), ..case }
    })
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

/// A prompt consumer, and commands from a control.
pub fn steered(op: impl Strategy<Value = Op>) -> impl Strategy<Value = Case> {
    let command = prop_oneof![4 => Just(Command::Flush), 3 => Just(Command::Cancel), 3 => Just(Command::Reset), 3 => Just(Command::Pause), 6 => Just(Command::Resume), 1 => Just(Command::Close)];
    (prompt(op), vec((0..90_u64, command), 1..14))
        .prop_map(|(case, commands)| Case { commands, ..case })
}

/// Mixed requests, cancellations and changes at a limiter with this many limits.
pub fn script(limits: std::ops::Range<usize>) -> impl Strategy<Value = Script> {
    let cost = || prop_oneof![3 => Just(1), 2 => 0..6_u64];
    let action = prop_oneof![
        30 => cost().prop_map(Action::Acquire),
        15 => cost().prop_map(Action::Try),
        8 => (0..9_usize).prop_map(Action::Cancel),
        4 => (0..9_usize).prop_map(Action::Poke),
        5 => quota().prop_map(Action::SetQuota),
        2 => (0..30_u64).prop_map(Action::Pause),
        2 => (0..9).prop_map(|roll| if roll == 0 { Action::Close } else { Action::Reset }),
    ];
    let actions = vec((prop_oneof![2 => Just(0), 1 => 0..12_u64], action), 0..40);
    (vec(quota(), limits), prop_oneof![Just(99), 0..5_usize], actions)
        .prop_map(|(quotas, max_waiters, actions)| limiter::script(quotas, max_waiters, actions))
}
