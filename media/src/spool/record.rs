//! How a block is laid out. Only the process that wrote it ever reads it, so it has no version.

use std::sync::Arc;
use std::time::Instant;

use bytes::{Buf, Bytes};
use mcdata_msrp::{Batch, Chunk, Flag, MessageId};
use slotmap::{Key, KeyData};

use super::Block;
use crate::command::{CommunicationId, CoreId};
use crate::log::{Entry, Place};

const FLAGS: [Flag; 3] = [Flag::More, Flag::Last, Flag::Abort];
/// No message is this long.
const NO_TOTAL: u64 = u64::MAX;

/// Opens a block, so that no fault can have another communication's bytes taken for it.
fn stamp(id: CommunicationId, start: Place) -> [u64; 3] {
    [id.home.0.into(), id.number, start.index]
}

fn put_numbers(out: &mut Batch, numbers: &[u64]) {
    numbers.iter().for_each(|it| out.put(&it.to_le_bytes()));
}

fn take_numbers<const N: usize>(bytes: &mut Bytes) -> Option<[u64; N]> {
    (bytes.len() >= 8 * N).then(|| std::array::from_fn(|_| bytes.get_u64_le()))
}

fn take_bytes(bytes: &mut Bytes, len: u64) -> Option<Bytes> {
    (len <= bytes.len() as u64).then(|| bytes.split_to(len as usize))
}

pub(super) fn encode<'a>(
    id: CommunicationId,
    start: Place,
    entries: impl Iterator<Item = &'a Arc<Entry>>,
) -> Batch {
    let mut out = Batch::default();
    put_numbers(&mut out, &stamp(id, start));
    for entry in entries {
        let (chunk, (core, member)) = (&entry.chunk, entry.origin);
        let (message, content_type) = (chunk.message_id.as_bytes(), chunk.content_type());
        let numbers = [
            core.0.into(),
            member.data().as_ffi(),
            chunk.offset,
            chunk.total.unwrap_or(NO_TOTAL),
            FLAGS.iter().take_while(|it| **it != chunk.flag).count() as u64,
            message.len() as u64,
            content_type.len() as u64,
            chunk.body().len() as u64,
        ];
        put_numbers(&mut out, &numbers);
        out.put(message);
        out.put(content_type.as_bytes());
        out.put_body(chunk.body(), 0..chunk.body().len());
    }
    out
}

fn take_entry(bytes: &mut Bytes, accepted: Instant) -> Option<Entry> {
    let [
        core,
        member,
        offset,
        total,
        flag,
        id_len,
        type_len,
        body_len,
    ] = take_numbers(bytes)?;
    let message = MessageId::parse(&take_bytes(bytes, id_len)?)?;
    let content_type = take_bytes(bytes, type_len)?;
    let content_type = str::from_utf8(&content_type).ok()?;
    if content_type.contains(['\r', '\n']) || offset > i64::MAX as u64 {
        return None;
    }
    let mut chunk = Chunk::new(message, content_type.into(), take_bytes(bytes, body_len)?);
    chunk.offset = offset;
    chunk.total = Some(total).filter(|total| *total != NO_TOTAL);
    chunk.flag = *FLAGS.get(usize::try_from(flag).ok()?)?;
    let origin = (
        CoreId(core.try_into().ok()?),
        KeyData::from_ffi(member).into(),
    );
    Some(Entry {
        chunk: chunk.into(),
        origin,
        accepted,
    })
}

/// `None` means that these are not the bytes that were written.
pub(super) fn decode(id: CommunicationId, block: &Block, mut bytes: Bytes) -> Option<Vec<Entry>> {
    if take_numbers(&mut bytes)? != stamp(id, block.start) {
        return None;
    }
    let (mut entries, mut place) = (Vec::new(), block.start);
    while !bytes.is_empty() {
        let entry = take_entry(&mut bytes, block.accepted)?;
        place.pass(&entry);
        entries.push(entry);
    }
    (place == block.end).then_some(entries)
}
