use super::batch::Batches;
use super::health::Health;
use super::keys::{VERSION, segment};
use super::link::{Borrowed, LastReply, Link};
use super::owned::{Owned, without_timeout};
use super::request::Charge;
use super::{Error, Outage};
use crate::limiter::{KeyedRateLimiter, Request};
use crate::machine::remote::Remote;
use crate::machine::time::Span;
use crate::policy::{PolicyError, Rate};
use crate::sync::Mutex;
use futures_util::future::{FutureExt, TryFutureExt};
use redis::aio::ConnectionLike;
use redis::{AsyncConnectionConfig, Client, RedisResult};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// A rate, or an array, slice or `Vec` of them. Not nameable outside the crate.
pub trait Rates {
    fn as_slice(&self) -> &[Rate];
}

impl Rates for Rate {
    fn as_slice(&self) -> &[Rate] {
        std::slice::from_ref(self)
    }
}

impl<T: AsRef<[Rate]>> Rates for T {
    fn as_slice(&self) -> &[Rate] {
        self.as_ref()
    }
}

/// One budget for every process that uses the same name on the same Redis.
///
/// Each decision is one run of a script, timed by the server's clock. A refused waiter sleeps
/// for the wait it was told, and the server keeps no queue, so order is not guaranteed between
/// processes, nor between tasks. One stream keeps its own order.
///
/// Cloning is cheap. The builder methods change only the value they are called on.
///
/// ```
/// # mod server { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/redis/server.rs")); }
/// # use {futures::{prelude::*, stream}, std::time::Duration};
/// # use streampace::{Denied, Rate, prelude::*, redis::*};
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = server::Server::start();
/// # let url = server.url();
/// let quota = RedisLimiter::from_url(&url, "upstream", Rate::per_minute(2))?;
/// quota.acquire(1).await?;
///
/// let mut requests = stream::iter(["a", "b"]).rate_limit_redis(quota.clone());
/// assert_eq!(requests.try_next().await?, Some("a"));
/// assert!(matches!(quota.try_acquire(1).await, Err(Error::Denied(Denied::RetryAfter(_)))));
/// # Ok(()) }
/// ```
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
    /// The start of the script's argument, and what tells the rates' keys apart.
    pub(super) header: Vec<u8>,
    pub(super) names: Vec<String>,
    pub(super) batches: Arc<Batches>,
    pub(super) prefix_length: usize,
    pub(super) timeout: Span,
    pub(super) outage: Outage,
    pub(super) fallback: Option<KeyedRateLimiter<Vec<u8>>>,
    pub(super) on_outage: Arc<dyn Fn(&Error) + Send + Sync>,
    pub(super) health: Arc<Mutex<Health>>,
    /// Lets refused waiters ask again at the limit's own rate. Otherwise every one of them would
    /// ask for every permit.
    pub(super) retries: KeyedRateLimiter<Vec<u8>>,
}

impl RedisLimiter {
    /// A limiter for the budget called `name`, with a connection of its own to the server at
    /// `url`. It connects when it is first used, and again whenever that connection fails, goes
    /// silent or leads to a replica. That needs a tokio runtime.
    ///
    /// `rates` is one [`Rate`] or several. A request is charged to all of them or to none.
    ///
    /// # Errors
    ///
    /// [`Error::Redis`] if `url` cannot be used, and [`Error::Policy`] as for [`all`](Self::all).
    pub fn from_url(url: &str, name: &str, rates: impl Rates) -> Result<Self, Error> {
        let client = Client::open(url).map_err(Error::Redis)?;
        let connect = move || {
            let (client, config) = (
                client.clone(),
                AsyncConnectionConfig::new()
                    .set_connection_timeout(None)
                    .set_response_timeout(None),
            );
            async move { client.get_multiplexed_async_connection_with_config(&config).await }
                .boxed()
        };
        let link = Arc::new(Owned::new(Arc::new(connect)));
        Self::with_link(link, name, rates.as_slice()).map_err(Error::Policy)
    }

    /// [`from_url`](Self::from_url), with a function that makes each connection: one that asks
    /// Sentinel for the primary, opens a cluster connection, or clones one out of a pool.
    ///
    /// A plain connection's response timeout is switched off. Any other kind keeps its own. A
    /// panic in `connect` counts as a failed connection.
    ///
    /// # Errors
    ///
    /// As [`all`](Self::all).
    ///
    /// ```
    /// # mod server { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/redis/server.rs")); }
    /// # use {futures::{prelude::*, stream}, std::time::Duration};
    /// # use streampace::{Denied, Rate, prelude::*, redis::*};
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = server::Server::start();
    /// # let url = server.url();
    /// let client = redis::Client::open(url)?;
    /// let connect = move || {
    ///     let client = client.clone();
    ///     async move { client.get_multiplexed_async_connection().await }
    /// };
    /// let quota = RedisLimiter::from_connector(connect, "api", Rate::per_minute(9))?;
    /// assert_eq!(quota.remaining().await?, 9);
    /// # Ok(()) }
    /// ```
    pub fn from_connector<C, F>(
        connect: impl Fn() -> F + Send + Sync + 'static,
        name: &str,
        rates: impl Rates,
    ) -> Result<Self, PolicyError>
    where
        C: ConnectionLike + Clone + Send + Sync + 'static,
        F: Future<Output = RedisResult<C>> + Send + 'static,
    {
        let connect = move || connect().map_ok(without_timeout).boxed();
        Self::with_link(Arc::new(Owned::new(Arc::new(connect))), name, rates.as_slice())
    }

