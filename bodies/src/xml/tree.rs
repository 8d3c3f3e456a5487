//! A whole document in memory, for files whose errors must say where they are.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fmt::Display;

use super::reader::{Element, Reader};

/// Room for a group of 200,000 members.
const MAX_ELEMENTS: usize = 1_000_000;
/// How much of a bad value an error repeats.
const MAX_QUOTED_CHARS: usize = 80;

/// Why a document cannot be read, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct DocumentError {
    /// Counted from 1.
    pub line: usize,
    /// The local name of the element, if the fault is within one.
    pub element: Option<String>,
    /// The cause.
    pub message: String,
}

/// An element and its content. It remembers whether it has been looked at.
pub(crate) struct Node<'a> {
    element: Element<'a>,
    line: usize,
    text: String,
    children: Vec<Self>,
    used: Cell<bool>,
}

struct Builder<'a> {
    reader: Reader<'a>,
    text: &'a str,
    /// `line` is the line of this offset.
    counted: usize,
    line: usize,
    elements: usize,
}

impl<'a> Builder<'a> {
    fn line_at(&mut self, offset: usize) -> usize {
        let passed = self.text.as_bytes().get(self.counted..offset);
        self.line += passed.map_or(0, |bytes| bytes.iter().filter(|&&b| b == b'\n').count());
        self.counted = self.counted.max(offset);
        self.line
    }

    fn error(&mut self, within: Option<&Node<'_>>, cause: impl ToString) -> DocumentError {
        DocumentError {
            line: self.line_at(self.reader.offset()),
            element: within.map(|node| node.name().to_owned()),
            message: cause.to_string(),
        }
    }

    fn node(&mut self, element: Element<'a>) -> Result<Node<'a>, DocumentError> {
        let mut node = Node {
            line: self.line_at(self.reader.offset().saturating_sub(element.len())),
            element,
            text: String::new(),
            children: Vec::new(),
            used: Cell::new(false),
        };
        self.elements += 1;
        if self.elements > MAX_ELEMENTS {
            return Err(node.error(format!("the XML has more than {MAX_ELEMENTS} elements")));
        }
        (node.element.check_attributes()).map_err(|error| node.error(error))?;
        loop {
            match self.reader.child_after_text(&mut node.text) {
                Ok(Some(child)) => node.children.push(self.node(child)?),
                Ok(None) => return Ok(node),
                Err(error) => return Err(self.error(Some(&node), error)),
            }
        }
    }
}

impl<'a> Node<'a> {
    /// The root. Only `namespaces` are told apart.
    pub(crate) fn parse(
        text: &'a str,
        namespaces: &'static [&'static str],
    ) -> Result<Self, DocumentError> {
        let text = text.trim_start_matches('\u{feff}');
        let mut builder = Builder {
            reader: Reader::new(text, "").with_extensions(namespaces),
            text,
            counted: 0,
            line: 1,
            elements: 0,
        };
        let root = match builder.reader.child() {
            Ok(Some(element)) => builder.node(element)?,
            Ok(None) => return Err(builder.error(None, "there is no XML element")),
            Err(error) => return Err(builder.error(None, error)),
        };
        match builder.reader.child() {
            Ok(None) => Ok(root),
            Ok(Some(_)) => {
                Err(builder.error(None, "a second root element; a file holds one document"))
            }
            Err(error) => Err(builder.error(None, error)),
        }
    }

    pub(crate) fn name(&self) -> &str {
        self.element.local_name()
    }

