//! The datagrams of IP connectivity: an IP packet behind a GRE header (TS 24.582 clause 13,
//! RFC 8086, RFC 2784).

const IPV4: [u8; 4] = [0, 0, 0x08, 0x00];
const IPV6: [u8; 4] = [0, 0, 0x86, 0xdd];
const CHECKSUM_PRESENT: u8 = 0x80;

/// The header that goes before `packet`, if that is IPv4 or IPv6.
pub fn header_for(packet: &[u8]) -> Option<[u8; 4]> {
    match packet.first()? >> 4 {
        4 => Some(IPV4),
        6 => Some(IPV6),
        _ => None,
    }
}

/// The IP packet in a datagram. MCData uses no keys or sequence numbers. A GRE checksum is
/// stepped over, since UDP's covers the same bytes.
pub fn packet_in(datagram: &[u8]) -> Option<&[u8]> {
    let (&[flags, version, high, low], rest) = datagram.split_first_chunk()?;
    let packet = rest.get(if flags & CHECKSUM_PRESENT == 0 { 0 } else { 4 }..)?;
    (header_for(packet)? == [flags & !CHECKSUM_PRESENT, version, high, low]).then_some(packet)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_ip_packet_behind_its_own_protocol_type_is_taken() {
        assert_eq!(packet_in(b"\0\0\x08\x00\x45rest"), Some(&b"\x45rest"[..]));
        assert_eq!(packet_in(b"\x80\0\x86\xddsum!\x60"), Some(&b"\x60"[..]));
        let others: [&[u8]; 6] = [
            b"",
            b"\0\0\x08\x00",
            b"\0\0\x08\x00\x60",
            b"\x20\0\x08\x00\x45key\x45",
            b"\0\x01\x08\x00\x45",
            b"\x80\0\x08\x00\x45",
        ];
        assert_eq!(others.map(packet_in), [None; 6]);
    }
}
