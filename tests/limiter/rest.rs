//! Idle sockets and streams ask a limiter for turns that they give back. Whoever else shares their
//! limiter and their task, everyone with work gets it done, and then every task sleeps.

use crate::common::ms;
use crate::strategies::config;
use futures::future::{LocalBoxFuture, maybe_done};
use futures::{FutureExt, StreamExt, channel::mpsc};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use std::cell::Cell;
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;
use streampace::io::{limit_reads, limit_writes};
use streampace::{KeyedRateLimiter, Rate, RateLimiter, prelude::*};
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex, sink};
use tokio::task::{LocalSet, spawn_local};
use tokio::time::{Instant, sleep};

/// Of one task at one instant. A busy loop would otherwise stop paused time for ever.
const MOST_POLLS: u32 = 200;

#[derive(Clone, Copy, Debug)]
enum Job {
    IdleSocket,
    IdleStream,
    Write,
    Acquire,
    /// It is polled once, and kept.
    Unpolled,
    /// It is dropped if it has to wait long.
    Impatient,
    Refund,
    Pause,
}

/// A job, and its key, priority, start and size.
type User = (Job, u8, u8, u64, u64);

async fn run(job: Job, limiter: RateLimiter, size: u64) {
    let mut bytes = vec![0; size as usize];
    match job {
        Job::IdleSocket => {
            let (_far, near) = duplex(1);
            limit_reads(near, limiter).read_exact(&mut bytes).await.unwrap();
        }
        Job::IdleStream => {
            let (_sender, items) = mpsc::unbounded::<()>();
            items.rate_limit_with(limiter).pull_on_turn().next().await;
        }
        Job::Write => limit_writes(sink(), limiter).write_all(&bytes).await.unwrap(),
        Job::Acquire => limiter.acquire(size).await.unwrap(),
        Job::Unpolled => {
            let mut acquire = Box::pin(limiter.acquire(size));
            let _ = futures::poll!(&mut acquire);
            std::future::pending().await
        }
        Job::Impatient => _ = tokio::time::timeout(ms(size), limiter.acquire(size)).await,
        Job::Refund => {
            let permit = limiter.reserve(size).await.unwrap();
            sleep(ms(size)).await;
            permit.settle(0);
        }
        Job::Pause => {
            limiter.pause_for(ms(30_000));
            sleep(ms(size)).await;
            limiter.resume();
        }
    }
}

/// How many jobs that are not idle are left once the tasks sleep.
fn jobs_left(limiter: &KeyedRateLimiter<u8>, tasks: &[Vec<User>]) -> usize {
    let done = Rc::new(Cell::new(0));
    let start = |&(job, key, priority, at, size): &User| -> LocalBoxFuture<'static, ()> {
        let (limiter, done) = (limiter.for_key(&key).with_priority(priority), done.clone());
        Box::pin(async move {
            sleep(ms(at)).await;
            run(job, limiter, size).await;
            done.set(done.get() + 1);
        })
    };
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    LocalSet::new().block_on(&runtime.unwrap(), async {
        let (rest_by, mut spawned) = (Instant::now() + ms(100_000), Vec::new());
        for users in tasks {
            let mut jobs = Vec::from_iter(users.iter().map(start).map(maybe_done));
            let (mut last, mut polls) = (Instant::now(), 0);
            spawned.push(spawn_local(poll_fn(move |cx| {
                let now = Instant::now();
                (last, polls) = (now, if now == last { polls + 1 } else { 1 });
                jobs.iter_mut().for_each(|job| _ = Pin::new(job).poll_unpin(cx));
                if polls < MOST_POLLS && now < rest_by { Poll::Pending } else { Poll::Ready(()) }
            })));
        }
        sleep(ms(200_000)).await;
        assert!(!spawned.iter().any(|task| task.is_finished()), "a task does not rest");
    });
    let is_busy =
        |user: &&User| !matches!(user.0, Job::IdleSocket | Job::IdleStream | Job::Unpolled);
    tasks.iter().flatten().filter(is_busy).count() - done.get()
}

fn rate() -> impl Strategy<Value = Rate> {
    select(&[100, 200][..]).prop_flat_map(|limit| {
        let rate = Rate::per_second(limit);
        select(vec![rate, rate.fixed_window(), rate.smooth(limit)])
    })
}

fn user() -> impl Strategy<Value = User> {
    use Job::*;
    let busy = select(&[Write, Acquire, Unpolled, Impatient, Refund, Pause][..]);
    (
        prop_oneof![2 => Just(IdleSocket), 1 => Just(IdleStream), 4 => busy],
        0..3_u8,
        0..2_u8,
        0..400_u64,
        1..=100_u64,
    )
}

proptest! {
    #![proptest_config(config(1500))]

    #[test]
    fn all_work_is_done_and_every_task_comes_to_rest(
        rate in rate(),
        overall in prop::option::weighted(0.8, rate()),
        tasks in vec(vec(user(), 1..8), 1..4),
    ) {
        let limiter = overall.into_iter().fold(KeyedRateLimiter::new(rate), |it, all| it.overall(all));
        prop_assert_eq!(jobs_left(&limiter, &tasks), 0);
    }
}

#[test]
fn idle_streams_rest_in_whatever_order_they_queued() {
    let limiter = KeyedRateLimiter::new(Rate::per_second(1));
    let users = [2, 1, 3].map(|at| (Job::IdleStream, 0, 0, at, 1));
    assert_eq!(jobs_left(&limiter, &[vec![(Job::Acquire, 0, 0, 0, 1)], users.to_vec()]), 0);
}

#[test]
fn an_idle_socket_rests_beside_a_waiter_whose_key_was_freed_early() {
    let rate = Rate::per_second(100).smooth(100);
    let others = vec![(Job::Acquire, 1, 0, 0, 100), (Job::Pause, 0, 0, 0, 50)];
    let users = vec![(Job::Acquire, 0, 0, 10, 100), (Job::IdleSocket, 0, 1, 100, 1)];
    assert_eq!(jobs_left(&KeyedRateLimiter::new(rate).overall(rate), &[others, users]), 0);
}

#[test]
fn an_idle_socket_rests_beside_a_waiter_that_can_never_pass() {
    let limiter = KeyedRateLimiter::new(Rate::new(100, Duration::MAX));
    let users =
        [(Job::Acquire, 0, 0, 0, 60), (Job::Acquire, 0, 0, 1, 60), (Job::IdleSocket, 0, 1, 2, 1)];
    assert_eq!(jobs_left(&limiter, &[users.to_vec()]), 1);
}

#[test]
fn an_idle_socket_rests_beside_a_waiter_that_its_task_does_not_poll() {
    let users = vec![
        (Job::Acquire, 0, 0, 0, 100),
        (Job::Unpolled, 0, 0, 1, 1),
        (Job::IdleSocket, 0, 1, 2, 1),
    ];
    assert_eq!(jobs_left(&KeyedRateLimiter::new(Rate::per_second(100)), &[users]), 0);
}
