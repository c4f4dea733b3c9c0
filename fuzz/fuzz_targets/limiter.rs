//! The plain and the keyed limiter: requests, permits, priorities, pauses and changes of rate.
#![no_main]

use streampace_fuzz::Bytes;
use streampace_fuzz::common::{checks, limiter::Plan};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut bytes = Bytes(data);
    let is_keyed = bytes.one_in(2);
    let mut plan = Plan::draw(&mut bytes, is_keyed);
    while !bytes.0.is_empty() && plan.steps.len() < 64 {
        plan.draw_step(&mut bytes);
    }
    checks::limiter(&plan);
});
