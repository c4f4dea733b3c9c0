//! Gets the script to Redis and its reply back, within a timeout, and never runs it twice.

use super::Error;
use crate::clock::{AnyClock, Clock, DefaultClock, instant_of, time_of};
use crate::machine::remote::SCRIPT;
use crate::machine::time::{Span, Time};
use futures_util::future::{BoxFuture, Either, FutureExt, select};
use redis::aio::{ConnectionLike, ConnectionManager, MultiplexedConnection};
use redis::cluster_async::ClusterConnection;
use redis::{Cmd, ErrorKind, RedisResult, Script, Value};
use std::any::TypeId;
use std::future::{pending, poll_fn};
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;

static DIGEST: LazyLock<String> = LazyLock::new(|| Script::new(SCRIPT).get_hash().to_owned());

/// A connection that has answered within this long is taken to be open.
const QUIET: Span = Span::millis(1);

/// One run of the script.
pub(super) struct Call<'a> {
    pub(super) keys: &'a [Vec<u8>],
    pub(super) argument: &'a [u8],
    pub(super) timeout: Span,
}

/// A way to Redis, of any type.
pub(super) trait Link: Send + Sync {
    fn run<'a>(&'a self, call: &'a Call<'a>) -> BoxFuture<'a, Result<Value, Error>>;

    /// Whether every key is known to be on the same server.
    fn is_one_server(&self) -> bool;
}

pub(super) fn is<C: 'static, Known: 'static>() -> bool {
    TypeId::of::<C>() == TypeId::of::<Known>()
}

pub(super) fn is_one_server<C: 'static>() -> bool {
    is::<C, ConnectionManager>() || is::<C, MultiplexedConnection>()
}

pub(super) fn now() -> Time {
    time_of(DefaultClock.now())
}

pub(super) async fn sleep_until(deadline: Time) {
    match instant_of(deadline) {
        Some(deadline) => DefaultClock.sleep_until(deadline).await,
        None => pending().await,
    }
}

/// The reply is looked at first, so a caller that polls late does not make a timeout of it.
pub(super) async fn within<T>(
    timeout: Span,
    reply: impl Future<Output = RedisResult<T>>,
) -> Result<T, Error> {
    match select(pin!(reply), pin!(shared_sleep(now() + timeout))).await {
        Either::Left((reply, _)) => reply.map_err(Error::Redis),
        Either::Right(_) => Err(Error::Timeout(timeout.into())),
    }
}

/// A timer belongs to the runtime that set it, which may since have gone idle. So the first to
/// poll this after the deadline sets another.
async fn shared_sleep(deadline: Time) {
    let second = async {
        poll_fn(|_| if now() < deadline { Poll::Pending } else { Poll::Ready(()) }).await;
        sleep_until(deadline).await;
    };
    select(pin!(sleep_until(deadline)), pin!(second)).await;
}

/// A connection serves many callers, and its panic is no fault of the one that polls it. tokio's
/// timers panic once their runtime has shut down, and a connection may hold one.
pub(super) async fn catch_panic<T>(work: impl Future<Output = T>) -> RedisResult<T> {
    AssertUnwindSafe(work).catch_unwind().await.map_err(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str);
        let message = message.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
        (ErrorKind::Io, "the connection panicked", message.to_owned()).into()
    })
}

impl Call<'_> {
    fn command(&self, verb: &str, script: &str) -> Cmd {
        let keys: usize = self.keys.iter().map(Vec::len).sum();
        let mut command =
            Cmd::with_capacity(4 + self.keys.len(), 12 + script.len() + keys + self.argument.len());
        command.arg(verb).arg(script).arg(self.keys.len());
        self.keys.iter().for_each(|key| _ = command.arg(&key[..]));
        command.arg(self.argument);
        command
    }

    pub(super) async fn send<C: ConnectionLike + Send + 'static>(
        &self,
        connection: &mut C,
    ) -> Result<Value, Error> {
        match self.run(connection).await {
            // With no way to a key's node it asks any other, and runs out of retries.
            Err(error) if is::<C, ClusterConnection>() && error.is_redirect() => {
                let cause = "the cluster node of this key cannot be reached";
                Err(Error::Redis((ErrorKind::ClusterConnectionNotFound, cause).into()))
            }
            reply => reply,
        }
    }

    /// Each command has the whole timeout, because the second is sent only when this is polled.
    async fn run(&self, connection: &mut (impl ConnectionLike + Send)) -> Result<Value, Error> {
        match within(self.timeout, self.command("EVALSHA", &DIGEST).query_async(connection)).await {
            // `EVAL` is routed by its key and fills that node's cache, with no gap for another
            // flush to fall into.
            Err(Error::Redis(error)) if error.code() == Some("NOSCRIPT") => {
                within(self.timeout, self.command("EVAL", SCRIPT).query_async(connection)).await
            }
            reply => reply,
        }
    }
}

/// When a connection last answered, by the system's time.
#[derive(Default)]
pub(super) struct LastReply(AtomicU64);

impl LastReply {
    pub(super) fn now() -> Time {
        time_of(AnyClock::System.now())
    }

    pub(super) fn get(&self) -> Time {
        Time(self.0.load(Ordering::Relaxed))
    }

    pub(super) fn note(&self, reply: &Result<Value, Error>) {
        if !reply.as_ref().is_err_and(Error::is_unreachable) {
            self.0.store(Self::now().0, Ordering::Relaxed);
        }
    }

    /// Whether the server has closed a quiet connection.
    ///
    /// A command on a closed connection fails just as one does whose reply was lost, so the script
    /// could not be sent again. But it fails at its first poll, and a `PING` can try that safely.
    /// Dropped at once, it is seldom even sent.
    pub(super) fn finds_closed(&self, connection: &mut impl ConnectionLike) -> bool {
        Self::now() - self.get() >= QUIET
            && matches!(
                connection.req_packed_command(&redis::cmd("PING")).now_or_never(),
                Some(Err(_))
            )
    }
}

/// The user's connection, which must mend itself.
pub(super) struct Borrowed<C>(pub(super) C, pub(super) LastReply);

impl<C: ConnectionLike + Clone + Send + Sync + 'static> Link for Borrowed<C> {
    fn run<'a>(&'a self, call: &'a Call<'a>) -> BoxFuture<'a, Result<Value, Error>> {
        let reply = catch_panic(async move {
            let mut connection = self.0.clone();
            if is::<C, ConnectionManager>() {
                // The failure makes it reconnect, and the script then waits for that.
                self.1.finds_closed(&mut connection);
            }
            let reply = call.send(&mut connection).await;
            self.1.note(&reply);
            reply
        });
        Box::pin(reply.map(|caught| caught.map_err(Error::Redis)?))
    }

    fn is_one_server(&self) -> bool {
        is_one_server::<C>()
    }
}
