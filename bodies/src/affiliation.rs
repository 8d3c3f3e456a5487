//! The groups that a user's clients are affiliated to, as PIDF (RFC 3863, TS 24.282 clause 8).

use crate::xml::{DECLARATION, Reader, XmlError, push_attribute, push_escaped, set_once};
use crate::{ClientId, GroupId, McdataId};

/// The longest `<p-id>`, in bytes.
pub const MAX_P_ID_LEN: usize = 256;
/// How many affiliations a tuple may have.
pub const MAX_AFFILIATIONS: usize = 1024;
/// How many tuples a document may have.
pub const MAX_TUPLES: usize = 256;

const NAMESPACE: &str = "urn:ietf:params:xml:ns:pidf";
const EXTENSION: &str = "urn:3gpp:ns:mcdataPresInfo:1.0";
const ALIAS_EXTENSION: &str = "urn:3gpp:ns:mcdataPresInfoFA:1.0";

/// What a user wants, in a PUBLISH, or has, in a NOTIFY.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Presence {
    /// The user.
    pub entity: McdataId,
    /// The user's clients.
    pub clients: Vec<Tuple>,
    /// Names a PUBLISH. The NOTIFY that it causes echoes it.
    pub p_id: Option<String>,
}

/// The affiliations of one client.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tuple {
    /// The client.
    pub client: ClientId,
    /// In document order, with any duplicates.
    pub affiliations: Vec<Affiliation>,
}

/// A client's interest in one group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Affiliation {
    /// The group.
    pub group: GroupId,
    /// A PUBLISH has none.
    pub status: Option<Status>,
}

/// How far an affiliation has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It has been asked for.
    Affiliating,
    /// It holds.
    Affiliated,
    /// Its end has been asked for.
    Deaffiliating,
}

impl Status {
    /// The value of the `status` attribute.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Affiliating => "affiliating",
            Self::Affiliated => "affiliated",
            Self::Deaffiliating => "deaffiliating",
        }
    }

    fn parse(text: &str) -> Result<Self, XmlError> {
        [Self::Affiliating, Self::Affiliated, Self::Deaffiliating]
            .into_iter()
            .find(|status| status.as_str() == text.trim_ascii())
            .ok_or(XmlError::Value("affiliation"))
    }
}

impl Presence {
    /// Reads a document. One about functional aliases, which has the same event package and root,
    /// is [`XmlError::Root`]: read as this kind, it would ask to leave every group.
    pub fn parse(body: &[u8]) -> Result<Self, XmlError> {
        let (reader, root) = Reader::open_root(body, NAMESPACE, &["presence"])?;
        let mut reader = reader.with_extensions(&[EXTENSION, ALIAS_EXTENSION]);
        let mut presence = Self {
            entity: root.required("entity", "presence")?,
            clients: Vec::new(),
            p_id: None,
        };
        while let Some(element) = reader.child()? {
            if element.name() == "tuple" {
                if presence.clients.len() == MAX_TUPLES {
                    return Err(XmlError::TooManyEntries);
                }
                let mut tuple = Tuple {
                    client: element.required("id", "tuple")?,
                    affiliations: Vec::new(),
                };
                read_affiliations(&mut reader, &mut tuple.affiliations)?;
                presence.clients.push(tuple);
            } else if element.name_in(EXTENSION) == "p-id" {
                let p_id = reader.text()?.trim_ascii().to_owned();
                if p_id.len() > MAX_P_ID_LEN {
                    return Err(XmlError::Value("p-id"));
                }
                set_once(&mut presence.p_id, p_id, "p-id")?;
            } else if element.name_in(ALIAS_EXTENSION) == "p-id-fa" {
                return Err(XmlError::Root);
            } else {
                reader.skip()?;
            }
        }
        reader.finish()?;
        Ok(presence)
    }

    /// Writes the document.
    pub fn to_xml(&self) -> String {
        let mut out = format!(
            "{DECLARATION}<presence xmlns=\"{NAMESPACE}\" xmlns:mcdataPI10=\"{EXTENSION}\""
        );
        push_attribute(&mut out, "entity", self.entity.as_str());
        out.push('>');
        for tuple in &self.clients {
            out.push_str("<tuple");
            push_attribute(&mut out, "id", tuple.client.as_str());
            out.push_str("><status>");
            for affiliation in &tuple.affiliations {
                out.push_str("<mcdataPI10:affiliation");
                push_attribute(&mut out, "group", affiliation.group.as_str());
                if let Some(status) = affiliation.status {
                    push_attribute(&mut out, "status", status.as_str());
                }
                out.push_str("/>");
            }
            out.push_str("</status></tuple>");
        }
        if let Some(p_id) = &self.p_id {
            out.push_str("<mcdataPI10:p-id>");
            push_escaped(&mut out, p_id);
            out.push_str("</mcdataPI10:p-id>");
        }
        out + "</presence>"
    }
}

fn read_affiliations(reader: &mut Reader<'_>, list: &mut Vec<Affiliation>) -> Result<(), XmlError> {
    while let Some(element) = reader.child()? {
        if element.name() == "status" {
            read_affiliations(reader, list)?;
            continue;
        }
        if element.name_in(ALIAS_EXTENSION) == "functionalAlias" {
            return Err(XmlError::Root);
        }
        if element.name_in(EXTENSION) == "affiliation" {
            if list.len() == MAX_AFFILIATIONS {
                return Err(XmlError::TooManyEntries);
            }
            let status = element.attribute("status")?;
            list.push(Affiliation {
                group: element.required("group", "affiliation")?,
                status: status.as_deref().map(Status::parse).transpose()?,
            });
        }
        reader.skip()?;
    }
    Ok(())
}
