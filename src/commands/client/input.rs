//! Standard input, line by line.

use std::io::{self, BufRead, Read};
use std::thread;

use tokio::sync::mpsc;

/// Lines that are read and not yet taken. Past it reading waits.
const QUEUED_LINES: usize = 256;

/// A thread of its own, because a read of standard input cannot be cancelled. A line of over
/// `max_len` bytes comes in pieces, of which the first is still too long.
pub(in crate::commands) fn read_lines(max_len: usize) -> mpsc::Receiver<io::Result<Vec<u8>>> {
    let (sender, lines) = mpsc::channel(QUEUED_LINES);
    thread::spawn(move || {
        loop {
            // Room for CRLF.
            let mut input = io::stdin().lock().take(max_len as u64 + 2);
            let mut line = Vec::new();
            let read = input.read_until(b'\n', &mut line);
            if matches!(read, Ok(0)) || sender.blocking_send(read.map(|_| line)).is_err() {
                break;
            }
        }
    });
    lines
}
