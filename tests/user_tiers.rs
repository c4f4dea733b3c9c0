//! The `user_tiers` example, over loopback with a real HTTP client.

#[path = "../examples/user_tiers.rs"]
#[expect(dead_code, reason = "the tests stand in for its `main`")]
mod example;

use std::thread;
use std::time::{Duration, Instant};
use streampace::{KeyedRateLimiter, ManualClock, Rate};
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use ureq::Agent;

struct Server {
    url: String,
    client: Agent,
    /// Dropping it stops the server.
    _runtime: Runtime,
}

#[derive(Debug, PartialEq)]
struct Reply {
    status: u16,
    remaining: Option<u64>,
    retry_after: Option<u64>,
}

fn passed(remaining: u64) -> Reply {
    Reply { status: 200, remaining: Some(remaining), retry_after: None }
}

fn refused(seconds: u64) -> Reply {
    Reply { status: 429, remaining: Some(0), retry_after: Some(seconds) }
}

impl Server {
    fn start(users: KeyedRateLimiter<String>) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        runtime.spawn(axum::serve(listener, example::app(users)).into_future());
        let client = Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false)
            .timeout_global(Some(Duration::from_secs(60)));
        Self { url, client: client.build().into(), _runtime: runtime }
    }

    fn get(&self, user: &str) -> Reply {
        let response = self.client.get(&self.url).header("x-user", user).call().unwrap();
        let number = |name| Some(response.headers().get(name)?.to_str().unwrap().parse().unwrap());
        Reply {
            status: response.status().as_u16(),
            remaining: number("x-ratelimit-remaining"),
            retry_after: number("retry-after"),
        }
    }
}

#[test]
fn each_user_counts_down_their_own_tier() {
    let clock = ManualClock::new();
    let users = example::tiers(Rate::per_minute(2), Rate::per_minute(3)).with_clock(clock.clone());
    let server = Server::start(users);
    assert_eq!(["ada"; 3].map(|user| server.get(user)), [passed(1), passed(0), refused(60)]);
    assert_eq!(
        ["pro-eve"; 4].map(|user| server.get(user)),
        [passed(2), passed(1), passed(0), refused(60)]
    );
    assert_eq!(server.get("bob"), passed(1));
    clock.advance(Duration::from_millis(59_999));
    assert_eq!(server.get("ada"), refused(1));
    clock.advance(Duration::from_millis(1));
    assert_eq!(server.get("ada"), passed(1));
}

#[test]
fn a_full_table_refuses_new_users_until_one_is_forgotten() {
    let clock = ManualClock::new();
    let users = example::tiers(Rate::per_minute(2), Rate::per_minute(3));
    let server = Server::start(users.max_keys(1).with_clock(clock.clone()));
    assert_eq!((server.get("pro-eve"), server.get("ada").status), (passed(2), 503));
    clock.advance(Duration::from_secs(60));
    assert_eq!(server.get("ada"), passed(1));
}

#[test]
fn a_request_needs_a_user() {
    let server = Server::start(example::tiers(Rate::per_hour(1), Rate::per_hour(2)));
    assert_eq!(server.client.get(&server.url).call().unwrap().status(), 401);
}

#[test]
fn concurrent_requests_each_get_their_own_count() {
    let server = Server::start(example::tiers(Rate::per_hour(1), Rate::per_hour(20)));
    let replies = thread::scope(|scope| {
        let client = || ["pro-eve"; 8].map(|user| server.get(user));
        [(); 4].map(|()| scope.spawn(client)).map(|thread| thread.join().unwrap())
    });
    let (mut passes, refusals): (Vec<_>, Vec<_>) =
        replies.into_iter().flatten().partition(|reply| reply.status == 200);
    passes.sort_by_key(|reply| reply.remaining);
    assert_eq!(passes, Vec::from_iter((0..20).map(passed)));
    assert!(refusals.iter().all(|reply| *reply == refused(reply.retry_after.unwrap())));
}

#[test]
fn a_client_that_obeys_retry_after_passes_and_is_never_early() {
    let window = Duration::from_millis(700);
    let server = Server::start(example::tiers(Rate::new(1, window), Rate::per_hour(1)));
    let start = Instant::now();
    assert_eq!(server.get("ada"), passed(0));
    let mut reply = server.get("ada");
    // On a busy machine the window may be over already.
    if let Some(seconds) = reply.retry_after {
        thread::sleep(Duration::from_secs(seconds));
        reply = server.get("ada");
    }
    assert_eq!(reply, passed(0));
    assert!(start.elapsed() >= window);
}
