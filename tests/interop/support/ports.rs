//! Free loopback ports for programs that cannot choose their own.

use std::net::{Ipv4Addr, TcpListener, UdpSocket};
use std::ops::Range;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Below Linux's ephemeral ports, so no outgoing connection takes one before it is bound.
const POOL: Range<u16> = 10_000..32_000;
/// How many consecutive ports one caller gets.
pub(crate) const BLOCK: u16 = 8;

/// The first of [`BLOCK`] ports that are free for TCP and UDP and that no other test was given.
pub(crate) fn free_block() -> u16 {
    // A random start keeps two runs on one machine apart.
    static NEXT: LazyLock<AtomicUsize> =
        LazyLock::new(|| usize::from(rand::random::<u16>()).into());
    let blocks = POOL.len() / usize::from(BLOCK);
    let is_free = |port| {
        let address = (Ipv4Addr::LOCALHOST, port);
        TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok()
    };
    (0..blocks)
        .map(|_| POOL.start + (NEXT.fetch_add(1, Ordering::Relaxed) % blocks) as u16 * BLOCK)
        .find(|&first| (first..first + BLOCK).all(is_free))
        .expect("no free ports")
}
