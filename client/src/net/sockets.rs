//! The tasks that move bytes and time into and out of the engine.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::ready;
use std::time::Duration;

use bytes::Bytes;
use mcdata_msrp::Batch;
use mcdata_sip::Transport;
use tokio::io::{AsyncRead, AsyncWriteExt, ReadBuf};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpStream, UdpSocket};
use tokio::sync::{Notify, mpsc};
use tokio::time::{sleep_until, timeout};

use super::driver::Shared;
use crate::Config;
use crate::engine::ConnectionId;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const READ_BYTES: usize = 256 << 10;
pub(super) const DATAGRAM_BYTES: usize = 65_535;
/// Well under any system's IOV_MAX.
const WRITE_SEGMENTS: usize = 64;

thread_local! {
    /// One per thread, so that an idle connection holds no buffer.
    static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; READ_BYTES]);
}

/// Reads once and lends the bytes to `take`. The end of the stream is an error.
async fn read<T>(stream: &mut ReadHalf<'_>, mut take: impl FnMut(&[u8]) -> T) -> io::Result<T> {
    poll_fn(|cx| {
        BUFFER.with_borrow_mut(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            ready!(Pin::new(&mut *stream).poll_read(cx, &mut buffer))?;
            match buffer.filled() {
                [] => Err(io::Error::new(
                    io::ErrorKind::UnexpectedEof,
                    "the server closed the connection",
                )),
                bytes => Ok(take(bytes)),
            }
            .into()
        })
    })
    .await
}

async fn write(stream: &mut WriteHalf<'_>, batch: &Batch) -> io::Result<()> {
    let mut written = 0;
    while written < batch.len() {
        let segments: Vec<_> = batch
            .segments(written)
            .take(WRITE_SEGMENTS)
            .map(IoSlice::new)
            .collect();
        match stream.write_vectored(&segments).await? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            count => written += count,
        }
    }
    Ok(())
}

async fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let stream = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
    stream.set_nodelay(true)?;
    Ok(stream)
}

pub(super) enum SipSocket {
    /// Connected, so that only the server's datagrams arrive.
    Udp(UdpSocket),
    Tcp(TcpStream),
}

impl SipSocket {
    pub(super) async fn open(config: &Config) -> io::Result<Self> {
        if config.transport == Transport::Tcp {
            return connect(config.server).await.map(Self::Tcp);
        }
        let local: IpAddr = match config.server.ip() {
            IpAddr::V4(ip) if ip.is_loopback() => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(ip) if ip.is_loopback() => Ipv6Addr::LOCALHOST.into(),
            IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let socket = UdpSocket::bind((local, 0)).await?;
        socket.connect(config.server).await?;
        Ok(Self::Udp(socket))
    }

    pub(super) fn local_addr(&self) -> io::Result<SocketAddr> {
        match self {
            Self::Udp(socket) => socket.local_addr(),
            Self::Tcp(stream) => stream.local_addr(),
        }
    }

    pub(super) async fn run(self, shared: Arc<Shared>, queued: mpsc::Receiver<Bytes>) {
        let carried = async {
            match self {
                Self::Udp(socket) => run_udp(&shared, socket, queued).await,
                Self::Tcp(stream) => run_tcp(&shared, stream, queued).await,
            }
        };
        tokio::select! {
            Err(error) = carried => shared.with(|state, now| state.lose_flow(now, &error)),
            () = shared.until(&shared.changed, |state, _| state.is_lost().then_some(())) => {}
        }
    }
}

async fn run_udp(
    shared: &Arc<Shared>,
    socket: UdpSocket,
    mut queued: mpsc::Receiver<Bytes>,
) -> io::Result<()> {
    let mut buffer = vec![0; DATAGRAM_BYTES];
    loop {
        tokio::select! {
            len = socket.recv(&mut buffer) => {
                let datagram = &buffer[..len?];
                shared.handle_sip(datagram);
            }
            Some(bytes) = queued.recv() => drop(socket.send(&bytes).await?),
        }
    }
}

async fn run_tcp(
    shared: &Arc<Shared>,
    mut stream: TcpStream,
    mut queued: mpsc::Receiver<Bytes>,
) -> io::Result<()> {
    let (mut reader, mut writer) = stream.split();
    let reading = async {
        loop {
            read(&mut reader, |bytes| shared.handle_sip(bytes)).await?;
        }
    };
    let writing = async {
        let mut messages = Vec::new();
        while queued.recv_many(&mut messages, WRITE_SEGMENTS).await > 0 {
            writer.write_all(&messages.concat()).await?;
            messages.clear();
        }
        Ok(())
    };
    tokio::select! {
        result = reading => result,
        result = writing => result,
    }
}

pub(super) async fn run_msrp(
    shared: Arc<Shared>,
    id: ConnectionId,
    address: SocketAddr,
    mut queued: mpsc::Receiver<Batch>,
    resumed: Arc<Notify>,
) {
    if let Ok(mut stream) = connect(address).await {
        shared.with(|state, now| state.engine.handle_connected(now, id));
        let (mut reader, mut writer) = stream.split();
        let reading = async {
            let take =
                |bytes: &[u8]| shared.with(|state, now| state.engine.handle_msrp(now, id, bytes));
            while read(&mut reader, take).await.is_ok() {
                shared
                    .until(&resumed, |state, _| {
                        state.engine.wants_read(id).then_some(())
                    })
                    .await;
            }
        };
        let writing = async {
            while let Some(batch) = queued.recv().await {
                // After a failed write there may still be content to read, and then the reader
                // finds the connection closed.
                let _ = write(&mut writer, &batch).await;
                shared.with(|state, now| state.engine.handle_written(now, id));
                resumed.notify_waiters();
            }
        };
        tokio::select! {
            biased;
            () = reading => {}
            () = writing => {}
        }
    }
    shared.with(|state, now| state.engine.handle_msrp_closed(now, id));
}

pub(super) async fn run_timers(shared: Arc<Shared>) {
    loop {
        let armed = shared.with(|state, now| {
            state.engine.handle_timeout(now);
            state.armed = state.engine.poll_timeout();
            state.armed
        });
        match armed {
            Some(at) => tokio::select! {
                () = sleep_until(at.into()) => {}
                () = shared.rearm.notified() => {}
            },
            None => shared.rearm.notified().await,
        }
    }
}
