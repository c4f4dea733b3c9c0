//! When a driver reads the clock, and when it reads the source.

use super::{at, item, ms, open};
use crate::machine::backlog::Backlog;
use crate::machine::batch::BatchRule;
use crate::machine::flow::Flow;
use crate::machine::margin::Margin;
use crate::machine::rule::Rule;
use crate::machine::single::Single;
use crate::machine::stride::Stride;
use crate::machine::throttle::ThrottleRule;
use crate::machine::time::{Span, Time};
use crate::{Batch, Throttle};

/// Uses up `count` strides that take `each`, and returns the length of each next one.
fn strides(stride: &mut Stride, now: &mut Time, count: usize, each: u64) -> Vec<u32> {
    let step = |_| {
        (stride.left, *now) = (0, *now + Span(each));
        stride.adapt(*now, Time::NEVER);
        stride.left
    };
    (0..count).map(step).collect()
}

#[test]
fn a_stride_doubles_and_is_trusted_after_eight_quick_readings() {
    let (mut stride, mut now) = (Stride::default(), at(0));
    assert_eq!(strides(&mut stride, &mut now, 8, 100), [0, 1, 3, 7, 15, 31, 63, 63]);
    assert!(!stride.is_quick() && !stride.is_rapid());
    strides(&mut stride, &mut now, 1, 9999);
    assert!(stride.is_quick() && stride.is_rapid());
    strides(&mut stride, &mut now, 1, 10_000);
    assert!(stride.is_quick() && !stride.is_rapid());
    assert_eq!(strides(&mut stride, &mut now, 1, 999_999), [63]);
    assert_eq!((strides(&mut stride, &mut now, 1, 1_000_000), stride.is_quick()), (vec![0], false));
}

#[test]
fn readings_without_items_prove_nothing() {
    let mut stride = Stride::default();
    (0..20).for_each(|_| stride.restart(at(0), Time::NEVER));
    assert!(!stride.is_quick());
}

#[test]
fn a_stride_stops_well_short_of_the_horizon() {
    let left_with = |room: u64| {
        let (mut stride, mut now) = (Stride::default(), at(0));
        strides(&mut stride, &mut now, 9, 100);
        // Cut short after 8 items in 1,000 ns, so that 64 are expected to take 8,000.
        stride.left -= 7;
        stride.adapt(now + Span(1000), now + Span(1000 + room));
        stride.left
    };
    assert_eq!((left_with(16_000), left_with(16_001)), (0, 63));
}

#[test]
fn a_batch_with_no_wait_gathers_65_536_items() {
    let traits = Rule::<u8>::traits(&BatchRule::from(Batch::new(9, ms(0))));
    let mut backlog = Backlog::default();
    assert_eq!((backlog.was_dry(), backlog.horizon()), (false, None));
    assert!(backlog.reads_first(at(0), at(0), traits, 10));
    assert_eq!(backlog.horizon(), Some(Time::NEVER));
    assert_eq!(
        [65_545, 65_546].map(|received| backlog.reads_first(at(0), at(0), traits, received)),
        [true, false]
    );
}

#[test]
fn the_horizon_is_the_next_change_unless_something_due_is_held_back() {
    let mut flow = Flow::new(Single::<_, u8>::new(ThrottleRule::from(Throttle::new(ms(100)))));
    let (traits, mut backlog) = (Rule::<u8>::traits(&flow.op.rule), Backlog::default());
    flow.offer((), item(0), open(0));
    assert_eq!(flow.horizon(at(0), &backlog), at(100));
    backlog.leave(at(0));
    backlog.come_back(at(500), traits, Time::NEVER, at(100));
    assert_eq!(flow.horizon(at(500), &backlog), at(100), "the first item needs the time");
    flow.offer((), item(1), crate::machine::rule::Moment { open: false, ..open(500) });
    assert_eq!(flow.horizon(at(500), &backlog), at(600));
}

#[test]
fn a_sleep_that_just_fits_the_margin_is_a_hit() {
    let after = |overslept| {
        let mut margin = Margin::default();
        margin.learn(Span(overslept));
        margin.get().0
    };
    assert_eq!((after(100_000), after(100_001)), (97_059, 112_500));
}
