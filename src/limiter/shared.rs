//! What the clones of a `RateLimiter` share: the state under a lock, and a lease beside it.

use super::counter::{Counter, Errands, Office};
use super::wait::Desk;
use super::{Denied, LimiterStats, RateLimiter};
use crate::clock::{AnyClock, Clock, DefaultClock, Timeline, time_of};
use crate::machine::budget::limits::Limits;
use crate::machine::budget::queue::WaitQueue;
use crate::machine::budget::{Budget, Demand, Limit};
use crate::machine::time::{Span, Time};
use crate::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use crate::sync::{Listeners, Mutex, lock};
use std::task::Waker;
use std::time::Duration;

pub(super) struct Shared {
    /// Under a large limit, this many requests of cost 1 may pass with neither lock nor clock.
    /// They are charged at the next visit. Other costs never use it: units that are charged late
    /// could keep a request for nearly the whole limit waiting for a window.
    lease: AtomicU64,
    /// Until then a cost of 1 is refused, if nobody waits and the clock is the default one; or 0.
    /// Threads that are all being refused then do not fight over the lock.
    spent_until: AtomicU64,
    /// When that was found. A clock that shows less has jumped back.
    spent_since: AtomicU64,
    refused_unlocked: AtomicU64,
    pub(super) closed: AtomicBool,
    state: Mutex<State>,
}

pub(super) struct State {
    pub(super) time: Timeline<AnyClock>,
    pub(super) limits: Vec<Limit>,
    pub(super) budgets: Vec<Budget>,
    pub(super) office: Office,
    line: Option<Box<WaitQueue<Waker>>>,
    /// The units that `lease` started with.
    leased: u64,
    /// Streams that end when the limiter closes.
    watching: Listeners,
}

impl State {
    #[inline]
    fn counter<'a>(&'a mut self, errands: &'a mut Errands) -> Counter<'a> {
        Counter {
            limits: Limits {
                limits: &self.limits,
                budgets: &mut self.budgets,
                paused_until: self.office.paused_until,
            },
            line: &mut self.line,
            office: &mut self.office,
            errands,
            now: self.time.last(),
            time: &self.time.monotonic,
        }
    }
}

impl Shared {
    pub(super) fn new(limits: Vec<Limit>) -> Self {
        let state = State {
            time: Timeline::new(AnyClock::Default),
            budgets: vec![Budget::default(); limits.len()],
            limits,
            office: Office::default(),
            line: None,
            leased: 0,
            watching: Listeners::default(),
        };
        Self {
            lease: AtomicU64::new(0),
            spent_until: AtomicU64::new(0),
            spent_since: AtomicU64::new(0),
            refused_unlocked: AtomicU64::new(0),
            closed: AtomicBool::new(false),
            state: Mutex::new(state),
        }
    }

    #[inline]
    pub(super) fn take_leased(&self, cost: u64) -> bool {
        cost == 1
            && self
                .lease
                .fetch_update(Ordering::AcqRel, Ordering::Acquire, |left| left.checked_sub(1))
                .is_ok()
    }

    /// The wait for `cost`, if it is known without the lock that there is one.
    #[inline]
    pub(super) fn refuse_quickly(&self, cost: u64) -> Option<Duration> {
        let until = Some(Time(self.spent_until.load(Ordering::Acquire)))
            .filter(|until| cost == 1 && until.0 != 0)?;
        let (since, now) = (self.spent_since.load(Ordering::Relaxed), time_of(DefaultClock.now()));
        let wait = Some(until - now).filter(|wait| *wait != Span::ZERO && now.0 >= since)?;
        self.refused_unlocked.fetch_add(1, Ordering::Relaxed);
        Some(wait.into())
    }

    pub(super) fn stats(&self) -> LimiterStats {
        let mut stats = self.visit(Time::PAST, |counter| counter.stats());
        stats.counts.refused += self.refused_unlocked.load(Ordering::Relaxed);
        stats
    }

