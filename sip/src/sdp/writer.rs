//! Writes a session description in the line order of RFC 4566 §5.

use std::fmt::{self, Arguments, Display, Write};
use std::net::IpAddr;

use super::{Address, GreMedia, Media, MsrpMedia, OtherMedia, SessionDescription};
use crate::syntax::push_line_safe;

pub(super) fn write(description: &SessionDescription) -> Vec<u8> {
    let mut out = Lines(Vec::with_capacity(512));
    let origin = &description.origin;
    out.line(format_args!("v=0"));
    out.line(format_args!(
        "o={} {} {} {}",
        origin.username,
        origin.session_id,
        origin.version,
        network(&origin.address)
    ));
    out.line(format_args!("s=-"));
    // At the session level, where simple peers look for it and where it covers refused streams.
    let address = description
        .msrp()
        .map_or(&origin.address, |media| &media.address);
    out.line(format_args!("c={}", network(address)));
    out.line(format_args!("t={}", description.timing));
    out.attributes(&description.attributes);
    for media in &description.media {
        match media {
            Media::Msrp(media) => out.msrp(media, address),
            Media::Gre(media) => out.gre(media, address),
            Media::Other(OtherMedia {
                media,
                port,
                proto,
                formats,
            }) => out.line(format_args!("m={media} {port} {proto} {formats}")),
        }
    }
    out.0
}

fn network(address: &Address) -> String {
    match address {
        Address::Ip(IpAddr::V6(ip)) => format!("IN IP6 {ip}"),
        other => format!("IN IP4 {other}"),
    }
}

struct Lines(Vec<u8>);

impl Write for Lines {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        push_line_safe(&mut self.0, text.as_bytes());
        Ok(())
    }
}

impl Lines {
    fn line(&mut self, line: Arguments<'_>) {
        let _ = self.write_fmt(line);
        self.0.extend_from_slice(b"\r\n");
    }

    fn attributes(&mut self, attributes: &[String]) {
        for attribute in attributes {
            self.line(format_args!("a={attribute}"));
        }
    }

    fn attribute(&mut self, name: &str, value: Option<impl Display>) {
        match value.map(|value| value.to_string()).as_deref() {
            Some("") => self.line(format_args!("a={name}")),
            Some(value) => self.line(format_args!("a={name}:{value}")),
            None => {}
        }
    }

    fn list(&mut self, name: &str, items: &[String]) {
        self.attribute(name, (!items.is_empty()).then(|| items.join(" ")));
    }

    fn gre(&mut self, media: &GreMedia, session_address: &Address) {
        self.line(format_args!("m=application {} udp MCDATA", media.port));
        if media.address != *session_address {
            self.line(format_args!("c={}", network(&media.address)));
        }
        if media.port != 0 {
            self.line(format_args!(
                "a=fmtp:MCDATA mcdata-ipconn-s-port={}",
                media.source_port
            ));
        }
        self.attributes(&media.attributes);
    }

    fn msrp(&mut self, media: &MsrpMedia, session_address: &Address) {
        let proto = if media.tls {
            "TCP/TLS/MSRP"
        } else {
            "TCP/MSRP"
        };
        self.line(format_args!("m=message {} {proto} *", media.port));
        if media.address != *session_address {
            self.line(format_args!("c={}", network(&media.address)));
        }
        self.line(format_args!("a={}", media.direction.as_str()));
        self.attribute("path", Some(&media.path).filter(|path| !path.is_empty()));
        self.list("accept-types", &media.accept_types);
        self.list("accept-wrapped-types", &media.accept_wrapped_types);
        self.attribute("max-size", media.max_size);
        self.attribute("setup", media.setup.map(|setup| setup.as_str()));
        self.attribute("msrp-cema", media.cema.then_some(""));
        self.attribute("file-selector", media.file.selector.as_ref());
        self.attribute("file-transfer-id", media.file.transfer_id.as_ref());
        self.attribute("file-disposition", media.file.disposition.as_ref());
        self.attribute("file-date", media.file.date.as_ref());
        self.attribute("file-range", media.file.range);
        self.attribute("file-description", media.file.description.as_ref());
        self.attributes(&media.attributes);
    }
}
