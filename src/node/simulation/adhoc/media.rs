//! A phone's end of an MSRP session. It always connects, and writes whole frames only.

use std::collections::BTreeMap;
use std::time::Duration;

use mcdata_bodies::content_type::{FILE, PAYLOAD, SIGNALLING};
use mcdata_msrp::{Decoder, Event, Flag, Kind, Path, Status};
use mcdata_sip::Message;
use mcdata_sip::sdp::{self, SessionDescription};

use super::visit::{Sent, Visit};
use crate::node::simulation::driver::MSRP_PORT;
use crate::node::simulation::network::{Host, Input, Network, Socket};
use crate::node::simulation::plan::{label_of, payload};

const LABEL_BYTES: usize = 4;
/// What precedes the data in a DATA PAYLOAD with one binary payload.
const WRAPPING_BYTES: usize = 6;

/// The frame that is being read.
enum Frame {
    Send {
        transaction: String,
        message: String,
    },
    Other,
}

pub(super) struct Media {
    path: String,
    remote: Option<Path>,
    socket: Option<Socket>,
    wants_connection: bool,
    decoder: Decoder,
    frame: Frame,
    /// The messages that have begun to arrive, by Message-ID.
    arriving: BTreeMap<String, Vec<u8>>,
    unsent: Vec<u8>,
    requests: usize,
    /// By transaction. The last chunk of a message has the message's number.
    unanswered: BTreeMap<String, Option<usize>>,
}

/// The offer of a file says how long it is.
pub(super) fn description(message: &Message) -> Option<sdp::MsrpMedia> {
    let parts = message.parts().ok()?;
    let description = SessionDescription::parse(parts.find(sdp::CONTENT_TYPE)?.body());
    description.unwrap().msrp().cloned()
}

impl Media {
    pub(super) fn new(user: usize, number: usize) -> Self {
        Self {
            path: format!("msrp://198.51.100.7:9/u{user}n{number};tcp"),
            remote: None,
            socket: None,
            wants_connection: false,
            decoder: Decoder::default(),
            frame: Frame::Other,
            arriving: BTreeMap::new(),
            unsent: Vec::new(),
            requests: 0,
            unanswered: BTreeMap::new(),
        }
    }

    pub(super) fn describe(&self, direction: &str, file: Option<usize>) -> String {
        let file = file.map_or(String::new(), |len| {
            format!("a=file-selector:name:\"map\" size:{len}\r\na=file-transfer-id:t\r\n")
        });
        format!(
            "v=0\r\no=- 1 1 IN IP4 198.51.100.7\r\ns=-\r\nt=0 0\r\nm=message 9 TCP/MSRP *\r\n\
             c=IN IP4 198.51.100.7\r\na={direction}\r\na=path:{}\r\n\
             a=accept-types:{SIGNALLING} {PAYLOAD} {FILE}\r\na=setup:active\r\n{file}",
            self.path
        )
    }

    pub(super) fn learn(&mut self, message: &Message) {
        let path = Path::parse(&description(message).unwrap().path).unwrap();
        let first = self.remote.get_or_insert(path.clone());
        assert_eq!(*first, path, "the server has moved a session");
    }

    pub(super) fn is_connected(&self) -> bool {
        self.socket.is_some() || self.wants_connection
    }

    pub(super) fn is_settled(&self) -> bool {
        self.unanswered.is_empty()
    }

    pub(super) fn bind(&mut self) {
        if !self.is_connected() {
            self.wants_connection = true;
            self.write(&format!("bind{}", self.requests), "1-0/0", None, None);
        }
    }

    pub(super) fn close(&mut self, network: &mut Network) {
        if let Some(socket) = self.socket.take() {
            network.close(socket);
        }
        (self.decoder, self.unsent, self.arriving, self.unanswered) = Default::default();
        self.wants_connection = false;
    }

    fn write(
        &mut self,
        id: &str,
        range: &str,
        content: Option<(&str, &[u8])>,
        last: Option<usize>,
    ) {
        self.requests += 1;
        let (transaction, to) = (
            format!("t{:04}", self.requests),
            self.remote.as_ref().unwrap(),
        );
        let head = format!(
            "MSRP {transaction} SEND\r\nTo-Path: {}\r\nFrom-Path: {}\r\nMessage-ID: {id}\r\nByte-Range: {range}\r\n",
            to.as_str(),
            self.path
        );
        self.unsent.extend(head.bytes());
        if let Some((kind, body)) = content {
            self.unsent
                .extend(format!("Content-Type: {kind}\r\n\r\n").bytes());
            self.unsent.extend([body, b"\r\n"].concat());
        }
        let flag = if content.is_some() && last.is_none() {
            '+'
        } else {
            '$'
        };
        self.unsent
            .extend(format!("-------{transaction}{flag}\r\n").bytes());
        self.unanswered.insert(transaction, last);
    }

    fn begin_message(visit: &mut Visit, at: Duration) -> usize {
        visit.sent.push(Sent {
            at,
            accepted: None,
            is_refused: false,
        });
        visit.sent.len() - 1
    }

