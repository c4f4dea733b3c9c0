//! All that a user can see of a wrapper. The model and the product each give one.

use super::case::KEYS;
use streampace::{NotRun, Stats};

/// The function returns the numbers of the calls that it was given.
pub type Answer = Result<Vec<usize>, NotRun>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct View {
    /// The calls of each run, in order: key by key if async, and all in the first list if sync.
    pub started: [Vec<Vec<usize>>; KEYS],
    pub answers: Vec<Option<Answer>>,
    /// What the hook heard. Sorted, because runs of different keys end in any order.
    pub heard: Vec<Answer>,
    pub counts: Counts,
    pub drains: Vec<Option<Result<(), NotRun>>>,
    /// The answer to the first `close` or `abort`.
    pub closed: Option<Result<(), NotRun>>,
}

impl View {
    pub fn hear(&mut self, answer: Answer) {
        self.heard.push(answer);
        self.heard.sort_by_key(|answer| answer.clone().map_err(|why| why.to_string()));
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub received: u64,
    pub emitted: u64,
    pub dropped: u64,
    pub held: usize,
    pub runs: u64,
    pub panics: u64,
    pub is_running: bool,
}

impl From<Stats> for Counts {
    fn from(stats: Stats) -> Self {
        Self {
            received: stats.received(),
            emitted: stats.emitted(),
            dropped: stats.dropped(),
            held: stats.held(),
            runs: stats.runs(),
            panics: stats.panics(),
            is_running: stats.is_running(),
        }
    }
}
