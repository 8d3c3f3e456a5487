//! Communications that we are invited to.

use mcdata_client::engine::{CommunicationId, Event};
use mcdata_client::{EndCause, Error, Kind, Protected, Reason};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::dispositions::tell_in_session;
use crate::rig::{Rig, config, id};
use crate::script::{
    ALICE, BOB, SERVER_PATH, SIGNALLING_TYPE, assert_holds, file_chunk, follow_up, invite, line,
    sdp, send, short_data,
};

pub(crate) const SESSION: &str = "a=setup:actpass\r\n";
const STANDALONE: &str = "a=sendonly\r\na=setup:actpass\r\n";
const FILE: &str = "a=sendonly\r\na=setup:passive\r\na=file-selector:name:\"a.txt\" size:10\r\na=file-transfer-id:x1\r\n";

pub(crate) struct Joined {
    pub(crate) rig: Rig,
    pub(crate) id: CommunicationId,
    pub(crate) ok: String,
    pub(crate) path: String,
}

pub(crate) fn join(attributes: &str) -> Joined {
    let mut rig = Rig::logged_on(config());
    rig.tell(&invite("c1", ALICE, &sdp(attributes)));
    let [Event::Invited(id, _)] = rig.events()[..] else {
        panic!()
    };
    rig.engine.accept(rig.now, id).unwrap();
    let ok = rig.sent();
    rig.tell(&follow_up(&ok, "ACK", 1, "", ""));
    rig.bind(id);
    Joined {
        rig,
        id,
        path: line(&ok, "a=path:").to_owned(),
        ok,
    }
}

impl Joined {
    /// Gives the client frames, and returns the status of each that it writes.
    fn exchange(&mut self, frames: &str) -> Vec<String> {
        self.rig.tell_msrp(self.id, frames);
        let status = |frame: &String| frame.split([' ', '\r']).nth(2).unwrap().to_owned();
        self.rig.frames().iter().map(status).collect()
    }

    pub(crate) fn bye(&mut self) -> EndCause {
        self.rig.tell(&follow_up(
            &self.ok,
            "BYE",
            9,
            "Reason: SIP;cause=200;text=\"done\"\r\n",
            "",
        ));
        EndCause::Bye(Some(Reason::sip(200, "done")))
    }
}

#[test]
fn an_invitation_names_one_of_the_flow_s_users_and_may_be_declined_later() {
    let mut rig = Rig::logged_on(config());
    let carol = "sip:carol@mcx.example";
    rig.log_on(carol, "");
    rig.tell(&invite("c1", carol, &sdp(STANDALONE)));
    let [Event::Invited(offer, invitation)] = &rig.events()[..] else {
        panic!()
    };
    assert_eq!(
        (&invitation.user, &invitation.caller),
        (&id(carol), &Some(id(BOB)))
    );
    assert_eq!(invitation.kind, Kind::Standalone);
    rig.wait(20);
    assert!(rig.sent().starts_with("SIP/2.0 100"));
    rig.engine.decline(rig.now, *offer);
    assert_holds(
        &rig.sent(),
        &[
            "SIP/2.0 480",
            "Warning: 399 ",
            "\"110 user declined the call invitation\"",
        ],
    );
    assert_eq!(rig.end(), EndCause::Left);
    assert!(rig.engine.accept(rig.now, *offer).is_err());
}

#[test]
fn an_invitation_that_we_cannot_serve_is_refused_unseen() {
    let mut config = config();
    (config.max_communications, config.max_file_bytes) = (1, 10);
    let mut rig = Rig::logged_on(config);
    for (call, (user, sdp, status)) in [
        (BOB, sdp(SESSION), "404"),
        (ALICE, String::new(), "488"),
        (ALICE, sdp("a=setup:active\r\n"), "488"),
        (ALICE, sdp(FILE).replace("size:10", "size:11"), "488"),
        (ALICE, sdp(FILE) + "a=file-range:5-10\r\n", "488"),
    ]
    .into_iter()
    .enumerate()
    {
        rig.tell(&invite(&format!("c{call}"), user, &sdp));
        assert_eq!(&rig.sent()[8..11], status, "{sdp}");
    }
    assert_eq!(rig.events(), []);
    rig.tell(&(invite("first", ALICE, &sdp(SESSION)) + &invite("second", ALICE, &sdp(SESSION))));
    assert_holds(&rig.sent(), &["SIP/2.0 486", "Call-ID: second"]);
    rig.finish();
}

#[test]
fn an_invitation_to_another_host_is_refused_and_the_application_learns_why() {
    let mut rig = Rig::logged_on(config());
    let offer = sdp(SESSION).replace("msrp://192.0.2.1:", "msrp://192.0.2.66:");
    rig.tell(&invite("c1", ALICE, &offer));
    let [Event::Invited(id, _)] = rig.events()[..] else {
        panic!()
    };
    let cause = EndCause::ForeignAddress("192.0.2.66:2855".parse().unwrap());
    assert!(matches!(rig.engine.accept(rig.now, id), Err(Error::Ended(it)) if it == cause));
    assert!(rig.sent().starts_with("SIP/2.0 488"));
    assert_eq!(rig.end(), cause);
    assert_eq!(rig.connects, []);
    rig.finish();
}

