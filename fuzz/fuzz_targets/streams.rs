//! Each adapter without keys, and chains of two.
#![no_main]

use streampace_fuzz::Bytes;
use streampace_fuzz::common::checks;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut bytes = Bytes(data);
    match bytes.one_in(4).then(|| bytes.op()) {
        Some(second) => checks::chain(&bytes.case_with(false), second),
        None => _ = checks::adapter(&bytes.case_with(false)),
    }
});
