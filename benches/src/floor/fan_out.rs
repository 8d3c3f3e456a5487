//! Writes whatever the first connection sends to all the others, and reads their answers.
//!
//! It runs on tokio-uring with the server's ring flags. Every member's write is made from the
//! buffer that was read into, so only the kernel copies.

use std::cell::RefCell;
use std::net::TcpListener;
use std::rc::Rc;

use anyhow::Result;
use bytes::{Buf, Bytes, BytesMut};
use tokio::sync::Notify;
use tokio_uring::net::TcpStream;

/// Holds the largest window that the load writes.
const READ_BYTES: usize = 512 << 10;
const ANSWER_READ_BYTES: usize = 8192;
const SUBMISSION_ENTRIES: u32 = 4096;
const COMPLETION_ENTRIES: u32 = 16384;

/// What waits for one connection's write to complete.
#[derive(Default)]
struct Queue {
    pieces: RefCell<Vec<Bytes>>,
    filled: Notify,
}

impl Queue {
    fn push(&self, piece: Bytes) {
        self.pieces.borrow_mut().push(piece);
        self.filled.notify_one();
    }
}

pub(super) fn serve(
    listener: &TcpListener,
    members: usize,
    frame_bytes: usize,
    answer: &[u8],
) -> Result<()> {
    let accept = || Ok(Rc::new(TcpStream::from_std(listener.accept()?.0)));
    let sender: Rc<TcpStream> = accept()?;
    let members: Vec<_> = (0..members).map(|_| accept()).collect::<Result<_>>()?;
    let answers = Bytes::from(answer.repeat(READ_BYTES / frame_bytes + 1));

    let mut ring = tokio_uring::uring_builder();
    ring.setup_cqsize(COMPLETION_ENTRIES)
        .setup_single_issuer()
        .setup_coop_taskrun();
    let mut builder = tokio_uring::builder();
    builder.entries(SUBMISSION_ENTRIES).uring_builder(&ring);
    tokio_uring::Runtime::new(&builder)?.block_on(async {
        let to_sender = spawn_writer(sender.clone());
        let to_members: Vec<_> = members.iter().cloned().map(spawn_writer).collect();
        for member in members {
            tokio_uring::spawn(discard_input(member));
        }
        let (mut buffer, mut unanswered_bytes) = (BytesMut::new(), 0);
        loop {
            // Takes the same memory again if every write from it has completed.
            buffer.reserve(READ_BYTES);
            let (read, mut filled) = sender.read(buffer).await;
            if read? == 0 {
                return Ok(());
            }
            let piece = filled.split().freeze();
            buffer = filled;
            unanswered_bytes += piece.len();
            let mut frames = unanswered_bytes / frame_bytes;
            unanswered_bytes %= frame_bytes;
            while frames > 0 {
                let len = answers.len().min(frames * answer.len());
                to_sender.push(answers.slice(..len));
                frames -= len / answer.len();
            }
            to_members.iter().for_each(|it| it.push(piece.clone()));
        }
    })
}

fn spawn_writer(stream: Rc<TcpStream>) -> Rc<Queue> {
    let queue = Rc::new(Queue::default());
    tokio_uring::spawn(write_all(stream, queue.clone()));
    queue
}

async fn write_all(stream: Rc<TcpStream>, queue: Rc<Queue>) -> std::io::Result<()> {
    let mut pieces = Vec::new();
    loop {
        queue.filled.notified().await;
        std::mem::swap(&mut pieces, &mut queue.pieces.borrow_mut());
        while pieces.len() > 1 {
            let written;
            (written, pieces) = stream.writev(pieces).await;
            let mut written = written?;
            pieces.retain_mut(|piece| {
                let len = written.min(piece.len());
                piece.advance(len);
                written -= len;
                !piece.is_empty()
            });
        }
        if let Some(piece) = pieces.pop() {
            stream.write_all(piece).await.0?;
        }
    }
}

async fn discard_input(stream: Rc<TcpStream>) {
    let mut buffer = Vec::with_capacity(ANSWER_READ_BYTES);
    while let (Ok(1..), used) = stream.read(buffer).await {
        buffer = used;
    }
}
