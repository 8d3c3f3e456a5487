//! An MSRP endpoint of literal bytes (RFC 4975), sharing no code with the one under test.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use super::process::bounded;

pub(crate) const SHORT_DATA_TYPE: &str = "multipart/mixed;boundary=b1";

/// SDS SIGNALLING PAYLOAD and DATA PAYLOAD (TS 24.282 clauses 15.1.2 and 15.1.4).
pub(crate) fn short_data(text: &str) -> Vec<u8> {
    const HEAD: &[u8] = b"--b1\r\nContent-Type: application/vnd.3gpp.mcdata-signalling\r\n\r\n\
        \x01\x00\x67\x87\xa3\x40conversation-id!the-message-id!!\r\n\
        --b1\r\nContent-Type: application/vnd.3gpp.mcdata-payload\r\n\r\n\x03\x01\x78";
    let length = u16::try_from(text.len() + 1).unwrap().to_be_bytes();
    [HEAD, &length, b"\x01", text.as_bytes(), b"\r\n--b1--"].concat()
}

pub(crate) struct Frame {
    transaction: String,
    /// The method, or the status and its comment.
    pub(crate) verb: String,
    headers: Vec<String>,
    pub(crate) body: Option<Vec<u8>>,
    flag: u8,
}

impl Frame {
    pub(crate) fn header(&self, name: &str) -> &str {
        (self.headers.iter())
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
            .unwrap_or_else(|| panic!("no {name} in {} {:?}", self.verb, self.headers))
    }
}

/// A whole message, put together from its chunks.
pub(crate) struct Received {
    pub(crate) content_type: String,
    pub(crate) from_path: String,
    pub(crate) body: Vec<u8>,
    pub(crate) largest_chunk: usize,
}

pub(crate) struct Endpoint {
    stream: BufReader<TcpStream>,
    pub(crate) uri: String,
    requests: u32,
}

impl Endpoint {
    pub(crate) fn new(stream: TcpStream, uri: &str) -> Self {
        Self {
            stream: BufReader::new(bounded(stream)),
            uri: uri.into(),
            requests: 0,
        }
    }

    /// Connects to the first hop of `path`.
    pub(crate) fn connect(path: &str, uri: &str) -> Self {
        let port = (path.strip_prefix("msrp://127.0.0.1:"))
            .and_then(|rest| rest.split(['/', ';']).next()?.parse::<u16>().ok())
            .unwrap_or_else(|| panic!("{path} is not on loopback"));
        Self::new(TcpStream::connect(("127.0.0.1", port)).unwrap(), uri)
    }

    /// Logs on to a relay, and returns the Use-Path (RFC 4976 section 5.1).
    pub(crate) fn authenticate(&mut self, relay: &str) -> String {
        self.request("AUTH", relay, b"").header("Use-Path").into()
    }

    /// Binds the connection with a bodiless SEND (RFC 4975 section 5.4).
    pub(crate) fn bind(&mut self, path: &str) {
        self.request("SEND", path, b"Message-ID: bind\r\nByte-Range: 1-0/0\r\n");
    }

    /// Takes the peer's bodiless SEND.
    pub(crate) fn expect_bind(&mut self) -> Frame {
        let frame = self.take_send();
        assert_eq!(frame.body, None, "the first SEND only binds");
        frame
    }

    pub(crate) fn send(&mut self, path: &str, content_type: &str, body: &[u8]) {
        let (number, length) = (self.requests, body.len());
        let head = format!(
            "Message-ID: text{number}\r\nByte-Range: 1-{length}/{length}\r\n\
             Content-Type: {content_type}\r\n\r\n"
        );
        self.request("SEND", path, &[head.as_bytes(), body, b"\r\n"].concat());
    }

    /// Reads and answers the chunks of one message, which must come in order and leave no gap.
    pub(crate) fn receive(&mut self) -> Received {
        let mut chunk = self.take_send();
        let id = chunk.header("Message-ID").to_owned();
        let mut message = Received {
            content_type: chunk.header("Content-Type").into(),
            from_path: chunk.header("From-Path").into(),
            body: Vec::new(),
            largest_chunk: 0,
        };
        loop {
            assert_eq!(chunk.header("Message-ID"), id);
            let range: Vec<_> = chunk.header("Byte-Range").split(['-', '/']).collect();
            assert_eq!(range[0], (message.body.len() + 1).to_string());
            let body = chunk.body.as_deref().unwrap_or_default();
            message.largest_chunk = message.largest_chunk.max(body.len());
            message.body.extend(body);
            let so_far = message.body.len().to_string();
            assert!(
                range[1] == "*" || range[1] == so_far,
                "{range:?} at {so_far}"
            );
            if chunk.flag == b'$' {
                assert!(
                    range[2] == "*" || range[2] == so_far,
                    "{range:?} at {so_far}"
                );
                return message;
            }
            assert_eq!(chunk.flag, b'+', "the message was aborted");
            chunk = self.take_send();
        }
    }

    /// Sends a request and returns its 200.
    fn request(&mut self, method: &str, path: &str, rest: &[u8]) -> Frame {
        self.requests += 1;
        let transaction = format!("literal{}", self.requests);
        self.write(&transaction, method, path, rest);
        let response = self.read();
        assert!(
            response.verb.starts_with("200"),
            "{method} got {}",
            response.verb
        );
        assert_eq!(response.transaction, transaction);
        response
    }

    fn take_send(&mut self) -> Frame {
        let frame = self.read();
        assert_eq!(frame.verb, "SEND");
        assert_eq!(frame.header("To-Path"), self.uri);
        // A response goes one hop only (RFC 4975 section 7.2).
        let previous_hop = frame.header("From-Path").split(' ').next().unwrap();
        self.write(&frame.transaction, "200 OK", previous_hop, b"");
        frame
    }

    fn write(&mut self, transaction: &str, verb: &str, path: &str, rest: &[u8]) {
        let uri = &self.uri;
        let head = format!("MSRP {transaction} {verb}\r\nTo-Path: {path}\r\nFrom-Path: {uri}\r\n");
        let end = format!("-------{transaction}$\r\n");
        let frame = [head.as_bytes(), rest, end.as_bytes()].concat();
        self.stream.get_mut().write_all(&frame).unwrap();
    }

    fn read(&mut self) -> Frame {
        let text = |line: &[u8]| {
            String::from_utf8(line.strip_suffix(b"\r\n").expect("CRLF").into()).unwrap()
        };
        let start = text(&self.line());
        let (transaction, verb) = (start.strip_prefix("MSRP "))
            .and_then(|rest| rest.split_once(' '))
            .unwrap_or_else(|| panic!("not a start line: {start}"));
        let end = format!("-------{transaction}");
        let (mut headers, mut body) = (Vec::new(), None::<Vec<u8>>);
        let flag = loop {
            let line = self.line();
            match (line.strip_prefix(end.as_bytes()), &mut body) {
                (Some(&[flag, b'\r', b'\n']), _) => break flag,
                (_, Some(body)) => body.extend(line),
                (_, None) if line == b"\r\n" => body = Some(Vec::new()),
                (_, None) => headers.push(text(&line)),
            }
        };
        Frame {
            transaction: transaction.into(),
            verb: verb.into(),
            headers,
            body: body.map(|body| body.strip_suffix(b"\r\n").expect("CRLF").into()),
            flag,
        }
    }

    fn line(&mut self) -> Vec<u8> {
        let mut line = Vec::new();
        let length = self.stream.read_until(b'\n', &mut line).expect("MSRP");
        assert!(length > 0, "the MSRP connection of {} closed", self.uri);
        line
    }
}
