//! The PIDF document (RFC 3863) in which TS 24.282 carries both [affiliations](crate::affiliation)
//! and [functional aliases](crate::alias).

use crate::xml::{
    DECLARATION, Element, Reader, XmlError, parse_boolean, push_attribute, push_escaped, set_once,
};
use crate::{ClientId, McdataId};

/// The longest `<p-id>` or `<p-id-fa>`, in bytes.
pub const MAX_P_ID_LEN: usize = 256;
/// How many entries a tuple may have.
pub const MAX_ENTRIES: usize = 1024;
/// How many tuples a document may have.
pub const MAX_TUPLES: usize = 256;

const NAMESPACE: &str = "urn:ietf:params:xml:ns:pidf";

pub(crate) mod sealed {
    use super::XmlError;

    /// The names that one kind of document uses.
    pub struct Vocabulary {
        pub namespace: &'static str,
        pub prefix: &'static str,
        pub entry: &'static str,
        pub id: &'static str,
        pub p_id: &'static str,
    }

    pub trait Entry: Sized {
        const NAMES: Vocabulary;

        fn read(id: &str, status: Option<&str>) -> Option<Self>;

        /// The identity and the status.
        fn texts(&self) -> (&str, Option<&'static str>);
    }

    impl Vocabulary {
        pub(super) fn bad_entry(&self) -> XmlError {
            XmlError::Value(self.entry)
        }
    }
}

use self::sealed::{Entry, Vocabulary};

pub(crate) const AFFILIATIONS: Vocabulary = Vocabulary {
    namespace: "urn:3gpp:ns:mcdataPresInfo:1.0",
    prefix: "mcdataPI10",
    entry: "affiliation",
    id: "group",
    p_id: "p-id",
};
pub(crate) const ALIASES: Vocabulary = Vocabulary {
    namespace: "urn:3gpp:ns:mcdataPresInfoFA:1.0",
    prefix: "mcdataPIFA10",
    entry: "functionalAlias",
    id: "functionalAliasID",
    p_id: "p-id-fa",
};

/// What a user wants, in a PUBLISH, or has, in a NOTIFY.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Presence<T> {
    /// The user.
    pub entity: McdataId,
    /// The user's clients.
    pub clients: Vec<Tuple<T>>,
    /// Names a PUBLISH. The NOTIFY that it causes echoes it.
    pub p_id: Option<String>,
    /// The user wants the functional aliases even if others must give them up.
    pub take_over: bool,
}

/// The entries of one client.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tuple<T> {
    /// The client.
    pub client: ClientId,
    /// In document order, with any duplicates.
    pub entries: Vec<T>,
}

impl<T: Entry> Presence<T> {
    /// A document with no clients.
    pub fn of(entity: McdataId) -> Self {
        Self {
            entity,
            clients: Vec::new(),
            p_id: None,
            take_over: false,
        }
    }

    /// Reads a document. One of the other kind, which has the same event package and root, is
    /// [`XmlError::Root`]: read as this kind, it would ask to give up everything.
    pub fn parse(body: &[u8]) -> Result<Self, XmlError> {
        let (reader, root) = Reader::open_root(body, NAMESPACE, &["presence"])?;
        let mut reader = reader.with_extensions(&[AFFILIATIONS.namespace, ALIASES.namespace]);
        let mut presence = Self::of(root.required("entity", "presence")?);
        presence.read_children(&mut reader, false)?;
        reader.finish()?;
        // With no element of either kind, the declared namespace tells.
        let is_empty =
            presence.p_id.is_none() && presence.clients.iter().all(|it| it.entries.is_empty());
        let declares =
            |names: &Vocabulary| memchr::memmem::find(body, names.namespace.as_bytes()).is_some();
        match is_empty && !declares(&T::NAMES) && declares(Self::other()) {
            true => Err(XmlError::Root),
            false => Ok(presence),
        }
    }

