//! Runs that the policy has let through and the runner has not begun. One per key at most.

use super::parcel::Opened;
use crate::machine::time::Time;
use std::collections::VecDeque;

struct Waiting<K, I, R> {
    run: Opened<K, I, R>,
    since: Time,
    /// It waits behind another key's run, so pause and cancel still apply. Any other run counts
    /// as begun, or its fate would depend on how soon the runner gets to it.
    is_queued: bool,
}

pub(super) struct Ready<K, I, R> {
    runs: VecDeque<Waiting<K, I, R>>,
    calls: usize,
}

impl<K, I, R> Default for Ready<K, I, R> {
    fn default() -> Self {
        Self { runs: VecDeque::new(), calls: 0 }
    }
}

impl<K: PartialEq, I, R> Ready<K, I, R> {
    #[inline]
    pub(super) fn calls(&self) -> usize {
        self.calls
    }

    pub(super) fn push(&mut self, run: Opened<K, I, R>, since: Time, is_queued: bool) {
        self.calls += run.replies.len();
        self.runs.push_back(Waiting { run, since, is_queued });
    }

    /// The oldest run that may begin, if it was let through by `limit`.
    pub(super) fn pop(&mut self, paused: bool, limit: Time) -> Option<Opened<K, I, R>> {
        let position = self.runs.iter().position(|waiting| !(paused && waiting.is_queued))?;
        let waiting =
            (self.runs[position].since <= limit).then(|| self.runs.remove(position))??;
        self.calls -= waiting.run.replies.len();
        if self.runs.is_empty() {
            self.runs.shrink_to(4);
        }
        Some(waiting.run)
    }

    pub(super) fn flush(&mut self, key: Option<&K>) {
        for waiting in &mut self.runs {
            waiting.is_queued &= key.is_some_and(|key| *key != waiting.run.key);
        }
    }

    pub(super) fn cancel(&mut self, key: Option<&K>) -> Vec<Opened<K, I, R>> {
        self.remove(|waiting| waiting.is_queued && key.is_none_or(|key| *key == waiting.run.key))
    }

    pub(super) fn take(&mut self) -> Vec<Opened<K, I, R>> {
        self.remove(|_| true)
    }

    fn remove(&mut self, goes: impl Fn(&Waiting<K, I, R>) -> bool) -> Vec<Opened<K, I, R>> {
        let (gone, kept): (VecDeque<_>, _) =
            std::mem::take(&mut self.runs).into_iter().partition(goes);
        self.calls = kept.iter().map(|waiting| waiting.run.replies.len()).sum();
        self.runs = kept;
        gone.into_iter().map(|waiting| waiting.run).collect()
    }
}
