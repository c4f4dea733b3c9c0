//! Sync wrappers, and many callers at once.

use crate::common::ms;
use futures::FutureExt;
use futures::executor::block_on_stream;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;
use std::time::{Duration, Instant};
use streampace::call::PacedFn;
use streampace::{Batch, Debounce, ManualClock, NotRun, Throttle};

#[test]
fn the_trailing_call_runs_while_the_caller_is_busy() {
    let (clock, (written, reports)) = (ManualClock::new(), channel());
    let seen = clock.clone();
    let report = Throttle::new(ms(100))
        .wrap(move |n: u8| written.send((n, seen.elapsed())))
        .with_clock(clock.clone());
    report.call(1);
    let mut second = report.call(2);
    assert_eq!(reports.recv(), Ok((1, ms(0))));
    clock.advance(ms(99));
    assert!((&mut second).now_or_never().is_none());
    clock.advance(ms(1));
    assert_eq!(reports.recv(), Ok((2, ms(100))));
}

#[test]
fn on_the_real_clock_runs_are_never_early() {
    let start = Instant::now();
    let report = Throttle::new(ms(20)).wrap(move |()| start.elapsed());
    report.call(());
    assert!(report.call(()).wait().unwrap() >= ms(20));
}

#[tokio::test(start_paused = true)]
async fn a_sync_wrapper_ignores_paused_tokio_time() {
    tokio::time::advance(ms(3_600_000)).await;
    assert_eq!(Debounce::new(ms(5)).wrap(|n: u8| n).call(7).wait(), Ok(7));
}

#[test]
fn a_call_does_not_wait_for_a_run() {
    let ((release, gate), (entered, inside)) = (channel::<()>(), channel());
    let stuck = Throttle::new(Duration::ZERO)
        .wrap(move |n: u8| entered.send(n).map(|()| gate.recv().is_ok()));
    stuck.call(0);
    assert_eq!(inside.recv(), Ok(0));
    (1..=100).for_each(|n| _ = stuck.call(n));
    assert!(stuck.stats().is_running() && stuck.stats().held() == 1);
    drop(release);
    drop(stuck);
    assert!(inside.iter().eq([100]));
}

#[test]
fn no_thread_is_held_while_idle() {
    thread_local!(static ALIVE: Mutex<Option<std::sync::mpsc::Sender<()>>> = const { Mutex::new(None) });
    let body = |alive| ALIVE.with(|slot| *slot.lock().unwrap() = Some(alive));
    let (plain, keyed) =
        (Debounce::new(ms(1)).wrap(body), Throttle::new(ms(3_600_000)).wrap_by_key(|_| (), body));
    for is_keyed in [false, false, true] {
        let (alive, thread_ended) = channel();
        assert_eq!(if is_keyed { keyed.call(alive) } else { plain.call(alive) }.wait(), Ok(()));
        // The sender goes when the thread's locals do.
        assert!(thread_ended.recv().is_err());
    }
}

#[test]
fn an_idle_wrapper_lists_no_key_that_has_expired() {
    let clock = ManualClock::new();
    let notify = Throttle::new(ms(100)).wrap_by_key(|n: &u32| *n, drop).with_clock(clock.clone());
    (0..600).for_each(|n| notify.call(n).wait().unwrap());
    clock.advance(ms(99));
    assert_eq!(notify.control().keys().len(), 600);
    clock.advance(ms(1));
    assert_eq!(notify.control().keys().len(), 0);
}

#[test]
#[should_panic(expected = "max_backlog is 0")]
fn a_backlog_of_zero_is_refused() {
    let _ = Batch::new(1, ms(1)).wrap(|_: Vec<u8>| ()).max_backlog(0);
}

#[test]
fn the_last_drop_waits_for_the_final_run_and_frees_the_function() {
    let saved = Arc::new(Mutex::new(Vec::new()));
    let file = saved.clone();
    let save = Debounce::new(Duration::MAX).wrap(move |n: u8| {
        thread::sleep(ms(10));
        file.lock().unwrap().push(n);
    });
    let (other, changes) = (save.clone(), save.changes());
    save.call(1);
    drop(save);
    other.pause();
    other.call(2);
    drop(other);
    assert_eq!(Arc::into_inner(saved).unwrap().into_inner().unwrap(), [2]);
    assert_eq!(block_on_stream(changes).last().unwrap().runs(), 1);
}

#[test]
fn a_function_may_call_wait_on_and_close_its_own_wrapper() {
    let (own, (ran, runs)) = (Arc::new(OnceLock::<PacedFn<u8, (), Throttle>>::new()), channel());
    let inner = own.clone();
    let countdown = Throttle::new(Duration::ZERO).wrap(move |n: u8| {
        let own = inner.get().unwrap();
        let waited = if n > 0 { own.call(n - 1).wait() } else { own.close().wait() };
        ran.send((n, waited)).unwrap();
    });
    own.get_or_init(|| countdown).call(2);
    assert!(runs.iter().eq([2, 1, 0].map(|n| (n, Err(NotRun::WouldDeadlock)))));
}

