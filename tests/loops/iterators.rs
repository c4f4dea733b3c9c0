use crate::common::case::{Case, NEVER, Op, Output, Policy};
use crate::common::ticks::Drowsy;
use crate::common::{model, ms};
use crate::strategies::{self, config, prompt};
use proptest::prelude::*;
use std::time::Duration;
use streampace::{Edges, ManualClock, Pace, Rate, Throttle, prelude::*};

/// Yields each id once its time has come, advancing the clock to it.
fn arrivals<'a>(case: &'a Case, clock: &'a ManualClock) -> impl Iterator<Item = usize> + 'a {
    case.inputs.iter().map(|input| {
        clock.advance(ms(input.at).saturating_sub(clock.elapsed()));
        input.id
    })
}

proptest! {
    #![proptest_config(config(1000))]

    #[test]
    fn rate_limit_matches_the_stream_model(case in prompt(strategies::rate())) {
        prop_assume!(!matches!(case.op, Op::Rate { quota, drop_excess: false } if quota.window == NEVER));
        let Policy::Rate(rate, drop_excess) = case.op.policy() else { unreachable!() };
        let clock = ManualClock::new();
        let limited = arrivals(&case, &clock).rate_limit(rate).weighted(|&id| case.inputs[id].cost).with_clock(clock.clone());
        let limited = if drop_excess { limited.drop_excess() } else { limited };
        let trace: Vec<_> = limited.map(|id| (clock.elapsed().as_millis() as u64, Output::Items(vec![id]))).collect();
        let expected = model::run(&Case { horizon: 10_000, ..case.clone() });
        prop_assert_eq!(&trace[..], &expected[..expected.len() - 1]);
    }

    #[test]
    fn throttle_yields_the_first_after_each_cooldown_and_the_final(gaps in proptest::collection::vec(1..9_u64, 0..40), period in 0..20_u64) {
        let times: Vec<u64> = gaps.iter().scan(0, |at, gap| { *at += gap; Some(*at) }).collect();
        let mut expected: Vec<usize> = Vec::new();
        for (id, at) in times.iter().enumerate() {
            if expected.last().is_none_or(|&last| times[last] + period <= *at) || id + 1 == times.len() {
                expected.push(id);
            }
        }
        let (case, clock) = (Case::new(Op::throttle(period, Edges::Both), &times, 0), ManualClock::new());
        prop_assert_eq!(arrivals(&case, &clock).throttle(ms(period)).with_clock(clock.clone()).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn throttle_options() {
    let run = |policy: Throttle, work| {
        let clock = ManualClock::new();
        let steps = (0..12).inspect(|_| clock.advance(ms(10)));
        steps
            .throttle(policy)
            .with_clock(clock.clone())
            .inspect(|_| clock.advance(ms(work)))
            .collect::<Vec<_>>()
    };
    let policy = Throttle::new(ms(50));
    assert_eq!(run(policy, 0), [0, 5, 10, 11]);
    assert_eq!(run(policy.edges(Edges::Leading), 0), [0, 5, 10]);
    assert_eq!(run(policy.edges(Edges::Trailing), 0), [5, 11]);
    assert_eq!(run(policy, 20), [0, 3, 6, 9, 11]);
    assert_eq!(run(policy.after_completion(), 20), [0, 5, 10, 11]);
}

#[test]
fn throttle_spaces_its_clock_reads_within_the_overrun_bounds() {
    let clock = Drowsy::new();
    let reports =
        (0..1_000_000).inspect(|_| clock.work(10)).throttle(ms(1)).with_clock(clock.clone());
    assert!(reports.eq((0..10).map(|n| n * 100_000).chain([999_999])));
    assert!(clock.0.readings.get() < 1_000_000 / 55, "{}", clock.0.readings.get());

    for turn in 1000..1070 {
        let clock = Drowsy::new();
        let steps = (0..).inspect(|&n| clock.work(if n < turn { 0 } else { 5_000_000 }));
        let second = steps.throttle(ms(1)).with_clock(clock.clone()).nth(1).unwrap();
        assert!((turn..turn + 64).contains(&second));
    }
}

#[test]
fn paced_waits_and_then_pulls() {
    let clock = ManualClock::new();
    let frames =
        std::iter::repeat_with(|| clock.elapsed()).paced(ms(100)).with_clock(clock.clone());
    assert!(frames.take(3).eq([0, 100, 200].map(ms)));
}

#[test]
fn paced_skips_the_last_wait_and_stays_paced_in_nth_fold_and_count() {
    let took = |consume: fn(streampace::iter::Paced<std::ops::Range<u32>, ManualClock>) -> u32| {
        let clock = ManualClock::new();
        (consume((0..5).paced(Pace::hz(10.0)).with_clock(clock.clone())), clock.elapsed())
    };
    assert_eq!(took(|mut paced| paced.nth(3).unwrap()), (3, ms(300)));
    assert_eq!(took(|paced| paced.count() as u32), (5, ms(400)));
    assert_eq!(took(|paced| paced.fold(1, |sum, n| sum + n)), (11, ms(400)));
    assert_eq!(took(|paced| paced.last().unwrap()), (4, ms(400)));
}

#[test]
fn adapters_are_lazy_fused_and_give_true_hints() {
    fn check(mut adapter: impl Iterator<Item = u8>, clock: &ManualClock) {
        assert_eq!(adapter.by_ref().collect::<Vec<_>>(), [1, 2]);
        let ended = clock.elapsed();
        assert_eq!(
            (adapter.next(), adapter.next(), adapter.size_hint()),
            (None, None, (0, Some(0)))
        );
        assert_eq!(clock.elapsed(), ended);
    }
    let relapsing = || {
        let mut items = [Some(1), Some(2), None, Some(3)].into_iter();
        std::iter::from_fn(move || items.next().flatten())
    };
    let (clock, rate) = (ManualClock::new(), Rate::per_second(1));
    check(relapsing().paced(ms(9)).with_clock(clock.clone()), &clock);
    check(relapsing().throttle(ms(9)).with_clock(clock.clone()), &clock);
    check(relapsing().rate_limit(rate).with_clock(clock.clone()), &clock);

    let untouched = || (0..9).inspect(|_| panic!("pulled"));
    assert_eq!(untouched().paced(ms(9)).len(), 9);
    assert_eq!(untouched().throttle(ms(9)).size_hint(), (1, Some(9)));
    assert_eq!(untouched().rate_limit(rate).size_hint(), (9, Some(9)));
    assert_eq!(untouched().rate_limit(rate).drop_excess().size_hint(), (0, Some(9)));
}

#[test]
fn a_large_limit_holds_on_an_iterator() {
    let clock = Drowsy::new();
    let limited = (0..35_000)
        .inspect(|_| clock.work(1000))
        .rate_limit(Rate::per_second(10_000))
        .with_clock(clock.clone());
    let times: Vec<_> = limited.map(|_| Duration::from_nanos(clock.0.nanos.get())).collect();
    for (n, (a, b)) in times.iter().zip(&times[10_000..]).enumerate() {
        assert!((ms(1000)..ms(1002)).contains(&(*b - *a)), "item {n}: {a:?}, then {b:?}");
    }
}
