//! What the benchmark shares with the Criterion benches in `micro/`.

pub mod allocations;
pub mod content;
pub mod invite;
