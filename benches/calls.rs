//! The cost of a call that is suppressed, beside three clock reads, and of one that is enqueued.

mod support;

use std::hint::black_box;
use std::time::{Duration, Instant};
use streampace::call::PacedFn;
use streampace::{Batch, Debounce, Edges, Throttle};
use support::{Contest, HOUR};
use tokio::runtime::Runtime;
use tokio_stream::{StreamExt, wrappers::ReceiverStream};

fn timed(count: u64, step: impl FnMut(u64)) -> Duration {
    let start = Instant::now();
    (0..count).for_each(step);
    start.elapsed()
}

fn row<P>(contest: &mut Contest, case: &str, wrapper: PacedFn<u64, u64, P>) {
    contest.row(
        case,
        None,
        &mut [
            ("streampace", &mut |n| timed(n, |n| drop(wrapper.call(black_box(n))))),
            ("three clock reads", &mut |n| timed(3 * n, |_| _ = black_box(Instant::now()))),
        ],
    );
}

const BATCH: usize = 256;
const BACKLOG: usize = 4096;

/// Times `rows` rows from `tasks` producers, until the last batch is done.
fn enqueued(runtime: &Runtime, tasks: u64, rows: u64) -> Duration {
    runtime.block_on(async {
        let start = Instant::now();
        let insert =
            Batch::new(BATCH, HOUR).wrap_async(async |rows: Vec<u64>| drop(black_box(rows)));
        let insert = insert.max_backlog(BACKLOG);
        let producers = (0..tasks).map(|_| insert.clone()).map(|insert| {
            tokio::spawn(async move {
                for row in 0..rows.div_ceil(tasks) {
                    insert.enqueue(row).await;
                }
            })
        });
        futures::future::try_join_all(producers).await.unwrap();
        insert.close().await.unwrap();
        start.elapsed()
    })
}

fn sent(runtime: &Runtime, tasks: u64, rows: u64) -> Duration {
    runtime.block_on(async {
        let start = Instant::now();
        let (sender, receiver) = tokio::sync::mpsc::channel(BACKLOG);
        let batches = ReceiverStream::new(receiver).chunks_timeout(BATCH, HOUR);
        let consumer = tokio::spawn(batches.fold((), |(), rows: Vec<u64>| drop(black_box(rows))));
        let producers = (0..tasks).map(|_| sender.clone()).map(|sender| {
            tokio::spawn(async move {
                for row in 0..rows.div_ceil(tasks) {
                    sender.send(row).await.unwrap();
                }
            })
        });
        futures::future::try_join_all(producers).await.unwrap();
        drop(sender);
        consumer.await.unwrap();
        start.elapsed()
    })
}

fn enqueue_rows(contest: &mut Contest) {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
    for (tasks, case) in [(1, "enqueue, one task"), (2, "enqueue, two tasks")] {
        contest.row(
            case,
            Some(1.0),
            &mut [
                ("streampace", &mut |n| enqueued(&runtime, tasks, n)),
                ("mpsc and chunks_timeout", &mut |n| sent(&runtime, tasks, n)),
            ],
        );
    }
}

fn main() {
    let runtime = support::runtime();
    let mut contest = Contest::new();
    enqueue_rows(&mut contest);
    let _context = runtime.enter();
    row(&mut contest, "throttle, sync", Throttle::new(HOUR).wrap(|n| n));
    row(
        &mut contest,
        "leading throttle, sync",
        Throttle::new(HOUR).edges(Edges::Leading).wrap(|n| n),
    );
    row(&mut contest, "debounce, sync", Debounce::new(HOUR).wrap(|n| n));
    row(&mut contest, "debounce, async", Debounce::new(HOUR).wrap_async(async |n| n));
    contest.report();
}
