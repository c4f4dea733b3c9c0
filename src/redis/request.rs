//! One request, from asking Redis to its grant: waits, retries, and the outage policy.

use super::limiter::Settings;
use super::link::{now, sleep_until};
use super::{Error, Outage, RedisLimiter};
use crate::limiter::{Denied, Permit, RateLimiter, Request};
use crate::machine::remote::{Operation, Patience, Receipt, Reply, backoff, jittered};
use crate::machine::time::{Span, Time};
use crate::sync::lock;
use futures_util::future::{Either, Fuse, FusedFuture, FutureExt, select};
use std::hash::{BuildHasher, RandomState};
use std::pin::pin;

/// What Redis said, short of an error.
pub(super) enum Answer {
    Granted(Receipt),
    Wait(Span),
    /// Nothing, and it is not to be asked again until this pause is over.
    Away(Span, Error),
}

/// Who granted a request.
pub(super) enum Grant {
    Redis(Receipt),
    /// With its permit, if one was asked for.
    Fallback(Option<Permit>),
}

/// Whether a grant is to be settled later.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Charge {
    Final,
    Estimate,
}

fn retry_after<T>(wait: Span) -> Result<T, Error> {
    Err(Error::Denied(Denied::RetryAfter(wait.into())))
}

async fn sleep_jittered(wait: Span) {
    sleep_until(now() + jittered(wait, RandomState::new().hash_one(()))).await;
}

impl RedisLimiter {
    pub(super) fn fallback(&self) -> Option<RateLimiter> {
        Some(self.settings.fallback.as_ref()?.for_key(&self.key[..]))
    }

    pub(super) async fn try_once(&self, cost: u64, charge: Charge) -> Result<Grant, Error> {
        match self.decide(Request::call(cost), charge, Patience::None).await? {
            Answer::Granted(receipt) => Ok(Grant::Redis(receipt)),
            Answer::Wait(wait) => retry_after(wait),
            Answer::Away(pause, _) => match self.try_fallback(cost, charge) {
                // What the fallback cannot take at all is left to Redis.
                None | Some(Err(Denied::TooCostly | Denied::TooManyKeys)) => retry_after(pause),
                Some(answer) => answer.map_err(Error::Denied),
            },
        }
    }

    pub(super) async fn wait(&self, request: Request, charge: Charge) -> Result<Grant, Error> {
        // Only a waiter that is refused again has rivals, and must take turns with them.
        let (start, mut waited, mut has_retry) = (now(), Span::ZERO, true);
        // Its place at the fallback outlasts the retries of Redis, or cheaper ones would starve it.
        let mut local = pin!(Fuse::terminated());
        loop {
            // Not raced with `local`: a retry that is dropped cannot end the outage.
            let answer = self.decide(request, charge, Patience::Waited(waited)).await?;
            if !matches!(answer, Answer::Away(..)) {
                local.set(Fuse::terminated());
            }
            match answer {
                Answer::Granted(receipt) => return Ok(Grant::Redis(receipt)),
                // A refund or a `resume` may shorten a long wait, and nobody would say so.
                Answer::Wait(wait) if wait > backoff::LONGEST => {
                    sleep_until(now() + backoff::LONGEST).await
                }
                Answer::Wait(wait) => {
                    let deadline = now() + backoff::LONGEST;
                    sleep_jittered(wait).await;
                    // Most of an estimate may come back, and a turn is never refunded.
                    let cost = match charge {
                        Charge::Final => request.cost,
                        Charge::Estimate => request.cost.min(1),
                    };
                    // A turn is good for two tries, because the server may be a moment behind.
                    has_retry = !has_retry && self.wait_to_retry(cost, deadline).await;
                }
                Answer::Away(pause, _) => {
                    if local.is_terminated() {
                        local.set(self.wait_at_fallback(request, charge).fuse());
                    }
                    // The retry goes first: if nobody polled this for long, the outage may be over.
                    match select(pin!(sleep_until(now() + backoff::LONGEST)), &mut local).await {
                        Either::Right((Some(grant), _)) => return Ok(grant),
                        Either::Right((None, _)) => sleep_jittered(pause).await,
                        Either::Left(_) => {}
                    }
                }
            }
            waited = now() - start;
        }
    }

