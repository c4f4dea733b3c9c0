use crate::common::limiter::{Action, comparable, run};
use crate::common::{model, promises};
use crate::strategies::{config, script};
use proptest::prelude::*;

proptest! {
    #![proptest_config(config(2000))]

    /// Grant times and order, retry times, and every refusal.
    #[test]
    fn the_limiter_matches_the_model(script in script(1..4)) {
        prop_assert_eq!(comparable(run(&script)), comparable(model::limiter::run(&script)));
    }

    #[test]
    fn no_window_is_over_its_limit_and_order_is_kept(mut script in script(1..4)) {
        script.actions.retain(|(_, action)| !matches!(action, Action::SetQuota(_) | Action::Reset));
        let cost = |id: usize| match script.actions[id].1 {
            Action::Try(cost) | Action::Acquire(cost) => cost,
            _ => unreachable!(),
        };
        let mut grants = comparable(run(&script)).0;
        grants.retain(|grant| cost(grant.1) > 0);
        prop_assert!(grants.is_sorted_by_key(|grant| grant.1));
        for quota in &script.quotas {
            promises::within_quota(*quota, grants.iter().map(|grant| (grant.0, cost(grant.1))));
        }
    }
}
