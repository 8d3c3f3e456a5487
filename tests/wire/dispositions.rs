//! Disposition notifications (TS 24.282 clause 12.2), and the timers TDC1 and TDP1.

use crate::call::Form::{File, Message, Session, Standalone};
use crate::call::{Invite, Party, connect, gather};
use crate::drain::{PATIENT, Transfer};
use crate::line::{payload, sender_element, stamped};
use crate::phone::{PAYLOAD, PSI, Phone, SIGNALLING, Sip, id, multipart, wrapped};
use crate::warnings::{W116, W145, W216};
use crate::{Server, service, site};

const UNDELIVERED: u8 = 1;
const DELIVERED: u8 = 2;
const READ: u8 = 3;
const DELIVERED_AND_READ: u8 = 4;

const NEVER: &str = "tdc1 = \"PT1H\"\ntdp1 = \"PT1H\"";
const SOON: &str = "tdc1 = \"PT0.05S\"\ntdp1 = \"PT0.05S\"";

/// The signalling of message `number`, which asks for DELIVERY AND READ.
fn asking(number: u8) -> Vec<u8> {
    [stamped(&[1], number), vec![0x83]].concat()
}

fn tracked(request: Invite, number: u8) -> Invite {
    request.with(|it| it.signalling = vec![asking(number)])
}

fn over_msrp(number: u8, data: &[u8]) -> (&'static str, Vec<u8>) {
    multipart(&[(SIGNALLING, &asking(number)), (PAYLOAD, &payload(data))])
}

/// An SDS NOTIFICATION that does not say whose it is.
fn notification(kind: u8, number: u8) -> Vec<u8> {
    stamped(&[5, kind], number)
}

/// The MESSAGE that takes `part` to alice. `form` gives the service.
fn report(form: Invite, part: &[u8], group: Option<&str>) -> Invite {
    form.with(|it| {
        (it.method, it.signalling) = ("MESSAGE", vec![part.to_vec()]);
        (it.sdp, it.parts) = Default::default();
        it.params = group.map(|it| wrapped("mcdata-calling-group-id", it));
    })
}

impl Phone {
    fn notify(&mut self, part: &[u8], group: Option<&str>) -> Sip {
        report(Message.to(&["alice"]), part, group).outcome(self)
    }

    /// The next MESSAGE must have just these notifications.
    #[track_caller]
    fn learns(&mut self, parts: &[&[u8]]) -> Sip {
        let message = self.paged().lacks("request-type");
        assert_eq!(message.contents(SIGNALLING), parts);
        message.says("mcdata-request-uri", &self.user)
    }
}

#[test]
fn a_one_to_one_notification_reaches_each_client_of_the_sender_at_once() {
    let server = site(&[service(NEVER)], "");
    let [mut alice, mut tablet, mut bob] =
        ["alice", "alice", "bob"].map(|it| Phone::on(&server, it));
    tracked(Message.to(&["bob"]), 1).as_seen_by(&mut alice, &mut bob);
    for kind in [DELIVERED, READ] {
        let part = [notification(kind, 1), sender_element("bob")].concat();
        // The repeat is not passed on.
        bob.notify(&part, None).is(202);
        bob.notify(&part, None).is(202);
        for client in [&mut alice, &mut tablet] {
            let message = client
                .learns(&[&part])
                .serves("sds")
                .routed("alice", "bob", None);
            assert_eq!(
                message.header("P-Asserted-Identity"),
                "<sip:bob@mcx.example>"
            );
        }
    }
    server.await_result("notification_messages", "delivered", 4);
    alice.assert_undisturbed();
    drop((alice, tablet, bob));
    server.await_idle();
}

