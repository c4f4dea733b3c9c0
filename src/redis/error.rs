use crate::{Denied, PolicyError};
use redis::{ErrorKind, RedisError};
use std::fmt;
use std::time::Duration;

/// Why a [`RedisLimiter`](super::RedisLimiter) did not do what was asked.
///
/// ```
/// # mod server { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/redis/server.rs")); }
/// # use {futures::{prelude::*, stream}, std::time::Duration};
/// # use streampace::{Denied, Rate, prelude::*, redis::*};
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = server::Server::start();
/// # let url = server.url();
/// let limiter = RedisLimiter::from_url(&url, "mail", Rate::per_minute(5))?;
/// assert!(matches!(limiter.try_acquire(6).await, Err(Error::Denied(Denied::TooCostly))));
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The limit says no; or, during an outage, the [`Outage`](super::Outage) policy does.
    Denied(Denied),
    /// No reply came within this long. The request may have been charged.
    Timeout(Duration),
    /// The connection or the server failed. The request may have been charged.
    Redis(RedisError),
    /// The key holds the state of another kind of rate, a damaged one, or something else
    /// altogether. It is left as it is.
    Conflict,
    /// The rate cannot be kept in Redis.
    Policy(PolicyError),
}

/// What a failure says about the server.
#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Unreachable,
    /// It answers, but cannot serve this key for now.
    Unavailable,
    Replica,
    Login,
    Rights,
    Redirect,
    Slots,
    Disabled,
    /// Whatever is not known to pass is reported, so that it cannot look like an outage for ever.
    Other,
}

fn cause_of_code(code: &str) -> Option<Cause> {
    Some(match code {
        "LOADING" | "BUSY" | "TRYAGAIN" | "CLUSTERDOWN" | "OOM" | "MISCONF" | "NOREPLICAS"
        | "UNBLOCKED" => Cause::Unavailable,
        "READONLY" | "MASTERDOWN" => Cause::Replica,
        "NOAUTH" | "WRONGPASS" => Cause::Login,
        "NOPERM" => Cause::Rights,
        "MOVED" | "ASK" => Cause::Redirect,
        "CROSSSLOT" => Cause::Slots,
        _ => return None,
    })
}

fn cause(error: &RedisError) -> Cause {
    let detail = error.detail().unwrap_or_default();
    let says = |words: &[&str]| words.iter().any(|words| detail.contains(words));
    // Before Redis 7, an error inside a script came as `ERR`, with its own code in the text.
    let inner =
        || detail.split(" -").skip(1).find_map(|rest| cause_of_code(rest.split(' ').next()?));
    if let Some(cause) = error.code().and_then(cause_of_code) {
        return cause;
    }
    match error.kind() {
        ErrorKind::Io
        | ErrorKind::ClusterConnectionNotFound
        | ErrorKind::MasterNameNotFoundBySentinel => Cause::Unreachable,
        ErrorKind::AuthenticationFailed => Cause::Login,
        _ if says(&["max number of clients"]) => Cause::Unavailable,
        _ if says(&["user executing the script", "ACL failure"]) => Cause::Rights,
        _ if says(&["unknown command", "Unknown Redis command", "not allowed from script"]) => {
            Cause::Disabled
        }
        _ => inner().unwrap_or(Cause::Other),
    }
}

impl Error {
    fn cause(&self) -> Cause {
        match self {
            Self::Redis(error) => cause(error),
            Self::Timeout(_) => Cause::Unreachable,
            Self::Denied(_) | Self::Conflict | Self::Policy(_) => Cause::Other,
        }
    }

    /// Whether waiting could mend it.
    pub(super) fn is_outage(&self) -> bool {
        matches!(self.cause(), Cause::Unreachable | Cause::Unavailable | Cause::Replica)
    }

    pub(super) fn is_unreachable(&self) -> bool {
        self.cause() == Cause::Unreachable
    }

    pub(super) fn is_from_replica(&self) -> bool {
        self.cause() == Cause::Replica
    }

    pub(super) fn is_redirect(&self) -> bool {
        self.cause() == Cause::Redirect
    }

    pub(super) fn is_refused_login(&self) -> bool {
        self.cause() == Cause::Login
    }

    /// For each of the requests that failed together.
    pub(super) fn copy(&self) -> Self {
        match self {
            Self::Denied(denied) => Self::Denied(*denied),
            Self::Timeout(limit) => Self::Timeout(*limit),
            Self::Redis(error) => Self::Redis(error.clone()),
            Self::Conflict => Self::Conflict,
            Self::Policy(error) => Self::Policy(error.clone()),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Denied(denied) => denied.fmt(f),
            Self::Policy(error) => error.fmt(f),
            Self::Timeout(limit) => write!(
                f,
                "Redis did not answer within {limit:?}; check the server or raise the timeout"
            ),
            Self::Conflict => f.write_str(
                "the Redis key holds another kind of rate, or other data; \
                 use another name or prefix",
            ),
            Self::Redis(error) => {
                let (what, remedy) = explain(cause(error));
                write!(f, "{what} ({error}); {remedy}")
            }
        }
    }
}

/// What went wrong, and what to do about it.
fn explain(cause: Cause) -> (&'static str, &'static str) {
    match cause {
        Cause::Login => ("Redis refused the credentials", "check the user name and password"),
        Cause::Rights => ("the Redis user lacks a right", "allow the limiter's commands and keys"),
        Cause::Redirect => {
            ("the key is on another node of a Redis cluster", "use a cluster connection")
        }
        Cause::Slots => (
            "the rates' keys are in different slots of a Redis cluster",
            "take the empty braces out of the prefix",
        ),
        Cause::Disabled => ("Redis lacks a command", "the limiter needs scripts and TIME"),
        Cause::Replica => ("this Redis is a replica", "connect to the primary"),
        Cause::Unreachable | Cause::Unavailable | Cause::Other => {
            ("Redis failed", "check the server and the connection")
        }
    }
}

impl std::error::Error for Error {}
