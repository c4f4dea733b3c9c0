//! Drives an adapter that leaves the timing to a limiter elsewhere, and holds one item meanwhile.

use super::give_way::Streak;
use super::owner::Owner;
use crate::clock::{AnyClock, LazyClock};
use crate::control::Control;
use crate::machine::command::{Command, KeyReport, Report, Status, Steered};
use crate::machine::now::Now;
use crate::machine::time::Time;
use futures_core::Stream;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

pub(in crate::stream) enum Decision {
    Pass,
    Drop,
}

/// A stream's side of a limiter.
pub(in crate::stream) trait Client: From<Self::Limiter> {
    type Limiter;
    type Error;

    fn limiter(&self) -> Self::Limiter;

    fn uses(&self, limiter: &Self::Limiter) -> bool;

    /// Whether the limiter is closed. If not, closing it wakes the task.
    fn poll_closed(&mut self, cx: &Context<'_>) -> bool;

    /// Waits for the turn of one item. After an error it can be asked again.
    fn poll_turn(
        &mut self,
        cost: u64,
        drop_excess: bool,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Decision, Self::Error>>;

    /// Leaves the limiter's queue.
    fn give_up(&mut self);
}

pub(in crate::stream) struct Limited<L, T> {
    client: L,
    drop_excess: bool,
    held: Option<(T, u64)>,
    status: Status,
}

enum Step<T, E> {
    Read,
    Decided(Decision, T),
    Failed(E),
    Done,
}

impl<L: Client, T> Limited<L, T> {
    #[inline]
    fn step(&mut self, cx: &mut Context<'_>) -> Poll<Step<T, L::Error>> {
        if self.client.poll_closed(cx) || (self.status.ended && self.held.is_none()) {
            self.client.give_up();
            return Poll::Ready(Step::Done);
        }
        let cost = match self.held {
            _ if self.status.paused => return Poll::Pending,
            None => return Poll::Ready(Step::Read),
            Some((_, cost)) => cost,
        };
        Poll::Ready(match ready!(self.client.poll_turn(cost, self.drop_excess, cx)) {
            Ok(decision) => Step::Decided(decision, self.held.take().expect("it was there").0),
            Err(error) => Step::Failed(error),
        })
    }
}

impl<L: Client, T> Steered for Limited<L, T> {
    type Policy = L::Limiter;
    type Key = ();
    type Item = T;

    fn apply(&mut self, command: Command<'_, L::Limiter, ()>, now: Time) -> Vec<T> {
        match command {
            // One stream must not overspend a budget that others share.
            Command::Flush(_) | Command::Reset => {}
            Command::Cancel(_) | Command::Take => {
                self.client.give_up();
                return Vec::from_iter(self.held.take().map(|(item, _)| item));
            }
            Command::Pause => {
                self.client.give_up();
                self.status.paused = true;
            }
            Command::Resume => self.status.paused = false,
            Command::SetPolicy(limiter) if self.client.uses(&limiter) => {}
            Command::SetPolicy(limiter) => self.client = limiter.into(),
            Command::EditPolicy(edit) => {
                return self.apply(Command::SetPolicy(edit(self.policy())), now);
            }
            Command::Close => (self.status.ended, self.status.paused) = (true, false),
        }
        Vec::new()
    }

    fn policy(&self) -> L::Limiter {
        self.client.limiter()
    }

    fn report(&mut self) -> Report {
        Report { status: self.status, held: self.held.is_some().into(), deadline: Time::NEVER }
    }

    fn keys(&self) -> Vec<KeyReport<()>> {
        Vec::new()
    }
}

pub(in crate::stream) struct LimitedDriver<L: Client, T> {
    state: Owner<Limited<L, T>>,
    /// Only for the stats, and for giving way.
    clock: LazyClock<AnyClock>,
    streak: Streak,
    is_done: bool,
}

impl<L: Client, T> LimitedDriver<L, T> {
    pub(in crate::stream) fn new(limiter: L::Limiter, clock: AnyClock) -> Self {
        let (client, status) = (limiter.into(), Status::default());
        let state = Owner::new(Limited { client, drop_excess: false, held: None, status });
        Self { state, clock: LazyClock::new(clock), streak: Streak::default(), is_done: false }
    }

    #[inline]
    pub(in crate::stream) fn poll<S: Stream<Item = T>>(
        &mut self,
        source: Pin<&mut S>,
        cx: &mut Context<'_>,
        cost: impl FnMut(&T) -> u64,
    ) -> Poll<Option<Result<T, L::Error>>> {
        if let Owner::Shared(state) = &self.state {
            state.register(cx.waker(), &self.clock.time.clock);
        }
        let polled = self.next(source, cx, cost);
        self.clock.suspend(matches!(self.state, Owner::Shared(_)));
        match polled {
            Poll::Pending => self.streak.reset(),
            Poll::Ready(_) => self.streak.end_poll(),
        }
        if let Owner::Shared(state) = &self.state {
            state.publish(&self.clock.time, self.is_done);
        }
        polled
    }

    #[inline]
    fn next<S: Stream<Item = T>>(
        &mut self,
        mut source: Pin<&mut S>,
        cx: &mut Context<'_>,
        mut cost: impl FnMut(&T) -> u64,
    ) -> Poll<Option<Result<T, L::Error>>> {
        while !self.is_done {
            if self.streak.is_poll_over(self.clock.time.last()) {
                return self.streak.give_way(cx.waker());
            }
            match ready!(self.state.with(|state| state.step(cx))) {
                Step::Read => {
                    let held =
                        ready!(source.as_mut().poll_next(cx)).map(|item| (cost(&item), item));
                    self.state.with(|state| {
                        state.status.received += u64::from(held.is_some());
                        state.status.ended |= held.is_none();
                        state.held = held.map(|(cost, item)| (item, cost));
                    });
                }
                Step::Decided(Decision::Pass, item) => {
                    self.count(true);
                    return Poll::Ready(Some(Ok(item)));
                }
                Step::Decided(Decision::Drop, _) => self.count(false),
                Step::Failed(error) => return Poll::Ready(Some(Err(error))),
                Step::Done => self.is_done = true,
            }
        }
        Poll::Ready(None)
    }

    #[inline]
    fn count(&mut self, is_emitted: bool) {
        let mut now = self.clock.next_item();
        let stamp = now.stamp();
        if is_emitted {
            self.state.with(|state| state.status.record(1, stamp));
        }
        if let Some(now) = now.known() {
            self.state.with(|state| state.status.last_emission.resolve(now));
            self.streak.count(self.clock.begin_stride(Time::NEVER), now);
        }
    }

    pub(in crate::stream) fn control(&mut self) -> Control<L::Limiter>
    where
        Limited<L, T>: Send + 'static,
    {
        if self.clock.is_behind() {
            let now = self.clock.read();
            self.clock.begin_stride(Time::PAST);
            self.state.with(|state| state.status.last_emission.resolve(now));
        }
        self.state.control(&self.clock.time, self.is_done)
    }

    pub(in crate::stream) fn drop_excess(&mut self) {
        self.state.with(|state| state.drop_excess = true);
    }

    pub(in crate::stream) fn take(&mut self) -> (Vec<T>, Option<L::Error>) {
        (self.state.take(), None)
    }

    pub(in crate::stream) fn held(&self) -> usize {
        self.state.peek(|state| state.held.is_some().into())
    }

    pub(in crate::stream) fn is_terminated(&self) -> bool {
        self.is_done
    }

    /// The limiter may be closed at any time, so there is no lower bound.
    pub(in crate::stream) fn size_hint(&self, source: Option<usize>) -> (usize, Option<usize>) {
        let coming = if self.state.peek(|state| state.status.ended) { Some(0) } else { source };
        (0, if self.is_done { Some(0) } else { coming.and_then(|n| n.checked_add(self.held())) })
    }
}
