//! Just enough HTTP to send exactly the headers that a test means, and to play another server.

// The tests of the page use their own part of this.
#![allow(dead_code)]

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use serde_json::Value;

use crate::common::PATIENCE;

pub(crate) const JSON: &str = "Content-Type: application/json";

#[derive(Debug)]
pub(crate) struct Response {
    pub(crate) status: u16,
    /// By name in lower case.
    pub(crate) headers: BTreeMap<String, String>,
    pub(crate) body: String,
}

impl Response {
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    #[track_caller]
    pub(crate) fn assert_refused(&self, status: u16, cause: &str) {
        assert_eq!(self.status, status, "{self:?}");
        let error = &self.json()["error"];
        assert!(error.as_str().unwrap().contains(cause), "{self:?}");
    }
}

/// The first line, the headers and the body.
fn read(stream: &TcpStream) -> io::Result<(String, BTreeMap<String, String>, String)> {
    stream.set_read_timeout(Some(PATIENCE))?;
    let mut reader = BufReader::new(stream);
    let mut lines = reader.by_ref().lines();
    let first = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??;
    let mut headers = BTreeMap::new();
    for line in lines {
        let line = line?;
        let Some((name, value)) = line.split_once(':') else {
            break;
        };
        headers.insert(name.to_lowercase(), value.trim().to_owned());
    }
    let length = (headers.get("content-length")).map_or(0, |it| it.parse().unwrap());
    let body = io::read_to_string(reader.take(length))?;
    Ok((first, headers, body))
}

/// `request` is a method and a target. Host and Content-Length are added unless `headers` has them.
pub(crate) fn try_send(
    address: SocketAddr,
    request: &str,
    headers: &[&str],
    body: &str,
) -> io::Result<Response> {
    let mut text = format!("{request} HTTP/1.1\r\n");
    for (name, value) in [
        ("Host", address.to_string()),
        ("Content-Length", body.len().to_string()),
    ] {
        if !headers.iter().any(|it| it.starts_with(name)) {
            text += &format!("{name}: {value}\r\n");
        }
    }
    text.extend(headers.iter().flat_map(|header| [header, "\r\n"]));
    let mut stream = TcpStream::connect(address)?;
    stream.write_all(format!("{text}\r\n{body}").as_bytes())?;
    let (first, headers, body) = read(&stream)?;
    let status = first.split(' ').nth(1).unwrap().parse().unwrap();
    Ok(Response {
        status,
        headers,
        body,
    })
}

pub(crate) fn send(address: SocketAddr, request: &str, headers: &[&str], body: &str) -> Response {
    try_send(address, request, headers, body).unwrap()
}

/// Gives every request the same answer, until it is dropped.
pub(crate) struct OtherServer {
    pub(crate) address: SocketAddr,
    is_over: Arc<AtomicBool>,
}

impl OtherServer {
    pub(crate) fn start(status: u16, page: &'static str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            address: listener.local_addr().unwrap(),
            is_over: Arc::default(),
        };
        let is_over = server.is_over.clone();
        let answer = move |mut stream: TcpStream| {
            read(&stream)?;
            let head = format!("Content-Type: text/html\r\nContent-Length: {}", page.len());
            write!(stream, "HTTP/1.0 {status} -\r\n{head}\r\n\r\n{page}")
        };
        thread::spawn(move || {
            let streams = listener.incoming().map_while(Result::ok);
            for stream in streams.take_while(|_| !is_over.load(Ordering::SeqCst)) {
                // A browser opens connections that it never uses.
                thread::spawn(move || answer(stream));
            }
        });
        server
    }
}

impl Drop for OtherServer {
    fn drop(&mut self) {
        self.is_over.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.address);
    }
}
