//! Transmission control (TS 24.282 clause 11.1) and the group checks, for each kind of request.

use crate::call::Form::{self, File, Message, Session, Standalone};
use crate::call::{Invite, connect, gather};
use crate::line::{payload, short_data, signalling, stamped};
use crate::phone::{PAYLOAD, Phone, SIGNALLING, ext, multipart};
use crate::standby::{Refer, Standby};
use crate::warnings::*;
use crate::{Server, service, site};

/// Each form, and whether it is asked for by REFER.
const WAYS: [(Form, bool); 6] = [
    (Message, false),
    (Standalone, false),
    (Session, false),
    (File, false),
    (Standalone, true),
    (Session, true),
];

const USERS: &str = r#"
[[user]]
id = "sip:mute@mcx.example"
allow-transmit-data = false
max-data-1-to-1 = 400
one-to-one-communication = ["sip:bob@mcx.example"]
[[user]]
id = "sip:capped@mcx.example"
max-data-1-to-1 = 400
one-to-one-communication = ["sip:bob@mcx.example"]
[[user]]
id = "sip:terse@mcx.example"
max-data-1-to-1 = 100
[[user]]
id = "sip:guarded@mcx.example"
incoming-one-to-one-communication-list = ["sip:bob@mcx.example"]
[[user]]
id = "sip:open@mcx.example"
incoming-one-to-one-communication-list = ["sip:bob@mcx.example"]
allow-one-to-one-communication-from-any-user = true
"#;

/// A MESSAGE may have 300 bytes, and one-to-one short data or a file 200.
fn limited(directory: &str) -> Server {
    site(
        &[
            service("max-payload-size-sds-cplane-bytes = 300"),
            ("sds-bytes = 65535", "sds-bytes = 200"),
            ("fd-bytes = 4000000000", "fd-bytes = 200"),
        ],
        directory,
    )
}

/// A group of alice and bob, who have yet to affiliate.
fn pair(name: &str, keys: &str) -> String {
    format!(
        "[[group]]\nid = \"sip:{name}@mcx.example\"\n\
         members = [\"sip:alice@mcx.example\", \"sip:bob@mcx.example\"]\n{keys}\n"
    )
}

const MAY_SEND: &str = "mcdata-allow-transmit-data-in-this-group = true\n";
const SMALL: &str = "mcdata-on-network-max-data-size-for-SDS = 50\n\
                     mcdata-on-network-max-data-size-for-FD = 50\n";

impl Standby {
    /// The refusal of a REFER may come at once, or in a re-INVITE.
    #[track_caller]
    fn is_refused(&mut self, request: &Invite, by_refer: bool, (status, text): (u16, &str)) {
        if !by_refer {
            return request.outcome(&mut self.phone).warns(status, text);
        }
        let response = self.ask(&Refer::like(request));
        if !response.head.starts_with("SIP/2.0 200") {
            return response.warns(status, text);
        }
        assert_eq!(
            self.finish("establish-fail"),
            format!("SIP;cause={status};text=\"{text}\"")
        );
    }
}

#[test]
fn a_message_needs_its_info_signalling_and_payload() {
    let server = limited(USERS);
    let mut mute = Phone::on(&server, "mute");
    for whole in [Message.to(&["dave"]), Message.to_group("nowhere")] {
        let whole = whole.sized(401);
        for partial in [
            whole.clone().with(|it| it.params = None),
            whole.clone().with(|it| it.signalling.clear()),
            whole.with(|it| it.parts.clear()),
        ] {
            partial.outcome(&mut mute).warns(403, W199);
        }
    }
}

