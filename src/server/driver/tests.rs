//! The same cases on both drivers.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::fs::FileExt;
use std::time::Duration;

use bytes::Bytes;

use super::*;
use crate::config::Io;

/// Bounds a wait for something that must happen.
const PATIENCE: Duration = Duration::from_secs(120);
/// How long something that must not happen is waited for.
const GLANCE: Duration = Duration::from_micros(2500);

type Tagged = Driver<&'static str>;

fn run(io: Io, case: impl AsyncFnOnce(Tagged)) {
    let mut choice = Choice::new(io);
    let seat = choice.seat();
    let decided = std::thread::spawn(|| choice.decide());
    let result = seat.run(case);
    decided.join().unwrap().unwrap();
    result.unwrap();
}

/// Makes a test of each case for each driver. Where io_uring is denied, both run on epoll unless
/// `MCDATA_TEST_IO` is `uring`.
macro_rules! on_both {
    ($($case:ident),* $(,)?) => {$(
        mod $case {
            use super::{Io, run};

            #[test]
            fn uring() {
                let is_required = std::env::var("MCDATA_TEST_IO").is_ok_and(|it| it == "uring");
                run(if is_required { Io::Uring } else { Io::Auto }, super::$case);
            }

            #[test]
            fn epoll() {
                run(Io::Epoll, super::$case);
            }
        }
    )*};
}

on_both![
    a_poll_completes_once_for_each_time_it_is_asked,
    a_read_and_a_write_poll_share_a_socket,
    a_shutdown_completes_every_poll_and_frees_the_socket,
    a_shared_listener_is_forgotten_when_it_is_closed,
    a_send_keeps_the_order_of_its_segments,
    a_send_to_a_dead_socket_fails,
    disk_jobs_write_read_and_discard,
    a_failed_disk_job_is_reported,
];

/// Our end blocks, as an accepted socket does.
fn pair() -> (Rc<Socket>, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let peer = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    peer.set_read_timeout(Some(PATIENCE)).unwrap();
    (Rc::new(listener.accept().unwrap().0.into()), peer)
}

/// Shared bodies between copied bytes, and all of it in one piece.
fn batch(bodies: usize) -> (Batch, Vec<u8>) {
    let (mut batch, body) = (Batch::default(), Bytes::from(vec![b'.'; 4096]));
    batch.put(b"start");
    for n in 0..bodies {
        batch.put_body(&body, 0..body.len());
        batch.put(n.to_string().as_bytes());
    }
    let whole = batch.segments(0).flatten().copied().collect();
    (batch, whole)
}

