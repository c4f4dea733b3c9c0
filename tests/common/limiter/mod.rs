//! Timelines of requests and commands for a limiter, and a way to run them on a real one.

mod draw;
mod plan;
mod play;
mod subject;

pub use plan::{Action, KEYS, Plan, Route, Step};
pub use play::{Moment, Reply, play};

use super::case::{Limit, Quota};
use streampace::Denied;

/// The short way to write a plan for a plain limiter.
#[derive(Clone, Debug)]
pub struct Script {
    pub quotas: Vec<Quota>,
    pub max_waiters: usize,
    /// In order of time.
    pub actions: Vec<(u64, Action)>,
}

/// When, to which action, and what. In order of time, and then of the answers.
pub type Answers = Vec<(u64, usize, Result<(), Denied>)>;

pub fn run(script: &Script) -> Answers {
    let limit = |&quota| Limit { quota, is_unweighted: false };
    let step = |(at, action)| Step { at, key: 0, route: Route::Direct, action };
    let plan = Plan {
        limits: script.quotas.iter().map(limit).collect(),
        max_waiters: script.max_waiters,
        steps: script.actions.iter().cloned().map(step).collect(),
        ..Plan::default()
    };
    let mut answers = Answers::new();
    for Moment { now, replies, .. } in play(&plan) {
        answers.extend(replies.iter().filter_map(|(id, reply)| Some((now, *id, reply.answer()?))));
    }
    answers
}
