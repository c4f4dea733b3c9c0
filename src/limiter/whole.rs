//! What the clones of a `RateLimiter` share: an account under a lock, and a lease beside it.

use super::account::{Account, Origin};
use super::closing::Closings;
use super::counts::{Counts, StripedCounts};
use super::lock_free::SharedLease;
use super::target::Settings;
use super::visit::{Common, Visit, Wakers};
use crate::clock::{AnyClock, Timeline};
use crate::machine::budget::lease::Lease;
use crate::machine::budget::{Demand, Limit};
use crate::machine::time::{Span, Time};
use crate::sync::{Mutex, lock};
use std::sync::{Arc, OnceLock};

pub(super) struct Whole {
    lease: SharedLease,
    /// The first clock that it was given, which can be read without the lock.
    clock: OnceLock<AnyClock>,
    counts: StripedCounts,
    pub(super) closings: Closings,
    state: Mutex<State>,
}

struct State {
    account: Account,
    common: Common,
    lease: Option<Lease>,
    /// False once it has been given a second clock.
    may_lease: bool,
}

impl Whole {
    pub(super) fn new(limits: Arc<[Limit]>) -> Self {
        let account = Account::new(limits.clone(), Origin::Own);
        Self {
            lease: SharedLease::default(),
            clock: OnceLock::new(),
            counts: StripedCounts::default(),
            closings: Closings::default(),
            state: Mutex::new(State {
                account,
                common: Common::new(limits),
                lease: None,
                may_lease: true,
            }),
        }
    }

    #[inline(always)]
    pub(super) fn try_quickly(&self, cost: u64, demand: Demand) -> Option<Result<(), Span>> {
        let answer = self
            .lease
            .spend(cost, &self.clock)
            .filter(|answer| answer.is_ok() || matches!(demand, Demand::Instant))?;
        self.counts.count(answer.is_ok());
        Some(answer)
    }

    pub(super) fn is_weighted(&self) -> bool {
        lock(&self.state).account.limits.iter().all(|limit| !limit.is_unweighted)
    }

    /// Takes back what was spent without the lock, and reads the clock.
    #[inline]
    fn end_lease(&self, State { account, common, lease, .. }: &mut State) -> Time {
        let Some(lease) = lease.take() else { return common.time.now() };
        let (word, time) = (self.lease.withdraw(), &mut common.time);
        time.monotonic.has_shown(time.monotonic.on_clock(lease.reached(word)));
        let now = time.now();
        lease.end(word, &mut account.budgets[0], &account.limits[0], now);
        now
    }

    #[inline]
    fn start_lease(&self, state: &mut State, now: Time) {
        let (account, time) = (&state.account, &state.common.time.monotonic);
        if state.may_lease
            && account.is_simple(now)
            && time.is_steady()
            && let Some((lease, word)) = Lease::new(&account.budgets[0], &account.limits[0], now)
        {
            self.lease.publish(
                Lease { from: time.on_clock(lease.from), ..lease },
                word,
                account.limits[0].is_unweighted,
            );
            state.lease = Some(lease);
        }
    }

    #[inline]
    pub(super) fn visit<R>(&self, at_least: Time, decide: impl FnOnce(&mut Visit<'_>) -> R) -> R {
        let mut wakers = Wakers::default();
        let mut state = lock(&self.state);
        state.common.time.has_reached(at_least);
        let now = self.end_lease(&mut state);
        let State { account, common, .. } = &mut *state;
        let decided = decide(&mut Visit {
            own: account,
            overall: None,
            common,
            wakers: &mut wakers,
            now,
            charged: 0,
        });
        self.start_lease(&mut state, now);
        decided
    }
}

impl Settings for Whole {
    fn counts(&self, seen: Counts) -> Counts {
        seen + self.counts.sum()
    }

    fn closings(&self) -> &Closings {
        &self.closings
    }

    fn clock(&self) -> AnyClock {
        lock(&self.state).common.time.clock.clone()
    }

    fn set_clock(&self, clock: AnyClock) {
        let mut state = lock(&self.state);
        if state.lease.is_some() {
            self.end_lease(&mut state);
        }
        state.may_lease = self.clock.set(clock.clone()).is_ok();
        state.common.time = Timeline::new(clock);
    }

    fn set_max_waiters(&self, max: usize) {
        lock(&self.state).common.max_waiters = max;
    }
}
