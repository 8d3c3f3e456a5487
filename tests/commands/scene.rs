//! Runs commands with `--json`, and reads what they print.

use std::io::Write;
use std::process::{ChildStdin, Stdio};

use serde_json::{Value, json};

use crate::common::{Overrides, Process, Server, eventually};
use crate::{fail, id, succeed};

/// On demand, and in a pre-established session.
pub(crate) const WAYS: [&[&str]; 2] = [&[], &["--pre-established"]];

/// Nobody is affiliated unasked. Dave has no rights to speak of, and is in no group.
const CREW: &str = r#"
[service]
allow-adhoc-group-data-comn-support = true
max-payload-size-sds-cplane-bytes = 100
emergency-resource-priority = "mcpttp.15"
tdp1 = "PT0.1S"

[default-user]
allow-transmit-data = true
allow-adhoc-group-data-comn = true
allow-adhoc-group-data-comn-participation = true
allow-to-recv-adhoc-group-data-comn-participants-info = true
allow-emergency-adhoc-group-data-comn = true
allow-emergency-private-call = true
allow-cancel-private-emergency-call = true
allow-emergency-group-call = true
allow-cancel-group-emergency = true
allow-imminent-peril-call = true
allow-cancel-imminent-peril = true
allow-activate-emergency-alert = true
allow-cancel-emergency-alert = true
allow-cancel-emergency-alert-any-user = true
allow-functional-alias-binding-with-group = true
allow-query-functional-alias-other-user = true
allow-takeover-functional-alias-other-user = true

[[user]]
id = "sip:carol@mcx.example"
allow-activate-emergency-alert = false

[[user]]
id = "sip:dave@mcx.example"
allow-emergency-private-call = false
allow-query-functional-alias-other-user = false

[[group]]
id = "sip:crew@mcx.example"
members = ["sip:alice@mcx.example", "sip:bob@mcx.example", "sip:carol@mcx.example"]
mcdata-allow-transmit-data-in-this-group = true

[[functional-alias]]
id = "sip:chief@mcx.example"
allow-takeover = true
mcdata-user-list = ["sip:alice@mcx.example", "sip:bob@mcx.example", "sip:carol@mcx.example"]
"#;

pub(crate) fn crew() -> Server {
    Server::with(Overrides {
        directory: Some(&|_| CREW.to_owned()),
        ..Overrides::default()
    })
}

/// `line` must have each of the fields of the object `fields`.
#[track_caller]
pub(crate) fn assert_has(line: &Value, fields: Value) {
    for (key, value) in fields.as_object().unwrap() {
        assert_eq!(&line[key], value, "{key} in {line}");
    }
}

/// The results of a command that succeeds.
pub(crate) fn results(server: &Server, args: &[&str], more: &[&str]) -> Vec<Value> {
    let output = succeed(server.command(args).args(more).arg("--json"));
    let lines = output.lines().map(|it| serde_json::from_str(it).unwrap());
    lines.collect()
}

/// The first of them.
pub(crate) fn run(server: &Server, args: &[&str], more: &[&str]) -> Value {
    results(server, args, more).remove(0)
}

/// The status and the warning of a command that is refused.
pub(crate) fn refused(server: &Server, args: &[&str], more: &[&str]) -> Value {
    let (output, error) = fail(server.command(args).args(more).arg("--json"));
    let refusal: Value = serde_json::from_str(output.lines().last().expect(&error)).unwrap();
    json!([refusal["status"], refusal["warning"]])
}

pub(crate) struct Chat {
    pub(crate) process: Process,
    input: ChildStdin,
    pub(crate) established: Value,
}

impl Chat {
    pub(crate) fn open(server: &Server, args: &[&str], more: &[&str]) -> Self {
        let mut command = server.command(&["--json", "chat"]);
        let mut process = Process::spawn(command.args(args).args(more).stdin(Stdio::piped()));
        let established = process.json();
        assert_eq!(established["event"], "established", "{established}");
        Self {
            input: process.child.stdin.take().unwrap(),
            process,
            established,
        }
    }

    pub(crate) fn say(&mut self, line: &str) {
        writeln!(self.input, "{line}").unwrap();
    }

    pub(crate) fn ask(&mut self, command: &str) -> Value {
        self.say(command);
        self.process.json()
    }

    pub(crate) fn await_connected(&mut self, users: &[&str]) {
        let expected: Value = users.iter().map(|user| id(user).to_string()).collect();
        eventually(|| {
            let found = self.ask("/who");
            (found["connected"] == expected)
                .then_some(())
                .ok_or(found.to_string())
        });
    }

    pub(crate) fn end(self) -> Option<i32> {
        let Self {
            mut process, input, ..
        } = self;
        drop(input);
        process.wait().code()
    }
}
