//! A connection that can set the script's clock, lose replies, and note what it saw.
#![allow(dead_code, reason = "the benchmark uses only a part")]

use redis::aio::{ConnectionLike, ConnectionManager};
use redis::{Arg, Cmd, Pipeline, RedisFuture, Value};
use std::sync::{Arc, Mutex, MutexGuard};

#[derive(Default)]
pub struct Notes {
    /// Microseconds of Unix time, for the script to see instead of `TIME`.
    pub time: Option<u64>,
    pub replies_to_lose: usize,
    pub requests: usize,
    /// The server's time at each grant.
    pub grants: Vec<u64>,
}

#[derive(Clone)]
pub struct Spy(ConnectionManager, Arc<Mutex<Notes>>);

impl Spy {
    pub fn new(connection: ConnectionManager) -> Self {
        Self(connection, Arc::default())
    }

    pub fn notes(&self) -> MutexGuard<'_, Notes> {
        self.1.lock().unwrap()
    }
}

/// The crate's own script with its one reading of the clock replaced.
fn at_time(command: &Cmd, micros: u64) -> Cmd {
    let script = include_str!("../../src/machine/remote/decide.lua");
    assert_eq!(script.matches("'TIME'").count(), 1);
    let mut rewritten = redis::cmd("EVAL");
    rewritten.arg(script.replace("redis.call('TIME')", "{ARGV[2], ARGV[3]}"));
    for argument in command.args_iter().skip(2) {
        let Arg::Simple(bytes) = argument else { unreachable!() };
        rewritten.arg(bytes);
    }
    rewritten.arg(micros / 1_000_000).arg(micros % 1_000_000);
    rewritten
}

impl ConnectionLike for Spy {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        Box::pin(async move {
            self.notes().requests += 1;
            let rewritten = self.notes().time.map(|micros| at_time(command, micros));
            let reply = self.0.req_packed_command(rewritten.as_ref().unwrap_or(command)).await;
            if let Ok(Value::Int(time @ ..0)) = reply {
                self.notes().grants.push(time.unsigned_abs());
                if self.notes().replies_to_lose > 0 {
                    self.notes().replies_to_lose -= 1;
                    return std::future::pending().await;
                }
            }
            reply
        })
    }

    fn req_packed_commands<'a>(
        &'a mut self,
        _: &'a Pipeline,
        _: usize,
        _: usize,
    ) -> RedisFuture<'a, Vec<Value>> {
        panic!("a decision is one command")
    }

    fn get_db(&self) -> i64 {
        0
    }
}
