//! Callers that wait, in order, for room in the backlog. One entry for each waiting future.

use super::NotRun;
use std::collections::BTreeMap;
use std::task::Waker;

#[derive(Default)]
pub(super) struct Producers {
    /// By ticket. The waker is gone once it has been woken.
    waiting: BTreeMap<u64, Option<Waker>>,
    tickets: u64,
    /// The last one that found no room, as opposed to only waiting its turn.
    last_blocked: u64,
    /// The first was refused for its key, and no call has come in since that could have added it.
    pub(super) lacks_key: bool,
}

impl Producers {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.waiting.len()
    }

    /// Whether it is the turn of `ticket`, or of a newcomer.
    ///
    /// A newcomer may pass those who only wait their turn. Otherwise two busy producers would
    /// go on waking each other for every call, long after there was room for both.
    #[inline]
    pub(super) fn is_turn_of(&self, ticket: Option<u64>) -> bool {
        let Some((&first, _)) = self.waiting.first_key_value() else { return true };
        ticket.map_or(first > self.last_blocked, |ticket| ticket == first)
    }

    /// Returns the waker it replaced, to be dropped after the lock.
    #[must_use]
    pub(super) fn wait(
        &mut self,
        ticket: &mut Option<u64>,
        refusal: Option<NotRun>,
        waker: &Waker,
    ) -> Option<Waker> {
        let ticket = *ticket.get_or_insert_with(|| {
            self.tickets += 1;
            self.tickets
        });
        if self.waiting.keys().next().is_none_or(|first| *first == ticket) {
            self.lacks_key = refusal == Some(NotRun::TooManyKeys);
        }
        if refusal.is_some() {
            self.last_blocked = self.last_blocked.max(ticket);
        }
        self.waiting.insert(ticket, Some(waker.clone())).flatten()
    }

    #[must_use]
    pub(super) fn leave(&mut self, ticket: u64) -> Option<Waker> {
        self.lacks_key = false;
        self.waiting.remove(&ticket).flatten()
    }

    /// The first in line, to try again, unless it has been woken already.
    pub(super) fn take_first(&mut self) -> Option<Waker> {
        self.waiting.first_entry()?.get_mut().take()
    }
}
