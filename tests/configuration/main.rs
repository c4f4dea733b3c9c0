//! Version 1 of the spellings in `docs/configuration.md`. They must keep their meaning for good.

mod rates;
#[path = "../common/spelling.rs"]
mod spelling;
#[cfg(feature = "serde")]
mod stored;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use std::time::Duration;

fn seeded() -> Config {
    Config {
        cases: 3000,
        rng_seed: RngSeed::Fixed(16),
        failure_persistence: None,
        ..Config::default()
    }
}

fn durations() -> impl Strategy<Value = Duration> {
    let any_size = (any::<u64>(), 0..64_u32, 0..1_000_000_000_u32)
        .prop_map(|(seconds, shift, nanos)| Duration::new(seconds >> shift, nanos));
    let round = (1..100_u64, prop::sample::select(&[1, 1000, 60_000, 3_600_000, 86_400_000][..]))
        .prop_map(|(n, unit)| Duration::from_millis(n * unit));
    prop_oneof![4 => any_size, 4 => round, 1 => Just(Duration::MAX)]
        .prop_map(|duration| duration.max(Duration::from_nanos(1)))
}
