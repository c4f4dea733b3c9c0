use super::link::{Link, ask, now, sleep_until};
use super::{Error, Outage};
use crate::limiter::{Denied, KeyedRateLimiter, Request};
use crate::machine::remote::backoff::{self, Backoff};
use crate::machine::remote::{Patience, Remote, Verdict, jittered};
use crate::machine::time::Span;
use crate::policy::{PolicyError, Rate};
use crate::sync::{Mutex, lock};
use redis::aio::ConnectionLike;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

/// Follows the prefix in every key. The number is the version of the layout.
const VERSION: &str = ":v1:";

/// One budget for every process that uses the same name on the same Redis.
///
/// Each decision is one script on one key, timed by the server's clock. A refused waiter sleeps
/// for the wait it was told, and the server keeps no queue, so order is not guaranteed between
/// processes, nor between tasks. One stream keeps its own order.
///
/// Cloning is cheap. The builder methods change only the value they are called on.
///
#[doc = connected!(
    "let quota = RedisLimiter::new(connection, \"upstream\", Rate::per_minute(2))?;",
    "quota.acquire(1).await?;",
    "",
    "let mut requests = stream::iter([\"a\", \"b\"]).rate_limit_redis(quota.clone());",
    "assert_eq!(requests.try_next().await?, Some(\"a\"));",
    "assert!(matches!(quota.try_acquire(1).await, Err(Error::Denied(Denied::RetryAfter(_)))));"
)]
#[derive(Clone)]
pub struct RedisLimiter {
    settings: Arc<Settings>,
    /// The whole Redis key, which starts with the prefix.
    key: Arc<[u8]>,
}

#[derive(Clone)]
struct Settings {
    link: Arc<dyn Link>,
    remote: Remote,
    prefix_length: usize,
    timeout: Span,
    outage: Outage,
    fallback: Option<KeyedRateLimiter<Vec<u8>>>,
    on_outage: Arc<dyn Fn(&Error) + Send + Sync>,
    backoff: Arc<Mutex<Backoff>>,
    /// Lets refused waiters ask again at the limit's own rate. Otherwise every one of them would
    /// ask for every permit.
    retries: KeyedRateLimiter<Vec<u8>>,
}

/// What a request should do, short of an error.
enum Answer {
    Granted,
    Wait(Span),
    /// The fallback's wait. Redis may be back sooner.
    LocalWait(Span),
    /// Nobody can decide until this pause is over.
    Away(Span),
}

impl Answer {
    fn at_once(self) -> Result<(), Error> {
        match self {
            Self::Granted => Ok(()),
            Self::Wait(wait) | Self::LocalWait(wait) | Self::Away(wait) => {
                Err(Error::Denied(Denied::RetryAfter(wait.into())))
            }
        }
    }
}

