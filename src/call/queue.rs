//! Runs that the rule has let through, and that wait for the thread. One per key at most.

use super::rule::Run;
use crate::machine::time::Time;
use std::collections::VecDeque;

pub(super) struct Queue<K, I, R> {
    /// These go first, and neither a pause nor a cancel reaches them.
    flushed: VecDeque<Run<K, I, R>>,
    /// Each with the time it was let through.
    others: VecDeque<(Time, Run<K, I, R>)>,
    calls: usize,
}

impl<K: PartialEq, I, R> Queue<K, I, R> {
    pub(super) fn new() -> Self {
        Self { flushed: VecDeque::new(), others: VecDeque::new(), calls: 0 }
    }

    #[inline]
    pub(super) fn calls(&self) -> usize {
        self.calls
    }

    #[inline]
    pub(super) fn has_flushed(&self) -> bool {
        !self.flushed.is_empty()
    }

    pub(super) fn push(&mut self, run: Run<K, I, R>, since: Time) {
        self.calls += run.callers.replies.len();
        match since {
            Time::FLUSHED => self.flushed.push_back(run),
            _ => self.others.push_back((since, run)),
        }
    }

    /// The next run, if it was flushed or was let through by `limit`.
    pub(super) fn pop(&mut self, limit: Time) -> Option<Run<K, I, R>> {
        let run = self.flushed.pop_front().or_else(|| {
            self.others.front().filter(|(since, _)| *since <= limit)?;
            self.others.pop_front().map(|(_, run)| run)
        })?;
        self.calls -= run.callers.replies.len();
        Some(run)
    }

    pub(super) fn flush(&mut self, key: Option<&K>) {
        self.cancel(key).into_iter().for_each(|run| self.push(run, Time::FLUSHED));
    }

    pub(super) fn cancel(&mut self, key: Option<&K>) -> Vec<Run<K, I, R>> {
        let positions = key.map_or(0..self.others.len(), |key| {
            let position = self.others.iter().position(|(_, run)| run.callers.key == *key);
            position.map_or(0..0, |position| position..position + 1)
        });
        let runs: Vec<_> = self.others.drain(positions).map(|(_, run)| run).collect();
        self.calls -= runs.iter().map(|run| run.callers.replies.len()).sum::<usize>();
        runs
    }

    pub(super) fn take(&mut self) -> Vec<Run<K, I, R>> {
        std::iter::from_fn(|| self.pop(Time::NEVER)).collect()
    }

    pub(super) fn shrink(&mut self) {
        self.flushed.shrink_to(4);
        self.others.shrink_to(4);
    }
}
