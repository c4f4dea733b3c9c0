//! Whether the consumer is slow, and so when to read on although something is due.
//!
//! A stream is pulled. A consumer slower than the period would find the cooldown over at every
//! poll, drop nothing and lag for ever, unless the adapter skips to the newest item.

use super::budget::{Demand, HAND_OVER};
use super::now::Now;
use super::rule::{Tie, Traits};
use super::time::{Span, Time};

/// The most items read for a batch that does not wait, so an endless source cannot fill memory.
const MAX_GATHERED: u64 = 65_536;

#[derive(Default)]
pub(super) struct Consumer {
    mode: Mode,
    /// When the consumer went off with an item, if it has not come back.
    left: Option<Time>,
    /// How long the consumer has been away in all since the source was last empty, or since it
    /// was last found slow.
    lag: Span,
    /// The lag from before that, for as long as some key is patient enough to bear the sum.
    earlier_lag: Span,
    /// It was away for the patience of a policy that has since been replaced.
    was_slow: bool,
    /// When it last came back from real work or a pause.
    pub(super) back_at: Time,
    /// The source was empty when last asked, so the consumer was waiting for it.
    pub(super) was_waiting: bool,
    /// Since when it has waited for the rule to have room, without asking the source.
    pub(super) awaits_turn_since: Option<Time>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Mode {
    #[default]
    Normal,
    /// Skipping to the newest item: nothing passes on arrival.
    CatchingUp {
        until: Time,
        lag: Span,
    },
    /// Letting items that are ready replace what is due.
    Refreshing {
        until: Time,
    },
    Gathering {
        until_received: u64,
    },
    /// Reading on is over; everything due goes out first.
    Emitting,
}

impl Consumer {
    /// The consumer takes an item at `now`.
    #[inline]
    pub(super) fn leave(&mut self, now: Time) {
        self.left = Some(now);
    }

    #[inline]
    pub(super) fn is_away(&self) -> bool {
        self.left.is_some()
    }

    /// The policy, which had this `patience`, is being replaced.
    pub(super) fn note_patience(&mut self, patience: Span, now: Time) {
        let is_slow = |left| patience != Span::ZERO && self.lag + (now - left) >= patience;
        self.was_slow |= self.left.is_some_and(is_slow);
    }

    /// A new policy allows reading on only until then.
    pub(super) fn limit_reading_on(&mut self, latest: Time) {
        if let Mode::CatchingUp { until, .. } | Mode::Refreshing { until } = &mut self.mode {
            *until = latest.min(*until);
        }
    }

    /// The consumer is back. `next_change` is when the rule next acts differently.
    pub(super) fn come_back(
        &mut self,
        now: Time,
        traits: Traits,
        deadline: Time,
        next_change: Time,
    ) {
        let Some(left) = self.left.take() else { return };
        let was_slow = std::mem::take(&mut self.was_slow);
        if now - left >= HAND_OVER {
            self.back_at = now;
        }
        // Errors pass while catching up, and so may the item whose arrival ends it. If time spent
        // on those began the next catching up, what is due would wait for as long as they come.
        let owes_output = matches!(self.mode, Mode::CatchingUp { .. }) && deadline <= now;
        if traits.patience == Span::ZERO || owes_output {
            return;
        }
        self.lag =
            (self.lag + (now - left)).max(if was_slow { traits.patience } else { Span::ZERO });
        let goes_first = traits.tie == Tie::Emit && deadline <= now;
        if self.lag >= traits.patience && !goes_first && !self.is_catching_up(&now) {
            // The earlier lag has had its skip; it only decides which keys take part in this one.
            let until = now + self.lag.min(traits.most_patience).max(traits.patience);
            let lag = self.earlier_lag + std::mem::take(&mut self.lag);
            // What is not due yet must still come out on time.
            let until = if next_change > now { until.min(next_change) } else { until };
            self.earlier_lag = if lag < traits.most_patience { lag } else { Span::ZERO };
            self.mode = Mode::CatchingUp { until, lag };
        }
    }

    #[inline]
    pub(super) fn is_catching_up(&self, now: &impl Now) -> bool {
        self.lag_to_catch_up(now).is_some()
    }

    #[inline]
    pub(super) fn lag_to_catch_up(&self, now: &impl Now) -> Option<Span> {
        match self.mode {
            Mode::CatchingUp { until, lag } if !now.is_due(|| until) => Some(lag),
            _ => None,
        }
    }

    /// How an item that is read now has been waited for.
    #[inline]
    pub(super) fn demand(&self) -> Demand {
        match self.awaits_turn_since {
            Some(since) => Demand::Since(since.max(self.back_at)),
            None => Demand::Patient { backlogged: !self.was_waiting },
        }
    }

    /// Whether an empty source would change anything here.
    #[inline]
    pub(super) fn is_watching(&self) -> bool {
        self.lag.max(self.earlier_lag) != Span::ZERO
            || !matches!(self.mode, Mode::Normal | Mode::Emitting)
    }

    /// When reading on ends, if it does.
    #[inline]
    pub(super) fn horizon(&self) -> Option<Time> {
        match self.mode {
            Mode::CatchingUp { until, .. } | Mode::Refreshing { until } => Some(until),
            Mode::Gathering { .. } => Some(Time::NEVER),
            Mode::Normal | Mode::Emitting => None,
        }
    }

    /// The source has nothing more.
    pub(super) fn drained(&mut self) {
        (self.mode, self.lag, self.earlier_lag) = (Mode::Emitting, Span::ZERO, Span::ZERO);
    }

    /// Nothing is due.
    #[inline]
    pub(super) fn nothing_due(&mut self, now: Time) {
        if !self.is_catching_up(&now) {
            self.mode = Mode::Normal;
        }
    }

    /// Something has been due since `deadline`. Should the source be read first?
    pub(super) fn reads_first(
        &mut self,
        now: Time,
        deadline: Time,
        traits: Traits,
        received: u64,
    ) -> bool {
        if self.mode == Mode::Normal {
            self.mode = match traits.tie {
                // The later we are, the more may have piled up unseen. On the dot, this admits
                // exactly the items that arrive at the same instant.
                Tie::Refresh if self.was_waiting => Mode::Refreshing {
                    until: now + (now - deadline + Span(1)).min(traits.patience),
                },
                Tie::Gather => Mode::Gathering { until_received: received + MAX_GATHERED },
                Tie::Refresh | Tie::Emit => Mode::Emitting,
            };
        }
        let reads = match self.mode {
            Mode::CatchingUp { until, .. } | Mode::Refreshing { until } => now < until,
            Mode::Gathering { until_received } => {
                traits.tie == Tie::Gather
                    && received < until_received
                    && now < deadline + traits.longest_gather
            }
            Mode::Normal | Mode::Emitting => false,
        };
        if !reads {
            self.mode = Mode::Emitting;
        }
        reads
    }
}
