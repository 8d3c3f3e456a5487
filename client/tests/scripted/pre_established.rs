//! TS 24.282 9.2.5, 18.3 and 24.2.2.2 to 24.2.5.2.

use mcdata_client::engine::{CommunicationId, Event};
use mcdata_client::{Change, EndCause, FileInfo, Kind, Payload, Reason, Target};

use crate::rig::{Rig, config, id};
use crate::script::{
    self, ALICE, BOB, CHIEF, GROUP, INFO_TYPE, assert_holds, info, line, msrp_response,
    redirection, response, reverse, short_data,
};

const FOCUS: &str = "Contact: <sip:talk-1@192.0.2.1;transport=tcp>;isfocus\r\n";

/// Alice, with a pre-established session that is bound.
struct Standing {
    rig: Rig,
    invite: String,
    cseq: u32,
}

impl Standing {
    fn new() -> Self {
        let mut rig = Rig::logged_on(config());
        rig.engine.pre_establish(rig.now, &id(ALICE)).unwrap();
        let mut standing = Self {
            rig,
            invite: String::new(),
            cseq: 0,
        };
        standing.answer_set_up();
        standing
    }

    fn answer_set_up(&mut self) {
        self.invite = self.rig.expect("INVITE sip:mcdata@mcx.example ");
        let headers = "Contact: <sip:pre-1@192.0.2.1>\r\nContent-Type: application/sdp\r\n";
        let sdp = script::sdp("a=setup:passive\r\n");
        self.rig
            .tell(&response(&self.invite, "200 OK", headers, &sdp));
        self.rig.expect("ACK ");
        self.rig
            .engine
            .handle_connected(self.rig.now, self.rig.connection);
        self.answer_bodiless("");
        assert_eq!(self.rig.events(), [Event::PreEstablished(id(ALICE))]);
    }

    fn path(&self) -> &str {
        line(&self.invite, "a=path:")
    }

    fn tell_msrp(&mut self, frames: &str) {
        (self.rig.engine).handle_msrp(self.rig.now, self.rig.connection, frames.as_bytes());
    }

    /// Answers the last frame written, a bodiless SEND, after sending `before`.
    fn answer_bodiless(&mut self, before: &str) {
        let frame = self.rig.frames().pop().unwrap();
        assert_eq!(line(&frame, "Byte-Range: "), "1-0/0");
        self.tell_msrp(&format!("{before}{}", msrp_response(&frame, "200 OK")));
    }

    fn state(&mut self, state: &str, headers: &str, attributes: &str) {
        self.cseq += 1;
        let info = info(&format!(
            "<mcdata-calling-user-id>{BOB}</mcdata-calling-user-id>\
             <anyExt><mcdata-communication-state>{state}</mcdata-communication-state></anyExt>"
        ));
        let sdp = script::sdp(&format!("a=setup:passive\r\n{attributes}"));
        let body = format!(
            "--b\r\nContent-Type: application/sdp\r\n\r\n{sdp}\r\n--b\r\n{INFO_TYPE}\r\n{info}\r\n--b--\r\n"
        );
        let headers = format!("{headers}Content-Type: multipart/mixed;boundary=b\r\n");
        self.rig
            .tell(&reverse(&self.invite, "INVITE", self.cseq, &headers, &body));
    }

    /// Our answer to the last state, which gets its ACK.
    fn answer(&mut self, status: &str) -> String {
        let answer = self.rig.expect(&format!("SIP/2.0 {status}"));
        self.rig
            .tell(&reverse(&self.invite, "ACK", self.cseq, "", ""));
        answer
    }

    /// Returns the REFER.
    fn accept_refer(&mut self) -> String {
        let refer = self.rig.expect("REFER sip:pre-1@192.0.2.1 ");
        let body = info(&format!(
            "<mcdata-calling-group-id>{GROUP}</mcdata-calling-group-id>\
             <preconfigured-group-id>sip:keys@mcx.example</preconfigured-group-id>"
        ));
        self.rig.tell(&response(
            &refer,
            "200 OK",
            &format!("{FOCUS}{INFO_TYPE}"),
            &body,
        ));
        refer
    }

