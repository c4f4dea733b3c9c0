//! Builds the real wrapper of a case, around a function whose runs end when they are told to.

use super::case::{Case, Ending, How, Policy, Row, Runner, Step};
use super::view::{Answer, View};
use crate::common::ms;
use futures::FutureExt;
use futures::channel::oneshot;
use futures::executor::block_on;
use futures::future::{BoxFuture, LocalBoxFuture};
use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use streampace::call::{Call, PacedFn};
use streampace::{Batch, Debounce, ManualClock, Stats, Throttle};

pub type Output = Vec<usize>;

/// What the function and the hook have seen.
#[derive(Default)]
pub struct Log {
    pub view: View,
    /// By the first call of each run. `None` once the test is over, so that no run waits.
    pub gates: Option<HashMap<usize, oneshot::Sender<Ending>>>,
}

#[derive(Clone)]
struct Body {
    log: Arc<Mutex<Log>>,
    runner: Runner,
}

impl Body {
    fn run(&self, rows: Vec<Row>) -> impl Future<Output = Output> + use<> {
        let mut ids: Output = rows.iter().map(|row| row.id).collect();
        let (open, gate) = oneshot::channel();
        let mut log = self.log.lock().unwrap();
        let list = if self.runner == Runner::Thread { 0 } else { rows[0].key };
        log.view.started[list].push(ids.clone());
        if let Some(gates) = log.gates.as_mut().filter(|_| self.runner != Runner::QuickTask) {
            gates.insert(ids[0], open);
        }
        gate.map(move |ending| {
            match ending.unwrap_or(Ending::Return) {
                Ending::Return => {}
                // Unlike `panic!`, this prints nothing.
                Ending::Panic => std::panic::resume_unwind(Box::new(())),
                Ending::Short => _ = ids.pop(),
            }
            ids
        })
    }
}

/// A `PacedFn` of any policy and key.
pub trait Wrapper {
    fn call(&self, row: Row, how: How) -> Call<Output>;
    fn enqueue(&self, row: Row) -> LocalBoxFuture<'static, Call<Output>>;
    /// Returns the answer, if the command has one.
    fn command(&self, step: Step) -> Option<Call<()>>;
    fn stats(&self) -> Stats;
    fn take_driver(&self) -> Option<BoxFuture<'static, ()>>;
}

type Paced<P, K> = PacedFn<Row, Output, P, K>;
type Enqueue<P, K> = fn(Paced<P, K>, Row) -> LocalBoxFuture<'static, Call<Output>>;

struct Erased<P, K> {
    paced: Paced<P, K>,
    key: fn(usize) -> K,
    enqueue: Option<Enqueue<P, K>>,
}

impl<P: 'static, K: Clone + 'static> Wrapper for Erased<P, K> {
    fn call(&self, row: Row, how: How) -> Call<Output> {
        if how == How::Shared { self.paced.call_shared(row) } else { self.paced.call(row) }
    }

    fn enqueue(&self, row: Row) -> LocalBoxFuture<'static, Call<Output>> {
        self.enqueue.expect("it is no batch")(self.paced.clone(), row)
    }

    fn command(&self, step: Step) -> Option<Call<()>> {
        match step {
            Step::Flush(None) => self.paced.flush(),
            Step::Flush(Some(key)) => self.paced.control().flush_key(&(self.key)(key)),
            Step::Cancel(None) => self.paced.cancel(),
            Step::Cancel(Some(key)) => self.paced.control().cancel_key(&(self.key)(key)),
            Step::Reset => self.paced.reset(),
            Step::Pause => self.paced.pause(),
            Step::Resume => self.paced.resume(),
            Step::Drain => return Some(self.paced.drain()),
            Step::Close => return Some(self.paced.close()),
            Step::Abort => return Some(self.paced.abort()),
            _ => unreachable!("{step:?} is no command"),
        }
        None
    }

    fn stats(&self) -> Stats {
        self.paced.stats()
    }

    fn take_driver(&self) -> Option<BoxFuture<'static, ()>> {
        self.paced.take_driver().map(FutureExt::boxed)
    }
}

