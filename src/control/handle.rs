use super::KeyStats;
use super::hub::Steer;
use super::stats::Stats;
use crate::key::ToKey;
use crate::machine::command::Command;
use crate::policy::{Debounce, Throttle};
use futures_core::{FusedStream, Stream};
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

/// Steers a stream adapter or a wrapped function, from any task or thread.
///
/// `P` is its policy and `K` its key. A command takes effect at once on what is held, and wakes
/// the adapter; items still in the source are not held yet. Once the adapter is gone, commands
/// do nothing.
///
/// ```
/// use futures::{FutureExt, StreamExt, channel::mpsc};
/// use std::time::Duration;
/// use streampace::prelude::*;
///
/// let (keys, typed) = mpsc::unbounded();
/// let mut queries = typed.debounce(Duration::from_secs(60));
/// let control = queries.control();
///
/// keys.unbounded_send("rust").unwrap();
/// assert_eq!(queries.next().now_or_never(), None);
/// control.flush(); // The user pressed Enter.
/// assert_eq!(queries.next().now_or_never(), Some(Some("rust")));
/// ```
pub struct Control<P, K = ()>(pub(crate) Arc<dyn Steer<P, K>>);

impl<P, K> Control<P, K> {
    /// Emits what is held without waiting, even while paused. A throttle starts a new cooldown.
    ///
    /// A rate limit charges the item for the turn it would have had. On a limiter that others
    /// share, this does nothing.
    pub fn flush(&self) {
        self.0.command(Command::Flush(None));
    }

    /// Discards what is held, unless it was flushed already. The cooldown runs on, but a trailing
    /// throttle's window ends.
    pub fn cancel(&self) {
        self.0.command(Command::Cancel(None));
    }

    /// [`flush`](Self::flush) for one key.
    ///
    /// ```
    /// # use {futures::{FutureExt, StreamExt, stream}, std::time::Duration, streampace::prelude::*};
    /// let edits = stream::iter(["a.rs", "b.rs"]).chain(stream::pending());
    /// let mut saves = edits.debounce_by_key(Duration::from_secs(60), |file| file.to_string());
    /// let control = saves.control();
    /// assert_eq!(saves.next().now_or_never(), None);
    /// control.flush_key("b.rs");
    /// assert_eq!(saves.next().now_or_never(), Some(Some("b.rs")));
    /// ```
    pub fn flush_key<Q: ToKey<K> + ?Sized>(&self, key: &Q) {
        self.0.command(Command::Flush(Some(&key.to_key())));
    }

    /// [`cancel`](Self::cancel) for one key.
    ///
    /// ```
    /// # use {futures::{FutureExt, StreamExt, stream}, std::time::Duration, streampace::prelude::*};
    /// let edits = stream::iter(["a.rs", "b.rs"]).chain(stream::pending());
    /// let mut saves = edits.debounce_by_key(Duration::from_secs(60), |file| file.to_string());
    /// let control = saves.control();
    /// assert_eq!(saves.next().now_or_never(), None);
    /// control.cancel_key("b.rs");
    /// assert_eq!(control.stats().held(), 1);
    /// ```
    pub fn cancel_key<Q: ToKey<K> + ?Sized>(&self, key: &Q) {
        self.0.command(Command::Cancel(Some(&key.to_key())));
    }

    /// A copy of the live keys, in no order. It is empty for an adapter that has no keys.
    ///
    /// ```
    /// # use {futures::{FutureExt, StreamExt, stream}, std::time::Duration, streampace::prelude::*};
    /// let edits = stream::iter(["a.rs", "b.rs"]).chain(stream::pending());
    /// let mut saves = edits.debounce_by_key(Duration::from_secs(60), |file| *file);
    /// let control = saves.control();
    /// assert_eq!(saves.next().now_or_never(), None);
    /// assert_eq!(control.keys().len(), 2);
    /// ```
    #[must_use]
    pub fn keys(&self) -> Vec<KeyStats<K>> {
        self.0.keys()
    }

    /// Ends the cooldown or the burst, so what is held is due; or refills a rate limit's budget.
    /// It does nothing to a batch, or to a limiter that others share.
    pub fn reset(&self) {
        self.0.command(Command::Reset);
    }

    /// Stops the output. Time runs on.
    ///
    /// A throttle or debounce goes on reading, and keeps the newest item. A rate limit or batch
    /// stops reading its source, so that nothing is lost.
    ///
    /// Dropping the controls does not resume it. The adapter can give out a new one.
    pub fn pause(&self) {
        self.0.command(Command::Pause);
    }

    /// Undoes [`pause`](Self::pause). What fell due meanwhile comes out at once.
    pub fn resume(&self) {
        self.0.command(Command::Resume);
    }

