//! Async wrappers on paused tokio time.

use crate::common::case::{Op, Output, Policy, recorded};
use crate::common::ms;
use futures::future::{BoxFuture, FutureExt};
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Context, Wake, Waker};
use streampace::call::PacedFn;
use streampace::{Batch, Debounce, Edges, NotRun, Throttle};
use tokio::time::{Instant, sleep, sleep_until};

/// Records when each run starts.
#[derive(Clone)]
pub struct Log<T>(Instant, Arc<Mutex<Vec<(u64, T)>>>);

impl<T: Clone + Send + 'static> Log<T> {
    pub fn new() -> Self {
        Self(Instant::now(), Arc::default())
    }

    /// A function that takes `work` and returns its argument.
    pub fn body(&self, work: u64) -> impl FnMut(T) -> BoxFuture<'static, T> + use<T> {
        let log = self.clone();
        move |input| {
            log.1.lock().unwrap().push((log.0.elapsed().as_millis() as u64, input.clone()));
            sleep(ms(work)).map(|()| input).boxed()
        }
    }

    pub async fn at(&self, time: u64) {
        sleep_until(self.0 + ms(time)).await;
    }

    pub async fn runs(&self) -> Vec<(u64, T)> {
        sleep(ms(100_000)).await;
        self.1.lock().unwrap().clone()
    }
}

async fn play<T: Clone + Send + 'static, R, P, K>(
    log: &Log<T>,
    wrapper: &PacedFn<usize, R, P, K>,
    arrivals: impl IntoIterator<Item = u64>,
) -> Vec<(u64, T)> {
    for (id, at) in arrivals.into_iter().enumerate() {
        if log.0.elapsed() < ms(at) {
            log.at(at).await;
        }
        wrapper.call(id);
    }
    log.runs().await
}

#[tokio::test(start_paused = true)]
async fn recorded_timelines_hold_for_functions() {
    let mut checked = 0;
    for (case, expected) in recorded() {
        let ends_a_burst =
            matches!(case.op, Op::Debounce { .. }) && expected.last().unwrap().0 == case.end;
        let (one, many, arrivals) =
            (Log::new(), Log::new(), case.inputs.iter().map(|input| input.at));
        let singly =
            |runs: Vec<(u64, usize)>| runs.into_iter().map(|(at, id)| (at, vec![id])).collect();
        let runs: Vec<_> = match case.op.policy() {
            Policy::Throttle(policy) => {
                singly(play(&one, &policy.wrap_async(one.body(0)), arrivals).await)
            }
            Policy::Debounce(policy) if !ends_a_burst => {
                singly(play(&one, &policy.wrap_async(one.body(0)), arrivals).await)
            }
            Policy::Batch(policy, _) => {
                play(&many, &policy.wrap_async(many.body(0)), arrivals).await
            }
            _ => continue,
        };
        assert_eq!(
            runs.into_iter().map(|(at, ids)| (at, Output::Items(ids))).collect::<Vec<_>>(),
            expected,
            "{case:?}"
        );
        checked += 1;
    }
    assert_eq!(checked, 127);
}

#[tokio::test(start_paused = true)]
async fn a_call_made_during_a_run_is_not_lost() {
    let log = Log::new();
    let save = Debounce::new(ms(100)).wrap_async(log.body(50));
    assert_eq!(play(&log, &save, [0, 120]).await, [(100, 0), (220, 1)]);

    let log = Log::new();
    let slow = Throttle::new(ms(100)).wrap_async(log.body(250));
    assert_eq!(play(&log, &slow, [0, 10, 200, 260]).await, [(0, 0), (250, 2), (500, 3)]);

    let log = Log::new();
    let leading = Throttle::new(ms(100)).edges(Edges::Leading).wrap_async(log.body(250));
    assert_eq!(play(&log, &leading, [0, 10, 200]).await, [(0, 0), (250, 2)]);

    let log = Log::new();
    let batches = Batch::new(2, ms(100)).wrap_async(log.body(500));
    assert_eq!(
        play(&log, &batches, [0, 0, 10, 20, 30, 140]).await,
        [(0, vec![0, 1]), (500, vec![2, 3]), (1000, vec![4]), (1500, vec![5])]
    );
}

