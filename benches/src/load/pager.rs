//! One-to-one short data by SIP MESSAGE, from each user in the first half of some [`Phones`] to a
//! partner in the second.

use std::collections::HashSet;

use anyhow::{Context, Result, bail, ensure};
use mcdata_bench::content::{PAYLOAD, SIGNALLING, standalone};

use super::phones::{INFO, Phones, user_id};
use super::sip::Message;

/// What stands between the senders and the recipients.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// Answers 202, and writes the recipient a MESSAGE of its own.
    Server,
    /// Passes on the request, and then the recipient's 200.
    Proxy,
}

pub(crate) struct Pager {
    phones: Phones,
    ledger: Ledger,
}

impl Pager {
    pub(crate) fn new(phones: Phones, role: Role) -> Self {
        let ledger = Ledger::new(role, phones.users.start, phones.users.len() / 2);
        Self { phones, ledger }
    }

    /// Sends a message for each pair. Returns once all are accepted, checked and answered.
    pub(crate) fn exchange(&mut self) -> Result<()> {
        let Self { phones, ledger } = self;
        for _ in 0..ledger.pairs {
            let number = ledger.deliveries.len();
            let (from, to) = ledger.pair(number);
            let request = phones.message(from, to, &standalone(&user_id(from), number as u64));
            phones.send(&request)?;
            ledger.expect(phones.call);
        }
        while ledger.awaited > 0 {
            phones.flush()?;
            let ready = phones.poller.wait();
            ready.with_context(|| format!("{} messages or answers are lost", ledger.awaited))?;
            for message in phones.read()? {
                if let Some(answer) = ledger.take(&message)? {
                    phones.send(&answer)?;
                }
            }
        }
        phones.flush()
    }
}

/// Accounts for every message.
struct Ledger {
    role: Role,
    first_user: usize,
    pairs: usize,
    /// For each message sent, the Call-ID that it arrived with, which a retransmission repeats.
    deliveries: Vec<Option<String>>,
    /// The calls whose sender has had no answer.
    unanswered: HashSet<usize>,
    /// Those answers, and the deliveries still to come.
    awaited: usize,
}

impl Ledger {
    fn new(role: Role, first_user: usize, pairs: usize) -> Self {
        Self {
            role,
            first_user,
            pairs,
            deliveries: Vec::new(),
            unanswered: HashSet::new(),
            awaited: 0,
        }
    }

    /// The sender and the recipient of a message.
    fn pair(&self, number: usize) -> (usize, usize) {
        let from = self.first_user + number % self.pairs;
        (from, from + self.pairs)
    }

    fn expect(&mut self, call: usize) {
        self.deliveries.push(None);
        self.unanswered.insert(call);
        self.awaited += 2;
    }

    /// Returns the answer to a request.
    fn take(&mut self, message: &Message) -> Result<Option<Vec<u8>>> {
        match (message.kind()?, self.role) {
            (("MESSAGE", None), _) => {
                self.deliver(message)?;
                Ok(Some(message.accept("", "")))
            }
            (("MESSAGE", Some("202")), Role::Server) | (("MESSAGE", Some("200")), Role::Proxy) => {
                let call = message.header("Call-ID")?.parse()?;
                ensure!(
                    self.unanswered.remove(&call),
                    "a stray answer: {}",
                    message.head()
                );
                self.awaited -= 1;
                Ok(None)
            }
            _ => bail!("unexpected: {}", message.head()),
        }
    }

    fn deliver(&mut self, message: &Message) -> Result<()> {
        let parts = [message.part(SIGNALLING)?, message.part(PAYLOAD)?];
        let stamp = u64::from_be_bytes(*parts[1].last_chunk().context("a payload is damaged")?);
        let number = usize::try_from(stamp)?;
        let (from, to) = self.pair(number);
        let (from, to) = (user_id(from), user_id(to));
        let delivery = (self.deliveries.get_mut(number))
            .filter(|_| standalone(&from, stamp) == parts)
            .with_context(|| format!("message {number} is damaged"))?;
        if self.role == Role::Server {
            let info = str::from_utf8(message.part(INFO)?)?;
            let sender = info.split("mcdata-calling-user-id").nth(1);
            ensure!(
                message.uri("To")? == to && sender.is_some_and(|it| it.contains(&from)),
                "message {number} is not from {from} to {to}: {}{info}",
                message.head()
            );
        }
        let call_id = message.header("Call-ID")?;
        match delivery {
            Some(first) => ensure!(first == call_id, "message {number} came twice"),
            None => {
                *delivery = Some(call_id.to_owned());
                self.awaited -= 1;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use mcdata_bench::content::multipart;

    use super::*;
    use crate::load::sip::Request;

    /// Has sent message 0, from user 0 to user 1, as call 7.
    fn ledger() -> Ledger {
        let mut ledger = Ledger::new(Role::Server, 0, 1);
        ledger.expect(7);
        ledger
    }

    fn sound() -> [Vec<u8>; 2] {
        standalone(&user_id(0), 0)
    }

    fn delivery(call: usize, from: usize, to: usize, parts: &[Vec<u8>; 2]) -> Message {
        let info = format!(
            "<mcdata-calling-user-id>{}</mcdata-calling-user-id>",
            user_id(from)
        );
        let (kind, body) = multipart(&[
            (INFO, info.as_bytes()),
            (SIGNALLING, &parts[0]),
            (PAYLOAD, &parts[1]),
        ]);
        let request = Request {
            method: "MESSAGE",
            target: "sip:phone@127.0.0.1",
            via: "UDP 127.0.0.1",
            from: "sip:mcdata@mcx.example",
            to: &format!("<{}>", user_id(to)),
            call,
            headers: "",
        };
        Message::cut(&request.with_body(kind, &body))
            .unwrap()
            .unwrap()
    }

    fn answer(status: u16) -> Message {
        let text = format!(
            "SIP/2.0 {status} X\r\nCall-ID: 7\r\nCSeq: 1 MESSAGE\r\nContent-Length: 0\r\n\r\n"
        );
        Message::cut(text.as_bytes()).unwrap().unwrap()
    }

    #[track_caller]
    fn assert_rejected(ledger: &mut Ledger, message: &Message, why: &str) {
        let error = ledger.take(message).unwrap_err();
        assert!(error.to_string().contains(why), "{error}");
    }

    #[test]
    fn a_message_is_awaited_until_it_is_both_accepted_and_delivered_once() {
        let mut ledger = ledger();
        for _retransmission in 0..2 {
            assert!(ledger.take(&delivery(1, 0, 1, &sound())).unwrap().is_some());
            assert_eq!(ledger.awaited, 1);
        }
        assert_rejected(&mut ledger, &delivery(2, 0, 1, &sound()), "came twice");
        assert_rejected(&mut ledger, &answer(480), "unexpected");
        assert_eq!(ledger.take(&answer(202)).unwrap(), None);
        assert_eq!(ledger.awaited, 0);
        assert_rejected(&mut ledger, &answer(202), "stray");
    }

    #[test]
    fn a_flipped_byte_or_another_user_is_rejected() {
        for (part, bytes) in sound().iter().enumerate() {
            for at in 0..bytes.len() {
                let mut damaged = sound();
                damaged[part][at] ^= 1;
                assert_rejected(&mut ledger(), &delivery(1, 0, 1, &damaged), "damaged");
            }
        }
        for (from, to) in [(2, 1), (0, 2)] {
            assert_rejected(
                &mut ledger(),
                &delivery(1, from, to, &sound()),
                "is not from",
            );
        }
    }
}
