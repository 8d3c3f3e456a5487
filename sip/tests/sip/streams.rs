//! Framing on a stream.

use std::time::{Duration, Instant};

use mcdata_sip::{Frame, Framer, FramingError, Message, ParseError};

use crate::rig::{PEER_SDP, parse_twice, request};

pub(crate) fn frames<'a>(
    framer: &mut Framer,
    now: Instant,
    pieces: impl IntoIterator<Item = &'a [u8]>,
) -> Vec<Result<Frame, FramingError>> {
    let mut frames = Vec::new();
    for mut piece in pieces {
        while let Some(frame) = framer.next_frame(now, &mut piece).transpose() {
            frames.push(frame);
            if frames.last().is_some_and(Result::is_err) {
                return frames;
            }
        }
    }
    frames
}

#[test]
fn every_split_gives_the_same_frames() {
    let (first, second) = (
        request("INVITE", 1, None, "", PEER_SDP),
        request("OPTIONS", 2, None, "", ""),
    );
    let stream = format!("\r\n{first}{second}\r\n\r\n{second}");
    let message = |text: &String| Ok(Frame::Message(text.clone().into()));
    let expected = [
        message(&first),
        message(&second),
        Ok(Frame::Ping),
        message(&second),
    ];
    for at in 0..=stream.len() {
        let mut framer = Framer::default();
        let (left, right) = stream.as_bytes().split_at(at);
        assert_eq!(frames(&mut framer, Instant::now(), [left, right]), expected);
        assert_eq!((framer.partial_since(), framer.capacity()), (None, 0));
    }
}

#[test]
fn two_line_ends_far_apart_are_no_ping() {
    let (now, mut framer) = (Instant::now(), Framer::default());
    let later = now + Duration::from_secs(30);
    assert_eq!(frames(&mut framer, now, [Framer::PONG]), []);
    assert_eq!(frames(&mut framer, later, [Framer::PONG]), []);
    assert_eq!(framer.partial_since(), None);
    assert_eq!(
        frames(&mut framer, later, [Framer::PONG]),
        [Ok(Frame::Ping)]
    );
}

#[test]
fn large_message_holds_only_what_has_arrived() {
    let (now, mut framer) = (Instant::now(), Framer::default());
    let text = request("INVITE", 1, None, "", &"x".repeat(600_000));
    let (start, rest) = text.as_bytes().split_at(1000);
    assert_eq!(frames(&mut framer, now, [start]), []);
    assert!(framer.partial_since() == Some(now) && framer.capacity() < 4096);
    assert_eq!(
        frames(&mut framer, now, rest.chunks(7)),
        [Ok(Frame::Message(text.clone().into()))]
    );
}

#[test]
fn lost_framing_is_final_and_answered_where_possible() {
    let good = request("OPTIONS", 1, None, "", "");
    for (text, cause, status) in [
        (
            good.replace("Content-Length: 0\r\n", ""),
            ParseError::Missing("Content-Length"),
            Some(400),
        ),
        (
            good.replace("Length: 0", "Length: -1"),
            ParseError::Malformed("Content-Length"),
            Some(400),
        ),
        (
            good.replace("Length: 0", "Length: 0\r\nl: 5"),
            ParseError::Repeated("Content-Length"),
            Some(400),
        ),
        (
            good.replace("Length: 0", "Length: 1000"),
            ParseError::TooLarge,
            Some(513),
        ),
        (
            good.replace("Length: 0", &"x".repeat(1000)),
            ParseError::TooLarge,
            Some(513),
        ),
        (
            "GET / HTTP/1.1\r\n\r\n".to_owned(),
            ParseError::StartLine,
            None,
        ),
        ("\x16\x03\x01".to_owned(), ParseError::StartLine, None),
    ] {
        let mut framer = Framer::new(1000);
        let error = framer
            .next_frame(Instant::now(), &mut text.as_bytes())
            .unwrap_err();
        assert_eq!(
            (
                error.cause,
                error.response.and_then(|bytes| parse_twice(bytes).status())
            ),
            (cause, status)
        );
        assert!(
            framer
                .next_frame(Instant::now(), &mut good.as_bytes())
                .is_err()
        );
    }
}

#[test]
fn malformed_message_of_known_length_keeps_the_framing() {
    let text = "SIP/2.0 4294967301 Big\r\nno colon\r\nl: 1\r\n\r\nx";
    let found = frames(&mut Framer::default(), Instant::now(), [text.as_bytes()]);
    assert_eq!(found, [Ok(Frame::Message(text.into()))]);
    assert_eq!(Message::parse(text).unwrap_err(), ParseError::StartLine);
}
