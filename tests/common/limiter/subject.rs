//! The plain and the keyed limiter behind one type.

use super::{Action, Plan, Route, Step};
use crate::common::ms;
use futures::future::LocalBoxFuture;
use futures::{FutureExt, TryFutureExt};
use streampace::{Denied, KeyedRateLimiter, LimiterStats, ManualClock, Permit, RateLimiter};

pub type Request = LocalBoxFuture<'static, Result<Option<Permit>, Denied>>;

pub enum Subject {
    Plain(RateLimiter),
    Keyed(KeyedRateLimiter<usize>),
}

impl Subject {
    pub fn new(plan: &Plan, clock: ManualClock) -> Self {
        let rates = plan.limits.iter().map(|limit| limit.rate());
        if !plan.is_keyed {
            let limiter = RateLimiter::all(rates).max_waiters(plan.max_waiters);
            return Self::Plain(limiter.with_clock(clock));
        }
        let mut keyed = KeyedRateLimiter::all(rates).max_waiters(plan.max_waiters);
        if let Some(overall) = plan.overall {
            keyed = keyed.overall(overall.rate());
        }
        if !plan.tiers.is_empty() {
            let tiers = plan.tiers.clone();
            keyed = keyed.rate_for(move |key: &usize| tiers[*key].map(|tier| tier.rate()));
        }
        Self::Keyed(keyed.with_clock(clock))
    }

    /// A new one for every step, so that nothing can depend on a handle that is kept.
    fn handle(&self, step: &Step) -> RateLimiter {
        let handle = match self {
            Self::Plain(limiter) => limiter.clone(),
            Self::Keyed(keyed) => keyed.for_key(&step.key),
        };
        if let Route::Handle(priority) = step.route {
            handle.with_priority(priority)
        } else {
            handle
        }
    }

    fn keyed(&self, step: &Step) -> Option<&KeyedRateLimiter<usize>> {
        match (self, step.route) {
            (Self::Keyed(keyed), Route::Direct | Route::AllKeys) => Some(keyed),
            _ => None,
        }
    }

    pub fn ask(&self, step: &Step) -> Result<Option<Permit>, Denied> {
        match self.keyed(step) {
            _ if step.reserves() => self.handle(step).try_reserve(step.cost()).map(Some),
            Some(keyed) => keyed.try_acquire(&step.key, step.cost()).map(|()| None),
            None => self.handle(step).try_acquire(step.cost()).map(|()| None),
        }
    }

    pub fn wait(&self, step: &Step) -> Request {
        let (key, cost) = (step.key, step.cost());
        match self.keyed(step).cloned() {
            _ if step.reserves() => self.handle(step).reserve(cost).map_ok(Some).boxed_local(),
            Some(keyed) => {
                async move { keyed.acquire(&key, cost).await.map(|()| None) }.boxed_local()
            }
            None => self.handle(step).acquire(cost).map_ok(|()| None).boxed_local(),
        }
    }

    pub fn stats(&self, step: &Step) -> LimiterStats {
        self.keyed(step).map_or_else(|| self.handle(step).stats(), |keyed| keyed.stats(&step.key))
    }

    pub fn command(&self, step: &Step) {
        match (&step.action, self, step.route) {
            (Action::SetLimits(to), Self::Keyed(all), Route::AllKeys) => all.set_rate(to[0].rate()),
            (Action::Pause(length), Self::Keyed(all), Route::AllKeys) => all.pause_for(ms(*length)),
            (Action::Resume, Self::Keyed(all), Route::AllKeys) => all.resume(),
            (Action::Reset, Self::Keyed(all), Route::AllKeys) => all.reset(),
            (Action::Close, Self::Keyed(all), Route::AllKeys) => all.close(),
            (Action::SetLimits(to), Self::Keyed(keyed), Route::Direct) => {
                keyed.set_key_rate(&step.key, to[0].rate()).unwrap()
            }
            (Action::Reset, Self::Keyed(keyed), Route::Direct) => keyed.reset_key(&step.key),
            (Action::ClearKeyRate, Self::Keyed(keyed), _) => keyed.clear_key_rate(&step.key),
            (Action::SetLimits(to), ..) => {
                self.handle(step).set_rates(to.iter().map(|it| it.rate()))
            }
            (Action::Pause(length), ..) => self.handle(step).pause_for(ms(*length)),
            (Action::Resume, ..) => self.handle(step).resume(),
            (Action::Reset, ..) => self.handle(step).reset(),
            (Action::Close, ..) => self.handle(step).close(),
            (Action::Charge(cost), ..) => self.handle(step).charge(*cost),
            (action, ..) => panic!("{action:?} is not a command of this limiter"),
        }
    }
}