    fn call(&mut self, to: impl Into<Target>) -> CommunicationId {
        self.rig
            .engine
            .open_session(self.rig.now, &id(ALICE), to)
            .unwrap()
    }

    fn open(&mut self) -> CommunicationId {
        let session = self.call(&[id(BOB)]);
        self.accept_refer();
        assert!(matches!(self.rig.events()[..], [Event::Established(..)]));
        session
    }

    fn is_free(&self) -> bool {
        self.rig.engine.is_pre_established(&id(ALICE))
    }
}

#[test]
fn standalone_messages_go_by_refer_and_share_one_connection() {
    let mut it = Standing::new();
    assert_holds(
        &it.invite,
        &[
            ">true</pre-established-session-ind>",
            "Supported: timer",
            "a=sendrecv",
            "mcdata-file",
        ],
    );
    for _ in 0..2 {
        let to =
            Target::users([id(BOB), id("sip:carol@mcx.example")]).resource_priority("mcpttp.5");
        (it.rig.engine)
            .send_standalone(it.rig.now, &id(ALICE), to, &[Payload::text("hi")])
            .unwrap();
        assert_eq!(it.rig.frames(), [""; 0]);
        let refer = it.accept_refer();
        let tag = line(&it.invite, "From: ").split_once(";tag=").unwrap().1;
        let dialog = format!(
            "{};local-tag=srv;remote-tag={tag}",
            line(&it.invite, "Call-ID: ")
        );
        assert_eq!(line(&refer, "Target-Dialog: "), dialog);
        assert_eq!(
            line(&refer, "Refer-To: <cid:"),
            line(&refer, "Content-ID: <")
        );
        assert_holds(
            &refer,
            &[
                "Refer-Sub: false\r\n",
                "Supported: norefersub\r\n",
                "Require: multiple-refer\r\n",
                "Resource-Priority: mcpttp.5\r\n",
                ";+g.3gpp.mcdata;+g.3gpp.mcdata.sds;",
                "Content-Type: application/resource-lists+xml\r\n",
                "<entry uri=\"sip:bob@mcx.example?Accept-Contact=*%3B%2Bg.3gpp.mcdata.sds%3Brequire%3Bexplicit&amp;",
                "<entry uri=\"sip:carol@mcx.example?",
                "&amp;Content-Type=multipart/mixed%3Bboundary%3D",
                "&amp;body=",
                "a%3Dsendonly",
                "adhoc-group-sds-session",
                &it.path().replace(';', "%3B"),
            ],
        );
        let [send] = &it.rig.frames()[..] else {
            panic!("not one SEND")
        };
        it.tell_msrp(&msrp_response(send, "200 OK"));
        assert_eq!(it.rig.end(), EndCause::Completed);

        let leave = it.rig.expect("REFER sip:pre-1@192.0.2.1 ");
        assert_eq!(
            line(&leave, "Refer-To: "),
            "<sip:talk-1@192.0.2.1;transport=tcp;method=BYE>"
        );
        it.rig.tell(&response(&leave, "200 OK", "", ""));
        it.state("terminated", "", "");
        assert!(it.rig.engine.is_leaving());
        it.answer_bodiless("");
        it.answer("200");
        assert_eq!(it.rig.events(), [Event::PreEstablished(id(ALICE))]);
    }
    assert_eq!((it.rig.connects.len(), it.rig.closed), (1, 0));
    it.rig.finish();
}

