//! Layout version 1, as `docs/redis.md` states it. These bytes must stay readable for good.

use crate::common::ms;
use crate::server::Server;
use crate::spy::Spy;
use crate::{ask, limiter, send, tomorrow, value};
use streampace::Denied::RetryAfter;
use streampace::{Rate, redis::Error};

#[tokio::test]
async fn version_1_values_are_written_and_read() {
    let server = Server::start();
    let (direct, t) = (server.connect().await, tomorrow());
    let (spy, second, rate) = (Spy::new(direct.clone()), t / 1_000_000, Rate::per_second(3));
    let layouts = [
        (rate, value(b'S', &[second + 2, 0, t + 1_100_000, 2, 1, 0, 1, t + 1_000_000, 1]), ms(900)),
        (rate.fixed_window(), value(b'F', &[second + 1, 0, t + 1_000_000, 3, 0, 0, 0]), ms(900)),
        (
            rate.smooth(3),
            [
                value(b'G', &[second + 2, t + 1_000_000, 0, 3, t + 100_000, 0]),
                (1e6_f64 / 3.0).to_le_bytes().into(),
            ]
            .concat(),
            std::time::Duration::from_micros(233_334),
        ),
    ];
    for (rate, bytes, wait) in layouts {
        send::<()>(&direct, &["FLUSHALL"]).await;
        for (at, cost) in [(t, 1), (t + 100_000, 2)] {
            spy.notes().time = Some(at);
            assert_eq!(ask(&limiter(&spy, "api", rate), cost).await, Ok(()));
        }
        assert_eq!(send::<Vec<u8>>(&direct, &["GET", "streampace:v1:3:api"]).await, bytes);
        assert_eq!(
            send::<f64>(&direct, &["EXPIRETIME", "streampace:v1:3:api"]).await.to_le_bytes(),
            bytes[1..9]
        );

        redis::cmd("SET")
            .arg("shop:v1:3:api:2:u7")
            .arg(&bytes)
            .exec_async(&mut direct.clone())
            .await
            .unwrap();
        assert_eq!(
            ask(&limiter(&spy, "api", rate).for_key("u7").prefix("shop"), 1).await,
            Err(RetryAfter(wait))
        );
    }
}

#[tokio::test]
async fn state_expires_by_itself_and_never_early() {
    let server = Server::start();
    let (direct, start) = (server.connect().await, std::time::Instant::now());
    let rate = Rate::new(1, ms(300));
    for (name, rate) in [("a", rate), ("b", rate.fixed_window()), ("c", rate.smooth(1))] {
        ask(&limiter(&direct, name, rate), 1).await.unwrap();
    }
    while let keys @ 1.. = send::<usize>(&direct, &["DBSIZE"]).await {
        assert!(keys == 3 || start.elapsed() >= ms(300));
        tokio::time::sleep(ms(20)).await;
    }
    assert!(start.elapsed() >= ms(300));
}

#[tokio::test]
async fn any_bytes_are_a_key_and_none_collide() {
    let server = Server::start();
    let direct = server.connect().await;
    let keys: [&[u8]; 11] = [
        b"",
        b":",
        b"0:",
        b"1:a",
        b"a",
        b"a:1:a",
        b"a{b}c",
        b"{}",
        b"\0\xff\xfe",
        b"\r\nFLUSHALL\r\n",
        b"')--",
    ];
    let mut limiters = Vec::new();
    for name in ["", "a", "a:", "a:1:a", "1:a"] {
        let whole = limiter(&direct, name, Rate::per_hour(1));
        limiters.extend(
            keys.iter().flat_map(|key| [whole.for_key(key), whole.for_key("a").for_key(key)]),
        );
        limiters.extend([whole.clone().prefix("streampace:v1"), whole.clone().prefix(""), whole]);
    }
    for passes in [true, false] {
        for limiter in &limiters {
            assert_eq!(ask(limiter, 1).await.is_ok(), passes, "{limiter:?}");
        }
    }
    assert_eq!(send::<usize>(&direct, &["DBSIZE"]).await, limiters.len());
    assert!(
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| limiters[0]
            .clone()
            .prefix("a:v1:1:a")))
        .is_err()
    );
}

#[tokio::test]
async fn clients_with_different_rates_share_what_was_spent() {
    let server = Server::start();
    let (spy, start) = (Spy::new(server.connect().await), tomorrow());
    spy.notes().time = Some(start);
    for (name, kind) in
        [("sliding", (|rate| rate) as fn(Rate) -> Rate), ("fixed", Rate::fixed_window)]
    {
        let (low, high) = (
            limiter(&spy, name, kind(Rate::per_second(2))),
            limiter(&spy, name, kind(Rate::per_minute(5))),
        );
        assert_eq!(
            (ask(&high, 3).await, ask(&low, 1).await),
            (Ok(()), Err(RetryAfter(ms(60_000))))
        );
        assert_eq!(
            (ask(&high, 2).await, ask(&high, 1).await),
            (Ok(()), Err(RetryAfter(ms(60_000))))
        );
    }
}

#[tokio::test]
async fn smooth_clients_with_different_rates_share_the_units_in_the_bucket() {
    let server = Server::start();
    let (spy, start) = (Spy::new(server.connect().await), tomorrow());
    let [slow, fast] =
        [10, 100].map(|limit| limiter(&spy, "g", Rate::per_second(limit).smooth(100)));
    let at = async |time: u64, client, cost| {
        spy.notes().time = Some(start + time * 1000);
        ask(client, cost).await
    };
    assert_eq!(at(0, &fast, 100).await, Ok(()));
    // It drains at the rate of whoever was granted last.
    assert_eq!(at(0, &slow, 3).await, Err(RetryAfter(ms(30))));
    assert_eq!(at(30, &slow, 3).await, Ok(()));
    assert_eq!(at(30, &slow, 1).await, Err(RetryAfter(ms(100))));
    assert_eq!(at(30, &fast, 2).await, Err(RetryAfter(ms(200))));
    assert_eq!(at(530, &fast, 2).await, Ok(()));
    assert_eq!(at(530, &fast, 4).await, Err(RetryAfter(ms(10))));
}

#[tokio::test]
async fn another_kind_or_other_data_is_a_conflict_and_is_left_alone() {
    let server = Server::start();
    let direct = server.connect().await;
    ask(&limiter(&direct, "a", Rate::per_hour(9).fixed_window()), 1).await.unwrap();
    send::<()>(&direct, &["SET", "streampace:v1:1:b", "Something else"]).await;
    send::<()>(&direct, &["LPUSH", "streampace:v1:1:c", "a list"]).await;
    for name in ["a", "b", "c"] {
        let waiting =
            limiter(&direct, name, Rate::per_hour(9)).outage(streampace::redis::Outage::Wait);
        assert!(matches!(waiting.acquire(1).await, Err(Error::Conflict)));
    }
    assert_eq!(send::<String>(&direct, &["GET", "streampace:v1:1:b"]).await, "Something else");
}
