//! A cluster of three nodes.

use crate::common::ms;
use crate::server::Server;
use crate::{PATIENT, ask, eventually, every_operation, limiter, limiter_of, rights, send};
use redis::aio::ConnectionManager;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use streampace::Rate;
use streampace::redis::{Error, Outage, RedisLimiter};

struct Cluster {
    nodes: [Server; 3],
    direct: Vec<ConnectionManager>,
}

impl Cluster {
    async fn start() -> Self {
        let options = ["--cluster-enabled", "yes", "--cluster-require-full-coverage", "no"];
        let (nodes, mut direct) = ([(); 3].map(|()| Server::start_with(&options)), Vec::new());
        let (port, bus_port) = (nodes[0].port.to_string(), nodes[0].bus_port.to_string());
        let slots = [["0", "5460"], ["5461", "10922"], ["10923", "16383"]];
        for (node, [first, last]) in nodes.iter().zip(slots) {
            let connection = node.connect().await;
            send::<()>(&connection, &["CLUSTER", "ADDSLOTSRANGE", first, last]).await;
            send::<()>(&connection, &["CLUSTER", "MEET", "127.0.0.1", &port, &bus_port]).await;
            direct.push(connection);
        }
        for connection in &direct {
            eventually("the cluster forms", async || {
                let info = send::<String>(connection, &["CLUSTER", "INFO"]).await;
                info.contains("cluster_state:ok") && info.contains("cluster_slots_ok:16384")
            })
            .await;
        }
        Self { nodes, direct }
    }

    /// Some keys for `for_key` that the last node holds, or that it does not.
    async fn keys_on_last_node(&self, name: &str, is_there: bool) -> Vec<String> {
        let mut keys = Vec::new();
        for key in (0..30).map(|n| n.to_string()) {
            let full = format!("streampace:v1:{}:{name}:{}:{key}", name.len(), key.len());
            let slot = send::<u16>(&self.direct[0], &["CLUSTER", "KEYSLOT", &full]).await;
            if (slot >= 10923) == is_there {
                keys.push(key);
            }
        }
        keys
    }
}

async fn connect(url: String) -> redis::RedisResult<ClusterConnection> {
    let builder = ClusterClient::builder([url]).retries(0);
    builder
        .response_timeout(PATIENT)
        .connection_timeout(PATIENT)
        .build()?
        .get_async_connection()
        .await
}

#[tokio::test]
async fn a_dead_shard_makes_only_its_own_keys_fall_back() {
    for is_owned in [false, true] {
        let mut cluster = Cluster::start().await;
        let (url, rate) = (cluster.nodes[0].url(), Rate::per_hour(5));
        let users = if is_owned {
            RedisLimiter::from_connector(move || connect(url.clone()), "u", rate).unwrap()
        } else {
            limiter(&connect(url).await.unwrap(), "u", rate)
        };
        let users = users.timeout(ms(5000)).outage(Outage::FallBack(Rate::per_hour(20)));
        let dead = users.for_key(&cluster.keys_on_last_node("u", true).await[0]);
        let healthy = cluster.keys_on_last_node("u", false).await;
        dead.acquire(1).await.unwrap();
        cluster.nodes[2].kill();
        let (mut on_dead, mut on_healthy) = (0, [0; 3]);
        for _ in 0..30 {
            on_dead += u32::from(ask(&dead, 1).await.is_ok());
            for (key, grants) in healthy.iter().zip(&mut on_healthy) {
                *grants += u32::from(ask(&users.for_key(key), 1).await.is_ok());
            }
        }
        assert_eq!((on_dead, on_healthy), (20, [5; 3]), "owned: {is_owned}");
    }
}

#[tokio::test]
async fn moved_on_a_plain_connection_is_an_error_under_any_policy() {
    let cluster = Cluster::start().await;
    let key = &cluster.keys_on_last_node("u", true).await[0];
    let rate = Rate::per_hour(5);
    for outage in crate::policies() {
        let owned = RedisLimiter::from_url(&cluster.nodes[0].url(), "u", rate).unwrap();
        for users in [limiter(&cluster.direct[0], "u", rate), owned.timeout(PATIENT)] {
            let answer = users.outage(outage).for_key(key).try_acquire(1).await;
            let Err(error @ Error::Redis(_)) = answer else { panic!("{outage:?}: {answer:?}") };
            assert!(error.to_string().to_lowercase().contains("cluster"), "{error}");
        }
    }
}