async fn next<const N: usize>(driver: &mut Tagged) -> [(&'static str, Completion); N] {
    let (mut all, deadline) = (Vec::new(), Instant::now() + PATIENCE);
    while all.len() < N {
        let mut done = Vec::new();
        driver.wait(Some(deadline), &mut done).await;
        assert!(!done.is_empty(), "nothing completed");
        all.append(&mut done);
    }
    all.sort_by_key(|(tag, _)| *tag);
    all.try_into().ok().expect("no more completions")
}

async fn tags<const N: usize>(driver: &mut Tagged) -> [&'static str; N] {
    next(driver).await.map(|(tag, _)| tag)
}

async fn assert_quiet(driver: &mut Tagged) {
    let (mut done, deadline) = (Vec::new(), Instant::now() + GLANCE);
    driver.wait(Some(deadline), &mut done).await;
    assert_eq!(done.first().map(|(tag, _)| tag), None);
    assert!(Instant::now() >= deadline, "an early return makes a spin");
}

async fn send(driver: &mut Tagged, socket: &Rc<Socket>, batch: Batch) -> io::Result<usize> {
    let len = batch.len();
    driver.send("send", socket.clone(), batch);
    match next(driver).await {
        [("send", Completion::Sent(batch, result))] if batch.len() == len => result,
        _ => panic!("the batch did not come back"),
    }
}

/// Sends until the socket takes no more, and returns how much it took.
async fn fill(driver: &mut Tagged, socket: &Rc<Socket>) -> usize {
    // So that it stays full: the kernel would move more into the peer's window, and grow buffers.
    socket.set_tcp_notsent_lowat(1).unwrap();
    let mut total = 0;
    loop {
        match send(driver, socket, batch(100).0).await {
            Ok(len) => total += len,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return total,
            Err(error) => panic!("{error}"),
        }
    }
}

/// Leaves a write poll outstanding on a full socket, and returns how much is on its way.
async fn stall(driver: &mut Tagged, socket: &Rc<Socket>) -> usize {
    let (mut total, mut done) = (0, Vec::new());
    loop {
        total += fill(driver, socket).await;
        driver.writable("write", socket.clone());
        driver.wait(Some(Instant::now() + GLANCE), &mut done).await;
        if done.pop().is_none() {
            return total;
        }
    }
}

async fn disk(driver: &mut Tagged, file: &Arc<File>, job: DiskJob) -> io::Result<Vec<u8>> {
    driver.disk("disk", file.clone(), job);
    match next(driver).await {
        [("disk", Completion::Disk(result))] => result,
        _ => panic!("not the job's result"),
    }
}

async fn a_poll_completes_once_for_each_time_it_is_asked(mut driver: Tagged) {
    let (socket, mut peer) = pair();
    driver.readable("first", socket.clone());
    assert_quiet(&mut driver).await;
    peer.write_all(b"never read").unwrap();
    assert_eq!(tags(&mut driver).await, ["first"]);
    driver.readable("at once", socket.clone());
    assert_eq!(tags(&mut driver).await, ["at once"]);
    assert_quiet(&mut driver).await;
    driver.readable("after a pause", socket.clone());
    driver.readable("twice", socket);
    assert_eq!(tags(&mut driver).await, ["after a pause", "twice"]);
}

async fn a_read_and_a_write_poll_share_a_socket(mut driver: Tagged) {
    let (socket, mut peer) = pair();
    driver.readable("read", socket.clone());
    let sent = stall(&mut driver, &socket).await;
    peer.read_exact(&mut vec![0; sent]).unwrap();
    assert_eq!(tags(&mut driver).await, ["write"]);
    peer.write_all(b"x").unwrap();
    assert_eq!(tags(&mut driver).await, ["read"]);
}

async fn a_shutdown_completes_every_poll_and_frees_the_socket(mut driver: Tagged) {
    let (socket, _peer) = pair();
    driver.readable("read", socket.clone());
    stall(&mut driver, &socket).await;
    socket.shutdown(Shutdown::Both).unwrap();
    assert_eq!(tags(&mut driver).await, ["read", "write"]);
    assert_quiet(&mut driver).await;
    assert_eq!(Rc::strong_count(&socket), 1);
}

async fn a_shared_listener_is_forgotten_when_it_is_closed(mut driver: Tagged) {
    let shared = TcpListener::bind("127.0.0.1:0").unwrap();
    let _never_accepted = TcpStream::connect(shared.local_addr().unwrap()).unwrap();
    driver.readable("accept", Rc::new(shared.try_clone().unwrap()));
    assert_eq!(tags(&mut driver).await, ["accept"]);
    assert_quiet(&mut driver).await;
    // It takes the number that has just been freed, unless another test is quicker.
    let next = Rc::new(TcpListener::bind("127.0.0.1:0").unwrap());
    driver.readable("next", next.clone());
    assert_quiet(&mut driver).await;
    let _peer = TcpStream::connect(next.local_addr().unwrap()).unwrap();
    assert_eq!(tags(&mut driver).await, ["next"]);
}

async fn a_send_keeps_the_order_of_its_segments(mut driver: Tagged) {
    // The last has more segments than one system call takes.
    for bodies in [0, 1, 20, 600] {
        let ((socket, mut peer), (batch, whole)) = (pair(), batch(bodies));
        let len = send(&mut driver, &socket, batch).await.unwrap();
        assert!(len >= whole.len().min(8192), "{len}");
        let mut received = vec![0; len];
        peer.read_exact(&mut received).unwrap();
        assert!(received == whole[..len], "{bodies} bodies");
    }
}

async fn a_send_to_a_dead_socket_fails(mut driver: Tagged) {
    let (socket, _peer) = pair();
    socket.shutdown(Shutdown::Both).unwrap();
    let error = send(&mut driver, &socket, batch(0).0).await.unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::BrokenPipe);
}

async fn disk_jobs_write_read_and_discard(mut driver: Tagged) {
    let (file, (batch, whole)) = (Arc::new(tempfile::tempfile().unwrap()), batch(3));
    let write = DiskJob::Write(8192, batch);
    assert_eq!(disk(&mut driver, &file, write).await.unwrap(), b"");

    driver.disk("a", file.clone(), DiskJob::Read(8192, 5));
    driver.disk("b", file.clone(), DiskJob::Read(8197, whole.len()));
    let read = next(&mut driver).await.map(|(_, done)| match done {
        Completion::Disk(result) => result.unwrap(),
        _ => panic!("not a job's result"),
    });
    assert!(read == [&whole[..5], &whole[5..]]);

    let discard = DiskJob::Discard(8192..12288);
    disk(&mut driver, &file, discard).await.unwrap();
    let mut edge = [1; 2];
    file.read_exact_at(&mut edge, 12287).unwrap();
    assert_eq!(edge, [0, b'.']);
}

async fn a_failed_disk_job_is_reported(mut driver: Tagged) {
    let named = tempfile::NamedTempFile::new().unwrap();
    let read_only = Arc::new(File::open(&named).unwrap());
    let result = disk(&mut driver, &read_only, DiskJob::Write(0, batch(1).0)).await;
    assert_eq!(result.unwrap_err().raw_os_error(), Some(libc::EBADF));
}

#[test]
fn a_file_that_epoll_refuses_is_still_served() {
    run(Io::Epoll, async |mut driver| {
        let file = Rc::new(tempfile::tempfile().unwrap());
        driver.readable("refused", file.clone());
        assert_eq!(tags(&mut driver).await, ["refused"]);
        assert_eq!(Rc::strong_count(&file), 1);
    });
}
