//! Text that is parsed as a rate.
#![no_main]

#[path = "../../tests/common/spelling.rs"]
mod spelling;

libfuzzer_sys::fuzz_target!(|data: &[u8]| spelling::check(&String::from_utf8_lossy(data)));