impl RedisLimiter {
    /// A limiter for the budget called `name`. It sends nothing yet.
    ///
    /// To recover from a restart the connection must reconnect by itself, as the `redis` crate's
    /// `ConnectionManager` and `ClusterConnection` do.
    ///
    /// # Errors
    ///
    /// If the limit or burst is over 2⁵², or refilling takes over 50 years: the script could
    /// not count those exactly.
    ///
    #[doc = connected!(
        "assert!(RedisLimiter::new(connection.clone(), \"api\", Rate::per_second(100)).is_ok());",
        "assert!(RedisLimiter::new(connection, \"api\", Rate::per_second(u64::MAX)).is_err());"
    )]
    pub fn new<C>(connection: C, name: &str, rate: Rate) -> Result<Self, PolicyError>
    where
        C: ConnectionLike + Clone + Send + Sync + 'static,
    {
        let prefix = "streampace";
        let settings = Settings {
            link: Arc::new(connection),
            remote: Remote::new(rate)?,
            prefix_length: prefix.len(),
            timeout: Span::millis(500),
            outage: Outage::Report,
            fallback: None,
            on_outage: Arc::new(|_| ()),
            backoff: Arc::default(),
            retries: KeyedRateLimiter::new(rate),
        };
        let key = [prefix.as_bytes(), VERSION.as_bytes(), &segment(name.as_bytes())].concat();
        Ok(Self { settings: Arc::new(settings), key: key.into() })
    }

    /// The same limit for one `key`, such as a user, with a budget of its own. Any bytes will
    /// do, and two different keys never share a budget.
    ///
    #[doc = connected!(
        "let users = RedisLimiter::new(connection, \"logins\", Rate::per_minute(1))?;",
        "users.for_key(\"user-7\").try_acquire(1).await?;",
        "users.for_key(\"user-8\").try_acquire(1).await?;"
    )]
    #[must_use]
    pub fn for_key(&self, key: impl AsRef<[u8]>) -> Self {
        Self {
            settings: self.settings.clone(),
            key: [&self.key[..], b":", &segment(key.as_ref())].concat().into(),
        }
    }

    /// Replaces `streampace` at the start of the Redis keys.
    ///
    /// # Panics
    ///
    /// If `prefix` contains `:v1:`, which marks its end.
    ///
    #[doc = connected!("let limiter = RedisLimiter::new(connection, \"api\", Rate::per_second(9))?.prefix(\"shop:limits\");")]
    #[must_use]
    #[track_caller]
    pub fn prefix(mut self, prefix: &str) -> Self {
        assert!(
            !prefix.contains(VERSION),
            "the prefix {prefix:?} contains {VERSION:?}; its keys could collide with others"
        );
        let old =
            std::mem::replace(&mut Arc::make_mut(&mut self.settings).prefix_length, prefix.len());
        self.key = [prefix.as_bytes(), &self.key[old..]].concat().into();
        self
    }

    /// How long each request may take, by default 500 ms. The connection's own response
    /// timeout applies too.
    ///
    #[doc = connected!("let limiter = RedisLimiter::new(connection, \"api\", Rate::per_second(9))?;", "let limiter = limiter.timeout(Duration::from_millis(50));")]
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        Arc::make_mut(&mut self.settings).timeout = timeout.into();
        self
    }

    /// Chooses what happens while Redis is away. By default the error is returned.
    ///
    #[doc = connected!("let limiter = RedisLimiter::new(connection, \"api\", Rate::per_second(9))?.outage(Outage::Wait);")]
    #[must_use]
    pub fn outage(mut self, outage: Outage) -> Self {
        let settings = Arc::make_mut(&mut self.settings);
        settings.outage = outage;
        settings.fallback = if let Outage::FallBack(rate) = outage {
            Some(KeyedRateLimiter::new(rate))
        } else {
            None
        };
        self
    }

    /// Sets a hook for every failure that counts as an outage, including those that
    /// [`Outage::Wait`] and [`Outage::FallBack`] do not return.
    ///
    #[doc = connected!("let limiter = RedisLimiter::new(connection, \"api\", Rate::per_second(9))?;", "let limiter = limiter.outage(Outage::Wait).on_outage(|error| eprintln!(\"{error}\"));")]
    #[must_use]
    pub fn on_outage(mut self, hook: impl Fn(&Error) + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.settings).on_outage = Arc::new(hook);
        self
    }

    /// Charges `cost` if it can pass now. A cost of zero is free, and is not sent.
    ///
    /// # Errors
    ///
    /// [`Error::Denied`] with the exact wait or `TooCostly`, or what went wrong. Under
    /// [`Outage::Wait`] an outage is a `RetryAfter` too.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future with a request in flight may waste the permit.
    ///
    #[doc = connected!("let limiter = RedisLimiter::new(connection, \"api\", Rate::per_minute(9))?;", "limiter.try_acquire(9).await?;", "assert!(limiter.try_acquire(1).await.is_err());")]
    pub async fn try_acquire(&self, cost: u64) -> Result<(), Error> {
        self.decide(Request::call(cost), Patience::None).await?.at_once()
    }

    /// Waits until `cost` can pass, then charges it. After a refusal it sleeps for the exact wait
    /// and a little jitter: a 64th of the wait, and 5 ms, at most.
    ///
    /// # Errors
    ///
    /// [`Error::Denied`] with `TooCostly`, or what went wrong.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future with a request in flight may waste the permit.
    ///
    #[doc = connected!("let limiter = RedisLimiter::new(connection, \"api\", Rate::per_second(100).smooth(1))?;", "for _ in 0..3 {", "    limiter.acquire(1).await?;", "}")]
    pub async fn acquire(&self, cost: u64) -> Result<(), Error> {
        self.wait(Request::call(cost)).await
    }

    async fn wait(&self, request: Request) -> Result<(), Error> {
        let (start, mut waited, mut has_retry) = (now(), Span::ZERO, false);
        loop {
            let answer = self.decide(request, Patience::Waited(waited)).await?;
            let wait = match answer {
                Answer::Granted => return Ok(()),
                Answer::Wait(wait) | Answer::Away(wait) => wait,
                Answer::LocalWait(wait) => wait.min(backoff::LONGEST),
            };
            sleep_until(now() + jittered(wait, RandomState::new().hash_one(()))).await;
            // A turn is good for two tries, because the server may be a moment behind.
            if matches!(answer, Answer::Wait(_)) && !std::mem::take(&mut has_retry) {
                // A refusal here only costs the saving.
                has_retry = self.settings.retries.wait(&self.key[..], request).await.is_ok();
            }
            waited = now() - start;
        }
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
                Answer::Away(pause) => sleep_until(now() + pause).await,
                answer => return answer.at_once(),
            }
        }
    }

    async fn decide(&self, request: Request, patience: Patience) -> Result<Answer, Error> {
        let Settings { link, remote, timeout, outage, on_outage, backoff, .. } = &*self.settings;
        if request.cost == 0 {
            return Ok(Answer::Granted);
        }
        if request.cost > remote.capacity() && !request.is_item {
            return Err(Error::Denied(Denied::TooCostly));
        }
        let backs_off = *outage != Outage::Report;
        let pause = if backs_off { lock(backoff).wait(now()) } else { Span::ZERO };
        if pause != Span::ZERO {
            return Ok(self.without_redis(request.cost, pause));
        }
        let arguments = remote.request(request.cost, patience);
        match ask(&**link, &self.key, &arguments, *timeout).await {
            Err(error) if error.is_outage() => {
                on_outage(&error);
                let pause = lock(backoff).fail(now());
                if backs_off { Ok(self.without_redis(request.cost, pause)) } else { Err(error) }
            }
            reply => {
                if backs_off {
                    *lock(backoff) = Backoff::default();
                }
                match reply? {
                    Verdict::Granted => Ok(Answer::Granted),
                    Verdict::Wait(wait) => Ok(Answer::Wait(wait)),
                    Verdict::Conflict => Err(Error::Conflict),
                }
            }
        }
    }

    /// What the fallback cannot take at all waits for Redis.
    fn without_redis(&self, cost: u64, pause: Span) -> Answer {
        match self.settings.fallback.as_ref().map(|local| local.try_acquire(&self.key[..], cost)) {
            Some(Ok(())) => Answer::Granted,
            Some(Err(Denied::RetryAfter(wait))) => Answer::LocalWait(wait.into()),
            _ => Answer::Away(pause),
        }
    }
}

/// The length says where the bytes end, so they need no escaping.
fn segment(bytes: &[u8]) -> Vec<u8> {
    [format!("{}:", bytes.len()).as_bytes(), bytes].concat()
}

impl fmt::Debug for RedisLimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisLimiter")
            .field("key", &format_args!("\"{}\"", self.key.escape_ascii()))
            .field("outage", &self.settings.outage)
            .finish_non_exhaustive()
    }
}
