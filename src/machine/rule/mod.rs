//! Throttle, debounce, rate limit and batch, and the rules that are made from those.

mod batch;
mod debounce;
mod exclusive;
mod keyed;
mod overall;
mod rate;
mod sample;
mod throttle;

pub(crate) use batch::BatchRule;
pub(crate) use debounce::DebounceRule;
pub(crate) use exclusive::{Exclusive, Unpack};
pub(crate) use keyed::{Keyed, WithKey};
pub(crate) use overall::Overall;
pub(crate) use rate::RateRule;
pub(crate) use sample::SampleRule;
pub(crate) use throttle::ThrottleRule;

use super::budget::Demand;
use super::command::KeyReport;
use super::now::Now;
use super::time::{Span, Time};

/// A timing rule. It holds the settings, and acts on a `State`.
pub(crate) trait Rule: Sized {
    type Policy: Copy + PartialEq;
    /// `()`, unless the rule keeps a state for each key.
    type Key: Clone;
    type Item;
    type Out;
    type State: Default;

    fn new(policy: Self::Policy) -> Self;

    fn traits(&self) -> Traits;

    /// The tie of what is due first. It differs from that of `traits` only between keys.
    fn tie(&self, _state: &Self::State) -> Tie {
        self.traits().tie
    }

    /// The one way in. Without the exact time no deadline may come closer, and an output must
    /// leave nothing held.
    fn offer(
        &self,
        state: &mut Self::State,
        arrival: ArrivalOf<Self>,
        now: &mut impl Now,
    ) -> Offered<Self>;

    /// It is `now`, which every stamp of [`Time::SOON`] becomes.
    fn advance(&self, _state: &mut Self::State, _now: Time) {}

    /// Nothing held is due before this. `NEVER` if nothing is held.
    fn deadline(&self, state: &Self::State) -> Time;

    /// Emits something that is held. The caller has checked the deadline.
    fn release(&self, state: &mut Self::State, at: Release) -> Option<Self::Out>;

    /// Changes what is held for `key`, or for every key. Items that go are added to `removed`.
    fn apply(
        &self,
        state: &mut Self::State,
        key: Option<&Self::Key>,
        change: Change<Self::Policy>,
        now: Time,
        removed: &mut Vec<Self::Item>,
    );

    /// Takes on new settings, once [`Change::Policy`] has prepared the state.
    fn set_policy(&mut self, policy: Self::Policy) {
        *self = Self::new(policy);
    }

    /// A key is about to arrive with this policy of its own.
    fn expect_policy(&mut self, _policy: Self::Policy) {}

    /// From when a state that holds nothing acts like a new one. With keys, the first to do so.
    fn idle_at(&self, state: &Self::State) -> Time;

    /// How many items are held.
    fn held(state: &Self::State) -> usize;

    /// The held item that a newer one for `key` would replace.
    fn newest<'a>(
        &self,
        _state: &'a mut Self::State,
        _key: &Self::Key,
    ) -> Option<&'a mut Self::Item> {
        None
    }

    /// From when another item can be taken.
    fn room_at(&self, _state: &Self::State) -> Time {
        Time::PAST
    }

    /// How many items an output carries.
    fn count(_out: &Self::Out) -> usize {
        1
    }

    /// The fewest outputs that what is held and `coming` more items can make.
    fn fewest(&self, state: &Self::State, coming: usize) -> usize;

    fn keys(&self, _state: &Self::State) -> Vec<KeyReport<Self::Key>> {
        Vec::new()
    }
}

/// What an arrival caused, or the arrival itself if the rule must know more of the time.
pub(crate) type Offered<R> = Result<Outcome<<R as Rule>::Out, <R as Rule>::Item>, ArrivalOf<R>>;
pub(crate) type ArrivalOf<R> = Arrival<<R as Rule>::Key, <R as Rule>::Item, <R as Rule>::Policy>;

