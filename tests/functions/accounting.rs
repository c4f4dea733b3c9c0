//! Calls that meet commands, late runners and shutdowns.

use crate::common::ms;
use crate::threads::gated;
use futures::FutureExt;
use std::sync::mpsc::channel;
use std::time::Duration;
use streampace::{Batch, Debounce, Edges, ManualClock, NotRun, Throttle};

#[test]
fn a_flushed_call_that_waits_for_the_thread_is_not_cancelled() {
    let (body, runs, release) = gated();
    let save = Debounce::new(Duration::MAX).wrap_by_key(|name: &&str| name.chars().next(), body);
    save.call("a");
    save.flush();
    assert_eq!(runs.recv(), Ok("a"));
    let first = save.call("b1");
    save.flush();
    let second = save.call("b2");
    save.cancel();
    drop(release);
    assert_eq!((first.wait(), second.wait()), (Ok(()), Err(NotRun::Cancelled)));
}

#[test]
fn closing_runs_what_is_queued_whatever_comes_after() {
    let (body, runs, release) = gated();
    let notify = Throttle::new(Duration::MAX).wrap_by_key(|c: &char| *c, body);
    "abc".chars().for_each(|c| _ = notify.call(c));
    notify.pause();
    let closed = notify.close();
    notify.pause();
    notify.cancel();
    drop(release);
    assert_eq!(closed.wait(), Ok(()));
    assert!(runs.iter().eq("abc".chars()));
}

#[test]
fn a_key_with_a_backlog_does_not_starve_the_others() {
    let (clock, (mut body, runs, release)) = (ManualClock::new(), gated());
    let write = Batch::new(1, Duration::MAX)
        .wrap_by_key(char::to_ascii_lowercase, move |_, rows| body(rows[0]))
        .with_clock(clock.clone());
    for row in "abAc".chars() {
        write.call(row);
        clock.advance(ms(1));
    }
    drop(release);
    assert!(runs.iter().take(4).eq("abAc".chars()));
}

#[test]
fn a_call_that_fell_due_runs_however_late_the_thread_is() {
    for advance in (0..100).map(|round| [100, 150][round % 2]) {
        let (clock, policy) = (ManualClock::new(), Throttle::new(ms(100)).edges(Edges::Trailing));
        let draw = policy.wrap(|c: char| c).with_clock(clock.clone());
        let a = draw.call('a');
        clock.advance(ms(advance));
        let b = draw.call('b');
        draw.cancel();
        assert_eq!((a.wait(), b.wait()), (Ok('a'), Err(NotRun::Cancelled)));
    }
}

#[test]
fn a_late_task_keeps_the_cooldown_of_a_call_that_fell_due() {
    let clock = ManualClock::new();
    let draw = Throttle::new(ms(100)).wrap_async(async |c: char| c).with_clock(clock.clone());
    let mut driver = Box::pin(draw.take_driver().unwrap());
    draw.call('a');
    assert_eq!((&mut driver).now_or_never(), None);
    let b = draw.call('b');
    clock.advance(ms(150));
    let mut c = draw.call('c');
    assert_eq!(((&mut driver).now_or_never(), b.now_or_never()), (None, Some(Ok('b'))));
    assert_eq!(((&mut c).now_or_never(), clock.next_timer()), (None, Some(ms(50))));
}

#[test]
fn a_sync_call_that_has_passed_runs_despite_an_abort() {
    for _ in 0..100 {
        let (heard, hooks) = channel();
        let draw = Throttle::new(ms(100))
            .wrap(|n: u8| n)
            .on_result(move |result| heard.send(result.copied()).unwrap());
        let answer = draw.call(1);
        let stats = draw.stats();
        assert_eq!((stats.emitted(), u64::from(stats.is_running()) + stats.runs()), (1, 1));
        assert_eq!((draw.abort().wait(), answer.wait()), (Ok(()), Ok(1)));
        assert_eq!((draw.stats().emitted(), draw.stats().runs()), (1, 1));
        assert!(hooks.iter().eq([Ok(1)]));
    }
}

#[test]
fn an_aborted_async_run_is_heard_of_however_late_the_task_is() {
    for has_begun in [false, true] {
        let (heard, hooks) = channel();
        let stuck = Throttle::new(ms(100))
            .wrap_async(|()| std::future::pending::<()>())
            .on_result(move |result| heard.send(result.copied()).unwrap());
        let mut driver = Box::pin(stuck.take_driver().unwrap());
        let (answer, drained) = (stuck.call(()), stuck.drain());
        assert_eq!((stuck.stats().is_running(), stuck.stats().emitted()), (true, 1));
        if has_begun {
            assert_eq!((&mut driver).now_or_never(), None);
        }
        let aborted = stuck.abort();
        assert_eq!((driver.now_or_never(), aborted.wait()), (Some(()), Ok(())));
        assert_eq!([answer.wait(), drained.wait()], [Err(NotRun::Cancelled); 2]);
        assert_eq!(
            (stuck.stats().emitted(), stuck.stats().runs(), stuck.stats().panics()),
            (1, 1, 0)
        );
        assert!(hooks.iter().eq([Err(NotRun::Cancelled)]));
    }
}