    /// A limiter on a connection that you manage. It sends nothing yet.
    ///
    /// The connection must reconnect by itself, as `ConnectionManager` and `ClusterConnection` do.
    /// Switch its response timeout off, or that one holds instead of [`timeout`](Self::timeout).
    /// Give a `ConnectionManager` no retries, or refused credentials look like an outage while it
    /// tries. It does not leave a primary that was demoted or a host that went silent; for those
    /// use [`from_url`](Self::from_url) or [`from_connector`](Self::from_connector).
    ///
    /// # Errors
    ///
    /// If the limit or burst is over 2⁵², or refilling takes over 50 years: the script could
    /// not count those exactly.
    ///
    /// ```
    /// # mod server { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/redis/server.rs")); }
    /// # use {futures::{prelude::*, stream}, std::time::Duration};
    /// # use streampace::{Denied, Rate, prelude::*, redis::*};
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = server::Server::start();
    /// # let url = server.url();
    /// let settings = redis::aio::ConnectionManagerConfig::new()
    ///     .set_response_timeout(None)
    ///     .set_number_of_retries(0);
    /// let connection = redis::Client::open(url)?.get_connection_manager_with_config(settings).await?;
    /// let quota = RedisLimiter::new(connection, "api", Rate::per_minute(9))?;
    /// assert_eq!(quota.remaining().await?, 9);
    /// # Ok(()) }
    /// ```
    pub fn new<C>(connection: C, name: &str, rate: Rate) -> Result<Self, PolicyError>
    where
        C: ConnectionLike + Clone + Send + Sync + 'static,
    {
        Self::all(connection, name, rate)
    }

    /// [`new`](Self::new) for several rates. A request is charged to all of them or to none.
    ///
    /// # Errors
    ///
    /// As `new`, or if there is no rate.
    pub fn all<C>(connection: C, name: &str, rates: impl Rates) -> Result<Self, PolicyError>
    where
        C: ConnectionLike + Clone + Send + Sync + 'static,
    {
        Self::with_link(
            Arc::new(Borrowed(connection, LastReply::default())),
            name,
            rates.as_slice(),
        )
    }

    fn with_link(link: Arc<dyn Link>, name: &str, rates: &[Rate]) -> Result<Self, PolicyError> {
        let remote = Remote::new(rates)?;
        let prefix = "streampace";
        let settings = Settings {
            link,
            header: remote.header(),
            names: remote.names(),
            remote,
            batches: Arc::default(),
            prefix_length: prefix.len(),
            timeout: Span::millis(500),
            outage: Outage::Report,
            fallback: None,
            on_outage: Arc::new(|_| ()),
            health: Arc::default(),
            retries: KeyedRateLimiter::all(rates.iter().copied()),
        };
        let key = [prefix.as_bytes(), VERSION.as_bytes(), &segment(name.as_bytes())].concat();
        Ok(Self { settings: Arc::new(settings), key: key.into() })
    }

    /// The same limit for one `key`, such as a user, with a budget of its own. Any bytes will
    /// do, and two different keys never share a budget.
    ///
    /// ```
    /// # mod server { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/redis/server.rs")); }
    /// # use {futures::{prelude::*, stream}, std::time::Duration};
    /// # use streampace::{Denied, Rate, prelude::*, redis::*};
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = server::Server::start();
    /// # let url = server.url();
    /// let users = RedisLimiter::from_url(&url, "logins", Rate::per_minute(1))?;
    /// users.for_key("user-7").try_acquire(1).await?;
    /// users.for_key("user-8").try_acquire(1).await?;
    /// # Ok(()) }
    /// ```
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

    /// How long each request may take, by default 500 ms. Connecting, and loading the script, may
    /// each take as long again.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        let settings = Arc::make_mut(&mut self.settings);
        // Requests that travel together have one timeout.
        (settings.timeout, settings.batches) = (timeout.into(), Arc::default());
        self
    }

    /// Chooses what happens while Redis is away. By default the error is returned.
    ///
    /// With [`Outage::FallBack`] each call makes a new local budget, which clones and
    /// [`for_key`](Self::for_key) share. So call it once, not for each request.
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
    #[must_use]
    pub fn on_outage(mut self, hook: impl Fn(&Error) + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.settings).on_outage = Arc::new(hook);
        self
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.settings, &other.settings) && self.key == other.key
    }

    /// Charges `cost` if it can pass now. A cost of zero is free and is not sent, unless a rate
    /// is unweighted.
    ///
    /// # Errors
    ///
    /// [`Error::Denied`] with the exact wait or `TooCostly`, or what went wrong. Under
    /// [`Outage::Wait`] an outage is a `RetryAfter` too.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future with a request in flight may waste the permit.
    pub async fn try_acquire(&self, cost: u64) -> Result<(), Error> {
        self.try_once(cost, Charge::Final).await.map(drop)
    }

    /// Waits until `cost` can pass, then charges it. After a refusal it sleeps for the exact wait,
    /// or two seconds if that is less, and a little jitter: a 64th of the wait, and 5 ms, at most.
    /// If it is refused again it also waits its turn to ask, at the limit's own rate, for up to two
    /// seconds in all.
    ///
    /// # Errors
    ///
    /// [`Error::Denied`] with `TooCostly`, or what went wrong.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future with a request in flight may waste the permit.
    pub async fn acquire(&self, cost: u64) -> Result<(), Error> {
        self.wait(Request::call(cost), Charge::Final).await.map(drop)
    }
}

impl fmt::Debug for RedisLimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisLimiter")
            .field("key", &format_args!("\"{}\"", self.key.escape_ascii()))
            .field("outage", &self.settings.outage)
            .finish_non_exhaustive()
    }
}
