//! The torture messages of RFC 4475, given to the server's procedures in this process. Their Via
//! headers name other people's hosts, so no socket is opened and the replies go nowhere.

use std::collections::BTreeSet;
use std::fs;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcdata_bodies::policy::{Policy, ServiceConfig, UserProfile};
use mcdata_control::{Action, Config, Control, Finding, Grant, Shards, Shared, Task};
use mcdata_sip::{Flow, Framer, Message, Transport};
use rand::{SeedableRng, rngs::StdRng};

use self::Expected::{Dropped, Served, Status};
use crate::support::outside_data;
use crate::support::process::Process;

#[derive(Clone, Copy)]
enum Expected {
    /// The status that the RFC names.
    Status(u16),
    /// The RFC asks for, or allows, what any well-formed request of the kind gets.
    Served(u16),
    /// A response that nobody asked for.
    Dropped,
}

/// Warning 101: a REGISTER with no access token.
const NO_TOKEN: Expected = Served(403);
/// Warning 141: an INVITE or MESSAGE from somebody who is not logged on.
const STRANGER: Expected = Served(404);

/// Where the RFC leaves a choice, this is the one that we have made.
const CASES: [(&str, Expected); 49] = [
    ("wsinv", Status(481)),
    ("intmeth", Status(501)),
    ("esc01", STRANGER),
    ("escnull", NO_TOKEN),
    ("esc02", Status(501)),
    ("lwsdisp", Served(200)),
    ("longreq", STRANGER),
    ("dblreq", NO_TOKEN),
    ("semiuri", Served(200)),
    ("transports", Served(200)),
    ("mpart01", STRANGER),
    ("unreason", Dropped),
    ("noreason", Dropped),
    ("badinv01", Status(400)),
    ("clerr", Status(400)),
    ("ncl", Status(400)),
    ("scalar02", Status(400)),
    ("scalarlg", Dropped),
    ("quotbal", Status(400)),
    ("ltgtruri", Status(400)),
    ("lwsruri", Status(400)),
    ("lwsstart", Status(400)),
    ("trws", Status(400)),
    ("escruri", Status(400)),
    ("baddate", STRANGER),
    ("regbadct", Status(400)),
    ("badaspec", Status(400)),
    ("baddn", Status(400)),
    ("badvers", Status(505)),
    ("mismatch01", Status(400)),
    ("mismatch02", Status(400)),
    ("bigcode", Dropped),
    ("badbranch", Served(200)),
    ("insuf", Status(400)),
    ("unkscm", Status(416)),
    ("novelsc", Status(416)),
    ("unksm2", Status(400)),
    ("bext01", Status(420)),
    ("invut", Status(415)),
    ("regaut01", NO_TOKEN),
    ("multi01", Status(400)),
    ("mcl01", Status(400)),
    ("bcast", Dropped),
    ("zeromf", Status(200)),
    ("cparam01", NO_TOKEN),
    ("cparam02", NO_TOKEN),
    ("regescrt", NO_TOKEN),
    ("sdp01", Status(406)),
    ("inv2543", STRANGER),
];

fn read(file: &str) -> Vec<u8> {
    fs::read(outside_data("rfc4475").join(file)).unwrap_or_else(|error| panic!("{file}: {error}"))
}

fn read_text(file: &str) -> String {
    String::from_utf8(read(file)).unwrap()
}

fn message(name: &str) -> Vec<u8> {
    read(&format!("{name}.dat"))
}

fn status(response: &str) -> u16 {
    response.strip_prefix("SIP/2.0 ").expect("a response")[..3]
        .parse()
        .unwrap()
}

fn header<'a>(response: &'a str, name: &str) -> Option<&'a str> {
    (response.lines()).find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
}

/// A one-core server with one UDP peer, to which an access token is just its user's ID.
struct Node(Control);

impl Node {
    fn new() -> Self {
        let psi = "sip:mcdata@example.com".parse().unwrap();
        let msrp = vec![vec![([127, 0, 0, 1], 2855).into()]];
        let policy = Policy::new(ServiceConfig::default(), Some(UserProfile::default()));
        let config = Config::new("example.com".into(), psi, msrp);
        let shared = Shared::new(config, Arc::new(policy), Shards::new(1, [0; 16]));
        let core = shared.shards.cores().next().unwrap();
        Self(Control::new(
            Instant::now(),
            core,
            shared,
            StdRng::seed_from_u64(4475),
        ))
    }

    /// The one message, if any, that a datagram causes.
    fn answer(&mut self, datagram: Vec<u8>) -> Option<String> {
        let flow = Flow {
            transport: Transport::Udp,
            local: ([127, 0, 0, 1], 5060).into(),
            remote: ([127, 0, 0, 1], 5062).into(),
            connection: 0,
        };
        let (now, mut answer) = (Instant::now(), None);
        self.0.handle_message(now, flow, datagram.into());
        while let Some(action) = self.0.poll_action() {
            match action {
                Action::Transmit(reply) => {
                    assert_eq!(reply.flow.remote.ip(), flow.remote.ip());
                    let text = String::from_utf8_lossy(&reply.bytes).into_owned();
                    assert_eq!(answer.replace(text), None, "a second answer");
                }
                Action::Task(ticket, Task::Verify(token)) => {
                    let grant = Grant {
                        mcdata_id: token.expose().into(),
                        valid_for: Duration::from_secs(3600),
                    };
                    self.0
                        .handle_finding(now, ticket, Finding::Token(Ok(grant)));
                }
                other => panic!("unexpected {other:?}"),
            }
        }
        answer
    }

