//! What a request is owed: a response, a REPORT, both or neither (RFC 4975 sections 7.1.2, 7.2).

use rand::Rng;

use crate::batch::Batch;
use crate::frame::{
    FailureReport, Flag, Head, Kind, MessageId, Status, TransactionId, random_text,
};

/// Stands in for a path that the request lacked, so that its 400 is still well-formed.
const NOWHERE: &[u8] = b"msrp://unknown.invalid:9/unknown;tcp";

/// The way back to the sender of one request. The default owes nothing.
#[derive(Clone, Debug)]
pub struct Reply {
    transaction: TransactionId,
    failure_report: FailureReport,
    /// The message for which a success REPORT was asked.
    report: Option<MessageId>,
    /// Our URI, then the request's From-Path.
    paths: Vec<u8>,
    ours_len: usize,
}

impl Default for Reply {
    fn default() -> Self {
        Self {
            transaction: TransactionId::default(),
            failure_report: FailureReport::No,
            report: None,
            paths: Vec::new(),
            ours_len: 0,
        }
    }
}

fn leftmost(path: &[u8]) -> &[u8] {
    &path[..memchr::memchr(b' ', path).unwrap_or(path.len())]
}

impl Reply {
    /// The reply to the frame that starts with `head`. Responses and REPORTs are owed nothing.
    pub fn to(head: &Head<'_>) -> Self {
        if matches!(head.kind, Kind::Report | Kind::Response(_)) {
            return Self::default();
        }
        let [ours, theirs] = [leftmost(head.to_path), head.from_path]
            .map(|path| if path.is_empty() { NOWHERE } else { path });
        Self {
            transaction: head.transaction,
            failure_report: head.failure_report,
            report: head.message_id.filter(|_| head.success_report),
            paths: [ours, theirs].concat(),
            ours_len: ours.len(),
        }
    }

    /// Writes the response, if the request's Failure-Report allows it. It goes one hop only.
    pub fn respond(&self, out: &mut Batch, status: Status, comment: Option<&'static str>) {
        match self.failure_report {
            FailureReport::No => return,
            FailureReport::Partial if status == Status::OK => return,
            _ => {}
        }
        let (ours, theirs) = self.paths.split_at(self.ours_len);
        out.put_all(&[b"MSRP ", self.transaction.as_bytes(), b" "]);
        out.put(itoa::Buffer::new().format(status.code()).as_bytes());
        out.put_all(&[b" ", comment.unwrap_or(status.phrase()).as_bytes()]);
        out.put_all(&[
            b"\r\nTo-Path: ",
            leftmost(theirs),
            b"\r\nFrom-Path: ",
            ours,
            b"\r\n",
        ]);
        out.put_end_line(&self.transaction, Flag::Last);
    }

    /// Writes a REPORT for a whole message of `len` bytes, if the request asked for one.
    pub fn report_success(&self, out: &mut Batch, len: u64, rng: &mut impl Rng) {
        let Some(message) = &self.report else { return };
        let transaction = TransactionId::new(&random_text::<12>(rng));
        let (ours, theirs) = self.paths.split_at(self.ours_len);
        out.put_all(&[
            b"MSRP ",
            transaction.as_bytes(),
            b" REPORT\r\nTo-Path: ",
            theirs,
        ]);
        out.put_all(&[
            b"\r\nFrom-Path: ",
            ours,
            b"\r\nMessage-ID: ",
            message.as_bytes(),
        ]);
        out.put(format!("\r\nByte-Range: 1-{len}/{len}\r\nStatus: 000 200 OK\r\n").as_bytes());
        out.put_end_line(&transaction, Flag::Last);
    }
}
