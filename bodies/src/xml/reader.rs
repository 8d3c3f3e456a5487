//! A pull reader for recursive descent over the elements of one namespace.

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::name::{Namespace, ResolveResult};
use quick_xml::{NsReader, XmlVersion};

use super::{MAX_XML_DEPTH, XmlError};

/// Resolving a name searches the bindings in scope, so their number bounds the cost of an element.
const MAX_NAMESPACE_BINDINGS: usize = 64;

/// A start tag.
pub(crate) struct Element<'a> {
    tag: BytesStart<'a>,
    ours: bool,
}

impl Element<'_> {
    /// The local name, or "" for an element of another namespace.
    pub(crate) fn name(&self) -> &str {
        if self.ours {
            self.tag.local_name().into_inner()
        } else {
            ""
        }
    }

    /// An attribute that has no prefix.
    pub(crate) fn attribute(&self, name: &str) -> Result<Option<String>, XmlError> {
        let found = self
            .tag
            .try_get_attribute(name)
            .map_err(|_| XmlError::Malformed)?;
        let value = found.map(|found| {
            found
                .normalized_value(XmlVersion::Implicit1_0)
                .map(String::from)
        });
        value.transpose().map_err(|_| XmlError::Malformed)
    }
}

/// Always stands inside one element. [`child`](Self::child) enters the next child or leaves.
pub(crate) struct Reader<'a> {
    events: NsReader<&'a [u8]>,
    namespace: &'static str,
    depth: usize,
}

impl<'a> Reader<'a> {
    /// Enters the root, which must have one of the names in `roots`.
    pub(crate) fn open(
        body: &'a [u8],
        namespace: &'static str,
        roots: &[&str],
    ) -> Result<Self, XmlError> {
        let text = str::from_utf8(body).map_err(|_| XmlError::Encoding)?;
        let mut events = NsReader::from_str(text.trim_start_matches('\u{feff}'));
        events.config_mut().expand_empty_elements = true;
        events
            .resolver_mut()
            .set_max_namespace_bindings(MAX_NAMESPACE_BINDINGS);
        let mut reader = Self {
            events,
            namespace,
            depth: 0,
        };
        match reader.child()? {
            Some(root) if roots.contains(&root.name()) => Ok(reader),
            Some(_) => Err(XmlError::Root),
            None => Err(XmlError::Malformed),
        }
    }

    /// Checks that no element follows the root, which has been left.
    pub(crate) fn finish(mut self) -> Result<(), XmlError> {
        self.child()?.map_or(Ok(()), |_| Err(XmlError::Malformed))
    }

    /// Enters the next child, or leaves the current element and returns `None`.
    pub(crate) fn child(&mut self) -> Result<Option<Element<'a>>, XmlError> {
        self.advance(|_| {})
    }

    /// Like [`child`](Self::child), and appends the text that was passed on the way.
    pub(crate) fn child_after_text(
        &mut self,
        text: &mut String,
    ) -> Result<Option<Element<'a>>, XmlError> {
        self.advance(|piece| text.push_str(piece))
    }

    /// Leaves the current element, whatever is left in it.
    pub(crate) fn skip(&mut self) -> Result<(), XmlError> {
        while self.child()?.is_some() {
            self.skip()?;
        }
        Ok(())
    }

    /// Leaves the current element and returns its own text.
    pub(crate) fn text(&mut self) -> Result<String, XmlError> {
        let mut text = String::new();
        while self.child_after_text(&mut text)?.is_some() {
            self.skip()?;
        }
        Ok(text)
    }

    fn advance(&mut self, mut on_text: impl FnMut(&str)) -> Result<Option<Element<'a>>, XmlError> {
        loop {
            match self.events.read_event().map_err(|_| XmlError::Malformed)? {
                Event::Start(_) if self.depth == MAX_XML_DEPTH => return Err(XmlError::TooDeep),
                Event::Start(tag) => {
                    self.depth += 1;
                    let (namespace, _) = self.events.resolver().resolve_element(tag.name());
                    let ours = namespace == ResolveResult::Bound(Namespace(self.namespace));
                    return Ok(Some(Element { tag, ours }));
                }
                Event::End(_) => {
                    self.depth = self.depth.checked_sub(1).ok_or(XmlError::Malformed)?;
                    return Ok(None);
                }
                Event::Eof if self.depth == 0 => return Ok(None),
                Event::Eof | Event::Empty(_) => return Err(XmlError::Malformed),
                Event::Text(text) => on_text(&text.xml10_content()),
                Event::CData(text) => on_text(&text.xml10_content()),
                Event::GeneralRef(reference) => on_text(resolve(&reference, &mut [0; 4])?),
                Event::DocType(_) => return Err(XmlError::Dtd),
                Event::Decl(_) | Event::PI(_) | Event::Comment(_) => {}
            }
        }
    }
}

fn resolve<'b>(reference: &BytesRef<'_>, buffer: &'b mut [u8; 4]) -> Result<&'b str, XmlError> {
    match reference
        .resolve_char_ref()
        .map_err(|_| XmlError::Malformed)?
    {
        Some(c) => Ok(c.encode_utf8(buffer)),
        None => resolve_xml_entity(reference).ok_or(XmlError::Malformed),
    }
}
