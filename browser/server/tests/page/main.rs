//! The example page in Chromium, with real keys and the real websocket. `.ci/browser` builds it.

mod process;
mod webdriver;

use process::Process;
use serde_json::Value;
use std::process::Command;
use webdriver::Browser;

const BUILT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../target/page");
/// For the rounding of milliseconds as floats.
const ROUNDING: f64 = 0.001;

fn open() -> (Browser, Process) {
    let (server, address) =
        Process::start(Command::new(env!("CARGO_BIN_EXE_server")).arg(BUILT), "http://");
    let browser = Browser::start();
    browser.open(&format!("http://{address}"), include_str!("record.js"));
    (browser, server)
}

fn seen(browser: &Browser, what: &str) -> Vec<(f64, String)> {
    let note = |note: &Value| (note["at"].as_f64().unwrap(), note["text"].as_str().unwrap().into());
    browser.eval(&format!("seen.{what}")).as_array().unwrap().iter().map(note).collect()
}

#[test]
fn a_search_waits_until_typing_stops() {
    let (browser, _server) = open();
    browser.wait_until("!document.querySelector('#query').disabled");
    for (keys, query) in [("stream", "stream"), ("pace", "streampace")] {
        browser.type_in("#query", keys);
        browser.wait_until(&format!(
            "document.querySelector('#searches').lastChild?.textContent == '{query}'"
        ));
    }
    assert_eq!(browser.eval("seen.inputs.filter(input => input.trusted).length"), 10);

    // A stalled machine may search in the middle of a word, but never before the quiet time.
    let inputs = seen(&browser, "inputs");
    let searches = seen(&browser, "searches");
    assert!(searches.is_sorted_by(|a, b| a.1.len() < b.1.len()), "{searches:?}");
    for (searched, query) in searches {
        let index = inputs.iter().position(|(_, text)| *text == query).unwrap();
        assert!(searched - inputs[index].0 >= 300.0 - ROUNDING, "{query} came early");
    }
}

#[test]
fn the_feed_is_thinned_and_ends_on_its_last_message() {
    let (browser, _server) = open();
    let status = "document.querySelector('#status').textContent";
    browser.wait_until(&format!("{status}.startsWith('Closed')"));
    let shown = seen(&browser, "feed");
    assert_eq!(browser.eval(status), format!("Closed: showed {} of 500", shown.len()));

    let numbers: Vec<u32> = shown.iter().map(|(_, text)| text.parse().unwrap()).collect();
    assert_eq!((numbers[0], numbers[numbers.len() - 1]), (1, 500));
    assert!(numbers.is_sorted_by(|a, b| a < b), "{numbers:?}");
    // An item is shown a little after it is emitted, so count from a time before the first.
    let began = browser.eval("seen.firstMessage").as_f64().unwrap();
    for (index, (at, number)) in shown.iter().enumerate() {
        assert!(at - began >= 250.0 * index as f64 - ROUNDING, "{number} came early");
    }
}
