//! Search as you type: one request per pause, with results and errors for whoever asked.

use std::time::Duration;
use streampace::{Debounce, NotRun};
use tokio::time::sleep;

const CRATES: [&str; 5] = ["futures", "governor", "tokio", "tokio-stream", "tokio-util"];

async fn query(text: String) -> Result<Vec<&'static str>, String> {
    sleep(Duration::from_millis(80)).await;
    if text.contains('*') {
        return Err("wildcards are not supported".into());
    }
    Ok(CRATES.into_iter().filter(|name| name.starts_with(&text)).collect())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let search = Debounce::new(Duration::from_millis(150)).wrap_async(query);

    let mut screens = Vec::new();
    for (text, pause) in [("t", 50), ("to", 50), ("tok", 300), ("tok*", 300), ("g", 50), ("gov", 0)]
    {
        let answer = search.call(text.into());
        screens.push(tokio::spawn(async move {
            match answer.await {
                Ok(Ok(names)) => println!("{text:<5} {names:?}"),
                Ok(Err(error)) => println!("{text:<5} failed: {error}"),
                Err(NotRun::Superseded) => println!("{text:<5} (typed over)"),
                Err(why) => println!("{text:<5} {why}"),
            }
        }));
        sleep(Duration::from_millis(pause)).await;
    }

    search.close().await?;
    futures::future::try_join_all(screens).await?;
    println!("{} keystrokes, {} requests", search.stats().received(), search.stats().runs());
    Ok(())
}
