//! The sink and the byte limiters.
#![no_main]

use streampace_fuzz::Bytes;
use streampace_fuzz::common::sending;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut bytes = Bytes(data);
    match bytes.below(8) {
        0..4 => sending::sink::check(&mut bytes),
        4..7 => sending::bytes::check_limit(&mut bytes),
        _ => sending::bytes::check_share(&mut bytes),
    }
});