#[test]
fn a_drain_waits_for_the_calls_before_it_and_no_others() {
    let (body, runs, release) = gated();
    let save = Debounce::new(Duration::MAX).wrap(body);
    assert_eq!(save.drain().wait(), Ok(()));
    // 0 runs, 1 is kept aside, and 3 takes the place of 2.
    let mut drains = [0, 1, 2].map(|n| (save.call(n), save.drain()).1);
    save.call(3);
    for (done, run) in [0, 1, 3].into_iter().enumerate() {
        assert_eq!(runs.recv(), Ok(run));
        assert!(drains[done..].iter_mut().all(|drain| drain.now_or_never().is_none()));
        if run == 3 {
            save.call(4);
        }
        release.send(()).unwrap();
        assert_eq!(futures::executor::block_on(&mut drains[done]), Ok(()));
    }
    assert_eq!((save.stats().held(), save.stats().runs()), (1, 3));
    drop(release);
}

#[test]
fn each_caller_gets_its_own_result_or_all_fail() {
    #[derive(Debug, PartialEq)]
    struct NoClone(u8);
    let (heard, hooks) = channel();
    let load = Batch::new(2, Duration::MAX)
        .wrap_each(|ids: Vec<u8>| {
            ids.into_iter()
                .flat_map(|id| (0..id.min(2)).map(move |_| NoClone(id)))
                .take(3)
                .collect()
        })
        .on_result(move |result| heard.send(result.map(|id| id.0)).unwrap());
    let answers = [1, 1, 1, 0, 2, 1].map(|id| load.call(id)).map(|call| call.wait().map(|id| id.0));
    let wrong = Err(NotRun::WrongLength);
    assert_eq!(answers, [Ok(1), Ok(1), wrong, wrong, wrong, wrong]);
    assert!(hooks.try_iter().eq(answers));
    assert_eq!((load.stats().emitted(), load.stats().runs(), load.stats().panics()), (6, 3, 0));
}

#[test]
fn a_weight_caps_the_batches_of_each_key() {
    let (sent, packets) = channel();
    let send = Batch::new(9, Duration::MAX)
        .wrap_by_key(|n: &u64| n % 2, move |_, ns| sent.send(ns).unwrap())
        .weighted(10, |n| *n);
    [4, 3, 6, 2, 50, 9].into_iter().for_each(|n| send.call(n).now_or_never().map_or((), drop));
    drop(send);
    let mut packets: Vec<_> = packets.iter().collect();
    packets.sort();
    assert_eq!(packets, [vec![2], vec![3], vec![4, 6], vec![9], vec![50]]);
}

#[cfg(feature = "tokio")]
mod on_tokio {
    use super::*;
    use crate::on_tokio::Log;
    use futures::{StreamExt, stream};
    use streampace::{Clock, DefaultClock, Rate, RateLimiter, prelude::*};
    use tokio::runtime::{Builder, Handle, Runtime};

    fn runtime() -> Runtime {
        Builder::new_current_thread().enable_time().build().unwrap()
    }

    #[tokio::test(start_paused = true)]
    async fn a_reset_runs_the_held_call_before_the_next() {
        let log = Log::new();
        let draw = Throttle::new(ms(500)).wrap_async(log.body(0));
        draw.call('a');
        log.at(10).await;
        draw.call('d');
        log.at(20).await;
        draw.reset();
        draw.call('e');
        assert_eq!(log.runs().await, [(0, 'a'), (20, 'd'), (520, 'e')]);
    }

    #[test]
    fn each_busy_spell_runs_on_the_runtime_of_its_first_call() {
        let whose = async |_: u8| Handle::current().id();
        let (plain, keyed) = (Debounce::new(ms(1)), Throttle::new(ms(3_600_000)));
        let (plain, keyed) = (plain.wrap_async(whose), keyed.wrap_async_by_key(|n| *n, whose));
        let idle = [0, 1, 2, 3].map(|n| {
            let runtime = runtime();
            let ran_on = runtime.block_on(async { tokio::join!(plain.call(n), keyed.call(n)) });
            assert_eq!(ran_on, (Ok(runtime.handle().id()), Ok(runtime.handle().id())));
            (n % 2 == 0).then_some(runtime)
        });
        drop(idle);

        let [lost] = runtime().block_on(async { [plain.call(0)] });
        assert_eq!((lost.wait(), plain.stats().dropped()), (Err(NotRun::Shutdown), 1));
        let last = runtime();
        assert_eq!(last.block_on(async { plain.call(0).await }), Ok(last.handle().id()));
        // A caller outside any runtime uses the last one.
        assert_eq!(last.block_on(plain.call(0)), Ok(last.handle().id()));
        assert_eq!(plain.close().wait(), Ok(()));
    }