struct Builder<'a> {
    case: &'a Case,
    clock: &'a ManualClock,
    log: &'a Arc<Mutex<Log>>,
}

impl Builder<'_> {
    fn finish<P: 'static, K: Clone + 'static>(
        &self,
        paced: Paced<P, K>,
        key: fn(usize) -> K,
        enqueue: Option<Enqueue<P, K>>,
    ) -> Box<dyn Wrapper> {
        let log = self.log.clone();
        let paced = paced.with_clock(self.clock.clone()).on_result(move |result| {
            let answer: Answer = result.cloned();
            log.lock().unwrap().view.hear(answer);
        });
        Box::new(Erased { paced, key, enqueue })
    }

    #[expect(clippy::async_yields_async, reason = "the answer is awaited apart from the enqueue")]
    fn batch<K: Clone + 'static>(
        &self,
        mut paced: Paced<Batch, K>,
        key: fn(usize) -> K,
    ) -> Box<dyn Wrapper> {
        let batching = self.case.batching().unwrap();
        if let Some(max) = batching.max_weight {
            paced = paced.weighted(max, |row: &Row| row.cost);
        }
        if let Some(max) = batching.max_backlog {
            paced = paced.max_backlog(max);
        }
        self.finish(
            paced,
            key,
            Some(|paced, row| Box::pin(async move { paced.enqueue(row).await })),
        )
    }
}

pub fn build(case: &Case, clock: &ManualClock, log: &Arc<Mutex<Log>>) -> Box<dyn Wrapper> {
    let (builder, body) =
        (Builder { case, clock, log }, Body { log: log.clone(), runner: case.runner });
    let (is_sync, key, same) = (case.runner == Runner::Thread, |row: &Row| row.key, |key| key);
    // Throttle and debounce have the same methods, but no trait in common.
    macro_rules! lossy {
        ($policy:expr) => {{
            let run = move |row| body.run(vec![row]);
            match (case.is_keyed, is_sync) {
                (false, false) => builder.finish($policy.wrap_async(run), drop, None),
                (false, true) => {
                    builder.finish($policy.wrap(move |row| block_on(run(row))), drop, None)
                }
                (true, false) => builder.finish($policy.wrap_async_by_key(key, run), same, None),
                (true, true) => builder.finish(
                    $policy.wrap_by_key(key, move |row| block_on(run(row))),
                    same,
                    None,
                ),
            }
        }};
    }
    match case.policy {
        Policy::Throttle { period, edges, after_completion } => {
            let policy = Throttle::new(ms(period)).edges(edges);
            lossy!(if after_completion { policy.after_completion() } else { policy })
        }
        Policy::Debounce { quiet, edges, max_wait } => {
            lossy!(Debounce::new(ms(quiet)).edges(edges).max_wait(ms(max_wait)))
        }
        Policy::Batch(batching) => {
            let policy =
                Batch::new(batching.max_items, ms(batching.max_wait)).idle(ms(batching.idle));
            let run = move |rows| body.run(rows);
            let split = |ids: Output| ids.into_iter().map(|id| vec![id]).collect::<Vec<_>>();
            match (case.is_keyed, batching.each, is_sync) {
                (true, _, false) => {
                    builder.batch(policy.wrap_async_by_key(key, move |_, rows| run(rows)), same)
                }
                (true, _, true) => {
                    builder.batch(policy.wrap_by_key(key, move |_, rows| block_on(run(rows))), same)
                }
                (_, false, false) => builder.batch(policy.wrap_async(run), drop),
                (_, false, true) => {
                    builder.batch(policy.wrap(move |rows| block_on(run(rows))), drop)
                }
                (_, true, false) => {
                    builder.batch(policy.wrap_each_async(move |rows| run(rows).map(split)), drop)
                }
                (_, true, true) => {
                    builder.batch(policy.wrap_each(move |rows| split(block_on(run(rows)))), drop)
                }
            }
        }
    }
}
