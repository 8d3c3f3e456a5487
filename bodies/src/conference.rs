//! Who takes part in a communication (RFC 4575 §5).

use crate::resource_lists::MAX_ENTRIES;
use crate::xml::{DECLARATION, Reader, XmlError, push_attribute};
use crate::{GroupId, McdataId};

const NAMESPACE: &str = "urn:ietf:params:xml:ns:conference-info";

/// The body of a `conference` NOTIFY.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConferenceInfo {
    /// The group.
    pub entity: GroupId,
    /// Whether `users` is everybody, and not only those who have changed.
    pub full: bool,
    /// One more in each NOTIFY of a subscription.
    pub version: u32,
    /// `<user-count>`. A full document with fewer `users` is continued by partial ones.
    pub user_count: Option<u32>,
    /// At most [`MAX_ENTRIES`] are read.
    pub users: Vec<(McdataId, Status)>,
}

/// Where a user stands. One with several endpoints has the first of these that any of them has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    /// Takes part, even if on hold or muted.
    Connected,
    /// Is being invited, or is otherwise on the way in.
    DialingOut,
    /// Has left, or is leaving.
    Disconnected,
    /// Is no longer listed: `<user state="deleted">`.
    Deleted,
}

impl Status {
    /// The word that RFC 4575 has for it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Connected => "connected",
            Self::DialingOut => "dialing-out",
            Self::Disconnected => "disconnected",
            Self::Deleted => "deleted",
        }
    }

    /// RFC 4575 §5.7.3.
    fn of_endpoint(text: &str) -> Result<Self, XmlError> {
        match text.trim_ascii() {
            "connected" | "on-hold" | "muted-via-focus" => Ok(Self::Connected),
            "dialing-out" | "dialing-in" | "alerting" | "pending" => Ok(Self::DialingOut),
            "disconnected" | "disconnecting" => Ok(Self::Disconnected),
            _ => Err(XmlError::Value("status")),
        }
    }
}

impl ConferenceInfo {
    /// Reads a document. A user who is listed with no status is connected.
    pub fn parse(body: &[u8]) -> Result<Self, XmlError> {
        const ROOT: &str = "conference-info";
        let (mut reader, root) = Reader::open_root(body, NAMESPACE, &[ROOT])?;
        let mut info = Self {
            entity: root.required("entity", ROOT)?,
            full: match root.optional::<String>("state", ROOT)?.as_deref() {
                None | Some("full" | "deleted") => true,
                Some("partial") => false,
                Some(_) => return Err(XmlError::Value(ROOT)),
            },
            version: root.optional("version", ROOT)?.unwrap_or(0),
            user_count: None,
            users: Vec::new(),
        };
        while let Some(element) = reader.child()? {
            match element.name() {
                "conference-state" => info.user_count = read_user_count(&mut reader)?,
                "users" => info.read_users(&mut reader)?,
                _ => reader.skip()?,
            }
        }
        reader.finish()?;
        Ok(info)
    }

    fn read_users(&mut self, reader: &mut Reader<'_>) -> Result<(), XmlError> {
        while let Some(element) = reader.child()? {
            if element.name() != "user" {
                reader.skip()?;
                continue;
            }
            if self.users.len() == MAX_ENTRIES {
                return Err(XmlError::TooManyEntries);
            }
            let of_endpoints = read_status(reader)?.unwrap_or(Status::Connected);
            let status = match element.optional::<String>("state", "user")?.as_deref() {
                Some("deleted") => Status::Deleted,
                _ => of_endpoints,
            };
            self.users
                .push((element.required("entity", "user")?, status));
        }
        Ok(())
    }

    /// Writes the document, with one endpoint for each user.
    pub fn to_xml(&self) -> String {
        let state = if self.full { "full" } else { "partial" };
        let mut out = format!("{DECLARATION}<conference-info xmlns=\"{NAMESPACE}\"");
        push_attribute(&mut out, "entity", self.entity.as_str());
        out += &format!(" state=\"{state}\" version=\"{}\">", self.version);
        if let Some(count) = self.user_count {
            out +=
                &format!("<conference-state><user-count>{count}</user-count></conference-state>");
        }
        // Without a state of its own, <users> would replace the whole list (RFC 4575 §4.4).
        out += &format!("<users state=\"{state}\">");
        for (user, status) in &self.users {
            out.push_str("<user");
            push_attribute(&mut out, "entity", user.as_str());
            if *status == Status::Deleted {
                out.push_str(" state=\"deleted\"/>");
                continue;
            }
            out.push_str("><endpoint");
            push_attribute(&mut out, "entity", user.as_str());
            out.extend(["><status>", status.as_str(), "</status></endpoint></user>"]);
        }
        out + "</users></conference-info>"
    }
}

fn read_user_count(reader: &mut Reader<'_>) -> Result<Option<u32>, XmlError> {
    let mut count = None;
    while let Some(element) = reader.child()? {
        match element.name() {
            "user-count" => {
                let parsed = reader.text()?.trim_ascii().parse();
                count = Some(parsed.map_err(|_| XmlError::Value("user-count"))?);
            }
            _ => reader.skip()?,
        }
    }
    Ok(count)
}

/// The best status within a user or an endpoint.
fn read_status(reader: &mut Reader<'_>) -> Result<Option<Status>, XmlError> {
    let mut best = None;
    while let Some(element) = reader.child()? {
        let status = match element.name() {
            "endpoint" => read_status(reader)?,
            "status" => Some(Status::of_endpoint(&reader.text()?)?),
            _ => reader.skip().map(|()| None)?,
        };
        best = best.into_iter().chain(status).min();
    }
    Ok(best)
}
