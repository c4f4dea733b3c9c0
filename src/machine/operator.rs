//! A rule together with its state, for one key or for many. This is what the drivers drive.

use super::rule::{Arrival, Moment, Outcome, Sight, Traits, Work};
use super::time::Time;

pub(crate) struct KeyReport<K> {
    pub(crate) key: K,
    pub(crate) held: usize,
    pub(crate) deadline: Time,
    pub(crate) suppressed: u64,
}

pub(crate) trait Operator {
    type Policy;
    type Key;
    type Item;
    type Out;

    fn traits(&self) -> Traits;

    /// Whether another item can be taken.
    fn has_room(&self) -> bool;

    fn offer(
        &mut self,
        key: Self::Key,
        arrival: Arrival<Self::Item>,
        at: Moment,
    ) -> Outcome<Self::Out, Self::Item>;

    /// See `Rule::can_skim`.
    fn can_skim(&self, sight: Sight) -> bool;

    /// See `Rule::skim`.
    fn skim(
        &mut self,
        key: &Self::Key,
        arrival: Arrival<Self::Item>,
    ) -> Result<Option<Self::Out>, Arrival<Self::Item>>;

    /// See `Rule::skim_run`.
    fn skim_run(&mut self, _most: u32, _next: impl FnMut() -> Option<Self::Item>) -> u32 {
        0
    }

    /// See `Rule::needs_stamp`.
    fn needs_stamp(&self) -> bool;

    /// Everything skimmed had arrived by `now`.
    fn stamp(&mut self, now: Time);

    /// Nothing held is due before this.
    fn deadline(&self) -> Time;

    /// The next time at which the clock matters to an arrival.
    fn next_change(&self) -> Time;

    /// Emits something that is due by `limit`.
    fn release(&mut self, limit: Time, now: Time) -> Option<Self::Out>;

    /// News of the work on an output of `key`, or else on the last output.
    fn work(&mut self, key: Option<&Self::Key>, work: Work, now: Time);

    /// A pause has ended.
    fn resume(&mut self, _now: Time) {}

    /// How many items are held.
    fn held(&self) -> usize;

    /// How many items an output carries.
    fn count(out: &Self::Out) -> usize;

    /// The fewest outputs that what is held and `coming` more items can make.
    fn fewest(&self, coming: usize) -> usize;

    /// Gives back everything held.
    fn take(&mut self) -> Vec<Self::Item>;

    /// Makes what is held for `key`, or for every key, due at `Time::FLUSHED`.
    fn flush(&mut self, key: Option<&Self::Key>);

    /// Gives back what is held for `key`, or for every key, unless it was flushed.
    fn cancel(&mut self, key: Option<&Self::Key>) -> Vec<Self::Item>;

    fn reset(&mut self);

    fn set_policy(&mut self, policy: Self::Policy, now: Time);

    // The rest matters only where there are keys.

    /// `deadline`, at whatever cost it takes to make it exact.
    fn exact_deadline(&mut self) -> Time {
        self.deadline()
    }

    /// Forgets some of the keys that no longer matter.
    #[inline]
    fn expire(&mut self, _now: Time) {}

    /// No key can be forgotten before this.
    #[inline]
    fn expiry(&self) -> Time {
        Time::NEVER
    }

    /// Whether `key` is live, or there is room for it.
    #[inline]
    fn admits(&mut self, _key: &Self::Key, _now: Time) -> bool {
        true
    }

    fn set_max_keys(&mut self, _max: usize) {}

    fn keys(&self) -> Vec<KeyReport<Self::Key>> {
        Vec::new()
    }
}
