//! The per-key adapters, at and below their bounds.
#![no_main]

use streampace_fuzz::Bytes;
use streampace_fuzz::common::checks;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    checks::adapter(&Bytes(data).case_with(true));
});
