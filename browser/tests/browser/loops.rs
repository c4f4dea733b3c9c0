//! The ticker, the meter, and the one iterator adapter that never sleeps.

use crate::page::sleep;
use crate::support::{HOUR, ms, never_early};
use streampace::{Pace, RateMeter, prelude::*};
use wasm_bindgen_test::wasm_bindgen_test;
use web_time::Instant;

#[wasm_bindgen_test]
async fn a_ticker_gives_every_tick() {
    for pace in [Pace::every(ms(20)), Pace::every(ms(20)).precise()] {
        let ticks = pace.ticks().for_duration(ms(80)).into_stream();
        let ticks = never_early(ticks, &[0, 20, 40, 60]).await;
        assert_eq!(ticks.iter().map(|tick| tick.index()).collect::<Vec<_>>(), [0, 1, 2, 3]);
        assert_eq!(ticks[3].due() - ticks[0].due(), ms(60));
        assert!(ticks[3].due() <= Instant::now());
    }
}

#[wasm_bindgen_test]
fn a_ticker_can_be_asked_without_waiting() {
    let mut ticker = Pace::every(HOUR).ticks();
    assert_eq!([ticker.try_tick().is_some(), ticker.try_tick().is_some()], [true, false]);
}

#[wasm_bindgen_test]
async fn a_meter_counts_and_forgets() {
    // A window of an hour reaches back to before the page was loaded.
    let mut meters = [HOUR, ms(20)].map(RateMeter::new);
    for _ in 0..2 {
        meters.iter_mut().for_each(|meter| meter.record(5));
        sleep(60).await;
    }
    assert!(meters[0].rate() > 0.0 && meters[0].rate().is_finite());
    assert_eq!(meters[1].rate(), 0.0);
}

#[wasm_bindgen_test]
fn an_iterator_is_throttled() {
    assert_eq!((1..=9).throttle(HOUR).collect::<Vec<_>>(), [1, 9]);
}
