//! Stands in one SIP connection and keeps what passes, in both directions.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use mcdata_sip::{Frame, Framer, Message};

use super::process::{accept, bounded};

pub(crate) struct Tap {
    /// Where the client is to connect.
    pub(crate) address: SocketAddr,
    streams: JoinHandle<[Vec<u8>; 2]>,
}

impl Tap {
    pub(crate) fn to(server: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let streams = thread::spawn(move || {
            let client = accept(&listener, "a client");
            let server = bounded(TcpStream::connect(server).unwrap());
            thread::scope(|scope| {
                let from_server = scope.spawn(|| forward(&server, &client));
                [forward(&client, &server), from_server.join().unwrap()]
            })
        });
        Self { address, streams }
    }

    /// Waits for the connection to end.
    pub(crate) fn messages(self) -> Vec<Message> {
        let mut messages = Vec::new();
        for stream in self.streams.join().unwrap() {
            let (mut framer, mut input) = (Framer::default(), &stream[..]);
            while let Some(frame) = framer.next_frame(Instant::now(), &mut input).unwrap() {
                if let Frame::Message(bytes) = frame {
                    messages.push(Message::parse(bytes).unwrap());
                }
            }
        }
        messages
    }
}

fn forward(mut from: &TcpStream, mut to: &TcpStream) -> Vec<u8> {
    let (mut seen, mut buffer) = (Vec::new(), [0; 4096]);
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        seen.extend(&buffer[..length]);
        if to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Write);
    seen
}
