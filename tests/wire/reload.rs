//! SIGHUP.

use std::fs;

use serde_json::json;

use crate::call::{Invite, Party, by_criteria, gather};
use crate::line::short_data;
use crate::participants::CREW;
use crate::phone::{PSI, Phone};
use crate::standby::Standby;
use crate::{JSON_LOG, Server, site};

const LOGGED_OFF: &str = "SIP;cause=200;text=\"the client has logged off\"";
const NOT_AUTHORISED: &str = "101 service authorisation failed";
const BOB: &str = "id = \"sip:bob@mcx.example\"";

fn disable(server: &Server, user: &str) {
    let id = format!("id = \"sip:{user}@mcx.example\"");
    server.edit("directory.toml", &id, &format!("{id}\nenabled = false"));
}

#[track_caller]
fn assert_talking(alice: &mut Party, member: &mut Party) {
    let message = short_data("alice", b"still here");
    assert_eq!(alice.line.say(&message), 200);
    assert_eq!(member.line.hear().body, message.1);
    member.phone.assert_undisturbed();
}

#[test]
fn a_reload_changes_the_policy_and_loses_no_session() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let mut dave = Standby::on(&server, "dave");
    server.edit(
        "directory.toml",
        "\nallow-adhoc-group-data-comn = true",
        "\nallow-adhoc-group-data-comn = false",
    );
    assert!(server.reload());

    assert_talking(&mut alice, &mut bob);
    dave.phone.assert_undisturbed();
    // Each Call-ID may belong to either core.
    for _ in 0..8 {
        let refusal = "238 user not authorised to initiate the adhoc group data communication";
        Invite::session(&["dave"])
            .outcome(&mut alice.phone)
            .warns(403, refusal);
    }
    assert_eq!(server.metric("mcdata_bindings"), 3);
}

#[test]
fn a_user_who_is_disabled_is_logged_off_and_disconnected() {
    let server = site(&[JSON_LOG], "");
    let (mut alice, [mut bob, mut carol]) = gather(
        &server,
        Invite::session(&["bob", "carol"]),
        ["bob", "carol"],
    );
    let mut tablet = Standby::on(&server, "bob");
    disable(&server, "bob");
    assert!(server.reload());

    for phone in [&mut bob.phone, &mut tablet.phone] {
        assert_eq!(phone.expect("BYE").header("Reason"), LOGGED_OFF);
        while phone.next().is_some() {}
    }
    assert_talking(&mut alice, &mut carol);
    assert_eq!(server.metric("mcdata_bindings"), 2);
    Phone::tcp(server.sip_tcp, "bob")
        .log_on(&server.token("bob"))
        .warns(403, NOT_AUTHORISED);
    server.logged(&json!({ "message": "logged a client off", "user": "sip:bob@mcx.example" }));
}

#[test]
fn a_user_or_an_identity_that_is_removed_is_logged_off() {
    let server = Server::start();
    let mut phones = ["alice", "bob", "carol"].map(|user| Phone::on(&server, user));
    let mut by_number = Phone::tcp(server.sip_tcp, "alice");
    by_number.user = "tel:+15550100".into();
    by_number.log_on(&server.token("alice")).is(200);
    let directory =
        "[[user]]\nid = \"sip:alice@mcx.example\"\n[[user]]\nid = \"sip:carol@mcx.example\"\n";
    fs::write(server.dir().join("directory.toml"), directory).unwrap();
    assert!(server.reload());

    assert_eq!(server.metric("mcdata_bindings"), 2);
    assert!(phones[1].next().is_none() && by_number.next().is_none());
    phones[0].assert_undisturbed();
    phones[2].assert_undisturbed();
}

#[test]
fn live_criteria_and_affiliations_follow_the_new_policy() {
    let server = site(&[], CREW);
    let [mut alice, mut bob, erin, frank] =
        ["alice", "bob", "erin", "frank"].map(|it| Phone::on(&server, it));
    let mut tablet = Phone::on(&server, "alice");
    let dialog = by_criteria("fire").send(&mut alice);
    let (mut erin, mut frank) = (Party::answer(erin), Party::answer(frank));
    let mut alice = Party::answered(alice, dialog);
    erin.phone.subscribe(PSI, "presence", 600, "").1.is(200);
    erin.phone.notified().has("sip:fire@mcx.example");
    bob.assert_undisturbed();

    server.edit("directory.toml", BOB, &format!("{BOB}\ntags = [\"fire\"]"));
    server.edit(
        "directory.toml",
        "frank@mcx.example\"\ntags = [\"fire\"]",
        "frank@mcx.example\"",
    );
    server.edit(
        "directory.toml",
        "members = [\"sip:erin@mcx.example\", ",
        "members = [",
    );
    assert!(server.reload());
    assert_eq!(
        frank.phone.released(),
        "SIP;cause=200;text=\"no longer meets the criteria\""
    );
    assert!(!erin.phone.notified().text().contains("sip:fire@"));
    assert_talking(&mut alice, &mut Party::answer(bob));
    by_criteria("affiliated:sip:fire@mcx.example")
        .outcome(&mut tablet)
        .is(403);
}

