//! The header names that the parser indexes or that have a compact form (RFC 3261 §7.3.3).

macro_rules! names {
    ($($variant:ident $long:literal $($compact:literal)?,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Name {
            $($variant,)*
            Other,
        }

        impl Name {
            /// The name that opens `line`, as a kind and as text, and what follows its colon, if it is written as
            /// RFC 3261 does. That takes a few comparisons of words.
            #[inline(always)]
            pub(crate) fn usual(line: &[u8]) -> Option<(Self, &[u8], &[u8])> {
                let first = *line.first()?;
                $(if first == $long.as_bytes()[0]
                    && let Some(value) = line.strip_prefix(concat!($long, ":").as_bytes())
                {
                    return Some((Self::$variant, &line[..$long.len()], value));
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
