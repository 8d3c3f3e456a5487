//! Frames as literal bytes, and properties that hold for any input and any split of it.

use bytes::Bytes;
use mcdata_msrp::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{SeedableRng, rngs::StdRng};

const PATHS: &str =
    "To-Path: msrp://b.example:2855/b1;tcp\r\nFrom-Path: msrp://a.example:9/a1;tcp\r\n";

#[derive(Debug, Default, PartialEq)]
struct Frame {
    head: String,
    body: Vec<u8>,
    flag: Option<Flag>,
}

fn decode<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> (Vec<Frame>, Option<FramingError>) {
    let (mut decoder, mut frames) = (Decoder::default(), Vec::<Frame>::new());
    for mut piece in pieces {
        loop {
            match decoder.next(&mut piece) {
                Ok(Some(Event::Head(head))) => frames.push(Frame {
                    head: format!("{head:?}"),
                    ..Frame::default()
                }),
                Ok(Some(Event::Body(bytes))) => frames.last_mut().unwrap().body.extend(bytes),
                Ok(Some(Event::End(flag))) => frames.last_mut().unwrap().flag = Some(flag),
                Ok(None) => break,
                Err(error) => return (frames, Some(error)),
            }
        }
        assert!(piece.is_empty());
    }
    (frames, None)
}

