//! What a control can ask for, and what it can see.

use super::time::Time;

/// A key of `None` means every key.
pub(crate) enum Command<'a, P, K> {
    Flush(Option<&'a K>),
    Cancel(Option<&'a K>),
    /// Removes everything that is held, flushed or not.
    Take,
    Reset,
    Pause,
    Resume,
    SetPolicy(P),
    /// Makes the new policy from the old one, with no room for another command in between.
    EditPolicy(&'a dyn Fn(P) -> P),
    Close,
}

/// What has gone through an adapter or wrapper, and whether more may.
#[derive(Clone, Copy, Default)]
pub(crate) struct Status {
    pub(crate) received: u64,
    /// Zero while nothing was emitted.
    pub(crate) last_emission: Time,
    pub(crate) emitted: u64,
    pub(crate) paused: bool,
    /// No more input will be taken.
    pub(crate) ended: bool,
}

impl Status {
    #[inline]
    pub(crate) fn record(&mut self, items: usize, now: Time) {
        (self.emitted, self.last_emission) = (self.emitted + items as u64, now);
    }
}

pub(crate) struct Report {
    pub(crate) status: Status,
    pub(crate) held: usize,
    pub(crate) deadline: Time,
    pub(crate) runs: Runs,
}

/// The runs of a wrapped function.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Runs {
    pub(crate) finished: u64,
    pub(crate) panicked: u64,
    pub(crate) running: usize,
}

pub(crate) struct KeyReport<K> {
    pub(crate) key: K,
    pub(crate) held: usize,
    pub(crate) deadline: Time,
    pub(crate) suppressed: u64,
}

/// The state that a control steers.
pub(crate) trait Steered {
    type Policy;
    type Key;
    type Item;

    /// Obeys a command that was given at `now`, or at [`Time::SOON`] if the clock could not be
    /// read. Returns the items that it removed.
    fn apply(
        &mut self,
        command: Command<'_, Self::Policy, Self::Key>,
        now: Time,
    ) -> Vec<Self::Item>;

    /// The policy that was last set.
    fn policy(&self) -> Self::Policy;

    fn report(&mut self) -> Report;

    fn keys(&self) -> Vec<KeyReport<Self::Key>>;
}
