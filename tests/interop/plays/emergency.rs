//! A one-to-one session becomes an emergency, and then normal again (TS 24.282 clauses 6.3.7.1.19
//! and 6.3.7.1.20).

use mcdata_sip::{Message, Transport};

use super::lines::{
    NEW_TAG, answered, body, call, called, done, has_text, has_uri, header, info, lacks, ok,
    request, sdp, with_parts,
};
use super::stage::Stage;
use crate::support::steps::{msrp_path, step};

const EMERGENCY: &str = "mcpttp.15";
const NORMAL: &str = "mcpttp.4";
const SESSION: &str = "one-to-one-sds-session";

fn media(user: &str) -> String {
    sdp(&format!(
        "m=message 9 TCP/MSRP *\na=sendrecv\na=path:{}\na=setup:active\n\
         a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload",
        msrp_path(user)
    ))
}

fn has_media() -> String {
    body(r"m=message [1-9][0-9]* TCP/MSRP \*") + &body("a=sendrecv")
}

fn has_alert(value: bool) -> String {
    format!("[^/]alert-ind[^/]*mcdataBoolean.{value}")
}

fn modify(cseq: &str, priority: &str, params: &str, is_emergency: bool) -> String {
    let info = info(
        params,
        &format!("<emergency-ind>{is_emergency}</emergency-ind>"),
    );
    (with_parts("modify", &[media("alice"), info]).replace("{cseq}", cseq))
        .replace("{priority}", priority)
}

/// That re-INVITE as bob gets it. It must not tell of the alert that was refused.
fn modified(priority: &str, is_emergency: bool) -> String {
    let checks = [
        header("Resource-Priority", &format!("^ *{priority}$")),
        has_media(),
        has_uri("mcdata-calling-user-id", "alice"),
        has_text("emergency-ind", &is_emergency.to_string()),
        lacks(&has_alert(true)),
    ];
    request("INVITE", &checks)
}

pub(super) fn upgrade(transport: Transport) -> Vec<Message> {
    let service = format!(
        "[service]\nemergency-resource-priority = '{EMERGENCY}'\nnormal-resource-priority = '{NORMAL}'"
    );
    let edits = [
        ("[service]", &*service),
        ("allow-activate-emergency-alert = true", ""),
    ];
    let mut stage = Stage::new(transport, &edits);

    let answer = |tag| with_parts("answer", &[media("bob")]).replace("{tag}", tag);
    let steps = [
        called("sds", SESSION, has_media() + &lacks("emergency-ind")),
        answer(NEW_TAG),
        modified(EMERGENCY, true),
        answer(""),
        modified(NORMAL, false),
        answer(""),
        request("BYE", &[header("To", NEW_TAG)]),
        ok(""),
        done(),
    ];
    let mut bob = stage.enter("bob", &[], &steps);

    let alert = "<alert-ind type=\"Normal\"><mcdataBoolean>true</mcdataBoolean></alert-ind>";
    let pending = header(
        "Warning",
        r"^ *399 mcx\.example .149 SIP[- ]INFO request pending.$",
    );
    let outcome = [
        header("Info-Package", r"^ *g\.3gpp\.mcdata-info$"),
        header("Content-Disposition", "^ *Info-Package$"),
        has_text("emergency-ind", "true"),
        body(&has_alert(false)),
    ];
    let steps = [
        call("sds", SESSION, media("alice")),
        answered("1", &[has_media(), lacks("Warning:")]),
        modify("2", EMERGENCY, alert, true),
        answered("2", &[has_media(), pending]),
        request("INFO", &outcome),
        ok(""),
        modify("3", NORMAL, "", false),
        answered("3", &[has_media(), lacks("Warning:")]),
        step("end"),
    ];
    let alice = stage.enter("alice", &steps, &[]);
    bob.sipp.note("done");
    stage.finish([alice, bob])
}