#[test]
fn messages_arrive_the_same_for_any_split_and_may_be_unattributed() {
    for step in [1, 7, 1000] {
        let mut joined = join(SESSION);
        assert_holds(
            &joined.ok,
            &["a=setup:active\r\n", "m=message 9 ", "+g.3gpp.mcdata.sds"],
        );
        let stream = short_data("t001", &joined.path, Some(BOB), "Hello")
            + &short_data("t002", &joined.path, None, "Who?");
        for piece in stream.as_bytes().chunks(step) {
            joined
                .rig
                .engine
                .handle_msrp(joined.rig.now, joined.rig.link(joined.id), piece);
        }
        let [Event::Message(_, first), Event::Message(_, second)] = &joined.rig.events()[..] else {
            panic!()
        };
        assert_eq!(
            (&first.sender, first.text().as_deref()),
            (&Some(id(BOB)), Some("Hello"))
        );
        assert_eq!(
            (&second.sender, second.text().as_deref()),
            (&None, Some("Who?"))
        );
        assert_eq!(joined.exchange(""), ["200", "200"]);
        joined.rig.finish();
    }
}

#[test]
fn content_that_a_bye_overtakes_is_not_lost() {
    let mut joined = join(SESSION);
    joined
        .rig
        .engine
        .set_paused(joined.rig.now, joined.id, true);
    let cause = joined.bye();
    joined.rig.wait(100);
    joined
        .rig
        .engine
        .set_paused(joined.rig.now, joined.id, false);
    joined.rig.wait(1);
    assert_eq!(
        joined.exchange(&short_data("t001", &joined.path, Some(BOB), "Late")),
        ["200"]
    );
    joined
        .rig
        .engine
        .handle_msrp_closed(joined.rig.now, joined.rig.link(joined.id));
    let [Event::Message(..), Event::Ended(_, ended)] = &joined.rig.events()[..] else {
        panic!()
    };
    assert_eq!(*ended, cause);
    joined.rig.finish();
}

#[test]
fn a_bye_that_the_close_overtakes_still_gives_its_reason() {
    let mut joined = join(SESSION);
    joined
        .rig
        .engine
        .handle_msrp_closed(joined.rig.now, joined.rig.link(joined.id));
    joined.rig.wait(1);
    assert_eq!(joined.bye(), joined.rig.end());
    joined.rig.finish();
}

#[test]
fn bad_requests_get_their_status_and_the_session_goes_on() {
    let mut joined = join(SESSION);
    let path = joined.path.clone();
    let good = |id| short_data(id, &path, Some(BOB), "Hello");
    for (frame, statuses) in [
        (
            good("t001").replace(&path, "msrp://192.0.2.10:9/other;tcp"),
            &["481"][..],
        ),
        (good("t002").replace(" SEND", " NICKNAME"), &["501"]),
        (
            good("t003").replace("\x03\x01\x78", "\x3f\x01\x78"),
            &["400"],
        ),
        (
            send(
                "t004",
                &path,
                "Message-ID: m004\r\nContent-Type: text/html\r\n",
                "<p>",
                '$',
            ),
            &["415"],
        ),
        (
            good("t005").replace("Message-ID", "Byte-Range: 1-*/99999999\r\nMessage-ID"),
            &["413"],
        ),
        (
            good("t006").replace("Message-ID", "Failure-Report: no\r\nMessage-ID"),
            &[],
        ),
        (
            good("t007").replace("Message-ID", "Success-Report: yes\r\nMessage-ID"),
            &["200", "REPORT"],
        ),
    ] {
        assert_eq!(joined.exchange(&frame), statuses, "{frame}");
    }
    assert_eq!(joined.rig.events().len(), 2);
    joined.exchange("HTTP/1.1 200 OK\r\n\r\n");
    assert!(matches!(joined.rig.end(), EndCause::Protocol(_)));
    joined.rig.finish();
}

#[test]
fn a_new_offer_may_repeat_the_session_but_not_move_it() {
    let mut joined = join(SESSION);
    for (cseq, offer, status) in [
        (2, sdp(SESSION), "200"),
        (3, sdp(SESSION).replace("srv7", "srv8"), "488"),
    ] {
        joined.rig.tell(&follow_up(
            &joined.ok,
            "UPDATE",
            cseq,
            "Content-Type: application/sdp\r\n",
            &offer,
        ));
        assert_eq!(&joined.rig.sent()[8..11], status);
    }
    joined.rig.finish();
}

