//! Callers that wait, in order, for room in the backlog. One entry for each waiting future.

use std::collections::BTreeMap;
use std::task::Waker;

#[derive(Default)]
pub(super) struct Producers {
    /// By ticket. The waker is gone once it has been woken.
    waiting: BTreeMap<u64, Option<Waker>>,
    tickets: u64,
    /// The last one that found no room, as opposed to only waiting its turn.
    last_blocked: u64,
    /// The last thing to happen was that someone looked or began to wait, which makes no room.
    pub(super) is_unchanged: bool,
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
        has_room: bool,
        waker: &Waker,
    ) -> Option<Waker> {
        let ticket = *ticket.get_or_insert_with(|| {
            self.tickets += 1;
            self.tickets
        });
        self.is_unchanged = true;
        if !has_room {
            self.last_blocked = self.last_blocked.max(ticket);
        }
        self.waiting.insert(ticket, Some(waker.clone())).flatten()
    }

    #[must_use]
    pub(super) fn leave(&mut self, ticket: u64) -> Option<Waker> {
        self.waiting.remove(&ticket).flatten()
    }

    /// Something has happened. Returns the first in line, if that should try again.
    pub(super) fn review(&mut self, has_room: bool) -> Option<Waker> {
        let may_go = !std::mem::take(&mut self.is_unchanged) && has_room;
        self.waiting.first_entry().filter(|_| may_go)?.get_mut().take()
    }
}
