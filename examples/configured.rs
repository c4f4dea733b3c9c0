//! Takes its policies from a TOML file's text, and lets a flag or a variable replace the rate.
//!
//! `cargo run --features serde --example configured -- --rate "20 per second"`

use clap::Parser;
use futures::{StreamExt, stream};
use serde::Deserialize;
use streampace::{Batch, Rate, prelude::*};

const CONFIG: &str = r#"
rate = "10/s burst=1"
batch = { max_items = 4, max_wait = "250ms" }
"#;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Config {
    rate: Rate,
    batch: Batch,
}

#[derive(Parser)]
struct Flags {
    /// How fast to read rows, such as "100/s" or "5/10s burst=2".
    #[arg(long, env = "ROW_RATE")]
    rate: Option<Rate>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), toml::de::Error> {
    let config: Config = toml::from_str(CONFIG)?;
    let rate = Flags::parse().rate.unwrap_or(config.rate);
    println!("reading at {rate}");
    let batches = stream::iter(1..=10).rate_limit(rate).batch_with(config.batch);
    batches.for_each(async |rows| println!("{rows:?}")).await;
    Ok(())
}
