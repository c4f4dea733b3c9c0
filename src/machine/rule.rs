//! What throttle, debounce, rate limit and batch have in common.

use super::time::{Span, Time};

/// An item on its way in.
pub(crate) struct Arrival<T> {
    pub(crate) item: T,
    pub(crate) cost: u64,
}

/// The circumstances of an arrival.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub(crate) now: Time,
    /// Whether output is wanted now. If not, a lossy rule holds the newest item as due.
    pub(crate) open: bool,
    /// Whether the item was ready as soon as it was asked for.
    pub(crate) backlogged: bool,
}

impl Moment {
    /// For a driver that asks for an item only when it wants output.
    #[inline]
    pub(crate) fn open(now: Time) -> Self {
        Self { now, open: true, backlogged: true }
    }
}

/// What is known of the time while the clock is not read.
#[derive(Clone, Copy)]
pub(crate) struct Sight {
    /// The last reading is only a few items old. Otherwise only a timer watches the deadline.
    pub(crate) fresh: bool,
    /// Items come so fast that the next reading is microseconds away.
    pub(crate) rapid: bool,
}

/// What an arrival caused.
pub(crate) struct Outcome<O, T> {
    pub(crate) out: Option<O>,
    /// The item that will now never come out: the new one, or the one it replaced.
    pub(crate) dropped: Option<T>,
}

impl<O, T> Outcome<O, T> {
    #[inline]
    pub(crate) fn new(out: Option<O>, dropped: Option<T>) -> Self {
        Self { out, dropped }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Work {
    /// It began later than the output was given. A driver need not say.
    Began,
    Done,
}

/// What happens when something is due and the source has items ready too.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Tie {
    /// What is due goes first.
    Emit,
    /// Ready items replace what is due.
    Refresh,
    /// Ready items join what is due.
    Gather,
}

/// How a rule wants to be driven. Fixed by its policy.
#[derive(Clone, Copy)]
pub(crate) struct Traits {
    /// Only the newest item matters, so reading on never costs memory.
    pub(crate) lossy: bool,
    pub(crate) tie: Tie,
    /// How long a consumer may be away before it counts as slow. Zero if it never does.
    pub(crate) patience: Span,
    /// At the end of the source, what is held comes out without waiting.
    pub(crate) ends_at_once: bool,
    /// Output is a group that an error must not overtake.
    pub(crate) groups: bool,

    /// The policy promises a limit, which closing must not break.
    pub(crate) keeps_limit: bool,
}

impl Traits {
    pub(crate) const LIMIT: Self = Self {
        lossy: false,
        tie: Tie::Emit,
        patience: Span::ZERO,
        ends_at_once: false,
        groups: false,
        keeps_limit: true,
    };
}

/// A timing rule: the settings, which every key shares, applied to one key's `State`.
pub(crate) trait Rule<T> {
    type Policy;
    type State: Default;
    type Out;

    fn traits(&self) -> Traits;

    fn offer(
        &mut self,
        state: &mut Self::State,
        arrival: Arrival<T>,
        at: Moment,
    ) -> Outcome<Self::Out, T>;

    /// Whether items can be taken without the time being told.
    fn can_skim(&self, _state: &Self::State, _sight: Sight) -> bool {
        false
    }

    /// Takes an item after `can_skim`, or hands it back if for this one the time does matter.
    fn skim(
        &mut self,
        _state: &mut Self::State,
        arrival: Arrival<T>,
    ) -> Result<Option<Self::Out>, Arrival<T>> {
        Err(arrival)
    }

    /// A quicker `skim`, for up to `most` items that cost nothing. It stops before one that
    /// would cause output, or sooner, and returns how many it took.
    fn skim_run(
        &mut self,
        _state: &mut Self::State,
        _most: u32,
        _next: impl FnMut() -> Option<T>,
    ) -> u32 {
        0
    }

    /// Whether the deadline is unknown, after skimming, until the next `stamp`.
    fn needs_stamp(&self, _state: &Self::State) -> bool {
        false
    }

    /// Everything skimmed had arrived by `now`.
    fn stamp(&mut self, _state: &mut Self::State, _now: Time) {}

    /// When what is held comes out; `NEVER` if nothing is.
    fn deadline(&self, state: &Self::State) -> Time;

    /// With nothing held, the time from which `state` acts like a new one.
    fn idle_at(&self, state: &Self::State) -> Time;

    /// With nothing held, the time from which a new item is treated differently.
    fn opens_at(&self, state: &Self::State) -> Time {
        self.idle_at(state)
    }

    /// Emits what is held, due or not.
    fn release(&mut self, state: &mut Self::State, now: Time) -> Option<Self::Out>;

    /// News of the work on the last output.
    fn work(&mut self, _state: &mut Self::State, _work: Work, _now: Time) {}

    /// A pause has ended.
    fn resume(&mut self, _now: Time) {}

    /// How many items are held.
    fn held(state: &Self::State) -> usize;

    /// How many items an output carries.
    fn count(_out: &Self::Out) -> usize {
        1
    }

    /// Turns an output back into its items.
    fn unpack(out: Self::Out, into: &mut Vec<T>);

    /// The fewest outputs that what is held and `coming` more items can make.
    fn fewest(&self, state: &Self::State, coming: usize) -> usize;

    /// Gives back everything held, oldest first.
    fn take(&mut self, state: &mut Self::State, into: &mut Vec<T>);

    /// Makes what is held due at `Time::FLUSHED`.
    fn flush(&mut self, state: &mut Self::State);

    /// Like `take`, but spares what was flushed.
    fn cancel(&mut self, state: &mut Self::State, into: &mut Vec<T>) {
        if self.deadline(state) != Time::FLUSHED {
            self.take(state, into);
        }
    }

    /// Ends the cooldown.
    fn reset(&mut self, state: &mut Self::State);

    /// Prepares `state` for the `set_policy` that follows.
    fn migrate(&self, state: &mut Self::State, to: &Self::Policy, now: Time);

    fn set_policy(&mut self, policy: Self::Policy);
}
