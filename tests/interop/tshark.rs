//! tshark dissects a capture of the demo, and the SIP and GRE that the demo leaves out.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};

use mcdata_sip::Message;
use memchr::memmem;
use tempfile::TempDir;

use crate::plays;
use crate::support::process::{MCDATA, Process, accept, bounded};
use crate::support::{ports, tour};

/// Fits one TCP segment on loopback: tshark does not reassemble MSRP.
const SMALL_FILE_BYTES: usize = 20_000;
/// Takes several chunks.
const LARGE_FILE_BYTES: usize = 500_000;
const MEMBERS: usize = 3;
/// A text, and then a file.
const COMMUNICATIONS: usize = 2;
/// TCP's own warnings, such as a full window, say nothing of what we write.
const OBJECTIONS: &str = "_ws.malformed || _ws.unreassembled || _ws.expert.severity == error \
    || _ws.expert.group == \"Malformed\" || sip.unrecognized_header || sdp.invalid || xml.unknown";
/// tshark 4.0 does not know this header.
const CONTENT_ID: &str = "uat:custom_sip_header_fields:\"Content-ID\",\"RFC 8262\"";

/// Of the demo's ports only: SIP on `port`, and MSRP on the next two.
struct Capture {
    tshark: Process,
    port: u16,
}

impl Capture {
    fn start() -> Self {
        let port = ports::free_block();
        let filter = format!(
            "host 127.0.0.1 and (tcp portrange {port}-{} or udp portrange {}-{})",
            port + 2,
            port + 3,
            port + 4
        );
        let tshark = Process::spawn("tshark", |command| {
            command
                .args(["-n", "-i", "lo", "-f", &filter])
                .args(["-B", "64", "-w", "demo.pcapng"])
                .args(["-P", "-l", "-T", "fields", "-e", "udp.dstport"])
        });
        let mut capture = Self { tshark, port };
        capture.mark(port + 3);
        capture
    }

    fn of_demo(file_bytes: usize) -> Self {
        let mut capture = Self::start();
        // tshark 4.0 looks for the parameters of an MSRP Content-Type beyond the end of the line,
        // and calls a frame malformed if a semicolon is among the first ten bytes of its body.
        let bytes = (0..=u8::MAX).filter(|&byte| byte != b';').cycle();
        let (file, port) = (capture.tshark.path("map.bin"), capture.port.to_string());
        fs::write(&file, bytes.take(file_bytes).collect::<Vec<_>>()).unwrap();
        Process::spawn(MCDATA, |command| {
            command.args(["demo", "--port", &port]).arg(file)
        })
        .succeed();
        capture.stop();
        capture
    }

    fn stop(&mut self) {
        self.mark(self.port + 4);
        self.tshark.stop();
        let remarks = self.tshark.read("stderr.log");
        assert!(!remarks.contains("dropped"), "{remarks}");
    }

    /// Sends to ourselves until tshark shows it. Then it is capturing, and has all that went before.
    fn mark(&mut self, port: u16) {
        let socket = UdpSocket::bind(("127.0.0.1", port)).unwrap();
        self.tshark.wait_until("a captured mark", |tshark| {
            socket.send_to(b"", ("127.0.0.1", port)).unwrap();
            let shown = tshark.read("stdout.log");
            shown
                .lines()
                .any(|line| line == port.to_string())
                .then_some(())
        });
    }

    /// Dissects the packets that pass a display filter.
    fn dissect(&self, filter: &str, output: &[&str]) -> String {
        let port = self.port;
        // Wireshark may know these ports as another protocol's.
        let sip = format!("tcp.port=={port},sip");
        let msrp = format!("tcp.port=={}-{},msrp", port + 1, port + 2);
        Process::spawn("tshark", |command| {
            command
                .args(["-n", "-2", "-o", "tcp.reassemble_out_of_order:TRUE"])
                .args(["-d", &sip, "-d", &msrp, "-r"])
                .arg(self.tshark.path("demo.pcapng"))
                .args(["-Y", &format!("tcp && ({filter})")])
                .args(output)
        })
        .succeed()
    }

    /// Every value that a field has in the capture.
    fn values(&self, field: &str) -> Vec<String> {
        let text = self.dissect(field, &["-T", "fields", "-E", "aggregator=|", "-e", field]);
        text.split(['\n', '|']).map(String::from).collect()
    }

