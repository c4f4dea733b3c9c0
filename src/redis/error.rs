use crate::Denied;
use std::fmt;
use std::time::Duration;

/// Why a [`RedisLimiter`](super::RedisLimiter) did not grant a request.
///
#[doc = connected!(
    "let limiter = RedisLimiter::new(connection, \"mail\", Rate::per_minute(5))?;",
    "assert!(matches!(limiter.try_acquire(6).await, Err(Error::Denied(Denied::TooCostly))));"
)]
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The limit says no; or, during an outage, the [`Outage`](super::Outage) policy does.
    Denied(Denied),
    /// No reply came within this long. The request may have been charged.
    Timeout(Duration),
    /// The connection or the server failed. The request may have been charged.
    Redis(redis::RedisError),
    /// The key holds the state of another kind of rate, or something else altogether.
    Conflict,
}

impl Error {
    /// Whether waiting could mend it. Wrong credentials must not look like an outage for ever.
    pub(super) fn is_outage(&self) -> bool {
        match self {
            Self::Redis(error) => {
                error.kind() != redis::ErrorKind::AuthenticationFailed
                    && !matches!(error.code(), Some("NOAUTH" | "NOPERM" | "WRONGPASS"))
                    // How Redis words a command that the script's user may not run.
                    && !error.detail().is_some_and(|detail| detail.contains("user executing the script") || detail.contains("ACL failure"))
            }
            Self::Timeout(_) => true,
            Self::Denied(_) | Self::Conflict => false,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Denied(denied) => denied.fmt(f),
            Self::Timeout(limit) => write!(f, "Redis did not answer within {limit:?}; check the server or raise the timeout"),
            Self::Redis(error) => write!(f, "Redis failed ({error}); check the server and the connection"),
            Self::Conflict => f.write_str("the Redis key holds another kind of rate, or other data; use another name or prefix"),
        }
    }
}

impl std::error::Error for Error {}
