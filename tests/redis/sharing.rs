//! Streams and processes on the real clock.

use crate::common::ms;
use crate::fleet::{self, Plan};
use crate::limiter;
use crate::server::Server;
use crate::spy::Spy;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use streampace::{Rate, prelude::*};

#[tokio::test]
async fn four_processes_never_exceed_one_limit() {
    if fleet::serve_if_member().await {
        return;
    }
    let server = Server::start();
    let plan = Plan { limit: 20, window_ms: 100, smooth: false, items: 40, millis: 600_000 };
    let grants = fleet::run(
        &server.url(),
        plan,
        &["sharing::four_processes_never_exceed_one_limit", "--exact", "--nocapture"],
    );
    assert_eq!(grants.len(), 160);
    assert!(fleet::busiest(&grants, 100) <= 20);
}

#[tokio::test]
async fn a_stream_keeps_its_order_and_sleeps_instead_of_polling() {
    let server = Server::start();
    let spy = Spy::new(server.connect().await);
    let limited = stream::iter(0..6).rate_limit_redis(limiter(&spy, "a", Rate::new(1, ms(60))));
    fn shareable<T: Send + Sync + Unpin + std::fmt::Debug>(value: T) -> T {
        value
    }
    assert_eq!(shareable(limited).try_collect::<Vec<_>>().await.unwrap(), [0, 1, 2, 3, 4, 5]);
    assert_eq!(fleet::busiest(&spy.notes().grants, 60), 1);
    // Loading the script, and at most one refusal before each later grant.
    assert!(spy.notes().requests <= 1 + 6 + 5, "{}", spy.notes().requests);
}

#[tokio::test]
async fn a_dropped_next_loses_nothing_and_a_late_poll_is_no_timeout() {
    let server = Server::start();
    let spy = Spy::new(server.connect().await);
    let quota = limiter(&spy, "a", Rate::per_hour(9));
    quota.acquire(1).await.unwrap();
    let mut limited = stream::iter([7]).rate_limit_redis(quota.clone().timeout(ms(5)));
    assert!(limited.next().now_or_never().is_none());
    // Replies come in order, so after this one the stream's is waiting to be collected.
    quota.acquire(1).await.unwrap();
    tokio::time::sleep(ms(20)).await;
    assert_eq!(limited.try_collect::<Vec<_>>().await.unwrap(), [7]);
    assert_eq!(spy.notes().grants.len(), 3);
}

#[tokio::test]
async fn many_waiters_make_a_few_requests_each() {
    let server = Server::start();
    for (name, rate) in [("a", Rate::per_second(200).smooth(1)), ("b", Rate::new(5, ms(25)))] {
        let spy = Spy::new(server.connect().await);
        let quota = limiter(&spy, name, rate);
        futures::future::try_join_all((0..200).map(|_| quota.acquire(1))).await.unwrap();
        // All asking for every permit would make 4,000 or more.
        assert!(spy.notes().requests <= 200 * 6, "{}", spy.notes().requests);
    }
}
