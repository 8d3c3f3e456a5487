//! Counts what the cores of a real server allocate while they fan messages out.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::LazyCell;
use std::sync::atomic::{AtomicU64, Ordering};

use mcdata_client::{AccessToken, Client, Payload, Session, Transport};
use mimalloc::MiMalloc;

use super::Server;
use crate::config::{Io, NewSite, Site, user_id, write_site};

const MEMBERS: usize = 200;
const ROUNDS: u64 = 10;
const IN_FLIGHT: u64 = 4;

static ON_CORES: AtomicU64 = AtomicU64::new(0);

thread_local! {
    /// No other test of this program starts a core's thread.
    static IS_CORE: LazyCell<bool> = const { LazyCell::new(is_core) };
}

fn is_core() -> bool {
    let mut name = [0u8; 16];
    // SAFETY: the kernel writes 16 bytes at most.
    unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
    name.starts_with(b"core-")
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: both calls go to `MiMalloc` unchanged. The default `realloc` calls them, and so counts.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if IS_CORE.with(|it| **it) {
            ON_CORES.fetch_add(1, Ordering::Relaxed);
        }
        // SAFETY: the caller's promises are those that `MiMalloc` needs.
        unsafe { MiMalloc.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `MiMalloc`.
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}

/// The originator's session, and the members'.
async fn gather(site: &Site, server: &Server) -> (Client, Session, Vec<Session>) {
    let (domain, signer) = (&site.config.domain, site.config.signer().unwrap());
    let sip = server.addresses.sip.last().unwrap().address;
    let config = mcdata_client::Config::new(Transport::Tcp, sip, &domain.to_string()).unwrap();
    let client = Client::connect(config).await.unwrap();
    let users: Vec<_> = (0..=MEMBERS)
        .map(|n| user_id(&format!("user{n}"), domain).unwrap())
        .collect();
    for user in &users {
        let token = signer.sign(user.as_str(), u32::MAX.into()).unwrap();
        client.log_on(user, AccessToken::new(token)).await.unwrap();
    }
    let answering = async {
        let mut members = Vec::new();
        for _ in 0..MEMBERS {
            members.push(client.incoming().await.unwrap().accept().unwrap());
        }
        members
    };
    let (sender, members) = tokio::join!(client.open_session(&users[0], &users[1..]), answering);
    (client, sender.unwrap(), members)
}

/// Returns how often the cores allocated meanwhile.
async fn fan_out(sender: &Session, members: &[Session], payload: &[u8]) -> u64 {
    let before = ON_CORES.load(Ordering::Relaxed);
    for _ in 0..ROUNDS {
        for _ in 0..IN_FLIGHT {
            drop(sender.send(&[Payload::binary(payload)]).await.unwrap());
        }
        for member in members {
            for _ in 0..IN_FLIGHT {
                assert!(member.receive().await.unwrap().payloads[0].data == payload);
            }
        }
    }
    ON_CORES.load(Ordering::Relaxed) - before
}

#[tokio::test]
async fn a_delivery_allocates_nothing() {
    // One after the other, since they share the count.
    for io in [Io::Auto, Io::Epoll] {
        count_allocations(io).await;
    }
}

async fn count_allocations(io: Io) {
    let (folder, new) = (tempfile::tempdir().unwrap(), NewSite::on_free_ports(2));
    let mut site = Site::load(&write_site(folder.path(), &new).unwrap()).unwrap();
    site.config.io = io;
    let (journal, _writers) = crate::journal::Journal::start(&site.config.log).unwrap();
    let server = Server::start(site.clone(), journal).unwrap();
    let (_client, sender, members) = gather(&site, &server).await;
    // The second is shared and written vectored.
    for payload in [&[7; 200][..], &[7; 8000]] {
        fan_out(&sender, &members, payload).await;
        let per_message = fan_out(&sender, &members, payload).await / (ROUNDS * IN_FLIGHT);
        println!(
            "{per_message} allocations a message of {} bytes to {MEMBERS} members on {}",
            payload.len(),
            server.operator.io()
        );
        // A message takes a few. One in each write would add 50, and one in each delivery 200.
        assert!((1..25).contains(&per_message), "{per_message}");
    }
}
