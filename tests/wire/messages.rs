//! Standalone short data by SIP MESSAGE (TS 24.282 clause 9.2.2).

use crate::call::Form::Message;
use crate::call::Invite;
use crate::drain::{PATIENT, Transfer, assert_turned_away};
use crate::line::{payload, signalling};
use crate::phone::{PAYLOAD, Phone, SIGNALLING, credentials, ext, id, wrapped};
use crate::warnings::W142;
use crate::{Server, site};

const SENT: &str = "sds_messages";

fn saying(text: &str, request: Invite) -> Invite {
    request.with(|it| it.parts = vec![(PAYLOAD, payload(text.as_bytes()))])
}

#[test]
fn a_one_to_one_message_reaches_each_client_with_its_parts_unchanged() {
    let server = Server::start();
    let [mut alice, mut own, bob, mut carol] =
        ["alice", "alice", "bob", "carol"].map(|it| Phone::on(&server, it));
    let mut clients = [bob, Phone::on_udp(&server, "bob")];
    // An element that the server does not know, and bytes that look like a boundary.
    let signalling = [signalling(1, "alice"), vec![0x53, 0, 2, 0xff, 0, 0xe1]].concat();
    let data = payload(b"\0\xff\r\n--b\r\n\r\n");
    let claims = wrapped("mcdata-calling-user-id", &id("dave"))
        + &wrapped("mcdata-calling-group-id", &id("station"))
        + &credentials("secret", &alice.client_id());
    Message
        .to(&["bob"])
        .with(|it| {
            (it.signalling, it.parts) = (vec![signalling.clone()], vec![(PAYLOAD, data.clone())])
        })
        .with_param(&(claims + &ext("user-requested-priority", 7)))
        .outcome(&mut alice)
        .is(202);
    for client in &mut clients {
        let message = client.paged().serves("sds").routed("bob", "alice", None);
        assert_eq!(message.contents(SIGNALLING), [&signalling[..]]);
        assert_eq!(message.contents(PAYLOAD), [&data[..]]);
        message
            .says("request-type", "one-to-one-sds")
            .says("user-requested-priority", 7)
            .lacks("secret");
    }
    server.await_result(SENT, "delivered", 2);
    own.assert_undisturbed();
    carol.assert_undisturbed();
    clients[1].register(";expires=0", "").is(200);
    drop((alice, own, clients, carol));
    server.await_idle();
}

#[test]
fn a_group_message_reaches_the_affiliated_clients_of_the_other_members() {
    let server = Server::start();
    let [mut alice, mut bob, mut tablet, mut carol, mut dave] =
        ["alice", "bob", "bob", "carol", "dave"].map(|it| Phone::on(&server, it));
    let request = Message.to_group("station");
    request.outcome(&mut alice).is(202);
    for (client, user) in [
        (&mut bob, "bob"),
        (&mut tablet, "bob"),
        (&mut carol, "carol"),
    ] {
        let message = client
            .paged()
            .serves("sds")
            .routed(user, "alice", Some("station"));
        assert_eq!(message.contents(SIGNALLING), request.signalling);
        assert_eq!(message.contents(PAYLOAD), [payload(b"hello")]);
        message.says("request-type", "group-sds");
    }

    tablet.join(&[]);
    carol.join(&[]);
    request.as_seen_by(&mut alice, &mut bob);
    server.await_result(SENT, "delivered", 4);
    for mut other in [alice, tablet, carol] {
        other.assert_undisturbed();
    }
    dave.assert_undisturbed();
    drop((bob, dave));
    server.await_idle();
}

