//! The ticker: overruns, late wake-ups and restarts.
#![no_main]

use streampace_fuzz::Bytes;
use streampace_fuzz::common::ticks;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let case = Bytes(data).paced_loop();
    assert_eq!(ticks::real(&case), ticks::model(&case), "{case:?}");
});
