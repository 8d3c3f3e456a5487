//! Just enough SIP to read what mcdata and Kamailio write, and to answer it.

use anyhow::{Context, Result};
use memchr::memmem;

use crate::net::Flow;

pub(crate) struct Message {
    pub(crate) bytes: Vec<u8>,
    head: String,
}

impl Message {
    /// The message at the start of `input`, if it is all there.
    pub(super) fn cut(input: &[u8]) -> Result<Option<Self>> {
        let Some(head_len) = memmem::find(input, b"\r\n\r\n").map(|at| at + 4) else {
            return Ok(None);
        };
        let mut message = Self {
            bytes: Vec::new(),
            head: String::from_utf8(input[..head_len].to_vec())?,
        };
        let len = head_len + message.header("Content-Length")?.trim().parse::<usize>()?;
        Ok(input.get(..len).map(|bytes| {
            message.bytes = bytes.to_vec();
            message
        }))
    }

    /// Every whole message that one read of `flow` brings.
    pub(crate) fn read(flow: &mut Flow, buffer: &mut [u8]) -> Result<Vec<Self>> {
        let mut messages = Vec::new();
        flow.read(buffer, |input| {
            let mut used = 0;
            while let Some(message) = Self::cut(&input[used..])? {
                used += message.bytes.len();
                messages.push(message);
            }
            Ok(used)
        })?;
        Ok(messages)
    }

    pub(crate) fn head(&self) -> &str {
        &self.head
    }

    /// The method in CSeq, and the status if this is a response.
    pub(crate) fn kind(&self) -> Result<(&str, Option<&str>)> {
        let (_, method) = self.header("CSeq")?.split_once(' ').context("no method")?;
        let status = (self.head.strip_prefix("SIP/2.0 ")).and_then(|rest| rest.get(..3));
        Ok((method, status))
    }

    pub(crate) fn header(&self, name: &str) -> Result<&str> {
        (self.head.lines())
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
            .with_context(|| format!("no {name} in {}", self.head))
    }

    /// What a header has in angle brackets.
    pub(crate) fn uri(&self, name: &str) -> Result<&str> {
        let uri = self.header(name)?.split(['<', '>']).nth(1);
        uri.with_context(|| format!("no URI in {name} of {}", self.head))
    }

    /// The content of the part of a multipart body that has this Content-Type and no other header.
    pub(crate) fn part(&self, kind: &str) -> Result<&[u8]> {
        let boundary = self.header("Content-Type")?.split_once("boundary=");
        let delimiter = format!(
            "\r\n--{}",
            boundary.context("no boundary")?.1.trim_matches('"')
        );
        let head = format!("{delimiter}\r\nContent-Type: {kind}\r\n\r\n");
        let start = memmem::find(&self.bytes, head.as_bytes());
        let rest = &self.bytes[start.with_context(|| format!("no {kind} part"))? + head.len()..];
        Ok(&rest[..memmem::find(rest, delimiter.as_bytes()).context("a part has no end")?])
    }

    /// The MSRP path in the SDP.
    pub(crate) fn path(&self) -> Result<&str> {
        let start = memmem::find(&self.bytes, b"\na=path:").context("no a=path")?;
        let rest = &self.bytes[start + b"\na=path:".len()..];
        let end = memchr::memchr(b'\r', rest).context("a=path has no end")?;
        Ok(str::from_utf8(&rest[..end])?)
    }

    /// The 200 to this request.
    pub(crate) fn accept(&self, headers: &str, sdp: &str) -> Vec<u8> {
        let mut head = String::from("SIP/2.0 200 OK\r\n");
        for line in self.head.lines() {
            let name = line.split(':').next().unwrap_or_default();
            if ["Via", "Record-Route", "From", "To", "Call-ID", "CSeq"].contains(&name) {
                let lacks_tag = name == "To" && !line.contains(";tag=");
                head.extend([line, if lacks_tag { ";tag=callee" } else { "" }, "\r\n"]);
            }
        }
        with_body(head + headers, "application/sdp", sdp.as_bytes())
    }
}

/// A request's head, but for the headers of its body.
pub(crate) struct Request<'a> {
    pub(crate) method: &'a str,
    pub(crate) target: &'a str,
    /// The transport and address in Via.
    pub(crate) via: &'a str,
    pub(crate) from: &'a str,
    pub(crate) to: &'a str,
    /// Makes the Call-ID, the From tag and the branch. Each has one size whatever this is.
    pub(crate) call: usize,
    pub(crate) headers: &'a str,
}

impl Request<'_> {
    pub(crate) fn with_body(&self, kind: &str, body: &[u8]) -> Vec<u8> {
        let Self {
            method,
            target,
            via,
            from,
            to,
            call,
            headers,
        } = self;
        let cseq = if *method == "BYE" { 2 } else { 1 };
        let head = format!(
            "{method} {target} SIP/2.0\r\nVia: SIP/2.0/{via};branch=z9hG4bK{method}{call:012}\r\n\
             Max-Forwards: 70\r\nFrom: <{from}>;tag={call:012}\r\nTo: {to}\r\n\
             Call-ID: {call:012}\r\nCSeq: {cseq} {method}\r\n{headers}"
        );
        with_body(head, kind, body)
    }

    pub(crate) fn bodiless(&self) -> Vec<u8> {
        self.with_body("", b"")
    }
}

fn with_body(mut head: String, kind: &str, body: &[u8]) -> Vec<u8> {
    if !body.is_empty() {
        head.extend(["Content-Type: ", kind, "\r\n"]);
    }
    head += &format!("Content-Length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

/// An offer or answer of one MSRP stream.
pub(crate) fn sdp(path: &str, direction: &str, setup: &str) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
         m=message 9 TCP/MSRP *\r\na={direction}\r\na=path:{path}\r\n\
         a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload\r\n\
         a=setup:{setup}\r\n"
    )
}
