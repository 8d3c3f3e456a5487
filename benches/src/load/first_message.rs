//! One communication after another among all of some [`Phones`], each for a single message, on
//! demand or over pre-established sessions.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use mcdata_bench::content::Content;
use memchr::memmem;

use super::checker::Checker;
use super::msrp::{self, Leg};
use super::phones::{FLOW, Phones, Service};
use super::session::{self, ORIGINATOR, RELEASE};
use super::sip::Message;
use super::source::Source;

const BOUND: &[u8] = b"-------opening$\r\n";

struct Line {
    leg: Leg,
    checker: Checker,
    is_bound: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    PreEstablishing,
    Delivering,
    Releasing,
}

pub(crate) struct Exchange {
    phones: Phones,
    content: Content,
    lines: Vec<Option<Line>>,
    /// The 200 that made the originator's pre-established session, if they have them.
    standby: Option<Message>,
    /// The 200 that made the current communication.
    answer: Option<Message>,
    source: Option<Source>,
    phase: Phase,
    /// How many parties have yet to finish the phase.
    awaited: usize,
    first_delivery: Option<Instant>,
}

impl Exchange {
    pub(crate) fn on_demand(phones: Phones) -> Self {
        Self {
            lines: phones.users.clone().map(|_| None).collect(),
            phones,
            content: Content::payload(),
            standby: None,
            answer: None,
            source: None,
            phase: Phase::PreEstablishing,
            awaited: 0,
            first_delivery: None,
        }
    }

    pub(crate) fn pre_established(phones: Phones) -> Result<Self> {
        let mut exchange = Self::on_demand(phones);
        for index in 0..exchange.lines.len() {
            let invite = exchange.phones.pre_establish(index);
            exchange.phones.send(&invite)?;
        }
        exchange.serve(Phase::PreEstablishing)?;
        Ok(exchange)
    }

    /// Returns the time from writing the INVITE or REFER to a member's having checked the message.
    pub(crate) fn run(&mut self) -> Result<Duration> {
        let request = match &self.standby {
            Some(standby) => self.phones.refer(standby)?,
            None => self.phones.invite(Service::ShortData),
        };
        self.phones.send(&request)?;
        let start = Instant::now();
        self.serve(Phase::Delivering)?;

        let answer = self.answer.take().context("no 200")?;
        let request = match &self.standby {
            Some(standby) => self
                .phones
                .refer_bye(standby, answer.uri("Contact")?, RELEASE)?,
            None => self.phones.in_dialog("BYE", RELEASE, &answer)?,
        };
        self.phones.send(&request)?;
        self.serve(Phase::Releasing)?;
        Ok(self.first_delivery.take().context("no delivery")? - start)
    }

    fn serve(&mut self, phase: Phase) -> Result<()> {
        (self.phase, self.awaited) = (phase, self.lines.len());
        self.phones.flush()?;
        while self.awaited > 0 {
            let ready = self.phones.poller.wait();
            for index in 0..ready.with_context(|| format!("{} parties are left", self.awaited))? {
                match self.phones.poller.token(index) {
                    FLOW => self.serve_sip()?,
                    party => self.serve_msrp(party)?,
                }
            }
        }
        Ok(())
    }

