//! Several processes on one limit. Each is this program again, told so by its environment.

use crate::server::connect;
use crate::spy::Spy;
use futures::{StreamExt, stream};
use std::process::{Command, Stdio};
use std::time::Duration;
use streampace::{Rate, prelude::*, redis::RedisLimiter};

const ORDERS: &str = "STREAMPACE_FLEET";

#[derive(Clone, Copy)]
pub struct Plan {
    pub limit: u64,
    pub window_ms: u64,
    pub smooth: bool,
    /// Each process stops at the first of these.
    pub items: u64,
    pub millis: u64,
}

/// The server's times of all grants, in microseconds and in order.
pub fn run(url: &str, plan: Plan, arguments: &[&str]) -> Vec<u64> {
    let Plan { limit, window_ms, smooth, items, millis } = plan;
    let orders = format!("{url} {limit} {window_ms} {} {items} {millis}", u8::from(smooth));
    let spawn = |()| {
        Command::new(std::env::current_exe().unwrap())
            .args(arguments)
            .env(ORDERS, &orders)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap()
    };
    let mut grants = Vec::new();
    for member in [(); 4].map(spawn) {
        let output = member.wait_with_output().unwrap();
        assert!(output.status.success());
        let lines = String::from_utf8(output.stdout).unwrap();
        grants.extend(
            lines
                .lines()
                .filter_map(|line| line.strip_prefix("grant "))
                .map(|time| time.parse::<u64>().unwrap()),
        );
    }
    grants.sort_unstable();
    grants
}

/// Does a member's work if this process is one, and says whether it was.
pub async fn serve_if_member() -> bool {
    let Ok(orders) = std::env::var(ORDERS) else { return false };
    let (url, numbers) = orders.split_once(' ').unwrap();
    let numbers: Vec<u64> = numbers.split(' ').map(|number| number.parse().unwrap()).collect();
    let [limit, window_ms, smooth, items, millis] = numbers[..] else {
        panic!("bad orders: {orders}")
    };
    let rate = Rate::new(limit, Duration::from_millis(window_ms));
    let spy = Spy::new(connect(url).await);
    let limiter =
        RedisLimiter::new(spy.clone(), &orders, if smooth == 1 { rate.smooth(1) } else { rate })
            .unwrap();
    let limited = stream::iter(0..items)
        .rate_limit_redis(limiter.timeout(Duration::from_secs(60)))
        .map(Result::unwrap);
    limited.take_until(tokio::time::sleep(Duration::from_millis(millis))).count().await;
    spy.notes().grants.iter().for_each(|time| println!("\ngrant {time}"));
    true
}

/// The most grants in any window.
pub fn busiest(grants: &[u64], window_ms: u64) -> usize {
    let from = |(index, start): (usize, &u64)| {
        grants[index..].partition_point(|time| *time < start + window_ms * 1000)
    };
    grants.iter().enumerate().map(from).max().unwrap_or(0)
}
