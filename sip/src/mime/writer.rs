//! Writes multipart bodies.

use std::hash::{DefaultHasher, Hash, Hasher};

use memchr::memmem;
use smallvec::SmallVec;

use crate::syntax::push_header;

/// A multipart body under construction. Parts go in as raw bytes (RFC 5621 §3.2).
#[derive(Clone, Debug)]
#[must_use]
pub struct Multipart<'a> {
    subtype: &'static str,
    /// The header lines and the content of each part.
    parts: SmallVec<[(Vec<u8>, &'a [u8]); 4]>,
}

impl<'a> Multipart<'a> {
    /// Starts a `multipart/mixed` body.
    pub fn mixed() -> Self {
        Self::new("mixed")
    }

    /// Starts a body of another subtype, such as `related`.
    pub fn new(subtype: &'static str) -> Self {
        Self {
            subtype,
            parts: SmallVec::new(),
        }
    }

    /// Adds a part.
    pub fn part(self, content_type: &str, content: &'a [u8]) -> Self {
        self.part_with_headers(content_type, &[], content)
    }

    /// Adds a part with more headers, such as Content-Disposition.
    pub fn part_with_headers(
        mut self,
        content_type: &str,
        headers: &[(&str, &str)],
        content: &'a [u8],
    ) -> Self {
        let mut lines = Vec::with_capacity(64);
        push_header(&mut lines, "Content-Type", content_type);
        for (name, value) in headers {
            push_header(&mut lines, name, value);
        }
        self.parts.push((lines, content));
        self
    }

    /// Returns the Content-Type value and the body. The boundary occurs in no part.
    pub fn finish(self) -> (String, Vec<u8>) {
        let boundary = self.boundary();
        let framed =
            |(lines, content): &(Vec<u8>, &[u8])| lines.len() + content.len() + boundary.len() + 8;
        let mut body =
            Vec::with_capacity(self.parts.iter().map(framed).sum::<usize>() + boundary.len() + 6);
        for (lines, content) in &self.parts {
            for piece in [
                b"--",
                boundary.as_bytes(),
                b"\r\n",
                lines,
                b"\r\n",
                content,
                b"\r\n",
            ] {
                body.extend_from_slice(piece);
            }
        }
        for piece in [b"--", boundary.as_bytes(), b"--\r\n"] {
            body.extend_from_slice(piece);
        }
        (
            ["multipart/", self.subtype, ";boundary=", &boundary].concat(),
            body,
        )
    }

    /// Later candidates are hashes of the parts, so content cannot be made to hold a long run of
    /// them, as it could with a counter.
    fn boundary(&self) -> String {
        let mut candidate = String::from("mcdata-boundary");
        let mut hasher = DefaultHasher::new();
        while self.contains(candidate.as_bytes()) {
            self.parts.hash(&mut hasher);
            candidate = format!("mcdata-{:016x}", hasher.finish());
        }
        candidate
    }

    fn contains(&self, needle: &[u8]) -> bool {
        let finder = memmem::Finder::new(needle);
        (self.parts.iter())
            .any(|(lines, content)| finder.find(lines).or(finder.find(content)).is_some())
    }
}
