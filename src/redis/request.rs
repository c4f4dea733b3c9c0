//! One request, from asking Redis to its grant: waits, retries, and the outage policy.

use super::limiter::Settings;
use super::link::{ask, now, sleep_until};
use super::{Error, Outage, RedisLimiter};
use crate::limiter::{Denied, Request};
use crate::machine::remote::backoff::{self, Backoff};
use crate::machine::remote::{Patience, Reply, jittered};
use crate::machine::time::Span;
use crate::sync::lock;
use futures_util::future::{Either, select};
use std::hash::{BuildHasher, RandomState};
use std::pin::pin;

/// What Redis said, short of an error.
enum Answer {
    Granted,
    Wait(Span),
    /// Nothing, and it is not to be asked again until this pause is over.
    Away(Span),
}

fn retry_after(wait: Span) -> Result<(), Error> {
    Err(Error::Denied(Denied::RetryAfter(wait.into())))
}

async fn sleep_jittered(wait: Span) {
    sleep_until(now() + jittered(wait, RandomState::new().hash_one(()))).await;
}

impl RedisLimiter {
    pub(super) async fn try_once(&self, cost: u64) -> Result<(), Error> {
        match self.decide(Request::call(cost), Patience::None).await? {
            Answer::Granted => Ok(()),
            Answer::Wait(wait) => retry_after(wait),
            Answer::Away(pause) => match self.try_fallback(cost) {
                // What the fallback cannot take at all is left to Redis.
                None | Some(Err(Denied::TooCostly | Denied::TooManyKeys)) => retry_after(pause),
                Some(answer) => answer.map_err(Error::Denied),
            },
        }
    }

    pub(super) async fn wait(&self, request: Request) -> Result<(), Error> {
        let (start, mut waited, mut has_retry) = (now(), Span::ZERO, false);
        loop {
            match self.decide(request, Patience::Waited(waited)).await? {
                Answer::Granted => return Ok(()),
                Answer::Wait(wait) => {
                    sleep_jittered(wait).await;
                    // A turn is good for two tries, because the server may be a moment behind.
                    has_retry = !has_retry && self.wait_to_retry(request.cost).await;
                }
                Answer::Away(pause) => {
                    if self.sit_out(request, pause).await {
                        return Ok(());
                    }
                }
            }
            waited = now() - start;
        }
    }

    /// Returns whether it got a turn; without one only the saving is lost. It runs up no debt,
    /// because Redis may refuse again.
    async fn wait_to_retry(&self, cost: u64) -> bool {
        let Settings { retries, remote, .. } = &*self.settings;
        retries.acquire(&self.key[..], cost.min(remote.capacity())).await.is_ok()
    }

    /// Waits until it is time to try Redis again. Returns whether the fallback granted it first.
    async fn sit_out(&self, request: Request, pause: Span) -> bool {
        if let Some(fallback) = &self.settings.fallback {
            let local = pin!(fallback.wait(&self.key[..], request));
            match select(local, pin!(sleep_until(now() + backoff::LONGEST))).await {
                Either::Left((Ok(()), _)) => return true,
                Either::Right(_) => return false,
                // What the fallback cannot take at all is left to Redis.
                Either::Left((Err(_), _)) => {}
            }
        }
        sleep_jittered(pause).await;
        false
    }

    fn try_fallback(&self, cost: u64) -> Option<Result<(), Denied>> {
        Some(self.settings.fallback.as_ref()?.try_acquire(&self.key[..], cost))
    }

    /// For a stream's item. It is denied only with `drop_excess`.
    pub(crate) async fn admit(
        self,
        cost: u64,
        drop_excess: bool,
        has_failed: bool,
    ) -> Result<(), Error> {
        if has_failed {
            // A consumer that only logs errors must not spin.
            sleep_until(now() + backoff::FIRST).await;
        }
        if !drop_excess {
            return self.wait(Request::item(cost)).await;
        }
        loop {
            match self.decide(Request::call(cost), Patience::None).await? {
                Answer::Granted => return Ok(()),
                Answer::Wait(wait) => return retry_after(wait),
                Answer::Away(pause) => match self.try_fallback(cost) {
                    Some(answer) => return answer.map_err(Error::Denied),
                    None => sleep_until(now() + pause).await,
                },
            }
        }
    }

    async fn decide(&self, request: Request, patience: Patience) -> Result<Answer, Error> {
        let Settings { link, remote, timeout, outage, on_outage, backoff, .. } = &*self.settings;
        let units = remote.units(request.cost);
        if units == 0 {
            return Ok(Answer::Granted);
        }
        if units > remote.capacity() && !request.is_item {
            return Err(Error::Denied(Denied::TooCostly));
        }
        let backs_off = *outage != Outage::Report;
        let pause = if backs_off { lock(backoff).wait(now()) } else { Span::ZERO };
        if pause != Span::ZERO {
            return Ok(Answer::Away(pause));
        }
        let arguments = remote.request(units, patience);
        match ask(&**link, &self.key, &arguments, *timeout).await {
            Err(error) if error.is_outage() => {
                on_outage(&error);
                let pause = lock(backoff).fail(now());
                if backs_off { Ok(Answer::Away(pause)) } else { Err(error) }
            }
            reply => {
                if backs_off {
                    *lock(backoff) = Backoff::default();
                }
                match reply? {
                    Reply::Granted => Ok(Answer::Granted),
                    Reply::Wait(wait) => Ok(Answer::Wait(wait)),
                    Reply::Conflict => Err(Error::Conflict),
                }
            }
        }
    }
}