/// Each request has the later faults as well, so a step that ran too early would show.
#[test]
fn the_one_to_one_checks_run_in_order() {
    let server = limited(USERS);
    let [mut mute, mut capped, mut alice] =
        ["mute", "capped", "alice"].map(|it| Standby::on(&server, it));
    let _guarded = Phone::on(&server, "guarded");
    for (form, by_refer) in WAYS {
        println!("{form:?}, by REFER: {by_refer}");
        let to_alias = ext("call-to-functional-alias-ind", true);
        let two = |len| form.to(&["guarded", "dave"]).sized(len);
        let one = |len| form.to(&["guarded"]).sized(len);
        let (too_large, no_target) = if form == File {
            (W220, W205)
        } else {
            (W218, W204)
        };
        let has_size = matches!(form, Message | File);

        mute.is_refused(&two(401), by_refer, (403, W200));
        if has_size {
            capped.is_refused(&two(401), by_refer, (403, W202));
        }
        if form == Message {
            capped.is_refused(&two(301), by_refer, (403, W203));
        }
        capped.is_refused(&one(300), by_refer, (403, W229));
        if has_size {
            alice.is_refused(&two(201), by_refer, (403, too_large));
        }
        alice.is_refused(&two(200), by_refer, (403, no_target));
        let unlisted = one(200).with(|it| it.list = None);
        alice.is_refused(
            &unlisted,
            by_refer,
            (403, if by_refer { W145 } else { no_target }),
        );
        alice.is_refused(&one(200).with_param(&to_alias), by_refer, (403, W145));
        alice.is_refused(&one(200), by_refer, (403, W230));
    }
    drop((mute, capped, alice, _guarded));
    server.await_idle();
}

#[test]
fn a_request_within_the_lists_and_at_a_limit_is_passed_on() {
    let server = limited(USERS);
    for (from, to, len) in [
        ("capped", "bob", 200),
        ("terse", "bob", 100),
        ("bob", "guarded", 200),
        ("alice", "open", 200),
    ] {
        let (mut caller, mut callee) = (Phone::on(&server, from), Phone::on(&server, to));
        for form in [Message, Standalone, Session, File] {
            let request = form.to(&[to]).sized(len);
            request
                .as_seen_by(&mut caller, &mut callee)
                .routed(to, from, None);
        }
        drop((caller, callee));
        server.await_idle();
    }
}

#[test]
fn a_user_who_may_not_transmit_is_sent_data_but_not_called_to_a_session() {
    let server = limited(USERS);
    let (mut alice, mut mute) = (Standby::on(&server, "alice"), Phone::on(&server, "mute"));
    for by_refer in [false, true] {
        alice.is_refused(&Session.to(&["mute"]), by_refer, (403, W221));
    }
    for form in [Message, Standalone, File] {
        let seen = form.to(&["mute"]).as_seen_by(&mut alice.phone, &mut mute);
        seen.says("request-type", form.request_type("one-to-one"));
    }
}

/// Each group has the later faults as well.
#[test]
fn the_group_checks_run_in_order() {
    for (form, by_refer) in WAYS {
        println!("{form:?}, by REFER: {by_refer}");
        let (other, barred, unsupported, too_large) = match form {
            File => ("sds", W213, W214, W219),
            _ => ("fd", W206, W207, W217),
        };
        let capped = format!("{SMALL}mcdata-max-data-in-single-request = 100\n");
        let foreign = format!("{capped}supported-services = [\"{other}\"]\n");
        let closed = format!(
            "{foreign}mcdata-allow-short-data-service = false\nmcdata-allow-file-distribution = false\n"
        );
        let without_alice =
            |name, key| pair(name, &format!("{closed}{key}")).replace("alice", "carol");
        let groups = [
            without_alice("lent", "preconfigured-group-use-only = true"),
            without_alice("shut", "on-network-disabled = true"),
            without_alice("theirs", ""),
            pair("closed", &closed),
            pair("foreign", &foreign),
            pair("silent", &capped),
            pair("small", &(capped.clone() + MAY_SEND)),
        ];
        let server = limited(&groups.concat());
        let mut alice = Standby::on(&server, "alice");
        let has_size = matches!(form, Message | File);
        for (applies, group, len, refusal) in [
            (form == Message, "nowhere", 301, (403, W203)),
            (true, "nowhere", 300, (404, W113)),
            (true, "lent", 101, (403, W167)),
            (true, "shut", 101, (403, W115)),
            (true, "theirs", 101, (403, W116)),
            (true, "closed", 101, (403, barred)),
            (true, "foreign", 101, (488, unsupported)),
            (form != Session, "silent", 101, (403, W201)),
            (form == Session, "silent", 101, (403, W222)),
            (has_size, "small", 101, (403, W208)),
            (has_size, "small", 100, (403, too_large)),
            (has_size, "small", 51, (403, too_large)),
            (true, "small", 50, (403, W120)),
            (true, "station", 50, (403, W198)),
        ] {
            if applies {
                alice.is_refused(&form.to_group(group).sized(len), by_refer, refusal);
            }
        }
        drop(alice);
        server.await_idle();
    }
}

