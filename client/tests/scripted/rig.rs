//! One engine in virtual time, with its output kept for the test to look at.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mcdata_client::engine::{Action, CommunicationId, ConnectionId, Engine, Event};
use mcdata_client::{
    AccessToken, Config, EndCause, Invitation, LogOn, McdataId, Notice, Transport,
};
use rand::{SeedableRng, rngs::StdRng};

use crate::script::{self, ALICE, line, msrp_response, response};

pub(crate) fn id(user: &str) -> McdataId {
    user.parse().unwrap()
}

pub(crate) fn config() -> Config {
    let mut config = Config::new(
        Transport::Tcp,
        "192.0.2.1:5060".parse().unwrap(),
        "mcx.example",
    )
    .unwrap();
    (config.keep_alive, config.client_id) = (None, "urn:uuid:1".parse().ok());
    config
}

pub(crate) struct Rig {
    pub(crate) engine: Engine,
    pub(crate) now: Instant,
    /// While set, writes are not reported as done.
    pub(crate) blocked: bool,
    pub(crate) connects: Vec<SocketAddr>,
    pub(crate) closed: usize,
    /// The one opened last.
    pub(crate) connection: ConnectionId,
    sip: VecDeque<String>,
    written: Vec<u8>,
}

impl Rig {
    pub(crate) fn new(config: Config) -> Self {
        let (now, local) = (Instant::now(), "192.0.2.10:40001".parse().unwrap());
        let engine = Engine::new(config, local, now, 0x41_4243, StdRng::seed_from_u64(7));
        Self {
            engine,
            now,
            blocked: false,
            connects: Vec::new(),
            closed: 0,
            connection: ConnectionId::default(),
            sip: VecDeque::new(),
            written: Vec::new(),
        }
    }

    /// With alice logged on.
    pub(crate) fn logged_on(config: Config) -> Self {
        let mut rig = Self::new(config);
        rig.log_on(ALICE, "Expires: 86400\r\n");
        rig
    }

    /// Returns the REGISTER.
    pub(crate) fn log_on(&mut self, user: &str, headers: &str) -> String {
        self.engine
            .log_on(self.now, &id(user), AccessToken::new("t0ken"))
            .unwrap();
        let register = self.sent();
        self.tell(&response(&register, "200 OK", headers, ""));
        assert_eq!(self.events(), [Event::LoggedOn(id(user), LogOn::default())]);
        register
    }

    fn pump(&mut self) {
        while let Some(action) = self.engine.poll_action(self.now) {
            match action {
                Action::SendSip(bytes) => {
                    // A second parser reads everything that we send.
                    assert!(
                        bytes.trim_ascii().is_empty()
                            || rsip::SipMessage::try_from(&bytes[..]).is_ok()
                    );
                    self.sip
                        .push_back(String::from_utf8_lossy(&bytes).into_owned());
                }
                Action::CloseSip => self.sip.push_back("closed".to_owned()),
                Action::Connect(connection, address) => {
                    self.connection = connection;
                    self.connects.push(address);
                }
                Action::Write(id, batch) => {
                    self.written.extend(batch.to_vec());
                    if !self.blocked {
                        self.engine.handle_written(self.now, id);
                    }
                }
                Action::Close(_) => self.closed += 1,
            }
        }
    }

    /// The next SIP message that the client has sent, if any.
    pub(crate) fn try_sent(&mut self) -> Option<String> {
        self.pump();
        self.sip.pop_front()
    }

    #[track_caller]
    pub(crate) fn sent(&mut self) -> String {
        self.try_sent().expect("a SIP message")
    }

    /// The next SIP message, which must start with `start`.
    #[track_caller]
    pub(crate) fn expect(&mut self, start: &str) -> String {
        let sent = self.sent();
        assert!(sent.starts_with(start), "{sent}");
        sent
    }

