//! Async function wrappers, which need no runtime here.

use crate::page::sleep;
use crate::support::{HOUR, assert_waited, ms};
use futures_channel::oneshot;
use futures_util::future::{join, join_all};
use streampace::{Batch, Debounce, NotRun, Rate, RateLimiter, Throttle};
use wasm_bindgen_futures::spawn_local;
use wasm_bindgen_test::wasm_bindgen_test;
use web_time::Instant;

#[wasm_bindgen_test]
async fn a_debounced_function_runs_after_quiet() {
    let (start, double) = (Instant::now(), Debounce::new(ms(30)).wrap_async(async |n: u32| n * 2));
    assert_eq!(double.call(1).await, Ok(2));
    assert_waited(start, 30);
    // Its task has ended, so this starts another.
    sleep(10).await;
    assert_eq!(double.call(2).await, Ok(4));
}

#[wasm_bindgen_test]
async fn a_throttled_function_answers_every_call() {
    let echo = Throttle::new(HOUR).wrap_async(async |n: u32| n);
    let calls = [1, 2, 3].map(|n| echo.call(n));
    // Dropping the last handle must run what is held, and not block.
    drop(echo);
    assert_eq!(join_all(calls).await, [Ok(1), Err(NotRun::Superseded), Ok(3)]);
}

#[wasm_bindgen_test]
async fn keyed_calls_do_not_replace_each_other() {
    let echo = Debounce::new(ms(30)).wrap_async_by_key(|n: &u32| *n, async |n| n);
    assert_eq!(join(echo.call(1), echo.call(2)).await, (Ok(1), Ok(2)));
}

#[wasm_bindgen_test]
async fn a_batched_function_answers_each_caller() {
    let echo = Batch::new(2, HOUR).wrap_each_async(async |ns: Vec<u32>| ns);
    assert_eq!(join(echo.call(1), echo.enqueue(2).await).await, (Ok(1), Ok(2)));
    let held = echo.call(3);
    assert_eq!(join(echo.abort(), held).await, (Ok(()), Err(NotRun::Cancelled)));
}

#[wasm_bindgen_test]
async fn a_promise_is_awaited_in_a_task_of_its_own() {
    let find = Debounce::new(ms(10)).wrap_async(|query: String| {
        let (answer, answered) = oneshot::channel();
        spawn_local(async move {
            sleep(10).await;
            let _ = answer.send(query.len());
        });
        answered
    });
    assert_eq!(find.call("rust".into()).await, Ok(Ok(4)));
}

#[wasm_bindgen_test]
async fn a_limited_function_waits_or_refuses() {
    let start = Instant::now();
    let limited = RateLimiter::new(Rate::new(1, ms(30))).wrap_async(async |n: u32| {
        sleep(0).await;
        n
    });
    assert_eq!((limited.call(1).await.ok(), limited.call(2).await.ok()), (Some(1), Some(2)));
    assert_waited(start, 30);

    let once = RateLimiter::new(Rate::new(1, HOUR)).wrap(|n: u32| n);
    assert_eq!((once.try_call(1).ok(), once.try_call(2).ok()), (Some(1), None));
}
