//! Random timelines against the model and the promises.

use crate::common::case::{Case, Output};
use crate::common::{checks, promises, sim};
use crate::strategies::{self, any_op, config, prompt, slow};
use proptest::prelude::*;

proptest! {
    #![proptest_config(config(1500))]

    #[test]
    fn throttle_matches_the_model(case in slow(strategies::throttle())) {
        checks::stream(case);
    }

    #[test]
    fn debounce_matches_the_model(case in slow(strategies::debounce())) {
        checks::stream(case);
    }

    #[test]
    fn rate_limit_matches_the_model(case in slow(strategies::rate())) {
        checks::stream(case);
    }

    #[test]
    fn batch_matches_the_model(case in slow(strategies::batch())) {
        checks::stream(case);
    }

    #[test]
    fn a_prompt_consumer_matches_the_model(case in prompt(any_op())) {
        checks::stream(case);
    }

    #[test]
    fn floods_match_the_model(case in strategies::floods()) {
        checks::stream(case);
    }

    #[test]
    fn chains_match_the_models(case in prompt(any_op()), second in any_op()) {
        checks::chain(case, second);
    }

    #[test]
    fn promises_hold_with_late_timers(case in slow(any_op()), timer_lag in 0..8_u64, error_work in 0..15_u64) {
        let case = Case { timer_lag, error_work, horizon: 4000, ..case };
        let trace = sim::run(&case);
        promises::check(&case, &trace);
        prop_assert!(case.op.can_wait_for_ever() || trace.last().unwrap().1 == Output::End, "a wake-up was lost");
    }
}