#[test]
fn a_notification_is_refused_by_the_first_step_that_it_fails() {
    let server = site(&[service(NEVER)], "");
    let [mut alice, mut bob, mut dave] = ["alice", "bob", "dave"].map(|it| Phone::on(&server, it));
    tracked(Message.to(&["bob"]), 1).as_seen_by(&mut alice, &mut bob);
    tracked(Message.to_group("station"), 2).as_seen_by(&mut alice, &mut bob);
    Message.to(&["bob"]).as_seen_by(&mut alice, &mut bob);
    server.await_metric("mcdata_awaited_dispositions", 2);

    let station = id("station");
    let unknown = |to| report(Message.to(to), &notification(READ, 9), Some(&station));
    let unlisted = unknown(&[]).with(|it| it.list = None);
    let untagged = unlisted
        .clone()
        .with(|it| it.headers.clear())
        .outcome(&mut dave)
        .is(403);
    assert!(!untagged.head.contains(W145));
    unlisted.outcome(&mut dave).warns(403, W145);
    unknown(&["alice", "bob"])
        .outcome(&mut dave)
        .warns(403, W145);
    unknown(&["alice"]).outcome(&mut dave).warns(403, W216);
    dave.notify(&notification(READ, 2), Some(&station))
        .warns(403, W116);
    dave.notify(&notification(READ, 1), None).warns(403, W216);

    let mut other_conversation = notification(READ, 1);
    other_conversation[7] ^= 1;
    bob.notify(&other_conversation, None).warns(403, W216);
    // That message asked for nothing.
    bob.notify(&notification(READ, 0x11), None).warns(403, W216);
    report(Message.to(&["dave"]), &notification(READ, 1), None)
        .outcome(&mut bob)
        .warns(403, W216);
    bob.notify(
        &[notification(READ, 1), sender_element("carol")].concat(),
        None,
    )
    .is(403);
    alice.assert_undisturbed();
    dave.assert_undisturbed();
}

#[test]
fn short_data_over_msrp_is_correlated_after_its_communication_has_ended() {
    let server = site(&[service(NEVER)], "");
    let invites = [
        Standalone.to(&["bob"]),
        Session.to(&["bob"]),
        Standalone.to_group("station"),
        Session.to_group("station"),
        Invite::standalone(&["bob"]),
        Invite::session(&["bob"]),
    ];
    for (number, invite) in (1..).zip(invites) {
        let is_group = !invite.params.as_ref().unwrap().contains("one-to-one");
        let (mut alice, [mut bob]) = gather(&server, invite, ["bob"]);
        let group = is_group.then(|| bob.setup.element("mcdata-calling-group-id"));
        alice
            .line
            .reaches(&over_msrp(number, b"hello"), [&mut bob.line]);
        alice.hang_up("");
        bob.phone.released();
        server.await_metric("mcdata_communications", 0);

        let part = notification(DELIVERED_AND_READ, number);
        Phone::on(&server, "dave")
            .notify(&part, group.as_deref())
            .warns(403, if is_group { W116 } else { W216 });
        bob.phone.notify(&part, group.as_deref()).is(202);
        let message = alice
            .phone
            .learns(&[&part])
            .says("mcdata-calling-user-id", id("bob"));
        match group {
            Some(group) => message.says("mcdata-calling-group-id", group),
            None => message.lacks("calling-group-id"),
        };
        drop((alice, bob));
        server.await_idle();
    }
}

#[test]
fn a_file_s_notifications_come_with_the_fd_service() {
    let server = site(&[service(SOON)], "");
    let invites = [
        File.to(&["bob"]),
        File.to_group("station"),
        Invite::file(&["bob"], 5),
    ];
    for (number, invite) in (1..).zip(invites) {
        let invite =
            invite.with(|it| it.signalling = vec![[stamped(&[2], number), vec![0x91]].concat()]);
        let (mut alice, [mut bob]) = gather(&server, invite, ["bob"]);
        let group = (number > 1).then(|| bob.setup.element("mcdata-calling-group-id"));
        // ACCEPTED has the number that UNDELIVERED has for short data. Then COMPLETED.
        for kind in [1, 3] {
            let part = stamped(&[6, kind], number);
            report(File.to(&["alice"]), &part, group.as_deref())
                .outcome(&mut bob.phone)
                .is(202);
            alice.phone.learns(&[&part]).serves("fd");
        }
        drop((alice, bob));
        server.await_idle();
    }
}

#[test]
fn a_group_s_notifications_are_gathered_until_all_have_reported() {
    let server = site(&[service(NEVER)], "");
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|it| Phone::on(&server, it));
    tracked(Message.to_group("station"), 1).as_seen_by(&mut alice, &mut bob);
    carol.paged();
    let (station, unnamed) = (id("station"), notification(DELIVERED_AND_READ, 1));
    let named = [unnamed.clone(), sender_element("bob")].concat();
    bob.notify(&named, Some(&station)).is(202);
    bob.notify(&named, Some(&station)).is(202);
    alice.assert_undisturbed();
    carol.notify(&unnamed, Some(&station)).is(202);

    let message = alice.learns(&[&named, &unnamed]).serves("sds");
    assert_eq!(message.header("P-Asserted-Identity"), format!("<{PSI}>"));
    assert_eq!(
        message.parts(SIGNALLING)[1].header("Content-Description"),
        id("carol")
    );
    message
        .says("mcdata-calling-group-id", station)
        .lacks("calling-user-id");
    drop((alice, bob, carol));
    server.await_idle();
}

