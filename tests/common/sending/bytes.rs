//! `limit_reads` and `limit_writes`, under each family of traits that is built.

use super::{Delays, run, sleep};
use crate::common::case::{Kind, Quota};
use crate::common::draw::Bytes;
use crate::common::ms;
use std::io::{self, Read, Write};
use std::time::Duration;
use streampace::io::{limit_reads, limit_writes};
use streampace::{ManualClock, RateLimiter};

#[derive(Clone, Copy, Debug)]
enum Traits {
    Std,
    #[cfg(feature = "tokio")]
    Tokio,
    #[cfg(feature = "futures-io")]
    Futures,
}

const TRAITS: &[Traits] = &[
    Traits::Std,
    #[cfg(feature = "tokio")]
    Traits::Tokio,
    #[cfg(feature = "futures-io")]
    Traits::Futures,
];

#[derive(Debug)]
struct Plan {
    quota: Quota,
    traits: Traits,
    is_reading: bool,
    /// Whether the limiter has another handle. One that has none takes a shorter path.
    is_shared: bool,
    /// A pause, and then the size of a buffer to write out or to fill.
    chunks: Vec<(u64, usize)>,
    /// The most that the far side moves in one call, and how long its calls take.
    most: usize,
    delays: Vec<u64>,
}

/// The bytes at `start..`. The period is prime, so a slip shows.
fn content(start: usize, length: usize) -> Vec<u8> {
    (start..start + length).map(|at| (at % 251) as u8).collect()
}

/// The far side. It gives `content`, or checks that it gets it.
struct Peer {
    most: usize,
    delays: Delays,
    position: usize,
    /// When bytes moved, and how many.
    moves: Vec<(Duration, u64)>,
}

impl Peer {
    fn next(&mut self, room: usize) -> Vec<u8> {
        let bytes = content(self.position, room.min(self.most));
        self.position += bytes.len();
        self.moves.push((self.delays.clock.elapsed(), bytes.len() as u64));
        bytes
    }

    fn give(&mut self, buffer: &mut [u8]) -> usize {
        let bytes = self.next(buffer.len());
        buffer[..bytes.len()].copy_from_slice(&bytes);
        bytes.len()
    }

    fn accept(&mut self, buffer: &[u8]) -> usize {
        let bytes = self.next(buffer.len());
        assert!(buffer.starts_with(&bytes), "wrong bytes were written");
        bytes.len()
    }
}

impl Read for Peer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.delays.block();
        Ok(self.give(buffer))
    }
}

impl Write for Peer {
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        self.delays.block();
        Ok(self.accept(buffer))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(any(feature = "tokio", feature = "futures-io"))]
mod polled {
    use super::Peer;
    use std::io::Result;
    use std::pin::Pin;
    use std::task::{Context, Poll};

    macro_rules! async_write {
        ($trait:path, $close:ident) => {
            impl $trait for Peer {
                fn poll_write(
                    mut self: Pin<&mut Self>,
                    cx: &mut Context<'_>,
                    buffer: &[u8],
                ) -> Poll<Result<usize>> {
                    self.delays.poll(cx).map(|()| Ok(self.accept(buffer)))
                }

                fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<()>> {
                    Poll::Ready(Ok(()))
                }

                fn $close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<()>> {
                    Poll::Ready(Ok(()))
                }
            }
        };
    }

    async_write!(futures::AsyncWrite, poll_close);
    #[cfg(feature = "tokio")]
    async_write!(tokio::io::AsyncWrite, poll_shutdown);

    impl futures::AsyncRead for Peer {
        fn poll_read(
            mut self: Pin<&mut Self>,
            cx: &mut Context<'_>,
            buffer: &mut [u8],
        ) -> Poll<Result<usize>> {
            self.delays.poll(cx).map(|()| Ok(self.give(buffer)))
        }
    }

    #[cfg(feature = "tokio")]
    impl tokio::io::AsyncRead for Peer {
        fn poll_read(
            mut self: Pin<&mut Self>,
            cx: &mut Context<'_>,
            buffer: &mut tokio::io::ReadBuf<'_>,
        ) -> Poll<Result<()>> {
            std::task::ready!(self.delays.poll(cx));
            buffer.put_slice(&self.next(buffer.remaining()));
            Poll::Ready(Ok(()))
        }
    }
}

