//! Which of Redis's errors are outages, and which no waiting can mend.

use crate::server::Server;
use crate::{limiter, policies, send};
use redis::aio::ConnectionLike;
use redis::{Cmd, Pipeline, RedisFuture, Value};
use streampace::redis::{Error, Outage};
use streampace::{Denied, Rate};

/// Answers everything with one error line.
#[derive(Clone)]
struct Failing(&'static str);

impl ConnectionLike for Failing {
    fn req_packed_command<'a>(&'a mut self, _: &'a Cmd) -> RedisFuture<'a, Value> {
        Box::pin(async { redis::parse_redis_value(format!("-{}\r\n", self.0).as_bytes()) })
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

/// Under `Report`, `Wait` and `FallBack`.
async fn answers(line: &'static str) -> Vec<Result<(), Error>> {
    let quotas =
        policies().map(|outage| limiter(&Failing(line), "a", Rate::per_hour(9)).outage(outage));
    futures::future::join_all(quotas.iter().map(|quota| quota.try_acquire(1))).await
}

#[tokio::test]
async fn errors_that_pass_are_outages() {
    let mut wrong = Vec::new();
    for line in [
        "LOADING Redis is loading the dataset in memory",
        "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.",
        "TRYAGAIN Multiple keys request during rehashing of slot",
        "CLUSTERDOWN The cluster is down",
        "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
        "READONLY You can't write against a read only replica.",
        "NOREPLICAS Not enough good replicas to write.",
        "OOM command not allowed when used memory > 'maxmemory'.",
        "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk.",
        "ERR max number of clients reached",
    ] {
        let answers = answers(line).await;
        if !matches!(
            answers[..],
            [Err(Error::Redis(_)), Err(Error::Denied(Denied::RetryAfter(_))), Ok(())]
        ) {
            wrong.push((line, answers));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[tokio::test]
async fn errors_that_last_are_returned_with_their_cause_under_any_policy() {
    let mut wrong = Vec::new();
    for (line, cause) in [
        ("MOVED 3999 127.0.0.1:1", "cluster"),
        ("ASK 3999 127.0.0.1:1", "cluster"),
        ("CROSSSLOT Keys in request don't hash to the same slot", "slot"),
        ("NOAUTH Authentication required.", "credentials"),
        ("WRONGPASS invalid username-password pair or user is disabled.", "credentials"),
        ("NOPERM this user has no permissions to run the 'evalsha' command", "evalsha"),
        ("ERR The user executing the script can't run this command or subcommand", "can't run"),
        ("ERR ACL failure in script: no permissions to run the 'time' command", "time"),
        ("DENIED Redis is running in protected mode", "protected mode"),
        ("NOPROTO unsupported protocol version", "protocol"),
        ("ERR unknown command 'EVALSHA', with args beginning with: ", "evalsha"),
        ("ERR Unknown Redis command called from script", "unknown redis command"),
        ("ERR This Redis command is not allowed from script", "not allowed"),
        ("ERR DB index is out of range", "db index"),
    ] {
        for answer in answers(line).await {
            if !matches!(&answer, Err(error @ Error::Redis(_)) if error.to_string().to_lowercase().contains(cause))
            {
                wrong.push((line, answer.map_err(|error| error.to_string())));
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[tokio::test]
async fn a_disabled_command_is_an_error_under_any_policy() {
    for (command, cause) in [("EVALSHA", "script"), ("EVAL", "script"), ("TIME", "time")] {
        let server = Server::start_with(&["--rename-command", command, ""]);
        for outage in policies() {
            let quota = limiter(&server.connect().await, "a", Rate::per_hour(9)).outage(outage);
            let answer = quota.try_acquire(1).await;
            let Err(error @ Error::Redis(_)) = answer else { panic!("{command}: {answer:?}") };
            assert!(error.to_string().to_lowercase().contains(cause), "{error}");
        }
    }
}

/// From inside a script, Redis words these in its own way.
#[tokio::test]
async fn a_server_that_takes_no_writes_is_an_outage() {
    for setting in ["maxmemory", "min-replicas-to-write"] {
        let server = Server::start();
        let direct = server.connect().await;
        let quota = limiter(&direct, "a", Rate::per_hour(9)).outage(Outage::Wait);
        send::<()>(&direct, &["CONFIG", "SET", setting, "1"]).await;
        let answer = quota.try_acquire(1).await;
        assert!(
            matches!(answer, Err(Error::Denied(Denied::RetryAfter(_)))),
            "{setting}: {answer:?}"
        );
        send::<()>(&direct, &["CONFIG", "SET", setting, "0"]).await;
        assert_eq!(quota.reserve(1).await.unwrap().remaining(), 8);
    }
}
