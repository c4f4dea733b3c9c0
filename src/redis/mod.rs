//! One rate limit across machines, with its state in Redis. Needs the `redis` feature.
//!
//! `docs/redis.md` has the key layout, and what outages and restarts do.

mod batch;
mod error;
mod health;
mod keys;
mod limiter;
mod link;
mod outage;
mod owned;
mod quota;
mod request;

pub use error::Error;
pub use limiter::RedisLimiter;
pub use outage::Outage;
pub use quota::RedisPermit;