/// Moves every chunk, checks the content, and returns when the bytes moved.
fn play(plan: &Plan) -> Vec<(Duration, u64)> {
    let clock = ManualClock::new();
    let limiter = RateLimiter::new(plan.quota.rate()).with_clock(clock.clone());
    let _other_handle = plan.is_shared.then(|| limiter.clone());
    let delays = Delays::new(&clock, &plan.delays);
    let mut peer = Peer { most: plan.most, delays, position: 0, moves: Vec::new() };
    let mut position = 0;
    macro_rules! copy {
        ($read:path, $write:path $(, $await:tt)?) => {
            run(&clock, async {
                if plan.is_reading {
                    let mut reader = limit_reads(&mut peer, limiter);
                    for &(pause, size) in &plan.chunks {
                        sleep(&clock, pause).await;
                        let mut buffer = vec![0; size];
                        $read(&mut reader, &mut buffer)$(.$await)?.unwrap();
                        assert!(buffer == content(position, size), "wrong bytes were read");
                        position += size;
                    }
                } else {
                    let mut writer = limit_writes(&mut peer, limiter);
                    for &(pause, size) in &plan.chunks {
                        sleep(&clock, pause).await;
                        $write(&mut writer, &content(position, size))$(.$await)?.unwrap();
                        position += size;
                    }
                }
            })
        };
    }
    match plan.traits {
        Traits::Std => copy!(Read::read_exact, Write::write_all),
        #[cfg(feature = "tokio")]
        Traits::Tokio => {
            copy!(tokio::io::AsyncReadExt::read_exact, tokio::io::AsyncWriteExt::write_all, await)
        }
        #[cfg(feature = "futures-io")]
        Traits::Futures => {
            copy!(futures::AsyncReadExt::read_exact, futures::AsyncWriteExt::write_all, await)
        }
    }
    assert_eq!(peer.position, position, "as many bytes moved as were asked for: {plan:?}");
    peer.moves
}

/// A rate and a direction, with a peer that is always ready and nothing to move yet.
fn draw(bytes: &mut Bytes<'_>) -> Plan {
    let limit = (1 + bytes.below(40)) * bytes.pick(&[1, 7, 100, 1000]);
    let burst = (limit / bytes.pick(&[1, 3, 50])).max(1);
    let kind = bytes.pick(&[Kind::Sliding, Kind::Fixed, Kind::Smooth(burst)]);
    Plan {
        quota: Quota { limit, window: bytes.pick(&[10, 100, 1000]), kind },
        traits: bytes.pick(TRAITS),
        is_reading: bytes.one_in(2),
        is_shared: bytes.one_in(2),
        chunks: Vec::new(),
        most: usize::MAX,
        delays: Vec::new(),
    }
}

/// From a hundredth of the limit to a few times as much.
fn size(bytes: &mut Bytes<'_>, quota: Quota) -> usize {
    let hundredths = (1 + bytes.below(50)) * bytes.pick(&[1, 1, 5]);
    (quota.limit * hundredths / 100 + 1 + bytes.below(3)) as usize
}

/// No stretch of time has more bytes than the rate allows, whatever both sides do.
pub fn check_limit(bytes: &mut Bytes<'_>) {
    let mut plan = draw(bytes);
    let Quota { window, .. } = plan.quota;
    let wait = |bytes: &mut Bytes<'_>| bytes.pick(&[0, 0, 0, 1, window / 2, window, window * 3]);
    if bytes.one_in(2) {
        plan.most = size(bytes, plan.quota);
    }
    if bytes.one_in(2) {
        plan.delays = bytes.list(4, wait);
    }
    plan.chunks = bytes.list(12, |bytes| (wait(bytes), size(bytes, plan.quota)));
    assert_within(&plan, &play(&plan));
}

/// With both sides always ready, chunks of any one size move at 99% of the rate or more.
pub fn check_share(bytes: &mut Bytes<'_>) {
    let mut plan = draw(bytes);
    let (Quota { limit, window, .. }, size) = (plan.quota, size(bytes, plan.quota));
    plan.chunks = vec![(0, size); (12 * limit as usize).div_ceil(size)];
    let moves = play(&plan);
    assert_within(&plan, &moves);
    let (bytes, time) = match plan.quota.kind {
        // A bucket starts full, which would flatter the rate.
        Kind::Smooth(burst) => (total(&moves) - burst, moves.last().unwrap().0),
        // A window's bytes may all move at its start, so only whole windows count.
        _ => {
            let end = ms(10 * window);
            (total(&moves[..moves.partition_point(|(at, _)| *at < end)]), end)
        }
    };
    let share = bytes as f64 / (limit as f64 * time.div_duration_f64(ms(window)));
    assert!(share >= 0.99, "{share} of {:?} in chunks of {size}", plan.quota);
}

fn total(moves: &[(Duration, u64)]) -> u64 {
    moves.iter().map(|(_, count)| count).sum()
}

fn assert_within(plan: &Plan, moves: &[(Duration, u64)]) {
    let Quota { limit, window, kind } = plan.quota;
    let (limit, window) = (u128::from(limit), ms(window).as_nanos());
    let is_steady = plan.delays.iter().chain(plan.chunks.iter().map(|it| &it.0)).all(|it| *it == 0);
    for (first, (start, _)) in moves.iter().enumerate() {
        let mut sum = 0;
        for (at, count) in &moves[first..] {
            sum += u128::from(*count);
            let span = (*at - *start).as_nanos();
            let allowed = match kind {
                Kind::Smooth(burst) => u128::from(burst) + (span * limit).div_ceil(window),
                _ if span >= window => break,
                // Unless they follow on each other, a stretch as long as a window can meet two.
                Kind::Fixed if !is_steady => 2 * limit,
                _ => limit,
            };
            assert!(sum <= allowed, "{sum} bytes from {start:?} to {at:?} in {plan:?}");
        }
    }
}
