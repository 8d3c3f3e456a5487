//! Sends again, session after session, what mcdata sent in one. It counts the bytes of SIP that
//! come to know when, and it accepts, answers and closes each MSRP connection.
//!
//! It runs on epoll, since tokio-uring would take a turn for each datagram and each connection.

use std::collections::HashMap;
use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, UdpSocket};
use std::os::fd::AsRawFd;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::announce;
use crate::net::{self, ANY_PORT, Flow, Link, Poller, READ_BYTES, Transport};

/// A connection's token is its file descriptor.
const SIP: usize = usize::MAX;
const LISTENER: usize = usize::MAX - 1;

/// The server's side of one session.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Script {
    /// Each SIP message, with how many bytes must have come before it is sent.
    pub(crate) messages: Vec<(usize, Vec<u8>)>,
    /// The answer to a bind.
    pub(crate) bound: Vec<u8>,
    /// The bytes of SIP that come in one session.
    period: usize,
}

impl Script {
    pub(crate) fn finish(&mut self, period: usize) {
        self.period = period;
        self.messages.sort_by_key(|(after, _)| *after);
    }
}

pub(super) fn serve(msrp: &TcpListener, transport: Transport, script: &Script) -> Result<()> {
    let mut flow = await_flow(msrp, transport)?;
    let (mut poller, mut buffer) = (Poller::new()?, vec![0; READ_BYTES]);
    msrp.set_nonblocking(true)?;
    poller.add(msrp, LISTENER)?;
    poller.add(&flow, SIP)?;
    let mut connections = HashMap::new();
    let mut due = (0..)
        .flat_map(|session| {
            let messages = script.messages.iter();
            messages.map(move |(after, message)| (session * script.period + after, message))
        })
        .peekable();
    let mut received = 0;
    loop {
        for index in 0..poller.wait()? {
            match poller.token(index) {
                SIP => {
                    flow.read(&mut buffer, |input| {
                        received += input.len();
                        Ok(input.len())
                    })?;
                    while let Some((_, message)) = due.next_if(|(after, _)| *after <= received) {
                        flow.send(message)?;
                    }
                    flow.flush(&poller, SIP)?;
                }
                LISTENER => loop {
                    let stream = match msrp.accept() {
                        Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                        accepted => accepted?.0,
                    };
                    let token = stream.as_raw_fd() as usize;
                    poller.add(&stream, token)?;
                    connections.insert(token, stream);
                },
                token => {
                    let mut stream = &connections[&token];
                    match stream.read(&mut buffer)? {
                        0 => drop(connections.remove(&token)),
                        _ => stream.write_all(&script.bound)?,
                    }
                }
            }
        }
    }
}

fn await_flow(msrp: &TcpListener, transport: Transport) -> Result<Flow> {
    match transport {
        Transport::Udp => {
            let socket = UdpSocket::bind(ANY_PORT)?;
            announce(msrp, socket.local_addr()?.port())?;
            let (_, peer) = socket.peek_from(&mut [0])?;
            Flow::udp(socket, peer)
        }
        Transport::Tcp => {
            let listener = net::listen()?;
            announce(msrp, listener.local_addr()?.port())?;
            Ok(Flow::Tcp(Link::new(listener.accept()?.0)?))
        }
    }
}
