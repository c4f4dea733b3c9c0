use crate::ms;
use std::io::{ErrorKind, Read, Write};
use streampace::io::{limit_reads, limit_writes};
use streampace::{Clock, ManualClock, Rate, RateLimiter};

fn limiter(rate: Rate) -> (RateLimiter, ManualClock) {
    let clock = ManualClock::new();
    (RateLimiter::new(rate).with_clock(clock.clone()), clock)
}

#[test]
fn large_chunks_get_the_whole_rate() {
    let rate = Rate::per_second(40_000);
    for (rate, took) in [(rate, 9000), (rate.fixed_window(), 9000), (rate.smooth(400), 9990)] {
        for is_shared in [false, true] {
            let (limiter, clock) = limiter(rate);
            let _other_owner = is_shared.then(|| limiter.clone());
            let mut writer = limit_writes(Vec::new(), limiter);
            let bytes: Vec<u8> = (0..400_000_u32).map(|n| n as u8).collect();
            bytes.chunks(16 * 1024).try_for_each(|chunk| writer.write_all(chunk)).unwrap();
            assert_eq!(
                (clock.elapsed(), writer.into_inner() == bytes),
                (ms(took), true),
                "{rate:?}"
            );
        }
    }
}

#[test]
fn only_what_moved_is_charged_and_the_other_direction_is_free() {
    let (limiter, _clock) = limiter(Rate::per_second(1000));
    let mut file = limit_reads(std::io::Cursor::new(vec![7; 30]), limiter.clone());
    assert_eq!([(); 2].map(|()| file.read(&mut [0; 4096]).unwrap()), [30, 0]);
    file.write_all(&[0; 5000]).unwrap();
    assert_eq!(limiter.stats().remaining(), 970);
}

#[test]
fn a_read_that_blocked_counts_from_its_end() {
    struct Slow(ManualClock);
    impl Read for Slow {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            self.0.block_for(ms(5000));
            Ok(buffer.len())
        }
    }
    let (limiter, clock) = limiter(Rate::per_second(100));
    assert_eq!(limit_reads(Slow(clock), limiter.clone()).read(&mut [0; 500]).unwrap(), 100);
    assert_eq!(limiter.stats().next_permit(), ms(1000));
}

#[test]
fn a_closed_limiter_is_an_error() {
    let (limiter, _clock) = limiter(Rate::per_second(100));
    limiter.close();
    let error = limit_writes(Vec::new(), limiter).write(b"a").unwrap_err();
    assert_eq!((error.kind(), error.to_string().contains("closed")), (ErrorKind::BrokenPipe, true));
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn an_idle_reader_spends_nothing() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let limiter = RateLimiter::all([Rate::per_second(100), Rate::per_second(1).unweighted()]);
    let (mut far, near) = tokio::io::duplex(64);
    let mut near = limit_reads(near, limiter.clone());
    assert!(tokio::time::timeout(ms(10), near.read(&mut [0; 64])).await.is_err());
    assert_eq!(limiter.stats().remaining(), 100);
    far.write_all(b"abc").await.unwrap();
    assert_eq!(near.read(&mut [0; 64]).await.unwrap(), 3);
    assert_eq!(limiter.stats().next_permit(), ms(1000));
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn a_burst_that_is_finer_than_the_timer_still_gets_the_rate() {
    use tokio::io::AsyncWriteExt;
    let start = tokio::time::Instant::now();
    let mut writer = limit_writes(tokio::io::sink(), Rate::per_second(1_000_000).smooth(100));
    writer.write_all(&vec![0; 200_100]).await.unwrap();
    assert_eq!(start.elapsed(), ms(200));
}

#[cfg(feature = "tokio")]
#[test]
fn a_waiting_write_counts_as_its_least_part_under_the_rate_in_force() {
    use {futures::FutureExt, tokio::io::AsyncWriteExt};
    let (limiter, _) = limiter(Rate::per_second(1_000_000).smooth(100_000));
    limiter.try_acquire(100_000).unwrap();
    let mut writer = limit_writes(tokio::io::sink(), limiter.clone());
    let mut plain = Box::pin(limiter.acquire(80));
    assert!(AsyncWriteExt::write(&mut writer, &[0; 65_536]).now_or_never().is_none());
    assert!((&mut plain).now_or_never().is_none());
    limiter.set_rate(Rate::per_second(1000).smooth(100));
    assert_eq!(limiter.stats().next_permit(), ms(50 + 80 + 1));
}

#[cfg(all(feature = "futures-io", feature = "tokio"))]
#[tokio::test(start_paused = true)]
async fn futures_io_is_limited_in_both_directions() {
    let start = tokio::time::Instant::now();
    let reader = limit_reads(&[7; 250][..], Rate::per_second(100));
    let mut writer = limit_writes(Vec::new(), Rate::per_second(50));
    assert_eq!(futures::io::copy(reader, &mut writer).await.unwrap(), 250);
    assert_eq!((start.elapsed(), writer.into_inner()), (ms(4000), vec![7; 250]));
}
