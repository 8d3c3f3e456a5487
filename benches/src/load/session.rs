//! Sets up and releases one communication among all of some [`Phones`].

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, Result, bail};

use super::msrp::{self, Leg};
use super::phones::{FLOW, Phones, Service};
use super::sip::Message;
use crate::floor::Script;
use crate::net::Link;

pub(super) const ORIGINATOR: usize = 0;
/// Without it the originator only leaves, and the session goes on.
pub(super) const RELEASE: &str = "Reason: SIP;cause=200;text=\"User requested release\"\r\n";
/// Each closed connection holds its address and port in TIME_WAIT, so they come from this many
/// loopback addresses.
const SOURCES: usize = 16;

/// Opens the MSRP connection of the user with that index, to `media` or else to the path.
pub(super) fn connect(
    phones: &Phones,
    index: usize,
    theirs: String,
    media: Option<SocketAddr>,
) -> Result<Leg> {
    let from = Ipv4Addr::new(127, 0, 0, (2 + index % SOURCES) as u8);
    let link = Link::connect_from(from, media.map_or_else(|| msrp::address(&theirs), Ok)?)?;
    phones.poller.add(&link.stream, index)?;
    let ours = phones.uri(index);
    Ok(Leg { link, ours, theirs })
}

#[derive(Default)]
struct Party {
    /// A member's Call-ID, which tells a retransmission from a new request.
    call_id: String,
    /// The bytes of SIP that the session had sent with this member's 200.
    answered_at: usize,
    is_acknowledged: bool,
    is_released: bool,
    leg: Option<Leg>,
}

pub(crate) struct Session<'a> {
    phones: &'a mut Phones,
    service: Service,
    /// Stands in for the address in the SDP, which the floor cannot write.
    media: Option<SocketAddr>,
    parties: Vec<Party>,
    /// The 200 to the originator.
    answer: Option<Message>,
    is_releasing: bool,
    /// Messages and bindings still awaited.
    awaited: usize,
    /// What the phones had sent before the session.
    sent_before: usize,
    /// The bytes of SIP that the session had sent with the originator's last INVITE or BYE.
    asked_at: usize,
    script: Option<&'a mut Script>,
}

impl<'a> Session<'a> {
    pub(crate) fn new(phones: &'a mut Phones, service: Service) -> Self {
        Self {
            parties: phones.users.clone().map(|_| Party::default()).collect(),
            sent_before: phones.sent,
            phones,
            service,
            media: None,
            answer: None,
            is_releasing: false,
            awaited: 0,
            asked_at: 0,
            script: None,
        }
    }

    pub(crate) fn with_media_at(self, media: Option<SocketAddr>) -> Self {
        Self { media, ..self }
    }

    /// Notes in `script` what the server sends, for the floor to send again.
    pub(crate) fn recorded_in(self, script: &'a mut Script) -> Self {
        let script = Some(script);
        Self { script, ..self }
    }

    /// Returns once every dialog is acknowledged and every MSRP connection bound.
    pub(crate) fn set_up(mut self) -> Result<Self> {
        let invite = self.phones.invite(self.service);
        self.ask(&invite, 2).context("setting up")?;
        Ok(self)
    }

    /// The originator's leg, and the members'.
    pub(crate) fn into_legs(self) -> (Leg, Vec<Leg>) {
        let mut legs: Vec<_> = self.parties.into_iter().flat_map(|it| it.leg).collect();
        (legs.remove(ORIGINATOR), legs)
    }

    /// The originator hangs up. Returns once all have had their BYE or 200, and have closed.
    pub(crate) fn release(mut self) -> Result<()> {
        let answer = self.answer.as_ref().context("no dialog")?;
        let bye = self.phones.in_dialog("BYE", RELEASE, answer)?;
        self.is_releasing = true;
        self.ask(&bye, 1).context("releasing")?;
        let sent = self.sent();
        if let Some(script) = self.script {
            script.finish(sent);
        }
        Ok(())
    }

    fn sent(&self) -> usize {
        self.phones.sent - self.sent_before
    }

    /// Sends the originator's request, and serves everyone until each party has taken `steps`.
    fn ask(&mut self, request: &[u8], steps: usize) -> Result<()> {
        self.phones.send(request)?;
        self.phones.flush()?;
        (self.asked_at, self.awaited) = (self.sent(), steps * self.parties.len());
        while self.awaited > 0 {
            let ready = self.phones.poller.wait();
            for index in 0..ready.with_context(|| format!("{} steps are left", self.awaited))? {
                match self.phones.poller.token(index) {
                    FLOW => self.serve_sip()?,
                    party => self.serve_msrp(party)?,
                }
            }
        }
        Ok(())
    }

