//! The parsers alone: `cargo bench -p mcdata-bench --bench parsers`.

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use mcdata_bench::content::Content;
use mcdata_bench::invite;
use mcdata_bodies::ShortData;
use mcdata_msrp::{Decoder, Event};

const PATHS: &str = "To-Path: msrp://192.0.2.1:2855/Jq4xT0bLw8ZkR2mVc7Hy;tcp\r\n\
                     From-Path: msrp://192.0.2.10:9/session000000001;tcp\r\n";
/// The small frames in one read.
const FRAMES: u64 = 32;
const CHUNK_BYTES: usize = 64 << 10;

fn sip(criterion: &mut Criterion) {
    let invite = invite::sample();
    let mut group = criterion.benchmark_group("sip-invite");
    group.throughput(Throughput::Elements(1));
    group.bench_function("mcdata", |bencher| {
        bencher.iter(|| invite::read_with_mcdata(black_box(&invite)).unwrap());
    });
    group.bench_function("rsip", |bencher| {
        bencher.iter(|| invite::read_with_rsip(black_box(&invite)).unwrap());
    });
    group.finish();
}

fn body(content: &Content, number: u64) -> Vec<u8> {
    let mut body = Vec::new();
    content.append(&mut body, number, 0, content.len);
    body
}

fn send(content: &Content, number: u64, end: &str) -> Vec<u8> {
    let head = format!(
        "MSRP {number:020} SEND\r\n{PATHS}Message-ID: {number:020}\r\n\
         Byte-Range: 1-{end}/{}\r\nContent-Type: {}\r\n\r\n",
        content.len, content.kind
    );
    let end_line = format!("\r\n-------{number:020}$\r\n");
    [head.into_bytes(), body(content, number), end_line.into()].concat()
}

/// The number of frames in `input`, all of which must be sound.
fn decode(decoder: &mut Decoder, mut input: &[u8]) -> u64 {
    let mut frames = 0;
    while let Some(event) = decoder.next(&mut input).unwrap() {
        match black_box(&event) {
            Event::Head(head) => assert!(head.fault.is_none()),
            Event::Body(_) => {}
            Event::End(_) => frames += 1,
        }
    }
    frames
}

fn msrp(criterion: &mut Criterion) {
    let payload = Content::payload();
    let sends = (0..FRAMES).flat_map(|n| send(&payload, n, &payload.len.to_string()));
    let answers = (0..FRAMES)
        .flat_map(|n| format!("MSRP {n:020} 200 OK\r\n{PATHS}-------{n:020}$\r\n").into_bytes());
    let chunk = send(&Content::file(CHUNK_BYTES), 0, "*");

    let mut group = criterion.benchmark_group("msrp-decode");
    let each_frame = Throughput::Elements(FRAMES);
    for (name, wire, frames, throughput) in [
        ("32-sends", sends.collect(), FRAMES, each_frame.clone()),
        ("32-answers", answers.collect(), FRAMES, each_frame),
        (
            "64-kib-chunk",
            chunk,
            1,
            Throughput::Bytes(CHUNK_BYTES as u64),
        ),
    ] {
        let mut decoder = Decoder::default();
        group.throughput(throughput);
        group.bench_function(name, |bencher| {
            bencher.iter(|| assert_eq!(decode(&mut decoder, black_box(&wire)), frames));
        });
    }
    group.finish();
}

fn short_data(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("short-data");
    group.throughput(Throughput::Elements(1));
    for (name, content) in [
        ("payload", Content::payload()),
        ("multipart", Content::multipart("sip:alice@mcx.example")),
    ] {
        let body = body(&content, 0);
        group.bench_function(name, |bencher| {
            bencher.iter(|| ShortData::parse(black_box(content.kind), black_box(&body)).unwrap());
        });
    }
    group.finish();
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    sip(&mut criterion);
    msrp(&mut criterion);
    short_data(&mut criterion);
    criterion.final_summary();
}
