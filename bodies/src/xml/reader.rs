//! A pull reader for recursive descent over the elements of known namespaces.

use std::str::FromStr;

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::name::{Namespace, ResolveResult};
use quick_xml::{NsReader, XmlVersion};

use super::{MAX_XML_DEPTH, XmlError, set_once};

/// Resolving a name searches the bindings in scope, so their number bounds the cost of an element.
const MAX_NAMESPACE_BINDINGS: usize = 64;

/// A start tag.
pub(crate) struct Element<'a> {
    tag: BytesStart<'a>,
    ours: bool,
    has_namespace: bool,
    extension: Option<&'static str>,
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

    /// The local name if the element is of this [extension](Reader::with_extensions), or else "".
    pub(crate) fn name_in(&self, extension: &str) -> &str {
        if self.extension == Some(extension) {
            self.tag.local_name().into_inner()
        } else {
            ""
        }
    }

    pub(super) fn local_name(&self) -> &str {
        self.tag.local_name().into_inner()
    }

    pub(super) fn extension(&self) -> Option<&'static str> {
        self.extension
    }

    /// Whether it has a namespace, and one that the reader was not told of.
    pub(super) fn is_foreign(&self) -> bool {
        self.has_namespace && !self.ours && self.extension.is_none()
    }

    /// The length of the tag, near enough to find the line on which it starts.
    pub(super) fn len(&self) -> usize {
        self.tag.len() + 1
    }

    /// Looking one attribute up does not notice that another is broken or repeated.
    pub(super) fn check_attributes(&self) -> Result<(), XmlError> {
        let mut attributes = self.tag.attributes();
        attributes.try_for_each(|attribute| attribute.map(drop).map_err(|_| XmlError::Malformed))
    }

    /// Whether it has `type="Encrypted"`.
    pub(crate) fn is_encrypted(&self) -> Result<bool, XmlError> {
        let protection = self.attribute("type")?;
        Ok(protection.is_some_and(|value| value.trim_ascii().eq_ignore_ascii_case("Encrypted")))
    }

    /// The value of an attribute. An error names `element`.
    pub(crate) fn optional<T: FromStr>(
        &self,
        attribute: &str,
        element: &'static str,
    ) -> Result<Option<T>, XmlError> {
        let value = self.attribute(attribute)?;
        let value = value.map(|text| text.trim_ascii().parse());
        value.transpose().map_err(|_| XmlError::Value(element))
    }

    /// Like [`optional`](Self::optional), for an attribute that must be there.
    pub(crate) fn required<T: FromStr>(
        &self,
        attribute: &str,
        element: &'static str,
    ) -> Result<T, XmlError> {
        (self.optional(attribute, element)?).ok_or(XmlError::Value(element))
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
    extensions: &'static [&'static str],
    depth: usize,
}

impl<'a> Reader<'a> {
    /// Stands before the root.
    pub(super) fn new(text: &'a str, namespace: &'static str) -> Self {
        let mut events = NsReader::from_str(text);
        events.config_mut().expand_empty_elements = true;
        events
            .resolver_mut()
            .set_max_namespace_bindings(MAX_NAMESPACE_BINDINGS);
        Self {
            events,
            namespace,
            extensions: &[],
            depth: 0,
        }
    }

    /// Enters the root, which must have one of the names in `roots`.
    pub(crate) fn open(
        body: &'a [u8],
        namespace: &'static str,
        roots: &[&str],
    ) -> Result<Self, XmlError> {
        Self::open_root(body, namespace, roots).map(|(reader, _)| reader)
    }

    /// Like [`open`](Self::open), for a root that has attributes.
    pub(crate) fn open_root(
        body: &'a [u8],
        namespace: &'static str,
        roots: &[&str],
    ) -> Result<(Self, Element<'a>), XmlError> {
        let text = str::from_utf8(body).map_err(|_| XmlError::Encoding)?;
        let mut reader = Self::new(text.trim_start_matches('\u{feff}'), namespace);
        match reader.child()? {
            Some(root) if roots.contains(&root.name()) => Ok((reader, root)),
            Some(_) => Err(XmlError::Root),
            None => Err(XmlError::Malformed),
        }
    }

    /// Names further namespaces, for [`Element::name_in`].
    pub(crate) fn with_extensions(self, extensions: &'static [&'static str]) -> Self {
        Self { extensions, ..self }
    }

    /// How many bytes have been read.
    pub(super) fn offset(&self) -> usize {
        usize::try_from(self.events.buffer_position()).unwrap_or(usize::MAX)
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

    /// Leaves the current element and returns its value, which is its own text or that of a child
    /// for which `is_wrapper` holds. An error names `name`.
    pub(crate) fn wrapped<T: FromStr + PartialEq>(
        &mut self,
        name: &'static str,
        is_wrapper: impl Fn(&Element<'_>) -> bool,
    ) -> Result<Option<T>, XmlError> {
        let mut value = None;
        let mut store = |text: &str| match text.trim_ascii() {
            "" => Ok(()),
            text => set_once(
                &mut value,
                text.parse().map_err(|_| XmlError::Value(name))?,
                name,
            ),
        };
        let mut plain = String::new();
        while let Some(child) = self.child_after_text(&mut plain)? {
            if is_wrapper(&child) {
                store(&self.text()?)?;
            } else {
                self.skip()?;
            }
        }
        store(&plain)?;
        Ok(value)
    }

    fn advance(&mut self, mut on_text: impl FnMut(&str)) -> Result<Option<Element<'a>>, XmlError> {
        loop {
            match self.events.read_event().map_err(|_| XmlError::Malformed)? {
                Event::Start(_) if self.depth == MAX_XML_DEPTH => return Err(XmlError::TooDeep),
                Event::Start(tag) => {
                    self.depth += 1;
                    let (namespace, _) = self.events.resolver().resolve_element(tag.name());
                    let is = |known: &&str| namespace == ResolveResult::Bound(Namespace(known));
                    return Ok(Some(Element {
                        ours: is(&self.namespace),
                        has_namespace: matches!(namespace, ResolveResult::Bound(_)),
                        extension: self.extensions.iter().copied().find(is),
                        tag,
                    }));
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