    /// What each end of each MSRP connection wrote.
    fn msrp_streams(&self) -> Vec<Vec<u8>> {
        let filter = format!("tcp.len > 0 && !(tcp.port == {})", self.port);
        let fields = "-T fields -e tcp.stream -e tcp.srcport -e tcp.seq -e tcp.payload";
        let mut streams = BTreeMap::<_, Vec<u8>>::new();
        for line in self
            .dissect(&filter, &fields.split(' ').collect::<Vec<_>>())
            .lines()
        {
            let [connection, port, sequence, hex] = line.split('\t').collect::<Vec<_>>()[..] else {
                panic!("not four fields: {line}");
            };
            let stream = streams.entry(format!("{connection} {port}")).or_default();
            // By sequence number, since even loopback retransmits.
            let start = sequence.parse::<usize>().unwrap() - 1;
            stream.resize(stream.len().max(start + hex.len() / 2), 0);
            for (byte, at) in stream[start..].iter_mut().zip((0..hex.len()).step_by(2)) {
                *byte = u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
            }
        }
        streams.into_values().collect()
    }
}

#[test]
fn a_capture_of_the_demo_is_dissected_and_nothing_in_it_is_malformed() {
    let capture = Capture::of_demo(SMALL_FILE_BYTES);
    let objections = capture.dissect(OBJECTIONS, &["-O", "sip,msrp"]);
    assert!(objections.is_empty(), "{objections}");

    let (clients, legs) = (MEMBERS + 1, (MEMBERS + 1) * COMMUNICATIONS);
    let at_least = |field, wanted: &[(&str, usize)]| {
        let values = capture.values(field);
        for &(text, least) in wanted {
            let count = values
                .iter()
                .filter(|value| value.starts_with(text))
                .count();
            assert!(
                count >= least,
                "{count} of {least} `{text}` in {field}: {values:?}"
            );
        }
    };
    at_least(
        "sip.Method",
        &[
            ("REGISTER", 2 * clients),
            ("INVITE", legs),
            ("ACK", legs),
            ("BYE", legs),
        ],
    );
    at_least("sip.Status-Code", &[("200", 2 * clients + legs)]);
    at_least("sdp.media.proto", &[("TCP/MSRP", 2 * legs)]);
    at_least(
        "xml.tag",
        &[
            ("<mcdatainfo", clients + legs),
            ("<resource-lists", COMMUNICATIONS),
        ],
    );
    // tshark shows only the first MSRP frame of a segment, so these count connections, not chunks.
    at_least("msrp.method", &[("SEND", legs)]);
    at_least("msrp.status.code", &[("200", legs)]);
    at_least(
        "msrp.content.type",
        &[
            ("multipart/mixed", 1),
            ("application/vnd.3gpp.mcdata-file", 1),
        ],
    );
}

#[test]
fn a_malformed_message_is_noticed() {
    let mut capture = Capture::start();
    let listener = TcpListener::bind(("127.0.0.1", capture.port)).unwrap();
    let mut stream = bounded(TcpStream::connect(listener.local_addr().unwrap()).unwrap());
    let message = b"SIP/2.0 200 OK\r\nContent-Type: application/sdp\r\nContent-Length: 14\r\n\r\n\
        v=0\r\nno sign\r\n";
    stream.write_all(message).unwrap();
    accept(&listener, "our own connection")
        .read_exact(&mut vec![0; message.len()])
        .unwrap();
    capture.stop();

    let objections = capture.dissect(OBJECTIONS, &["-O", "sip"]);
    assert!(objections.contains("Invalid SDP line"), "{objections}");
}

/// Cuts a stream after each end-line (RFC 4975 section 7.1).
fn frames(mut stream: &[u8]) -> Vec<&[u8]> {
    let mut frames = Vec::new();
    while let Some(transaction) = stream.split(|&byte| byte == b' ').nth(1) {
        let end_line = [b"\r\n-------", transaction].concat();
        let length = memmem::find(stream, &end_line).expect("an end-line") + end_line.len();
        frames.extend(stream.split_off(..length + "$\r\n".len()));
    }
    assert!(stream.is_empty(), "{} stray bytes", stream.len());
    frames
}

