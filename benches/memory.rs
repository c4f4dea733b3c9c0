//! Bytes per live key. Apart from the timings, because counting allocations slows them.

#[path = "support/heap.rs"]
mod heap;
mod support;

use futures::{Stream, StreamExt, stream};
use heap::live_bytes;
use streampace::{Batch, KeyedRateLimiter, Rate, prelude::*};
use support::{HOUR, drive};

/// With `each` items for every key.
fn adapter<S: Stream + Unpin>(
    keys: u64,
    each: u64,
    build: impl FnOnce(stream::BoxStream<'static, u64>) -> S,
) -> usize {
    let before = live_bytes();
    let mut adapter =
        build(stream::iter((0..each).flat_map(move |_| 0..keys)).chain(stream::pending()).boxed());
    drive(&mut adapter, 2 * keys);
    (live_bytes() - before) / keys as usize
}

fn limiter(keys: u64, rate: Rate) -> usize {
    let before = live_bytes();
    let limiter = KeyedRateLimiter::new(rate);
    (0..keys).for_each(|key| limiter.try_acquire(&key, 1).unwrap());
    (live_bytes() - before) / keys as usize
}

fn main() {
    let runtime = support::runtime();
    let _context = runtime.enter();
    let (key, rate) = (|n: &u64| *n, Rate::per_hour(1));
    println!(
        "| Keys | throttle | debounce | rate_limit | batch | keyed limiter |\n|---|---|---|---|---|---|"
    );
    for keys in [1000, 100_000, 1_000_000] {
        let bytes = [
            adapter(keys, 2, |items| items.throttle_by_key(HOUR, key)),
            adapter(keys, 2, |items| items.debounce_by_key(HOUR, key)),
            adapter(keys, 1, |items| items.rate_limit_by_key(rate, key)),
            adapter(keys, 1, |items| items.batch_by_key(Batch::new(100, HOUR), key)),
            limiter(keys, rate.smooth(1)),
        ];
        println!("| {keys} | {} |", bytes.map(|bytes| bytes.to_string()).join(" | "));
    }
}