    /// The MSRP frames that the client has written since the last call.
    pub(crate) fn frames(&mut self) -> Vec<String> {
        self.pump();
        script::frames(&String::from_utf8_lossy(&std::mem::take(&mut self.written)))
    }

    pub(crate) fn events(&mut self) -> Vec<Event> {
        self.pump();
        std::iter::from_fn(|| self.engine.poll_event()).collect()
    }

    /// The notices among the new events.
    pub(crate) fn notices(&mut self) -> Vec<Notice> {
        let notices = self.events().into_iter().filter_map(|event| match event {
            Event::Notice(notice) => Some(*notice),
            _ => None,
        });
        notices.collect()
    }

    pub(crate) fn tell(&mut self, message: &str) {
        self.engine.handle_sip(self.now, message.as_bytes());
    }

    /// Gives the client `message`, which has no body, with these parts.
    pub(crate) fn tell_parts(&mut self, message: &str, parts: &[(&str, &[u8])]) {
        (self.engine).handle_sip(self.now, &script::with_parts(message, parts));
    }

    /// The one new event, which must be an invitation.
    #[track_caller]
    pub(crate) fn invitation(&mut self) -> (CommunicationId, Invitation) {
        match &self.events()[..] {
            [Event::Invited(id, invitation)] => (*id, (**invitation).clone()),
            other => panic!("{other:?}"),
        }
    }

    /// The communication's connection, or else an ID that no connection has.
    pub(crate) fn link(&self, id: CommunicationId) -> ConnectionId {
        self.engine.connection(id).unwrap_or_default()
    }

    pub(crate) fn tell_msrp(&mut self, id: CommunicationId, frames: &str) {
        self.engine
            .handle_msrp(self.now, self.link(id), frames.as_bytes());
    }

    pub(crate) fn wait(&mut self, seconds: u64) {
        let until = self.now + Duration::from_secs(seconds);
        self.pump();
        while let Some(at) = self.engine.poll_timeout().filter(|at| *at <= until) {
            self.now = at.max(self.now);
            self.engine.handle_timeout(self.now);
            self.pump();
        }
        self.now = until;
    }

    /// Connects, and answers the bind, which must be all that is written.
    pub(crate) fn bind(&mut self, id: CommunicationId) {
        self.pump();
        self.engine.handle_connected(self.now, self.link(id));
        let [bind] = &self.frames()[..] else {
            panic!("more than the bind")
        };
        assert!(line(bind, "Byte-Range: ") == "1-0/0" && !bind.contains("Content-Type"));
        self.tell_msrp(id, &msrp_response(bind, "200 OK"));
        let Some(Event::Established(established, details)) = self.engine.poll_event() else {
            panic!("not Established")
        };
        assert_eq!(
            (established, details.group),
            (id, script::GROUP.parse().ok())
        );
    }

    /// Answers our INVITE, which it returns, and binds.
    pub(crate) fn establish(&mut self, id: CommunicationId) -> String {
        let invite = self.sent();
        self.tell(&script::answer(
            &invite,
            &script::sdp("a=setup:passive\r\n"),
        ));
        assert!(self.sent().starts_with("ACK "));
        self.bind(id);
        invite
    }

    /// The cause in the last of the new events.
    #[track_caller]
    pub(crate) fn end(&mut self) -> EndCause {
        match self.events().pop() {
            Some(Event::Ended(_, cause)) => cause,
            other => panic!("{other:?}"),
        }
    }

    /// Logs off, and checks that nothing is left once the timers have run.
    #[track_caller]
    pub(crate) fn finish(mut self) {
        self.engine.log_off(self.now, &id(ALICE)).unwrap();
        while let Some(message) = self.try_sent() {
            if message.starts_with("REGISTER") {
                self.tell(&response(&message, "200 OK", "", ""));
            }
        }
        self.wait(100);
        self.events();
        assert!(self.engine.is_idle());
        assert_eq!(self.closed, self.connects.len());
    }
}
