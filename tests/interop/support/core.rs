//! Kamailio as the SIP core, with a server that trusts it and nobody else.

use std::net::{SocketAddr, UdpSocket};

use mcdata_sip::Transport;

use super::process::Process;
use super::{in_checkout, ports};
use crate::common::{Overrides, Server};

/// Clients and the server are on 127.0.0.1.
const ACCESS: [u8; 4] = [127, 0, 0, 2];
const INSIDE: [u8; 4] = [127, 0, 0, 3];

/// A request that Kamailio has passed on.
#[derive(Debug)]
pub(crate) struct Relayed {
    /// Such as `client initial INVITE` or `server in-dialog BYE`.
    pub(crate) kind: String,
    /// How it came to Kamailio.
    pub(crate) transport: String,
    pub(crate) call_id: String,
    pub(crate) cseq: String,
}

pub(crate) struct Core {
    pub(crate) server: Server,
    /// Where clients send.
    pub(crate) access: SocketAddr,
    kamailio: Process,
}

pub(crate) fn scheme(transport: Transport) -> &'static str {
    match transport {
        Transport::Udp => "udp",
        Transport::Tcp => "tcp",
    }
}

impl Core {
    /// `hop` is the transport between the two, and `options` are for Kamailio.
    pub(crate) fn start(hop: Transport, options: &[&str]) -> Self {
        let port = ports::free_block();
        let [access, inside] = [ACCESS, INSIDE].map(|ip| SocketAddr::from((ip, port)));
        let (trusted, scheme) = (inside.ip(), scheme(hop));
        let settings = format!("trusted = [\"{trusted}\"]\nnext-hop = \"{scheme}:{inside}\"");
        let server = Server::with(Overrides {
            config: Some(&|text| text.replace("trusted = []", &settings)),
            directory: Some(&super::bob_is_a_medic),
        });
        let address = match hop {
            Transport::Udp => server.sip_udp,
            Transport::Tcp => server.sip_tcp,
        };
        let mut kamailio = Process::spawn("kamailio", |command| {
            command
                .args(["-DD", "-E", "-m", "64", "-Y", ".", "-w", ".", "-f"])
                .arg(in_checkout("deploy/kamailio/core.cfg"))
                .args(["-A", &format!("ACCESS={access}")])
                .args(["-A", &format!("INSIDE={inside}")])
                .args([
                    "-A",
                    &format!("SERVER=\"sip:{address};transport={scheme}\""),
                ])
                .args(options)
        });

        // It binds every socket before it answers on any.
        let probe = UdpSocket::bind("127.0.0.1:0").unwrap();
        probe.set_nonblocking(true).unwrap();
        let request = format!(
            "OPTIONS sip:{access} SIP/2.0\r\nVia: SIP/2.0/UDP {};branch=z9hG4bKprobe\r\n\
             From: <sip:probe@mcx.example>;tag=1\r\nTo: <sip:{access}>\r\n\
             Call-ID: probe\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n",
            probe.local_addr().unwrap()
        );
        kamailio.wait_until("it answers", |_| {
            probe.send_to(request.as_bytes(), access).unwrap();
            probe.recv(&mut [0; 1024]).ok()
        });
        Self {
            server,
            access,
            kamailio,
        }
    }

    /// Waits for the server to hold nothing, and returns what Kamailio relayed.
    pub(crate) fn finish(&mut self) -> Vec<Relayed> {
        // While Kamailio is up, so that it is the signalling that has ended these.
        for gauge in ["mcdata_bindings", "mcdata_dialogs", "mcdata_subscriptions"] {
            self.server.await_metric(gauge, 0);
        }
        self.kamailio.stop();
        self.server.await_idle();
        for counter in ["mcdata_sip_malformed_total", "mcdata_sip_timeouts_total"] {
            self.server.await_metric(counter, 0);
        }
        let log = self.server.log();
        assert!(!log.contains(" WARN "), "{log}");
        self.relayed()
    }

    /// What Kamailio has relayed so far, in order.
    pub(crate) fn relayed(&self) -> Vec<Relayed> {
        let read = |line: &str| {
            let fields = line.split_once(": relayed ")?.1.strip_suffix('\n')?;
            let [cseq, call_id, transport, kind] = fields.rsplitn(4, ' ').collect::<Vec<_>>()[..]
            else {
                panic!("not four fields: {line}");
            };
            Some(Relayed {
                kind: kind.into(),
                transport: transport.into(),
                call_id: call_id.into(),
                cseq: cseq.into(),
            })
        };
        let log = self.kamailio.read("stderr.log");
        log.split_inclusive('\n').filter_map(read).collect()
    }
}
