//! The commands that `docs/redis.md` says an ACL user needs.

use crate::server::{Server, connect};
use crate::spy::Spy;
use crate::{PATIENT, every_operation, limiter, limiter_of, send, tomorrow};
use redis::aio::ConnectionManager;
use std::collections::HashMap;
use streampace::Rate;
use streampace::redis::RedisLimiter;

pub const COMMANDS: [&str; 8] =
    ["evalsha", "eval", "time", "getrange", "setrange", "append", "set", "expireat"];
pub const FOR_A_CLUSTER: [&str; 3] = ["cluster|slots", "ping", "asking"];

/// Adds to the rights of the user `worker`, whose password is `secret`.
pub async fn add_worker(admin: &ConnectionManager, commands: &[&str]) {
    let mut command = redis::cmd("ACL");
    command.arg(&["SETUSER", "worker", "on", ">secret", "~streampace:*"]);
    command.arg(commands.iter().map(|name| format!("+{name}")).collect::<Vec<_>>());
    command.exec_async(&mut admin.clone()).await.unwrap();
}

/// The commands that the server has refused anyone.
pub async fn refused(admin: &ConnectionManager) -> Vec<String> {
    let log: Vec<HashMap<String, redis::Value>> = send(admin, &["ACL", "LOG"]).await;
    log.iter().map(|entry| redis::from_redis_value_ref(&entry["object"]).unwrap()).collect()
}

#[test]
fn the_docs_name_each_command() {
    let docs = include_str!("../../docs/redis.md");
    for command in COMMANDS.iter().chain(&FOR_A_CLUSTER) {
        let name = format!("`{}`", command.to_uppercase().replace('|', " "));
        assert!(docs.contains(&name), "{name}");
    }
}

#[tokio::test]
async fn the_documented_rights_are_enough() {
    let server = Server::start();
    let (admin, url) = (server.connect().await, server.url().replace("//", "//worker:secret@"));
    add_worker(&admin, &COMMANDS).await;
    let worker = connect(&url).await;
    every_operation(|name, rates| limiter_of(&worker, name, rates)).await.unwrap();
    // Enough stamps for expired ones to be cut off.
    let (spy, start) = (Spy::new(worker), tomorrow());
    for step in 0..200 {
        spy.notes().time = Some(start + step * 200_000);
        limiter(&spy, "long", Rate::per_second(10)).try_acquire(1).await.unwrap();
    }
    let owned = RedisLimiter::from_url(&url, "owned", Rate::per_hour(9)).unwrap().timeout(PATIENT);
    for _ in 0..2 {
        owned.try_acquire(1).await.unwrap();
        tokio::time::sleep(crate::common::ms(10)).await;
    }
    assert_eq!(refused(&admin).await, [""; 0]);
}