/// Makes a packet of each message, and returns a line of `fields` for each that passes `filter`
/// and meets no objection.
/// `framing` tells text2pcap what the messages are.
fn dissect_each(framing: [&str; 2], messages: &[&[u8]], filter: &str, fields: &[&str]) -> String {
    let mut dump = String::new();
    for (line, bytes) in messages.iter().flat_map(|it| it.chunks(16).enumerate()) {
        let hex: String = bytes.iter().map(|byte| format!(" {byte:02x}")).collect();
        dump += &format!("{:06x}{hex}\n", line * 16);
    }
    let folder = TempDir::new().unwrap();
    let [text, packets] = ["dump.txt", "dump.pcapng"].map(|name| folder.path().join(name));
    fs::write(&text, dump).unwrap();
    Process::spawn("text2pcap", |command| {
        command.args(framing).args([&text, &packets])
    })
    .succeed();

    let filter = format!("({filter}) && !({OBJECTIONS})");
    Process::spawn("tshark", |command| {
        command
            .args(["-n", "-Y", &filter, "-T", "fields", "-r"])
            .arg(&packets)
            .args(["-o", CONTENT_ID])
            .args(fields.iter().flat_map(|field| ["-e", field]))
    })
    .succeed()
}

/// With one frame to a packet, tshark sees all that TCP's segments would hide from it.
#[test]
fn every_msrp_frame_of_a_demo_with_a_large_file_is_sound() {
    let capture = Capture::of_demo(LARGE_FILE_BYTES);
    let streams = capture.msrp_streams();
    let frames: Vec<_> = streams.iter().flat_map(|stream| frames(stream)).collect();
    let fields = ["msrp.method", "msrp.status.code", "msrp.cnt.flg"];
    let sound = dissect_each(["-P", "msrp"], &frames, "msrp.end.line", &fields);
    assert_eq!(sound.lines().count(), frames.len(), "{sound}");
    let count = |kind| sound.lines().filter(|&line| line == kind).count();
    let (last, earlier, responses) = (count("SEND\t\t$"), count("SEND\t\t+"), count("\t200\t$"));
    // On each leg, the SEND that binds and the last chunk of the content.
    assert_eq!(last, 2 * (MEMBERS + 1) * COMMUNICATIONS, "{sound}");
    assert!(earlier > MEMBERS, "{sound}");
    assert_eq!(responses, last + earlier, "{sound}");
}

/// tshark 4.0 takes the format of every `a=fmtp` for an RTP payload type, though RFC 4566 section 9
/// allows any token. The length stays the same.
fn with_numeric_format(message: &Message) -> Vec<u8> {
    let (named, numeric) = (b"a=fmtp:MCDATA ", b"a=fmtp:000096 ");
    let mut bytes = message.as_bytes().to_vec();
    if let Some(at) = memmem::find(&bytes, named) {
        bytes[at..at + named.len()].copy_from_slice(numeric);
    }
    bytes
}

/// Each of `methods` must be among the messages.
fn assert_sound(messages: &[Message], methods: &[&str]) {
    let bytes: Vec<_> = messages.iter().map(with_numeric_format).collect();
    let bytes: Vec<_> = bytes.iter().map(Vec::as_slice).collect();
    let sound = dissect_each(
        ["-P", "sip"],
        &bytes,
        "sip",
        &["frame.number", "sip.CSeq.method"],
    );
    for (n, message) in messages.iter().enumerate() {
        let line = format!("{}\t{}", n + 1, message.method_name());
        let text = String::from_utf8_lossy(message.as_bytes());
        assert!(sound.lines().any(|it| it == line), "{text}");
    }
    for method in methods {
        assert!(sound.contains(method), "no {method} in {sound}");
    }
}

#[test]
fn the_sip_of_alerts_publications_and_pre_established_sessions_is_sound() {
    let methods = ["PUBLISH", "SUBSCRIBE", "NOTIFY", "MESSAGE", "REFER"];
    assert_sound(&tour::messages(), &methods);
}

#[test]
fn the_sip_of_short_data_aliases_emergencies_and_tunnels_is_sound() {
    assert_sound(&plays::messages(), &["MESSAGE", "NOTIFY", "INVITE", "INFO"]);
}

#[test]
fn a_relayed_datagram_is_gre_around_an_ip_packet() {
    let datagrams = plays::relayed_datagrams();
    let fields = ["frame.protocols", "icmp.type", "ipv6.dst"];
    // The port by which tshark knows GRE-in-UDP (RFC 8086).
    let framing = ["-u", "4754,4754"];
    let sound = dissect_each(
        framing,
        &datagrams.each_ref().map(Vec::as_slice),
        "gre",
        &fields,
    );
    let expected = [
        "eth:ethertype:ip:udp:gre:ip:icmp\t8\t",
        "eth:ethertype:ip:udp:gre:ipv6\t\t2001:db8::1",
    ];
    assert_eq!(sound.lines().collect::<Vec<_>>(), expected);
}
