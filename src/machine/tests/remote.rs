//! The arithmetic around the Redis script.

use super::at;
use crate::Rate;
use crate::machine::remote::backoff::Backoff;
use crate::machine::remote::{Operation, Patience, Remote, Reply, jittered};
use crate::machine::time::Span;

#[test]
fn jitter_is_at_most_a_64th_and_5_ms() {
    assert_eq!([0, 100, 101].map(|random| jittered(Span(6400), random).0), [6400, 6500, 6400]);
    assert_eq!(
        [5_000_000, 5_000_001].map(|random| jittered(Span::millis(1000), random)),
        [1005, 1000].map(Span::millis)
    );
}

#[test]
fn a_smooth_request_is_in_microseconds() {
    let remote = Remote::new(&[Rate::per_second(3).smooth(3)]).unwrap();
    let numbers = |bytes: Vec<u8>| {
        bytes[1..].as_chunks().0.iter().map(|bytes| f64::from_le_bytes(*bytes)).collect::<Vec<_>>()
    };
    let request = |patience| numbers(remote.request(Operation::Acquire(1, patience)));
    assert_eq!(numbers(remote.header()), [3.0, 1e6 / 3.0, 0.0]);
    assert_eq!(
        request(Patience::Waited(Span::millis(7))),
        [7000.0, 1.0, 666_666.0, 2.0, 333_333.0, 1.0, 0.0]
    );
    assert_eq!(request(Patience::None)[0], -1.0);
    assert!(matches!(Reply::from(&[7][..]), Reply::Wait(Span(7000))));
}

#[test]
fn fifty_years_is_too_long_and_a_moment_less_is_not() {
    let is_ok = |micros: u64| {
        Remote::new(&[Rate::new(1, std::time::Duration::from_micros(micros))]).is_ok()
    };
    assert!(is_ok(1_576_799_999_999_999) && !is_ok(1_576_800_000_000_000));
    let slow_window = Rate::new(1000, std::time::Duration::from_micros(1_576_800_000_000_000));
    assert!(Remote::new(&[slow_window.smooth(1)]).is_ok());
    assert!(
        Remote::new(&[
            Rate::new(1000, std::time::Duration::from_micros(1_576_800_000_000_001)).smooth(1)
        ])
        .is_err()
    );
}

#[test]
fn the_pause_doubles_with_each_probe_up_to_two_seconds() {
    let (mut backoff, mut now) = (Backoff::default(), at(0));
    assert_eq!([backoff.wait(now), backoff.wait(now)], [Span::ZERO; 2]);
    for pause in [50, 100, 200, 400, 800, 1600, 2000, 2000].map(Span::millis) {
        assert_eq!([backoff.fail(now), backoff.fail(now), backoff.wait(now)], [pause; 3]);
        now = now + pause;
        assert_eq!(backoff.wait(now), Span::ZERO);
        assert_ne!(backoff.wait(now), Span::ZERO, "only one request goes to find out");
    }
}