/// Clauses 9.2.2.4.2 and 9.2.3.4.4 have the two steps in one order, 9.2.4.4.4 and 10.2.5.4.4 in the other.
#[test]
fn a_disabled_preconfigured_group_gets_the_warning_that_its_clause_has_first() {
    let keys = "on-network-disabled = true\npreconfigured-group-use-only = true";
    let server = site(&[], &pair("both", keys));
    let mut alice = Phone::on(&server, "alice");
    for (form, text) in [
        (Message, W167),
        (Standalone, W167),
        (Session, W115),
        (File, W115),
    ] {
        form.to_group("both").outcome(&mut alice).warns(403, text);
    }
}

#[test]
fn a_group_has_its_own_limits_and_not_those_of_one_to_one_requests() {
    let own = "mcdata-max-data-in-single-request = { \"sip:bob@mcx.example\" = 250 }";
    let server = limited(&pair("crew", &format!("{MAY_SEND}{own}")));
    server.edit(
        "directory.toml",
        "allow-transmit-data = true",
        "max-data-1-to-1 = 1",
    );
    assert!(server.reload());
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    alice.join(&["crew"]);
    bob.join(&["crew"]);
    for form in [Message, File] {
        let request = |len| form.to_group("crew").sized(len);
        request(300).as_seen_by(&mut alice, &mut bob);
        request(250).as_seen_by(&mut bob, &mut alice);
        request(251).outcome(&mut bob).warns(403, W208);
    }
}

#[test]
fn the_size_of_short_data_is_that_of_all_its_payloads() {
    let server = limited("");
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    let split = |second: usize| {
        let both = [
            &[3, 2],
            &payload(&[0; 100])[2..],
            &payload(&vec![0; second])[2..],
        ]
        .concat();
        Message
            .to(&["bob"])
            .with(|it| it.parts = vec![(PAYLOAD, both)])
    };
    split(100).as_seen_by(&mut alice, &mut bob);
    split(101).outcome(&mut alice).warns(403, W218);
}

#[test]
fn a_group_document_that_is_silent_on_short_data_allows_no_session() {
    let server = Server::start();
    let folder = server.dir().join("documents");
    let document = include_str!("../fixtures/export/documents/groups/fire.xml");
    let allowed = "<gi:mcdata-allow-short-data-service>true</gi:mcdata-allow-short-data-service>";
    assert!(document.contains(allowed));
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(folder.join("fire.xml"), document.replace(allowed, "")).unwrap();
    server.edit("mcdata.toml", "# documents =", "documents =");
    assert!(server.reload());

    let (mut alice, mut bob) = (Standby::on(&server, "alice"), Phone::on(&server, "bob"));
    alice.phone.join(&["fire"]);
    bob.join(&["fire"]);
    for by_refer in [false, true] {
        alice.is_refused(&Session.to_group("fire"), by_refer, (403, W222));
    }
    for form in [Message, Standalone] {
        form.to_group("fire").as_seen_by(&mut alice.phone, &mut bob);
    }
}

