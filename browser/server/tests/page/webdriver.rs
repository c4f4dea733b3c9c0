//! As much of WebDriver as it takes to type in Chromium and read the page.

use crate::process::Process;
use serde_json::{Value, json};
use std::process::Command;
use std::time::{Duration, Instant};
use ureq::Agent;

pub struct Browser {
    agent: Agent,
    url: String,
    _driver: Process,
}

impl Browser {
    pub fn start() -> Self {
        let program = std::env::var("CHROMEDRIVER").unwrap_or("chromedriver".into());
        let (_driver, port) =
            Process::start(Command::new(program).arg("--port=0"), "successfully on port ");
        let config = Agent::config_builder().proxy(None).http_status_as_error(false);
        let agent = config.timeout_global(Some(Duration::from_secs(120))).build().into();
        let url = format!("http://127.0.0.1:{}/session", port.trim_end_matches('.'));
        let mut browser = Self { agent, url, _driver };
        let options: Value = serde_json::from_str(include_str!("../../../webdriver.json")).unwrap();
        let started = browser.post("", json!({ "capabilities": { "alwaysMatch": options } }));
        browser.url += &format!("/{}", started["sessionId"].as_str().unwrap());
        browser
    }

    /// `script` runs before any of the page's own.
    pub fn open(&self, url: &str, script: &str) {
        let command = "Page.addScriptToEvaluateOnNewDocument";
        self.post("/goog/cdp/execute", json!({ "cmd": command, "params": { "source": script } }));
        self.post("/url", json!({ "url": url }));
    }

    pub fn type_in(&self, selector: &str, text: &str) {
        let found = self.post("/element", json!({ "using": "css selector", "value": selector }));
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.post(&format!("/element/{id}/value"), json!({ "text": text }));
    }

    pub fn eval(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    pub fn wait_until(&self, condition: &str) {
        let start = Instant::now();
        while self.eval(condition) != true {
            assert!(start.elapsed() < Duration::from_secs(120), "never true: {condition}");
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let request = self.agent.post(format!("{}{path}", self.url));
        let mut response = request.content_type("application/json").send(body.to_string()).unwrap();
        let text = response.body_mut().read_to_string().unwrap();
        assert!(response.status().is_success(), "{path}: {text}");
        serde_json::from_str::<Value>(&text).unwrap()["value"].take()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Chromium would outlive its driver.
        let _ = self.agent.delete(&self.url).call();
    }
}
