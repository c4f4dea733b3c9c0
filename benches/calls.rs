//! The cost of a call that is suppressed, beside three clock reads.

mod support;

use std::hint::black_box;
use std::time::{Duration, Instant};
use streampace::call::PacedFn;
use streampace::{Debounce, Edges, Throttle};
use support::{Contest, HOUR};

fn timed(count: u64, step: impl FnMut(u64)) -> Duration {
    let start = Instant::now();
    (0..count).for_each(step);
    start.elapsed()
}

fn row<P>(contest: &mut Contest, case: &str, wrapper: PacedFn<u64, u64, P>) {
    contest.row(
        case,
        None,
        &mut [
            ("streampace", &mut |n| timed(n, |n| drop(wrapper.call(black_box(n))))),
            ("three clock reads", &mut |n| timed(3 * n, |_| _ = black_box(Instant::now()))),
        ],
    );
}

fn main() {
    let runtime = support::runtime();
    let _context = runtime.enter();
    let mut contest = Contest::new();
    row(&mut contest, "throttle, sync", Throttle::new(HOUR).wrap(|n| n));
    row(
        &mut contest,
        "leading throttle, sync",
        Throttle::new(HOUR).edges(Edges::Leading).wrap(|n| n),
    );
    row(&mut contest, "debounce, sync", Debounce::new(HOUR).wrap(|n| n));
    row(&mut contest, "debounce, async", Debounce::new(HOUR).wrap_async(async |n| n));
    contest.report();
}