#[test]
fn tdc1_sends_what_has_come_and_a_later_notification_still_gets_through() {
    let server = site(&[service(SOON)], "");
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|it| Phone::on(&server, it));
    tracked(Message.to_group("station"), 1).as_seen_by(&mut alice, &mut bob);
    let station = id("station");
    for (user, kind) in [("bob", DELIVERED), ("bob", READ), ("carol", READ)] {
        let phone = if user == "bob" { &mut bob } else { &mut carol };
        phone.notify(&notification(kind, 1), Some(&station)).is(202);
        alice
            .learns(&[&notification(kind, 1)])
            .routed("alice", user, Some("station"));
    }
}

#[test]
fn more_than_32_notifications_take_several_messages() {
    let server = site(&[service(NEVER)], "");
    let users: [String; 40] = std::array::from_fn(|n| format!("u{n}"));
    let phones = users.each_ref().map(|user| {
        let mut phone = Phone::tcp(server.sip_tcp, user);
        phone.log_on(&server.token_expiring(user, 3600)).is(200);
        phone
    });
    let invite = Invite::standalone(&users.each_ref().map(String::as_str));
    let (mut alice, mut members) = connect(Phone::on(&server, "alice"), &invite, phones);
    alice.line.reaches(
        &over_msrp(1, b"hello"),
        members.each_mut().map(|it| &mut it.line),
    );
    let group = alice.setup.element("mcdata-calling-group-id");
    let parts =
        users.map(|user| [notification(DELIVERED_AND_READ, 1), sender_element(&user)].concat());
    for (Party { phone, .. }, part) in members.iter_mut().zip(&parts) {
        phone.notify(part, Some(&group)).is(202);
    }
    for batch in parts.each_ref().map(Vec::as_slice).chunks(32) {
        alice.phone.learns(batch);
    }
    drop((alice, members));
    server.await_idle();
}

#[test]
fn undelivered_short_data_is_sent_three_more_times_and_then_given_up() {
    let server = site(&[service(SOON)], "");
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    for (number, request, group) in [
        (1, Message.to(&["bob"]), None),
        (2, Message.to_group("station"), Some("station")),
    ] {
        let first = tracked(request, number).as_seen_by(&mut alice, &mut bob);
        let (part, group_id) = (notification(UNDELIVERED, number), group.map(id));
        for _ in 0..3 {
            bob.notify(&part, group_id.as_deref()).is(202);
            let again = bob.paged().serves("sds").routed("bob", "alice", group);
            for kind in [SIGNALLING, PAYLOAD] {
                assert_eq!(again.contents(kind), first.contents(kind));
            }
            alice.assert_undisturbed();
        }
        bob.notify(&part, group_id.as_deref()).is(202);
        alice.hears_of_failure(number).routed("alice", "bob", group);
    }
    bob.assert_undisturbed();
    drop((alice, bob));
    server.await_idle();
}

impl Phone {
    /// The next MESSAGE must have UNDELIVERED for message `number`, with any time.
    #[track_caller]
    fn hears_of_failure(&mut self, number: u8) -> Sip {
        let (message, wanted) = (self.paged(), notification(UNDELIVERED, number));
        let [part] = &message.contents(SIGNALLING)[..] else {
            panic!("not one notification in {}", message.text());
        };
        assert_eq!((&part[..2], &part[7..39]), (&wanted[..2], &wanted[7..]));
        message
    }
}

#[test]
fn a_refused_message_is_sent_again_to_that_member_alone() {
    let server = site(&[service(SOON)], "");
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|it| Phone::on(&server, it));
    tracked(Message.to_group("station"), 1).as_seen_by(&mut alice, &mut carol);
    for _ in 0..4 {
        let message = bob.expect("MESSAGE");
        assert_eq!(message.contents(SIGNALLING), [asking(1)]);
        bob.reply(&message, "480 Temporarily Unavailable", "");
    }
    alice
        .hears_of_failure(1)
        .routed("alice", "bob", Some("station"));
    carol.assert_undisturbed();
    bob.assert_undisturbed();
}

#[test]
fn a_redelivery_finds_a_recipient_that_has_reconnected() {
    let server = site(&[service("tdp1 = \"PT0.5S\"")], "");
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    tracked(Message.to(&["bob"]), 1).outcome(&mut alice).is(202);
    bob.expect("MESSAGE");
    let mut successor = Phone::on(&server, "bob");
    drop(bob);
    assert_eq!(successor.paged().contents(SIGNALLING), [asking(1)]);
}