    /// Replaces the policy, with all its options, from now on. To keep the options, use
    /// [`set_period`](Self::set_period).
    ///
    /// A wait that is under way keeps its start and gets the new length. A new rate grants no
    /// fresh burst, as with [`RateLimiter::set_rate`](crate::RateLimiter::set_rate). A batch that
    /// is already over the new size comes out whole. Under `policy_for` it has no effect.
    pub fn set_policy(&self, policy: impl Into<P>) {
        self.0.command(Command::SetPolicy(policy.into()));
    }

    /// The policy that was last set.
    #[must_use]
    pub fn policy(&self) -> P {
        self.0.policy()
    }

    /// Takes no more input, delivers what is held, and ends. Delivery is at once, except that a
    /// rate limit keeps to its rate.
    ///
    /// What is still in the source stays there. To lose nothing, end the source instead.
    pub fn close(&self) {
        self.0.command(Command::Close);
    }

    /// The counts and times, now.
    #[must_use]
    pub fn stats(&self) -> Stats {
        let mut seen = None;
        self.0.observe(&mut |stats, _, _| seen = Some(stats));
        seen.expect("`observe` calls back")
    }

    /// The [`stats`](Self::stats) now, and then whenever they change. A slow reader gets only
    /// the latest. It ends, on the final stats, when the adapter ends or is dropped. Calls that a
    /// closed wrapper refuses after that count only in `stats`.
    ///
    /// ```
    /// # use {futures::{FutureExt, StreamExt, stream}, std::time::Duration};
    /// # use streampace::prelude::*;
    /// let mut saves = stream::iter(["draft"]).chain(stream::pending()).debounce(Duration::MAX);
    /// let mut is_unsaved = saves.control().changes().map(|stats| stats.held() > 0);
    /// assert_eq!(is_unsaved.next().now_or_never(), Some(Some(false)));
    /// assert_eq!(saves.next().now_or_never(), None);
    /// assert_eq!(is_unsaved.next().now_or_never(), Some(Some(true)));
    /// ```
    pub fn changes(&self) -> Changes<P, K> {
        Changes { control: self.clone(), shown: None, id: None, done: false }
    }
}

impl<K> Control<Throttle, K> {
    /// [`set_policy`](Self::set_policy) for the period alone. The other options stay.
    ///
    /// ```
    /// use futures::stream;
    /// use std::time::Duration;
    /// use streampace::{Edges, Throttle, prelude::*};
    ///
    /// let policy = Throttle::new(Duration::from_secs(1)).edges(Edges::Leading);
    /// let mut kept = stream::iter(1..=9).throttle(policy);
    /// let control = kept.control();
    /// control.set_period(Duration::from_secs(5));
    /// assert_eq!(control.policy(), Throttle::new(Duration::from_secs(5)).edges(Edges::Leading));
    /// ```
    pub fn set_period(&self, period: Duration) {
        self.0.command(Command::EditPolicy(&|policy| Throttle { period, ..policy }));
    }
}

impl<K> Control<Debounce, K> {
    /// [`set_policy`](Self::set_policy) for the quiet time alone. The edges and `max_wait` stay.
    pub fn set_period(&self, quiet: Duration) {
        self.0.command(Command::EditPolicy(&|policy| Debounce { quiet, ..policy }));
    }
}

impl<P, K> Clone for Control<P, K> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<P, K> fmt::Debug for Control<P, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Control").field(&self.stats()).finish()
    }
}

/// The stream made by [`Control::changes`].
#[must_use = "streams do nothing unless polled"]
pub struct Changes<P, K = ()> {
    control: Control<P, K>,
    shown: Option<Stats>,
    id: Option<u64>,
    done: bool,
}

impl<P, K> Stream for Changes<P, K> {
    type Item = Stats;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Stats>> {
        let Self { control, shown, id, done } = self.get_mut();
        let (mut polled, mut _replaced) = (Poll::Pending, None);
        control.0.observe(&mut |stats, finished, watchers| {
            if !*done && shown.replace(stats) != Some(stats) {
                polled = Poll::Ready(Some(stats));
            } else if finished {
                (polled, *done) = (Poll::Ready(None), true);
            } else {
                _replaced = watchers.listen(id, cx.waker());
            }
        });
        polled
    }
}

impl<P, K> FusedStream for Changes<P, K> {
    fn is_terminated(&self) -> bool {
        self.done
    }
}

impl<P, K> Drop for Changes<P, K> {
    fn drop(&mut self) {
        if let Some(id) = self.id {
            let mut _removed = None;
            self.control.0.observe(&mut |_, _, watchers| _removed = watchers.remove(id));
        }
    }
}

impl<P, K> fmt::Debug for Changes<P, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").field("shown", &self.shown).finish_non_exhaustive()
    }
}
