//! Runs the script over the user's connection, within a timeout.

use super::Error;
use crate::clock::{Clock, DefaultClock, instant_of, time_of};
use crate::machine::remote::{Reply, SCRIPT};
use crate::machine::time::{Span, Time};
use futures_util::future::{BoxFuture, Either, select};
use redis::aio::ConnectionLike;
use redis::{Cmd, RedisResult, Script};
use std::future::pending;
use std::pin::pin;
use std::sync::LazyLock;

static DIGEST: LazyLock<String> = LazyLock::new(|| Script::new(SCRIPT).get_hash().to_owned());

/// A connection of any type.
pub(super) trait Link: Send + Sync {
    fn run<'a>(&self, key: &'a [u8], request: &'a [u8]) -> BoxFuture<'a, RedisResult<i64>>;
}

fn command(verb: &str, script: &str, key: &[u8], request: &[u8]) -> Cmd {
    let mut command =
        Cmd::with_capacity(5, verb.len() + script.len() + 1 + key.len() + request.len());
    command.arg(verb).arg(script).arg("1").arg(key).arg(request);
    command
}

impl<C: ConnectionLike + Clone + Send + Sync + 'static> Link for C {
    fn run<'a>(&self, key: &'a [u8], request: &'a [u8]) -> BoxFuture<'a, RedisResult<i64>> {
        let mut connection = self.clone();
        Box::pin(async move {
            match command("EVALSHA", &DIGEST, key, request).query_async(&mut connection).await {
                // `EVAL` is routed by its key and fills that node's cache, with no gap for
                // another flush to fall into.
                Err(error) if error.code() == Some("NOSCRIPT") => {
                    command("EVAL", SCRIPT, key, request).query_async(&mut connection).await
                }
                reply => reply,
            }
        })
    }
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
pub(super) async fn ask(
    link: &dyn Link,
    key: &[u8],
    request: &[u8],
    timeout: Span,
) -> Result<Reply, Error> {
    match select(link.run(key, request), pin!(sleep_until(now() + timeout))).await {
        Either::Left((reply, _)) => reply.map(Reply::from).map_err(Error::Redis),
        Either::Right(_) => Err(Error::Timeout(timeout.into())),
    }
}
