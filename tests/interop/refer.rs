//! SIPp plays clients that hold pre-established sessions, with literal MSRP between them.

use mcdata_sip::Transport::{self, Tcp, Udp};
use serde_json::Value;

use crate::common::{Overrides, Server};
use crate::support::msrp::{Endpoint, SHORT_DATA_TYPE, short_data};
use crate::support::process::{MCDATA, Process};
use crate::support::sipp::Held;
use crate::support::steps::{client_id, msrp_path, scenario, step};
use crate::support::{bob_is_a_medic, in_checkout};

const OWN_DIALOG: &str = "Target-Dialog: [$dialog]";
const NO_SUBSCRIPTION: &str = "Refer-Sub: false\nSupported: norefersub";
const ACCEPT_CONTACTS: [&str; 2] = [
    "*;+g.3gpp.mcdata.sds;require;explicit",
    "*;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds\";require;explicit",
];
const INFO: &str = "application/vnd.3gpp.mcdata-info+xml";
const BODIES: &str = "multipart/mixed;boundary=part";

/// For the headers portion of a URI.
fn escape(text: &str) -> String {
    let escape = |byte: u8| match byte.is_ascii_alphanumeric() {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    text.bytes().map(escape).collect()
}

/// In the spelling of clause 24.2.2.2.1, which is not the schema's.
fn info(user: &str, extensions: &str) -> String {
    format!(
        "<mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>\
         <session-type>adhoc-group-sds-session</session-type>\
         <mcdata-client-id type=\"Normal\"><mcdataString>{}</mcdataString></mcdata-client-id>\
         <anyExt>{extensions}</anyExt></mcdata-Params></mcdatainfo>",
        client_id(user)
    )
}

/// Alice's offer and mcdata-info.
fn bodies(extensions: &str) -> String {
    format!(
        "--part\nContent-Type: application/sdp\n\n\
         v=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\nm=message 9 TCP/MSRP *\n\
         a=sendrecv\na=path:{}\na=setup:active\n\
         a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload\n\
         \n--part\nContent-Type: {INFO}\n\n{}\n--part--",
        msrp_path("alice"),
        info("alice", extensions)
    )
}

/// What a REFER asks for.
struct Refer {
    headers: String,
    body: String,
}

impl Refer {
    fn with_body(content_type: &str, body: String) -> Self {
        let headers = format!(
            "Refer-To: <cid:members@mcx.example>\nRequire: multiple-refer\n\
             Resource-Priority: mcpttp.5\n\
             Content-ID: <members@mcx.example>\nContent-Type: {content_type}"
        );
        Self { headers, body }
    }

    /// Steps 8 and 10 of clause 24.2.2.2.1: every entry's URI holds the headers and the bodies.
    fn list(uris: &[&str], extensions: &str) -> Self {
        let [tag, icsi] = ACCEPT_CONTACTS.map(escape);
        let (kind, body) = (
            escape(BODIES),
            escape(&bodies(extensions).replace('\n', "\r\n")),
        );
        let entry = |uri| {
            format!(
                "<entry uri=\"{uri}?Accept-Contact={tag}&amp;Accept-Contact={icsi}\
                 &amp;Content-Type={kind}&amp;body={body}\"/>\n"
            )
        };
        let list = format!(
            "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\"><list>\n\
             {}</list></resource-lists>",
            uris.iter().map(entry).collect::<String>()
        );
        Self::with_body("application/resource-lists+xml", list)
    }

    /// Step 9: the REFER has them itself.
    fn criteria(criteria: &str) -> Self {
        let element =
            format!("<call-participants-criterias>{criteria}</call-participants-criterias>");
        let refer = Self::with_body(BODIES, bodies(&element));
        (ACCEPT_CONTACTS.iter()).fold(refer, |it, value| {
            it.and(&format!("Accept-Contact: {value}"))
        })
    }

    /// About the communication that the scenario last joined.
    fn session(rest_of_uri: &str) -> Self {
        Self {
            headers: format!("Refer-To: <[$focus]{rest_of_uri}>"),
            body: String::new(),
        }
    }

    fn and(mut self, header: &str) -> Self {
        self.headers += &format!("\n{header}");
        self
    }

    fn answered_by(self, response: &str) -> String {
        let request = step("refer").replace("{headers}", &self.headers);
        request.replace("{body}", &self.body) + &step(response)
    }

    fn join(self) -> String {
        self.and(OWN_DIALOG)
            .and(NO_SUBSCRIPTION)
            .answered_by("joined")
    }

    fn quit(self) -> String {
        self.and(OWN_DIALOG)
            .and(NO_SUBSCRIPTION)
            .answered_by("left")
            + &over("terminated")
    }
}

fn leave() -> String {
    Refer::session(";method=BYE").quit()
}

fn release() -> String {
    let reason = "Reason: SIP;cause=200;text=\"User requested release\"";
    Refer::session(";method=BYE").and(reason).quit()
}

/// Clause 24.2.5.2.1.
fn rejoin(user: &str) -> String {
    let (kind, body) = (escape(INFO), escape(&info(user, "")));
    Refer::session(&format!("?Content-Type={kind}&body={body}")).join()
}

fn hold() -> String {
    step("hold")
}

fn invited() -> String {
    step("invited") + &step("accept")
}

fn over(state: &str) -> String {
    step("over").replace("{state}", state) + &step("accept")
}

fn released() -> String {
    over("terminate-request")
}

struct Client {
    script: Held,
    msrp: Endpoint,
    /// The server's end of the MSRP session.
    path: String,
}

impl Client {
    /// Returns with the pre-established session up and bound. The scenario stops once more after
    /// `steps`, so that it can be seen to have got through them.
    fn start(server: &Server, transport: Transport, user: &str, steps: &[String]) -> Self {
        let steps = [
            step("log-on"),
            step("begin"),
            steps.concat(),
            hold(),
            step("end"),
            step("log-off"),
        ];
        let scenario = scenario(server, user, &steps.concat());
        let mut script = Held::start(server, transport, user, scenario, |command| {
            command
                .args(["-key", "msrp_path", &msrp_path(user)])
                .args(["-key", "client_id", &client_id(user)])
                .arg("-oocsf")
                .arg(in_checkout("tests/interop/sipp/alerted.xml"))
        });
        let path = script.sipp.note("path");
        let mut msrp = Endpoint::connect(&path, &msrp_path(user));
        msrp.bind(&path);
        Self { script, msrp, path }
    }

    /// The group and the session identity of the `n`th communication that it joined.
    fn joined(&mut self, n: usize) -> [String; 2] {
        ["group", "focus"].map(|name| self.script.sipp.nth_note(name, n))
    }

    fn tell(&mut self, text: &str, members: &mut [&mut Self]) {
        let body = short_data(text);
        self.msrp.send(&self.path, SHORT_DATA_TYPE, &body);
        for member in members {
            let message = member.msrp.receive();
            assert_eq!(message.from_path, member.path);
            assert_eq!(message.content_type, SHORT_DATA_TYPE);
            assert_eq!(message.body, body);
        }
    }
}

fn server() -> Server {
    Server::with(Overrides {
        directory: Some(&bob_is_a_medic),
        ..Overrides::default()
    })
}

fn finish(server: &Server, clients: impl IntoIterator<Item = Client>, deliveries: u64) {
    for client in clients {
        client.script.finish();
    }
    server.await_metric("mcdata_deliveries_total", deliveries);
    server.await_idle();
    server.await_metric("mcdata_undelivered_total", 0);
    server.await_metric("mcdata_sip_malformed_total", 0);
}

fn list_leave_rejoin_release(transport: Transport) {
    let server = server();
    let start = |user, steps: &[String]| Client::start(&server, transport, user, steps);
    let mut bob = start("bob", &[invited(), released()]);
    let mut carol = start(
        "carol",
        &[
            invited(),
            hold(),
            leave(),
            hold(),
            rejoin("carol"),
            released(),
        ],
    );
    let list = Refer::list(&["sip:bob@mcx.example", "sip:carol@mcx.example"], "");
    let mut alice = start("alice", &[hold(), list.join(), hold(), release()]);

    alice.script.resume();
    let communication = alice.joined(0);
    for member in [&mut bob, &mut carol] {
        assert_eq!(member.joined(0), communication);
        assert_eq!(member.script.sipp.note("offered-path"), member.path);
    }
    alice.tell("Who is near?", &mut [&mut bob, &mut carol]);
    carol.tell("I am, but I must go.", &mut [&mut alice, &mut bob]);

    carol.script.resume();
    carol.script.reach();
    bob.tell("Carol misses this.", &mut [&mut alice]);
    carol.script.resume();
    assert_eq!(carol.joined(1), communication);
    alice.tell("Welcome back.", &mut [&mut bob, &mut carol]);

    // With two members left, only a release ends it for them.
    alice.script.resume();
    finish(&server, [alice, bob, carol], 7);
}

#[test]
fn a_list_starts_a_session_that_is_left_rejoined_and_released_over_udp() {
    list_leave_rejoin_release(Udp);
}

#[test]
fn a_list_starts_a_session_that_is_left_rejoined_and_released_over_tcp() {
    list_leave_rejoin_release(Tcp);
}

#[test]
fn criteria_select_the_members_of_one_communication_after_another() {
    let server = server();
    let start = |user, steps: &[String]| Client::start(&server, Tcp, user, steps);
    let mut bob = start("bob", &[invited(), released(), invited(), released()]);
    let carol = start("carol", &[]);
    let round = [hold(), Refer::criteria("medic").join(), hold(), release()].concat();
    let mut alice = start("alice", &[round.clone(), round]);

    for n in 0..2 {
        alice.script.resume();
        assert_eq!(alice.joined(n), bob.joined(n));
        alice.tell(&format!("Casualty at gate {n}."), &mut [&mut bob]);
        alice.script.resume();
        // The ACK of his second re-INVITE in each round says that his session is free again.
        bob.script.sipp.nth_note("acknowledged", 2 * n + 1);
    }
    assert_ne!(alice.joined(0), alice.joined(1));
    finish(&server, [alice, bob, carol], 2);
}

#[test]
fn the_group_of_an_alert_is_called_by_its_id() {
    let server = server();
    let mut bob = Client::start(&server, Tcp, "bob", &[invited(), released()]);
    let raised = Process::spawn(MCDATA, |command| {
        command
            .args([
                "--json",
                "alert",
                "--as=alice",
                "--criteria=medic",
                "--config",
            ])
            .arg(server.config())
    })
    .succeed();
    let raised: Value = serde_json::from_str(&raised).unwrap();
    let group = bob.script.sipp.note("alert");
    assert_eq!(raised["group"], group);

    let indication = "<adhoc-grp-emg-alert-grp-ind>true</adhoc-grp-emg-alert-grp-ind>";
    let refer = Refer::list(&[&group], indication);
    let steps = [hold(), refer.join(), hold(), release()];
    let mut alice = Client::start(&server, Tcp, "alice", &steps);
    alice.script.resume();
    assert_eq!(alice.joined(0)[0], group);
    assert_eq!(alice.joined(0), bob.joined(0));
    bob.tell("On my way.", &mut [&mut alice]);
    alice.script.resume();

    // The alert outlasts the communication and its members.
    alice.script.finish();
    bob.script.finish();
    server.await_metric("mcdata_bindings", 0);
    server.await_metric("mcdata_alerts", 1);
    Process::spawn(MCDATA, |command| {
        command
            .args(["alert", "--as=alice", "--cancel", &group, "--config"])
            .arg(server.config())
    })
    .succeed();
    drop((alice.msrp, bob.msrp));
    finish(&server, [], 1);
}

#[test]
fn a_refer_without_refer_sub_gets_its_notifications() {
    let server = server();
    let mut bob = Client::start(&server, Tcp, "bob", &[invited(), released()]);
    let refer = Refer::list(&["sip:bob@mcx.example"], "").and(OWN_DIALOG);
    let steps = [refer.answered_by("notified"), leave()];
    let mut alice = Client::start(&server, Tcp, "alice", &steps);
    assert_eq!(alice.joined(0), bob.joined(0));
    finish(&server, [alice, bob], 0);
}

#[test]
fn a_refer_that_names_another_user_s_dialog_is_refused() {
    let server = server();
    let mut bob = Client::start(&server, Tcp, "bob", &[]);
    let carol = Client::start(&server, Tcp, "carol", &[]);
    let dialog = format!("Target-Dialog: {}", bob.script.sipp.note("dialog"));
    let refer = Refer::list(&["sip:carol@mcx.example"], "").and(NO_SUBSCRIPTION);
    let steps = [refer.and(&dialog).answered_by("forbidden")];
    let alice = Client::start(&server, Tcp, "alice", &steps);
    finish(&server, [alice, bob, carol], 0);
    server.await_metric("mcdata_communications_started_total", 0);
}
