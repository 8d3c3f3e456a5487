//! Short data by MESSAGE (TS 24.282 clause 9.2.2), its dispositions (12.2), and an alias as its target.

use mcdata_sip::{Message, Transport};

use super::lines::{
    NEW_TAG, body, done, for_service, has_text, has_uri, header, id, info, lacks, list, noted, ok,
    part, request, response, uri_element, with_parts,
};
use super::stage::Stage;
use crate::support::steps::step;

const SIGNALLING: &str = "vnd.3gpp.mcdata-signalling";
const PAYLOAD: &str = "vnd.3gpp.mcdata-payload";
/// A date, a conversation ID and a message ID, with no NUL and nothing special to a pattern.
const STAMP: &str = "\x01\x67\u{87}\u{a3}\x40conversation-id!the-message-id!!";
const ONE_TO_ONE: &str = "<request-type>one-to-one-sds</request-type>";

/// An SDS SIGNALLING PAYLOAD that asks to hear of delivery.
fn signalling() -> String {
    format!("\x01{STAMP}\u{81}")
}

/// A DATA PAYLOAD of the shortest text whose length has no NUL in it.
fn payload() -> String {
    format!("\x03\x01\x78\x01\x01\x01{}", "Meet at gate 12!".repeat(16))
}

/// An SDS NOTIFICATION of DELIVERED.
fn delivered() -> String {
    format!("\x05\x02{STAMP}")
}

/// Checks that a part has this type, these further headers, and just these bytes.
fn has_part(content_type: &str, headers: &str, content: &str) -> String {
    body(&format!(
        "{content_type}{headers}[[:space:]]{{4}}{content}[[:space:]]{{2}}--"
    ))
}

fn send(addressing: &[String]) -> String {
    let content = [part(SIGNALLING, &signalling()), part(PAYLOAD, &payload())];
    with_parts("message", &[addressing, &content].concat())
}

fn accepted() -> String {
    response(202, &[header("To", ";tag="), lacks("Warning:")])
}

/// `user` gets alice's message, unchanged.
fn receive(user: &str, request_type: &str, checks: &[String]) -> [String; 3] {
    let common = [
        for_service("sds"),
        header("To", &id(user)),
        has_text("request-type", request_type),
        has_uri("mcdata-request-uri", user),
        has_uri("mcdata-calling-user-id", "alice"),
        has_part(SIGNALLING, "", &signalling()),
        has_part(PAYLOAD, "", &payload()),
        lacks("resource-lists"),
    ];
    [
        request("MESSAGE", &[&common, checks].concat()),
        ok(NEW_TAG),
        done(),
    ]
}

/// Stops, and then tells alice that her message has come.
fn notify(params: &str) -> [String; 3] {
    let parts = [
        info(params, ""),
        list(&id("alice")),
        part(SIGNALLING, &delivered()),
    ];
    [step("hold"), with_parts("message", &parts), accepted()]
}

fn notified(checks: &[String]) -> [String; 3] {
    let common = [
        for_service("sds"),
        has_uri("mcdata-request-uri", "alice"),
        lacks("request-type"),
        lacks(PAYLOAD),
    ];
    [
        request("MESSAGE", &[&common, checks].concat()),
        ok(NEW_TAG),
        done(),
    ]
}

pub(super) fn one_to_one(transport: Transport) -> Vec<Message> {
    let mut stage = Stage::new(transport, &[]);
    let message = receive("bob", "one-to-one-sds", &[lacks("mcdata-calling-group-id")]);
    let mut bob = stage.enter("bob", &notify(""), &message);
    let notification = notified(&[
        header("P-Asserted-Identity", &id("bob")),
        has_uri("mcdata-calling-user-id", "bob"),
        has_part(SIGNALLING, "[[:space:]]*[[:print:]]*", &delivered()),
    ]);
    let steps = [send(&[info(ONE_TO_ONE, ""), list(&id("bob"))]), accepted()];
    let mut alice = stage.enter("alice", &steps, &notification);
    bob.sipp.note("done");
    bob.resume();
    alice.sipp.note("done");
    stage.finish([alice, bob])
}

pub(super) fn group(transport: Transport) -> Vec<Message> {
    // So long that only the last member's report can be what ends the gathering.
    let mut stage = Stage::new(transport, &[("[service]", "[service]\ntdc1 = 'PT1H'")]);
    let (group, users) = (id("station"), ["bob", "carol"]);
    let in_group = || has_uri("mcdata-calling-group-id", "station");
    let mut members = users.map(|user| {
        let steps = notify(&uri_element("mcdata-calling-group-id", &group));
        stage.enter(user, &steps, &receive(user, "group-sds", &[in_group()]))
    });
    let [from_bob, from_carol] = users.map(|user| {
        let description = format!("[[:space:]]+Content-Description: {}", id(user));
        has_part(SIGNALLING, &description, &delivered())
    });
    let from_psi = header("P-Asserted-Identity", &id("mcdata"));
    let notifications = notified(&[from_psi, in_group(), from_bob, from_carol]);
    let params = "<request-type>group-sds</request-type>".to_owned()
        + &uri_element("mcdata-request-uri", &group);
    let mut alice = stage.enter(
        "alice",
        &[send(&[info(&params, "")]), accepted()],
        &notifications,
    );
    for member in &mut members {
        member.sipp.note("done");
        member.resume();
    }
    alice.sipp.note("done");
    stage.finish(members.into_iter().chain([alice]))
}

pub(super) fn alias(transport: Transport) -> Vec<Message> {
    let (mut stage, alias) = (Stage::new(transport, &[]), id("duty-officer"));
    let as_alias = has_uri("called-functional-alias-URI", "duty-officer");
    let mut carol = stage.enter(
        "carol",
        &[step("activate").replace("{alias}", &alias), ok("")],
        &receive("carol", "one-to-one-sds", &[as_alias]),
    );
    let to_alias = "<call-to-functional-alias-ind>true</call-to-functional-alias-ind>";
    let called = uri_element("called-functional-alias-URI", &alias);
    let holder = noted(
        "holder",
        "[^/]mcdata-request-uri[^/]*mcdataURI.(sip:[-@.[:alnum:]]+)",
    );
    let steps = [
        send(&[info(ONE_TO_ONE, to_alias), list(&alias)]),
        response(300, &[holder]),
        send(&[info(ONE_TO_ONE, &called), list("[$holder]")]),
        accepted(),
    ];
    let mut alice = stage.enter("alice", &steps, &[]);
    assert_eq!(alice.sipp.note("holder"), id("carol"));
    carol.sipp.note("done");
    stage.finish([alice, carol])
}
