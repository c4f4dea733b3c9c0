use crate::common::case::{Case, Output};
use crate::common::{checks, model, promises, sim};
use crate::strategies::{any_op, config, prompt, slow, steered};
use proptest::prelude::*;

proptest! {
    #![proptest_config(config(1500))]

    #[test]
    fn each_key_gets_what_the_plain_adapter_gives_it_alone(case in prompt(any_op())) {
        let keyed = sim::run_by_key(&case, 9);
        for key in 0..4 {
            prop_assert_eq!(case.outputs_of(key, &keyed), case.outputs_of(key, &sim::run(&case.only(key))));
        }
    }

    #[test]
    fn commands_reach_every_key(case in steered(any_op())) {
        checks::by_key(case, 9);
    }

    #[test]
    fn one_key_follows_the_slow_consumer_rule(case in slow(any_op()).prop_map(Case::modelled)) {
        let mut case = case;
        case.inputs.iter_mut().for_each(|input| input.key = 0);
        prop_assert_eq!(sim::run_by_key(&case, 9), model::run(&case));
    }

    #[test]
    fn promises_hold_for_each_key_at_any_bound(case in slow(any_op()), max_keys in 1..6_usize, timer_lag in 0..5_u64) {
        let case = Case { timer_lag, horizon: 4000, ..case };
        let keyed = sim::run_by_key(&case, max_keys);
        for key in 0..4 {
            promises::check_key(&case, key, &keyed);
        }
        prop_assert!(case.op.can_wait_for_ever() || keyed.last().unwrap().1 == Output::End, "a wake-up was lost");
    }
}