#[tokio::test]
async fn several_rates_share_a_slot_whatever_the_braces() {
    let cluster = Cluster::start().await;
    let connection = connect(cluster.nodes[0].url()).await.unwrap();
    let rates = [Rate::per_hour(2).unweighted(), Rate::per_hour(100).fixed_window()];
    for prefix in ["streampace", "{p}", "p{", "p}"] {
        for name in ["a", "{}", "}{", "a{b}c"] {
            let whole = limiter_of(&connection, name, &rates).prefix(prefix);
            for quota in ["", "{", "{}", "x{y}", "7"].map(|key| whole.for_key(key)) {
                let answer = quota.try_reserve(80).await;
                answer.unwrap_or_else(|e| panic!("{quota:?}: {e}")).settle(30).await.unwrap();
                assert_eq!(quota.remaining().await.unwrap(), 70, "{quota:?}");
            }
        }
    }
    // Empty braces make Redis ignore every later tag.
    let untagged = limiter_of(&connection, "a", &rates).prefix("p{}").outage(Outage::Wait);
    let error = untagged.try_acquire(1).await.unwrap_err();
    assert!(matches!(error, Error::Redis(_)) && error.to_string().contains("prefix"), "{error}");
    for connection in &cluster.direct {
        assert!(send::<usize>(connection, &["DBSIZE"]).await > 0, "the keys are not spread");
    }
}

#[tokio::test]
async fn the_documented_rights_are_enough_for_a_cluster() {
    let cluster = Cluster::start().await;
    let url = cluster.nodes[0].url().replace("//", "//worker:secret@");
    for connection in &cluster.direct {
        rights::add_worker(connection, &rights::COMMANDS).await;
    }
    assert!(connect(url.clone()).await.is_err(), "a cluster needs nothing more");
    for connection in &cluster.direct {
        send::<()>(connection, &["ACL", "LOG", "RESET"]).await;
        rights::add_worker(connection, &rights::FOR_A_CLUSTER).await;
    }
    let connection = connect(url).await.unwrap();
    every_operation(|name, rates| limiter_of(&connection, name, rates)).await.unwrap();

    // While a slot moves, its new keys are reached with `ASKING`.
    let key = &cluster.keys_on_last_node("u", true).await[0];
    let full = format!("streampace:v1:1:u:{}:{key}", key.len());
    let (from, to) = (&cluster.direct[2], &cluster.direct[0]);
    let slot = send::<u16>(to, &["CLUSTER", "KEYSLOT", &full]).await.to_string();
    for (node, state, other) in [(to, "IMPORTING", from), (from, "MIGRATING", to)] {
        let other = send::<String>(other, &["CLUSTER", "MYID"]).await;
        send::<()>(node, &["CLUSTER", "SETSLOT", &slot, state, &other]).await;
    }
    let url = cluster.nodes[0].url().replace("//", "//worker:secret@");
    let following = ClusterClient::builder([url]).response_timeout(PATIENT).build().unwrap();
    let following = following.get_async_connection().await.unwrap();
    let moving = limiter(&following, "u", Rate::per_hour(1)).for_key(key);
    assert_eq!((ask(&moving, 1).await.is_ok(), ask(&moving, 1).await.is_ok()), (true, false));
    for connection in &cluster.direct {
        assert_eq!(rights::refused(connection).await, [""; 0]);
    }
}

#[tokio::test]
async fn a_three_node_cluster_takes_any_key() {
    let cluster = Cluster::start().await;
    let users =
        limiter(&connect(cluster.nodes[0].url()).await.unwrap(), "users", Rate::per_hour(2));
    let keys: Vec<String> = ["a{b}c", "x{b}y", "{}", "{", "}{"]
        .map(String::from)
        .into_iter()
        .chain((0..30).map(|n| n.to_string()))
        .collect();
    for passes in [true, true, false] {
        for key in &keys {
            assert_eq!(ask(&users.for_key(key), 1).await.is_ok(), passes, "{key}");
        }
        for connection in &cluster.direct {
            assert!(send::<usize>(connection, &["DBSIZE"]).await > 0);
            send::<()>(connection, &["SCRIPT", "FLUSH"]).await;
        }
    }
}
