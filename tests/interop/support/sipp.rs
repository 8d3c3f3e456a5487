//! SIPp as a client of the server. The scenarios in `sipp/` hold the checks of what it is sent.
//! They never retransmit: loopback loses nothing, and a second answer would upset SIPp.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;

use mcdata_sip::Transport;

use super::process::{Process, accept};
use super::{in_checkout, ports};
use crate::common::{PATIENCE, Server};

/// Ends a command on SIPp's third-party call control connection.
const ESCAPE: u8 = 0x1b;

/// One run of one scenario, on one socket or connection: a binding is tied to its flow.
pub(crate) struct Sipp(Process);

/// How SIPp reaches the server.
#[derive(Clone, Copy)]
pub(crate) enum Route {
    Direct(Transport),
    /// Over TCP, by way of the tap at this address.
    Tapped(SocketAddr),
}

impl From<Transport> for Route {
    fn from(transport: Transport) -> Self {
        Self::Direct(transport)
    }
}

impl Sipp {
    pub(crate) fn start(
        server: &Server,
        route: impl Into<Route>,
        user: &str,
        scenario: impl AsRef<Path>,
        configure: impl FnOnce(&mut Command) -> &mut Command,
    ) -> Self {
        let (token, port) = (server.token(user), ports::free_block());
        let (address, mode) = match route.into() {
            Route::Direct(Transport::Udp) => (server.sip_udp, "u1"),
            Route::Direct(Transport::Tcp) => (server.sip_tcp, "t1"),
            Route::Tapped(address) => (address, "t1"),
        };
        // SIPp always opens a control socket and media sockets: keep those on loopback too.
        // Its watchdog would only object to a busy machine.
        let options = format!(
            "{address} -t {mode} -m 1 -nostdin -bind_local -i 127.0.0.1 -p {port} \
             -ci 127.0.0.1 -cp {control} -mi 127.0.0.1 -mp {media} \
             -timeout {patience}s -timeout_error -watchdog_interval 0 \
             -key user {user} -key token {token} \
             -trace_err -error_file errors.log -trace_logs -log_file notes.log \
             -trace_msg -message_file messages.log",
            control = port + 1,
            media = port + 2,
            patience = PATIENCE.as_secs(),
        );
        let scenario = in_checkout("tests/interop/sipp").join(scenario);
        Self(Process::spawn("sipp", |command| {
            configure(command.args(options.split(' ')).arg("-sf").arg(scenario))
        }))
    }

    /// Waits for the scenario to log `name=value`, and returns the value.
    pub(crate) fn note(&mut self, name: &str) -> String {
        self.nth_note(name, 0)
    }

    /// Like [`Self::note`], for a name that has been logged `n` times before.
    pub(crate) fn nth_note(&mut self, name: &str, n: usize) -> String {
        self.0.wait_until(&format!("SIPp's note `{name}`"), |sipp| {
            (sipp.read("notes.log").split_inclusive('\n'))
                .filter_map(|line| {
                    line.strip_prefix(name)?
                        .strip_prefix('=')?
                        .strip_suffix('\n')
                })
                .nth(n)
                .map(String::from)
        })
    }

    /// Waits for the end of the scenario, in which every check must have held.
    pub(crate) fn finish(&mut self) {
        self.0.succeed();
        // A failed check in an out-of-call scenario shows only here, not in the exit status.
        let errors = self.0.read("errors.log");
        // Events follow their time, which has tabs in it, and do not end their line.
        let mut events = errors
            .split('\t')
            .filter_map(|field| field.split_once(": "));
        assert!(
            events.all(|(_, event)| is_harmless(event)),
            "SIPp objects: {errors}"
        );
    }
}

/// A member's INVITE or MESSAGE, or its BYE or MESSAGE sent again over UDP because the machine was busy.
fn is_harmless(event: &str) -> bool {
    event.starts_with("Received out-of-call INVITE")
        || event.starts_with("Received out-of-call MESSAGE")
        || event.starts_with("Dead call")
            && (["BYE", "MESSAGE"].iter())
                .any(|it| event.contains(&format!("(successful), received '{it} ")))
}

/// Logs bob on to answer one invitation from alice with the given MSRP path and `a=setup`.
/// He notes the server's `path`, and logs off after the BYE.
pub(crate) fn member(server: &Server, transport: Transport, path: &str, setup: &str) -> Sipp {
    let port = path.split([':', '/']).nth(4).expect("a port");
    let mut sipp = Sipp::start(server, transport, "bob", "member.xml", |command| {
        command
            .arg("-oocsf")
            .arg(in_checkout("tests/interop/sipp/member-call.xml"))
            .args(["-key", "msrp_path", path, "-key", "msrp_port", port])
            .args(["-key", "setup", setup])
    });
    sipp.note("expires");
    sipp
}

/// A scenario that stops at each `sendCmd` for as long as the test needs.
pub(crate) struct Held {
    pub(crate) sipp: Sipp,
    commands: BufReader<TcpStream>,
}

impl Held {
    pub(crate) fn start(
        server: &Server,
        route: impl Into<Route>,
        user: &str,
        scenario: impl AsRef<Path>,
        configure: impl FnOnce(&mut Command) -> &mut Command,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let sipp = Sipp::start(server, route, user, scenario, |command| {
            configure(command.args(["-3pcc", &address]))
        });
        let commands = BufReader::new(accept(&listener, "SIPp's command connection"));
        Self { sipp, commands }
    }

    /// Waits for the scenario to come to its next stop.
    pub(crate) fn reach(&mut self) {
        let command = self.commands.fill_buf().unwrap();
        assert!(!command.is_empty(), "SIPp ended before its next stop");
    }

    /// Lets the scenario go on from its next stop, by echoing the command that it waits behind.
    pub(crate) fn resume(&mut self) {
        self.reach();
        let mut command = Vec::new();
        self.commands.read_until(ESCAPE, &mut command).unwrap();
        self.commands.get_mut().write_all(&command).unwrap();
    }

    /// Lets the scenario go from its last stop to its end.
    pub(crate) fn finish(mut self) {
        self.resume();
        self.sipp.finish();
    }
}

/// Alice, who logs on and calls bob, and stops before she hangs up.
pub(crate) fn caller(server: &Server, transport: Transport, path: &str) -> Held {
    Held::start(server, transport, "alice", "caller.xml", |command| {
        command.args(["-key", "msrp_path", path])
    })
}
