//! Which keys to leave alone for now, because Redis is failing for them.

use super::Error;
use crate::machine::remote::backoff::Backoff;
use crate::machine::time::{Span, Time};
use redis::cluster_routing::Slot;
use std::collections::HashMap;

/// The keys of one cluster slot fail together, so this has 16,384 entries at most.
#[derive(Default)]
pub(super) struct Health {
    /// For a single server that cannot be reached, which need not be found out key by key.
    server: Backoff,
    slots: HashMap<Slot, Backoff>,
}

impl Health {
    /// See [`Backoff::wait`].
    pub(super) fn wait(&mut self, slot: impl FnOnce() -> Slot, now: Time) -> Span {
        let own = if self.slots.is_empty() { None } else { self.slots.get_mut(&slot()) };
        match own.map_or(Span::ZERO, |backoff| backoff.wait(now)) {
            Span::ZERO => self.server.wait(now),
            pause => pause,
        }
    }

    /// Returns the pause.
    pub(super) fn fail(
        &mut self,
        slot: Slot,
        error: &Error,
        is_one_server: bool,
        now: Time,
    ) -> Span {
        if is_one_server && error.is_unreachable() {
            return self.server.fail(now);
        }
        self.server = Backoff::default();
        self.slots.entry(slot).or_default().fail(now)
    }

    pub(super) fn recover(&mut self, slot: impl FnOnce() -> Slot) {
        self.server = Backoff::default();
        if !self.slots.is_empty() {
            self.slots.remove(&slot());
        }
    }
}
