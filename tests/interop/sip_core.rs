//! The client commands reach the server only through Kamailio, which is their SIP core.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::net::{SocketAddr, UdpSocket};

use mcdata_sip::Transport::{self, Tcp, Udp};
use rand::{Rng, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

use crate::common::{PATIENCE, Process, eventually};
use crate::support::core::{Core, Relayed, scheme};

const TEXT: &str = "Smoke at gate 4, café side.";
const LINES: [&str; 3] = ["Who is near?", "Take the north stairs.", "All clear."];
/// Not a whole number of chunks.
const FILE_BYTES: usize = 300_001;
/// Bob has two clients, so Kamailio has to tell them apart.
const MEMBERS: [&str; 3] = ["bob", "bob", "carol"];
/// A session, a standalone SDS and a file.
const COMMUNICATIONS: usize = 3;
const ALICE: &str = "sip:alice@mcx.example";
/// An option that only `send` is given.
const NO_REPORTS: &str = "--wait=0";

/// How every client of a test logs on.
struct Clients<'a> {
    core: &'a Core,
    transport: Transport,
    options: &'a [&'a str],
}

impl Clients<'_> {
    fn start(&self, user: &str, args: &[&str], input: &[&str]) -> Process {
        let Core { server, access, .. } = self.core;
        let path = server.dir().join("input");
        fs::write(&path, input.join("\n")).unwrap();
        let address = format!("{}:{access}", scheme(self.transport));
        let options = (self.options.iter()).filter(|it| **it != NO_REPORTS || args[0] == "send");
        Process::spawn(
            (server.command(args))
                .args(["--json", "--as", user, "--server", &address])
                .args(options)
                .stdin(File::open(path).unwrap()),
        )
    }

    /// Kamailio answers a REGISTER first, so the server may not know of this client yet.
    fn listen(&self, user: &str, folder: &str) -> Process {
        let listener = self.start(user, &["listen", "--download-dir", folder], &[]);
        assert_eq!(listener.json()["event"], "logged-on");
        listener
    }

    /// Runs a command of alice's, and returns its first line.
    fn run(&self, args: &[&str], input: &[&str]) -> Value {
        let mut alice = self.start("alice", args, input);
        let first = alice.json();
        assert!(alice.wait().success(), "{first}");
        first
    }

    /// A pre-established session is passed over until the server has acknowledged the end of its
    /// last communication. Each takes two re-INVITEs, and the members' sessions came first.
    fn await_free_sessions(&self, communications: usize) {
        eventually(|| {
            let relayed = self.core.relayed();
            let of = |kind| relayed.iter().filter(move |it| it.kind == kind);
            let mut sessions: Vec<_> = of("client in-dialog ACK").map(|it| &it.call_id).collect();
            sessions.dedup();
            sessions.truncate(MEMBERS.len());
            let acknowledged: BTreeSet<_> = of("server in-dialog ACK")
                .filter(|it| sessions.contains(&&it.call_id))
                .map(|it| (&it.call_id, &it.cseq))
                .collect();
            let counts = (sessions.len(), acknowledged.len());
            (counts == (MEMBERS.len(), 2 * communications * MEMBERS.len()))
                .then_some(())
                .ok_or(format!("sessions {sessions:?} had {acknowledged:?}"))
        });
    }

    /// Alice sends the members a session's lines, a text and a file. Then they all log off.
    fn exchange(&self) {
        let server = &self.core.server;
        let is_pre_established = self.options.contains(&"--pre-established");
        let members: Vec<_> = (MEMBERS.iter().enumerate())
            .map(|(n, user)| self.listen(user, &format!("downloads-{n}")))
            .collect();
        let settle = |communications: usize| {
            server.await_metric("mcdata_bindings", MEMBERS.len() as u64);
            if is_pre_established {
                self.await_free_sessions(communications);
            }
        };
        let expect = |event: &str, sent: &Value| -> Vec<Value> {
            let lines: Vec<_> = members.iter().map(Process::json).collect();
            for line in &lines {
                assert_eq!(line["event"], event, "{line}");
                assert!(line["group"].is_string(), "{line}");
                assert_eq!(line["group"], sent["group"]);
                if event == "message" {
                    assert_eq!(line["pre-established"], is_pre_established, "{line}");
                }
            }
            lines
        };
        let expect_text = |text: &str, sent: &Value| {
            for line in expect("message", sent) {
                assert_eq!(
                    (&line["from"], &line["text"]),
                    (&ALICE.into(), &text.into())
                );
            }
        };

        settle(0);
        let sent = self.run(&["chat", "--to=bob,carol"], &LINES);
        assert_eq!(sent["pre-established"], is_pre_established);
        for line in LINES {
            expect_text(line, &sent);
        }
        expect("ended", &sent);

        settle(1);
        expect_text(TEXT, &self.run(&["send", "--to=bob,carol", TEXT], &[]));

        settle(2);
        let mut content = vec![0; FILE_BYTES];
        StdRng::seed_from_u64(24_229).fill_bytes(&mut content);
        fs::write(server.dir().join("map.bin"), &content).unwrap();
        let sent = self.run(&["send", "--to=bob,carol", "--file=map.bin"], &[]);
        for line in expect("file", &sent) {
            let saved = fs::read(server.dir().join(line["path"].as_str().unwrap())).unwrap();
            assert!(saved == content, "the file was changed: {line}");
        }

        settle(COMMUNICATIONS);
        let deliveries = MEMBERS.len() * (LINES.len() + 2);
        server.await_metric("mcdata_deliveries_total", deliveries as u64);
        for (left, mut member) in members.into_iter().enumerate().rev() {
            assert!(member.terminate().success());
            server.await_metric("mcdata_bindings", left as u64);
        }
    }
}