#[test]
fn over_msrp_a_message_above_a_limit_gets_413_and_one_at_it_passes() {
    let capped = format!("{MAY_SEND}mcdata-max-data-in-single-request = 70");
    let groups = pair("small", &format!("{MAY_SEND}{SMALL}")) + &pair("frugal", &capped);
    let server = limited(&(groups + USERS));
    for form in [Standalone, Session] {
        for (sender, invite, limit, text) in [
            ("alice", form.to(&["bob"]), 200, W218),
            ("terse", form.to(&["bob"]), 100, W202),
            ("alice", form.to_group("small"), 50, W217),
            ("alice", form.to_group("frugal"), 70, W208),
        ] {
            let mut phones = [sender, "bob"].map(|it| Phone::on(&server, it));
            phones
                .iter_mut()
                .for_each(|it| it.join(&["small", "frugal"]));
            let [caller, bob] = phones;
            let (mut caller, [mut bob]) = connect(caller, &invite, [bob]);
            let of = |len| short_data(sender, &vec![b'x'; len]);
            let verdict = caller.line.verdict(&of(limit + 1));
            assert!(
                verdict.starts_with(&format!("413 {}", &text[..4])),
                "{verdict}"
            );
            caller.line.reaches(&of(limit), [&mut bob.line]);
            drop((caller, bob));
            server.await_idle();
        }
    }
}

#[test]
fn in_a_one_to_one_session_each_party_has_its_own_limit() {
    let server = limited(USERS);
    let (mut alice, [mut terse]) = gather(&server, Session.to(&["terse"]), ["terse"]);
    let verdict = terse.line.verdict(&short_data("terse", &[0; 101]));
    assert!(verdict.starts_with("413 202 "), "{verdict}");
    alice
        .line
        .reaches(&short_data("alice", &[0; 101]), [&mut terse.line]);
    terse
        .line
        .reaches(&short_data("terse", &[0; 100]), [&mut alice.line]);
}

#[test]
fn a_member_who_may_not_transmit_gets_403_for_data_and_may_still_notify() {
    let only_alice = (
        "in-this-group = true",
        "in-this-group = [\"sip:alice@mcx.example\"]",
    );
    let server = site(&[only_alice], "");
    let (mut alice, [mut bob]) = gather(&server, Session.to_group("station"), ["bob"]);
    let read = stamped(&[5, 3], 0x11);
    let disguised = multipart(&[(SIGNALLING, &read), (PAYLOAD, &payload(b"data"))]);
    let bare = (SIGNALLING, signalling(1, "bob"));
    let verdict = bob.line.verdict(&short_data("bob", b"data"));
    assert!(verdict.starts_with("403 201 "), "{verdict}");
    for data in [disguised, bare] {
        assert!((400..500).contains(&bob.line.say(&data)));
    }
    alice
        .line
        .reaches(&short_data("alice", b"orders"), [&mut bob.line]);
    bob.line.reaches(&(SIGNALLING, read), [&mut alice.line]);
}

#[test]
fn an_invite_needs_its_media_its_accept_contacts_and_for_a_file_its_signalling() {
    let server = Server::start();
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    for form in [Standalone, Session, File] {
        for sound in [form.to(&["bob"]), form.to_group("station")] {
            for (old, new, status) in [
                ("a=path", "a=other", 488),
                ("a=send", "a=inactive\r\na=x-", 488),
                (";+g.3gpp.mcdata.", ";+g.3gpp.other.", 403),
                ("icsi.mcdata.", "icsi.other.", 403),
            ] {
                let spoilt = sound.clone().with(|it| {
                    (it.sdp, it.headers) = (it.sdp.replace(old, new), it.headers.replace(old, new));
                });
                spoilt.outcome(&mut alice).is(status);
            }
            match form {
                Session => drop(
                    sound
                        .with(|it| it.sdp = it.sdp.replace("sendrecv", "sendonly"))
                        .outcome(&mut alice)
                        .is(488),
                ),
                File => sound
                    .with(|it| it.signalling.clear())
                    .outcome(&mut alice)
                    .warns(403, W199),
                _ => {}
            }
        }
    }
    bob.assert_undisturbed();
}
