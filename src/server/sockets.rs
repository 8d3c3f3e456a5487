//! Making sockets. None sets SO_REUSEPORT, so a second server on a port fails to start instead of
//! silently taking half the traffic.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::time::Duration;

use anyhow::anyhow;
use socket2::{Domain, Socket, TcpKeepalive, Type};

use crate::config::{Config, Listener, Transport};

/// The kernel caps both at its own limits.
pub(crate) const BACKLOG: i32 = 8192;
pub(crate) const DATAGRAM_BUFFER_BYTES: usize = 8 << 20;
/// Unsent bytes that the kernel takes for a connection. The rest waits in the log, where it is
/// shared between members and where a slow member's progress can be seen.
const UNSENT_BYTES: u32 = 256 << 10;
/// Finds a peer that vanished without closing, and so frees its bindings and sessions.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(60))
    .with_interval(Duration::from_secs(15));

/// MSRP, and on the same address and port the relay of IP connectivity.
pub(super) struct MediaListener {
    pub(super) msrp: TcpListener,
    pub(super) relay: UdpSocket,
}

impl MediaListener {
    /// A port that the kernel chooses for TCP may be taken for UDP.
    fn bind(address: SocketAddr) -> io::Result<Self> {
        let bind = || {
            let msrp = listen(address)?;
            Ok(Self {
                relay: bind_udp(msrp.local_addr()?)?,
                msrp,
            })
        };
        let retries = if address.port() == 0 { 16 } else { 0 };
        (0..retries).fold(bind(), |bound: io::Result<Self>, _| {
            bound.or_else(|_| bind())
        })
    }
}

/// Every listener of a node, bound before any core starts.
pub(super) struct Listeners {
    pub(super) sip_udp: Vec<UdpSocket>,
    pub(super) sip_tcp: Vec<TcpListener>,
    /// For each core.
    pub(super) msrp: Vec<Vec<MediaListener>>,
    pub(super) admin: Option<TcpListener>,
}

/// Where a node listens, with the ports that the kernel chose.
pub(crate) struct Addresses {
    pub(crate) sip: Vec<Listener>,
    /// For each core.
    pub(crate) msrp: Vec<Vec<SocketAddr>>,
    pub(crate) admin: Option<SocketAddr>,
}

impl Listeners {
    pub(super) fn bind(config: &Config) -> anyhow::Result<Self> {
        let sip = |transport| {
            config
                .sip
                .listen
                .iter()
                .filter(move |it| it.transport == transport)
        };
        let msrp = |core: usize| {
            let of_core = move |base: &SocketAddr| match base.port() {
                0 => *base,
                port => SocketAddr::new(base.ip(), port + core as u16),
            };
            config
                .msrp
                .listen
                .iter()
                .map(|base| explain("msrp.listen", of_core(base), MediaListener::bind))
                .collect()
        };
        Ok(Self {
            sip_udp: sip(Transport::Udp)
                .map(|it| explain("sip.listen", it.address, bind_udp))
                .collect::<Result<_, _>>()?,
            sip_tcp: sip(Transport::Tcp)
                .map(|it| explain("sip.listen", it.address, listen))
                .collect::<Result<_, _>>()?,
            msrp: (0..config.cores).map(msrp).collect::<Result<_, _>>()?,
            admin: config
                .admin
                .listen
                .map(|address| explain("admin.listen", address, listen))
                .transpose()?,
        })
    }

    pub(super) fn addresses(&self) -> io::Result<Addresses> {
        let udp = self.sip_udp.iter().map(|it| {
            Ok(Listener {
                transport: Transport::Udp,
                address: it.local_addr()?,
            })
        });
        let tcp = self.sip_tcp.iter().map(|it| {
            Ok(Listener {
                transport: Transport::Tcp,
                address: it.local_addr()?,
            })
        });
        let of_core = |listeners: &Vec<MediaListener>| {
            listeners.iter().map(|it| it.msrp.local_addr()).collect()
        };
        Ok(Addresses {
            sip: udp.chain(tcp).collect::<io::Result<_>>()?,
            msrp: self.msrp.iter().map(of_core).collect::<io::Result<_>>()?,
            admin: self
                .admin
                .as_ref()
                .map(TcpListener::local_addr)
                .transpose()?,
        })
    }
}

fn explain<T>(
    key: &str,
    address: SocketAddr,
    bind: fn(SocketAddr) -> io::Result<T>,
) -> anyhow::Result<T> {
    bind(address).map_err(|error| {
        let cure = match error.kind() {
            io::ErrorKind::AddrInUse => "stop the program that has the port, or choose another",
            io::ErrorKind::AddrNotAvailable => {
                "use an address of this host, and `advertise` for the one that peers see"
            }
            io::ErrorKind::PermissionDenied => {
                "use a port above 1023, or grant CAP_NET_BIND_SERVICE"
            }
            _ => "check the address, and the open-file limit (ulimit -n)",
        };
        anyhow!("cannot listen on {address} ({key}): {error}; {cure}")
    })
}

fn new_socket(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
    if address.is_ipv6() {
        // Lets one port have a listener for each family.
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

/// Accepted connections inherit these options from their listener.
fn new_stream(address: SocketAddr) -> io::Result<Socket> {
    let socket = new_socket(address, Type::STREAM)?;
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_notsent_lowat(UNSENT_BYTES)?;
    socket.set_tcp_keepalive(&KEEPALIVE)?;
    Ok(socket)
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = new_stream(address)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = new_socket(address, Type::DGRAM)?;
    socket.set_recv_buffer_size(DATAGRAM_BUFFER_BYTES)?;
    socket.set_send_buffer_size(DATAGRAM_BUFFER_BYTES)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// Starts to connect. When the socket is writable, call [`finish_connect`].
///
/// A wildcard listener answers on addresses that the procedures cannot know of, so `own` is
/// checked here too: an address that can be bound is one of this host's.
pub(super) fn start_connect(target: SocketAddr, own: &[SocketAddr]) -> io::Result<Socket> {
    let on_wildcard_port = own
        .iter()
        .any(|it| it.port() == target.port() && it.ip().is_unspecified());
    if on_wildcard_port && UdpSocket::bind((target.ip(), 0)).is_ok() {
        return Err(io::Error::other("that is one of our own listeners"));
    }
    let socket = new_stream(target)?;
    match socket.connect(&target.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
        _ => Ok(socket),
    }
}

pub(super) fn finish_connect(socket: &Socket) -> io::Result<()> {
    // The driver does the waiting from here on, as it does for accepted sockets.
    socket
        .take_error()?
        .map_or_else(|| socket.set_nonblocking(false), Err)
}