/// The Call-IDs of the requests of one kind.
fn calls<'a>(relayed: &'a [Relayed], kind: &str) -> BTreeSet<&'a str> {
    let matching = relayed.iter().filter(|it| it.kind == kind);
    matching.map(|it| it.call_id.as_str()).collect()
}

/// The transports by which requests of one kind came to Kamailio.
fn transports<'a>(relayed: &'a [Relayed], kind: &str) -> Vec<&'a str> {
    let matching = relayed.iter().filter(|it| it.kind == kind);
    let distinct: BTreeSet<_> = matching.map(|it| it.transport.as_str()).collect();
    distinct.into_iter().collect()
}

fn exchange(core: &mut Core, transport: Transport, options: &[&str]) -> Vec<Relayed> {
    Clients {
        core,
        transport,
        options,
    }
    .exchange();
    core.finish()
}

/// Kamailio relays a request in a dialog only if it has the recorded route.
fn on_demand(core: &mut Core, transport: Transport, options: &[&str]) -> Vec<Relayed> {
    let relayed = exchange(core, transport, options);
    let of = |kind| calls(&relayed, kind);
    let invited = of("server initial INVITE");
    assert_eq!(invited.len(), COMMUNICATIONS * MEMBERS.len());
    assert_eq!(of("server in-dialog ACK"), invited);
    assert_eq!(of("server in-dialog BYE"), invited);
    let started = of("client in-dialog ACK");
    assert_eq!(started.len(), COMMUNICATIONS);
    assert_eq!(of("client in-dialog BYE"), started);
    relayed
}

fn pre_established(core: &mut Core, transport: Transport, options: &[&str]) -> Vec<Relayed> {
    let options = [options, &["--pre-established"]].concat();
    let relayed = exchange(core, transport, &options);
    let of = |kind| calls(&relayed, kind);
    // Each command of alice's is a client of its own.
    let sessions = of("client in-dialog ACK");
    assert_eq!(sessions.len(), COMMUNICATIONS + MEMBERS.len());
    assert_eq!(of("client in-dialog BYE"), sessions);
    let told = of("server in-dialog INVITE");
    assert!(told.len() >= MEMBERS.len() && told.is_subset(&sessions));
    assert!(of("client initial REFER").len() >= COMMUNICATIONS);
    assert_eq!(of("server initial INVITE"), BTreeSet::new());
    relayed
}

#[test]
fn on_demand_with_a_tcp_next_hop() {
    let relayed = on_demand(&mut Core::start(Tcp, &[]), Tcp, &[]);
    assert_eq!(transports(&relayed, "server in-dialog BYE"), ["tcp"]);
}

#[test]
fn on_demand_with_a_udp_next_hop_which_gets_long_requests_by_tcp() {
    let relayed = on_demand(&mut Core::start(Udp, &[]), Tcp, &[]);
    assert_eq!(transports(&relayed, "server initial INVITE"), ["tcp"]);
    assert_eq!(transports(&relayed, "server in-dialog BYE"), ["udp"]);
}

#[test]
fn on_demand_with_a_core_that_has_no_tcp() {
    let mut core = Core::start(Udp, &["-T"]);
    // Notifications would fall back too, in a number that depends on how they were gathered.
    on_demand(&mut core, Udp, &[NO_REPORTS]);
    let fallbacks = "mcdata_next_hop_total{event=\"udp_fallback\"}";
    (core.server).await_metric(fallbacks, (COMMUNICATIONS * MEMBERS.len()) as u64);
}

#[test]
fn on_demand_after_a_log_on_by_publish() {
    let relayed = on_demand(
        &mut Core::start(Tcp, &[]),
        Udp,
        &["--publish=after-register"],
    );
    assert!(calls(&relayed, "client initial PUBLISH").len() >= COMMUNICATIONS + MEMBERS.len());
}

#[test]
fn pre_established_with_a_tcp_next_hop() {
    pre_established(&mut Core::start(Tcp, &[]), Tcp, &[]);
}

