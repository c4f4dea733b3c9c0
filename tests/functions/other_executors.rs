//! Async wrappers with no tokio runtime.

use crate::common::ms;
use futures::executor::LocalPool;
use futures::{FutureExt, task::SpawnExt};
use streampace::{Debounce, ManualClock, NotRun};

#[test]
fn the_driver_runs_on_any_executor_and_ends_with_the_wrapper() {
    let (clock, mut pool) = (ManualClock::new(), LocalPool::new());
    let double = Debounce::new(ms(100)).wrap_async(async |n: u8| n * 2).with_clock(clock.clone());
    assert_eq!(double.call(1).wait(), Err(NotRun::NoRuntime));
    pool.spawner().spawn(double.take_driver().unwrap()).unwrap();
    assert!(double.take_driver().is_none());

    let mut answer = double.call(2);
    clock.advance(ms(99));
    pool.run_until_stalled();
    assert_eq!((&mut answer).now_or_never(), None);
    clock.advance(ms(1));
    assert_eq!(pool.run_until(answer), Ok(4));
    drop(double);
    pool.run();
}

#[test]
fn dropping_the_driver_tells_the_callers() {
    let double = Debounce::new(ms(100)).wrap_async(async |n: u8| n * 2);
    let driver = double.take_driver();
    let pending = double.call(1);
    drop(driver);
    assert_eq!(pending.wait(), Err(NotRun::Shutdown));
}
