//! An axum server that limits each user by tier, and answers 429 with `Retry-After`.
//!
//! It prints a `curl` command to try. Users whose names start with `pro-` get the higher limit.

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{StatusCode, header::RETRY_AFTER};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use streampace::{Denied, KeyedRateLimiter, Rate};
use tokio::net::TcpListener;

const REMAINING: &str = "x-ratelimit-remaining";

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("curl -i -H 'x-user: ada' http://{}/", listener.local_addr()?);
    axum::serve(listener, app(tiers(Rate::per_minute(3), Rate::per_minute(60)))).await
}

/// A user is forgotten once their budget is whole again, whatever their tier.
pub(crate) fn tiers(free: Rate, pro: Rate) -> KeyedRateLimiter<String> {
    KeyedRateLimiter::new(free)
        .rate_for(move |user: &String| user.starts_with("pro-").then_some(pro))
}

pub(crate) fn app(users: KeyedRateLimiter<String>) -> Router {
    Router::new().route("/", get(async || "hello\n")).layer(from_fn_with_state(users, limit))
}

async fn limit(
    State(users): State<KeyedRateLimiter<String>>,
    request: Request,
    next: Next,
) -> Response {
    // A real server takes the user from its authentication, since anyone can send a header.
    let Some(user) = request.headers().get("x-user").and_then(|name| name.to_str().ok()) else {
        return (StatusCode::UNAUTHORIZED, "name a user in the x-user header\n").into_response();
    };
    match users.for_key(user).try_reserve(1) {
        // The permit's count is from the moment of its grant, so concurrent requests each get
        // their own. Dropping it leaves the request charged.
        Ok(permit) => ([(REMAINING, permit.remaining())], next.run(request).await).into_response(),
        Err(Denied::RetryAfter(wait)) => {
            // Rounded up, so that a client that obeys it is not early.
            let seconds = wait.as_secs().saturating_add(u64::from(wait.subsec_nanos() > 0));
            let headers = [(RETRY_AFTER.as_str(), seconds), (REMAINING, 0)];
            (StatusCode::TOO_MANY_REQUESTS, headers, "too many requests\n").into_response()
        }
        Err(denied) => (StatusCode::SERVICE_UNAVAILABLE, format!("{denied}\n")).into_response(),
    }
}
