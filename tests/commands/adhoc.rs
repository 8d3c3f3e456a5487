//! Criteria, alerts, affiliation, other ways to log on, and the commands of a chat.

use serde_json::json;

use crate::common::{Overrides, Process, Server, eventually};
use crate::scene::{Chat, WAYS, refused, run};
use crate::{assert_holds, fail, listen, succeed};

const DIRECTORY: &str = r#"
[[user]]
id = "sip:erin@mcx.example"
tags = ["medic"]
mission-critical-organization = "City Fire"
implicit-affiliations = ["sip:fire@mcx.example"]

[[user]]
id = "sip:frank@mcx.example"
user-profile-index = 1
pre-selected-indication = true

[[user]]
id = "sip:frank@mcx.example"
user-profile-index = 2
allow-adhoc-group-data-comn = false

[[user]]
id = "sip:sensor@mcx.example"
gateway = "sip:dave@mcx.example"

[[group]]
id = "sip:fire@mcx.example"
members = ["sip:bob@mcx.example", "sip:erin@mcx.example"]
"#;

fn start() -> Server {
    Server::with(Overrides {
        directory: Some(&|text| text.replace("\nimplicit-", "\n# implicit-") + DIRECTORY),
        ..Overrides::default()
    })
}

#[test]
fn criteria_select_by_tag_location_and_affiliation() {
    let server = start();
    let erin = listen(&server, "erin", &[]);
    let bob = listen(
        &server,
        "bob",
        &["--affiliate=fire", "--location", "-33.86,151.2"],
    );
    for way in WAYS {
        for (criteria, listeners) in [
            ("tag:medic", &[&erin][..]),
            ("within:-33.86;151.2;100", &[&bob]),
            ("affiliated:sip:fire@mcx.example", &[&erin, &bob]),
            ("affiliated:fire", &[&erin, &bob]),
            ("medic, member:fire", &[&erin]),
        ] {
            let sent = run(
                &server,
                &["send", "--as=alice", "--criteria", criteria, criteria],
                way,
            );
            assert_eq!(sent["pre-established"], !way.is_empty());
            for listener in listeners {
                assert_eq!(listener.json()["text"], criteria);
            }
        }
        let nobody = ["send", "--as=alice", "--criteria=tag:pilot", "x"];
        assert_eq!(refused(&server, &nobody, way), json!([403, 240]));
    }
    let proposing = [
        "send",
        "--as=alice",
        "--to=bob",
        "--propose-group=gate4",
        "x",
    ];
    assert_eq!(
        run(&server, &proposing, &[])["group"],
        "sip:gate4@mcx.example"
    );
}

#[test]
fn affiliations_are_shown_for_each_client_and_a_refused_one_fails() {
    let server = start();
    let show = ["affiliations", "--as=bob"];
    assert_holds(&succeed(&mut server.command(&show)), &["no group"]);
    assert_eq!(
        run(&server, &show, &["--affiliate=fire"])["this-client"],
        true
    );
    let _bob = listen(&server, "bob", &["--affiliate=fire"]);
    let shown = run(&server, &show, &[]);
    assert_eq!(
        (&shown["groups"], &shown["this-client"]),
        (&json!(["sip:fire@mcx.example"]), &json!(false))
    );
    let (_, error) = fail(&mut server.command(&["listen", "--as=carol", "--affiliate=fire"]));
    assert_holds(&error, &["did not affiliate", "sip:fire@mcx.example"]);
}

#[test]
fn an_alert_is_raised_talked_to_and_cancelled() {
    let server = start();
    let bob = listen(&server, "bob", &["--location=48.85,2.35"]);
    let raise = [
        "alert",
        "--as=erin",
        "--criteria=within:48.85;2.35;500",
        "--location=48.851,2.35",
    ];
    let raised = run(&server, &raise, &[]);
    assert_eq!(raised["confirmed"], true);
    let group = raised["group"].as_str().unwrap();
    let alert = json!({
        "event": "alert", "from": "sip:erin@mcx.example", "group": group,
        "location": "48.851,2.35", "organisation": "City Fire", "adhoc": true, "originated-by": null,
    });
    assert_eq!(bob.json(), alert);
    for way in WAYS {
        run(
            &server,
            &["send", "--as=erin", "--alert-group", group, "help"],
            way,
        );
        let message = bob.json();
        assert_eq!(
            (&message["text"], &message["group"]),
            (&json!("help"), &json!(group))
        );
    }
    let cancel = ["alert", "--as=erin", "--cancel", group];
    assert_eq!(run(&server, &cancel, &[])["confirmed"], true);
    assert_eq!(bob.json()["event"], "alert-cancelled");
    assert_eq!(refused(&server, &cancel, &[]), json!([403, 247]));
    let (_, error) = fail(&mut server.command(&["send", "--as=erin", "--alert-group", group, "x"]));
    assert_holds(&error, &["warning 240", "may have been cancelled"]);
}

