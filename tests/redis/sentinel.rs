//! A real failover, by a Sentinel.

use crate::common::ms;
use crate::server::Server;
use crate::{ask, eventually, limiter, send};
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, RedisResult};
use streampace::Rate;
use streampace::redis::RedisLimiter;

async fn primary_of(sentinel: String) -> RedisResult<MultiplexedConnection> {
    let config = AsyncConnectionConfig::new().set_response_timeout(None);
    let mut sentinel =
        Client::open(sentinel)?.get_multiplexed_async_connection_with_config(&config).await?;
    let (host, port): (String, u16) = redis::cmd("SENTINEL")
        .arg(&["get-master-addr-by-name", "main"])
        .query_async(&mut sentinel)
        .await?;
    Client::open((host, port))?.get_multiplexed_async_connection_with_config(&config).await
}

#[tokio::test]
async fn the_budget_survives_a_failover() {
    let mut primary = Server::start_with(&["--repl-diskless-sync-delay", "0"]);
    let replica = Server::start_with(&["--replicaof", "127.0.0.1", &primary.port.to_string()]);
    let copy = replica.connect().await;
    eventually("the replica is in step", async || {
        send::<String>(&copy, &["INFO", "replication"]).await.contains("master_link_status:up")
    })
    .await;
    let sentinel = Server::sentinel(&primary);
    let (watcher, url, rate) = (sentinel.connect().await, sentinel.url(), Rate::per_hour(5));
    eventually("the Sentinel knows the replica", async || {
        let replicas: Vec<Vec<String>> = send(&watcher, &["SENTINEL", "REPLICAS", "main"]).await;
        replicas.concat().windows(2).any(|pair| pair == ["master-link-status", "ok"])
    })
    .await;

    let quota = RedisLimiter::from_connector(move || primary_of(url.clone()), "a", rate).unwrap();
    let quota = quota.timeout(ms(10_000));
    quota.acquire(3).await.unwrap();
    eventually("the charge is copied", async || {
        send(&copy, &["EXISTS", "streampace:v1:1:a"]).await
    })
    .await;
    primary.kill();
    eventually("the replica grants", async || quota.try_acquire(1).await.is_ok()).await;
    assert_eq!(limiter(&copy, "a", rate).remaining().await.unwrap(), 1);
    assert_eq!((ask(&quota, 1).await.is_ok(), ask(&quota, 1).await.is_ok()), (true, false));
}
