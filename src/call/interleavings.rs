//! The thread runner and its callers, under thread schedules that shuttle picks.
//!
//! Time moves only when a test moves it, so a lost wake-up shows as a deadlock.

use super::{Call, PacedFn};
use crate::{Batch, Debounce, ManualClock, NotRun, Stats, Throttle};
use futures::FutureExt;
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, Runner, thread};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);

fn explore(scenario: fn()) {
    Runner::new(RandomScheduler::new_from_seed(7, 300), Config::new()).run(scenario);
    Runner::new(PctScheduler::new_from_seed(7, 3, 300), Config::new()).run(scenario);
}

type Rows = Vec<u32>;
type Paced<P, K = ()> = PacedFn<u32, Rows, P, K>;

/// What the function and the hook saw. Its locks are std's, so a look lets no other thread in.
#[derive(Clone, Default)]
struct Log(Arc<Seen>);

#[derive(Default)]
struct Seen {
    ran: Mutex<Rows>,
    heard: Mutex<Rows>,
    is_running: AtomicBool,
    overlapped: AtomicBool,
    is_freed: AtomicBool,
}

/// The wrapped function. It notes faults and does not panic, because the runner would catch that.
struct Body(Log);

impl Body {
    fn run(&self, rows: Rows) -> Rows {
        let seen = &self.0.0;
        seen.overlapped.fetch_or(seen.is_running.swap(true, SeqCst), SeqCst);
        seen.ran.lock().unwrap().extend(&rows);
        switch();
        seen.is_running.store(false, SeqCst);
        rows
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        switch();
        self.0.0.is_freed.store(true, SeqCst);
    }
}

/// Lets another thread run. Unlike a yield, it leaves the scheduler's priorities alone.
fn switch() {
    thread::sleep(Duration::ZERO);
}

impl Log {
    fn watch<P, K>(
        clock: &ManualClock,
        wrap: impl FnOnce(Body) -> Paced<P, K>,
    ) -> (Paced<P, K>, Self) {
        let log = Self::default();
        let seen = log.0.clone();
        let paced = wrap(Body(log.clone())).with_clock(clock.clone()).on_result(move |rows| {
            switch();
            seen.heard.lock().unwrap().extend(rows.into_iter().flatten());
        });
        (paced, log)
    }

    fn ran(&self) -> Rows {
        self.0.ran.lock().unwrap().clone()
    }

    fn heard(&self) -> Rows {
        self.0.heard.lock().unwrap().clone()
    }

    fn is_freed(&self) -> bool {
        self.0.is_freed.load(SeqCst)
    }

    /// Waits for every call, and checks that answers, runs, hooks and counts agree.
    fn check(
        &self,
        calls: impl IntoIterator<Item = (u32, Call<Rows>)>,
        excuses: &[NotRun],
        stats: impl FnOnce() -> Stats,
    ) {
        let (mut answered, mut made) = (Vec::new(), 0);
        for (row, call) in calls {
            made += 1;
            match call.wait() {
                Ok(rows) => {
                    assert!(rows.contains(&row), "{row} got the answer {rows:?}");
                    assert!(self.heard().contains(&row), "{row} was answered before the hook ran");
                    answered.push(row);
                }
                Err(why) => assert!(excuses.contains(&why), "{row} got {why:?}"),
            }
        }
        let (stats, mut ran) = (stats(), self.ran());
        assert!(!self.0.overlapped.load(SeqCst), "runs overlapped");
        assert_eq!(self.heard(), ran);
        ran.sort_unstable();
        answered.sort_unstable();
        assert_eq!(ran, answered);
        assert_eq!((stats.received(), stats.emitted()), (made, ran.len() as u64));
        assert_eq!((stats.held(), stats.is_running()), (0, false));
    }
}

fn throttled(period: Duration, clock: &ManualClock) -> (Paced<Throttle>, Log) {
    Log::watch(clock, |body| Throttle::new(period).wrap(move |row| body.run(vec![row])))
}

