//! MSRP frames, URIs and session rules, without I/O.