    pub(super) fn send_message(&mut self, visit: &mut Visit, at: Duration, len: usize) {
        let number = Self::begin_message(visit, at);
        let data = payload((visit.id, number), len);
        let [high, low] = (data.len() as u16 + 1).to_be_bytes();
        let body = [&[3, 1, 0x78, high, low, 2], &data[..]].concat();
        let (id, range) = (
            format!("msg{}n{number}", visit.id),
            format!("1-*/{}", body.len()),
        );
        self.write(&id, &range, Some((PAYLOAD, &body)), Some(number));
    }

    /// Writes up to `len` bytes of the visit's file from `offset` on, and returns where they end.
    pub(super) fn send_piece(
        &mut self,
        visit: &mut Visit,
        at: Duration,
        offset: usize,
        len: usize,
    ) -> usize {
        if offset == 0 {
            Self::begin_message(visit, at);
        }
        let total = visit.file.unwrap();
        let (file, end) = (
            payload((visit.id, 0), total - LABEL_BYTES),
            total.min(offset + len),
        );
        let (id, range) = (
            format!("file{}", visit.id),
            format!("{}-*/{total}", offset + 1),
        );
        self.write(
            &id,
            &range,
            Some((FILE, &file[offset..end])),
            (end == total).then_some(0),
        );
        end
    }

    /// `visit` is the one that the session is in, as far as the phone knows.
    pub(super) fn read(&mut self, network: &mut Network, mut visit: Option<&mut Visit>) {
        let Some(socket) = self.socket else { return };
        let Some(bytes) = network.read(socket, usize::MAX) else {
            return self.close(network);
        };
        let (mut bytes, mut decoder) = (&bytes[..], std::mem::take(&mut self.decoder));
        while let Some(event) = decoder.next(&mut bytes).unwrap() {
            self.hear(network.elapsed, event, visit.as_deref_mut());
        }
        self.decoder = decoder;
    }

    fn hear(&mut self, at: Duration, event: Event<'_>, visit: Option<&mut Visit>) {
        match (event, &self.frame) {
            (Event::Head(head), _) => {
                let transaction = format!("{:?}", head.transaction);
                self.frame = Frame::Other;
                if let Kind::Response(status) = head.kind {
                    if let Some(number) = self.unanswered.remove(&transaction).unwrap() {
                        let sent = &mut visit.unwrap().sent[number];
                        sent.is_refused = status != Status::OK;
                        sent.accepted = (status == Status::OK).then_some(at);
                    }
                } else {
                    assert!(visit.is_some(), "content came between two communications");
                    let message = format!("{:?}", head.message_id.unwrap());
                    let begun = self.arriving.entry(message.clone()).or_default();
                    assert_eq!(
                        head.byte_range.start,
                        begun.len() as u64 + 1,
                        "a message has a gap"
                    );
                    self.frame = Frame::Send {
                        transaction,
                        message,
                    };
                }
            }
            (Event::Body(bytes), Frame::Send { message, .. }) => {
                self.arriving.get_mut(message).unwrap().extend(bytes);
                visit.unwrap().bytes_received += bytes.len();
            }
            (
                Event::End(flag),
                Frame::Send {
                    transaction,
                    message,
                },
            ) => {
                let response = format!(
                    "MSRP {transaction} 200 OK\r\nTo-Path: {}\r\nFrom-Path: {}\r\n-------{transaction}$\r\n",
                    self.remote.as_ref().unwrap().as_str(),
                    self.path
                );
                self.unsent.extend(response.bytes());
                let body = (flag != Flag::More).then(|| self.arriving.remove(message).unwrap());
                if let Some(body) = body.filter(|_| flag == Flag::Last) {
                    take_message(visit.unwrap(), &body);
                }
            }
            (_, Frame::Other) => {}
        }
    }

    pub(super) fn flush(&mut self, network: &mut Network, host: Host) {
        if std::mem::take(&mut self.wants_connection) {
            let port = self.remote.as_ref().unwrap().next_hop().port().unwrap();
            self.socket = Some(network.connect(host, (port - MSRP_PORT).into(), Input::AcceptMsrp));
        }
        if let Some(socket) = self.socket {
            network.continue_write(socket);
        }
        if let Some(socket) = self.socket.filter(|it| !network.is_writing(*it))
            && !self.unsent.is_empty()
        {
            network.start_write(socket, std::mem::take(&mut self.unsent).into());
        }
    }
}

fn take_message(visit: &mut Visit, body: &[u8]) {
    let data = match visit.file {
        Some(len) => {
            assert_eq!(body.len(), len, "visit {} got part of a file", visit.id);
            body
        }
        None => &body[WRAPPING_BYTES..],
    };
    let label = label_of(data);
    assert!(
        data == payload(label, data.len() - LABEL_BYTES),
        "visit {} got {label:?} corrupt",
        visit.id
    );
    visit.received.push(label);
}
