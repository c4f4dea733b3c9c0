use crate::common::ms;
use crate::common::ticks::{self, Drowsy, Loop, Step};
use crate::strategies::config;
use futures::{FutureExt, StreamExt, stream::FusedStream};
use proptest::prelude::*;
use std::time::{Duration, Instant};
use streampace::{Clock, ManualClock, Missed, Pace};

fn missed() -> impl Strategy<Value = Missed> {
    prop_oneof![Just(Missed::CatchUp), Just(Missed::Skip), Just(Missed::Delay)]
}

fn any_loop() -> impl Strategy<Value = Loop> {
    let delay = || prop_oneof![2 => Just(0), 2 => 0..8_u64, 1 => 0..50_u64];
    let steps = proptest::collection::vec((delay(), delay(), 0..5, 0..30), 0..40);
    let unit = prop_oneof![Just(1), Just(1_000_000_u64)];
    (1..12_u64, missed(), any::<bool>(), proptest::option::of(0..150_u64), steps, unit).prop_map(
        |(period, missed, delay_first, duration, steps, unit)| {
            let step = |(work, oversleep, ask, restart)| Step {
                work: work * unit,
                oversleep: oversleep * unit,
                only_ask: ask == 0,
                restart: restart == 0,
            };
            Loop {
                period: period * unit,
                missed,
                delay_first,
                duration: duration.map(|d| d * unit),
                steps: steps.into_iter().map(step).collect(),
            }
        },
    )
}

proptest! {
    #![proptest_config(config(3000))]

    #[test]
    fn every_policy_matches_the_model(case in any_loop()) {
        prop_assert_eq!(ticks::real(&case), ticks::model(&case));
    }

    #[test]
    fn whole_seconds_have_exact_counts(hz in 1..200_u64, seconds in 0..5_u64, delay_first: bool) {
        let pace = if delay_first { Pace::hz(hz as f64).delay_first() } else { Pace::hz(hz as f64) };
        let ticks = pace.ticks().for_duration(Duration::from_secs(seconds)).with_clock(Drowsy::new());
        let count = (hz * seconds) as usize;
        prop_assert_eq!(ticks.size_hint(), (count, Some(count)));
        prop_assert_eq!(ticks.count(), count);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1, ..config(1) })]

    #[test]
    fn a_million_ticks_do_not_drift(jitter in proptest::collection::vec((0..25_000_000_u64, 0..3_000_000_u64), 997)) {
        for hundredths in [2400_u128, 2997, 6000] {
            let clock = Drowsy::new();
            let ticks = Pace::hz(hundredths as f64 / 100.0).ticks().with_clock(clock.clone());
            for (i, (tick, (work, oversleep))) in (0..=1_000_000).zip(ticks.zip(jitter.iter().cycle())) {
                // Within half a nanosecond of i / hz, and the float's own error.
                let error = ((tick.due() - clock.0.start).as_nanos() * hundredths).abs_diff(i * 100_000_000_000);
                assert!(error * 100 <= hundredths * 51 && u128::from(tick.index()) == i, "tick {i} is off");
                assert!(tick.due() + tick.late() == clock.now() && tick.late() < ms(500));
                clock.work(*work);
                clock.0.oversleep.set(*oversleep);
            }
        }
    }
}

#[test]
fn the_three_policies_after_an_overrun() {
    let after_350 = |missed| {
        let clock = ManualClock::new();
        let mut ticks = Pace::every(ms(100)).missed(missed).ticks().with_clock(clock.clone());
        ticks.next();
        clock.advance(ms(350));
        ticks.take(4).map(|tick| (clock.elapsed().as_millis(), tick.index())).collect::<Vec<_>>()
    };
    assert_eq!(after_350(Missed::CatchUp), [(350, 1), (350, 2), (350, 3), (400, 4)]);
    assert_eq!(after_350(Missed::Skip), [(350, 3), (400, 4), (500, 5), (600, 6)]);
    assert_eq!(after_350(Missed::Delay), [(350, 1), (450, 2), (550, 3), (650, 4)]);
}

#[test]
fn a_long_pause_costs_constant_time() {
    // Stepping through 3.6e13 missed ticks would never finish.
    for (missed, skipped) in [(Missed::Skip, 35_999_999_999_999), (Missed::Delay, 0)] {
        let clock = Drowsy::new();
        let mut ticks = Pace::hz(1e9).missed(missed).ticks().with_clock(clock.clone());
        ticks.next();
        clock.work(10 * 3600 * 1_000_000_000);
        assert_eq!(ticks.next().unwrap().skipped(), skipped);
        assert_eq!(ticks.try_tick(), None);
        assert_eq!(clock.0.readings.get(), 3);
    }
}

