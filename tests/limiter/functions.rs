//! Rate-limited functions.

use crate::common::ms;
use crate::limiter;
use futures::FutureExt;
use std::sync::mpsc::channel;
use streampace::{Denied, Rate};

#[test]
fn a_sync_function_waits_or_refuses_and_tells_its_hooks() {
    let (limiter, clock) = limiter(Rate::per_second(5));
    let (delays, events) = channel();
    let refusals = delays.clone();
    let send = limiter
        .wrap(|text: &str| (text.to_uppercase(), clock.elapsed()))
        .weighted(|text| text.len() as u64)
        .on_delayed(move |text, waited| delays.send(format!("{text} waited {waited:?}")).unwrap())
        .on_refused(move |text, why| refusals.send(format!("{text}: {why:?}")).unwrap());

    assert_eq!(send.call("abcd"), Ok(("ABCD".into(), ms(0))));
    assert_eq!(send.try_call("ef").unwrap_err().into_inner(), "ef");
    assert_eq!(send.clone().call("ef"), Ok(("EF".into(), ms(1000))));
    assert_eq!(send.call("too long").unwrap_err().reason(), Denied::TooCostly);
    assert!(events.try_iter().eq(["ef: RetryAfter(1s)", "ef waited 1s", "too long: TooCostly"]));
}

#[test]
fn an_async_call_that_is_refused_or_dropped_never_runs() {
    let (limiter, clock) = limiter(Rate::per_second(1));
    let (ran, runs) = channel();
    let send = limiter.max_waiters(2).wrap_async(|n: u8| std::future::ready(ran.send(n).is_ok()));
    let [mut a, mut b, mut c, mut d] = [0, 1, 2, 3].map(|n| Box::pin(send.call(n)));
    assert_eq!(
        ((&mut a).now_or_never(), (&mut b).now_or_never(), (&mut c).now_or_never()),
        (Some(Ok(true)), None, None)
    );
    assert_eq!((&mut d).now_or_never().unwrap().unwrap_err().reason(), Denied::QueueFull);
    assert_eq!(
        send.try_call(4).now_or_never().unwrap().unwrap_err().reason(),
        Denied::RetryAfter(ms(3000))
    );
    drop(b);
    clock.advance(ms(1000));
    assert_eq!(c.now_or_never(), Some(Ok(true)));
    assert!(runs.try_iter().eq([0, 2]));
}

#[tokio::test]
async fn a_call_can_be_spawned() {
    let client = String::from("ab");
    let double = limiter(Rate::per_second(1)).0.wrap_async(async move |n: usize| n * client.len());
    assert_eq!(tokio::spawn(async move { double.call(4).await }).await.unwrap(), Ok(8));
}

#[test]
fn a_hook_hears_once_when_a_call_starts_to_wait() {
    let (limiter, clock) = limiter(Rate::per_second(1));
    let (waiting, events) = channel();
    let seen = clock.clone();
    let hook = move |n: &u8| waiting.send((*n, seen.elapsed())).unwrap();
    let blocking = limiter.wrap(|n: u8| n).on_waiting(hook.clone());
    assert_eq!([0, 1].map(|n| blocking.call(n)), [Ok(0), Ok(1)]);
    assert!(blocking.try_call(2).is_err());

    let send = limiter.wrap_async(async |n: u8| n).on_waiting(hook);
    let mut call = Box::pin(send.call(3));
    for _ in 0..2 {
        assert_eq!((&mut call).now_or_never(), None);
        clock.advance(ms(500));
    }
    assert_eq!(call.now_or_never(), Some(Ok(3)));
    assert!(events.try_iter().eq([(1, ms(0)), (3, ms(1000))]));
}
