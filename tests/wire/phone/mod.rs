//! A SIP peer made of literal text. It shares no code with the server, and has rsip read
//! everything that it receives.

mod sip;

use std::fmt::Display;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};

pub use self::sip::Sip;
use crate::{PATIENCE, Server, find};

pub const PSI: &str = "sip:mcdata@mcx.example";
pub const LOCATION: &str = "application/vnd.3gpp.mcdata-location-info+xml";
pub const INFO: &str = "application/vnd.3gpp.mcdata-info+xml";
pub const SIGNALLING: &str = "application/vnd.3gpp.mcdata-signalling";
pub const PAYLOAD: &str = "application/vnd.3gpp.mcdata-payload";
pub const TAGS: &str = ";+g.3gpp.mcdata.sds;+g.3gpp.mcdata.fd";

pub fn unique() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(1000);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

pub fn id(name: &str) -> String {
    format!("sip:{name}@mcx.example")
}

/// An mcdata-info element that holds a URI.
pub fn wrapped(name: &str, uri: &str) -> String {
    format!("<{name} type=\"Normal\"><mcdataURI>{uri}</mcdataURI></{name}>")
}

/// An mcdata-info element that belongs in `anyExt`.
pub fn ext(name: &str, value: impl Display) -> String {
    format!("<anyExt><{name}>{value}</{name}></anyExt>")
}

pub fn info(params: &str) -> String {
    format!(
        "<mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>{params}</mcdata-Params></mcdatainfo>"
    )
}

pub fn accept_contacts(service: &str) -> String {
    let icsi = format!("urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.{service}");
    format!(
        "Accept-Contact: *;+g.3gpp.mcdata.{service};require;explicit\r\n\
         Accept-Contact: *;+g.3gpp.icsi-ref=\"{icsi}\";require;explicit\r\n"
    )
}

pub fn credentials(token: &str, client: &str) -> String {
    format!(
        "<mcdata-access-token type=\"Normal\"><mcdataString>{token}</mcdataString></mcdata-access-token>\
         <mcdata-client-id type=\"Normal\"><mcdataString>{client}</mcdataString></mcdata-client-id>"
    )
}

pub fn location((latitude, longitude): (u32, u32)) -> String {
    format!(
        "<location-info xmlns=\"urn:3gpp:ns:mcdataLocationInfo:1.0\"><Report ReportType=\"NonEmergency\"><CurrentLocation><CurrentCoordinate>\
         <longitude type=\"Normal\"><threebytes>{longitude}</threebytes></longitude><latitude type=\"Normal\"><threebytes>{latitude}</threebytes></latitude>\
         </CurrentCoordinate></CurrentLocation></Report></location-info>"
    )
}

/// The boundary ends in a dot, and part headers have odd spacing, as some clients' do.
pub fn multipart(parts: &[(&str, &[u8])]) -> (&'static str, Vec<u8>) {
    let mut body = Vec::new();
    for (kind, content) in parts {
        body.extend(
            format!(
                "--b1.\r\nContent-Type: {kind}\r\nContent-Length:   {}\r\n\r\n",
                content.len()
            )
            .bytes(),
        );
        body.extend([content, &b"\r\n"[..]].concat());
    }
    body.extend(b"--b1.--");
    ("multipart/mixed;boundary=b1.", body)
}

/// What a request within a dialog needs.
#[derive(Clone)]
pub struct Dialog {
    pub target: String,
    pub from: String,
    pub to: String,
    pub call_id: String,
    pub cseq: u32,
    pub branch: u32,
}

enum Socket {
    Tcp(TcpStream),
    Udp(UdpSocket),
}

pub struct Phone {
    pub user: String,
    pub address: SocketAddr,
    /// Further Via lines, as if the phone were a proxy.
    pub below: String,
    /// Further lines of its responses.
    pub extra: String,
    socket: Socket,
    unread: Vec<u8>,
    /// Messages that came while another kind was being waited for.
    kept: Vec<Sip>,
    seen: Vec<String>,
}

