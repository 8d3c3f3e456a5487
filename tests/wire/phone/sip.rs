//! A message that a phone has received, and what a test can assert of it.

use std::fmt::Display;

use memchr::memmem::find_iter;

use super::{accept_contacts, id};
use crate::find;

#[derive(Clone)]
pub struct Sip {
    pub head: String,
    pub body: Vec<u8>,
}

impl Sip {
    pub fn headers(&self, name: &str) -> impl Iterator<Item = &str> {
        let name = format!("{name}: ");
        self.head
            .lines()
            .filter_map(move |line| line.strip_prefix(&name))
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers(name)
            .next()
            .unwrap_or_else(|| panic!("no {name} in {}", self.head))
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    /// The value of an SDP line that starts with `prefix`.
    pub fn sdp(&self, prefix: &str) -> String {
        let text = self.text();
        text.lines()
            .find_map(|line| line.strip_prefix(prefix))
            .unwrap_or_else(|| panic!("no {prefix} in {text}"))
            .into()
    }

    /// The text of an mcdata-info element, inside its wrapper.
    #[track_caller]
    pub fn element(&self, name: &str) -> String {
        let text = self.text();
        let (_, rest) = (text.split_once(&format!("<{name} type=\"Normal\">")))
            .unwrap_or_else(|| panic!("no {name} in {text}"));
        rest.split(['<', '>']).nth(2).unwrap().into()
    }

    #[track_caller]
    pub fn has(self, text: &str) -> Self {
        assert!(
            self.text().contains(text),
            "no {text} in {}{}",
            self.head,
            self.text()
        );
        self
    }

    #[track_caller]
    pub fn lacks(self, text: &str) -> Self {
        assert!(!self.text().contains(text), "{text} in {}", self.text());
        self
    }

    /// Checks the text of an mcdata-info element, which may have a wrapper.
    #[track_caller]
    pub fn says(self, name: &str, value: impl Display) -> Self {
        if self.text().contains(&format!("<{name} ")) {
            assert_eq!(self.element(name), value.to_string(), "{name}");
            return self;
        }
        self.has(&format!("<{name}>{value}</{name}>"))
    }

    /// Checks who is called, by whom, and in which group.
    #[track_caller]
    pub fn routed(self, to: &str, from: &str, group: Option<&str>) -> Self {
        let this = self
            .says("mcdata-request-uri", id(to))
            .says("mcdata-calling-user-id", id(from));
        match group {
            Some(group) => this.says("mcdata-calling-group-id", id(group)),
            None => this.lacks("mcdata-calling-group-id"),
        }
    }

    /// Checks the headers that steer a request to a client of `service`.
    #[track_caller]
    pub fn serves(self, service: &str) -> Self {
        let lines: String = (self.headers("Accept-Contact"))
            .map(|it| format!("Accept-Contact: {it}\r\n"))
            .collect();
        assert_eq!(lines, accept_contacts(service));
        assert_eq!(
            self.header("P-Asserted-Service"),
            format!("urn:urn-7:3gpp-service.ims.icsi.mcdata.{service}")
        );
        self
    }

    /// The parts of a multipart body that have this type.
    pub fn parts(&self, kind: &str) -> Vec<Sip> {
        let (_, boundary) = self.header("Content-Type").split_once("boundary=").unwrap();
        let delimiter = format!("\r\n--{}", boundary.trim_matches('"'));
        let body = [b"\r\n", &self.body[..]].concat();
        let starts: Vec<_> = find_iter(&body, &delimiter).collect();
        let parts = starts.windows(2).map(|at| {
            let part = &body[at[0] + delimiter.len()..at[1]];
            let (head, body) = part.split_at(find(part, b"\r\n\r\n").unwrap() + 4);
            Sip {
                head: String::from_utf8(head.to_vec()).unwrap(),
                body: body.to_vec(),
            }
        });
        parts
            .filter(|it| it.header("Content-Type") == kind)
            .collect()
    }

    pub fn contents(&self, kind: &str) -> Vec<Vec<u8>> {
        self.parts(kind).into_iter().map(|it| it.body).collect()
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert!(
            self.head.starts_with(&format!("SIP/2.0 {status} ")),
            "wanted {status}: {}",
            self.head
        );
        self
    }

    #[track_caller]
    pub fn warns(self, status: u16, text: &str) {
        assert_eq!(
            self.is(status).header("Warning"),
            format!("399 mcx.example \"{text}\"")
        );
    }
}