fn with_head<T>(wire: &str, look: impl FnOnce(&Head<'_>) -> T) -> T {
    match Decoder::default().next(&mut wire.as_bytes()) {
        Ok(Some(Event::Head(head))) => look(&head),
        other => panic!("{other:?}"),
    }
}

fn send(id: &str, range: &str, body: &[u8], flag: char) -> Vec<u8> {
    let range = if range.is_empty() {
        String::new()
    } else {
        format!("Byte-Range: {range}\r\n")
    };
    let head =
        format!("MSRP t001 SEND\r\n{PATHS}Message-ID: {id}\r\n{range}Content-Type: a/b\r\n\r\n");
    [
        head.as_bytes(),
        body,
        format!("\r\n-------t001{flag}\r\n").as_bytes(),
    ]
    .concat()
}

/// Feeds frames to an inbox; returns what it yields and the status of each frame.
fn receive(inbox: &mut Inbox, mut wire: &[u8]) -> (Vec<Chunk>, Vec<u16>) {
    let (mut decoder, mut chunks, mut statuses) = (Decoder::default(), Vec::new(), Vec::new());
    let mut verdict = Ok(());
    while let Some(event) = decoder.next(&mut wire).unwrap() {
        match event {
            Event::Head(head) => verdict = inbox.begin(&head),
            Event::Body(bytes) => verdict = verdict.and_then(|()| inbox.extend(bytes)),
            Event::End(flag) => {
                let ended = verdict.and_then(|()| inbox.end(flag));
                statuses.push(ended.as_ref().map_or_else(|no| no.status.code(), |_| 200));
                chunks.extend(ended.ok().flatten());
                chunks.extend(inbox.poll_chunk());
            }
        }
    }
    (chunks, statuses)
}

fn sender(remote: &str) -> Sender {
    let local = Path::parse("msrp://a.example:9/a1;tcp").unwrap();
    Sender::new(
        &local,
        &Path::parse(remote).unwrap(),
        &mut StdRng::seed_from_u64(1),
    )
}

fn written(sender: &mut Sender, body: &[u8]) -> Vec<u8> {
    let id = MessageId::random(&mut StdRng::seed_from_u64(2));
    let (chunk, mut out) = (
        Chunk::new(id, "a/b".into(), Bytes::copy_from_slice(body)),
        Batch::default(),
    );
    let mut from = Some(0);
    while let Some(at) = from {
        from = sender.write(&mut out, &chunk, at);
    }
    out.to_vec()
}

fn transactions(mut wire: &[u8]) -> Vec<TransactionId> {
    let (mut decoder, mut ids) = (Decoder::default(), Vec::new());
    while let Some(event) = decoder.next(&mut wire).unwrap() {
        if let Event::Head(head) = event {
            ids.push(head.transaction);
        }
    }
    ids
}

#[test]
fn reads_every_header_in_any_case() {
    let wire = format!(
        "MSRP a.b+ SEND\r\n{PATHS}message-id:   m001\r\nX-Other: 1\r\nBYTE-RANGE: 3-*/9\r\n\
         Success-Report: YES\r\nFailure-Report: partial\r\nContent-Type: text/plain;charset=utf-8\r\n\r\n"
    );
    with_head(&wire, |head| {
        assert_eq!(
            (head.transaction.as_bytes(), head.kind, head.fault),
            (&b"a.b+"[..], Kind::Send, None)
        );
        assert_eq!(head.to_path, b"msrp://b.example:2855/b1;tcp");
        assert_eq!(head.message_id.unwrap().as_bytes(), b"m001");
        assert_eq!(
            head.byte_range,
            ByteRange {
                start: 3,
                end: None,
                total: Some(9)
            }
        );
        assert_eq!(
            (head.success_report, head.failure_report),
            (true, FailureReport::Partial)
        );
        assert_eq!(head.content_type, Some("text/plain;charset=utf-8"));
    });
}

#[test]
fn other_end_lines_in_a_body_are_data_at_every_split() {
    for id in ["a.b+", "abcd", "a2345678901234567890123456789012"] {
        let body = format!(
            "\0\r\n-------other$\r\n\r\n-------{id}!\r\n\r\n-------{id}$\r\r\n-------{id}x$\r\n\r"
        );
        let wire = format!(
            "MSRP {id} SEND\r\n{PATHS}Message-ID: m001\r\nContent-Type: a/b\r\n\r\n{body}\r\n-------{id}+\r\n"
        );
        for at in 0..wire.len() {
            let (frames, error) = decode([&wire.as_bytes()[..at], &wire.as_bytes()[at..]]);
            assert_eq!((frames.len(), error), (1, None));
            assert_eq!(
                (&frames[0].body[..], frames[0].flag),
                (body.as_bytes(), Some(Flag::More))
            );
        }
    }
}

#[test]
fn bodiless_differs_from_empty() {
    let start = format!("MSRP t001 SEND\r\n{PATHS}Message-ID: m001\r\n");
    assert!(with_head(&format!("{start}-------t001$\r\n"), |head| head
        .content_type
        .is_none()));
    for gap in ["\r\n", "\r\n\r\n"] {
        let wire = format!("{start}Content-Type: a/b\r\n{gap}-------t001$\r\n");
        let (chunks, _) = receive(&mut Inbox::new(Delivery::Whole, 9), wire.as_bytes());
        assert_eq!((chunks[0].body().len(), chunks[0].flag), (0, Flag::Last));
    }
}

#[test]
fn a_flawed_header_keeps_the_framing() {
    for (line, fault) in [
        ("Byte-Range: 0-1/1", "Malformed Byte-Range"),
        (
            "Byte-Range: 1-99999999999999999999/*",
            "Malformed Byte-Range",
        ),
        ("Message-ID: x", "Malformed Message-ID"),
        ("Content-Type: a/b\rX: y", "Malformed Content-Type"),
        ("To-Path: again", "Repeated header"),
        ("no colon", "Malformed header line"),
    ] {
        let wire = format!("MSRP t001 SEND\r\n{PATHS}{line}\r\n-------t001$\r\n");
        assert_eq!(with_head(&wire, |head| head.fault.unwrap().text()), fault);
        assert_eq!(decode([wire.repeat(2).as_bytes()]).0.len(), 2);
    }
}

#[test]
fn lost_framing_is_an_error() {
    let long_id = format!("MSRP {} SEND\r\n", "a".repeat(33));
    for wire in [
        "GET /",
        "MSRP abc SEND\r\n",
        "MSRP .abc SEND\r\n",
        "MSRP abcd SEND\n",
        &long_id,
    ] {
        assert_eq!(
            decode([wire.as_bytes()]).1,
            Some(FramingError::StartLine),
            "{wire}"
        );
    }
    let endless = format!("MSRP abcd SEND\r\n{}", "X: y\r\n".repeat(2000));
    assert_eq!(
        decode(endless.as_bytes().chunks(7)).1,
        Some(FramingError::HeadTooLong)
    );
}

#[test]
fn replies_follow_the_report_mode() {
    let reply = |headers: &str, status| {
        let wire = format!(
            "MSRP t001 SEND\r\nTo-Path: msrp://b:1/b;tcp\r\nFrom-Path: msrp://r:1/r;tcp msrp://a:1/a;tcp\r\n\
             Message-ID: m001\r\n{headers}-------t001$\r\n"
        );
        let (reply, mut out) = (with_head(&wire, Reply::to), Batch::default());
        reply.respond(&mut out, status, None);
        reply.report_success(&mut out, 5, &mut StdRng::seed_from_u64(1));
        String::from_utf8(out.to_vec()).unwrap()
    };
    assert_eq!(
        reply("", Status::OK),
        "MSRP t001 200 OK\r\nTo-Path: msrp://r:1/r;tcp\r\nFrom-Path: msrp://b:1/b;tcp\r\n-------t001$\r\n"
    );
    assert_eq!(reply("Failure-Report: partial\r\n", Status::OK), "");
    assert!(reply("Failure-Report: partial\r\n", Status::FORBIDDEN).starts_with("MSRP t001 403 "));
    assert_eq!(reply("Failure-Report: no\r\n", Status::FORBIDDEN), "");
    let report = reply("Failure-Report: no\r\nSuccess-Report: yes\r\n", Status::OK);
    let id = &report[5..17];
    assert_eq!(
        report,
        format!(
            "MSRP {id} REPORT\r\nTo-Path: msrp://r:1/r;tcp msrp://a:1/a;tcp\r\nFrom-Path: msrp://b:1/b;tcp\r\n\
             Message-ID: m001\r\nByte-Range: 1-5/5\r\nStatus: 000 200 OK\r\n-------{id}$\r\n"
        )
    );
    let mut out = Batch::default();
    with_head(&report, Reply::to).respond(&mut out, Status::BAD_REQUEST, None);
    assert!(out.is_empty(), "a REPORT is never answered");
}

#[test]
fn writes_a_send_as_the_grammar_has_it() {
    let wire =
        String::from_utf8(written(&mut sender("msrp://b.example:2855/b1;tcp"), b"hi")).unwrap();
    let id = wire.split(' ').nth(1).unwrap();
    let message = &wire.split("Message-ID: ").nth(1).unwrap()[..12];
    assert_eq!(
        wire,
        format!(
            "MSRP {id} SEND\r\n{PATHS}Message-ID: {message}\r\nByte-Range: 1-2/2\r\nContent-Type: a/b\r\n\r\nhi\r\n-------{id}$\r\n"
        )
    );
}

#[test]
fn chunks_towards_a_relay_are_small_and_interruptible() {
    let wire = written(
        &mut sender("msrp://r:1/r;tcp msrp://b:1/b;tcp"),
        &[b'x'; 17_000],
    );
    let text = String::from_utf8(wire).unwrap();
    let ranges: Vec<_> = text
        .lines()
        .filter_map(|line| line.strip_prefix("Byte-Range: "))
        .collect();
    assert_eq!(ranges, ["1-*/17000", "8193-*/17000", "16385-17000/17000"]);
}

#[test]
fn a_body_cannot_forge_our_own_end_line() {
    let remote = "msrp://b:1/b;tcp";
    let id = transactions(&written(&mut sender(remote), b""))[0];
    let body = [b"a\r\n-------", id.as_bytes(), b"$\r\nMSRP fake SEND\r\n"].concat();
    let (chunks, statuses) = receive(
        &mut Inbox::new(Delivery::Whole, 999),
        &written(&mut sender(remote), &body),
    );
    assert_eq!(
        (&chunks[0].body()[..], statuses),
        (&body[..], vec![200, 200])
    );
}

#[test]
fn answers_to_requests_that_are_then_taken_back_count_for_nothing() {
    let mut sender = sender("msrp://b:1/x;tcp");
    let ids = transactions(&[(); 4].map(|()| written(&mut sender, b"x")).concat());
    for id in [&ids[0], &ids[1], &ids[3]] {
        assert!(sender.answer(id).is_some());
    }
    sender.take_back(1);
    assert_eq!(sender.oldest_unanswered(), None);
    assert_eq!(
        transactions(&[(); 3].map(|()| written(&mut sender, b"x")).concat()),
        ids[1..]
    );
    for id in &ids[1..3] {
        assert!(sender.answer(id).is_some());
    }
    assert_eq!(sender.oldest_unanswered(), Some(3));
}

#[test]
fn only_the_exact_next_200_is_taken_without_parsing() {
    let mut sender = sender("msrp://relay:1/r;tcp msrp://b:1/x;tcp");
    let ids = transactions(&[(); 2].map(|()| written(&mut sender, b"x")).concat());
    let [first, second] = [0, 1].map(|n| {
        let id = ids[n];
        format!("MSRP {id:?} 200 OK\r\nTo-Path: msrp://a.example:9/a1;tcp\r\nFrom-Path: msrp://relay:1/r;tcp\r\n-------{id:?}$\r\n").into_bytes()
    });
    let mut left_by = |wire: &[u8]| {
        let mut input = wire;
        let purpose = sender.take_ok(&mut input);
        assert_eq!(purpose.is_none(), input == wire);
        purpose.map(|_| input.len())
    };
    for at in 0..first.len() {
        let mut changed = first.clone();
        changed[at] ^= 1;
        assert_eq!(
            (left_by(&changed), left_by(&first[..at])),
            (None, None),
            "{at}"
        );
    }
    assert_eq!(left_by(&second), None);
    assert_eq!(left_by(&[&first[..], b"MSRP"].concat()), Some(4));
    assert_eq!(
        [&first, &second, &second].map(|it| left_by(it)),
        [None, Some(0), None]
    );
    assert_eq!(sender.oldest_unanswered(), None);
}

#[test]
fn a_prepared_chunk_is_written_as_any_other() {
    let long = "a/b".repeat(50);
    for (kind, len, flag) in [
        ("a/b", 0, Flag::Abort),
        ("a/b", 1, Flag::More),
        (&long, 1, Flag::Last),
        ("a/b", 2048, Flag::Last),
        ("a/b", 2049, Flag::Last),
    ] {
        let id = MessageId::parse(b"m001").unwrap();
        let mut chunk = Chunk::new(id, kind.into(), vec![b'x'; len].into());
        (chunk.offset, chunk.total, chunk.flag) = (7, None, flag);
        let [mut plain, mut prepared] = <[Batch; 2]>::default();
        sender("msrp://b:1/x;tcp").write(&mut plain, &chunk, 0);
        sender("msrp://b:1/x;tcp").write_up_to(&mut prepared, &chunk.into(), 0, usize::MAX);
        assert_eq!(plain.to_vec(), prepared.to_vec());
    }
}

#[test]
fn responses_match_once_and_in_any_order() {
    let mut sender = sender("msrp://r:1/r;tcp msrp://b:1/b;tcp");
    let ids = transactions(&written(&mut sender, &[0; 17_000]));
    assert_eq!(sender.answer(&ids[2]), Some(Purpose::Content(Flag::Last)));
    assert_eq!(sender.answer(&ids[2]), None);
    assert_eq!(sender.answer(&ids[0]), Some(Purpose::Content(Flag::More)));
    assert_eq!(sender.answer(&ids[0]), None);
    assert_eq!(
        sender.answer(&transactions(&send("m001", "", b"", '$'))[0]),
        None
    );
    assert_eq!(sender.oldest_unanswered(), Some(1));
    sender.answer(&ids[1]);
    assert_eq!(sender.oldest_unanswered(), None);
}

#[test]
fn chunks_interleave_reorder_and_overlap() {
    let wire = [
        send("m001", "5-6/6", b"ef", '$'),
        send("m002", "", b"other", '$'),
        send("m001", "1-3/6", b"abX", '+'),
        send("m001", "3-4/6", b"cd", '+'),
    ];
    let (chunks, statuses) = receive(&mut Inbox::new(Delivery::Whole, 6), &wire.concat());
    assert_eq!(
        chunks.iter().map(Chunk::body).collect::<Vec<_>>(),
        ["other", "abcdef"]
    );
    assert_eq!(statuses, [200; 4]);
}

#[test]
fn a_message_cut_short_shows_its_declared_size() {
    let wire = send("m001", "1-2048/5000", &[7; 2048], '$');
    let (chunks, statuses) = receive(&mut Inbox::new(Delivery::Streamed, 5000), &wire);
    assert_eq!(
        (chunks[0].end(), chunks[0].total, statuses),
        (2048, Some(5000), vec![200])
    );
}

#[test]
fn refused_and_aborted_messages_stay_so() {
    let wire = [
        send("m001", "1-*/*", b"12345", '+'),
        send("m001", "1-1/*", b"1", '$'),
        send("m002", "1-1/2", b"1", '#'),
        send("m002", "2-2/2", b"2", '$'),
        send("m003", "18446744073709551615-*/*", b"1", '$'),
        send("m004", "1-1/5", b"1", '+'),
    ];
    let mut inbox = Inbox::new(Delivery::Whole, 4);
    let (chunks, statuses) = receive(&mut inbox, &wire.concat());
    assert_eq!(statuses, [413, 413, 200, 413, 413, 413]);
    assert_eq!(
        (chunks.len(), chunks[0].flag, inbox.buffered()),
        (1, Flag::Abort, 0)
    );
}

#[test]
fn a_message_abandoned_in_mid_frame_is_not_acknowledged() {
    let mut inbox = Inbox::new(Delivery::Whole, 9);
    let wire = String::from_utf8(send("m001", "", b"", '$')).unwrap();
    with_head(&wire, |head| inbox.begin(head)).unwrap();
    assert_eq!(inbox.abandon(), 1);
    assert_eq!(
        inbox.end(Flag::Last).unwrap_err().status,
        Status::STOP_SENDING
    );
}

#[test]
fn open_messages_and_gaps_are_limited() {
    let many: Vec<u8> = (0..17)
        .flat_map(|n| send(&format!("m{n:03}"), "", b"x", '+'))
        .collect();
    assert_eq!(
        receive(&mut Inbox::new(Delivery::Whole, 9), &many).1[15..],
        [200, 413]
    );
    let gaps: Vec<u8> = (1..=65)
        .flat_map(|n| send("m001", &format!("{}-*/*", n * 2), b"x", '+'))
        .collect();
    assert_eq!(
        receive(&mut Inbox::new(Delivery::Whole, 999), &gaps).1[63..],
        [200, 413]
    );
    let far = send("m001", "5000000-*/*", b"x", '+');
    assert_eq!(
        receive(&mut Inbox::new(Delivery::Streamed, u64::MAX), &far).1,
        [413]
    );
}

#[test]
fn a_repeat_is_answered_but_not_delivered_twice() {
    let wire = [
        send("m001", "", b"a", '$'),
        send("m001", "", b"a", '$'),
        send("m001", "", b"b", '$'),
    ];
    let (chunks, statuses) = receive(&mut Inbox::new(Delivery::Whole, 9), &wire.concat());
    assert_eq!(
        chunks.iter().map(Chunk::body).collect::<Vec<_>>(),
        ["a", "b"]
    );
    assert_eq!(statuses, [200; 3]);
}

#[test]
fn uris_compare_as_section_6_1_says() {
    let same =
        |a: &str, b: &str| Uri::parse(a.as_bytes()).unwrap() == Uri::parse(b.as_bytes()).unwrap();
    assert!(same(
        "msrp://u@H%2Dx.example:1/a/+=;tcp;x=y",
        "MSRP://h-x.example:1/a/+=;TCP"
    ));
    assert!(same("msrp://[::1]:1/a;tcp", "msrp://[0:0::1]:1/a;tcp"));
    for other in [
        "msrps://h:1/a;tcp",
        "msrp://h/a;tcp",
        "msrp://h:1/A;tcp",
        "msrp://g:1/a;tcp",
    ] {
        assert!(!same("msrp://h:1/a;tcp", other), "{other}");
    }
    for bad in [
        "",
        "sip:h",
        "msrp://h:1/a",
        "msrp://h:70000/a;tcp",
        "msrp://[x]:1/a;tcp",
        "msrp://h:1/a;tcp\r\nX:y",
    ] {
        assert_eq!(Path::parse(bad), Err(InvalidUri), "{bad}");
    }
    let id = SessionId::random(&mut StdRng::seed_from_u64(1));
    let path = Path::local("::1", 7, id).unwrap();
    assert!(path.as_str().starts_with("msrp://[::1]:7/"));
    assert_eq!(
        (path.next_hop().session_id(), format!("{path:?}")),
        (Some(id), "Path(::1)".into())
    );
}

/// Fragments that make near-frames and near-end-lines likely.
fn fragments() -> impl Strategy<Value = Vec<u8>> {
    let known = prop::sample::select(vec![
        "MSRP t001 SEND\r\n",
        "MSRP t001 200 OK\r\n",
        PATHS,
        "Message-ID: m001\r\n",
        "Content-Type: a/b\r\n",
        "Byte-Range: 2-*/9\r\n",
        "\r\n",
        "\r",
        "\n",
        "-------",
        "-------t001",
        "-------t001$\r\n",
        "+\r\n",
        "#",
        "-",
    ]);
    let fragment =
        prop_oneof![9 => known.prop_map(Vec::from), 1 => prop::collection::vec(any::<u8>(), 0..9)];
    prop::collection::vec(fragment, 0..40).prop_map(|fragments| fragments.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(4975), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_split_of_any_input_reads_the_same(tail in fragments(), size in 1..50usize) {
        let wire = [b"MSRP t001 SEND\r\n", &tail[..]].concat();
        prop_assert_eq!(decode(wire.chunks(size)), decode([&wire[..]]));
    }

    #[test]
    fn any_body_survives_writing_and_reading(body in fragments(), times in 1..60usize, size in 1..900usize) {
        let body = body.repeat(times);
        let (frames, error) = decode(written(&mut sender("msrp://r:1/r;tcp msrp://b:1/b;tcp"), &body).chunks(size));
        prop_assert_eq!((error, frames.last().unwrap().flag), (None, Some(Flag::Last)));
        prop_assert_eq!(frames.into_iter().flat_map(|frame| frame.body).collect::<Vec<_>>(), body);
    }

    #[test]
    fn chunks_in_any_order_make_the_message(order in Just((0..12usize).collect::<Vec<_>>()).prop_shuffle(), overlap in 0..9usize, streamed: bool) {
        let body: Vec<u8> = (100..160).collect();
        let wire: Vec<u8> = order.iter().flat_map(|n| {
            let from = (n * 5).saturating_sub(overlap);
            send("m001", &format!("{}-*/60", from + 1), &body[from..n * 5 + 5], if *n == 11 { '$' } else { '+' })
        }).collect();
        let mut inbox = Inbox::new(if streamed { Delivery::Streamed } else { Delivery::Whole }, 60);
        let (chunks, _) = receive(&mut inbox, &wire);
        prop_assert_eq!(chunks.last().unwrap().flag, Flag::Last);
        prop_assert_eq!(chunks.iter().flat_map(|chunk| chunk.body().to_vec()).collect::<Vec<_>>(), body);
    }

    #[test]
    fn a_batch_resumes_at_any_offset(len in 0..30_000usize, skip in 0..30_000usize) {
        let chunk = Chunk::new(MessageId::random(&mut StdRng::seed_from_u64(1)), "a/b".into(), (0..len).map(|n| n as u8).collect());
        let (mut sender, mut out) = (sender("msrp://b:1/b;tcp"), Batch::default());
        sender.write(&mut out, &chunk, 0);
        sender.write(&mut out, &chunk, len / 2);
        let skip = skip.min(out.len());
        prop_assert_eq!(out.segments(skip).collect::<Vec<_>>().concat(), &out.to_vec()[skip..]);
    }
}

#[test]
fn a_refusal_and_a_report_keep_their_comments() {
    for (start, status, comment) in [
        ("413 218 too large ", "", "218 too large"),
        ("403", "", ""),
        ("200 OK", "Status: 000 413 no\r\n", ""),
        ("REPORT", "Status: 000 403 201 no\r\n", "201 no"),
        ("REPORT", "Status: 000 403\r\n", ""),
    ] {
        let wire = format!("MSRP t001 {start}\r\n{PATHS}{status}-------t001$\r\n");
        with_head(&wire, |head| assert_eq!(head.comment, comment.as_bytes()));
    }
}