impl Phone {
    pub fn tcp(server: SocketAddr, user: &str) -> Self {
        Self::over_tcp(TcpStream::connect(server).unwrap(), user)
    }

    /// Waits for the server to connect.
    pub fn accept(listener: &TcpListener) -> Self {
        socket2::SockRef::from(listener)
            .set_read_timeout(Some(PATIENCE))
            .unwrap();
        Self::over_tcp(listener.accept().unwrap().0, "hop")
    }

    fn over_tcp(stream: TcpStream, user: &str) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self::new(user, stream.local_addr().unwrap(), Socket::Tcp(stream))
    }

    pub fn udp(server: SocketAddr, user: &str) -> Self {
        Self::over_udp(UdpSocket::bind((server.ip(), 0)).unwrap(), server, user)
    }

    pub fn over_udp(socket: UdpSocket, server: SocketAddr, user: &str) -> Self {
        socket.connect(server).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self::new(user, socket.local_addr().unwrap(), Socket::Udp(socket))
    }

    fn new(user: &str, address: SocketAddr, socket: Socket) -> Self {
        let (below, extra, unread, kept, seen) = Default::default();
        Self {
            user: format!("sip:{user}@mcx.example"),
            address,
            below,
            extra,
            socket,
            unread,
            kept,
            seen,
        }
    }

    /// Logged on over TCP.
    pub fn on(server: &Server, user: &str) -> Self {
        let mut phone = Self::tcp(server.sip_tcp, user);
        phone.log_on(&server.token(user)).is(200);
        phone
    }

    pub fn on_udp(server: &Server, user: &str) -> Self {
        let mut phone = Self::udp(server.sip_udp, user);
        phone.log_on(&server.token(user)).is(200);
        phone
    }

    pub fn client_id(&self) -> String {
        format!("client-{}", self.address.port())
    }

    pub fn log_on(&mut self, token: &str) -> Sip {
        self.register(TAGS, &credentials(token, &self.client_id()))
    }

    pub fn register(&mut self, contact_params: &str, params: &str) -> Sip {
        let mut dialog = self.dialog("sip:mcx.example", &self.user.clone());
        let contact = format!("Contact: <sip:phone@{}>{contact_params}\r\n", self.address);
        let body = if params.is_empty() {
            String::new()
        } else {
            info(params)
        };
        self.ask(&mut dialog, "REGISTER", &contact, (INFO, body.as_bytes()))
    }

    pub fn dialog(&self, target: &str, to: &str) -> Dialog {
        let (from, to) = (
            format!("<{}>;tag=f{}", self.user, unique()),
            format!("<{to}>"),
        );
        Dialog {
            target: target.into(),
            from,
            to,
            call_id: format!("call{}", unique()),
            cseq: 0,
            branch: 0,
        }
    }

    pub fn write(&mut self, bytes: &[u8]) {
        match &mut self.socket {
            Socket::Tcp(stream) => stream.write_all(bytes).unwrap(),
            Socket::Udp(socket) => drop(socket.send(bytes).unwrap()),
        }
    }

    fn finish(head: String, (kind, body): (&str, &[u8])) -> Vec<u8> {
        let kind = if body.is_empty() {
            String::new()
        } else {
            format!("Content-Type: {kind}\r\n")
        };
        [
            format!("{head}{kind}Content-Length: {}\r\n\r\n", body.len()).as_bytes(),
            body,
        ]
        .concat()
    }

    /// The bytes of a request with the dialog's current CSeq and branch.
    pub fn request(
        &self,
        dialog: &Dialog,
        method: &str,
        headers: &str,
        body: (&str, &[u8]),
    ) -> Vec<u8> {
        let Dialog {
            target,
            from,
            to,
            call_id,
            cseq,
            branch,
        } = dialog;
        let transport = if matches!(self.socket, Socket::Tcp(_)) {
            "TCP"
        } else {
            "UDP"
        };
        let head = format!(
            "{method} {target} SIP/2.0\r\nVia: SIP/2.0/{transport} {};branch=z9hG4bK{branch};rport\r\n{}Max-Forwards: 70\r\n\
             From: {from}\r\nTo: {to}\r\nCall-ID: {call_id}\r\nCSeq: {cseq} {method}\r\n{headers}",
            self.address, self.below
        );
        Self::finish(head, body)
    }

    pub fn tell(&mut self, dialog: &mut Dialog, method: &str, headers: &str, body: (&str, &[u8])) {
        (dialog.cseq, dialog.branch) = (dialog.cseq + 1, unique());
        self.write(&self.request(dialog, method, headers, body));
    }

    pub fn ask(
        &mut self,
        dialog: &mut Dialog,
        method: &str,
        headers: &str,
        body: (&str, &[u8]),
    ) -> Sip {
        self.tell(dialog, method, headers, body);
        self.outcome(dialog, method)
    }

    /// The final response to the dialog's last request, acknowledged if that was an INVITE.
    pub fn outcome(&mut self, dialog: &mut Dialog, method: &str) -> Sip {
        let response = self.final_response(dialog, method);
        if method == "INVITE" {
            self.acknowledge(dialog, &response);
        }
        response
    }

    pub fn final_response(&mut self, dialog: &Dialog, method: &str) -> Sip {
        let cseq = format!("{} {method}", dialog.cseq);
        self.wait(|it| {
            it.head.starts_with("SIP/2.0 ")
                && !it.head.starts_with("SIP/2.0 1")
                && it.header("CSeq") == cseq
                && it.header("Call-ID") == dialog.call_id
        })
    }

    pub fn acknowledge(&mut self, dialog: &mut Dialog, response: &Sip) {
        dialog.to = response.header("To").into();
        if response.head.starts_with("SIP/2.0 2") {
            (dialog.target, dialog.branch) = (uri(response.header("Contact")), unique());
        }
        self.write(&self.request(dialog, "ACK", "", ("", b"")));
    }

    pub fn bye(&mut self, dialog: &mut Dialog, headers: &str) {
        self.ask(dialog, "BYE", headers, ("", b"")).is(200);
    }

    pub fn message(&mut self, body: (&str, &[u8])) -> Sip {
        let mut dialog = self.dialog(PSI, PSI);
        self.ask(&mut dialog, "MESSAGE", "", body)
    }

    pub fn report(&mut self, position: (u32, u32)) -> Sip {
        self.message((LOCATION, location(position).as_bytes()))
    }

    pub fn subscribe(
        &mut self,
        target: &str,
        event: &str,
        expires: u32,
        params: &str,
    ) -> (Dialog, Sip) {
        let mut dialog = self.dialog(target, target);
        let headers = format!(
            "Contact: <sip:phone@{}>\r\nEvent: {event}\r\nExpires: {expires}\r\n",
            self.address
        );
        let response = self.ask(
            &mut dialog,
            "SUBSCRIBE",
            &headers,
            (INFO, info(params).as_bytes()),
        );
        (dialog, response)
    }

    /// Answers the next NOTIFY.
    pub fn notified(&mut self) -> Sip {
        let notify = self.expect("NOTIFY");
        self.reply(&notify, "200 OK", "");
        notify
    }

    /// Answers the next MESSAGE.
    pub fn paged(&mut self) -> Sip {
        let message = self.expect("MESSAGE");
        self.reply(&message, "200 OK", "");
        message
    }

    /// Waits for the ACK of its answer to `invite`.
    pub fn await_ack(&mut self, invite: &Sip) {
        let ack = invite.header("CSeq").replace("INVITE", "ACK");
        self.wait(|it| {
            it.header("CSeq") == ack && it.header("Call-ID") == invite.header("Call-ID")
        });
    }

    /// Shows that no request of ours has a final response waiting.
    pub fn assert_unanswered(&mut self) {
        self.assert_undisturbed();
        let is_final = |it: &&Sip| it.head.starts_with("SIP/") && !it.head.starts_with("SIP/2.0 1");
        assert_eq!(self.kept.iter().find(is_final).map(|it| &it.head), None);
    }

    pub fn expect(&mut self, method: &str) -> Sip {
        self.wait(|it| it.head.starts_with(&format!("{method} ")))
    }

    /// Answers the next BYE and returns its Reason.
    pub fn released(&mut self) -> String {
        let bye = self.expect("BYE");
        self.reply(&bye, "200 OK", "");
        bye.header("Reason").into()
    }

    pub fn reply(&mut self, request: &Sip, status: &str, sdp: &str) -> Dialog {
        self.reply_with(request, status, ("application/sdp", sdp.as_bytes()))
    }

    pub fn reply_with(&mut self, request: &Sip, status: &str, body: (&str, &[u8])) -> Dialog {
        let to = request.header("To");
        let to = if to.contains(";tag=") {
            to.into()
        } else {
            format!("{to};tag=t{}", self.address.port())
        };
        let copied: String = ["Via", "From", "Call-ID", "CSeq"]
            .map(|name| format!("{name}: {}\r\n", request.header(name)))
            .concat();
        let head = format!(
            "SIP/2.0 {status}\r\n{copied}To: {to}\r\nContact: <sip:phone@{}>\r\n{}",
            self.address, self.extra
        );
        self.write(&Self::finish(head, body));
        let target = request
            .headers("Contact")
            .next()
            .map(uri)
            .unwrap_or_default();
        Dialog {
            target,
            from: to,
            to: request.header("From").into(),
            call_id: request.header("Call-ID").into(),
            cseq: 0,
            branch: 0,
        }
    }

    /// Shows that the server has handled what was sent before, and has sent no request.
    pub fn assert_undisturbed(&mut self) {
        let mut dialog = self.dialog(PSI, PSI);
        self.ask(&mut dialog, "OPTIONS", "", ("", b"")).is(200);
        let unexpected = self
            .kept
            .iter()
            .find(|it| !it.head.starts_with("SIP/") && !it.head.starts_with("ACK"));
        assert_eq!(unexpected.map(|it| &it.head), None);
    }

    pub fn wait(&mut self, wanted: impl Fn(&Sip) -> bool) -> Sip {
        loop {
            if let Some(index) = self.kept.iter().position(&wanted) {
                return self.kept.remove(index);
            }
            let message = self.next().expect("the server closed the connection");
            if !self.seen.contains(&message.head) {
                self.seen.push(message.head.clone());
                self.kept.push(message);
            }
        }
    }

    /// `None` if the connection has closed.
    pub fn next(&mut self) -> Option<Sip> {
        loop {
            if let Some(end) = find(&self.unread, b"\r\n\r\n").map(|at| at + 4) {
                let mut message = Sip {
                    head: String::from_utf8(self.unread[..end].to_vec()).unwrap(),
                    body: Vec::new(),
                };
                let len = end + message.header("Content-Length").parse::<usize>().unwrap();
                if self.unread.len() >= len {
                    let whole: Vec<u8> = self.unread.drain(..len).collect();
                    // rsip cannot read IPv6 addresses.
                    if self.address.is_ipv4() {
                        rsip::SipMessage::try_from(&whole[..]).unwrap();
                    }
                    message.body = whole[end..].to_vec();
                    return Some(message);
                }
            }
            let bytes = self.read();
            if bytes.is_empty() {
                return None;
            }
            self.unread.extend(bytes);
        }
    }

    pub fn read(&mut self) -> Vec<u8> {
        match &mut self.socket {
            Socket::Tcp(stream) => crate::read_some(|buffer| stream.read(buffer)),
            Socket::Udp(socket) => crate::read_some(|buffer| socket.recv(buffer)),
        }
    }
}

pub fn uri(name_addr: &str) -> String {
    name_addr.split(['<', '>']).nth(1).unwrap().into()
}