    fn with_binding(user: &str, contact: &str) -> Self {
        let body = format!(
            "<mcdatainfo xmlns='urn:3gpp:ns:mcdataInfo:1.0'><mcdata-Params>\
             <mcdata-access-token><mcdataString>{user}</mcdataString></mcdata-access-token>\
             <mcdata-client-id><mcdataString>urn:uuid:00000000-0000-4000-8000-000000004475\
             </mcdataString></mcdata-client-id></mcdata-Params></mcdatainfo>"
        );
        let register = format!(
            "REGISTER sip:example.com SIP/2.0\r\n\
             Via: SIP/2.0/UDP 127.0.0.1:5062;branch=z9hG4bKlogon\r\n\
             From: <{user}>;tag=1\r\nTo: <{user}>\r\nCall-ID: log-on\r\nCSeq: 1 REGISTER\r\n\
             Contact: {contact}\r\n\
             Content-Type: application/vnd.3gpp.mcdata-info+xml\r\n\r\n{body}"
        );
        let mut node = Self::new();
        assert_eq!(status(&node.answer(register.into()).unwrap()), 200);
        node
    }
}

#[test]
fn the_messages_match_their_checksums() {
    let verdicts = Process::spawn("sha256sum", |command| {
        command
            .current_dir(outside_data("rfc4475"))
            .args(["--check", "--strict", "SHA256SUMS"])
    })
    .succeed();
    for (name, _) in CASES {
        let file = format!("{name}.dat: ");
        assert!(
            verdicts.lines().any(|line| line.starts_with(&file)),
            "{name} has no checksum"
        );
    }
}

#[test]
fn all_49_datagrams_get_their_expected_result() {
    let (table, mut covered, mut wrong) = (read_text("expected.tsv"), BTreeSet::new(), Vec::new());
    for row in table.lines().skip(1) {
        let [name, _section, validity, behaviour] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("not four columns: {row}");
        };
        let (_, expected) = CASES.into_iter().find(|case| case.0 == name).expect(name);
        covered.insert(name);
        let (wanted, is_allowed) = match expected {
            Status(code) => (Some(code), behaviour.contains(&code.to_string())),
            Served(code) => (
                Some(code),
                validity == "valid" || behaviour.contains("accept"),
            ),
            Dropped => (None, behaviour.contains("drop it")),
        };
        assert!(is_allowed, "{name}: {wanted:?} is not in `{behaviour}`");

        if let ("valid", Err(error)) = (validity, Message::parse(&message(name)[..])) {
            wrong.push(format!("{name} does not parse: {error}"));
        }
        let answer = Node::new().answer(message(name));
        if answer.as_deref().map(status) != wanted {
            wrong.push(format!("{name} should get {wanted:?}, not {answer:?}"));
        }
    }
    assert_eq!(covered.len(), CASES.len());
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn refusals_say_what_is_not_supported() {
    let answer = |name| Node::new().answer(message(name)).unwrap();
    assert_eq!(
        header(&answer("bext01"), "Unsupported"),
        Some("nothingSupportsThis, nothingSupportsThisEither")
    );
    assert!(
        header(&answer("invut"), "Accept")
            .unwrap()
            .contains("application/sdp")
    );
    assert!(
        header(&answer("lwsdisp"), "Allow")
            .unwrap()
            .contains("INVITE")
    );
}

/// The RFC's registrar asks for no credentials. Ours asks for none only of a refresh, so each case
/// gets its 200 only if we read from it exactly the contact that was bound before.
#[test]
fn the_registrar_cases_refresh_the_right_contact() {
    let mut wrong = Vec::new();
    for (name, user, contact) in [
        ("cparam01", "watson", "<sip:+19725552222@gw1.example.net>"),
        (
            "cparam02",
            "watson",
            "<sip:+19725552222@gw1.example.net;unknownparam>",
        ),
        (
            "regescrt",
            "user",
            "<sip:user@example.com?Route=%3Csip:sip.example.com%3E>",
        ),
        ("dblreq", "j.user", "<sip:j.user@host.example.com>"),
        ("regaut01", "j.user", "<sip:127.0.0.1:5062>"),
    ] {
        let mut node = Node::with_binding(&format!("sip:{user}@example.com"), contact);
        let answer = node.answer(message(name)).unwrap();
        if status(&answer) != 200 || !answer.contains(&format!("\r\nContact: {contact};")) {
            wrong.push(format!(
                "{name} should get 200 with {contact}, not {answer:?}"
            ));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_stream_waits_for_the_rest_of_an_overstated_body() {
    let (mut framer, now) = (Framer::default(), Instant::now());
    assert_eq!(framer.next_frame(now, &mut &message("clerr")[..]), Ok(None));
    assert_eq!(framer.partial_since(), Some(now));
}

#[test]
fn a_stream_with_a_negative_or_doubled_length_gets_400_and_is_lost() {
    for name in ["ncl", "mcl01"] {
        let (mut framer, now) = (Framer::default(), Instant::now());
        let error = framer
            .next_frame(now, &mut &message(name)[..])
            .expect_err(name);
        assert_eq!(
            status(&String::from_utf8_lossy(&error.response.expect(name))),
            400
        );
        assert!(
            framer
                .next_frame(now, &mut &message("lwsdisp")[..])
                .is_err()
        );
    }
}
