//! A websocket feed of many symbols, each throttled on its own, none losing its last price.

mod support;

use futures::TryStreamExt;
use std::collections::BTreeMap;
use std::time::Duration;
use streampace::prelude::*;
use support::Failure;

const SYMBOLS: u64 = 200;
const END: u64 = 2000;

/// Symbol `n` trades every `2 + n` ms, so some are busy and some are not.
fn trades() -> Vec<(u64, String)> {
    let at = |ms: u64| {
        (0..SYMBOLS)
            .filter(move |n| ms.is_multiple_of(2 + n))
            .map(move |n| (ms, format!("S{n:03} {}", 1000 + (ms * 31 + n * 17) % 500)))
    };
    (0..END).flat_map(at).collect()
}

/// For each symbol, how many prices there were, and the last.
#[derive(Default)]
struct Board(BTreeMap<String, (usize, String)>);

fn symbol(trade: &str) -> &str {
    trade.split(' ').next().unwrap_or_default()
}

impl Board {
    fn show(&mut self, trade: &str) {
        let (count, last) = self.0.entry(symbol(trade).into()).or_default();
        (*count, *last) = (*count + 1, trade.into());
    }
}

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let (mut sent, mut shown) = (Board::default(), Board::default());
    trades().iter().for_each(|(_, trade)| sent.show(trade));

    let feed = support::connect(trades(), END).await?;
    let mut prices =
        feed.try_throttle_by_key(Duration::from_millis(250), |trade| symbol(trade).to_owned());
    while let Some(trade) = prices.try_next().await? {
        shown.show(&trade);
    }

    println!("sent  shown  last shown");
    for ((sent, _), (shown, last)) in sent.0.values().zip(shown.0.values()).step_by(25) {
        println!("{sent:>4}  {shown:>5}  {last}");
    }
    let is_current = |(symbol, (_, last)): &(&String, &(usize, String))| {
        shown.0.get(*symbol).is_some_and(|shown| shown.1 == *last)
    };
    let current = sent.0.iter().filter(is_current).count();
    println!("{current} of {SYMBOLS} symbols ended on their last price");
    if current == sent.0.len() { Ok(()) } else { Err("a last price was lost".into()) }
}
