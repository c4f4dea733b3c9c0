//! A connection that the limiter makes, and replaces when it is of no more use.

use super::Error;
use super::link::{Call, LastReply, Link, catch_panic, is, is_one_server, within};
use crate::machine::time::{Span, Time};
use futures_util::future::{BoxFuture, FutureExt, Shared};
use futures_util::task::AtomicWaker;
use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::cluster_async::ClusterConnection;
use redis::{RedisResult, Value};
use std::any::Any;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Wake, Waker};
use std::time::Duration;

/// Connecting can take several round trips, so an attempt outlives the request that began it.
const LEAST_TO_CONNECT: Span = Span::millis(5000);
/// In effect none, so that the limiter's own timeout holds.
const NO_TIMEOUT: Duration = Duration::from_secs(365 * 86_400);

type Connect<C> = Arc<dyn Fn() -> BoxFuture<'static, RedisResult<C>> + Send + Sync>;

pub(super) struct Owned<C> {
    connect: Connect<C>,
    current: Mutex<Option<Arc<Attempt<C>>>>,
}

/// One connection, from when it is asked for. Every request that needs it drives it.
struct Attempt<C> {
    connection: Shared<BoxFuture<'static, RedisResult<C>>>,
    began: Time,
    last_reply: LastReply,
}

/// The `redis` crate can only lengthen the timeout of a connection that has been made.
pub(super) fn without_timeout<C: Any>(mut connection: C) -> C {
    if let Some(plain) = (&mut connection as &mut dyn Any).downcast_mut::<MultiplexedConnection>() {
        plain.set_response_timeout(NO_TIMEOUT);
    }
    connection
}

/// A handshake advances only when it is polled. So if the poll that found the time over had been
/// asked for by the handshake, the caller was late, not the server, and it gets the time once more.
async fn connected<C>(
    timeout: Span,
    connecting: impl Future<Output = RedisResult<C>>,
) -> Result<C, Error> {
    #[derive(Default)]
    struct Relay(AtomicBool, AtomicWaker);
    impl Wake for Relay {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Ordering::Relaxed);
            self.1.wake();
        }
    }
    let (relay, mut connecting, mut was_due) =
        (Arc::new(Relay::default()), pin!(connecting), false);
    let waker = Waker::from(relay.clone());
    let watched = poll_fn(|cx| {
        relay.1.register(cx.waker());
        was_due = relay.0.swap(false, Ordering::Relaxed);
        connecting.as_mut().poll(&mut Context::from_waker(&waker))
    });
    match within(timeout, watched).await {
        Err(Error::Timeout(_)) if was_due => within(timeout, connecting).await,
        result => result,
    }
}

impl<C: ConnectionLike + Clone + Send + Sync + 'static> Owned<C> {
    pub(super) fn new(connect: Connect<C>) -> Self {
        Self { connect, current: Mutex::new(None) }
    }

    fn current(&self) -> MutexGuard<'_, Option<Arc<Attempt<C>>>> {
        self.current.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn attempt(&self) -> Arc<Attempt<C>> {
        let begin = || {
            let connect = self.connect.clone();
            let connection = async move { catch_panic(async { connect().await }).await? };
            Arc::new(Attempt {
                connection: connection.boxed().shared(),
                began: LastReply::now(),
                last_reply: LastReply::default(),
            })
        };
        self.current().get_or_insert_with(begin).clone()
    }

    /// Unless another request has replaced it already.
    fn discard(&self, attempt: &Arc<Attempt<C>>) {
        let _discarded = self.current().take_if(|current| Arc::ptr_eq(current, attempt));
    }

    /// With `may_repeat`, `None` if the script certainly charged nothing and a new connection
    /// could do better.
    async fn try_run(&self, call: &Call<'_>, may_repeat: bool) -> Option<Result<Value, Error>> {
        let attempt = self.attempt();
        catch_panic(self.run_on(&attempt, call, may_repeat)).await.unwrap_or_else(|error| {
            self.discard(&attempt);
            Some(Err(Error::Redis(error)))
        })
    }

    async fn run_on(
        &self,
        attempt: &Arc<Attempt<C>>,
        call: &Call<'_>,
        may_repeat: bool,
    ) -> Option<Result<Value, Error>> {
        let mut connection = match connected(call.timeout, attempt.connection.clone()).await {
            Ok(connection) => connection,
            Err(error) => {
                let is_overdue =
                    LastReply::now() - attempt.began >= LEAST_TO_CONNECT.max(call.timeout);
                if is_overdue || !matches!(error, Error::Timeout(_)) {
                    self.discard(attempt);
                }
                return Some(Err(error));
            }
        };
        // It mends itself node by node, and a new one would hold up the keys of healthy nodes.
        let is_cluster = is::<C, ClusterConnection>();
        if may_repeat && !is_cluster && attempt.last_reply.finds_closed(&mut connection) {
            self.discard(attempt);
            return None;
        }
        let sent = LastReply::now();
        let reply = call.send(&mut connection).await;
        attempt.last_reply.note(&reply);
        let Err(error) = &reply else { return Some(reply) };
        let is_silent = error.is_unreachable() && attempt.last_reply.get() < sent;
        if error.is_refused_login() || (!is_cluster && (is_silent || error.is_from_replica())) {
            self.discard(attempt);
        }
        (!(may_repeat && error.is_from_replica())).then_some(reply)
    }
}

impl<C: ConnectionLike + Clone + Send + Sync + 'static> Link for Owned<C> {
    fn run<'a>(&'a self, call: &'a Call<'a>) -> BoxFuture<'a, Result<Value, Error>> {
        Box::pin(async move {
            match self.try_run(call, true).await {
                Some(reply) => reply,
                None => self.try_run(call, false).await.expect("it may not repeat"),
            }
        })
    }

    fn is_one_server(&self) -> bool {
        is_one_server::<C>()
    }
}
