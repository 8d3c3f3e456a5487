//! The files in `deploy/`, read by the programs that they are written for.

mod monitoring;
mod sandbox;
