//! Level-triggered epoll, and sockets that never block it.

use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::socket::{setsockopt, sockopt::IpBindAddressNoPort};
use socket2::{Domain, Socket, Type};

use crate::host;

/// Bounds every wait for a contender.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);
pub(crate) const ANY_PORT: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0));
pub(crate) const READ_BYTES: usize = 256 << 10;
/// How often a wait looks for Ctrl-C.
const SLICE: Duration = Duration::from_millis(100);
const MAX_EVENTS: usize = 1024;
const BACKLOG: i32 = 8192;

pub(crate) struct Poller {
    epoll: Epoll,
    events: Vec<EpollEvent>,
}

impl Poller {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            events: vec![EpollEvent::empty(); MAX_EVENTS],
        })
    }

    pub(crate) fn add(&self, socket: impl AsFd, token: usize) -> Result<()> {
        let event = EpollEvent::new(EpollFlags::EPOLLIN, token as u64);
        Ok(self.epoll.add(socket, event)?)
    }

    pub(crate) fn remove(&self, socket: impl AsFd) -> Result<()> {
        Ok(self.epoll.delete(socket)?)
    }

    /// Returns how many sockets are ready, which is none only once `limit` has passed.
    pub(crate) fn wait_for(&mut self, limit: Duration) -> Result<usize> {
        let deadline = Instant::now() + limit;
        loop {
            host::check_interrupt()?;
            let slice = limit.min(SLICE).as_millis() as u16;
            match self.epoll.wait(&mut self.events, slice) {
                Ok(0) if Instant::now() >= deadline => return Ok(0),
                Ok(0) | Err(Errno::EINTR) => {}
                ready => return Ok(ready?),
            }
        }
    }

    /// Returns how many sockets are ready. Silence is an error.
    pub(crate) fn wait(&mut self) -> Result<usize> {
        let ready = self.wait_for(PATIENCE)?;
        ensure!(ready > 0, "nothing came for {PATIENCE:?}");
        Ok(ready)
    }

    /// The token of one of the sockets that the last wait found ready.
    pub(crate) fn token(&self, index: usize) -> usize {
        self.events[index].data() as usize
    }
}

/// Sleeps, unless interrupted.
pub(crate) fn pause(time: Duration) -> Result<()> {
    Poller::new()?.wait_for(time).map(drop)
}

/// Connections that it accepts inherit TCP_NODELAY.
pub(crate) fn listen() -> Result<TcpListener> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.set_tcp_nodelay(true)?;
    socket.bind(&ANY_PORT.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

/// A TCP connection with what it has yet to write, and what it has read but not used.
pub(crate) struct Link {
    pub(crate) stream: TcpStream,
    pub(crate) out: Vec<u8>,
    written: usize,
    awaits_room: bool,
    unused: Vec<u8>,
}

impl Link {
    pub(crate) fn new(stream: TcpStream) -> Result<Self> {
        stream.set_nonblocking(true)?;
        Ok(Self {
            stream,
            out: Vec::new(),
            written: 0,
            awaits_room: false,
            unused: Vec::new(),
        })
    }

    pub(crate) fn connect(to: SocketAddr) -> Result<Self> {
        Self::connect_from(Ipv4Addr::LOCALHOST, to)
    }

    pub(crate) fn connect_from(from: Ipv4Addr, to: SocketAddr) -> Result<Self> {
        ensure!(to.ip().is_loopback(), "{to} is not on loopback");
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        socket.set_tcp_nodelay(true)?;
        // The port then has to be unique only towards `to`.
        setsockopt(&socket, IpBindAddressNoPort, &true)?;
        socket.bind(&SocketAddr::from((from, 0)).into())?;
        (socket.connect(&to.into())).with_context(|| format!("cannot connect to {to}"))?;
        Self::new(socket.into())
    }

    /// Reads once. `consume` gets the input and the output, and says how much input it has used;
    /// it gets the rest again next time. Returns the number of new bytes.
    #[inline]
    pub(crate) fn read(
        &mut self,
        buffer: &mut [u8],
        consume: impl FnOnce(&[u8], &mut Vec<u8>) -> Result<usize>,
    ) -> Result<usize> {
        let kept = self.unused.len();
        ensure!(kept < buffer.len(), "{kept} bytes hold no whole message");
        let fresh = match self.stream.read(&mut buffer[kept..]) {
            Ok(0) => bail!("the peer closed a connection"),
            Ok(fresh) => fresh,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(0),
            Err(error) => return Err(error).context("cannot read"),
        };
        buffer[..kept].copy_from_slice(&self.unused);
        let input = &buffer[..kept + fresh];
        let used = consume(input, &mut self.out)?;
        self.unused.clear();
        self.unused.extend_from_slice(&input[used..]);
        Ok(fresh)
    }

    /// Writes once. If some is left, `poller` reports `token` when there is room.
    pub(crate) fn flush(&mut self, poller: &Poller, token: usize) -> Result<()> {
        if self.out.is_empty() {
            return Ok(());
        }
        match self.stream.write(&self.out[self.written..]) {
            Ok(len) => self.written += len,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error).context("cannot write"),
        }
        // Moving the rest only once half has gone keeps the cost linear.
        if self.written * 2 >= self.out.len() {
            self.out.drain(..std::mem::take(&mut self.written));
        }
        if self.awaits_room == self.out.is_empty() {
            self.awaits_room = !self.out.is_empty();
            let mut flags = EpollFlags::EPOLLIN;
            flags.set(EpollFlags::EPOLLOUT, self.awaits_room);
            let mut event = EpollEvent::new(flags, token as u64);
            poller.epoll.modify(&self.stream, &mut event)?;
        }
        Ok(())
    }
}

