//! Everything that blocks or needs a thread. `.ci/browser` checks that this compiles natively, and
//! that for a browser the marked lines fail, and no others.

use std::io::{Empty, Read, Sink, Write};
use std::sync::mpsc::Receiver;
use std::time::Duration;
use streampace::call::PacedFn;
use streampace::io::{LimitedReads, LimitedWrites};
use streampace::prelude::*;
use streampace::*;

pub fn limiters(plain: RateLimiter, keyed: KeyedRateLimiter<u8>) {
    let _ = plain.acquire_blocking(1); // absent
    let _ = plain.reserve_blocking(1); // absent
    let _ = keyed.acquire_blocking(&0, 1); // absent
    let limited = plain.wrap(|n: u8| n);
    let _ = limited.try_call(0);
    let _ = limited.call(0); // absent
}

pub fn wrappers(throttle: Throttle, debounce: Debounce, batch: Batch) {
    let _ = throttle.wrap(|n: u8| n); // absent
    let _ = debounce.wrap(|n: u8| n); // absent
    let _ = batch.wrap(|ns: Vec<u8>| ns); // absent
    let _ = batch.wrap_each(|ns: Vec<u8>| ns); // absent
    let _ = throttle.wrap_by_key(|n: &u8| *n, |n| n); // absent
    let _ = debounce.wrap_by_key(|n: &u8| *n, |n| n); // absent
    let _ = batch.wrap_by_key(|n: &u8| *n, |_, ns| ns); // absent
}

pub fn calls(batched: PacedFn<u8, u8, Batch>) {
    let call = batched.call(0);
    let _ = call.wait(); // absent
    drop(batched.enqueue_blocking(0)); // absent
}

pub fn channels(first: Receiver<u8>, second: Receiver<u8>, quiet: Duration) {
    let _ = streampace::channel::PaceReceiverExt::debounce(first, quiet); // absent
    let _ = second.debounce(quiet); // absent
}

pub fn bytes(mut reads: LimitedReads<Empty>, mut writes: LimitedWrites<Sink>) {
    let _ = Read::read(&mut reads, &mut [0]); // absent
    let _ = Write::write(&mut writes, &[0]); // absent
}

pub fn loops(mut ticker: Ticker, pace: Pace, rate: Rate, limiter: RateLimiter) {
    let _ = Iterator::next(&mut ticker); // absent
    let _ = (0..1).paced(pace); // absent
    let _ = (0..1).rate_limit(rate); // absent
    let _ = (0..1).rate_limit_with(limiter); // absent
}

pub fn clocks(clock: impl Clock) {
    clock.block_for(Duration::ZERO); // absent
}
