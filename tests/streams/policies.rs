//! Every setting of a policy can be read back. The `const` readers keep the getters `const`.

use crate::common::ms;
use std::time::Duration;
use streampace::{Batch, Debounce, Edges, Missed, Pace, Rate, Throttle};

#[test]
fn a_throttle_tells_its_settings() {
    const fn read(policy: Throttle) -> (Duration, Edges, bool) {
        (policy.period(), policy.get_edges(), policy.is_after_completion())
    }
    let plain = Throttle::new(ms(100));
    assert_eq!(read(plain), (ms(100), Edges::Both, false));
    assert_eq!(read(plain.edges(Edges::Leading)), (ms(100), Edges::Leading, false));
    assert_eq!(read(plain.after_completion()), (ms(100), Edges::Both, true));
}

#[test]
fn a_debounce_tells_its_settings() {
    const fn read(policy: Debounce) -> (Duration, Edges, Duration) {
        (policy.quiet(), policy.get_edges(), policy.get_max_wait())
    }
    let plain = Debounce::new(ms(100));
    assert_eq!(read(plain), (ms(100), Edges::Trailing, Duration::MAX));
    assert_eq!(read(plain.edges(Edges::Both).max_wait(ms(500))), (ms(100), Edges::Both, ms(500)));
}

#[test]
fn a_batch_tells_its_settings() {
    const fn read(policy: Batch) -> (usize, Duration, Duration) {
        (policy.max_items(), policy.max_wait(), policy.get_idle())
    }
    let plain = Batch::new(8, ms(100));
    assert_eq!(read(plain), (8, ms(100), Duration::MAX));
    assert_eq!(read(plain.idle(ms(10))), (8, ms(100), ms(10)));
}

#[test]
fn a_rate_tells_its_settings_and_the_kind_chosen_last() {
    const fn read(policy: Rate) -> (u64, Duration, Option<u64>, bool) {
        (policy.limit(), policy.window(), policy.burst(), policy.is_fixed_window())
    }
    let sliding = Rate::new(5, ms(100));
    assert_eq!(read(sliding), (5, ms(100), None, false));
    assert_eq!(read(sliding.smooth(3).fixed_window()), (5, ms(100), None, true));
    assert_eq!(read(sliding.fixed_window().smooth(3)), (5, ms(100), Some(3), false));
}

#[test]
fn a_pace_tells_its_settings() {
    const fn read(policy: Pace) -> (Duration, Missed, bool, bool) {
        (policy.period(), policy.get_missed(), policy.is_first_delayed(), policy.is_precise())
    }
    let plain = Pace::every(ms(100));
    assert_eq!(read(plain), (ms(100), Missed::CatchUp, false, false));
    assert_eq!(read(plain.missed(Missed::Skip)), (ms(100), Missed::Skip, false, false));
    assert_eq!(read(plain.delay_first()), (ms(100), Missed::CatchUp, true, false));
    assert_eq!(read(plain.precise()), (ms(100), Missed::CatchUp, false, true));
}

#[test]
fn the_period_of_a_pace_is_the_nearest_that_every_accepts() {
    let ns = Duration::from_nanos;
    assert_eq!(Pace::hz(60.0).period(), ns(16_666_667));
    assert_eq!(Pace::hz(30.0).period(), ns(33_333_333));
    assert_eq!(Pace::hz(f64::MAX).period(), ns(1));
    assert_eq!(Pace::hz(f64::MIN_POSITIVE).period(), Duration::MAX);
    for period in [ns(1), ns(u64::MAX), Duration::MAX] {
        assert_eq!(Pace::every(period).period(), period);
    }
}

#[test]
fn a_pace_tells_the_very_frequency_it_was_given() {
    for hz in (1..=10_000).map(f64::from).flat_map(|n| [n, 1.0 / n, n * 1000.0 / 1001.0]) {
        assert_eq!(Pace::hz(hz).get_hz(), hz);
    }
    assert_eq!(Pace::every(ms(250)).get_hz(), 4.0);
    for extreme in [Pace::hz(f64::MAX), Pace::every(Duration::MAX)] {
        assert_eq!(Pace::hz(extreme.get_hz()), extreme);
    }
}
