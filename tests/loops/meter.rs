use crate::common::ms;
use crate::strategies::config;
use proptest::prelude::*;
use std::time::Duration;
use streampace::{ManualClock, RateMeter};

fn meter(window: Duration) -> (RateMeter, ManualClock) {
    let clock = ManualClock::new();
    (RateMeter::new(window).with_clock(clock.clone()), clock)
}

#[test]
fn a_steady_rate_reads_true_from_the_second_event() {
    for (window, gap) in [(1000, 40), (1000, 1), (60_000, 10), (u64::MAX, 10)] {
        let (mut meter, clock) = meter(ms(window));
        let is_true = |rate: f64| (rate - 3000.0 / gap as f64).abs() < 1e-6;
        meter.record(3);
        assert_eq!(meter.rate(), 0.0, "no time has passed");
        for n in 1..7000 {
            clock.advance(ms(gap));
            assert!(
                n == 1 || n * gap >= window || is_true(meter.rate()),
                "before record {n}: {}",
                meter.rate()
            );
            meter.record(3);
            assert!(is_true(meter.rate()), "after record {n}: {}", meter.rate());
        }
    }
}

#[test]
fn it_falls_to_zero_one_window_after_the_last_event() {
    let (mut meter, clock) = meter(ms(1000));
    for _ in 0..2000 {
        clock.advance(ms(1));
        meter.record(1);
    }
    for left in (0..1000).rev() {
        clock.advance(ms(1));
        assert_eq!(meter.rate(), f64::from(left));
    }
}

#[test]
fn huge_counts_are_safe() {
    let (mut meter, clock) = meter(ms(2000));
    (0..4).for_each(|_| meter.record(u64::MAX));
    clock.advance(ms(1000));
    assert_eq!(meter.rate(), 4.0 * u64::MAX as f64);
}

proptest! {
    #![proptest_config(config(500))]

    #[test]
    fn only_the_oldest_64th_of_the_window_is_estimated(events in proptest::collection::vec((0..30_u64, 0..100_u64), 1..200)) {
        let (mut meter, clock) = meter(ms(640));
        clock.advance(ms(640));
        let (mut now, mut log) = (640, Vec::new());
        for (gap, units) in events {
            now += gap;
            clock.advance(ms(gap));
            meter.record(units);
            log.push((now, units));
            let within = |span: u64| log.iter().filter(|(at, _)| at + span > now).map(|e| e.1).sum::<u64>() as f64;
            prop_assert!((within(630) - 1e-6..=within(650) + 1e-6).contains(&(meter.rate() * 0.64)));
        }
    }
}

#[test]
fn a_first_event_gives_no_spike() {
    for records in [1, 3] {
        let (mut meter, clock) = meter(ms(5000));
        for _ in 0..records {
            clock.advance(Duration::from_micros(100));
            meter.record(1);
        }
        let mut rate_at = |micros| {
            clock.advance(Duration::from_micros(micros) - clock.elapsed());
            meter.rate() / f64::from(records)
        };
        assert_eq!(
            [999, 1000, 40_000, 1_000_000, 2_000_000].map(&mut rate_at),
            [0.0, 1.0, 1.0, 1.0, 0.5]
        );
    }
}

#[test]
fn one_event_in_a_short_window_counts_for_that_window() {
    let (mut meter, clock) = meter(ms(200));
    meter.record(1);
    clock.advance(ms(1));
    assert_eq!(meter.rate(), 5.0);
}
