//! Many communications through the same pre-established sessions.

use mcdata_client::{Client, EndCause};

use crate::common::{PATIENCE, Server};
use crate::{id, log_on, walk};

#[test]
fn texts_and_files_arrive_in_pre_established_sessions() {
    let server = Server::start();
    walk(&server, &["--pre-established"]);
    let server = Server::start();
    let udp = format!("--server=udp:{}", server.sip_udp);
    walk(&server, &["--pre-established", &udp]);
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
