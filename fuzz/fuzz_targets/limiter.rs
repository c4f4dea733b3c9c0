//! The limiter: requests, dropped waiters, pauses and changes of rate.
#![no_main]

use streampace_fuzz::Bytes;
use streampace_fuzz::common::{limiter, model};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let script = Bytes(data).script();
    let [real, model] =
        [limiter::run(&script), model::limiter::run(&script)].map(limiter::comparable);
    assert_eq!(real, model, "{script:?}");
});