#[test]
fn criteria_alert_groups_files_and_rejoins_have_their_own_refer() {
    let mut it = Standing::new();
    let criteria = Target::criteria("tag:a<b").propose_group(GROUP.parse().unwrap());
    for (target, parts) in [
        (
            criteria.ask_for_preconfigured_group(),
            &[
                "Refer-To: <cid:",
                "\r\nAccept-Contact: *;+g.3gpp.mcdata.sds;",
                "\r\na=sendrecv\r\n",
                ">tag:a&lt;b</comn-participants-criteria>",
                ">true</end-to-end-security>",
                GROUP,
            ][..],
        ),
        (
            Target::alert_group(GROUP.parse().unwrap()),
            &[
                "<entry uri=\"sip:adhoc-7@mcx.example?",
                "%3Etrue%3C/adhoc-grp-emg-alert-grp-ind",
            ],
        ),
        (
            Target::rejoin("sip:talk-1@192.0.2.1".parse().unwrap()),
            &[
                "Refer-To: <sip:talk-1@192.0.2.1?Content-Type=application/vnd.3gpp.mcdata-info%2Bxml&body=",
                "adhoc-group-sds-session",
            ],
        ),
    ] {
        it.call(target);
        let refer = it.rig.expect("REFER ");
        assert_holds(&refer, parts);
        it.rig.tell(&response(
            &refer,
            "486 Busy",
            "Warning: 399 x \"103 too many\"\r\n",
            "",
        ));
        assert!(matches!(
            it.rig.events()[..],
            [
                Event::Ended(_, EndCause::Refused(_)),
                Event::PreEstablished(_)
            ]
        ));
    }
    let file = FileInfo::new("map", 3);
    (it.rig.engine)
        .send_file(it.rig.now, &id(ALICE), Target::criteria("medic"), file)
        .unwrap();
    assert_holds(
        &it.accept_refer(),
        &[
            "a=file-selector:",
            "adhoc-group-fd-session",
            "mcdata-signalling\r\n\r\n\x02",
        ],
    );
    let [Event::Established(_, details)] = &it.rig.events()[..] else {
        panic!()
    };
    assert!(details.pre_established);
    assert_eq!(
        details.preconfigured_group,
        "sip:keys@mcx.example".parse().ok()
    );
    it.rig.finish();
}

#[test]
fn a_session_that_is_busy_or_gone_or_a_long_list_means_an_invite() {
    for status in ["486 Busy Here", "481 Gone"] {
        let mut it = Standing::new();
        let session = it.call(&[id(BOB)]);
        let refer = it.rig.expect("REFER ");
        it.state("establish-request", FOCUS, "");
        it.answer("486");
        it.rig.tell(&response(&refer, status, "", ""));
        assert_eq!(it.is_free(), status.starts_with("486"));
        if !it.is_free() {
            it.rig.expect("BYE ");
        }
        it.rig.events();
        let invite = it.rig.establish(session);
        assert_ne!(line(&invite, "a=path:"), it.path());
        it.rig.finish();
    }
    let mut it = Standing::new();
    it.call(Target::users(
        (0..100).map(|n| id(&format!("sip:u{n}@mcx.example"))),
    ));
    it.rig.expect("INVITE ");
    it.open();
    it.call(&[id(BOB)]);
    it.rig.expect("INVITE ");
}

#[test]
fn an_invitation_by_reinvite_is_declined_or_accepted_and_its_end_waits_for_content() {
    let mut it = Standing::new();
    it.state("establish-request", FOCUS, "a=sendonly\r\n");
    it.rig.wait(25);
    it.rig.expect("SIP/2.0 100");
    it.answer("480");
    it.rig.events();

    it.state("establish-request", FOCUS, "a=sendonly\r\n");
    let [Event::Invited(invited, invitation)] = &it.rig.events()[..] else {
        panic!()
    };
    assert_eq!(
        (&invitation.kind, &invitation.caller),
        (&Kind::Standalone, &Some(id(BOB)))
    );
    it.rig.engine.accept(it.rig.now, *invited).unwrap();
    let ok = it.answer("200");
    assert_holds(&ok, &[">establish-success<", "a=recvonly", it.path()]);
    it.rig.events();

    it.state(
        "terminate-request",
        "Reason: SIP;cause=200;text=\"done\"\r\n",
        "",
    );
    assert_eq!((it.rig.try_sent(), it.rig.events()), (None, vec![]));
    let overtaken = short_data("t001", it.path(), Some(BOB), "late");
    it.answer_bodiless(&overtaken);
    assert_holds(&it.answer("200"), &[">terminated<", "a=sendrecv"]);
    let [
        Event::Message(of, _),
        Event::Ended(_, cause),
        Event::PreEstablished(_),
    ] = &it.rig.events()[..]
    else {
        panic!()
    };
    assert_eq!(
        (of, cause),
        (invited, &EndCause::Bye(Some(Reason::sip(200, "done"))))
    );
    it.rig.finish();
}