#[test]
fn the_function_may_hold_the_last_handle() {
    for from_inside in [true, false] {
        let (own, (ran, runs)) = (Arc::new(Mutex::new(None)), channel());
        let inner = own.clone();
        let once: PacedFn<(), (), Throttle> = Throttle::new(ms(1))
            .wrap(move |()| ran.send(inner.lock().unwrap().take().is_some()).unwrap());
        let control = once.control();
        let mut slot = own.lock().unwrap();
        if from_inside {
            once.call(());
        }
        *slot = Some(once);
        drop(slot);
        drop(own);
        if !from_inside {
            control.close();
        }
        assert!(runs.iter().eq(from_inside.then_some(true)));
    }
}

#[test]
fn a_run_may_free_another_wrapper_that_holds_its_last_handle() {
    // With a call pending, the other wrapper is freed on its own thread.
    for pending_calls in [0, 1] {
        let ((give, take), (done, finished)) = (channel(), channel());
        let worker = Throttle::new(ms(1)).wrap(move |job: Box<dyn FnOnce() + Send>| {
            job();
            done.send(()).unwrap();
        });
        worker.call(Box::new(move || drop(take.recv())));
        let other = Debounce::new(Duration::MAX).wrap(move |()| worker.flush());
        (0..pending_calls).for_each(|_| drop(other.call(())));
        give.send(other).unwrap();
        assert_eq!(finished.recv_timeout(Duration::from_secs(60)), Ok(()));
    }
}

#[test]
fn a_run_may_free_another_wrapper_whose_pending_call_holds_its_last_handle() {
    type Job = Box<dyn FnOnce() + Send>;
    let ((give, take), (done, finished)) = (channel(), channel());
    let worker = Throttle::new(ms(1)).wrap(move |job: Job| {
        job();
        done.send(()).unwrap();
    });
    worker.call(Box::new(move || drop(take.recv())));
    let other = Debounce::new(Duration::MAX).wrap(|worker: PacedFn<Job, (), _>| worker.flush());
    other.call(worker);
    give.send(other).unwrap();
    assert_eq!(finished.recv_timeout(Duration::from_secs(60)), Ok(()));
}

#[test]
fn a_run_cannot_wait_for_the_wrapper_that_is_freeing_its_own() {
    let (slot, (done, finished)) = (Arc::new(OnceLock::<PacedFn<u32, (), _>>::new()), channel());
    let (owner, report) = (slot.clone(), done.clone());
    let writer = Batch::new(100, Duration::MAX)
        .wrap(move |_: Vec<u32>| report.send(owner.get().unwrap().close().wait()).unwrap());
    let front = Debounce::new(Duration::MAX).wrap(move |row| drop(writer.call(row)));
    slot.get_or_init(|| front.clone()).call(1);
    thread::spawn(move || done.send(front.close().wait()));
    let answers = [(); 2].map(|()| finished.recv_timeout(Duration::from_secs(60)).unwrap());
    assert_eq!(answers, [Err(NotRun::WouldDeadlock), Ok(())]);
}

#[test]
fn a_run_that_closes_another_wrapper_without_waiting_can_be_waited_for_by_it() {
    let (slot, (done, finished)) = (Arc::new(OnceLock::<PacedFn<bool, (), _>>::new()), channel());
    let ((closed, is_closed), owner) = (channel(), slot.clone());
    let last = Debounce::new(Duration::MAX).wrap(move |()| {
        is_closed.recv().unwrap();
        done.send(owner.get().unwrap().call(false).wait()).unwrap();
    });
    last.call(());
    let first = Throttle::new(ms(1)).wrap(move |closes| {
        if closes {
            drop(last.close());
            closed.send(()).unwrap();
        }
    });
    slot.get_or_init(|| first).call(true);
    assert_eq!(finished.recv_timeout(Duration::from_secs(60)), Ok(Ok(())));
}

#[test]
fn a_panic_spoils_that_batch_only() {
    let sum = Batch::new(2, Duration::MAX)
        .wrap(|ns: Vec<u8>| ns[0].checked_add(ns[1]).expect("overflow"));
    let answers = [200, 200, 1, 2].map(|n| sum.call(n)).map(|call| call.wait());
    assert_eq!(answers, [Err(NotRun::Panicked), Err(NotRun::Panicked), Ok(3), Ok(3)]);
    assert!(sum.take_driver().is_none());
}

