//! What the benchmarks share: a source, a hand-polled consumer, and the report.
#![allow(dead_code, reason = "each benchmark uses its own part")]

use criterion::Criterion;
use futures::Stream;
use std::hint::black_box;
use std::ops::Range;
use std::pin::{Pin, pin};
use std::sync::{Arc, Barrier};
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

/// Not `Waker::noop`: cloning and dropping must cost what they do for a task's waker.
struct Ignore;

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

/// The time for each of `threads` to make a call for each number. No two get the same one.
pub fn hammer(threads: u64, numbers: Range<u64>, call: impl Fn(u64) -> bool + Sync) -> Duration {
    let start = &Barrier::new(threads as usize);
    let work = &|thread: u64| {
        start.wait();
        let begun = Instant::now();
        numbers.clone().for_each(|n| _ = black_box(call(n + (thread << 40))));
        begun.elapsed()
    };
    std::thread::scope(|scope| {
        let others: Vec<_> = (1..threads).map(|thread| scope.spawn(move || work(thread))).collect();
        let own = work(0);
        others.into_iter().map(|other| other.join().unwrap()).fold(own, Duration::max)
    })
}

/// A runtime whose context the timers can use, driven by a thread of its own.
pub fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

/// Runs each contender under criterion, then a row's contenders in turns for their ratio, so
/// that a noisy spell hits them all alike.
pub struct Contest {
    criterion: Criterion,
    table: Vec<String>,
}

/// A name, and a function that times `n` items. The first of a row is ours.
pub type Contender<'a> = (&'a str, &'a mut dyn FnMut(u64) -> Duration);

const TURNS: usize = 31;
const TURN: Duration = Duration::from_millis(15);

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

impl Contest {
    pub fn new() -> Self {
        let criterion = Criterion::default()
            .warm_up_time(Duration::from_millis(100))
            .measurement_time(Duration::from_millis(400))
            .sample_size(10)
            .nresamples(2000)
            .configure_from_args();
        Self { criterion, table: Vec::new() }
    }

    /// `target` is for the fastest peer's time over ours.
    pub fn row(&mut self, case: &str, target: Option<f64>, contenders: &mut [Contender<'_>]) {
        let mut turn_items = Vec::new();
        for (name, run) in &mut *contenders {
            let mut pace = None;
            self.criterion.bench_function(&format!("{case}/{name}"), |bencher| {
                bencher.iter_custom(|items| {
                    let time = run(items);
                    pace = Some(items as f64 / time.as_secs_f64());
                    time
                });
            });
            turn_items.extend(pace.map(|pace| (pace * TURN.as_secs_f64()) as u64 + 1));
        }
        if turn_items.len() < contenders.len() {
            return; // Filtered out.
        }
        let turn = |_| {
            let timed = contenders.iter_mut().zip(&turn_items);
            timed.map(|((_, run), &items)| run(items).as_nanos() as f64 / items as f64).collect()
        };
        let turns: Vec<Vec<f64>> = (0..TURNS).map(turn).collect();
        let time = |i: usize| median(turns.iter().map(|turn| turn[i]).collect());
        let ratio = |i: usize| median(turns.iter().map(|turn| turn[i] / turn[0]).collect());
        let peers = 1..contenders.len();
        let times: Vec<_> =
            peers.clone().map(|i| format!("{} {:.1} ns", contenders[i].0, time(i))).collect();
        let ratio = peers.map(ratio).fold(f64::INFINITY, f64::min);
        let target = target.map_or("none".into(), |target| format!("{target}x"));
        self.table.push(format!(
            "| {case} | {:.1} ns | {} | {ratio:.2}x | {target} |",
            time(0),
            times.join(", ")
        ));
    }

    pub fn report(self) {
        println!("\n| Case | streampace | Peers | Ratio | Target |\n|---|---|---|---|---|");
        println!("{}", self.table.join("\n"));
    }
}
