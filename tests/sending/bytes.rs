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

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn idle_sockets_that_share_tasks_and_a_limit_come_to_rest() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
    use tokio::io::{AsyncWriteExt, copy_bidirectional, duplex};
    let rate = Rate::per_second(1000);
    for rate in [rate, rate.fixed_window(), rate.smooth(1000), Rate::per_second(2).unweighted()] {
        for (keys, connections) in
            [0, 1, 2, 3, 20].into_iter().flat_map(|keys| [(keys, 3), (keys, 10)])
        {
            let (plain, keyed) = (RateLimiter::new(rate), streampace::KeyedRateLimiter::new(rate));
            let (keyed, polls) = (keyed.overall(rate), Arc::new(AtomicU32::new(0)));
            let mut far_ends = Vec::new();
            for nth in 0..connections {
                let limit = || if keys == 0 { plain.clone() } else { keyed.for_key(&(nth % keys)) };
                let ((mut client, down), (server, up)) = (duplex(1000), duplex(1000));
                let (mut down, mut up) = (limit_reads(down, limit()), limit_reads(up, limit()));
                client.write_all(&[0; 600]).await.unwrap();
                far_ends.push((client, server));
                let mut copy =
                    Box::pin(async move { copy_bidirectional(&mut down, &mut up).await });
                let polls = polls.clone();
                tokio::spawn(std::future::poll_fn(move |cx| {
                    assert!(polls.fetch_add(1, Relaxed) < 3000);
                    copy.as_mut().poll(cx)
                }));
            }
            tokio::time::sleep(ms(60_000)).await;
            assert!(polls.load(Relaxed) < 3000, "{rate:?}, {keys} keys, {connections} connections");
            for (_, server) in &mut far_ends {
                let read = tokio::io::AsyncReadExt::read(server, &mut [0; 1000]).await;
                assert_eq!(read.unwrap(), 600);
            }
        }
    }
}

#[cfg(feature = "tokio")]
#[test]
fn a_short_write_after_a_long_one_that_was_given_up_waits_only_for_itself() {
    use {futures::FutureExt, tokio::io::AsyncWriteExt};
    let (limiter, clock) = limiter(Rate::per_second(1000).smooth(10_000));
    limiter.try_acquire(10_000).unwrap();
    let mut writer = limit_writes(tokio::io::sink(), limiter.clone());
    let mut write = |bytes: &[u8]| AsyncWriteExt::write(&mut writer, bytes).now_or_never();
    assert!(write(&[0; 8000]).is_none());
    assert_eq!(limiter.stats().next_permit(), ms(5001));
    assert!(write(&[0; 2]).is_none());
    assert_eq!(limiter.stats().next_permit(), ms(3));
    clock.advance(ms(2));
    assert_eq!(write(&[0; 2]).unwrap().unwrap(), 2);
}

#[cfg(feature = "tokio")]
#[test]
fn a_socket_that_was_idle_overtakes_only_another_such_whose_turn_has_come() {
    use futures::FutureExt;
    use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
    // Whether each was idle, its priority, and when the second asks. The first is due at 100.
    for (idle, asks_at, passes) in [
        ([(true, 0), (true, 0)], 100, true),
        ([(true, 0), (true, 0)], 99, false),
        ([(true, 0), (false, 0)], 100, false),
        ([(false, 0), (true, 0)], 100, false),
        ([(true, 3), (true, 3)], 100, true),
        ([(true, 1), (true, 0)], 100, false),
    ] {
        let (limiter, clock) = limiter(Rate::per_second(1000).smooth(200));
        let [mut first, mut second] = idle.map(|(is_idle, priority)| {
            let (mut far, near) = duplex(100);
            let mut near = limit_reads(near, limiter.with_priority(priority));
            assert!(!is_idle || near.read_u8().now_or_never().is_none());
            far.write_all(&[0; 100]).now_or_never().unwrap().unwrap();
            near
        });
        limiter.try_acquire(200).unwrap();
        assert!(AsyncReadExt::read(&mut first, &mut [0; 100]).now_or_never().is_none());
        clock.advance(ms(asks_at));
        assert_eq!(second.read_u8().now_or_never().is_some(), passes, "{idle:?} {asks_at}");
    }
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn an_idle_socket_of_a_higher_priority_lets_its_task_sleep_while_a_write_waits() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex, sink};
    let rate = Rate::per_second(1000).smooth(1000);
    let keyed = streampace::KeyedRateLimiter::new(rate).overall(rate);
    keyed.for_key(&1).try_acquire(900).unwrap();
    let (_far, near) = duplex(10);
    let mut reader = limit_reads(near, keyed.for_key(&2).with_priority(1));
    let mut writer = limit_writes(sink(), keyed.for_key(&2));
    let (start, mut polls) = (tokio::time::Instant::now(), 0);
    let mut write = std::pin::pin!(AsyncWriteExt::write(&mut writer, &[0; 500]));
    let mut read = std::pin::pin!(reader.read_u8());
    let written = std::future::poll_fn(|cx| {
        polls += 1;
        let written = write.as_mut().poll(cx);
        assert!(polls < 100 && read.as_mut().poll(cx).is_pending());
        written
    });
    assert_eq!(written.await.unwrap(), 500);
    assert_eq!((start.elapsed(), polls), (ms(400), 3));
}