#[test]
fn a_subscription_ends_with_the_right_to_it() {
    let server = Server::start();
    let (mut alice, [mut bob, _carol]) = gather(
        &server,
        Invite::session(&["bob", "carol"]),
        ["bob", "carol"],
    );
    alice
        .phone
        .subscribe(&alice.dialog.target, "conference", 600, "")
        .1
        .is(200);
    alice.phone.notified();
    server.edit(
        "directory.toml",
        "allow-to-recv-adhoc-group-data-comn-participants-info = true",
        "",
    );
    assert!(server.reload());
    bob.hang_up("");
    // Carol's answer may have brought one more.
    let last = std::iter::repeat_with(|| alice.phone.notified()).find(|it| it.body.is_empty());
    assert_eq!(
        last.unwrap().header("Subscription-State"),
        "terminated;reason=rejected"
    );
    server.await_log("ended a subscription");
}

#[test]
fn documents_are_read_again() {
    let server = Server::start();
    let mut alice = Phone::on(&server, "alice");
    let mut erin = Phone::on(&server, "erin");
    let by_group = by_criteria("member:sip:fire@mcx.example");
    by_group.outcome(&mut alice).is(403);

    let folder = server.dir().join("documents");
    fs::create_dir(&folder).unwrap();
    let group = "<group xmlns=\"urn:oma:xml:poc:list-service\"><list-service uri=\"sip:fire@mcx.example\">\
                 <list><entry uri=\"sip:erin@ptt.example\"><mcdata-mcdata-id xmlns=\"urn:3gpp:ns:mcpttGroupInfo:1.0\" \
                 uri=\"sip:erin@mcx.example\"/></entry></list></list-service></group>";
    fs::write(folder.join("fire.xml"), group).unwrap();
    fs::write(folder.join("other.xml"), "<other/>").unwrap();
    server.edit("mcdata.toml", "# documents =", "documents =");
    assert!(server.reload());
    by_group.send(&mut alice);
    erin.expect("INVITE");
    server.await_log("passed over a document");
}

#[test]
fn new_token_keys_admit_new_tokens_only_and_leave_bindings_alone() {
    let (server, other) = (Server::start(), Server::start());
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let (old, new) = (server.token("carol"), other.token("carol"));
    let mut carol = Phone::tcp(server.sip_tcp, "carol");
    carol.log_on(&new).warns(403, NOT_AUTHORISED);

    fs::copy(
        other.dir().join("jwks.json"),
        server.dir().join("jwks.json"),
    )
    .unwrap();
    assert!(server.reload());
    carol.log_on(&old).warns(403, NOT_AUTHORISED);
    carol.log_on(&new).is(200);
    assert_talking(&mut alice, &mut bob);
}

#[test]
fn a_bad_file_is_reported_and_nothing_of_the_reload_takes_effect() {
    let server = Server::start();
    let (mut alice, [mut bob]) = gather(&server, Invite::session(&["bob"]), ["bob"]);
    let token = server.token("bob");
    disable(&server, "bob");
    let config = fs::read_to_string(server.config()).unwrap();
    for (name, bad, cause) in [
        ("jwks.json", "{".into(), "jwks.json: "),
        (
            "directory.toml",
            "[service]\nmax-participants = 1".into(),
            "directory.toml:2: service.max-participants: unknown key",
        ),
        ("directory.toml", String::new(), "nobody could log on"),
        (
            "mcdata.toml",
            config.replace("domain = \"mcx", "domain = \"other"),
            "`domain` names every user",
        ),
    ] {
        let path = server.dir().join(name);
        let good = fs::read(&path).unwrap();
        fs::write(&path, bad).unwrap();
        assert!(!server.reload(), "{name}");
        let line = server.await_log(cause);
        assert!(
            line.contains("ERROR the reload failed") && line.contains("the old policy stays"),
            "{line}"
        );
        assert_eq!(server.metric("mcdata_reload_failed"), 1);
        assert_talking(&mut alice, &mut bob);
        fs::write(path, good).unwrap();
    }
    Phone::tcp(server.sip_tcp, "bob").log_on(&token).is(200);

    assert!(server.reload());
    assert_eq!(server.metric("mcdata_reload_failed"), 0);
    assert_eq!(bob.phone.expect("BYE").header("Reason"), LOGGED_OFF);
}

#[test]
fn a_setting_that_needs_a_restart_is_named() {
    let server = Server::start();
    server.edit("mcdata.toml", "# legs = 100000", "legs = 5");
    server.edit("mcdata.toml", "# drain-seconds = 20", "drain-seconds = 5");
    assert!(server.reload());
    let line = server.await_log("these settings change only with a restart");
    assert!(
        line.contains("limits.legs") && !line.contains("drain-seconds"),
        "{line}"
    );
}
