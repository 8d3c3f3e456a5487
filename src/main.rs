//! The `mcdata` command.

fn main() {}
