//! Lateness, CPU and drift of paced loops, and the cost of `Iterator::throttle`.

mod support;

use cpu_time::ThreadTime;
use futures::StreamExt;
use std::hint::black_box;
use std::time::{Duration, Instant};
use streampace::{Pace, Tick, prelude::*};
use support::{HOUR, median};

const RUN: Duration = Duration::from_secs(5);

/// `run` gives each tick's lateness.
fn row(hz: u32, name: &str, run: impl FnOnce() -> Vec<Duration>) {
    let (cpu, wall) = (ThreadTime::now(), Instant::now());
    let mut late = run();
    let share = 100.0 * cpu.elapsed().as_secs_f64() / wall.elapsed().as_secs_f64();
    late.sort();
    let micros = |percent: usize| late[late.len() * percent / 100].as_secs_f64() * 1e6;
    println!("| {hz} Hz | {name} | {:.1} µs | {:.0} µs | {share:.2}% |", micros(50), micros(99));
}

fn lateness(hz: u32, runtime: &tokio::runtime::Runtime) {
    let (pace, period) = (Pace::hz(hz.into()), Duration::from_secs(1) / hz);
    let count = hz * RUN.as_secs() as u32;
    let late = |tick: Tick| tick.due().elapsed();
    let to_deadlines = |sleep_until: fn(Instant)| {
        let start = Instant::now();
        (1..=count)
            .map(|i| start + period * i)
            .inspect(|&due| sleep_until(due))
            .map(|due| due.elapsed())
            .collect()
    };
    row(hz, "`precise()`", || pace.precise().ticks().for_duration(RUN).map(late).collect());
    row(hz, "spin_sleep", || to_deadlines(spin_sleep::sleep_until));
    row(hz, "default", || pace.ticks().for_duration(RUN).map(late).collect());
    row(hz, "`thread::sleep`", || {
        to_deadlines(|due| std::thread::sleep(due.saturating_duration_since(Instant::now())))
    });
    row(hz, "`into_stream()`", || {
        runtime.block_on(pace.ticks().for_duration(RUN).into_stream().map(late).collect())
    });
    row(hz, "`tokio::time::interval`", || {
        runtime.block_on(async {
            let ticks = tokio_stream::wrappers::IntervalStream::new(tokio::time::interval(period));
            ticks.take(count as usize).map(|due| due.elapsed()).collect().await
        })
    });
}

fn drift(runtime: &tokio::runtime::Runtime) {
    let ticks = || Pace::hz(10_000.0).delay_first().ticks().for_duration(Duration::from_secs(10));
    let report = |name: &str, run: &dyn Fn() -> usize| {
        let start = Instant::now();
        let count = run();
        println!(
            "| {name} | {count} | {:+.4}% |",
            (start.elapsed().as_secs_f64() / 10.0 - 1.0) * 100.0
        );
    };
    println!("\n| 10 kHz for 10 s | Ticks | Error |\n|---|---|---|");
    report("blocking", &|| ticks().count());
    report("async", &|| runtime.block_on(ticks().into_stream().count()));
}

fn throttle_overhead() {
    const ITEMS: u64 = 5_000_000;
    fn per_item<T>(items: impl Iterator<Item = T>) -> f64 {
        let start = Instant::now();
        items.for_each(|item| drop(black_box(item)));
        start.elapsed().as_nanos() as f64 / ITEMS as f64
    }
    let hot = || (0..ITEMS).map(black_box);
    let added = median(
        (0..21)
            .map(|_| per_item(hot().throttle(HOUR)) - per_item(hot().filter(|n| *n == 0)))
            .collect(),
    );
    let read = per_item(hot().map(|_| Instant::now()));
    println!(
        "\n| `Iterator::throttle` adds | One clock read |\n|---|---|\n| {added:.2} ns an item | {read:.1} ns |"
    );
}

fn main() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    println!("| Pace | Loop | Median late | p99 late | CPU |\n|---|---|---|---|---|");
    lateness(60, &runtime);
    lateness(1000, &runtime);
    drift(&runtime);
    throttle_overhead();
}
