//! A 24 fps capture loop with uneven work per frame, showing its measured rate and missed frames.

use std::thread::sleep;
use std::time::Duration;
use streampace::{Missed, Pace, RateMeter};

/// Most frames are quick, and now and then one takes longer than two periods.
fn encode(frame: u64) {
    sleep(Duration::from_millis(if frame % 40 == 30 { 110 } else { frame * 7 % 25 }));
}

fn main() {
    let mut fps = RateMeter::new(Duration::from_secs(1));
    let (mut captured, mut missed) = (0, 0);
    for tick in
        Pace::hz(24.0).missed(Missed::Skip).precise().ticks().for_duration(Duration::from_secs(4))
    {
        fps.record(1);
        captured += 1;
        missed += tick.skipped();
        if tick.index() % 12 == 11 || tick.skipped() > 0 {
            println!(
                "frame {:>2}  {:>4.1} fps  {:>8.1?} late  {missed} missed",
                tick.index(),
                fps.rate(),
                tick.late()
            );
        }
        encode(tick.index());
    }
    println!("captured {captured} frames and missed {missed}");
}
