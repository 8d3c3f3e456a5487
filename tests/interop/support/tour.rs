//! The client commands go through what the demo leaves out, each on a tapped connection.

use std::fs::{self, File};

use mcdata_sip::Message;
use serde_json::Value;

use super::bob_is_a_medic;
use super::tap::Tap;
use crate::common::{Overrides, Process, Server};

const GROUP: &str = "
[[group]]
id = \"sip:fire@mcx.example\"
members = [\"sip:bob@mcx.example\"]
";

/// The SIP of a log-on by PUBLISH, an affiliation, an alert and a pre-established session.
pub(crate) fn messages() -> Vec<Message> {
    let server = Server::with(Overrides {
        directory: Some(&|text| bob_is_a_medic(text) + GROUP),
        ..Overrides::default()
    });
    let input = server.dir().join("input");
    fs::write(&input, "Hello\n/who\n").unwrap();
    let mut taps = Vec::new();
    let mut start = |line: &str| {
        let tap = Tap::to(server.sip_tcp);
        let address = format!("--server=tcp:{}", tap.address);
        taps.push(tap);
        let mut command = server.command(&["--json"]);
        command.args(line.split(' ')).arg(address);
        Process::spawn(command.stdin(File::open(&input).unwrap()))
    };
    let run = |mut command: Process| -> Value {
        let first = command.json();
        assert!(command.wait().success(), "{first}");
        first
    };

    let mut bob = start("listen --as=bob --publish --affiliate=fire --pre-established");
    assert_eq!(bob.json()["event"], "logged-on");
    let alert = run(start(
        "alert --as=alice --criteria=medic --location=48.85,2.35",
    ));
    let group = alert["group"].as_str().unwrap();
    run(start(
        "chat --as=alice --to=bob --adhoc --pre-established --commands",
    ));
    run(start(&format!("alert --as=alice --cancel={group}")));
    let mut events = [(); 4].map(|()| bob.json()["event"].as_str().unwrap().to_owned());
    events.sort();
    assert_eq!(events, ["alert", "alert-cancelled", "ended", "message"]);
    assert!(bob.terminate().success());
    taps.into_iter().flat_map(Tap::messages).collect()
}
