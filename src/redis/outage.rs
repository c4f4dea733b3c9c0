use crate::Rate;

/// What a [`RedisLimiter`](super::RedisLimiter) does while Redis fails or does not answer.
///
/// What waiting cannot mend, such as refused credentials or a [conflict](super::Error::Conflict), is
/// always reported.
///
/// ```
/// # mod server { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/redis/server.rs")); }
/// # use {futures::{prelude::*, stream}, std::time::Duration};
/// # use streampace::{Denied, Rate, prelude::*, redis::*};
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = server::Server::start();
/// # let url = server.url();
/// // Four machines share 100 a second, so alone each may take 25.
/// let limiter = RedisLimiter::from_url(&url, "api", Rate::per_second(100))?;
/// let limiter = limiter.outage(Outage::FallBack(Rate::per_second(25)));
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
pub enum Outage {
    /// Returns the error.
    #[default]
    Report,
    /// Grants nothing, and tries again after a pause that grows from 50 ms to 2 s.
    Wait,
    /// Grants at this rate, per key, from a budget in this process. Redis is tried again as for
    /// `Wait`.
    FallBack(Rate),
}
