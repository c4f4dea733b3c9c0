//! Lets the requests on one key travel together.
//!
//! A request goes at once if its key has no other. Otherwise it joins a batch and gives way once,
//! and whichever member is polled next sends the batch. Any member drives it, so one that is not
//! polled holds up nobody.

use super::link::{Call, now, sleep_until};
use super::{Error, RedisLimiter};
use crate::machine::remote::{Operation, Reply};
use crate::machine::time::Span;
use futures_util::future::{BoxFuture, Either, FutureExt, Shared, select};
use redis::Value;
use std::collections::HashMap;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;

/// Bounds how long one run of the script keeps the server busy.
const MOST_REQUESTS: usize = 256;

/// One entry for each key that has a request under way.
#[derive(Default)]
pub(super) struct Batches(Mutex<HashMap<Arc<[u8]>, Busy>>);

#[derive(Default)]
struct Busy {
    requests: usize,
    open: Option<Batch>,
}

/// Each request with the length of its reply, or `None` once it is withdrawn. The whole is `None`
/// once it is sent.
type Members = Arc<Mutex<Option<Vec<Option<(Vec<u8>, usize)>>>>>;
/// The numbers, and where each member's begin.
type Replies = Arc<Result<(Vec<i64>, Vec<usize>), Error>>;

#[derive(Clone)]
struct Batch {
    members: Members,
    replies: Shared<BoxFuture<'static, Replies>>,
}

impl Batch {
    /// The timeout runs on the sender's runtime. In case that goes idle, each member looks in.
    async fn replies(&self, timeout: Span) -> Replies {
        let (mut replies, interval) =
            (self.replies.clone(), Span(timeout.0 / 4).max(Span::millis(1)));
        loop {
            let look_in = pin!(sleep_until(now() + interval));
            if let Either::Left((replies, _)) = select(&mut replies, look_in).await {
                return replies;
            }
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A request that is under way.
struct Member<'a> {
    limiter: &'a RedisLimiter,
    /// With its place there.
    batch: Option<(Batch, usize)>,
}

impl Drop for Member<'_> {
    fn drop(&mut self) {
        if let Some((batch, place)) = &self.batch
            && let Some(members) = &mut *lock(&batch.members)
        {
            members[*place] = None;
        }
        let mut keys = lock(&self.limiter.settings.batches.0);
        let busy = keys.get_mut(&self.limiter.key).expect("it counts this request");
        busy.requests -= 1;
        let _idle = (busy.requests == 0).then(|| keys.remove(&self.limiter.key));
        drop(keys);
    }
}

async fn give_way() {
    let mut has_given_way = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut has_given_way, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

impl RedisLimiter {
    /// One round trip, which others may share.
    pub(super) async fn send(&self, operation: Operation<'_>) -> Result<Reply, Error> {
        let remote = &self.settings.remote;
        let (mut request, length) = (remote.request(operation), remote.reply_length(operation));
        let member = self.join(&mut request, length);
        let Some((batch, place)) = &member.batch else {
            return Ok(Reply::from(&self.run(&request, length).await?[..]));
        };
        give_way().await;
        match &*batch.replies(self.settings.timeout).await {
            Ok((numbers, starts)) => Ok(Reply::from(&numbers[starts[*place]..][..length])),
            Err(error) => Err(error.copy()),
        }
    }

    /// Takes `request` if it joins a batch.
    fn join(&self, request: &mut Vec<u8>, length: usize) -> Member<'_> {
        let mut keys = lock(&self.settings.batches.0);
        let busy = keys.entry(self.key.clone()).or_default();
        busy.requests += 1;
        let batch = (busy.requests > 1).then(|| {
            loop {
                let batch = busy.open.get_or_insert_with(|| self.new_batch());
                if let Some(members) =
                    lock(&batch.members).as_mut().filter(|members| members.len() < MOST_REQUESTS)
                {
                    members.push(Some((std::mem::take(request), length)));
                    break (batch.clone(), members.len() - 1);
                }
                busy.open = None;
            }
        });
        Member { limiter: self, batch }
    }

    fn new_batch(&self) -> Batch {
        let members: Members = Arc::new(Mutex::new(Some(Vec::new())));
        let (limiter, joined) = (self.clone(), members.clone());
        let replies = async move {
            let (mut requests, mut starts, mut total) = (Vec::new(), Vec::new(), 0);
            let members = lock(&joined).take().unwrap_or_default();
            for (request, length) in members.into_iter().map(Option::unwrap_or_default) {
                requests.extend(request);
                starts.push(total);
                total += length;
            }
            Arc::new(limiter.run(&requests, total).await.map(|numbers| (numbers, starts)))
        };
        Batch { members, replies: replies.boxed().shared() }
    }

    /// Runs the script on `requests`, which `length` numbers answer.
    async fn run(&self, requests: &[u8], length: usize) -> Result<Vec<i64>, Error> {
        let settings = &*self.settings;
        let argument = [&settings.header, requests].concat();
        let call = Call { keys: &self.keys(), argument: &argument, timeout: settings.timeout };
        let numbers: Vec<i64> = match settings.link.run(&call).await? {
            Value::Int(0) => return Err(Error::Conflict),
            Value::Int(number) => vec![number],
            reply => redis::from_redis_value(reply).map_err(|error| Error::Redis(error.into()))?,
        };
        if numbers.len() != length {
            return Err(Error::Redis(
                (redis::ErrorKind::UnexpectedReturnType, "the reply is not the script's").into(),
            ));
        }
        Ok(numbers)
    }
}
