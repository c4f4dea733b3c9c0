//! Limits above 1,024, where neighbours are charged together.

use crate::common::ms;
use futures::{FutureExt, StreamExt, stream};
use std::time::Duration;
use streampace::{ManualClock, Rate, prelude::*};

/// The times at which an endless source passes in three seconds, for a consumer that takes `work`.
fn passes(rate: Rate, work: Duration) -> Vec<Duration> {
    let clock = ManualClock::new();
    let mut limited = stream::repeat(()).rate_limit(rate).with_clock(clock.clone());
    let mut times = Vec::new();
    while clock.elapsed() < ms(3000) {
        if limited.next().now_or_never().is_some() {
            times.push(clock.elapsed());
            clock.advance(work);
        } else if limited.next().now_or_never().is_some() {
            times.push(clock.elapsed());
        } else {
            clock.advance(clock.next_timer().unwrap());
        }
    }
    times
}

#[test]
fn sliding_is_never_over_and_at_most_two_thousandths_under() {
    for limit in [1024, 1025, 2048, 3071, 10_000, 70_001] {
        for work in [0, 1, 9].map(Duration::from_micros) {
            let times = passes(Rate::per_second(limit as u64), work);
            assert!(
                times.iter().zip(&times[limit..]).all(|(a, b)| *b - *a >= ms(1000)),
                "{limit} is exceeded"
            );
            assert!(times.len() * 1000 >= limit * 3 * 998, "{} of 3 × {limit}", times.len());
        }
    }
}

#[test]
fn sliding_is_exact_at_1024() {
    let times = passes(Rate::per_second(1024), Duration::from_micros(7));
    assert!(times.iter().zip(&times[1024..]).all(|(a, b)| *b - *a == ms(1000)));
}

#[test]
fn fixed_and_smooth_deliver_a_large_limit() {
    assert_eq!(
        passes(Rate::per_second(50_000).fixed_window(), Duration::from_micros(1)).len(),
        150_000
    );
    assert_eq!(passes(Rate::per_second(50_000).smooth(1), Duration::ZERO).len(), 150_000);
    assert_eq!(passes(Rate::per_second(50_000).smooth(10_000), Duration::ZERO).len(), 159_999);
}

#[test]
fn smooth_is_not_capped_by_a_millisecond_timer() {
    let clock = ManualClock::new();
    let mut limited = stream::repeat(())
        .rate_limit(Rate::per_second(100_000).smooth(1))
        .with_clock(clock.clone());
    let mut count = 0;
    for _ in 0..=500 {
        while limited.next().now_or_never().is_some() {
            count += 1;
        }
        clock.advance(ms(1));
    }
    assert_eq!(count, 50_001);
}
