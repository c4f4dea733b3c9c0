//! What the benchmarks share: a source, a hand-polled consumer, and the report.
#![allow(dead_code, reason = "each benchmark uses its own part")]

use criterion::Criterion;
use futures::Stream;
use std::collections::BTreeMap;
use std::hint::black_box;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

pub const HOUR: Duration = Duration::from_secs(3600);

/// Yields `0..items`, answering `Pending` after every `burst` of them.
pub struct Source {
    next: u64,
    items: u64,
    burst: u64,
    left: u64,
}

pub fn source(items: u64, burst: u64) -> Source {
    Source { next: 0, items: black_box(items), burst: black_box(burst), left: burst }
}

impl Stream for Source {
    type Item = u64;

    #[inline]
    fn poll_next(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<u64>> {
        if self.left == 0 {
            self.left = self.burst;
            return Poll::Pending;
        }
        if self.next == self.items {
            return Poll::Ready(None);
        }
        self.left -= 1;
        self.next += 1;
        // Keeps the compiler from folding a whole burst into one step.
        Poll::Ready(Some(black_box(self.next - 1)))
    }
}

struct Ignore;

#[allow(
    clippy::manual_noop_waker,
    reason = "cloning and dropping must cost what a task's waker does"
)]
impl Wake for Ignore {
    fn wake(self: Arc<Self>) {}
}

pub fn waker() -> Waker {
    Arc::new(Ignore).into()
}

/// Times `polls` calls of `poll_next`, or fewer if the stream ends.
pub fn drive(stream: impl Stream, polls: u64) -> Duration {
    let waker = waker();
    let mut cx = Context::from_waker(&waker);
    let mut stream = pin!(stream);
    let start = Instant::now();
    for _ in 0..polls {
        match black_box(stream.as_mut()).poll_next(&mut cx) {
            Poll::Ready(None) => break,
            polled => drop(black_box(polled)),
        }
    }
    start.elapsed()
}

/// A runtime whose context the timers can use, driven by a thread of its own.
pub fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

/// Runs criterion, and keeps each contender's median to print the ratios at the end.
pub struct Contest {
    criterion: Criterion,
    rows: Vec<(String, f64, BTreeMap<String, f64>)>,
}

impl Contest {
    pub fn new() -> Self {
        let criterion = Criterion::default()
            .warm_up_time(Duration::from_millis(200))
            .measurement_time(Duration::from_millis(800))
            .sample_size(20)
            .nresamples(2000)
            .configure_from_args();
        Self { criterion, rows: Vec::new() }
    }

    /// Starts a row. `target` is the fastest peer's time over ours; 0 if there is none.
    pub fn row(&mut self, name: impl Into<String>, target: f64) -> &mut Self {
        self.rows.push((name.into(), target, BTreeMap::new()));
        self
    }

    pub fn ours(&mut self, run: impl FnMut(u64) -> Duration) -> &mut Self {
        self.peer("streampace", run)
    }

    /// `run(n)` times `n` items.
    pub fn peer(&mut self, name: &str, mut run: impl FnMut(u64) -> Duration) -> &mut Self {
        let (row, _, medians) = self.rows.last_mut().expect("no row was started");
        let mut samples = Vec::new();
        self.criterion.bench_function(&format!("{row}/{name}"), |bencher| {
            bencher.iter_custom(|items| {
                let time = run(items);
                samples.push(time.as_nanos() as f64 / items as f64);
                time
            });
        });
        // The samples before these are the warm-up.
        let mut samples = samples.split_off(samples.len().saturating_sub(20));
        samples.sort_by(f64::total_cmp);
        medians.extend(samples.get(samples.len() / 2).map(|median| (name.to_owned(), *median)));
        self
    }

    pub fn report(self) {
        println!("\n| Case | streampace | Peers | Ratio | Target |\n|---|---|---|---|---|");
        for (row, target, mut medians) in self.rows {
            let Some(ours) = medians.remove("streampace") else { continue };
            let peers: Vec<_> =
                medians.iter().map(|(name, ns)| format!("{name} {ns:.1} ns")).collect();
            let ratio = medians
                .into_values()
                .reduce(f64::min)
                .map_or(String::new(), |best| format!("{:.2}x", best / ours));
            let target = if target > 0.0 { format!("{target}x") } else { String::new() };
            println!("| {row} | {ours:.1} ns | {} | {ratio} | {target} |", peers.join(", "));
        }
    }
}
