//! The header names that the parser indexes or that have a compact form (RFC 3261 §7.3.3).

macro_rules! names {
    ($($variant:ident $long:literal $($compact:literal)?,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Name {
            $($variant,)*
            Other,
        }

        impl Name {
            /// The name that opens `line` and its length, if it is written as RFC 3261 does and the
            /// colon follows. That takes a few comparisons of words.
            #[inline]
            pub(crate) fn usual(line: &[u8]) -> Option<(Self, usize)> {
                let first = *line.first()?;
                $(if first == $long.as_bytes()[0] && line.starts_with(concat!($long, ":").as_bytes()) {
                    return Some((Self::$variant, $long.len()));
                })*
                None
            }

            pub(crate) fn of(name: &[u8]) -> Self {
                if let [letter] = name {
                    return match letter.to_ascii_lowercase() {
                        $($($compact => Self::$variant,)?)*
                        _ => Self::Other,
                    };
                }
                $(if name.len() == $long.len() && name.eq_ignore_ascii_case($long.as_bytes()) {
                    return Self::$variant;
                })*
                Self::Other
            }
        }
    };
}

names! {
    Via "Via" b'v',
    From "From" b'f',
    To "To" b't',
    CallId "Call-ID" b'i',
    CSeq "CSeq",
    ContentLength "Content-Length" b'l',
    ContentType "Content-Type" b'c',
    MaxForwards "Max-Forwards",
    Contact "Contact" b'm',
    ContentEncoding "Content-Encoding" b'e',
    Subject "Subject" b's',
    Supported "Supported" b'k',
    SessionExpires "Session-Expires" b'x',
    AcceptContact "Accept-Contact" b'a',
    RejectContact "Reject-Contact" b'j',
    RequestDisposition "Request-Disposition" b'd',
    ReferTo "Refer-To" b'r',
    ReferredBy "Referred-By" b'b',
    Event "Event" b'o',
    AllowEvents "Allow-Events" b'u',
}
