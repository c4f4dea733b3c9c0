//! The plain and the keyed limiter. A plain one is a single key with no overall limit.

mod budget;
mod limits;
mod state;

use crate::common::limiter::{Moment, Plan, Reply};
use state::State;

/// Panics unless the contract allows `log`. Returns whether it had an answer for the whole run.
///
/// Keys that become ready at one instant reach the overall queue in the order in which they are
/// polled. So this keeps every state that explains the replies so far.
pub fn follow(plan: &Plan, log: &[Moment]) -> bool {
    let mut states = vec![State::new(plan)];
    for moment in log {
        let (mut steps, mut outcomes) = Default::default();
        for mut state in states {
            let begun = state.begin(plan, moment);
            if begun.and_then(|()| state.serve(plan, &mut steps, &mut outcomes)).is_none() {
                return false;
            }
        }
        let seen = comparable(plan, moment.replies.clone());
        let mut expected = Vec::new();
        states = Vec::new();
        for mut state in outcomes {
            let replies = comparable(plan, std::mem::take(&mut state.replies));
            if replies != seen {
                expected.push(replies);
            } else if !states.contains(&state) {
                states.push(state);
            }
        }
        assert!(
            !states.is_empty(),
            "the limiter and the model differ\n {moment:?}\n the model allows {expected:?}"
        );
    }
    true
}

/// Only grants that share a budget have an order.
fn comparable(plan: &Plan, mut replies: Vec<(usize, Reply)>) -> Vec<(usize, Reply)> {
    replies.sort_by_key(|&(id, reply)| match plan.overall {
        _ if !reply.is_grant() => Err(id),
        Some(_) => Ok(0),
        None => Ok(plan.steps[id].key),
    });
    replies
}