#[test]
fn nothing_of_one_communication_reaches_the_next() {
    let mut it = Standing::new();
    let first = it.open();
    it.rig
        .engine
        .send(it.rig.now, first, &[Payload::text("written")])
        .unwrap();
    let written = it.rig.frames().remove(0);
    it.rig
        .engine
        .send(it.rig.now, first, &[Payload::text("queued")])
        .unwrap();
    it.rig.engine.release(it.rig.now, first);
    let leave = it.rig.expect("REFER ");
    assert_eq!(
        line(&leave, "Reason: "),
        "SIP;cause=200;text=\"User requested release\""
    );
    it.rig.tell(&response(&leave, "481 Gone", "", ""));
    it.state("terminate-request", "", "");
    it.answer_bodiless(&short_data("t001", it.path(), Some(BOB), "stale"));
    assert!(it.rig.frames()[0].starts_with("MSRP t001 403 "));
    assert_eq!(it.rig.try_sent(), None);
    it.tell_msrp(&msrp_response(&written, "200 OK"));
    it.answer("200");
    assert_eq!(
        it.rig.events(),
        [
            Event::Ended(first, EndCause::Left),
            Event::PreEstablished(id(ALICE))
        ]
    );

    // A member's first message may overtake the 200 to the REFER.
    let second = it.call(&[id(BOB)]);
    it.tell_msrp(&short_data("t002", it.path(), Some(BOB), "early"));
    it.accept_refer();
    assert!(
        matches!(it.rig.events()[..], [Event::Message(of, _), Event::Established(..)] if of == second)
    );
    let [response] = &it.rig.frames()[..] else {
        panic!("more than a response")
    };
    assert!(response.starts_with("MSRP t002 200 "));
    it.rig.finish();
}

#[test]
fn a_session_in_doubt_is_hung_up_and_set_up_again() {
    let doubts: [fn(&mut Standing); 6] = [
        |it| {
            it.rig
                .engine
                .handle_msrp_closed(it.rig.now, it.rig.connection)
        },
        |it| it.tell_msrp("HTTP/1.1 400 Bad Request\r\n\r\n"),
        |it| {
            let calling = it.call(&[id(BOB)]);
            it.rig.expect("REFER ");
            it.rig.engine.leave(it.rig.now, calling);
        },
        |it| {
            let session = it.open();
            it.rig.engine.leave(it.rig.now, session);
            it.rig.expect("REFER ");
            it.rig.wait(5);
        },
        |it| {
            let session = it.open();
            it.rig.engine.set_paused(it.rig.now, session, true);
            it.state("terminate-request", "", "");
            it.rig.wait(5);
            it.rig.expect("SIP/2.0 100");
            it.rig.engine.leave(it.rig.now, session);
        },
        |it| {
            let (session, change) = (it.open(), Change::Add(vec![id(BOB)]));
            it.rig
                .engine
                .change_participants(it.rig.now, session, &change)
                .unwrap();
            it.rig.expect("INVITE ");
            it.rig.engine.leave(it.rig.now, session);
        },
    ];
    for doubt in doubts {
        let mut it = Standing::new();
        doubt(&mut it);
        it.rig.expect("BYE ");
        while it.rig.try_sent().is_some() {}
        assert!(
            (it.rig.events().iter()).any(|event| matches!(event, Event::PreEstablishedEnded(..)))
        );
        it.rig.wait(1);
        it.answer_set_up();
        it.rig.finish();
    }
}

