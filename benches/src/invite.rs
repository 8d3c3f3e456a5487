//! An ad hoc INVITE of 1.5 KB, and the same reading of it by mcdata-sip and by rsip: the whole
//! message parsed, and the Request-URI, top Via, From, To, Call-ID and CSeq decoded.

use std::hint::black_box;

use rsip::prelude::{HeadersExt, ToTypedHeader};

const HEAD: &str = "INVITE sip:mcdata@mcx.example SIP/2.0\r\n\
    Via: SIP/2.0/TCP 192.0.2.10:40001;branch=z9hG4bK7c1e04a95d3b82f6;rport\r\n\
    Max-Forwards: 70\r\n\
    From: <sip:alice@mcx.example>;tag=5f2a9c41d7\r\n\
    To: <sip:mcdata@mcx.example>\r\n\
    Call-ID: 3b8e51f07a6c4d92b1e0@192.0.2.10\r\n\
    CSeq: 1 INVITE\r\n\
    Contact: <sip:alice@192.0.2.10:40001;transport=tcp>;+g.3gpp.mcdata.sds\r\n\
    Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit\r\n\
    Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds\";require;explicit\r\n\
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds\r\n\
    Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE\r\n\
    Supported: timer\r\n\
    Session-Expires: 1800\r\n\
    Content-Type: multipart/mixed;boundary=part\r\n";

const BODY: &str = "--part\r\nContent-Type: application/sdp\r\n\r\n\
    v=0\r\no=- 1 1 IN IP4 192.0.2.10\r\ns=-\r\nc=IN IP4 192.0.2.10\r\nt=0 0\r\n\
    m=message 9 TCP/MSRP *\r\na=sendrecv\r\na=path:msrp://192.0.2.10:9/Jq4xT0bLw8ZkR2mVc7Hy;tcp\r\n\
    a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload\r\n\
    a=setup:actpass\r\n\r\n\
    --part\r\nContent-Type: application/vnd.3gpp.mcdata-info+xml\r\n\r\n\
    <mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>\
    <request-type>adhoc-group-sds-session</request-type></mcdata-Params></mcdatainfo>\r\n\
    --part\r\nContent-Type: application/resource-lists+xml\r\n\r\n\
    <resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\"><list>\
    <entry uri=\"sip:bob@mcx.example\"/><entry uri=\"sip:carol@mcx.example\"/>\
    <entry uri=\"sip:dave@mcx.example\"/></list></resource-lists>\r\n--part--";

/// The INVITE.
pub fn sample() -> Vec<u8> {
    format!("{HEAD}Content-Length: {}\r\n\r\n{BODY}", BODY.len()).into()
}

/// Reads a request with mcdata-sip. Returns its sequence number, or `None` if it is malformed.
pub fn read_with_mcdata(bytes: &[u8]) -> Option<u32> {
    let message = mcdata_sip::Message::parse(bytes).ok()?;
    black_box((&message.request_uri()?, &message.top_via()));
    black_box((&message.from(), &message.to()));
    black_box((message.call_id(), message.method()));
    Some(message.cseq())
}

/// The same with rsip.
pub fn read_with_rsip(bytes: &[u8]) -> Option<u32> {
    let request = rsip::Request::try_from(bytes).ok()?;
    black_box((&request.uri, &request.via_header().ok()?.typed().ok()?));
    black_box(&request.from_header().ok()?.typed().ok()?);
    black_box(&request.to_header().ok()?.typed().ok()?);
    black_box(request.call_id_header().ok()?);
    Some(request.cseq_header().ok()?.typed().ok()?.seq)
}

#[test]
fn both_parsers_read_the_sample_of_about_1500_bytes() {
    let invite = sample();
    assert!((1450..1550).contains(&invite.len()), "{}", invite.len());
    assert_eq!(read_with_mcdata(&invite), Some(1));
    assert_eq!(read_with_rsip(&invite), Some(1));
}