fn debounced(clock: &ManualClock) -> (Paced<Debounce>, Log) {
    Log::watch(clock, |body| Debounce::new(SECOND).wrap(move |row| body.run(vec![row])))
}

/// The key of a row is its tens.
fn keyed() -> (Paced<Throttle, u32>, Log) {
    Log::watch(&ManualClock::new(), |body| {
        Throttle::new(SECOND).wrap_by_key(|row| row / 10, move |row| body.run(vec![row]))
    })
}

fn batched(size: usize, max_backlog: usize) -> (Paced<Batch>, Log) {
    Log::watch(&ManualClock::new(), |body| {
        Batch::new(size, SECOND).wrap(move |rows| body.run(rows)).max_backlog(max_backlog)
    })
}

fn spawn<P: 'static, K: 'static, T: Send + 'static>(
    paced: &Paced<P, K>,
    act: impl FnOnce(Paced<P, K>) -> T + Send + 'static,
) -> thread::JoinHandle<T> {
    let paced = paced.clone();
    thread::spawn(move || act(paced))
}

fn call<P, K>(paced: &Paced<P, K>, row: u32) -> (u32, Call<Rows>) {
    (row, paced.call(row))
}

fn join<T, const N: usize, const M: usize>(threads: [thread::JoinHandle<[T; M]>; N]) -> Vec<T> {
    threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
}

#[test]
fn a_call_that_races_with_the_exit_of_the_thread_runs() {
    explore(|| {
        let (paced, log) = throttled(Duration::ZERO, &ManualClock::new());
        for row in 1..=3 {
            assert_eq!(paced.call(row).wait(), Ok(vec![row]));
        }
        assert_eq!(log.ran(), [1, 2, 3]);
    });
}

#[test]
fn callers_that_race_to_start_the_thread_share_one() {
    explore(|| {
        let (paced, log) = keyed();
        let callers =
            [10, 30].map(|row| spawn(&paced, move |it| [call(&it, row), call(&it, row + 10)]));
        log.check(join(callers), &[], || paced.stats());
    });
}

#[test]
fn a_call_that_fell_due_runs_however_late_the_thread_is() {
    explore(|| {
        let clock = ManualClock::new();
        let (paced, log) = debounced(&clock);
        let due = call(&paced, 1);
        clock.advance(SECOND);
        let newer = call(&paced, 2);
        paced.cancel();
        paced.pause();
        log.check([due, newer], &[NotRun::Cancelled], || paced.stats());
        assert_eq!(log.ran(), [1]);
    });
}

#[test]
fn the_clock_wakes_a_thread_that_is_going_to_sleep() {
    explore(|| {
        let clock = ManualClock::new();
        let (paced, log) = debounced(&clock);
        let only = call(&paced, 1);
        clock.advance(SECOND / 2);
        clock.advance(SECOND / 2);
        log.check([only], &[], || paced.stats());
    });
}

#[test]
fn flush_reset_and_resume_wake_the_thread() {
    explore(|| {
        let (paced, _log) = debounced(&ManualClock::new());
        let flushed = paced.call(1);
        paced.flush();
        assert_eq!(flushed.wait(), Ok(vec![1]));
        let reset = paced.call(2);
        paced.reset();
        assert_eq!(reset.wait(), Ok(vec![2]));
        paced.pause();
        let resumed = paced.call(3);
        paced.reset();
        paced.resume();
        assert_eq!(resumed.wait(), Ok(vec![3]));
    });
}

#[test]
fn flush_and_cancel_race_for_a_call_and_one_wins() {
    explore(|| {
        let (paced, log) = debounced(&ManualClock::new());
        let first = call(&paced, 1);
        let rivals = [spawn(&paced, |it| it.flush()), spawn(&paced, |it| it.cancel())];
        let second = call(&paced, 2);
        rivals.into_iter().for_each(|rival| rival.join().unwrap());
        paced.flush();
        log.check([first, second], &[NotRun::Cancelled, NotRun::Superseded], || paced.stats());
    });
}