#[test]
fn the_servers_bye_ends_the_communication_and_a_refusal_ends_the_attempts() {
    let mut it = Standing::new();
    it.open();
    it.rig.tell(&reverse(&it.invite, "BYE", 1, "", ""));
    it.rig.expect("SIP/2.0 200");
    it.rig
        .engine
        .handle_msrp_closed(it.rig.now, it.rig.connection);
    assert_eq!(it.rig.end(), EndCause::Bye(None));
    for (pause, status) in [(1, "503 Later"), (2, "403 Forbidden")] {
        it.rig.wait(pause);
        let invite = it.rig.expect("INVITE ");
        it.rig.tell(&response(&invite, status, "", ""));
        it.rig.expect("ACK ");
    }
    it.rig.wait(600);
    assert_eq!(it.rig.try_sent(), None);
    it.rig.finish();
}

#[test]
fn establish_fail_ends_the_communication_but_not_the_session() {
    let mut it = Standing::new();
    it.open();
    it.state("establish-success", FOCUS, "");
    it.answer("200");
    it.state("establish-fail", "", "");
    it.answer_bodiless("");
    it.answer("200");
    assert!(matches!(
        it.rig.events()[..],
        [
            Event::Ended(_, EndCause::Protocol(_)),
            Event::PreEstablished(_)
        ]
    ));
    it.rig.finish();
}

#[test]
fn the_outcome_of_a_refer_to_one_target_follows_by_re_invite() {
    let mut it = Standing::new();
    for overtakes in [false, true] {
        it.call(Target::user(id(BOB)));
        let refer = it.rig.expect("REFER ");
        assert_holds(
            &refer,
            &["uri=\"sip:bob@mcx.example?", "one-to-one-sds-session"],
        );
        assert!(!refer.contains("multiple-refer") && !refer.contains("sdp"));
        let ok = response(&refer, "200 OK", "", "");
        if !overtakes {
            it.rig.tell(&ok);
            it.rig.wait(100);
            assert_eq!(it.rig.events(), []);
        }
        it.state("establish-success", FOCUS, "");
        it.answer("200");
        it.rig.tell(&ok);
        let [Event::Established(_, details)] = &it.rig.events()[..] else {
            panic!()
        };
        assert!(
            details
                .session
                .as_ref()
                .unwrap()
                .as_str()
                .contains("talk-1")
        );
        it.state("terminate-request", "", "");
        it.answer_bodiless("");
        it.answer("200");
        it.rig.events();
    }
    it.rig.finish();
}

#[test]
fn establish_fail_has_the_warning_and_frees_the_session() {
    let mut it = Standing::new();
    it.call(Target::group(GROUP.parse().unwrap()));
    it.accept_refer();
    let reason = "Reason: SIP;cause=403;text=\"116 user is not part of the MCData group\"\r\n";
    it.state("establish-fail", reason, "");
    it.answer_bodiless("");
    it.answer("200");
    let [Event::Ended(_, EndCause::Refused(refusal)), _] = &it.rig.events()[..] else {
        panic!()
    };
    assert_eq!((refusal.status, refusal.warning_code), (403, Some(116)));
    assert!(it.is_free());

    it.call(Target::user(id(BOB)));
    it.accept_refer();
    it.rig.wait(200);
    assert_eq!(it.rig.end(), EndCause::Timeout);
    it.rig.finish();
}

#[test]
fn a_300_to_a_refer_is_followed_by_refer_and_a_file_to_one_user_is_not_referred() {
    let mut it = Standing::new();
    let (to, file) = (Target::user(id(BOB)), FileInfo::new("a", 1));
    (it.rig.engine.send_file(it.rig.now, &id(ALICE), to, file)).unwrap();
    it.rig.expect("INVITE sip:mcdata@mcx.example ");
    it.call(Target::alias(CHIEF.parse().unwrap()));
    let first = it.rig.expect("REFER ");
    assert_holds(
        &first,
        &["uri=\"sip:chief@", "call-to-functional-alias-ind"],
    );
    it.rig.tell(&redirection(&first));
    let second = it.rig.expect("REFER ");
    assert_holds(&second, &["uri=\"sip:bob@", "called-functional-alias-URI"]);
    assert!(!it.is_free());
    it.rig.finish();
}