#[test]
fn a_file_s_last_chunk_is_answered_only_after_the_verdict() {
    for (good, status) in [(true, "200"), (false, "413")] {
        let mut joined = join(FILE);
        let (file, path) = (joined.id, joined.path.clone());
        assert_holds(
            &joined.ok,
            &[
                "a=recvonly\r\n",
                "a=file-selector:name:\"a.txt\" size:10\r\n",
                "a=file-transfer-id:x1\r\n",
            ],
        );
        assert_eq!(
            joined.exchange(&file_chunk("t001", &path, "1-4/10", "abcd", '+')),
            ["200"]
        );
        assert!(
            joined
                .exchange(&file_chunk("t002", &path, "5-10/10", "efghij", '$'))
                .is_empty()
        );
        let data = |bytes: &'static str| Event::FileData(file, bytes.into());
        assert_eq!(
            joined.rig.events(),
            [data("abcd"), data("efghij"), Event::FileEnd(file)]
        );
        joined.rig.engine.confirm_file(joined.rig.now, file, good);
        assert_eq!(joined.exchange(""), [status]);
        assert_eq!(
            joined
                .rig
                .try_sent()
                .is_some_and(|bye| bye.contains("transmission failed")),
            !good
        );
        joined.rig.finish();
    }
}

#[test]
fn a_file_that_is_abandoned_short_or_long_is_not_passed_off_as_whole() {
    for (body, flag, status) in [
        ("abcd", '#', "200"),
        ("abcd", '$', "413"),
        ("abcdefghijk", '$', "413"),
    ] {
        let mut joined = join(FILE);
        assert_eq!(
            joined.exchange(&file_chunk("t001", &joined.path, "1-*/*", body, flag)),
            [status]
        );
        assert_eq!(joined.rig.events(), [Event::FileAborted(joined.id)]);
        assert_eq!(joined.bye(), joined.rig.end());
        joined.rig.finish();
    }
}

#[test]
fn a_chunk_with_no_body_can_abort_a_file() {
    let mut joined = join(FILE);
    joined.exchange(&file_chunk("t001", &joined.path, "1-4/10", "abcd", '+'));
    joined.rig.events();
    let abort = format!(
        "MSRP t002 SEND\r\nTo-Path: {}\r\nFrom-Path: {SERVER_PATH}\r\nMessage-ID: file1\r\nByte-Range: 5-4/10\r\n-------t002#\r\n",
        joined.path
    );
    assert_eq!(joined.exchange(&abort), ["200"]);
    assert_eq!(joined.rig.events(), [Event::FileAborted(joined.id)]);
}

#[test]
fn a_silent_server_cannot_hold_a_delivery_open() {
    let mut joined = join(STANDALONE);
    joined.rig.wait(540);
    assert_eq!(joined.rig.end(), EndCause::Timeout);

    let mut joined = join(STANDALONE);
    joined.exchange(&short_data("t001", &joined.path, Some(BOB), "Hello"));
    joined.rig.wait(60);
    assert_eq!(joined.rig.end(), EndCause::Completed);
    joined.rig.finish();
}

#[test]
fn damaged_input_in_any_order_ends_cleanly() {
    for seed in 0..300 {
        let mut rng = StdRng::seed_from_u64(seed);
        let Joined {
            mut rig,
            id,
            ok,
            path,
        } = join([SESSION, STANDALONE, FILE][seed as usize % 3]);
        let inputs = [
            short_data("t001", &path, Some(BOB), "Hello"),
            file_chunk("t002", &path, "1-4/10", "abcd", '+'),
            file_chunk("t003", &path, "5-10/10", "efghij", '$'),
            follow_up(&ok, "BYE", 2, "", ""),
        ];
        let mut ended = 0;
        for _ in 0..8 {
            let input = &inputs[rng.random_range(0..inputs.len())];
            let mut bytes = input.clone().into_bytes();
            if input.starts_with("BYE") {
                rig.tell(input);
            } else {
                if rng.random() {
                    bytes[rng.random_range(0..input.len())] = rng.random_range(0..128);
                }
                rig.engine.handle_msrp(rig.now, rig.link(id), &bytes);
            }
            rig.engine.confirm_file(rig.now, id, rng.random());
            rig.wait(rng.random_range(0..2));
            for event in rig.events() {
                assert_eq!(ended, 0, "seed {seed}: {event:?} after the end");
                ended += usize::from(matches!(event, Event::Ended(..)));
            }
        }
        rig.finish();
    }
}

#[test]
fn protected_signalling_is_passed_on_even_with_no_payload() {
    let mut it = join(SESSION);
    let sealed = &b"\xc1sealed"[..];
    let events = tell_in_session(&mut it, "tx01", &[(SIGNALLING_TYPE, sealed)]);
    let [Event::Message(_, message)] = &events[..] else {
        panic!("{events:?}")
    };
    assert_eq!(message.protected, [Protected::Message(sealed.into())]);
    it.rig.finish();
}
