//! The TS 24.282 server procedures, without I/O.
