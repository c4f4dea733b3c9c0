//! The per-key adapters, at and below their bound.
#![no_main]

use streampace_fuzz::Bytes;
use streampace_fuzz::common::checks;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut bytes = Bytes(data);
    let max_keys = 1 + bytes.below(8) as usize;
    checks::by_key(bytes.case(), max_keys);
});
