//! SIGTERM.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use rustix::process::Signal;
use serde_json::json;

use crate::call::{Invite, Party, SUCCEEDED, gather};
use crate::common::eventually;
use crate::line::{FILE, short_data};
use crate::media::pattern;
use crate::phone::{PSI, Phone, Sip};
use crate::standby::{Refer, Standby};
use crate::{JSON_LOG, Server, site};

pub const SHUTTING_DOWN: &str = "SIP;cause=503;text=\"the server is shutting down\"";
/// Longer than any test waits, so that what happens was not brought about by the deadline.
pub const PATIENT: (&str, &str) = ("# drain-seconds = 20", "drain-seconds = 3600");

/// Half of a file has passed, which keeps a draining server running.
pub struct Transfer {
    pub sender: Party,
    member: Party,
}

impl Transfer {
    pub fn begin(server: &Server) -> Self {
        let (mut sender, [member]) = gather(server, Invite::file(&["zoe"], 10), ["zoe"]);
        assert_eq!(
            sender.line.chunk("file", "1-5/10", (FILE, b"first"), '+'),
            200
        );
        Self { sender, member }
    }

    pub fn finish(mut self) {
        assert_eq!(
            self.sender
                .line
                .chunk("file", "6-10/10", (FILE, b" half"), '$'),
            200
        );
        assert_eq!(self.member.line.hear().body, b"first half");
        self.sender
            .phone
            .tell(&mut self.sender.dialog, "BYE", "", ("", b""));
        assert_eq!(self.member.phone.expect("BYE").header("Reason"), SUCCEEDED);
    }
}

#[track_caller]
pub fn assert_turned_away(response: Sip) {
    let seconds: u32 = response.is(503).header("Retry-After").parse().unwrap();
    assert!((5..=10).contains(&seconds));
}

#[test]
fn new_work_gets_503_while_a_transfer_goes_on() {
    let mut server = site(&[PATIENT], "");
    let transfer = Transfer::begin(&server);
    let (mut bob, _carol) = (Phone::on(&server, "bob"), Phone::on(&server, "carol"));
    assert_eq!(server.get("/readyz").0, 200);
    server.drain();

    assert_eq!(server.get("/readyz").0, 503);
    for _ in 0..8 {
        assert_turned_away(Invite::standalone(&["carol"]).outcome(&mut bob));
    }
    assert_turned_away(crate::standby::pre_establish().outcome(&mut bob));
    assert_turned_away(bob.raise("fire"));
    assert_turned_away(bob.subscribe(PSI, "presence", 600, "").1);
    assert_turned_away(bob.ask(&mut bob.dialog(PSI, PSI), "OPTIONS", "", ("", b"")));
    assert_turned_away(Phone::tcp(server.sip_tcp, "dave").log_on(&server.token("dave")));
    // Whoever is logged on may stay, or go.
    bob.log_on(&server.token("bob")).is(200);
    bob.register(";expires=0", "").is(200);

    transfer.finish();
    assert!(server.process.wait().success());
}

#[test]
fn idle_sessions_get_bye_at_once() {
    let mut server = site(&[PATIENT], "");
    let transfer = Transfer::begin(&server);
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let mut carol = Standby::on(&server, "carol");
    carol.phone.subscribe(PSI, "presence", 600, "").1.is(200);
    carol.phone.notified();
    let (mut dave, mut erin) = (Phone::on(&server, "dave"), Phone::on(&server, "erin"));
    let mut ringing = Invite::session(&["erin"]).send(&mut dave);
    let invitation = erin.expect("INVITE");
    erin.reply(&invitation, "180 Ringing", "");
    server.drain();

    for phone in [&mut alice.phone, &mut bob.phone, &mut carol.phone] {
        assert_eq!(phone.released(), SHUTTING_DOWN);
    }
    assert_eq!(
        carol.phone.notified().header("Subscription-State"),
        "terminated;reason=deactivated"
    );
    assert_turned_away(carol.ask(&Refer::like(&Invite::session(&["bob"]))));
    assert_turned_away(dave.outcome(&mut ringing, "INVITE"));
    assert_eq!(erin.expect("CANCEL").header("Reason"), SHUTTING_DOWN);
    transfer.finish();
    assert!(server.process.wait().success());
}

