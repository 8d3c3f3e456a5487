//! An MSRP peer made of literal text.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use crate::phone::{PAYLOAD, SIGNALLING, Sip, id, multipart, unique};
use crate::{PATIENCE, find};

/// Behind NAT, as far as the server can tell: nothing connects to this.
pub const OUR_PATH: &str = "msrp://10.1.2.3:9/peer;tcp";
pub const FILE: &str = "application/vnd.3gpp.mcdata-file";

/// An SDS SIGNALLING PAYLOAD (`kind` 1) or FD SIGNALLING PAYLOAD (2).
pub fn signalling(kind: u8, sender: &str) -> Vec<u8> {
    [stamped(&[kind], 0x11), sender_element(sender)].concat()
}

/// `start`, then a time, a Conversation ID, and a Message ID made of `number`.
pub fn stamped(start: &[u8], number: u8) -> Vec<u8> {
    [
        start,
        &[0, 0x67, 0x87, 0xa3, 0x40],
        &[0x11; 16],
        &[number; 16],
    ]
    .concat()
}

/// The Sender MCData user ID element.
pub fn sender_element(sender: &str) -> Vec<u8> {
    let sender = id(sender);
    [&[0x51, 0, sender.len() as u8], sender.as_bytes()].concat()
}

/// A DATA PAYLOAD with one binary payload.
pub fn payload(data: &[u8]) -> Vec<u8> {
    let len = (data.len() as u16 + 1).to_be_bytes();
    [&[3, 1, 0x78][..], &len, &[2], data].concat()
}

pub fn short_data(sender: &str, data: &[u8]) -> (&'static str, Vec<u8>) {
    multipart(&[
        (SIGNALLING, &signalling(1, sender)),
        (PAYLOAD, &payload(data)),
    ])
}

#[derive(Debug)]
pub struct Frame {
    pub head: String,
    pub body: Vec<u8>,
    pub flag: char,
}

impl Frame {
    pub fn word(&self, index: usize) -> &str {
        self.head.split_whitespace().nth(index).unwrap()
    }

    pub fn header(&self, name: &str) -> &str {
        let name = format!("{name}: ");
        self.head
            .lines()
            .find_map(|line| line.strip_prefix(&name))
            .unwrap_or_else(|| panic!("no {name} in {}", self.head))
    }
}

pub struct Line {
    /// The server's path for the session that is written to.
    pub path: String,
    stream: TcpStream,
    unread: Vec<u8>,
    kept: Vec<Frame>,
}

