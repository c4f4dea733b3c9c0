//! The library in headless Chromium, on the browser's own clock. Run these with `.ci/browser`.

mod giving_way;
mod limiters;
mod loops;
mod page;
mod streams;
mod support;
mod timers;
mod wrappers;

wasm_bindgen_test::wasm_bindgen_test_configure!(run_in_browser);