#[test]
fn a_session_finishes_the_message_that_was_begun_and_takes_no_other() {
    let mut server = site(&[PATIENT], "");
    let transfer = Transfer::begin(&server);
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let (kind, body) = short_data("alice", &pattern(5000));
    let len = body.len();
    assert_eq!(
        alice
            .line
            .chunk("long", &format!("1-100/{len}"), (kind, &body[..100]), '+'),
        200
    );
    server.drain();

    assert_eq!(bob.line.say(&short_data("bob", b"too late")), 403);
    assert_eq!(
        alice.line.chunk(
            "long",
            &format!("101-{len}/{len}"),
            (kind, &body[100..]),
            '$'
        ),
        200
    );
    assert_eq!(alice.phone.released(), SHUTTING_DOWN);
    assert_eq!(bob.line.hear().body, body);
    assert_eq!(bob.phone.released(), SHUTTING_DOWN);
    assert_eq!(server.metric("mcdata_undelivered_total"), 0);
    transfer.finish();
    assert!(server.process.wait().success());
}

#[test]
fn a_member_who_is_still_ringing_gets_an_accepted_message() {
    let mut server = site(&[PATIENT], "");
    let [mut alice, bob, carol] = ["alice", "bob", "carol"].map(|it| Phone::on(&server, it));
    let dialog = Invite::standalone(&["bob", "carol"]).send(&mut alice);
    let (bob, mut alice) = (Party::answer(bob), Party::answered(alice, dialog));
    let message = short_data("alice", b"evacuate");
    assert_eq!(alice.line.say(&message), 200);
    alice.hang_up("");
    server.drain();

    for mut member in [bob, Party::answer(carol)] {
        assert_eq!(member.line.hear().body, message.1);
        assert_eq!(member.phone.expect("BYE").header("Reason"), SUCCEEDED);
    }
    assert!(server.process.wait().success());
}

fn assert_cut_off(server: &Server, transfer: &mut Transfer) {
    for party in [&mut transfer.sender, &mut transfer.member] {
        assert_eq!(party.phone.expect("BYE").header("Reason"), SHUTTING_DOWN);
    }
    let record = server
        .logged(&json!({ "message": "communication finished", "messages": 0, "received": [] }));
    assert_eq!(record["missed"][0]["reason"], "the server is shutting down");
}

#[test]
fn what_outlasts_the_drain_time_is_cut_off_with_a_reason_and_a_record() {
    let mut server = site(&[JSON_LOG], "");
    let mut transfer = Transfer::begin(&server);
    // The time is one of the settings that a reload changes.
    server.edit("mcdata.toml", PATIENT.0, "drain-seconds = 1");
    assert!(server.reload());
    assert!(server.process.terminate().success());
    assert_cut_off(&server, &mut transfer);
    server.logged(&json!({ "message": "draining", "seconds": 1 }));
    server.logged(
        &json!({ "level": "WARN", "reason": "drain-seconds has passed", "communications": 1 }),
    );
}

#[test]
fn a_second_signal_stops_the_server_without_waiting() {
    let mut server = site(&[PATIENT, JSON_LOG], "");
    let _transfer = Transfer::begin(&server);
    server.drain();
    server.process.signal(Signal::INT);
    assert_eq!(server.process.wait().code(), Some(1));
    assert!(
        server
            .log()
            .contains("a second signal stopped the server before it had drained")
    );
    assert!(server.log().contains("communication finished"));
}