#[test]
fn publish_profile_and_gateway_decide_the_log_on() {
    let server = start();
    let udp = format!("--server=udp:{}", server.sip_udp);
    let mut bob = listen(&server, "bob", &["--publish", &udp]);
    let second =
        Process::spawn(&mut server.command(&["--json", "listen", "--as=bob", "--publish"]));
    assert_eq!(second.json()["multiple-devices"], true);
    drop(second);
    let send = ["send", "--as=frank", "--to=bob", "--adhoc", "hello"];
    for how in [&[][..], &["--publish"]] {
        run(&server, &send, &[how, &["--profile=1"]].concat());
        assert_eq!(bob.json()["text"], "hello");
        assert_eq!(
            refused(&server, &send, &[how, &["--profile=2"]].concat()),
            json!([403, 238])
        );
    }
    let sensor = ["send", "--as=sensor", "--via-gateway", "--to=bob", "21 C"];
    assert_eq!(refused(&server, &sensor, &[]), json!([403, 101]));
    let mut gateway = listen(&server, "dave", &[]);
    run(&server, &sensor, &[]);
    assert_eq!(bob.json()["text"], "21 C");
    assert!(bob.terminate().success() && gateway.terminate().success());
    server.await_metric("mcdata_bindings", 0);
}

#[test]
fn a_chat_adds_lists_and_removes_members() {
    for way in WAYS {
        let server = start();
        let [bob, carol, erin] = ["bob", "carol", "erin"].map(|user| listen(&server, user, way));
        let mut chat = Chat::open(
            &server,
            &["--as=alice", "--to=bob", "--adhoc", "--commands"],
            way,
        );
        assert_eq!(chat.ask("/add carol")["event"], "done");
        chat.await_connected(&["alice", "bob", "carol"]);
        chat.say("//who");
        assert_eq!(
            (&bob.json()["text"], &carol.json()["text"]),
            (&json!("/who"), &json!("/who"))
        );
        assert_eq!(chat.ask("/remove bob")["event"], "done");
        assert_eq!(bob.json()["event"], "ended");
        assert_eq!(chat.ask("/criteria tag:pilot")["warning"], 240);
        assert_eq!(chat.ask("/criteria medic")["event"], "done");
        chat.await_connected(&["alice", "carol", "erin"]);
        assert_eq!(chat.ask("/location 1,2")["event"], "done");
        assert_eq!(chat.ask("/whom")["event"], "failed");
        chat.say("/release");
        assert_eq!(chat.process.wait().code(), Some(1));
        assert_eq!(
            (&carol.json()["event"], &erin.json()["event"]),
            (&json!("ended"), &json!("ended"))
        );
    }
}

#[test]
fn a_member_rejoins_and_piped_slashes_are_text() {
    for way in WAYS {
        let server = start();
        let [mut bob, carol] = ["bob", "carol"].map(|user| listen(&server, user, &[]));
        let mut alice = Chat::open(
            &server,
            &["--as=alice", "--to=bob,carol", "--commands"],
            way,
        );
        alice.await_connected(&["alice", "bob", "carol"]);
        assert!(bob.terminate().success());
        alice.await_connected(&["alice", "carol"]);
        let rejoin = format!(
            "--rejoin={}",
            alice.established["session"].as_str().unwrap()
        );
        assert_eq!(
            refused(&server, &["chat", "--as=dave", &rejoin], way),
            json!([403, 241])
        );

        let mut bob = Chat::open(&server, &["--as=bob", &rejoin], way);
        assert_eq!(bob.established["pre-established"], !way.is_empty());
        bob.say("/release");
        assert_eq!(bob.end(), Some(0));
        assert_eq!(alice.process.json()["text"], "/release");
        assert_eq!(carol.json()["text"], "/release");
        alice.await_connected(&["alice", "carol"]);
        assert_eq!(alice.end(), Some(0));
        assert_eq!(carol.json()["event"], "ended");
        eventually(
            || match refused(&server, &["chat", "--as=bob", &rejoin], way) {
                refusal if refusal == json!([404, 137]) => Ok(()),
                other => Err(other.to_string()),
            },
        );
    }
}

#[test]
fn a_member_who_may_start_nothing_rejoins_beside_a_pre_established_session() {
    let server = start();
    let _frank = listen(&server, "frank", &["--profile=2"]);
    let alice = Chat::open(&server, &["--as=alice", "--to=frank", "--adhoc"], &[]);
    let session = alice.established["session"].as_str().unwrap();
    let rejoin = ["--as=frank", "--profile=2", "--rejoin", session];
    let mut frank = Chat::open(&server, &rejoin, &["--pre-established"]);
    assert_eq!(frank.established["pre-established"], false);
    frank.say("back");
    assert_eq!(alice.process.json()["text"], "back");
}
