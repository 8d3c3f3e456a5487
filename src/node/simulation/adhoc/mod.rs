//! Pre-established sessions, live criteria, rejoining, subscriptions and alerts, and their races.
//!
//! A [`scene`] is a node and its [`phone`]s, each on a [`line`] of its own or behind a SIP core. A
//! test tells the phones what to do as time passes, and the [`verdict`] checks what they saw. A
//! phone is not the client engine, which avoids most of these races and cannot be a SIP core's UE.

mod criteria;
mod joining;
mod line;
mod log_off;
mod media;
mod mix;
mod order;
mod phone;
mod races;
mod requests;
mod scene;
mod verdict;
mod visit;
mod waits;
