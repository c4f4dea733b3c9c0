//! The adapters with their options, the sampler, and the blocking receivers.
#![no_main]

use streampace_fuzz::Bytes;
use streampace_fuzz::common::checks;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let case = Bytes(data).case_with_options();
    checks::adapter_with_options(&case);
    checks::receiver(&case);
    if case.pulls_on_turn {
        checks::shared_pull(&case);
    }
});
