use crate::common::limiter::{Acquiring, Action, Script, Subject, comparable, run_on};
use crate::common::{model, ms};
use crate::strategies::{config, script};
use futures::FutureExt;
use proptest::prelude::*;
use streampace::{Denied, KeyedRateLimiter, ManualClock, Rate};

fn keyed(rate: Rate) -> (KeyedRateLimiter<String>, ManualClock) {
    let clock = ManualClock::new();
    (KeyedRateLimiter::new(rate).with_clock(clock.clone()), clock)
}

/// The key "a", beside traffic on another. `alone` steers only that key where it can.
struct OneKey {
    limiter: KeyedRateLimiter<String>,
    alone: bool,
}

impl Subject for OneKey {
    fn ask(&self, cost: u64) -> Result<(), Denied> {
        let _ = (self.limiter.try_acquire("b", 1), self.limiter.live_keys());
        self.limiter.try_acquire("a", cost)
    }

    fn wait(&self, cost: u64) -> Acquiring {
        let limiter = self.limiter.clone();
        async move { limiter.acquire("a", cost).await }.boxed_local()
    }

    fn apply(&self, action: &Action, _: &Script) {
        match *action {
            Action::SetQuota(quota) if self.alone => {
                self.limiter.set_key_rate("a", quota.rate()).unwrap()
            }
            Action::SetQuota(quota) => self.limiter.set_rate(quota.rate()),
            Action::Pause(duration) => self.limiter.pause_for(ms(duration)),
            Action::Reset => self.limiter.reset(),
            _ => self.limiter.close(),
        }
    }

    fn waiting(&self) -> usize {
        self.limiter.stats("a").waiting()
    }
}

proptest! {
    #![proptest_config(config(1000))]

    #[test]
    fn a_key_matches_the_model_of_a_whole_limiter(script in script(1..2), alone: bool) {
        let (limiter, clock) = keyed(script.quotas[0].rate());
        let key = OneKey { limiter: limiter.max_waiters(script.max_waiters), alone };
        prop_assert_eq!(comparable(run_on(&key, &clock, &script)), comparable(model::limiter::run(&script)));
    }
}

#[test]
fn new_keys_are_refused_at_the_bound_until_one_expires() {
    let (limiter, clock) = keyed(Rate::per_second(2));
    let limiter = limiter.max_keys(2);
    assert_eq!(limiter.try_acquire("too dear", 3), Err(Denied::TooCostly));
    limiter.try_acquire("a", 1).unwrap();
    clock.advance(ms(500));
    limiter.try_acquire("b", 1).unwrap();
    assert_eq!(
        (limiter.try_acquire("c", 1), limiter.acquire_blocking("c", 1)),
        (Err(Denied::TooManyKeys), Err(Denied::TooManyKeys))
    );
    assert_eq!((limiter.try_acquire("b", 1), limiter.stats("c").remaining()), (Ok(()), 2));
    clock.advance(ms(499));
    assert_eq!(limiter.set_key_rate("c", Rate::per_second(9)), Err(Denied::TooManyKeys));
    clock.advance(ms(1));
    assert_eq!((limiter.try_acquire("c", 1), limiter.live_keys()), (Ok(()), 2));
    assert_eq!((limiter.stats("c").granted(), limiter.stats("c").refused()), (4, 3));
}

#[test]
fn a_key_is_never_forgotten_sooner_than_is_safe() {
    let (limiter, clock) = keyed(Rate::per_minute(1));
    limiter.try_acquire("a", 1).unwrap();
    limiter.set_key_rate("vip", Rate::per_minute(5)).unwrap();
    let mut waiter = Box::pin(limiter.acquire("a", 1));
    assert_eq!((&mut waiter).now_or_never(), None);
    clock.advance(ms(3_600_000));
    assert_eq!((limiter.live_keys(), waiter.now_or_never()), (2, Some(Ok(()))));
    clock.advance(ms(59_999));
    assert_eq!(
        (limiter.live_keys(), limiter.try_acquire("a", 1)),
        (2, Err(Denied::RetryAfter(ms(1))))
    );
    clock.advance(ms(1));
    assert_eq!((limiter.live_keys(), limiter.stats("vip").remaining()), (1, 5));
    limiter.clear_key_rate("vip");
    assert_eq!(limiter.live_keys(), 0);
}

#[test]
fn threads_never_get_more_than_each_keys_limit() {
    let limiter = KeyedRateLimiter::new(Rate::per_hour(3)).with_clock(ManualClock::new());
    let granted = || (0..4000_u32).filter(|n| limiter.try_acquire(&(n % 1000), 1).is_ok()).count();
    let counts = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(granted)).map(|thread| thread.join().unwrap())
    });
    assert_eq!((counts.iter().sum::<usize>(), limiter.live_keys()), (3000, 1000));
}
