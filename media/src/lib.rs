//! The MCData media switch, without I/O.