#[test]
fn cancel_misses_a_flushed_call_that_waits_for_another_key() {
    explore(|| {
        let (paced, log) = keyed();
        let (other, flushed) = (call(&paced, 10), call(&paced, 20));
        paced.flush();
        let newer = call(&paced, 21);
        paced.cancel();
        log.check([other, flushed, newer], &[NotRun::Cancelled], || paced.stats());
        assert_eq!(log.ran(), [10, 20]);
    });
}

#[test]
fn a_shared_call_gets_the_answer_of_the_call_that_ran_for_it() {
    explore(|| {
        let (paced, log) = debounced(&ManualClock::new());
        let callers = [1, 2, 3].map(|row| {
            spawn(&paced, move |it| {
                let answer = it.call_shared(row);
                it.flush();
                [(row, answer.wait().unwrap()[0])]
            })
        });
        for (row, answer) in join(callers) {
            assert!(log.ran().contains(&answer));
            assert_eq!(log.ran().contains(&row), answer == row);
        }
    });
}

#[test]
fn drain_is_answered_after_the_hooks_and_the_callers() {
    explore(|| {
        let (paced, log) = batched(2, 9);
        let callers = [10, 20].map(|row| {
            let log = log.clone();
            spawn(&paced, move |it| {
                let calls = [call(&it, row), call(&it, row + 1)];
                assert_eq!(it.drain().wait(), Ok(()));
                assert!(log.heard().contains(&row) && log.heard().contains(&(row + 1)));
                calls.map(|(_, call)| call.now_or_never())
            })
        });
        assert!(join(callers).iter().all(|answer| matches!(answer, Some(Ok(_)))));
    });
}

#[test]
fn drain_waits_for_a_run_that_is_just_ending() {
    explore(|| {
        let (paced, log) = throttled(SECOND, &ManualClock::new());
        let only = paced.call(1);
        assert_eq!(paced.drain().wait(), Ok(()));
        assert_eq!((log.heard(), only.now_or_never()), (vec![1], Some(Ok(vec![1]))));
    });
}

#[test]
fn a_drain_that_races_with_abort_is_ok_only_if_its_calls_ran() {
    explore(|| {
        let (paced, log) = keyed();
        let calls = [10, 11, 20].map(|row| call(&paced, row));
        let drained = paced.drain();
        let aborter = spawn(&paced, |it| it.abort().wait());
        match drained.wait() {
            Ok(()) => assert_eq!(log.heard().len(), 3),
            Err(why) => assert_eq!(why, NotRun::Cancelled),
        }
        assert_eq!(aborter.join().unwrap(), Ok(()));
        log.check(calls, &[NotRun::Cancelled], || paced.stats());
    });
}

#[test]
fn a_call_that_races_with_close_runs_or_is_refused() {
    explore(|| {
        let (paced, log) = keyed();
        let caller = spawn(&paced, |it| [10, 11, 20].map(|row| call(&it, row)));
        let pauser = spawn(&paced, |it| it.pause());
        assert_eq!(paced.close().wait(), Ok(()));
        assert!(log.is_freed());
        let heard = log.heard();
        pauser.join().unwrap();
        log.check(join([caller]), &[NotRun::Closed, NotRun::Superseded], || paced.stats());
        assert_eq!(log.ran(), heard, "a call ran after the close");
    });
}

#[test]
fn commands_that_race_with_the_start_of_the_thread_do_not_lose_its_call() {
    explore(|| {
        let (paced, log) = throttled(SECOND, &ManualClock::new());
        let only = call(&paced, 1);
        paced.reset();
        assert_eq!(paced.close().wait(), Ok(()));
        log.check([only], &[], || paced.stats());
    });
}

#[test]
fn abort_lets_a_committed_call_run() {
    explore(|| {
        let (paced, log) = throttled(SECOND, &ManualClock::new());
        let calls = [call(&paced, 1), call(&paced, 2)];
        assert_eq!(paced.abort().wait(), Ok(()));
        assert_eq!((log.heard(), log.is_freed()), (vec![1], true));
        log.check(calls, &[NotRun::Cancelled], || paced.stats());
    });
}

