//! Every call ends in exactly one way, and its answer, the hooks and `stats()` agree on which.
//!
//! Drawn cases are run on the product and on a model that shares no code with it. The seed
//! is fixed; `PROPTEST_RNG_SEED` and `PROPTEST_CASES` ask for other cases and more of them.

mod case;
mod check;
mod expected;
mod timing;
mod view;
mod wrapper;

use case::{Runner, batch, case, debounce, throttle};
use check::check;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const TASKS: &[Runner] = &[Runner::Task, Runner::Task, Runner::QuickTask];
const THREAD: &[Runner] = &[Runner::Thread];

fn config(cases: u32) -> ProptestConfig {
    let mut config = ProptestConfig { failure_persistence: None, ..ProptestConfig::default() };
    // A failing sync case uses up its patience at every attempt to shrink it.
    config.max_shrink_time = 60_000;
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = cases;
    }
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(7);
    }
    config
}

proptest! {
    #![proptest_config(config(1000))]

    #[test]
    fn an_async_throttle_follows_the_model(case in case(throttle(), TASKS)) {
        check(&case);
    }

    #[test]
    fn an_async_debounce_follows_the_model(case in case(debounce(), TASKS)) {
        check(&case);
    }

    #[test]
    fn an_async_batch_follows_the_model(case in case(batch(), TASKS)) {
        check(&case);
    }
}

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn a_sync_throttle_follows_the_model(case in case(throttle(), THREAD)) {
        check(&case);
    }

    #[test]
    fn a_sync_debounce_follows_the_model(case in case(debounce(), THREAD)) {
        check(&case);
    }

    #[test]
    fn a_sync_batch_follows_the_model(case in case(batch(), THREAD)) {
        check(&case);
    }
}