/// `offer`, with a time that answers every question.
#[inline]
pub(crate) fn offer_at<R: Rule>(
    rule: &R,
    state: &mut R::State,
    arrival: ArrivalOf<R>,
    mut now: Time,
) -> Outcome<R::Out, R::Item> {
    let Ok(outcome) = rule.offer(state, arrival, &mut now) else {
        unreachable!("the time is known")
    };
    rule.advance(state, now);
    outcome
}

/// An item on its way in.
pub(crate) struct Arrival<K, T, P> {
    pub(crate) key: K,
    pub(crate) item: T,
    pub(crate) cost: u64,
    /// Whether output is wanted now. If not, an item that would have passed is held as due.
    pub(crate) may_pass: bool,
    /// How long the consumer was away, if that is why output is not wanted. Otherwise zero.
    pub(crate) lag: Span,
    pub(crate) demand: Demand,
    /// Its key's own policy.
    pub(crate) policy: Option<P>,
}

/// What an arrival caused.
pub(crate) struct Outcome<O, T> {
    pub(crate) out: Option<O>,
    /// The item that will now never come out: the new one, or the one it replaced.
    pub(crate) dropped: Option<T>,
}

/// The circumstances of an output that was held.
#[derive(Clone, Copy)]
pub(crate) struct Release {
    pub(crate) now: Time,
    /// Deadlines up to this count as due.
    pub(crate) due_by: Time,
    /// When the consumer last came back from work or a pause.
    pub(crate) wanted_since: Time,
}

#[derive(Clone, Copy)]
pub(crate) enum Change<P> {
    /// Makes what is held due at `Time::FLUSHED`.
    Flush,
    /// Removes what is held, unless it was flushed.
    Cancel,
    /// Removes what is held, oldest first.
    Take,
    /// Holds, like any other, an item that has waited for room for its key and now has it.
    Admit,
    /// Ends the cooldown.
    Reset,
    /// The policy was replaced, at `since` or later. A wait that was over by then stays over.
    Policy { to: P, since: Time },
    /// Corrects the times by which keys are queued, which may otherwise be too early.
    Reschedule(Keys),
    /// The work on an output began later than it was given. A driver need not say.
    Started,
    /// The work on an output is done. With no key, this is about the last output.
    Finished,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Keys {
    /// Enough to make the next deadline exact.
    First,
    All,
}

/// How a rule wants to be driven. Fixed by its policy.
#[derive(Clone, Copy)]
pub(crate) struct Traits {
    pub(crate) kind: Kind,
    pub(crate) tie: Tie,
    /// How long a consumer may be away before it counts as slow. Zero if it never does.
    pub(crate) patience: Span,
    /// The same for the most patient key, if keys differ in that.
    pub(crate) most_patience: Span,
    /// How long gathering may hold up what is due.
    pub(crate) longest_gather: Span,
    /// At the end of the source, what is held comes out without waiting.
    pub(crate) ends_at_once: bool,
    /// It must be told the time at `idle_at`, to give memory back.
    pub(crate) forgets: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// Only the newest item matters, so reading on never costs memory.
    Lossy,
    /// It promises a limit, which closing must not break.
    Limit,
    /// Its output is a group, which an error must not overtake.
    Groups,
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

impl Traits {
    /// How to drive keys with both. The most eager to read on decides.
    fn with(self, other: Self) -> Self {
        let patience =
            [self.patience, other.patience].into_iter().filter(|span| *span != Span::ZERO).min();
        let tie = if other.tie == Tie::Emit { self.tie } else { other.tie };
        Self {
            tie,
            patience: patience.unwrap_or_default(),
            most_patience: self.most_patience.max(other.patience),
            longest_gather: self.longest_gather.min(other.longest_gather),
            ..self
        }
    }

    const fn of(kind: Kind) -> Self {
        Self {
            kind,
            tie: Tie::Emit,
            patience: Span::ZERO,
            most_patience: Span::ZERO,
            longest_gather: Span::FOREVER,
            ends_at_once: false,
            forgets: false,
        }
    }
}