impl Line {
    fn over(stream: TcpStream, path: String) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self {
            path,
            stream,
            unread: Vec::new(),
            kept: Vec::new(),
        }
    }

    /// Connects to the path in the server's SDP.
    pub fn to(message: &Sip) -> Self {
        let path = message.sdp("a=path:");
        Self::over(
            TcpStream::connect(path.split('/').nth(2).unwrap()).unwrap(),
            path,
        )
    }

    /// Waits for the server to connect.
    pub fn accept(listener: &TcpListener, message: &Sip) -> Self {
        socket2::SockRef::from(listener)
            .set_read_timeout(Some(PATIENCE))
            .unwrap();
        Self::over(listener.accept().unwrap().0, message.sdp("a=path:"))
    }

    pub fn bound(message: &Sip) -> Self {
        let mut line = Self::to(message);
        assert_eq!(line.bind(), 200);
        line
    }

    pub fn bind(&mut self) -> u16 {
        let id = self.request(
            "SEND",
            &format!("Message-ID: b{}\r\nByte-Range: 1-0/0\r\n", unique()),
            None,
            '$',
        );
        self.status(&id)
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.stream.write_all(bytes).unwrap();
    }

    pub fn stop_writing(&self) {
        self.stream.shutdown(Shutdown::Write).unwrap();
    }

    /// Returns the transaction identifier.
    pub fn request(
        &mut self,
        method: &str,
        headers: &str,
        content: Option<(&str, &[u8])>,
        flag: char,
    ) -> String {
        let id = format!("t{}", unique());
        let mut wire = format!(
            "MSRP {id} {method}\r\nTo-Path: {}\r\nFrom-Path: {OUR_PATH}\r\n{headers}",
            self.path
        )
        .into_bytes();
        if let Some((kind, body)) = content {
            wire.extend(
                [
                    format!("Content-Type: {kind}\r\n\r\n").as_bytes(),
                    body,
                    b"\r\n",
                ]
                .concat(),
            );
        }
        self.write(&[wire, format!("-------{id}{flag}\r\n").into_bytes()].concat());
        id
    }

    pub fn chunk(&mut self, message: &str, range: &str, content: (&str, &[u8]), flag: char) -> u16 {
        let id = self.request(
            "SEND",
            &format!("Message-ID: {message}\r\nByte-Range: {range}\r\n"),
            Some(content),
            flag,
        );
        self.status(&id)
    }

    /// Sends a whole message, with no Byte-Range.
    pub fn say(&mut self, message: &(&str, Vec<u8>)) -> u16 {
        self.verdict(message)[..3].parse().unwrap()
    }

    /// Like `say`, and returns the comment after the status.
    pub fn verdict(&mut self, (kind, body): &(&str, Vec<u8>)) -> String {
        let id = self.request(
            "SEND",
            &format!("Message-ID: m{}\r\n", unique()),
            Some((kind, body)),
            '$',
        );
        let response = self.wait(|frame| frame.word(1) == id);
        let line = response.head.lines().next().unwrap();
        line.splitn(3, ' ').nth(2).unwrap().into()
    }

    /// Sends a message, which each of `others` must hear unchanged.
    #[track_caller]
    pub fn reaches<const N: usize>(&mut self, message: &(&str, Vec<u8>), others: [&mut Self; N]) {
        assert_eq!(self.verdict(message), "200 OK");
        for other in others {
            let heard = other.hear();
            assert_eq!(
                (heard.header("Content-Type"), &heard.body),
                (message.0, &message.1)
            );
        }
    }

    pub fn status(&mut self, transaction: &str) -> u16 {
        self.wait(|frame| frame.word(1) == transaction)
            .word(2)
            .parse()
            .unwrap()
    }

    pub fn respond(&mut self, frame: &Frame, status: &str) {
        let (id, to, from) = (
            frame.word(1),
            frame.header("From-Path"),
            frame.header("To-Path"),
        );
        self.write(
            format!("MSRP {id} {status}\r\nTo-Path: {to}\r\nFrom-Path: {from}\r\n-------{id}$\r\n")
                .as_bytes(),
        );
    }

    pub fn expect(&mut self, method: &str) -> Frame {
        self.wait(|frame| frame.word(2) == method)
    }

    /// Answers chunks up to the end of a message. Returns its last frame, with all of its bytes.
    pub fn hear(&mut self) -> Frame {
        let mut body = Vec::new();
        loop {
            let frame = self.expect("SEND");
            self.respond(&frame, "200 OK");
            assert!(
                frame
                    .header("Byte-Range")
                    .starts_with(&format!("{}-", body.len() + 1)),
                "{}",
                frame.head
            );
            body.extend(&frame.body);
            if frame.flag != '+' {
                return Frame { body, ..frame };
            }
        }
    }

    /// Shows that nothing has come which was not asked for.
    pub fn assert_quiet(&mut self) {
        assert_eq!(self.bind(), 200);
        assert!(self.kept.is_empty(), "{:?}", self.kept);
    }

    fn wait(&mut self, wanted: impl Fn(&Frame) -> bool) -> Frame {
        loop {
            if let Some(index) = self.kept.iter().position(&wanted) {
                return self.kept.remove(index);
            }
            let frame = self.next().expect("the server closed the connection");
            self.kept.push(frame);
        }
    }

    /// `None` if the connection has closed.
    pub fn next(&mut self) -> Option<Frame> {
        loop {
            let id = self.unread.split(|b| *b == b' ').nth(1).unwrap_or_default();
            let end_line = [b"\r\n-------", id].concat();
            if let Some(at) = find(&self.unread, &end_line)
                .filter(|at| self.unread.len() >= at + end_line.len() + 3)
            {
                let wire: Vec<u8> = self.unread.drain(..at + end_line.len() + 3).collect();
                let split = find(&wire[..at], b"\r\n\r\n");
                let head = String::from_utf8(wire[..split.unwrap_or(at)].to_vec()).unwrap();
                let body = split.map_or(Vec::new(), |split| wire[split + 4..at].to_vec());
                return Some(Frame {
                    head,
                    body,
                    flag: wire[wire.len() - 3].into(),
                });
            }
            let bytes = crate::read_some(|buffer| self.stream.read(buffer));
            if bytes.is_empty() {
                return None;
            }
            self.unread.extend(bytes);
        }
    }
}