/// Eight threads call and steer. Each call must be answered once, in step with the runs.
fn stress<P, K>(
    build: impl FnOnce(Box<dyn FnMut(Vec<u32>) -> Vec<u32> + Send>) -> PacedFn<u32, Vec<u32>, P, K>,
) {
    let (busy, (ran, runs)) = (AtomicBool::new(false), channel());
    let wrapper = build(Box::new(move |ids| {
        assert!(!busy.swap(true, SeqCst), "runs overlap");
        ids.iter().for_each(|id| ran.send(*id).unwrap());
        busy.store(false, SeqCst);
        ids
    }));
    let caller = |thread: u32| {
        let call = |id| {
            match id % 97 {
                0 => wrapper.flush(),
                1 => wrapper.cancel(),
                2 => thread::yield_now(),
                _ => {}
            }
            (id, wrapper.call(id))
        };
        (thread * 2000..(thread + 1) * 2000).map(call).collect::<Vec<_>>()
    };
    let calls = thread::scope(|scope| {
        [0, 1, 2, 3, 4, 5, 6, 7].map(|n| scope.spawn(move || caller(n))).map(|t| t.join().unwrap())
    });
    wrapper.close().wait().unwrap();

    let mut answered = Vec::new();
    for (id, call) in calls.into_iter().flatten() {
        match call.now_or_never().expect("a call has no answer") {
            Ok(ids) => {
                answered.push(*ids.iter().find(|ran| **ran == id).expect("another call's result"))
            }
            Err(why) => assert!(matches!(why, NotRun::Superseded | NotRun::Cancelled), "{why:?}"),
        }
    }
    let mut ran: Vec<u32> = runs.iter().collect();
    ran.sort_unstable();
    assert_eq!(ran, answered);
    let stats = wrapper.stats();
    assert_eq!((stats.received(), stats.emitted(), stats.held()), (16_000, ran.len() as u64, 0));
}

#[test]
fn many_threads_resolve_every_call_exactly_once() {
    let brief = Duration::from_micros(20);
    stress(|mut body| Throttle::new(brief).wrap(move |id| body(vec![id])));
    stress(|mut body| Debounce::new(brief).max_wait(brief * 3).wrap(move |id| body(vec![id])));
    stress(|body| Batch::new(7, brief).wrap(body));
    stress(|mut body| Throttle::new(brief).wrap_by_key(|id| id % 50, move |id| body(vec![id])));
    stress(|mut body| Batch::new(7, brief).wrap_by_key(|id| id % 50, move |_, ids| body(ids)));
    stress(|mut body| {
        let wrapper = Throttle::new(brief).wrap_async(move |id| std::future::ready(body(vec![id])));
        smol::spawn(wrapper.take_driver().unwrap()).detach();
        wrapper
    });
}

/// A function that reports each argument, then waits for one message.
pub fn gated<T: Send + 'static>() -> (impl FnMut(T) + Send + 'static, Receiver<T>, Sender<()>) {
    let ((entered, runs), (release, gate)) = (channel(), channel());
    (move |input| _ = (entered.send(input), gate.recv()), runs, release)
}

#[test]
fn keys_that_queue_for_the_thread_obey_pause_flush_and_cancel() {
    let (body, runs, release) = gated();
    let notify =
        Throttle::new(ms(100)).wrap_by_key(|c: &char| *c, body).with_clock(ManualClock::new());
    let [a, b, c, d, e] = ['a', 'b', 'c', 'd', 'e'].map(|c| notify.call(c));
    notify.pause();
    notify.control().flush_key(&'d');
    notify.control().cancel_key(&'b');
    drop(release);
    assert_eq!([a, b, d].map(|call| call.wait()), [Ok(()), Err(NotRun::Cancelled), Ok(())]);
    notify.control().cancel_key(&'e');
    notify.resume();
    assert_eq!([c, e].map(|call| call.wait()), [Ok(()), Err(NotRun::Cancelled)]);
    assert!(runs.try_iter().eq("adc".chars()));
    assert_eq!((notify.stats().emitted(), notify.stats().dropped()), (3, 2));
    let again = notify.call('b');
    drop(notify);
    assert_eq!(again.wait(), Ok(()), "a cancelled key is not left busy");
}

#[test]
fn keys_that_queue_for_the_thread_count_as_backlog() {
    let (mut body, runs, release) = gated();
    let write = Batch::new(2, Duration::MAX)
        .wrap_by_key(|n: &u32| n / 2, move |key, _| body(key))
        .max_backlog(6);
    (0..2).for_each(|n| _ = write.call(n));
    assert_eq!(runs.recv(), Ok(0));
    assert_eq!((2..100).filter(|n| write.try_call(*n).is_ok()).count(), 6);
    drop(release);
}

#[test]
fn a_trailing_call_is_not_starved_by_new_keys() {
    let (clock, (body, runs, release)) = (ManualClock::new(), gated());
    let notify = Throttle::new(ms(50))
        .wrap_by_key(|c: &char| c.to_ascii_lowercase(), body)
        .with_clock(clock.clone());
    for (c, pause) in [('a', 0), ('A', 40), ('b', 20), ('c', 0)] {
        notify.call(c);
        clock.advance(ms(pause));
    }
    drop(release);
    assert!(runs.iter().take(4).eq("abAc".chars()));
}

#[test]
fn a_run_cannot_wait_for_a_call_that_was_made_outside_it() {
    let (hand_in, handed) = channel::<streampace::call::Call<Option<NotRun>>>();
    let nested = Throttle::new(Duration::ZERO).wrap(move |()| handed.recv().ok()?.wait().err());
    let first = nested.call(());
    hand_in.send(nested.call(())).unwrap();
    drop(hand_in);
    assert_eq!(first.wait(), Ok(Some(NotRun::WouldDeadlock)));
}
