//! When the clock is read, and what a jump does to the time.

use super::{Clock, LazyClock, Since, Timeline};
use crate::machine::now::Now;
use crate::machine::time::{Span, Time};
use std::cell::Cell;
use std::time::{Duration, Instant};

struct Dial(Instant, Cell<u64>);

impl Clock for Dial {
    type Sleep = std::future::Pending<()>;

    fn now(&self) -> Instant {
        self.0 + Duration::from_nanos(self.1.get())
    }

    fn sleep_until(&self, _: Instant) -> Self::Sleep {
        std::future::pending()
    }
}

fn dial() -> Dial {
    Dial(Instant::now(), Cell::new(0))
}

/// Uses up `count` strides that take `each` ns, and returns their lengths.
fn strides(clock: &mut LazyClock<Dial>, count: usize, each: u64) -> Vec<u32> {
    let stride = |_| {
        clock.time.clock.1.update(|now| now + each);
        let mut stride = clock.stride(Since::Items);
        while stride.has_room() {
            stride.count_item();
        }
        clock.read_for_item();
        clock.begin_stride(Time::NEVER)
    };
    (0..count).map(stride).collect()
}

fn after_strides_of(each: u64) -> LazyClock<Dial> {
    let mut clock = LazyClock::new(dial());
    strides(&mut clock, 9, each);
    clock
}

#[test]
fn a_stride_doubles_and_is_trusted_after_eight_quick_readings() {
    let mut clock = LazyClock::new(dial());
    assert_eq!(strides(&mut clock, 8, 100), [1, 1, 2, 4, 8, 16, 32, 64]);
    assert!(!clock.is_quick());
    assert_eq!((strides(&mut clock, 2, 999_999), clock.is_quick()), (vec![64, 64], true));
    assert_eq!((strides(&mut clock, 2, 1_000_000), clock.is_quick()), (vec![64, 1], false));
}

#[test]
fn readings_without_items_prove_nothing() {
    let mut clock = LazyClock::new(dial());
    for _ in 0..20 {
        clock.read();
        clock.begin_stride(Time::NEVER);
    }
    assert!(!clock.is_quick());
}

#[test]
fn a_stride_stops_well_short_of_the_horizon() {
    let skips_with = |room| {
        let mut clock = after_strides_of(100);
        // Cut short after 8 items in 1,000 ns, so that 64 are expected to take 8,000.
        (0..8).for_each(|_| clock.stride(Since::Items).count_item());
        clock.time.clock.1.update(|now| now + 1000);
        let now = clock.read();
        clock.begin_stride(now + Span(room));
        clock.stride(Since::Items).has_room()
    };
    assert_eq!([16_000, 16_001].map(skips_with), [false, true]);
}

#[test]
fn only_a_time_beyond_the_stride_is_known_to_be_ahead() {
    let mut clock = after_strides_of(100);
    let now = clock.time.last();
    let mut is_before = |since, ahead| clock.stride(since).is_before(now + Span(ahead));
    assert_eq!([200, 201].map(|ahead| is_before(Since::Items, ahead)), [false, true]);
    assert!(!is_before(Since::Return, 1_000_000_000));
}

#[test]
fn a_poll_s_first_stamp_waits_only_for_a_rapid_source_with_nothing_held() {
    let defers = |(each, holds_items): (u64, bool)| {
        let mut clock = after_strides_of(each);
        if !holds_items {
            clock.nothing_held();
        }
        let is_deferred = clock.stride(Since::Return).stamp() == Some(Time::SOON);
        assert_eq!(clock.has_deferred(), is_deferred);
        is_deferred
    };
    assert_eq!([(9999, false), (10_000, false), (9999, true)].map(defers), [true, false, false]);
}

fn times(shown: &[u64]) -> Vec<u64> {
    let mut time = Timeline::new(dial());
    let start = time.now();
    let read = |&shown: &u64| {
        time.clock.1.set(shown);
        let now = time.now();
        assert_eq!(time.monotonic.instant_of(now), Some(time.clock.now()));
        (now - start).0
    };
    shown.iter().map(read).collect()
}

#[test]
fn time_goes_on_after_a_jump_back() {
    assert_eq!(times(&[1000, 200, 250, 100, 130]), [1000, 1000, 1050, 1050, 1080]);
}

#[test]
fn clocks_that_take_turns_gain_no_time() {
    assert_eq!(times(&[1000, 10, 1000, 10, 1005, 1010]), [1000, 1000, 1000, 1000, 1005, 1010]);
}
