//! Who waits for the calls that were made before some moment.
//!
//! Each drain ends an epoch, and a call belongs to the epoch in which it was made. A drain is
//! answered once its epoch and all earlier ones have no call left. There is at most one drain
//! for each unanswered call or live handle.

use super::answer::{Reply, Slot};
use std::collections::VecDeque;
use std::sync::Arc;

#[derive(Default)]
pub(super) struct Drains {
    pub(super) epoch: u64,
    waiting: VecDeque<Drain>,
    /// The sum of what they have left.
    calls: usize,
}

struct Drain {
    /// The last epoch that it waits for.
    epoch: u64,
    /// The unanswered calls since the drain before it.
    calls: usize,
    reply: Reply<()>,
}

impl Drains {
    /// Adds a drain for the `unanswered` calls, of which there is at least one.
    pub(super) fn add(&mut self, unanswered: usize) -> Arc<Slot<()>> {
        let calls = unanswered - std::mem::replace(&mut self.calls, unanswered);
        while self.waiting.back().is_some_and(|last| last.calls == 0 && !last.reply.is_awaited()) {
            self.waiting.pop_back();
        }
        if let Some(last) = self.waiting.back().filter(|_| calls == 0) {
            return last.reply.slot();
        }
        let reply = Reply::shared(|&()| ());
        let slot = reply.slot();
        self.waiting.push_back(Drain { epoch: self.epoch, calls, reply });
        self.epoch += 1;
        slot
    }

    /// Calls of these epochs were answered. Returns the drains that are complete.
    pub(super) fn count(&mut self, epochs: &[u64]) -> Vec<Reply<()>> {
        for &epoch in epochs.iter().filter(|&&epoch| epoch < self.epoch) {
            let position = self.waiting.partition_point(|drain| drain.epoch < epoch);
            if let Some(drain) = self.waiting.get_mut(position) {
                (drain.calls, self.calls) = (drain.calls - 1, self.calls - 1);
            }
        }
        let complete = self.waiting.iter().take_while(|drain| drain.calls == 0).count();
        self.waiting.drain(..complete).map(|drain| drain.reply).collect()
    }

    /// Gives up on them all.
    pub(super) fn take(&mut self) -> Vec<Reply<()>> {
        self.calls = 0;
        self.waiting.drain(..).map(|drain| drain.reply).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::Drains;

    #[test]
    fn a_drain_is_forgotten_only_when_it_has_no_calls_and_nobody_waits_for_it() {
        let check = || {
            for (is_answered, is_awaited, kept) in
                [(true, false, 2), (true, true, 3), (false, false, 3)]
            {
                let mut drains = Drains::default();
                let (_first, _second) = (drains.add(1), Some(drains.add(2)).filter(|_| is_awaited));
                assert!(drains.count(if is_answered { &[1] } else { &[] }).is_empty());
                drains.add(if is_answered { 2 } else { 3 });
                assert_eq!(drains.waiting.len(), kept);
            }
        };
        // A slot's lock is shuttle's here.
        shuttle::check_random(check, 1);
    }
}
