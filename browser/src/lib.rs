//! The example page: a debounced search box, and a throttled feed from a websocket.

use futures_channel::mpsc;
use futures_util::StreamExt;
use std::time::Duration;
use streampace::prelude::*;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::spawn_local;
use web_sys::{Document, Element, HtmlInputElement, MessageEvent, WebSocket};

#[wasm_bindgen(start)]
fn start() {
    spawn_local(async { search().await.unwrap_throw() });
    spawn_local(async { feed().await.unwrap_throw() });
}

async fn search() -> Result<(), JsValue> {
    let input: HtmlInputElement = element("query").dyn_into()?;
    let (sender, typed) = mpsc::unbounded();
    let source = input.clone();
    let on_input = Closure::<dyn Fn()>::new(move || drop(sender.unbounded_send(source.value())));
    input.set_oninput(Some(on_input.as_ref().unchecked_ref()));
    input.set_disabled(false);

    let mut queries = typed.debounce(Duration::from_millis(300));
    while let Some(query) = queries.next().await {
        append("searches", &query)?;
    }
    Ok(())
}

async fn feed() -> Result<(), JsValue> {
    let host = web_sys::window().unwrap_throw().location().host()?;
    let socket = WebSocket::new(&format!("ws://{host}/feed"))?;
    let (sender, messages) = mpsc::unbounded();
    let closer = sender.clone();
    let on_message = Closure::<dyn Fn(_)>::new(move |message: MessageEvent| {
        let _ = sender.unbounded_send(message.data().as_string().unwrap_or_default());
    });
    let on_close = Closure::<dyn Fn()>::new(move || closer.close_channel());
    socket.set_onmessage(Some(on_message.as_ref().unchecked_ref()));
    socket.set_onclose(Some(on_close.as_ref().unchecked_ref()));

    let mut newest = messages.throttle(Duration::from_millis(250));
    let (control, status) = (newest.control(), element("status"));
    while let Some(message) = newest.next().await {
        append("feed", &message)?;
        status.set_text_content(Some("Receiving"));
    }
    let (shown, received) = (control.stats().emitted(), control.stats().received());
    status.set_text_content(Some(&format!("Closed: showed {shown} of {received}")));
    Ok(())
}

fn document() -> Document {
    web_sys::window().and_then(|window| window.document()).unwrap_throw()
}

fn element(id: &str) -> Element {
    document().get_element_by_id(id).unwrap_throw()
}

fn append(list: &str, text: &str) -> Result<(), JsValue> {
    let item = document().create_element("li")?;
    item.set_text_content(Some(text));
    element(list).append_child(&item).map(drop)
}
