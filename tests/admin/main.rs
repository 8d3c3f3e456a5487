//! The admin listener and the commands that use it, against the real server.

#[path = "../common/mod.rs"]
mod common;
mod http;
mod scene;

mod commands;
mod guards;
mod routes;

#[track_caller]
fn assert_holds(text: &str, parts: &[&str]) {
    let is_whole = parts.iter().all(|part| text.contains(part));
    assert!(is_whole, "{parts:?} in {text}");
}