    /// Returns whether it got a turn by `deadline`, when Redis may have room after all; without
    /// one only the saving is lost. It runs up no debt, because Redis may refuse again.
    async fn wait_to_retry(&self, cost: u64, deadline: Time) -> bool {
        let Settings { retries, remote, .. } = &*self.settings;
        let turn = pin!(retries.acquire(&self.key[..], cost.min(remote.capacity())));
        matches!(select(turn, pin!(sleep_until(deadline))).await, Either::Left((Ok(()), _)))
    }

    /// `None` if there is no fallback, or it cannot take the request at all.
    async fn wait_at_fallback(&self, request: Request, charge: Charge) -> Option<Grant> {
        let fallback = self.settings.fallback.as_ref()?;
        let permit = match charge {
            Charge::Final => fallback.wait(&self.key[..], request).await.map(|()| None),
            Charge::Estimate => {
                fallback.for_key(&self.key[..]).reserve(request.cost).await.map(Some)
            }
        };
        permit.ok().map(Grant::Fallback)
    }

    fn try_fallback(&self, cost: u64, charge: Charge) -> Option<Result<Grant, Denied>> {
        let permit = match charge {
            Charge::Final => {
                self.settings.fallback.as_ref()?.try_acquire(&self.key[..], cost).map(|()| None)
            }
            Charge::Estimate => self.fallback()?.try_reserve(cost).map(Some),
        };
        Some(permit.map(Grant::Fallback))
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
            return self.wait(Request::item(cost), Charge::Final).await.map(drop);
        }
        loop {
            match self.decide(Request::call(cost), Charge::Final, Patience::None).await? {
                Answer::Granted(_) => return Ok(()),
                Answer::Wait(wait) => return retry_after(wait),
                Answer::Away(pause, _) => match self.try_fallback(cost, Charge::Final) {
                    Some(answer) => return answer.map(drop).map_err(Error::Denied),
                    None => sleep_until(now() + pause).await,
                },
            }
        }
    }

    async fn decide(
        &self,
        request: Request,
        charge: Charge,
        patience: Patience,
    ) -> Result<Answer, Error> {
        let Settings { remote, .. } = &*self.settings;
        match charge {
            _ if request.cost > remote.capacity() && !request.is_item => {
                Err(Error::Denied(Denied::TooCostly))
            }
            Charge::Final if remote.is_free(request.cost) => {
                Ok(Answer::Granted(Receipt::default()))
            }
            Charge::Final => self.ask(Operation::Acquire(request.cost, patience)).await,
            Charge::Estimate => self.ask(Operation::Reserve(request.cost, patience)).await,
        }
    }

    /// Asks Redis once, unless it is to be left alone for now.
    pub(super) async fn ask(&self, operation: Operation<'_>) -> Result<Answer, Error> {
        let backs_off = self.settings.outage != Outage::Report;
        let pause = if backs_off {
            lock(&self.settings.health).wait(|| self.slot(), now())
        } else {
            Span::ZERO
        };
        if pause != Span::ZERO {
            return Ok(Answer::Away(pause, Error::Denied(Denied::RetryAfter(pause.into()))));
        }
        self.insist(operation).await
    }

    /// Asks Redis once, even then.
    pub(super) async fn insist(&self, operation: Operation<'_>) -> Result<Answer, Error> {
        let Settings { link, outage, on_outage, health, .. } = &*self.settings;
        let backs_off = *outage != Outage::Report;
        match self.send(operation).await {
            Err(error) if error.is_outage() => {
                on_outage(&error);
                if !backs_off {
                    return Err(error);
                }
                let pause = lock(health).fail(self.slot(), &error, link.is_one_server(), now());
                Ok(Answer::Away(pause, error))
            }
            reply => {
                if backs_off {
                    lock(health).recover(|| self.slot());
                }
                match reply? {
                    Reply::Granted(receipt) => Ok(Answer::Granted(receipt)),
                    Reply::Wait(wait) => Ok(Answer::Wait(wait)),
                    Reply::Conflict => Err(Error::Conflict),
                }
            }
        }
    }
}
