//! Long runs and many adapters: memory must stay flat, time linear, and idle adapters free.

#[path = "support/heap.rs"]
mod heap;
mod support;

use cpu_time::ProcessTime;
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, future};
use heap::live_bytes;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use streampace::{Rate, prelude::*};
use support::{drive, source};

const TICK: Duration = Duration::from_millis(1);
const ADAPTERS: u64 = 100_000;

static PEAK: AtomicUsize = AtomicUsize::new(0);

/// Notes the bytes in use every so often.
fn watched(items: u64) -> impl Stream<Item = u64> {
    source(items, 64).inspect(|n| {
        if n.is_multiple_of(10_007) {
            PEAK.fetch_max(live_bytes(), Relaxed);
        }
    })
}

/// The waits are short, so timers fire and keys expire all the time.
fn endure<S: Stream>(name: &str, build: impl Fn(u64) -> S) {
    let cells = [10_000_000, 100_000_000].map(|items| {
        let before = live_bytes();
        PEAK.store(before, Relaxed);
        let nanos = drive(build(items), u64::MAX).as_nanos() as f64 / items as f64;
        format!("{nanos:.1} ns, {} bytes", PEAK.load(Relaxed) - before)
    });
    println!("| {name} | {} |", cells.join(" | "));
}

fn one_of_four(n: u64) -> BoxStream<'static, ()> {
    let (items, wait) = (stream::iter(0..3).chain(stream::pending()), 20 * TICK);
    match n % 4 {
        0 => items.throttle(wait).map(drop).boxed(),
        1 => items.debounce(wait).map(drop).boxed(),
        2 => items.rate_limit(Rate::new(2, wait)).map(drop).boxed(),
        _ => items.batch(9, wait).map(drop).boxed(),
    }
}

/// Each adapter has a task, does a little work, and then stays idle.
async fn crowd() {
    let (before, polls) = (live_bytes(), Arc::new(AtomicU64::new(0)));
    for n in 0..ADAPTERS {
        let (mut consumer, polls) = (one_of_four(n).count(), polls.clone());
        tokio::spawn(future::poll_fn(move |cx| {
            polls.fetch_add(1, Relaxed);
            std::pin::Pin::new(&mut consumer).poll(cx)
        }));
    }
    tokio::time::sleep(3000 * TICK).await;
    let (busy_polls, cpu) = (polls.load(Relaxed), ProcessTime::now());
    tokio::time::sleep(3000 * TICK).await;
    let (idle_polls, bytes) =
        (polls.load(Relaxed) - busy_polls, (live_bytes() - before) as u64 / ADAPTERS);
    println!(
        "\n| Idle adapters | Bytes each, with the task | Wake-ups in 3 s | CPU in 3 s |\n|---|---|---|---|"
    );
    println!("| {ADAPTERS} | {bytes} | {idle_polls} | {:.0?} |", cpu.elapsed());
}

fn main() {
    let runtime = support::runtime();
    let _context = runtime.enter();
    println!("| Adapter | 10 million items | 100 million items |\n|---|---|---|");
    endure("throttle", |items| watched(items).throttle(TICK));
    endure("debounce", |items| {
        watched(items).debounce(streampace::Debounce::new(TICK).max_wait(TICK))
    });
    endure("rate_limit, dropping", |items| {
        watched(items).rate_limit(Rate::new(5000, 10 * TICK)).drop_excess()
    });
    endure("batch", |items| watched(items).batch(256, TICK));
    endure("throttle_by_key, a new key every 1,000 items", |items| {
        watched(items).throttle_by_key(TICK, |n| n / 1000)
    });
    runtime.block_on(crowd());
}
