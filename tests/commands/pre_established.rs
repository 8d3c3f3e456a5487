//! Many communications through the same pre-established sessions.

use std::net::{SocketAddr, UdpSocket};
use std::thread;
use std::time::Duration;

use mcdata_client::{Client, EndCause};

use crate::common::{PATIENCE, Server};
use crate::{id, listen, log_on, succeed, walk};

#[test]
fn texts_and_files_arrive_in_pre_established_sessions() {
    let server = Server::start();
    walk(&server, &["--pre-established"]);
    let server = Server::start();
    let udp = format!("--server=udp:{}", server.sip_udp);
    walk(&server, &["--pre-established", &udp]);
}

/// A relay for one client, through which the server's ACKs come late.
fn with_late_acks(server: SocketAddr) -> SocketAddr {
    let socket = UdpSocket::bind((server.ip(), 0)).unwrap();
    let address = socket.local_addr().unwrap();
    thread::spawn(move || {
        let (mut buffer, mut client) = (vec![0; 65_536], server);
        while let Ok((len, from)) = socket.recv_from(&mut buffer) {
            let datagram = buffer[..len].to_vec();
            if from != server {
                client = from;
                socket.send_to(&datagram, server).unwrap();
            } else if datagram.starts_with(b"ACK ") {
                let socket = socket.try_clone().unwrap();
                thread::spawn(move || {
                    thread::sleep(Duration::from_millis(200));
                    socket.send_to(&datagram, client)
                });
            } else {
                socket.send_to(&datagram, client).unwrap();
            }
        }
    });
    address
}

#[test]
fn a_listener_that_stops_before_an_ack_still_hangs_up() {
    let server = Server::start();
    let udp = format!("--server=udp:{}", with_late_acks(server.sip_udp));
    let mut bob = listen(&server, "bob", &["--pre-established", "--count=1", &udp]);
    succeed(&mut server.command(&["send", "--as=alice", "--to=bob", "--msrp", "x"]));
    assert!(bob.wait().success());
    server.await_idle();
}

/// Waits until each user's session is free.
async fn free(clients: &[(&Client, &str)]) {
    for (client, user) in clients {
        client.pre_establish(&id(user)).await.unwrap();
    }
}

async fn close(server: Server, clients: [Client; 2]) {
    for client in clients {
        client.close().await.unwrap();
    }
    // The runtime has yet to drop the sockets.
    let idle = tokio::task::spawn_blocking(move || server.await_idle());
    idle.await.unwrap();
}

#[tokio::test]
async fn one_connection_carries_message_after_message_in_both_directions() {
    let server = Server::start();
    let (alice, bob) = (log_on(&server, "alice").await, log_on(&server, "bob").await);
    let mut ends = [(&alice, "alice"), (&bob, "bob")];
    let rounds = async {
        let mut carried = 0;
        for round in 0..40 {
            free(&ends).await;
            let [(sender, from), (receiver, to)] = ends;
            let (text, from, to) = (format!("round {round}"), id(from), [id(to)]);
            let receiving = async {
                let session = receiver.incoming().await.unwrap().accept().unwrap();
                assert_eq!(session.receive().await.unwrap().text().unwrap(), text);
                assert!(matches!(session.receive().await, Err(EndCause::Bye(_))));
                session.details()
            };
            let (sent, received) = tokio::join!(sender.send_text(&from, &to, &text), receiving);
            let sent = sent.unwrap().details;
            assert_eq!(sent.group, received.group);
            // The server may not yet have heard that a session is free.
            carried += u32::from(sent.pre_established && received.pre_established);
            ends.reverse();
        }
        assert!(carried > 0);
    };
    tokio::time::timeout(PATIENCE, rounds).await.unwrap();
    close(server, [alice, bob]).await;
}

#[tokio::test]
async fn a_session_that_is_cut_short_leaks_nothing_into_the_next() {
    let server = Server::start();
    let (alice, bob) = (log_on(&server, "alice").await, log_on(&server, "bob").await);
    let rounds = async {
        for round in 0..20 {
            free(&[(&alice, "alice"), (&bob, "bob")]).await;
            let (from, to) = (id("alice"), [id("bob")]);
            let joining = async { bob.incoming().await.unwrap().accept().unwrap() };
            let (hers, his) = tokio::join!(alice.open_session(&from, &to), joining);
            let sessions = [hers.unwrap(), his];
            let text = format!("{round} {}", "x".repeat(5000));
            for session in &sessions {
                for _ in 0..100 {
                    drop(session.send_text(&text).await.unwrap());
                }
            }
            for session in &sessions {
                assert_eq!(session.receive().await.unwrap().text().unwrap(), text);
            }
            sessions[round % 2].release();
            for session in &sessions {
                while let Ok(message) = session.receive().await {
                    assert_eq!(message.text().unwrap(), text);
                }
            }
        }
    };
    tokio::time::timeout(PATIENCE, rounds).await.unwrap();
    close(server, [alice, bob]).await;
}
