//! Foreign and damaged values are conflicts, and are left as they are.

use crate::common::ms;
use crate::server::Server;
use crate::spy::Spy;
use crate::{kinds, limiter, limiter_of, send, store, stored, tomorrow};
use streampace::Rate;
use streampace::redis::{Error, Outage, RedisLimiter};

const KEY: &str = "streampace:v1:1:a";

/// The operations that did not report a conflict.
async fn unnoticed(quota: &RedisLimiter) -> Vec<&'static str> {
    [
        ("acquire", quota.try_acquire(9).await),
        ("reserve", quota.try_reserve(9).await.map(drop)),
        ("remaining", quota.remaining().await.map(drop)),
        ("charge", quota.charge(9).await),
        ("pause_for", quota.pause_for(ms(1000)).await),
        ("resume", quota.resume().await),
    ]
    .into_iter()
    .filter_map(|(name, answer)| (!matches!(answer, Err(Error::Conflict))).then_some(name))
    .collect()
}

fn with_double(value: &[u8], index: usize, number: f64) -> Vec<u8> {
    let mut value = value.to_vec();
    value[1 + 8 * index..][..8].copy_from_slice(&number.to_le_bytes());
    value
}

fn damaged(sound: &[u8]) -> Vec<(String, Vec<u8>)> {
    let kind = sound[0];
    let mut values = Vec::new();
    for length in [1, 56, sound.len() - 1] {
        values.push((format!("cut to {length}"), sound[..length].to_vec()));
    }
    for extra in [1, 16, 17, 100] {
        values.push((format!("{extra} more bytes"), [sound, &vec![b'x'; extra]].concat()));
    }
    for length in [57, 73, 74, 200] {
        let text = [kind].into_iter().chain(b"ome other program's text. ".repeat(9));
        values.push((format!("text of {length}"), text.take(length).collect()));
    }
    for index in 0..7 {
        for number in [f64::NAN, f64::INFINITY, -1.0, 0.5, 1e300] {
            // A spacing may be a fraction.
            if (kind, index, number) != (b'G', 6, 0.5) {
                values.push((
                    format!("double {index} is {number:e}"),
                    with_double(sound, index, number),
                ));
            }
        }
    }
    if kind == b'S' {
        values.push(("a stamp is missing".into(), sound[..57].to_vec()));
        values.push(("too many stamps".into(), with_double(sound, 6, 9.0)));
        values.push(("the first stamp is past the end".into(), with_double(sound, 5, 9.0)));
    }
    values
}

#[tokio::test]
async fn a_damaged_value_is_a_conflict_for_every_operation() {
    let server = Server::start();
    let (direct, start, mut wrong) = (server.connect().await, tomorrow(), Vec::new());
    let spy = Spy::new(direct.clone());
    for rate in kinds(10, ms(10_000)) {
        let quota = limiter(&spy, "a", rate).outage(Outage::FallBack(Rate::per_hour(1000)));
        send::<()>(&direct, &["DEL", KEY]).await;
        for at in [0, 100_000] {
            spy.notes().time = Some(start + at);
            quota.try_acquire(2).await.unwrap();
        }
        let sound = stored(&direct, KEY).await;
        for (damage, value) in damaged(&sound) {
            store(&direct, KEY, &value).await;
            let unnoticed = unnoticed(&quota).await;
            let is_kept = stored(&direct, KEY).await == value
                && send::<i64>(&direct, &["TTL", KEY]).await == -1;
            if !(unnoticed.is_empty() && is_kept) {
                wrong.push(format!(
                    "{}, {damage}: {unnoticed:?}, kept: {is_kept}",
                    sound[0] as char
                ));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[tokio::test]
async fn a_damaged_stamp_is_a_conflict_once_it_is_read() {
    let server = Server::start();
    let (direct, start) = (server.connect().await, tomorrow());
    let spy = Spy::new(direct.clone());
    let quota = limiter(&spy, "a", Rate::per_minute(10));
    for at in [0, 1_000_000] {
        spy.notes().time = Some(start + at);
        quota.try_acquire(5).await.unwrap();
    }
    let sound = stored(&direct, KEY).await;
    for index in [7, 8] {
        for number in [f64::NAN, f64::INFINITY, -1.0, 0.5, 1e300] {
            let value = with_double(&sound, index, number);
            store(&direct, KEY, &value).await;
            let answer = quota.try_acquire(1).await;
            assert!(matches!(answer, Err(Error::Conflict)), "{index} is {number:e}: {answer:?}");
            assert_eq!(stored(&direct, KEY).await, value);
        }
    }
}

#[tokio::test]
async fn one_damaged_rate_of_several_leaves_all_of_them_alone() {
    let server = Server::start();
    let direct = server.connect().await;
    let quota = limiter_of(&direct, "a", &kinds(100, ms(36_000_000)));
    quota.try_acquire(1).await.unwrap();
    let keys = send::<Vec<String>>(&direct, &["KEYS", "*"]).await;
    assert_eq!(keys.len(), 3);
    let all = async || futures::future::join_all(keys.iter().map(|key| stored(&direct, key))).await;
    for key in &keys {
        let (permit, sound) = (quota.try_reserve(5).await.unwrap(), stored(&direct, key).await);
        store(&direct, key, &with_double(&sound, 2, f64::NAN)).await;
        let before = all().await;
        assert_eq!(unnoticed(&quota).await, [""; 0], "{key}");
        assert!(matches!(permit.settle(1).await, Err(Error::Conflict)));
        assert_eq!(all().await, before);
        store(&direct, key, &sound).await;
    }
}