    fn other() -> &'static Vocabulary {
        if T::NAMES.entry == ALIASES.entry {
            &AFFILIATIONS
        } else {
            &ALIASES
        }
    }

    fn read_children(&mut self, reader: &mut Reader<'_>, in_tuple: bool) -> Result<(), XmlError> {
        let (names, other) = (&T::NAMES, Self::other());
        while let Some(element) = reader.child()? {
            let name = element.name_in(names.namespace);
            if [other.entry, other.p_id].contains(&element.name_in(other.namespace)) {
                return Err(XmlError::Root);
            } else if element.name() == "tuple" && !in_tuple {
                if self.clients.len() == MAX_TUPLES {
                    return Err(XmlError::TooManyEntries);
                }
                self.clients.push(Tuple {
                    client: element.required("id", "tuple")?,
                    entries: Vec::new(),
                });
                self.read_children(reader, true)?;
            } else if element.name() == "status" && in_tuple {
                self.read_children(reader, true)?;
            } else if name == names.entry && in_tuple {
                self.add_entry(&element)?;
                reader.skip()?;
            } else if name == names.p_id {
                let p_id = reader.text()?.trim_ascii().to_owned();
                if p_id.len() > MAX_P_ID_LEN {
                    return Err(XmlError::Value(names.p_id));
                }
                set_once(&mut self.p_id, p_id, names.p_id)?;
            } else if element.name_in(ALIASES.namespace) == "take-over" {
                self.take_over |= parse_boolean(reader.text()?.trim_ascii())
                    .ok_or(XmlError::Value("take-over"))?;
            } else {
                reader.skip()?;
            }
        }
        Ok(())
    }

    fn add_entry(&mut self, element: &Element<'_>) -> Result<(), XmlError> {
        let (id, status) = (
            element.attribute(T::NAMES.id)?,
            element.attribute("status")?,
        );
        let entry =
            id.and_then(|id| T::read(id.trim_ascii(), status.as_deref().map(str::trim_ascii)));
        let tuple = self
            .clients
            .last_mut()
            .filter(|it| it.entries.len() < MAX_ENTRIES);
        (tuple.ok_or(XmlError::TooManyEntries)?.entries).push(entry.ok_or(T::NAMES.bad_entry())?);
        Ok(())
    }

    /// Writes the document.
    pub fn to_xml(&self) -> String {
        let Vocabulary {
            namespace,
            prefix,
            entry,
            id,
            p_id,
        } = T::NAMES;
        let mut out =
            format!("{DECLARATION}<presence xmlns=\"{NAMESPACE}\" xmlns:{prefix}=\"{namespace}\"");
        push_attribute(&mut out, "entity", self.entity.as_str());
        out.push('>');
        for tuple in &self.clients {
            out.push_str("<tuple");
            push_attribute(&mut out, "id", tuple.client.as_str());
            out.push_str("><status>");
            for (identity, status) in tuple.entries.iter().map(T::texts) {
                out.extend(["<", prefix, ":", entry]);
                push_attribute(&mut out, id, identity);
                if let Some(status) = status {
                    push_attribute(&mut out, "status", status);
                }
                out.push_str("/>");
            }
            out.push_str("</status></tuple>");
        }
        let take_over = self.take_over.then_some(("take-over", "true"));
        for (name, text) in self
            .p_id
            .iter()
            .map(|it| (p_id, it.as_str()))
            .chain(take_over)
        {
            out.extend(["<", prefix, ":", name, ">"]);
            push_escaped(&mut out, text);
            out.extend(["</", prefix, ":", name, ">"]);
        }
        out + "</presence>"
    }
}

/// Makes one kind of entry, with its statuses.
macro_rules! entry {
    (
        $(#[$doc:meta])* $name:ident { $field:ident: $id:ty } in $names:ident;
        $($(#[$meaning:meta])* $status:ident = $text:literal,)*
    ) => {
        /// A document of this kind.
        pub type Presence = $crate::presence::Presence<$name>;
        /// One client's part of it.
        pub type Tuple = $crate::presence::Tuple<$name>;

        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct $name {
            /// What it is about.
            pub $field: $id,
            /// A PUBLISH has none.
            pub status: Option<Status>,
        }

        /// How far it has come.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Status {
            $($(#[$meaning])* $status,)*
        }

        impl $crate::presence::sealed::Entry for $name {
            const NAMES: $crate::presence::sealed::Vocabulary = $crate::presence::$names;

            fn read(id: &str, status: Option<&str>) -> Option<Self> {
                let status = match status {
                    None => None,
                    $(Some($text) => Some(Status::$status),)*
                    Some(_) => return None,
                };
                Some(Self { $field: id.parse().ok()?, status })
            }

            fn texts(&self) -> (&str, Option<&'static str>) {
                let status = self.status.map(|it| match it {
                    $(Status::$status => $text,)*
                });
                (self.$field.as_str(), status)
            }
        }
    };
}
pub(crate) use entry;