#[test]
fn extreme_paces_are_safe_and_bad_ones_are_named() {
    for pace in [Pace::every(Duration::MAX), Pace::hz(f64::MIN_POSITIVE), Pace::hz(5e-324)] {
        let clock = ManualClock::new();
        let mut ticks = pace.ticks().with_clock(clock.clone());
        assert!(ticks.try_tick().is_some());
        clock.advance(Duration::MAX);
        assert_eq!(ticks.try_tick(), None);
    }
    for missed in [Missed::CatchUp, Missed::Skip, Missed::Delay] {
        assert_eq!(Pace::hz(f64::MAX).missed(missed).ticks().take(100).count(), 100);
    }
    for hz in [0.0, -1.5, f64::INFINITY, f64::NAN] {
        assert!(Pace::try_hz(hz).unwrap_err().to_string().ends_with(&format!("is {hz} Hz")));
    }
    // The second tick, at half a nanosecond, rounds up and out of the duration.
    assert_eq!(Pace::hz(2e9).ticks().for_duration(Duration::from_nanos(1)).size_hint().0, 1);
    assert_eq!(Pace::hz(0.25), Pace::every(ms(4000)));
    assert_eq!(Pace::hz(0.1).ticks().for_duration(ms(30_000)).size_hint().0, 3);
    assert_eq!(Pace::hz(29.97).delay_first().ticks().for_duration(ms(100_000)).size_hint().0, 2997);
}

#[test]
fn precise_learns_how_late_sleeps_wake() {
    for oversleep in [8_000, 60_000, 2_000_000] {
        let clock = Drowsy::new();
        clock.0.reading.set(200);
        clock.0.oversleep.set(oversleep);
        let mut ticks = Pace::hz(60.0).precise().ticks().with_clock(clock.clone());
        ticks.nth(150);
        let awake = || clock.0.nanos.get() - clock.0.slept.get();
        let before = awake();
        let on_time = ticks.take(100).filter(|tick| tick.late().as_nanos() <= 400).count();
        assert!(on_time >= 75, "{on_time} of 100");
        assert!((awake() - before) / 100 <= oversleep / 8 + 1000, "it spins for too long");
    }
}

#[test]
fn only_precise_spins_and_not_on_a_virtual_clock() {
    let clock = Drowsy::new();
    Pace::hz(60.0).ticks().with_clock(clock.clone()).nth(60);
    assert_eq!((clock.0.readings.get(), clock.0.slept.get()), (121, 1_000_000_000));

    let clock = ManualClock::new();
    assert!(
        Pace::hz(50.0)
            .precise()
            .ticks()
            .with_clock(clock.clone())
            .take(51)
            .all(|tick| tick.late().is_zero())
    );
    assert_eq!(clock.elapsed(), ms(1000));
}

#[test]
fn the_real_clock_is_never_early() {
    for pace in [Pace::hz(2000.0), Pace::hz(2000.0).precise()] {
        let start = Instant::now();
        let ticks = pace.ticks().for_duration(ms(25));
        assert_eq!(
            ticks.inspect(|tick| assert!(start.elapsed() >= ms(tick.index()) / 2)).count(),
            50
        );
    }
    let ticks = Pace::hz(10_000.0).ticks().for_duration(ms(20)).into_stream();
    assert_eq!(
        smol::block_on(ticks.inspect(|tick| assert!(Instant::now() >= tick.due())).count()),
        200
    );
}

#[tokio::test(start_paused = true)]
async fn blocking_under_paused_time_ends() {
    assert_eq!(Pace::hz(1000.0).precise().ticks().take(5).count(), 5);
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn the_stream_keeps_the_schedule() {
    let start = tokio::time::Instant::now();
    let mut ticks = Pace::hz(24.0).delay_first().ticks().for_duration(ms(15_000)).into_stream();
    assert_eq!(ticks.next().now_or_never(), None);
    assert_eq!((ticks.by_ref().count().await, start.elapsed()), (360, ms(15_000)));
}

#[test]
fn the_stream_is_fused_and_gives_way() {
    let clock = ManualClock::new();
    let mut ticks =
        Pace::hz(1e6).ticks().for_duration(ms(100)).with_clock(clock.clone()).into_stream();
    ticks.next().now_or_never();
    clock.advance(ms(100));
    let streak = std::iter::from_fn(|| ticks.next().now_or_never().flatten()).count();
    assert!(streak < 99_999 && !ticks.is_terminated());
    assert_eq!(streak + futures::executor::block_on(ticks.by_ref().count()), 99_999);
    assert!(ticks.is_terminated() && ticks.next().now_or_never() == Some(None));
}