    /// A client answers before it connects, and the originator's first SEND is the message.
    fn serve_sip(&mut self) -> Result<()> {
        let (mut to_connect, mut may_send) = (Vec::new(), false);
        for message in self.phones.read()? {
            let is_on_demand = self.standby.is_none();
            match (message.kind()?, self.phase) {
                ((_, Some("100")), _) | (("REFER", Some("200")), Phase::Releasing) => {}
                (("INVITE", Some("200")), Phase::PreEstablishing) => {
                    let index = self.phones.user_in("From", &message)?;
                    self.phones
                        .send(&self.phones.in_dialog("ACK", "", &message)?)?;
                    to_connect.push((index, message.path()?.to_owned()));
                    self.standby = self
                        .standby
                        .take()
                        .or((index == ORIGINATOR).then_some(message));
                }
                (("INVITE" | "REFER", Some("200")), _) => {
                    if is_on_demand {
                        self.phones
                            .send(&self.phones.in_dialog("ACK", "", &message)?)?;
                        to_connect.push((ORIGINATOR, message.path()?.to_owned()));
                    }
                    (self.answer, may_send) = (Some(message), true);
                }
                (("INVITE", None), _) => {
                    let index = self.phones.user_in("To", &message)?;
                    self.phones
                        .send(&self.phones.answer(index, &message, Service::ShortData))?;
                    ensure!(
                        message.header("To")?.contains(";tag=") != is_on_demand,
                        "the wrong kind of INVITE"
                    );
                    to_connect.extend(is_on_demand.then_some((index, message.path()?.to_owned())));
                }
                // The ACK of the re-INVITE that ends it shows that the session is free again.
                (("ACK", None), phase) => {
                    self.awaited -= usize::from(phase == Phase::Releasing && !is_on_demand)
                }
                (("BYE", status), Phase::Releasing) if is_on_demand => {
                    let name = if status.is_some() { "From" } else { "To" };
                    if status.is_none() {
                        self.phones.send(&message.accept("", ""))?;
                    }
                    self.lines[self.phones.user_in(name, &message)?] = None;
                    self.awaited -= 1;
                }
                _ => bail!("unexpected: {}", message.head()),
            }
        }
        self.phones.flush()?;
        for (index, theirs) in to_connect {
            let mut leg = session::connect(&self.phones, index, theirs, None)?;
            let is_bound = index == ORIGINATOR && may_send;
            if !is_bound {
                leg.link
                    .out
                    .extend(msrp::bind(&leg.ours, &leg.theirs).bytes());
                leg.link.flush(&self.phones.poller, index)?;
            }
            let checker = Checker::new(&leg.ours, &leg.theirs);
            self.lines[index] = Some(Line {
                leg,
                checker,
                is_bound,
            });
        }
        if may_send {
            self.send_message()
        } else {
            Ok(())
        }
    }

    fn send_message(&mut self) -> Result<()> {
        let leg = &mut self.lines[ORIGINATOR]
            .as_mut()
            .context("no connection")?
            .leg;
        let source = Source::new(&leg.theirs, &leg.ours, &self.content, self.content.len);
        self.source
            .insert(source)
            .write(&self.content, &mut leg.link.out);
        leg.link.flush(&self.phones.poller, ORIGINATOR)
    }

    fn serve_msrp(&mut self, index: usize) -> Result<()> {
        let Some(Line {
            leg,
            checker,
            is_bound,
        }) = &mut self.lines[index]
        else {
            return Ok(());
        };
        let mut is_done = false;
        leg.link.read(&mut self.phones.buffer, |input, out| {
            let mut used = 0;
            if !*is_bound {
                let Some(end) = memmem::find(input, BOUND).map(|at| at + BOUND.len()) else {
                    return Ok(0);
                };
                (*is_bound, used) = (msrp::acceptance(&input[..end])?.is_some(), end);
                is_done = self.phase == Phase::PreEstablishing;
            }
            match self.source.as_mut().filter(|_| index == ORIGINATOR) {
                Some(source) => {
                    used += source.read(&input[used..])?;
                    is_done = source.answered == 1;
                }
                None => used += checker.feed(&self.content, &input[used..], out)?,
            }
            Ok(used)
        })?;
        if checker.messages > 0 {
            self.first_delivery.get_or_insert_with(Instant::now);
            ensure!(checker.messages == 1, "a member has more than was sent");
            (*checker, is_done) = (Checker::new(&leg.ours, &leg.theirs), true);
        }
        self.awaited -= usize::from(is_done);
        leg.link.flush(&self.phones.poller, index)
    }
}