/// The timers run out in the order of their start, so the last message shows that the others' have.
#[test]
fn delivered_or_read_stops_tdp1() {
    let server = site(&[service("tdp1 = \"PT1S\"")], "");
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    for kind in [DELIVERED, READ, DELIVERED_AND_READ] {
        tracked(Message.to(&["bob"]), kind).as_seen_by(&mut alice, &mut bob);
        // Both at once, so that no timer can come between them.
        let both = [UNDELIVERED, kind]
            .map(|it| report(Message.to(&["alice"]), &notification(it, kind), None).send(&mut bob));
        for mut dialog in both {
            bob.outcome(&mut dialog, "MESSAGE").is(202);
        }
        alice.learns(&[&notification(kind, kind)]);
    }
    tracked(Message.to(&["bob"]), 9).as_seen_by(&mut alice, &mut bob);
    bob.notify(&notification(UNDELIVERED, 9), None).is(202);
    assert_eq!(bob.paged().contents(SIGNALLING), [asking(9)]);
    bob.assert_undisturbed();
}

#[test]
fn what_came_over_msrp_is_sent_again_by_message_unless_it_is_too_large() {
    let server = site(&[service(SOON)], "");
    for (number, invite, request_type) in [
        (1, Session.to(&["bob"]), "one-to-one-sds"),
        (3, Session.to_group("station"), "group-sds"),
        (5, Invite::session(&["bob"]), "ad-hoc-group-sds"),
    ] {
        let (mut alice, [mut bob]) = gather(&server, invite, ["bob"]);
        let group = (number > 1).then(|| bob.setup.element("mcdata-calling-group-id"));
        alice
            .line
            .reaches(&over_msrp(number, b"small"), [&mut bob.line]);
        alice
            .line
            .reaches(&over_msrp(number + 1, &[0; 17_000]), [&mut bob.line]);
        alice.hang_up("");
        bob.phone.released();

        bob.phone
            .notify(&notification(UNDELIVERED, number), group.as_deref())
            .is(202);
        let again = bob.phone.paged().says("request-type", request_type);
        assert_eq!(again.contents(SIGNALLING), [asking(number)]);
        assert_eq!(again.contents(PAYLOAD), [payload(b"small")]);
        bob.phone
            .notify(&notification(UNDELIVERED, number + 1), group.as_deref())
            .is(202);
        alice.phone.hears_of_failure(number + 1);
        bob.phone.assert_undisturbed();
        drop((alice, bob));
        server.await_idle();
    }
}

#[test]
fn a_drain_sends_what_was_gathered_and_gives_up_what_was_held() {
    let mut server = site(&[PATIENT, service(NEVER)], "");
    let mut transfer = Transfer::begin(&server);
    let alice = &mut transfer.sender.phone;
    let [mut bob, mut carol] = ["bob", "carol"].map(|it| Phone::on(&server, it));
    tracked(Message.to_group("station"), 1).as_seen_by(alice, &mut bob);
    carol.paged();
    tracked(Message.to(&["bob"]), 2).as_seen_by(alice, &mut bob);
    bob.notify(&notification(READ, 1), Some(&id("station")))
        .is(202);
    bob.notify(&notification(UNDELIVERED, 2), None).is(202);
    alice.assert_undisturbed();

    server.drain();
    let mut kinds = [(); 2].map(|()| alice.paged().contents(SIGNALLING)[0][1]);
    kinds.sort();
    assert_eq!(kinds, [UNDELIVERED, READ]);
    transfer.finish();
    assert!(server.process.wait().success());
}

#[test]
fn in_a_session_a_notification_travels_over_msrp_to_every_member() {
    let server = site(&[service(SOON)], "");
    for invite in [
        Session.to_group("station"),
        Invite::session(&["bob", "carol"]),
    ] {
        let (mut alice, [mut bob, mut carol]) = gather(&server, invite, ["bob", "carol"]);
        alice
            .line
            .reaches(&over_msrp(1, b"hello"), [&mut bob.line, &mut carol.line]);
        let read_by = |user| {
            (
                SIGNALLING,
                [notification(READ, 1), sender_element(user)].concat(),
            )
        };
        assert_eq!(bob.line.say(&read_by("carol")), 403);
        bob.line
            .reaches(&read_by("bob"), [&mut alice.line, &mut carol.line]);
        alice.phone.assert_undisturbed();
        drop((alice, bob, carol));
        server.await_idle();
    }
}

#[test]
fn a_notification_for_a_sender_who_has_gone_is_counted() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    tracked(Message.to(&["bob"]), 1).as_seen_by(&mut alice, &mut bob);
    alice.register(";expires=0", "").is(200);
    bob.notify(&notification(READ, 1), None).is(202);
    server.await_result("notification_messages", "logged_off", 1);
}