#[test]
fn a_message_that_is_forged_malformed_huge_or_for_nobody_is_refused() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    for sound in [Message.to(&["bob"]), Message.to_group("station")] {
        let forged = sound
            .clone()
            .with(|it| it.signalling = vec![signalling(1, "carol")]);
        forged.outcome(&mut alice).is(403);
        sound
            .clone()
            .with(|it| it.signalling[0].truncate(20))
            .outcome(&mut alice)
            .is(400);
        sound
            .clone()
            .with(|it| it.parts[0].1.truncate(7))
            .outcome(&mut alice)
            .is(400);
        sound
            .outcome(&mut Phone::tcp(server.sip_tcp, "alice"))
            .warns(404, "141 user unknown to the participating function");
    }
    Message
        .to(&["bob"])
        .typed("ad-hoc-group-sds")
        .outcome(&mut alice)
        .warns(404, W142);
    let padded = Message.to(&["bob"]).with(|it| {
        it.parts
            .push(("application/mikey", vec![0; (16 << 10) + 1]))
    });
    padded.outcome(&mut alice).is(413);
    Message.to(&["dave"]).outcome(&mut alice).is(480);
    bob.assert_undisturbed();
    drop((alice, bob));
    server.await_idle();
}

/// RFC 3428 section 8.
#[test]
fn over_udp_one_message_is_pending_at_a_time_and_over_tcp_they_are_pipelined() {
    let server = Server::start();
    let [mut alice, mut tcp] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    let mut udp = Phone::on_udp(&server, "bob");
    let texts = ["first", "second", "third"];
    for text in texts {
        saying(text, Message.to(&["bob"]))
            .outcome(&mut alice)
            .is(202);
        tcp.expect("MESSAGE").has(text);
    }
    for text in texts {
        let message = udp.expect("MESSAGE").has(text);
        udp.reply(&message, "100 Trying", "");
        udp.assert_undisturbed();
        udp.reply(&message, "200 OK", "");
    }
    server.await_result(SENT, "delivered", 3);
}

#[test]
fn a_full_queue_gives_500_until_its_client_answers() {
    let server = Server::start();
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|it| Phone::on(&server, it));
    let request = Message.to(&["bob"]);
    let (accepted, refusal) = (0..5000)
        .map(|n| (n, request.outcome(&mut alice)))
        .find(|(_, it)| !it.head.starts_with("SIP/2.0 202"))
        .expect("a bound");
    refusal.is(500).header("Retry-After");
    // Those that wait, and those that are pending on a connection.
    assert!((1024..=1024 + 64).contains(&accepted), "{accepted}");

    // In a group the others get it, and the loss is counted.
    Message
        .to_group("station")
        .as_seen_by(&mut alice, &mut carol);
    server.await_result(SENT, "overloaded", 1);
    (0..accepted).for_each(|_| drop(bob.paged()));
    request.as_seen_by(&mut alice, &mut bob);
    server.await_result(SENT, "delivered", accepted + 2);
    drop((alice, bob, carol));
    server.await_idle();
}

#[test]
fn a_recipient_that_fails_hangs_up_or_logs_off_is_counted() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    Message.to(&["bob"]).outcome(&mut alice).is(202);
    let message = bob.expect("MESSAGE");
    bob.reply(&message, "415 Unsupported Media Type", "");
    server.await_result(SENT, "declined", 1);

    Message.to(&["bob"]).outcome(&mut alice).is(202);
    bob.expect("MESSAGE");
    drop(bob);
    server.await_result(SENT, "unanswered", 1);

    let mut carol = Phone::on_udp(&server, "carol");
    (0..3).for_each(|_| drop(Message.to(&["carol"]).outcome(&mut alice).is(202)));
    let message = carol.expect("MESSAGE");
    carol.register(";expires=0", "").is(200);
    carol.reply(&message, "200 OK", "");
    server.await_result(SENT, "logged_off", 2);
    drop(alice);
    server.await_idle();
}

#[test]
fn a_drain_refuses_new_messages_and_delivers_those_that_were_accepted() {
    let mut server = site(&[PATIENT], "");
    let transfer = Transfer::begin(&server);
    let (mut bob, mut carol) = (Phone::on(&server, "bob"), Phone::on_udp(&server, "carol"));
    for text in ["first", "second", "third"] {
        saying(text, Message.to(&["carol"]))
            .outcome(&mut bob)
            .is(202);
    }
    server.drain();
    assert_turned_away(Message.to(&["carol"]).outcome(&mut bob));
    assert_turned_away(Message.to_group("station").outcome(&mut bob));
    carol.paged().has("first");
    transfer.finish();
    carol.paged().has("second");
    carol.paged().has("third");
    assert!(server.process.wait().success());
}
