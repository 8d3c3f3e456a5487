//! What end-to-end security (TS 33.180) adds passes through untouched.

use crate::Server;
use crate::call::Form::{File, Message, Session, Standalone};
use crate::call::{Invite, Party, answer_to, gather};
use crate::phone::{PAYLOAD, Phone, SIGNALLING, Sip, multipart};
use crate::standby::Standby;

const MIKEY: &str = "application/mikey";
const OFFERED: &[u8] = b"\x01\x1a\x05\0\xff\r\n--\r\n";
const ANSWERED: &[u8] = b"\x01\x1a\xfe\0";
const KEY_LINE: &str = "a=key-mgmt:mikey ARoFAP8+/w==\r\n";

/// A message of type `kind` in the form of TS 33.180 clause 8.5.4, in which nothing can be read.
fn protected(kind: u8) -> Vec<u8> {
    let header = [
        &[0x40 | kind, 0, 0x67, 0x87, 0xa3, 0x40, 0, 0, 0, 1, 1, 1][..],
        &[0xee; 16],
        &[0x10, 0, 0, 1],
    ];
    [&header.concat()[..], &[0x78, 0, 48], &[0x51; 48]].concat()
}

fn keyed(sdp: &str, at_session_level: bool) -> String {
    match at_session_level {
        true => sdp.replace("m=", &format!("{KEY_LINE}m=")),
        false => format!("{sdp}{KEY_LINE}"),
    }
}

fn secured(invite: Invite, at_session_level: bool) -> Invite {
    invite.with(|it| {
        it.sdp = keyed(&it.sdp, at_session_level);
        it.parts.push((MIKEY, OFFERED.into()));
    })
}

#[track_caller]
fn assert_keyed(message: &Sip, mikey: &[u8], at_session_level: bool) {
    assert_eq!(message.contents(MIKEY), [mikey]);
    let sdp = message.parts("application/sdp")[0].text();
    let (session, media) = sdp.split_once("\nm=").unwrap();
    let found = [session, media].map(|it| it.matches(KEY_LINE.trim()).count());
    assert_eq!(
        found,
        [at_session_level, !at_session_level].map(usize::from),
        "{sdp}"
    );
}

impl Phone {
    fn answer_keyed(&mut self, invitation: &Sip, at_session_level: bool) {
        let sdp = keyed(&answer_to(invitation), at_session_level);
        let (kind, body) = multipart(&[("application/sdp", sdp.as_bytes()), (MIKEY, ANSWERED)]);
        self.reply_with(invitation, "200 OK", (kind, &body));
    }
}

#[test]
fn a_message_keeps_its_mikey_part_and_its_protected_parts() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    // In the second, only the payload is protected, inside element 7A.
    let inside = [
        &[3, 1, 0x7a, 0, protected(3).len() as u8][..],
        &protected(3),
    ]
    .concat();
    for request in [Message.to(&["bob"]), Message.to_group("station")] {
        for (signalling, data) in [
            (protected(1), protected(3)),
            (request.signalling[0].clone(), inside.clone()),
        ] {
            let request = request.clone().with(|it| {
                it.signalling = vec![signalling.clone()];
                it.parts = vec![(PAYLOAD, data.clone()), (MIKEY, OFFERED.into())];
            });
            let seen = request.as_seen_by(&mut alice, &mut bob);
            for (kind, part) in [
                (SIGNALLING, &signalling[..]),
                (PAYLOAD, &data),
                (MIKEY, OFFERED),
            ] {
                assert_eq!(seen.contents(kind), [part]);
            }
        }
    }
}

#[test]
fn the_keys_of_a_one_to_one_offer_and_of_its_answer_pass_at_their_own_level() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    for form in [Standalone, Session, File] {
        for level in [true, false] {
            let mut dialog = secured(form.to(&["bob"]), level).send(&mut alice);
            let invitation = bob.expect("INVITE");
            assert_keyed(&invitation, OFFERED, level);
            bob.answer_keyed(&invitation, !level);
            assert_keyed(
                &alice.outcome(&mut dialog, "INVITE").is(200),
                ANSWERED,
                !level,
            );
        }
    }
    drop((alice, bob));
    server.await_idle();
}

#[test]
fn the_keys_of_a_group_s_offer_reach_every_invitee_and_a_late_one() {
    let server = Server::start();
    for level in [true, false] {
        for invite in [
            Invite::session(&["bob", "carol"]),
            File.to_group("station"),
            Session.to_group("station"),
        ] {
            let is_joinable = invite.group.is_some() && invite.signalling.is_empty();
            let (alice, members) = gather(&server, secured(invite, level), ["bob", "carol"]);
            let late = is_joinable.then(|| Party::answer(Phone::on(&server, "bob")));
            for member in members.iter().chain(&late) {
                assert_keyed(&member.setup, OFFERED, level);
            }
            drop((alice, members, late));
            server.await_idle();
        }
    }
}

#[test]
fn keys_pass_both_ways_between_pre_established_sessions_and_are_not_kept() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Standby::on(&server, it));
    alice.call(&secured(Standalone.to(&["bob"]), false));
    let request = bob.told("establish-request");
    assert_keyed(&request, OFFERED, false);
    bob.phone.answer_keyed(&request, true);
    assert_keyed(&alice.agree("establish-success"), ANSWERED, true);

    alice.phone.bye(&mut alice.dialog, "");
    bob.finish("terminate-request");
    Session.to(&["bob"]).send(&mut alice.phone);
    bob.told("establish-request").lacks("mikey");
}

#[test]
fn protected_content_passes_over_msrp_and_in_a_file_s_invitation() {
    let server = Server::start();
    let message = multipart(&[(SIGNALLING, &protected(1)), (PAYLOAD, &protected(3))]);
    for invite in [
        Session.to(&["bob"]),
        Session.to_group("station"),
        Invite::session(&["bob"]),
    ] {
        let (mut alice, [mut bob]) = gather(&server, invite, ["bob"]);
        alice.line.reaches(&message, [&mut bob.line]);
        bob.line.reaches(&message, [&mut alice.line]);
        bob.line
            .reaches(&(SIGNALLING, protected(5)), [&mut alice.line]);
        drop((alice, bob));
        server.await_idle();
    }
    let file = File
        .to(&["bob"])
        .with(|it| it.signalling = vec![protected(2)]);
    let (_, [bob]) = gather(&server, file, ["bob"]);
    assert_eq!(bob.setup.contents(SIGNALLING), [protected(2)]);
}
