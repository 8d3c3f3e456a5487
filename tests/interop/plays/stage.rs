//! A server, and the SIPp clients of one play.

use mcdata_sip::{Message, Transport};

use crate::common::{Overrides, Server};
use crate::support::sipp::{Held, Route};
use crate::support::steps::{client_id, scenario, step};
use crate::support::tap::Tap;

pub(super) struct Stage {
    pub(super) server: Server,
    transport: Transport,
    taps: Vec<Tap>,
}

impl Stage {
    /// A new site, with each of `edits` made to its directory.
    pub(super) fn new(transport: Transport, edits: &[(&str, &str)]) -> Self {
        let edit = |text: String| {
            edits.iter().fold(text, |text, (old, new)| {
                assert!(text.contains(old), "no {old} in the directory");
                text.replace(old, new)
            })
        };
        let server = Server::with(Overrides {
            directory: Some(&edit),
            ..Overrides::default()
        });
        Self {
            server,
            transport,
            taps: Vec::new(),
        }
    }

    /// Starts a client that logs on and takes `steps`, and returns at its first stop. It has a last
    /// one before it logs off. `called` are its steps for a request with a new Call-ID.
    pub(super) fn enter(&mut self, user: &str, steps: &[String], called: &[String]) -> Held {
        let route = match self.transport {
            Transport::Udp => Route::Direct(Transport::Udp),
            Transport::Tcp => {
                let tap = Tap::to(self.server.sip_tcp);
                let route = Route::Tapped(tap.address);
                self.taps.push(tap);
                route
            }
        };
        let steps = [
            step("log-on"),
            steps.concat(),
            step("hold"),
            step("log-off"),
        ];
        let main = scenario(&self.server, user, &steps.concat());
        let mut client = Held::start(&self.server, route, user, main, |command| {
            if !called.is_empty() {
                let name = format!("{user}-called");
                command
                    .arg("-oocsf")
                    .arg(scenario(&self.server, &name, &called.concat()));
            }
            command.args(["-key", "client_id", &client_id(user)])
        });
        client.reach();
        client
    }

    /// Lets the clients log off, and returns what the taps saw.
    pub(super) fn finish(self, clients: impl IntoIterator<Item = Held>) -> Vec<Message> {
        clients.into_iter().for_each(Held::finish);
        self.server.await_metric("mcdata_sip_malformed_total", 0);
        self.server.await_idle();
        self.taps.into_iter().flat_map(Tap::messages).collect()
    }
}
