//! Whole nodes and their clients in one thread, in virtual time, with every choice drawn from a seed.
//!
//! A [`plan`] says what each client will do. A [`world`] plays it: [`driver`]s run the cores and
//! [`peer`]s the client engines, over a faulty [`network`] and [`disk`]. The [`verdict`] then compares what the
//! clients saw with what the switch promises. [`adhoc`] puts other clients in the same world,
//! for the procedures that change a communication while it runs.
//!
//! `MCDATA_SEED=n` replays one seed, and `MCDATA_SEEDS=n` runs the first `n`.

mod adhoc;
mod disk;
mod draining;
mod driver;
mod network;
mod peer;
mod plan;
mod scenario;
mod seeded;
mod spilling;
mod verdict;
mod waits;
mod world;