    #[test]
    fn a_blocked_caller_outlives_its_runtime() {
        use futures::executor::block_on;
        let waits: [fn(); 4] = [
            || assert_eq!(block_on(stream::iter(0..3).rate_limit(Rate::new(1, ms(30))).count()), 3),
            || block_on(DefaultClock::default().sleep_until(std::time::Instant::now() + ms(60))),
            || {
                let send = RateLimiter::new(Rate::new(1, ms(30))).wrap_async(async |n: u8| n);
                (0..3).for_each(|n| assert_eq!(block_on(send.call(n)), Ok(n)));
            },
            || {
                let save = Debounce::new(Duration::MAX).wrap_async(async |()| ());
                assert_eq!(save.call(()).wait(), Err(NotRun::Shutdown));
                std::thread::sleep(ms(60));
            },
        ];
        for (wait, is_threaded) in waits.into_iter().flat_map(|wait| [(wait, false), (wait, true)])
        {
            let runtime = if is_threaded { Runtime::new().unwrap() } else { runtime() };
            let (sender, events) = channel();
            runtime.spawn_blocking(move || {
                let start = std::time::Instant::now();
                sender.send(start.elapsed()).unwrap();
                wait();
                sender.send(start.elapsed()).unwrap();
            });
            events.recv().unwrap();
            std::thread::sleep(ms(5));
            drop(runtime);
            assert!(events.recv().expect("it panicked") >= ms(60));
        }
    }
}

#[test]
fn a_key_that_was_put_off_does_not_hide_one_that_fell_due() {
    let (clock, ms) = (ManualClock::new(), Duration::from_millis);
    let save = Debounce::new(ms(100))
        .wrap_async_by_key(|key| *key, async |key: char| key)
        .with_clock(clock.clone());
    let _late_runner = save.take_driver();
    for (key, gap) in [('a', 10), ('b', 40), ('a', 70)] {
        save.call(key);
        clock.advance(ms(gap));
    }
    save.cancel();
    assert_eq!((save.stats().emitted(), save.stats().dropped()), (1, 2));
}

#[test]
fn a_call_that_waits_for_its_runner_is_not_the_last_emission() {
    let clock = ManualClock::new();
    let save =
        Throttle::new(Duration::from_secs(1)).wrap_async(async |n: u8| n).with_clock(clock.clone());
    let mut runner = Box::pin(save.take_driver().unwrap());
    save.call(1);
    assert_eq!(futures::FutureExt::now_or_never(&mut runner), None);
    let first = save.stats().last_emission();
    clock.advance(Duration::from_millis(10));
    save.pause();
    save.call(2);
    save.flush();
    assert_eq!((save.stats().held(), save.stats().last_emission()), (1, first));
}

#[test]
fn an_abort_cancels_a_drain_at_once_and_itself_waits_for_the_run() {
    let (body, runs, release) = gated();
    let save = Debounce::new(Duration::MAX).wrap(body);
    let (call, drain) = (save.call("a"), save.drain());
    assert_eq!(runs.recv(), Ok("a"));
    let mut abort = save.abort();
    assert_eq!((drain.wait(), (&mut abort).now_or_never()), (Err(NotRun::Cancelled), None));
    drop(release);
    assert_eq!((call.wait().is_ok(), abort.wait()), (true, Ok(())));
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn an_expired_key_counts_as_new_under_a_bound_that_was_lowered() {
    let clock = ManualClock::new();
    let ping = Throttle::new(ms(100)).wrap_async_by_key(|n: &u32| *n, async |n| n);
    let ping = ping.with_clock(clock.clone());
    for n in 0..2000 {
        if n == 1998 {
            clock.advance(ms(50));
        }
        assert_eq!(ping.call(n).await, Ok(n));
    }
    let ping = ping.max_keys(1);
    clock.advance(ms(50));
    // More keys have expired than one call forgets, and two are still live.
    let calls = Vec::from_iter((0..1998).rev().map(|n| ping.call(n).now_or_never()));
    assert!(calls.iter().all(|call| *call == Some(Err(NotRun::TooManyKeys))));
}

#[test]
fn a_call_that_is_overdue_behind_a_run_has_no_deadline_and_so_is_no_change() {
    let ((body, runs, release), clock) = (gated(), ManualClock::new());
    let save = Debounce::new(ms(10)).wrap_by_key(|n: &u8| *n, body).with_clock(clock.clone());
    // So that the run ends before the wrapper waits for it.
    let _release = release;
    save.call(1);
    save.call(2);
    clock.advance(ms(10));
    assert!(runs.recv() == Ok(1) && save.stats().next_deadline().is_some());
    clock.advance(ms(1));
    let overdue = save.stats();
    clock.advance(ms(1));
    assert_eq!((overdue.held(), overdue.next_deadline(), save.stats()), (1, None, overdue));
}
