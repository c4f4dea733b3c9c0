//! Drives an adapter that leaves the timing to a limiter elsewhere, and holds one item meanwhile.

use super::give_way::Streak;
use super::owner::{Access, Owner};
use crate::clock::{AnyClock, LazyClock, Since};
use crate::control::Control;
use crate::machine::command::{Command, KeyReport, Report, Runs, Status, Steered};
use crate::machine::now::Now;
use crate::machine::time::Time;
use futures_core::Stream;
use std::pin::Pin;
use std::task::{Context, Poll};

#[derive(PartialEq)]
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

    /// Waits until an item could pass, without charging. It keeps its place for `poll_turn`.
    fn poll_ready(&mut self, _cx: &Context<'_>) -> Poll<()> {
        Poll::Ready(())
    }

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
    pulls_on_turn: bool,
    /// With its cost.
    held: Option<(u64, T)>,
    status: Status,
}

enum Step<T, E> {
    Read,
    Decided(Decision, T),
    Failed(E),
    Wait,
    Done,
}

impl<L: Client, T> Limited<L, T> {
    #[inline]
    fn step(&mut self, cx: &mut Context<'_>) -> Step<T, L::Error> {
        if self.client.poll_closed(cx) || (self.status.ended && self.held.is_none()) {
            self.client.give_up();
            return Step::Done;
        }
        let cost = match self.held {
            _ if self.status.paused => return Step::Wait,
            None if self.pulls_on_turn && self.client.poll_ready(cx).is_pending() => {
                return Step::Wait;
            }
            None => return Step::Read,
            Some((cost, _)) => cost,
        };
        match self.client.poll_turn(cost, self.drop_excess && !self.pulls_on_turn, cx) {
            Poll::Ready(Ok(decision)) => {
                Step::Decided(decision, self.held.take().expect("it was there").1)
            }
            Poll::Ready(Err(error)) => Step::Failed(error),
            Poll::Pending => Step::Wait,
        }
    }

    fn set_limiter(&mut self, limiter: L::Limiter) {
        if !self.client.uses(&limiter) {
            self.client = limiter.into();
        }
    }

    /// `None` is the end of the source.
    #[inline]
    fn hold(&mut self, next: Option<(u64, T)>) {
        self.status.received += u64::from(next.is_some());
        self.status.ended |= next.is_none();
        self.held = next;
    }
}

impl<L: Client, T> Steered for Limited<L, T> {
    type Policy = L::Limiter;
    type Key = ();
    type Item = T;

    fn apply(&mut self, command: Command<'_, L::Limiter, ()>, _: Time) -> Vec<T> {
        match command {
            // One stream must not overspend a budget that others share.
            Command::Flush(_) | Command::Reset => {}
            Command::Cancel(_) if self.held.is_none() => {}
            Command::Cancel(_) | Command::Take => {
                self.client.give_up();
                return Vec::from_iter(self.held.take().map(|(_, item)| item));
            }
            Command::Pause => {
                self.client.give_up();
                self.status.paused = true;
            }
            Command::Resume => self.status.paused = false,
            Command::SetPolicy(limiter) => self.set_limiter(limiter),
            Command::EditPolicy(edit) => self.set_limiter(edit(self.policy())),
            Command::Close => (self.status.ended, self.status.paused) = (true, false),
        }
        Vec::new()
    }

    fn policy(&self) -> L::Limiter {
        self.client.limiter()
    }

    fn report(&mut self) -> Report {
        Report {
            status: self.status,
            held: self.held.is_some().into(),
            deadline: Time::NEVER,
            runs: Runs::default(),
        }
    }

    fn keys(&self) -> Vec<KeyReport<()>> {
        Vec::new()
    }
}

pub(in crate::stream) struct LimitedDriver<L: Client, T> {
    state: Owner<Limited<L, T>>,
    poller: Poller,
}

struct Poller {
    /// Only for the stats, and for giving way.
    clock: LazyClock<AnyClock>,
    streak: Streak,
    is_done: bool,
}

impl Poller {
    #[inline]
    fn needs_reading(&mut self) -> bool {
        let mut stride = self.clock.stride(Since::Return);
        let is_untimed = stride.has_room() && stride.stamp().is_some();
        if is_untimed {
            stride.count_item();
        }
        !is_untimed
    }

