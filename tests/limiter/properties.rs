use crate::common::case::{Kind, Limit};
use crate::common::limiter::{Action, Plan, Route, Step, play};
use crate::common::{checks, promises};
use crate::strategies::{config, plan, quota};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

proptest! {
    #![proptest_config(config(3000))]

    /// Grant times and order, retry times, what remains, and every refusal.
    #[test]
    fn the_limiter_matches_the_model(plan in plan(false)) {
        checks::limiter(&plan);
    }
}

proptest! {
    #![proptest_config(config(1000))]

    /// The model has no exact answer for most chains.
    #[test]
    fn a_chain_of_changes_and_back_lets_no_more_pass(
        mut plan in prop_oneof![plan(false), plan(true)],
        chain in vec((quota(), prop::bool::weighted(0.2)), 1..6),
    ) {
        plan.steps.retain(|step| {
            let is_change = matches!(step.action, Action::SetLimits(_) | Action::ClearKeyRate);
            !is_change && !step.may_wait() && !step.is_ruinous()
        });
        let unchanged = drain(plan.clone());
        let away = chain.into_iter().map(|(quota, is_unweighted)| vec![Limit { quota, is_unweighted }]);
        let back = match plan.is_keyed {
            true => Action::ClearKeyRate,
            false => Action::SetLimits(plan.limits.clone()),
        };
        append(&mut plan, away.map(Action::SetLimits).chain([back]));
        // A grant that comes later moves a fixed window, which can let those after it pass sooner.
        let mut limits = plan.limits_of(0).into_iter().chain(plan.overall);
        let has_phase = limits.any(|limit| limit.quota.kind == Kind::Fixed);
        let changed = drain(plan);
        let is_no_sooner = match has_phase {
            true => changed >= unchanged,
            false => changed.iter().zip(&unchanged).all(|(changed, before)| changed >= before),
        };
        prop_assert_eq!(changed.len(), unchanged.len());
        prop_assert!(is_no_sooner, "{changed:?} against {unchanged:?}");
    }
}

/// Adds steps for key 0 at the time of the last one.
fn append(plan: &mut Plan, actions: impl IntoIterator<Item = Action>) {
    let at = plan.steps.last().map_or(0, |step| step.at);
    let step = |action| Step { at, key: 0, route: Route::Direct, action };
    plan.steps.extend(actions.into_iter().map(step));
}

/// When each of a queue of requests passes, if they follow `plan`.
fn drain(mut plan: Plan) -> Vec<u64> {
    let first = plan.steps.len();
    plan.max_waiters = usize::MAX;
    append(&mut plan, vec![Action::Acquire(1); 8]);
    let mut times = Vec::new();
    let log = play(&plan);
    promises::limiter::check(&plan, &log);
    for moment in log {
        let grants = moment.replies.iter().filter(|(id, reply)| *id >= first && reply.is_grant());
        times.extend(grants.map(|_| moment.now));
    }
    times
}

#[test]
fn the_model_follows_most_plans_to_the_end() {
    let mut runner = TestRunner::deterministic();
    for is_keyed in [false, true] {
        let plans = (0..300).map(|_| plan(is_keyed).new_tree(&mut runner).unwrap().current());
        let exact = plans.filter(checks::limiter).count();
        assert!(exact > 200, "only {exact} of 300 were compared to the end");
    }
}
