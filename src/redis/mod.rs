//! One rate limit across machines, with its state in Redis. Needs the `redis` feature.
//!
//! `docs/redis.md` has the key layout, and what outages and restarts do.

/// A doc example with the `url` of a server of its own.
macro_rules! connected {
    ($($line:literal),+) => {
        concat!(
            "```\n",
            "# mod server { include!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/tests/redis/server.rs\")); }\n",
            "# use {futures::{prelude::*, stream}, std::time::Duration, streampace::{Denied, Rate, prelude::*, redis::*}};\n",
            "# #[tokio::main(flavor = \"current_thread\")] async fn main() -> Result<(), Box<dyn std::error::Error>> {\n",
            "# let server = server::Server::start();\n",
            "# let url = server.url();\n",
            $($line, "\n",)+
            "# Ok(()) }\n```"
        )
    };
}
pub(crate) use connected;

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