/// A path for SIP to one peer.
pub(crate) enum Flow {
    /// Connected, and not blocking.
    Udp(UdpSocket),
    Tcp(Link),
}

#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Transport {
    Udp,
    Tcp,
}

impl Flow {
    pub(crate) fn connect(transport: Transport, to: SocketAddr) -> Result<Self> {
        match transport {
            Transport::Udp => Self::udp(UdpSocket::bind(ANY_PORT)?, to),
            Transport::Tcp => Ok(Self::Tcp(Link::connect(to)?)),
        }
    }

    pub(crate) fn udp(socket: UdpSocket, peer: SocketAddr) -> Result<Self> {
        socket.connect(peer)?;
        socket.set_nonblocking(true)?;
        Ok(Self::Udp(socket))
    }

    pub(crate) fn local_addr(&self) -> Result<SocketAddr> {
        Ok(match self {
            Self::Udp(socket) => socket.local_addr()?,
            Self::Tcp(link) => link.stream.local_addr()?,
        })
    }

    /// A datagram leaves at once, and a stream's message with the next [`flush`](Self::flush).
    pub(crate) fn send(&mut self, message: &[u8]) -> Result<()> {
        match self {
            Self::Udp(socket) => drop(socket.send(message)?),
            Self::Tcp(link) => link.out.extend_from_slice(message),
        }
        Ok(())
    }

    pub(crate) fn flush(&mut self, poller: &Poller, token: usize) -> Result<()> {
        match self {
            Self::Udp(_) => Ok(()),
            Self::Tcp(link) => link.flush(poller, token),
        }
    }

    /// Gives `consume` each waiting datagram, or one read of a stream as [`Link::read`] does.
    pub(crate) fn read(
        &mut self,
        buffer: &mut [u8],
        mut consume: impl FnMut(&[u8]) -> Result<usize>,
    ) -> Result<()> {
        match self {
            Self::Udp(socket) => loop {
                let len = match socket.recv(buffer) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                    len => len?,
                };
                ensure!(consume(&buffer[..len])? == len, "a datagram is cut short");
            },
            Self::Tcp(link) => link.read(buffer, |input, _| consume(input)).map(drop),
        }
    }
}

impl AsFd for Flow {
    fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
        match self {
            Self::Udp(socket) => socket.as_fd(),
            Self::Tcp(link) => link.stream.as_fd(),
        }
    }
}