#[test]
fn close_and_abort_at_once_both_wait_for_the_function_to_be_freed() {
    explore(|| {
        let (paced, log) = batched(2, 9);
        let caller = spawn(&paced, |it| [1, 2, 3].map(|row| call(&it, row)));
        let enders = [PacedFn::close, PacedFn::abort].map(|end| {
            let log = log.clone();
            spawn(&paced, move |it| [(end(&it).wait(), log.is_freed())])
        });
        assert_eq!(join(enders), [(Ok(()), true); 2]);
        log.check(join([caller]), &[NotRun::Closed, NotRun::Cancelled], || paced.stats());
    });
}

#[test]
fn the_last_drop_runs_what_is_pending_on_whichever_thread() {
    explore(|| {
        let (paced, log) = keyed();
        let control = paced.control();
        let callers =
            [10, 20].map(|row| spawn(&paced, move |it| [call(&it, row), call(&it, row + 1)]));
        drop(paced);
        let calls = join(callers);
        assert_eq!((log.heard().len(), log.is_freed()), (4, true));
        log.check(calls, &[], || control.stats());
    });
}

#[test]
fn the_last_drop_frees_the_function_of_a_thread_that_is_leaving() {
    explore(|| {
        let (paced, log) = throttled(SECOND, &ManualClock::new());
        assert_eq!(paced.call(1).wait(), Ok(vec![1]));
        drop(paced);
        assert!(log.is_freed());
    });
}

fn producer(
    paced: &Paced<Batch>,
    first: u32,
    max_backlog: usize,
) -> thread::JoinHandle<[(u32, Call<Rows>); 2]> {
    spawn(paced, move |it| {
        [first, first + 1].map(|row| {
            let call = it.enqueue_blocking(row);
            assert!(it.stats().held() <= max_backlog);
            (row, call)
        })
    })
}

#[test]
fn blocked_producers_lose_nothing_and_keep_to_the_backlog() {
    explore(|| {
        let (paced, log) = batched(2, 2);
        let calls = join([10, 20, 30].map(|first| producer(&paced, first, 2)));
        log.check(calls, &[], || paced.stats());
        let place = |row| log.ran().iter().position(|ran| *ran == row);
        assert!([10, 20, 30].into_iter().all(|first| place(first) < place(first + 1)));
    });
}

#[test]
fn the_turn_reaches_a_producer_though_the_one_ahead_is_dropped() {
    explore(|| {
        let (paced, log) = batched(1, 1);
        paced.pause();
        let first = call(&paced, 1);
        let mut quitter = Box::pin(paced.enqueue(2));
        assert!((&mut quitter).now_or_never().is_none());
        let behind = producer(&paced, 10, 1);
        paced.resume();
        drop(quitter);
        log.check(join([behind]).into_iter().chain([first]), &[], || paced.stats());
    });
}

#[test]
fn cancel_makes_room_for_a_blocked_producer() {
    explore(|| {
        let (paced, log) = batched(9, 2);
        let full = [call(&paced, 1), call(&paced, 2)];
        let blocked = producer(&paced, 10, 2);
        paced.cancel();
        let calls = join([blocked]);
        paced.flush();
        log.check(calls.into_iter().chain(full), &[NotRun::Cancelled], || paced.stats());
        assert_eq!(log.ran(), [10, 11]);
    });
}

#[test]
fn close_and_abort_release_every_blocked_producer() {
    fn ended_by(end: fn(&Paced<Batch>) -> Call<()>, excuses: &[NotRun]) {
        let (paced, log) = batched(9, 1);
        let producers = [10, 20].map(|first| producer(&paced, first, 1));
        assert_eq!(end(&paced).wait(), Ok(()));
        log.check(join(producers), excuses, || paced.stats());
    }
    explore(|| ended_by(PacedFn::close, &[NotRun::Closed]));
    explore(|| ended_by(PacedFn::abort, &[NotRun::Closed, NotRun::Cancelled]));
}