#[tokio::test(start_paused = true)]
async fn after_completion_counts_from_the_return() {
    for (edges, expected) in [
        (Edges::Both, [(0, 0), (170, 1), (340, 2)]),
        (Edges::Trailing, [(100, 1), (270, 2), (700, 3)]),
    ] {
        let log = Log::new();
        let rebuild =
            Throttle::new(ms(100)).edges(edges).after_completion().wrap_async(log.body(70));
        let arrivals: &[u64] =
            if edges == Edges::Both { &[0, 30, 200] } else { &[0, 30, 120, 600] };
        assert_eq!(play(&log, &rebuild, arrivals.to_vec()).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_with_no_wait_takes_the_calls_made_so_far() {
    let log = Log::new();
    let load = Batch::new(9, ms(0)).wrap_async(log.body(50));
    assert_eq!(play(&log, &load, [0, 0, 0, 10, 20]).await, [(0, vec![0, 1, 2]), (50, vec![3, 4])]);
}

#[tokio::test(start_paused = true)]
async fn every_caller_gets_its_own_answer() {
    let find = Throttle::new(ms(100)).wrap_async(Log::new().body(10));
    let calls = [
        find.call('a'),
        find.call_shared('b'),
        find.call('c'),
        find.call_shared('d'),
        find.call('e'),
    ];
    assert_eq!(
        futures::future::join_all(calls).await,
        [Ok('a'), Ok('e'), Err(NotRun::Superseded), Ok('e'), Ok('e')]
    );

    let cancelled = [find.call_shared('f'), find.call('g')];
    find.cancel();
    assert_eq!(futures::future::join_all(cancelled).await, [Err(NotRun::Cancelled); 2]);

    let leading = Throttle::new(ms(100)).edges(Edges::Leading).wrap_async(Log::new().body(10));
    assert_eq!(
        tokio::join!(leading.call_shared('a'), leading.call_shared('b')),
        (Ok('a'), Err(NotRun::Superseded))
    );
}

#[tokio::test(start_paused = true)]
async fn a_panic_spoils_that_call_only() {
    let events = Arc::new(Mutex::new(Vec::new()));
    let note = |kind: &'static str| {
        let events = events.clone();
        move |text: &String| events.lock().unwrap().push(format!("{kind} {text}"))
    };
    let on_panic = note("panic");
    let check = Throttle::new(ms(10))
        .wrap_async(|n: u8| {
            assert_ne!(n, 0, "before the future");
            async move {
                assert_ne!(n, 1, "inside the future");
                if n == 2 { Err(n.to_string()) } else { Ok(n.to_string()) }
            }
        })
        .keep_last_result()
        .on_result(|_| panic!("a hook"))
        .on_success(note("ok"))
        .on_error(note("error"))
        .on_result(move |result| _ = result.inspect_err(|why| on_panic(&format!("{why:?}"))));
    assert_eq!(check.call(0).await, Err(NotRun::Panicked));
    assert_eq!(check.call(2).await, Ok(Err("2".into())));
    assert_eq!(check.call(3).await, Ok(Ok("3".into())));
    assert_eq!(check.call_shared(1).await, Err(NotRun::Panicked));
    assert_eq!(*events.lock().unwrap(), ["panic Panicked", "error 2", "ok 3", "panic Panicked"]);
    assert_eq!(
        (check.stats().runs(), check.stats().panics(), check.last_result()),
        (4, 2, Some(Ok("3".into())))
    );
}

#[tokio::test(start_paused = true)]
async fn a_function_may_call_its_own_wrapper() {
    let (own, log) = (Arc::new(OnceLock::<PacedFn<u8, (), Throttle>>::new()), Log::new());
    let (inner, mut body) = (own.clone(), log.body(0));
    let countdown = Throttle::new(ms(100)).wrap_async(move |n: u8| {
        let (own, logged) = (inner.clone(), body(n));
        async move {
            logged.await;
            if n > 0 {
                assert_eq!(own.get().unwrap().call(n - 1).await, Err(NotRun::WouldDeadlock));
            }
        }
    });
    own.get_or_init(|| countdown).call(2);
    assert_eq!(log.runs().await, [(0, 2), (100, 1), (200, 0)]);
    assert_eq!(
        (own.get().unwrap().close().await, own.get().unwrap().stats().panics()),
        (Ok(()), 0)
    );
    assert_eq!(Arc::strong_count(&own), 1, "closing frees the function");
}

#[tokio::test(start_paused = true)]
async fn closing_and_dropping_run_what_is_pending_and_free_the_function() {
    let log = Log::new();
    let save = Throttle::new(ms(5000)).wrap_async(log.body(50));
    let calls = (save.call('a'), save.call('b'));
    log.at(10).await;
    assert!(save.stats().is_running());
    assert_eq!(
        (save.close().await, log.0.elapsed(), Arc::strong_count(&log.1)),
        (Ok(()), ms(100), 1)
    );
    assert_eq!(
        (calls.0.await, calls.1.await, save.call('c').await),
        (Ok('a'), Ok('b'), Err(NotRun::Closed))
    );

    let log = Log::new();
    let pending = Debounce::new(ms(5000)).wrap_async(log.body(50)).call('a');
    assert_eq!(
        (pending.await, log.runs().await, Arc::strong_count(&log.1)),
        (Ok('a'), vec![(0, 'a')], 1)
    );
}

#[tokio::test(start_paused = true)]
async fn abort_drops_the_run_in_flight() {
    let log = Log::new();
    let save = Throttle::new(ms(100)).wrap_async(log.body(5000));
    let calls = (save.call('a'), save.call('b'));
    log.at(10).await;
    assert_eq!(
        (save.abort().await, log.0.elapsed(), save.stats().is_running()),
        (Ok(()), ms(10), false)
    );
    assert_eq!((calls.0.await, calls.1.await), (Err(NotRun::Cancelled), Err(NotRun::Cancelled)));
}

#[tokio::test(start_paused = true)]
async fn a_full_backlog_hands_the_argument_back() {
    let log = Log::new();
    let insert = Batch::new(2, ms(100)).wrap_async(log.body(1000)).max_backlog(5);
    let calls: Vec<_> = (0..5).map(|n| insert.call(n)).collect();
    let refused = insert.try_call(5).unwrap_err();
    assert_eq!(
        (refused.reason(), refused.into_inner(), insert.call(6).await),
        (NotRun::BacklogFull, 5, Err(NotRun::BacklogFull))
    );
    let answers = futures::future::try_join_all(calls).await.unwrap();
    assert_eq!(answers, [&[0, 1][..], &[0, 1], &[2, 3], &[2, 3], &[4]]);
    assert_eq!((insert.stats().emitted(), insert.stats().dropped()), (5, 2));
}

#[tokio::test(start_paused = true)]
async fn pause_flush_and_cancel_on_a_backlog() {
    let log = Log::new();
    let insert = Batch::new(2, ms(100)).wrap_async(log.body(10));
    insert.pause();
    (0..3).for_each(|n| _ = insert.call(n));
    log.at(500).await;
    assert_eq!((insert.stats().held(), insert.stats().next_deadline()), (3, None));
    insert.flush();
    (3..8).for_each(|n| _ = insert.call(n));
    insert.cancel();
    assert_eq!(insert.stats().held(), 3);
    (8..10).for_each(|n| _ = insert.call(n));
    log.at(900).await;
    insert.resume();
    assert_eq!(log.runs().await, [(500, vec![0, 1]), (510, vec![2]), (900, vec![8, 9])]);
}

#[tokio::test(start_paused = true)]
async fn a_call_after_a_flush_does_not_replace_what_was_flushed() {
    let log = Log::new();
    let save = Throttle::new(ms(100)).edges(Edges::Trailing).wrap_async(log.body(0));
    save.call('a');
    save.flush();
    save.call('b');
    save.set_policy(Throttle::new(ms(40)).edges(Edges::Trailing));
    assert_eq!(log.runs().await, [(0, 'a'), (40, 'b')]);
}

#[tokio::test(start_paused = true)]
async fn a_call_flushed_in_a_pause_runs_and_a_later_one_waits() {
    let log = Log::new();
    let save = Debounce::new(ms(100)).wrap_async(log.body(0));
    save.pause();
    save.call('a');
    save.flush();
    save.call('b');
    log.at(500).await;
    save.resume();
    assert_eq!(log.runs().await, [(0, 'a'), (500, 'b')]);
}

#[tokio::test(start_paused = true)]
async fn a_call_flushed_during_a_run_goes_next_and_a_later_one_keeps_its_own_time() {
    /// `a` runs from 0 to 50. `b` is flushed at 10, and `c` called at 20.
    async fn runs<P>(
        wrap: impl FnOnce(&Log<char>) -> PacedFn<char, char, P>,
        cancel: bool,
    ) -> Vec<(u64, char)> {
        let log = Log::new();
        let save = wrap(&log);
        for (call, until) in [('a', 10), ('b', 20)] {
            save.call(call);
            save.flush();
            log.at(until).await;
        }
        save.call('c');
        if cancel {
            save.cancel();
        }
        log.runs().await
    }
    let debounced = |log: &Log<char>| Debounce::new(ms(1000)).wrap_async(log.body(50));
    assert_eq!(runs(debounced, false).await, [(0, 'a'), (50, 'b'), (1020, 'c')]);
    assert_eq!(runs(debounced, true).await, [(0, 'a'), (50, 'b')]);

    let throttle = Throttle::new(ms(1000));
    for (policy, c) in [
        (throttle, 1050),
        (throttle.edges(Edges::Trailing), 1050),
        (throttle.after_completion(), 1100),
    ] {
        let throttled = |log: &Log<char>| policy.wrap_async(log.body(50));
        assert_eq!(runs(throttled, false).await, [(0, 'a'), (50, 'b'), (c, 'c')]);
    }
}

#[tokio::test(start_paused = true)]
async fn flushed_calls_do_not_pile_up_behind_a_run() {
    let log = Log::new();
    let save = Debounce::new(ms(1000)).wrap_async(log.body(50));
    for n in 0..100 {
        save.call(n);
        save.flush();
    }
    assert_eq!(save.stats().held(), 2);
    assert_eq!(log.runs().await, [(0, 0), (50, 1), (100, 99)]);
}

#[tokio::test]
async fn a_late_runner_does_not_bring_two_runs_closer() {
    let report = Throttle::new(ms(20)).wrap_async(async |()| Instant::now());
    let calls = (report.call(()), report.call(()));
    std::thread::sleep(ms(30));
    let unblocked = Instant::now();
    assert!(calls.0.await.is_ok() && calls.1.await.unwrap() >= unblocked + ms(20));
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_a_drop_spoils_no_other_call() {
    #[derive(Clone)]
    struct Bomb(bool);
    impl Drop for Bomb {
        fn drop(&mut self) {
            assert!(!self.0 || std::thread::panicking(), "dropped");
        }
    }
    let results = Throttle::new(ms(10)).wrap_async(async |armed| Bomb(armed)).keep_last_result();
    results.call(true);
    assert!(results.call(false).await.is_ok() && results.call(false).await.is_ok());

    let futures = Throttle::new(ms(10)).wrap_async(|armed| {
        let bomb = Bomb(armed);
        std::future::poll_fn(move |_| std::task::Poll::Ready(std::convert::identity(&bomb).0))
    });
    assert_eq!(tokio::join!(futures.call(true), futures.call(false)), (Ok(true), Ok(false)));
}

#[test]
fn callers_are_told_when_the_runtime_shuts_down() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let stuck = runtime
        .block_on(async { Throttle::new(ms(1)).wrap_async(|_: u8| std::future::pending::<()>()) });
    let unused = runtime.block_on(async { Throttle::new(ms(1)).wrap_async(async |_: u8| ()) });
    let (running, held) = (stuck.call(1), stuck.call(2));
    runtime.block_on(tokio::task::yield_now());
    drop(runtime);
    for call in [running, held, stuck.call(3), stuck.close(), unused.call(1)] {
        assert_eq!(call.wait(), Err(NotRun::Shutdown));
    }
}

struct OnWake(Box<dyn Fn() + Send + Sync>);

impl Wake for OnWake {
    fn wake(self: Arc<Self>) {
        self.0();
    }
}

#[test]
fn a_runtime_that_ends_while_another_is_still_answering_has_lost_no_call() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let echo = Throttle::new(ms(0)).wrap_async(async |n: u8| n);
    let (again, (made, answers)) = (echo.clone(), channel());
    let waker = Waker::from(Arc::new(OnWake(Box::new(move || {
        let call = || runtime().block_on(async { again.call(2).await });
        made.send(std::thread::scope(|scope| scope.spawn(call).join().unwrap())).unwrap();
    }))));
    runtime().block_on(async {
        let mut answer = echo.call(1);
        assert!(answer.poll_unpin(&mut Context::from_waker(&waker)).is_pending());
        assert_eq!((echo.drain().await, answers.try_recv()), (Ok(()), Ok(Ok(2))));
        assert_eq!(echo.close().await, Ok(()));
    });
}

#[test]
fn a_caller_that_has_the_last_answer_calls_next_on_its_own_runtime() {
    for has_hook in [false, true] {
        let [first, second] = [(); 2]
            .map(|()| tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap());
        let mut echo =
            Throttle::new(ms(0)).wrap_async(async |n: u8| sleep(ms(1)).map(|()| n).await);
        if has_hook {
            echo = echo.on_result(|_| ());
        }
        let (again, own, (made, calls)) = (echo.clone(), second.handle().clone(), channel());
        let waker = Waker::from(Arc::new(OnWake(Box::new(move || {
            let _entered = own.enter();
            made.send(again.call(2)).unwrap();
        }))));
        let [next] = first.block_on(async {
            let mut answer = echo.call(1);
            assert!(answer.poll_unpin(&mut Context::from_waker(&waker)).is_pending());
            loop {
                match calls.try_recv() {
                    Ok(next) => break [next],
                    Err(_) => tokio::task::yield_now().await,
                }
            }
        });
        drop(first);
        assert_eq!(second.block_on(next), Ok(2));
    }
}

#[test]
fn a_run_that_starts_a_period_late_is_still_a_period_before_the_next() {
    for edges in [Edges::Both, Edges::Leading] {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime.block_on(async {
            let stamp = Throttle::new(ms(50)).edges(edges).wrap_async(async |()| Instant::now());
            let first = stamp.call(());
            std::thread::sleep(ms(60));
            let (second, free_from) = (stamp.call(()), Instant::now());
            assert!(first.await.is_ok() && second.await.unwrap() >= free_from + ms(50));
        });
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_key_holds_up_only_itself() {
    let log = Log::new();
    let (mut slow, mut quick) = (log.body(1000), log.body(0));
    let sync = Throttle::new(ms(100)).wrap_async_by_key(
        |id: &usize| id % 2,
        move |id| if id % 2 == 0 { slow(id) } else { quick(id) },
    );
    let runs = play(&log, &sync, [0, 10, 20, 30, 40, 500]).await;
    assert_eq!(runs, [(0, 0), (10, 1), (110, 3), (500, 5), (1000, 4)]);
    assert!(sync.control().keys().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_wrapper_refuses_new_keys_at_its_bound() {
    let lint = Debounce::new(ms(100))
        .wrap_async_by_key(|c: &char| c.to_ascii_lowercase(), Log::new().body(10))
        .max_keys(2);
    let (a, b, upper_a) = (lint.call_shared('a'), lint.call('b'), lint.call('A'));
    let refused = lint.try_call('c').unwrap_err();
    assert_eq!((refused.reason(), refused.into_inner()), (NotRun::TooManyKeys, 'c'));
    lint.control().cancel_key(&'b');
    let c = lint.call('c');
    assert_eq!(tokio::join!(a, b, upper_a, c), (Ok('A'), Err(NotRun::Cancelled), Ok('A'), Ok('c')));
}

#[tokio::test(start_paused = true)]
async fn a_key_may_wait_for_another_key_but_not_for_itself() {
    type Nested = PacedFn<(u8, Option<u8>), Option<NotRun>, Throttle, u8>;
    let own = Arc::new(OnceLock::<Nested>::new());
    let inner = own.clone();
    let nested = own.get_or_init(|| {
        Throttle::new(ms(10)).wrap_async_by_key(
            |call: &(u8, Option<u8>)| call.0,
            move |(_, next)| {
                let own = inner.clone();
                async move { own.get()?.call((next?, None)).await.err() }
            },
        )
    });
    assert_eq!(nested.call((1, Some(2))).await, Ok(None));
    assert_eq!(nested.call((3, Some(3))).await, Ok(Some(NotRun::WouldDeadlock)));
    assert_eq!(nested.close().await, Ok(()));
}

#[test]
fn a_shutdown_that_loses_no_call_fails_no_drain() {
    let insert = Batch::new(1, ms(10)).wrap_async(async |rows: Vec<u32>| rows).max_backlog(1);
    let mut waiting = Box::pin(insert.enqueue(2));
    tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(async {
        let first = insert.call(1);
        assert!(futures::poll!(&mut waiting).is_pending());
        assert_eq!(first.await, Ok(vec![1]));
    });
    assert_eq!(insert.drain().wait(), Ok(()));
}

#[tokio::test(start_paused = true)]
async fn a_run_that_hands_a_closing_to_another_task_is_not_waiting_for_it() {
    let (slot, rows) =
        (Arc::new(Mutex::new(None::<PacedFn<u32, (), _>>)), Arc::new(Mutex::new(Vec::new())));
    let (owner, written) = (slot.clone(), rows.clone());
    let writer = Batch::new(1, ms(10)).wrap_async(move |batch: Vec<u32>| {
        written.lock().unwrap().extend(batch);
        if let Some(front) = owner.lock().unwrap().take() {
            tokio::spawn(front.close());
        }
        sleep(ms(5))
    });
    let writer = writer.max_backlog(2);
    let front = Debounce::new(ms(10)).wrap_async(move |count| {
        let writer = writer.clone();
        async move {
            for row in 0..count {
                writer.enqueue(row).await;
            }
        }
    });
    slot.lock().unwrap().insert(front).call(10);
    sleep(ms(5000)).await;
    assert!(rows.lock().unwrap().iter().copied().eq(0..10));
}