#[test]
fn pre_established_with_a_udp_next_hop_after_a_log_on_by_publish() {
    pre_established(
        &mut Core::start(Udp, &[]),
        Udp,
        &["--publish=after-register"],
    );
}

#[test]
fn criteria_choose_the_members_and_a_subscription_lists_them() {
    let mut core = Core::start(Tcp, &[]);
    let clients = Clients {
        core: &core,
        transport: Tcp,
        options: &[],
    };
    let mut listeners = ["bob", "carol"].map(|user| clients.listen(user, user));
    core.server.await_metric("mcdata_bindings", 2);
    let chat = ["chat", "--criteria=medic", "--commands"];
    let mut alice = clients.start("alice", &chat, &["/who"]);
    assert_eq!(alice.json()["event"], "established");
    let participants = alice.json();
    assert_eq!(
        participants["connected"],
        json!([ALICE, "sip:bob@mcx.example"])
    );
    assert_eq!(participants["invited"], json!([]));
    assert!(alice.wait().success());
    assert_eq!(listeners[0].json()["event"], "ended");
    for listener in &mut listeners {
        assert!(listener.terminate().success());
    }

    let relayed = core.finish();
    let subscribed = calls(&relayed, "client initial SUBSCRIBE");
    assert_eq!(subscribed.len(), 1);
    assert_eq!(calls(&relayed, "server in-dialog NOTIFY"), subscribed);
}

/// Dave's client, made of literal bytes so that it can say what ours never would.
struct Dave {
    socket: UdpSocket,
    requests: u32,
}

impl Dave {
    /// The final response to a request that has these mcdata-Params.
    fn ask(&mut self, to: SocketAddr, method: &str, headers: &str, params: &str) -> String {
        self.requests += 1;
        let (local, n) = (self.socket.local_addr().unwrap(), self.requests);
        let (target, addressee) = match method {
            "REGISTER" => ("sip:mcx.example", "sip:dave@mcx.example"),
            _ => ("sip:mcdata@mcx.example", "sip:mcdata@mcx.example"),
        };
        let body = format!(
            "<mcdatainfo xmlns='urn:3gpp:ns:mcdataInfo:1.0'><mcdata-Params>{params}\
             </mcdata-Params></mcdatainfo>"
        );
        let request = format!(
            "{method} {target} SIP/2.0\r\nVia: SIP/2.0/UDP {local};branch=z9hG4bK{n}\r\n\
             Max-Forwards: 70\r\nFrom: <sip:dave@mcx.example>;tag={n}\r\nTo: <{addressee}>\r\n\
             Call-ID: dave-{n}\r\nCSeq: {n} {method}\r\nContact: <sip:dave@{local}>\r\n{headers}\r\n\
             Content-Type: application/vnd.3gpp.mcdata-info+xml\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        self.socket.send_to(request.as_bytes(), to).unwrap();
        let mut buffer = [0; 4096];
        eventually(|| {
            let length = self.socket.recv(&mut buffer).unwrap();
            let message = String::from_utf8_lossy(&buffer[..length]).into_owned();
            match message.contains(&format!("\r\nCall-ID: dave-{n}\r\n")) {
                true => Ok(message),
                false => Err(format!("no response, but {message}")),
            }
        })
    }
}

#[test]
fn only_the_identity_that_the_core_asserts_is_believed() {
    const ALERT: &str = "<anyExt><adhoc-alert-ind>true</adhoc-alert-ind>\
        <comn-participants-criteria>medic</comn-participants-criteria></anyExt>";
    let core = Core::start(Tcp, &[]);
    let clients = Clients {
        core: &core,
        transport: Tcp,
        options: &[],
    };
    let [_alice, bob] = ["alice", "bob"].map(|user| clients.listen(user, user));
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut dave = Dave {
        socket,
        requests: 0,
    };
    let credentials = format!(
        "<mcdata-access-token><mcdataString>{}</mcdataString></mcdata-access-token>\
         <mcdata-client-id><mcdataString>urn:uuid:00000000-0000-4000-8000-000000000001\
         </mcdataString></mcdata-client-id>",
        core.server.token("dave")
    );
    dave.ask(core.access, "REGISTER", "Expires: 600", &credentials);
    core.server.await_metric("mcdata_bindings", 3);

    let asserted = format!("P-Asserted-Identity: <{ALICE}>");
    let preferred = format!("P-Preferred-Identity: <{ALICE}>");
    for (to, header, outcome) in [
        (core.server.sip_udp, &asserted, "\"141 "),
        (core.access, &preferred, "SIP/2.0 403 Not registered"),
        (core.access, &asserted, "SIP/2.0 200 "),
    ] {
        let response = dave.ask(to, "MESSAGE", header, ALERT);
        assert!(response.contains(outcome), "{response}");
    }
    let alert = bob.json();
    assert_eq!(alert["event"], "alert");
    assert_eq!(alert["from"], "sip:dave@mcx.example");
}