    /// Calls in the lease and only then reads the clock, so that nothing is charged too early.
    #[inline]
    fn settle(&self, state: &mut State, errands: &mut Errands) {
        let leased = std::mem::take(&mut state.leased);
        let used = if leased > 0 { leased - self.lease.swap(0, Ordering::AcqRel) } else { 0 };
        let now = state.time.now();
        if used > 0 {
            state.office.counts.granted += used;
            state.counter(errands).limits.charge(used, now, Demand::Instant);
        }
    }

    #[inline]
    pub(super) fn visit<R>(&self, at_least: Time, serve: impl FnOnce(&mut Counter<'_>) -> R) -> R {
        let mut errands = Errands::default();
        let mut state = lock(&self.state);
        state.time.has_reached(at_least);
        self.settle(&mut state, &mut errands);
        let is_default_clock = matches!(state.time.clock, AnyClock::Default);
        let mut counter = state.counter(&mut errands);
        let served = serve(&mut counter);
        let is_simple = counter.line.is_none() && !counter.office.closed;
        let is_spent = is_simple && is_default_clock && !counter.limits.allows(1, counter.now);
        let on_clock = |time| counter.time.on_clock(time).0;
        self.spent_since.store(on_clock(counter.now), Ordering::Relaxed);
        let until = if is_spent { on_clock(counter.limits.earliest(1)) } else { 0 };
        self.spent_until.store(until, Ordering::Release);
        if is_simple {
            state.leased = counter.limits.lease(counter.now);
            self.lease.store(state.leased, Ordering::Release);
        }
        served
    }

    /// Changes the settings, and lets the waiters see the change.
    pub(super) fn change(&self, change: impl FnOnce(&mut State, Time)) {
        let mut errands = Errands::default();
        let mut state = lock(&self.state);
        self.settle(&mut state, &mut errands);
        let now = state.time.last();
        self.spent_until.store(0, Ordering::Release);
        change(&mut state, now);
        state.counter(&mut errands).review();
        if state.office.closed {
            self.closed.store(true, Ordering::Release);
            errands.wake.append(&mut state.watching.take());
        }
    }

    /// Changes settings that no waiter depends on, without reading the clock.
    pub(super) fn configure(&self, change: impl FnOnce(&mut State)) {
        let mut state = lock(&self.state);
        self.spent_until.store(0, Ordering::Release);
        change(&mut state);
    }
}

impl Desk for RateLimiter {
    #[inline]
    fn pass_quickly(&self, cost: u64) -> bool {
        self.0.take_leased(cost)
    }

    #[inline]
    fn visit<R>(
        &self,
        at_least: Time,
        serve: impl FnOnce(&mut Counter<'_>) -> R,
    ) -> Result<R, Denied> {
        Ok(self.0.visit(at_least, serve))
    }

    fn clock(&self) -> AnyClock {
        lock(&self.0.state).time.clock.clone()
    }
}

/// Wakes a task when a limiter is closed.
pub(crate) struct CloseWatch {
    pub(crate) limiter: RateLimiter,
    id: Option<u64>,
    task: Option<Waker>,
}

impl From<RateLimiter> for CloseWatch {
    fn from(limiter: RateLimiter) -> Self {
        Self { limiter, id: None, task: None }
    }
}

impl CloseWatch {
    /// Whether it is closed already.
    #[inline]
    pub(crate) fn poll(&mut self, task: &Waker) -> bool {
        if !self.task.as_ref().is_some_and(|known| known.will_wake(task)) {
            let _replaced = lock(&self.limiter.0.state).watching.listen(&mut self.id, task);
            self.task = Some(task.clone());
        }
        self.limiter.is_closed()
    }
}

impl Drop for CloseWatch {
    fn drop(&mut self) {
        if let Some(id) = self.id {
            let _removed = lock(&self.limiter.0.state).watching.remove(id);
        }
    }
}
