use super::link::Link;
use super::{Error, Outage};
use crate::limiter::{KeyedRateLimiter, Request};
use crate::machine::remote::Remote;
use crate::machine::remote::backoff::Backoff;
use crate::machine::time::Span;
use crate::policy::{PolicyError, Rate};
use crate::sync::Mutex;
use redis::aio::ConnectionLike;
use std::fmt;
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
    pub(super) settings: Arc<Settings>,
    /// The whole Redis key, which starts with the prefix.
    pub(super) key: Arc<[u8]>,
}

#[derive(Clone)]
pub(super) struct Settings {
    pub(super) link: Arc<dyn Link>,
    pub(super) remote: Remote,
    prefix_length: usize,
    pub(super) timeout: Span,
    pub(super) outage: Outage,
    pub(super) fallback: Option<KeyedRateLimiter<Vec<u8>>>,
    pub(super) on_outage: Arc<dyn Fn(&Error) + Send + Sync>,
    pub(super) backoff: Arc<Mutex<Backoff>>,
    /// Lets refused waiters ask again at the limit's own rate. Otherwise every one of them would
    /// ask for every permit.
    pub(super) retries: KeyedRateLimiter<Vec<u8>>,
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
    /// With [`Outage::FallBack`] each call makes a new local budget, which clones and
    /// [`for_key`](Self::for_key) share. So call it once, not for each request.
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

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.settings, &other.settings) && self.key == other.key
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
        self.try_once(cost).await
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