/// Sends numbered messages, many at a time, up to the first refusal. Returns those that got 200.
fn talk(sender: &mut Party, progress: &AtomicU64) -> Vec<Vec<u8>> {
    let mut accepted = Vec::new();
    for round in 0u32.. {
        let send = |n: u32| {
            let (kind, body) = short_data(
                "alice",
                &[&(round * 16 + n).to_be_bytes()[..], &pattern(300)].concat(),
            );
            let id = format!("Message-ID: m{round}x{n}\r\n");
            (
                sender.line.request("SEND", &id, Some((kind, &body)), '$'),
                body,
            )
        };
        let sent: Vec<_> = (0..16).map(send).collect();
        let before = accepted.len();
        for (id, body) in sent {
            match sender.line.status(&id) {
                200 => accepted.push(body),
                status => assert!([403, 481].contains(&status), "{status}"),
            }
        }
        progress.fetch_add(1, Ordering::Relaxed);
        if accepted.len() < before + 16 {
            break;
        }
    }
    accepted
}

#[test]
fn a_reload_and_a_drain_under_load_lose_no_accepted_message() {
    const SESSIONS: usize = 3;
    let mut server = site(&[PATIENT, JSON_LOG], "");
    let transfer = Transfer::begin(&server);
    let mut sessions: Vec<_> = (0..SESSIONS)
        .map(|session| {
            let names: [_; 5] = std::array::from_fn(|n| format!("user{session}x{n}"));
            let names = names.each_ref().map(String::as_str);
            let mut caller = Phone::on(&server, "alice");
            let phones = names.map(|it| Phone::on(&server, it));
            let dialog = Invite::session(&names).send(&mut caller);
            let members = phones.map(Party::answer);
            (Party::answered(caller, dialog), members)
        })
        .collect();
    let progress: [AtomicU64; SESSIONS] = Default::default();
    let await_traffic = || {
        let goals = progress
            .each_ref()
            .map(|it| it.load(Ordering::Relaxed) + 20);
        let is_there = |(it, goal): (&AtomicU64, u64)| it.load(Ordering::Relaxed) >= goal;
        eventually(|| {
            progress
                .iter()
                .zip(goals)
                .all(is_there)
                .then_some(())
                .ok_or("no traffic".into())
        });
    };

    let accepted: usize = thread::scope(|scope| {
        let running: Vec<_> = (sessions.iter_mut().zip(&progress))
            .map(|((sender, members), progress)| {
                let heard = members.each_mut().map(|member| {
                    scope.spawn(|| {
                        let mut heard = Vec::new();
                        while let Some(frame) = member.line.next() {
                            assert_eq!(frame.flag, '$');
                            member.line.respond(&frame, "200 OK");
                            heard.push(frame.body);
                        }
                        assert_eq!(member.phone.released(), SHUTTING_DOWN);
                        heard
                    })
                });
                (scope.spawn(|| talk(sender, progress)), heard)
            })
            .collect();
        await_traffic();
        server.edit(
            "directory.toml",
            "max-no-participants = 10000",
            "max-no-participants = 9",
        );
        assert!(server.reload());
        await_traffic();
        server.drain();
        let mut total = 0;
        for (sender, members) in running {
            let accepted = sender.join().unwrap();
            for heard in members.map(|it| it.join().unwrap()) {
                assert!(heard == accepted, "{} of {}", heard.len(), accepted.len());
            }
            total += accepted.len();
        }
        total
    });
    assert!(accepted >= SESSIONS * 40 * 16);
    assert_eq!(
        server.metric("mcdata_deliveries_total"),
        accepted as u64 * 5
    );
    transfer.finish();
    assert!(server.process.wait().success());

    let records: Vec<_> = server
        .lines()
        .into_iter()
        .filter(|it| it["message"] == "communication finished")
        .collect();
    assert_eq!(records.len(), SESSIONS + 1);
    assert!(
        records.iter().all(|it| it["missed"] == json!([])),
        "{records:?}"
    );
    assert_eq!(
        records
            .iter()
            .map(|it| it["messages"].as_u64().unwrap())
            .sum::<u64>(),
        accepted as u64 + 1
    );
}
