//! Servers and clients for an operator to look at.

// The tests of the page use their own part of this.
#![allow(dead_code)]

use std::fs;
use std::io::Write;
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::common::{Overrides, Process, Server, eventually};

pub(crate) const TOKEN: &str = "0123456789abcdef0123456789abcdef";
/// As much markup and query syntax as an ID can hold: it has no angle brackets or double quotes.
pub(crate) const ODD_USER: &str = "sip:&lt;b&gt;'+alert(1)+'&user=$x?@mcx.example";
pub(crate) const ODD_GROUP: &str = "sip:&lt;i&gt;');alert(2);('&amp;@mcx.example";

/// A server whose admin listener needs [`TOKEN`], and the file that holds it.
pub(crate) fn guarded_server() -> (Server, NamedTempFile) {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, format!("{TOKEN}\n")).unwrap();
    let setting = format!("[admin]\ntoken-file = {:?}", file.path());
    let server = Server::with(Overrides {
        config: Some(&|text| text.replace("[admin]", &setting)),
        ..Overrides::default()
    });
    (server, file)
}

pub(crate) fn status(server: &Server, query: &str) -> Value {
    let (code, body) = server.get(&format!("/status?{query}"));
    assert_eq!(code, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

pub(crate) fn await_status(server: &Server, holds: impl Fn(&Value) -> bool) -> Value {
    eventually(|| {
        let status = status(server, "");
        if holds(&status) {
            Ok(status)
        } else {
            Err(status.to_string())
        }
    })
}

/// Makes a reload fail with an error that quotes `key`, which is in TOML's notation.
pub(crate) fn fail_reload(server: &Server, key: &str) {
    let path = server.dir().join("directory.toml");
    fs::write(path, format!("[service]\n\"{key}\" = 1\n")).unwrap();
    server.process.signal(Signal::HUP);
    await_status(server, |it| it["reload-error"].is_string());
}

/// `mcdata --json listen`, once it has logged on.
pub(crate) fn listen(server: &Server, user: &str) -> Process {
    let listener = Process::spawn(&mut server.command(&["--json", "listen", "--as", user]));
    assert_eq!(listener.json()["event"], "logged-on");
    listener
}

/// A caller in `mcdata chat` with a member in `mcdata listen`, who has had one message.
pub(crate) struct Session {
    pub(crate) caller: Process,
    pub(crate) member: Process,
}

impl Session {
    pub(crate) fn start(server: &Server, caller: &str, member: &str, options: &[&str]) -> Self {
        let mut chat =
            server.command(&["--json", "chat", "--as", caller, "--adhoc", "--to", member]);
        let mut session = Self {
            member: listen(server, member),
            caller: Process::spawn(chat.args(options).stdin(Stdio::piped())),
        };
        session.assert_works();
        session
    }

    pub(crate) fn say(&mut self, text: &str) {
        writeln!(self.caller.child.stdin.as_ref().unwrap(), "{text}").unwrap();
    }

    pub(crate) fn assert_works(&mut self) {
        self.say("Go to gate 4");
        assert_eq!(self.member.json()["text"], "Go to gate 4");
    }

    pub(crate) fn assert_ends(&mut self) {
        assert_eq!(self.member.json()["event"], "ended");
        self.caller.wait();
    }

    /// Freezes the member, and waits until the server holds a message for it.
    pub(crate) fn fall_behind(&mut self, server: &Server) {
        let outstanding = |status: &Value| {
            let members = status["communications"][0]["members"].as_array().unwrap();
            members.iter().any(|it| it["outstanding"] != 0)
        };
        await_status(server, |it| !outstanding(it));
        self.member.signal(Signal::STOP);
        self.say("Are you there?");
        await_status(server, outstanding);
    }
}

/// The ID of the first communication that `query` selects.
pub(crate) fn communication(server: &Server, query: &str) -> String {
    let id = &status(server, query)["communications"][0]["id"];
    id.as_str().unwrap().to_owned()
}