    fn serve_sip(&mut self) -> Result<()> {
        let mut to_connect = Vec::new();
        for message in self.phones.read()? {
            let cause = self.handle(&message, &mut to_connect)?;
            if let Some((script, after)) = self.script.as_mut().zip(cause) {
                script.messages.push((after, message.bytes.clone()));
            }
            if self.answer.is_none() && message.kind()? == ("INVITE", Some("200")) {
                self.answer = Some(message);
            }
        }
        // A client answers before it connects.
        self.phones.flush()?;
        (to_connect.into_iter()).try_for_each(|(party, path)| self.connect(party, path))
    }

    /// Returns how much of the session's SIP the server had to read before it could send
    /// `message`, or `None` for a retransmission.
    fn handle(
        &mut self,
        message: &Message,
        to_connect: &mut Vec<(usize, String)>,
    ) -> Result<Option<usize>> {
        let (is_new, cause) = match message.kind()? {
            ("INVITE", Some("100")) => return Ok(Some(self.asked_at)),
            ("INVITE", None) => {
                let index = self.phones.user_in("To", message)?;
                let answer = self.phones.answer(index, message, self.service);
                self.phones.send(&answer)?;
                if !self.parties[index].call_id.is_empty() {
                    return Ok(None);
                }
                self.parties[index].call_id = message.header("Call-ID")?.to_owned();
                self.parties[index].answered_at = self.sent();
                to_connect.push((index, message.path()?.to_owned()));
                return Ok(Some(self.asked_at));
            }
            ("INVITE", Some("200")) => {
                self.phones
                    .send(&self.phones.in_dialog("ACK", "", message)?)?;
                if self.answer.is_some() {
                    return Ok(None);
                }
                to_connect.push((ORIGINATOR, message.path()?.to_owned()));
                let answers = self.parties.iter().map(|it| it.answered_at);
                let first = answers.filter(|at| *at > 0).min();
                (true, first.context("a 200 before any member's")?)
            }
            ("ACK", None) => {
                let party = &mut self.parties[self.phones.user_in("To", message)?];
                let is_new = party.call_id == message.header("Call-ID")?
                    && !std::mem::replace(&mut party.is_acknowledged, true);
                (is_new, party.answered_at)
            }
            ("BYE", None) => {
                self.phones.send(&message.accept("", ""))?;
                let index = self.phones.user_in("To", message)?;
                let is_ours = self.parties[index].call_id == message.header("Call-ID")?;
                (is_ours && self.close(index, message)?, self.asked_at)
            }
            ("BYE", Some("200")) => (self.close(ORIGINATOR, message)?, self.asked_at),
            _ => bail!("unexpected: {}", message.head()),
        };
        self.awaited -= usize::from(is_new);
        Ok(is_new.then_some(cause))
    }

    /// Returns whether the party was still in the session.
    fn close(&mut self, index: usize, why: &Message) -> Result<bool> {
        if !self.is_releasing {
            bail!("released during set-up: {}", why.head());
        }
        let party = &mut self.parties[index];
        party.leg = None;
        Ok(!std::mem::replace(&mut party.is_released, true))
    }

    fn connect(&mut self, index: usize, theirs: String) -> Result<()> {
        let mut leg = connect(self.phones, index, theirs, self.media)?;
        leg.link
            .out
            .extend(msrp::bind(&leg.ours, &leg.theirs).bytes());
        leg.link.flush(&self.phones.poller, index)?;
        self.parties[index].leg = Some(leg);
        Ok(())
    }

    fn serve_msrp(&mut self, index: usize) -> Result<()> {
        let leg = self.parties[index].leg.as_mut().context("no connection")?;
        let mut answer = None;
        leg.link.flush(&self.phones.poller, index)?;
        leg.link.read(&mut self.phones.buffer, |input, _| {
            answer = msrp::acceptance(input)?;
            Ok(answer.as_ref().map_or(0, String::len))
        })?;
        if let Some(answer) = answer {
            // On loopback it is the server that pays for waking each epoll that watches a socket.
            self.phones.poller.remove(&leg.link.stream)?;
            self.awaited -= 1;
            if let Some(script) = &mut self.script {
                script.bound = answer.into();
            }
        }
        Ok(())
    }
}