    #[inline]
    fn poll<L: Client, S: Stream, A: Access<Limited<L, S::Item>>>(
        &mut self,
        state: &mut A,
        mut source: Pin<&mut S>,
        cx: &mut Context<'_>,
        mut cost: impl FnMut(&S::Item) -> u64,
    ) -> Poll<Option<Result<S::Item, L::Error>>> {
        if self.streak.is_over() {
            return self.streak.give_way(cx.waker());
        }
        let mut began = None;
        while !self.is_done {
            let (decision, item) = match state.with(|state| state.step(cx)) {
                Step::Read => {
                    let Poll::Ready(item) = source.as_mut().poll_next(cx) else {
                        // An idle source must not keep the turn from others.
                        state.with(|state| state.client.give_up());
                        break;
                    };
                    let held = item.map(|item| (cost(&item), item));
                    state.with(|state| state.hold(held));
                    continue;
                }
                Step::Decided(decision, item) => (decision, item),
                Step::Failed(error) => return Poll::Ready(Some(Err(error))),
                Step::Wait => break,
                Step::Done => {
                    self.is_done = true;
                    break;
                }
            };
            let is_timed = A::SHARED || self.needs_reading();
            if is_timed {
                self.clock.read_for_item();
                self.clock.begin_stride(Time::NEVER);
                self.clock.nothing_held();
            }
            let now = self.clock.time.last();
            self.streak.count(1);
            if decision == Decision::Pass {
                state.with(|state| state.status.record(1, now));
                return Poll::Ready(Some(Ok(item)));
            }
            if is_timed && self.streak.is_poll_over(&mut began, now) {
                return self.streak.give_way(cx.waker());
            }
        }
        if self.is_done { Poll::Ready(None) } else { self.streak.wait() }
    }
}

impl<L: Client, T> LimitedDriver<L, T> {
    pub(in crate::stream) fn new(limiter: L::Limiter, clock: AnyClock) -> Self {
        let (client, status) = (limiter.into(), Status::default());
        let state = Owner::new(Limited {
            client,
            drop_excess: false,
            pulls_on_turn: false,
            held: None,
            status,
        });
        let poller =
            Poller { clock: LazyClock::new(clock), streak: Streak::default(), is_done: false };
        Self { state, poller }
    }

    #[inline]
    pub(in crate::stream) fn poll<S: Stream<Item = T>>(
        &mut self,
        source: Pin<&mut S>,
        cx: &mut Context<'_>,
        cost: impl FnMut(&T) -> u64,
    ) -> Poll<Option<Result<T, L::Error>>> {
        let Self { state, poller } = self;
        match state {
            Owner::Own(state) => poller.poll(state, source, cx, cost),
            Owner::Shared(state) => {
                state.register(cx.waker(), &poller.clock.time.clock);
                let polled = poller.poll(state, source, cx, cost);
                state.publish(&poller.clock.time, poller.is_done);
                polled
            }
            Owner::Moving => unreachable!("the state is always put back"),
        }
    }

    pub(in crate::stream) fn control(&mut self) -> Control<L::Limiter>
    where
        Limited<L, T>: Send + 'static,
    {
        self.state.control(&self.poller.clock.time, self.poller.is_done)
    }

    pub(in crate::stream) fn drop_excess(&mut self) {
        self.state.with(|state| state.drop_excess = true);
    }

    pub(in crate::stream) fn set_pulls_on_turn(&mut self, pulls_on_turn: bool) {
        self.state.with(|state| state.pulls_on_turn = pulls_on_turn);
    }

    pub(in crate::stream) fn take(&mut self) -> Option<T> {
        self.state.take().pop()
    }

    pub(in crate::stream) fn held(&self) -> usize {
        self.state.peek(|state| state.held.is_some().into())
    }

    pub(in crate::stream) fn is_terminated(&self) -> bool {
        self.poller.is_done
    }

    /// The limiter may be closed at any time, so there is no lower bound.
    pub(in crate::stream) fn size_hint(&self, source: Option<usize>) -> (usize, Option<usize>) {
        let coming = if self.state.peek(|state| state.status.ended) { Some(0) } else { source };
        (
            0,
            if self.poller.is_done {
                Some(0)
            } else {
                coming.and_then(|n| n.checked_add(self.held()))
            },
        )
    }
}
