//! The real server against peers made of literal bytes, which cannot share a mistake with it.

// A test binary has no outside to be reachable from.
#![allow(unreachable_pub)]

#[path = "../common/mod.rs"]
mod common;

mod alerts;
mod aliases;
mod call;
mod dispositions;
mod documents;
mod drain;
mod end_to_end;
mod group_alerts;
mod groups;
mod journal;
mod line;
mod log_on;
mod measures;
mod media;
mod messages;
mod one_to_one;
mod participants;
mod phone;
mod pre_established;
mod priority;
mod publish;
mod referred;
mod reload;
mod set_up;
mod sip_core;
mod spool;
mod standby;
mod transmission;
mod transport;
mod tunnels;
mod warnings;

use std::io;
use std::time::{SystemTime, UNIX_EPOCH};

use memchr::memmem::find;
use serde_json::Value;

use crate::common::{Overrides, PATIENCE, Server};

const JSON_LOG: (&str, &str) = ("# format = \"text\"", "format = \"json\"");

/// A server on the site of `mcdata init`, with `users` added to its directory. Each edit replaces
/// its first text by its second, in whichever file has it.
fn site(edits: &[(&str, &str)], users: &str) -> Server {
    let applied = std::cell::Cell::new(0);
    let edit = |text: String| {
        edits.iter().fold(text, |text, (old, new)| {
            applied.set(applied.get() + usize::from(text.contains(old)));
            text.replace(old, new)
        })
    };
    let server = Server::with(Overrides {
        config: Some(&edit),
        directory: Some(&|text| edit(text) + users),
    });
    assert_eq!(applied.get(), edits.len());
    server
}

/// The edit that adds `keys` to the directory's `[service]`.
fn service(keys: &str) -> (&'static str, &str) {
    ("# require-resource-sharing = false", keys)
}

impl Server {
    /// What the status route says of the only communication.
    fn communication(&self) -> Value {
        let status: Value = serde_json::from_str(&self.get("/status").1).unwrap();
        let [communication] = &status["communications"].as_array().unwrap()[..] else {
            panic!("not one communication: {status}");
        };
        communication.clone()
    }

    fn await_result(&self, counter: &str, result: &str, value: u64) {
        self.await_count(
            &format!("mcdata_{counter}_total{{result=\"{result}\"}}"),
            value,
        );
    }

    fn metric(&self, name: &str) -> u64 {
        self.metrics()[name] as u64
    }

    /// Like `await_metric`, for a sample that is absent until it is counted.
    fn await_count(&self, name: &str, value: u64) {
        common::eventually(|| match self.metrics().get(name) {
            Some(found) if *found == value as f64 => Ok(()),
            found => Err(format!("{name} is {found:?}, not {value}")),
        });
    }

    /// Waits for a line of a JSON log that has all of these fields.
    fn logged(&self, fields: &Value) -> Value {
        let has = |line: &Value| {
            fields
                .as_object()
                .unwrap()
                .iter()
                .all(|(key, it)| line[key] == *it)
        };
        common::eventually(|| {
            self.lines()
                .into_iter()
                .find(has)
                .ok_or(format!("no {fields}"))
        })
    }

    /// The whole lines of a JSON log.
    fn lines(&self) -> Vec<Value> {
        let log = self.log();
        let whole = log
            .split_inclusive('\n')
            .filter(|line| line.ends_with('\n'));
        whole
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    fn token_expiring(&self, user: &str, in_secs: i64) -> String {
        let keys = std::fs::read_to_string(self.dir().join("jwks.json")).unwrap();
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs();
        let signer = mcdata_security::Signer::new(&keys, None, None).unwrap();
        signer
            .sign(
                &format!("sip:{user}@mcx.example"),
                now.saturating_add_signed(in_secs),
            )
            .unwrap()
    }
}

/// Empty at the end of the connection.
fn read_some(read: impl FnOnce(&mut [u8]) -> io::Result<usize>) -> Vec<u8> {
    let mut buffer = vec![0; 65_536];
    let len = match read(&mut buffer) {
        Err(error) if error.kind() == io::ErrorKind::ConnectionReset => 0,
        result => result.expect("something from the server"),
    };
    buffer.truncate(len);
    buffer
}
