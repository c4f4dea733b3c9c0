//! A connection that can set the script's clock, lose replies, and note what it saw.
#![allow(dead_code, reason = "the benchmark uses only a part")]

use redis::aio::{ConnectionLike, ConnectionManager};
use redis::{Arg, Cmd, Pipeline, RedisFuture, Value};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};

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

/// Fails a script that leaves Redis to format a number, which some versions do as `1.8e+9`.
pub const STRICT: &str = "local function strict(call) return function(...) \
    for _, word in ipairs({...}) do \
      if type(word) ~= 'string' then error('an unformatted number for ' .. (...)) end \
    end \
    return call(...) end end \
    local redis = setmetatable({call = strict(redis.call), pcall = strict(redis.pcall)}, \
      {__index = redis}) ";

/// A script with its one reading of the clock replaced by two more arguments.
pub fn without_clock(script: &str) -> String {
    assert_eq!(script.matches("'TIME'").count(), 1);
    script.replace("redis.call('TIME')", "{ARGV[2], ARGV[3]}")
}

/// The crate's own script, made strict, at a given time.
fn at_time(command: &Cmd, micros: u64) -> Cmd {
    static SCRIPT: LazyLock<String> = LazyLock::new(|| {
        STRICT.to_owned() + &without_clock(include_str!("../../src/machine/remote/decide.lua"))
    });
    let mut rewritten = redis::cmd("EVAL");
    rewritten.arg(&*SCRIPT);
    for argument in command.args_iter().skip(2) {
        let Arg::Simple(bytes) = argument else { unreachable!() };
        rewritten.arg(bytes);
    }
    rewritten.arg(micros / 1_000_000).arg(micros % 1_000_000);
    rewritten
}

/// Requests that travel together are answered by an array.
fn grants_in(reply: &Value) -> Vec<u64> {
    match reply {
        Value::Int(time @ ..0) => vec![time.unsigned_abs()],
        Value::Array(replies) => replies.iter().flat_map(grants_in).collect(),
        _ => Vec::new(),
    }
}

impl ConnectionLike for Spy {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        Box::pin(async move {
            self.notes().requests += 1;
            let rewritten = self.notes().time.map(|micros| at_time(command, micros));
            let reply = self.0.req_packed_command(rewritten.as_ref().unwrap_or(command)).await;
            let grants = reply.as_ref().map(grants_in).unwrap_or_default();
            if !grants.is_empty() {
                self.notes().grants.extend(grants);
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
