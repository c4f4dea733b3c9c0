//! The page as the tests see it, apart from the library.

use wasm_bindgen::prelude::*;

#[wasm_bindgen(module = "/tests/browser/page.js")]
extern "C" {
    /// Uses the real `setTimeout`, even while `Timers` has replaced it.
    pub async fn sleep(millis: u32);
    pub async fn frame();
    pub async fn event();

    /// Replaces `setTimeout` with one that keeps every delay between `least` and `most`.
    pub type Timers;
    #[wasm_bindgen(constructor)]
    pub fn new(least: f64, most: f64) -> Timers;
    /// What it was asked for.
    #[wasm_bindgen(method)]
    pub fn delays(this: &Timers) -> Vec<f64>;
    #[wasm_bindgen(method)]
    pub fn restore(this: &Timers);

    /// Counts what is posted to any `MessageChannel`.
    pub type Messages;
    #[wasm_bindgen(constructor)]
    pub fn new() -> Messages;
    #[wasm_bindgen(method)]
    pub fn posted(this: &Messages) -> u32;
    #[wasm_bindgen(method)]
    pub fn restore(this: &Messages);
}