    /// `None` is any namespace that [`parse`](Self::parse) was not given.
    pub(crate) fn namespace(&self) -> Option<&'static str> {
        self.element.extension()
    }

    pub(crate) fn line(&self) -> usize {
        self.line
    }

    pub(crate) fn children(&self) -> &[Self] {
        &self.children
    }

    pub(crate) fn error(&self, message: impl ToString) -> DocumentError {
        DocumentError {
            line: self.line,
            element: Some(self.name().to_owned()),
            message: message.to_string(),
        }
    }

    /// Every element at `path`, whose steps are parted by `/` and whose spellings by `|`. Any step
    /// may be inside `<anyExt>`.
    pub(crate) fn all(&self, namespace: &str, path: &str) -> Result<Vec<&Self>, DocumentError> {
        let mut found = Vec::new();
        self.collect(namespace, path, &mut found)?;
        Ok(found)
    }

    fn collect<'n>(
        &'n self,
        namespace: &str,
        path: &str,
        found: &mut Vec<&'n Self>,
    ) -> Result<(), DocumentError> {
        let (step, rest) = path.split_once('/').unwrap_or((path, ""));
        for child in self
            .children
            .iter()
            .filter(|child| !child.element.is_foreign())
        {
            let like = |name: &&str| name.eq_ignore_ascii_case(child.name());
            if child.name() == "anyExt" {
                child.used.set(true);
                child.collect(namespace, path, found)?;
            } else if let Some(name) = step.split('|').find(like) {
                // Skipping a near miss could drop a restriction.
                if name != child.name() || child.namespace() != Some(namespace) {
                    return Err(
                        child.error(format!("expected <{name}> in the namespace {namespace}"))
                    );
                }
                child.used.set(true);
                match rest {
                    "" => found.push(child),
                    _ => child.collect(namespace, rest, found)?,
                }
            }
        }
        Ok(())
    }

    /// What `read` makes of the element at `path`, which may repeat only with the same value.
    pub(crate) fn one<T: PartialEq>(
        &self,
        namespace: &str,
        path: &str,
        read: impl Fn(&Self) -> Result<T, DocumentError>,
    ) -> Result<Option<T>, DocumentError> {
        let mut first = None;
        for node in self.all(namespace, path)? {
            let value = read(node)?;
            match &first {
                None => first = Some((value, node.line)),
                Some((earlier, _)) if *earlier == value => {}
                Some((_, line)) => {
                    return Err(node.error(format!("line {line} gives another value")));
                }
            }
        }
        Ok(first.map(|(value, _)| value))
    }

    /// Like [`one`](Self::one), for a child that must be there.
    pub(crate) fn required<T: PartialEq>(
        &self,
        namespace: &str,
        name: &str,
        read: impl Fn(&Self) -> Result<T, DocumentError>,
    ) -> Result<T, DocumentError> {
        (self.one(namespace, name, read)?)
            .ok_or_else(|| self.error(format!("<{name}> is required")))
    }

    /// The element's own text, trimmed and parsed.
    pub(crate) fn value<T, E: Display>(
        &self,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T, DocumentError> {
        let text = self.text.trim();
        parse(text).map_err(|error| self.error(format!("{}: {error}", quoted(text))))
    }

    /// An attribute that has no prefix, likewise.
    pub(crate) fn attribute<T, E: Display>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, DocumentError> {
        let text = (self.element.attribute(name)).map_err(|error| self.error(error))?;
        let parsed = text.map(|text| {
            parse(text.trim())
                .map_err(|error| self.error(format!("{name}={}: {error}", quoted(&text))))
        });
        parsed.transpose()
    }

    /// Like [`attribute`](Self::attribute), for one that must be there.
    pub(crate) fn required_attribute<T, E: Display>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T, DocumentError> {
        (self.attribute(name, parse)?)
            .ok_or_else(|| self.error(format!("the attribute {name} is required")))
    }

    /// Whether a search has found it.
    pub(crate) fn is_used(&self) -> bool {
        self.used.get()
    }

    /// Adds the names of the outermost elements that no search has found.
    pub(crate) fn unused(&self, names: &mut BTreeSet<String>) {
        for child in &self.children {
            if child.is_used() || child.name() == "anyExt" {
                child.unused(names);
            } else {
                names.insert(child.name().to_owned());
            }
        }
    }
}

fn quoted(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
