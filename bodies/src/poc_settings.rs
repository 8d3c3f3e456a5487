//! The service settings that a client publishes (RFC 4354, TS 24.282 7.2).

use crate::ClientId;
use crate::policy::ProfileIndex;
use crate::xml::{DECLARATION, Reader, XmlError, push_attribute, set_once};

const NAMESPACE: &str = "urn:oma:params:xml:ns:poc:poc-settings";
const EXTENSION: &str = "urn:3gpp:mcsSettings:1.0";
const SELECTED: &str = "selected-user-profile-index";

/// The settings of one client.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PocSettings {
    /// `entity/@id`
    pub client: Option<ClientId>,
    /// `<selected-user-profile-index>`
    pub profile_index: Option<ProfileIndex>,
}

impl PocSettings {
    /// Reads a document. One that is about several clients is refused.
    pub fn parse(body: &[u8]) -> Result<Self, XmlError> {
        let mut reader =
            Reader::open(body, NAMESPACE, &["poc-settings"])?.with_extensions(&[EXTENSION]);
        let mut settings = Self::default();
        while let Some(element) = reader.child()? {
            if element.name() != "entity" {
                reader.skip()?;
                continue;
            }
            if let Some(client) = element.optional("id", "entity")? {
                set_once(&mut settings.client, client, "entity")?;
            }
            settings.read_entity(&mut reader)?;
        }
        reader.finish()?;
        Ok(settings)
    }

    fn read_entity(&mut self, reader: &mut Reader<'_>) -> Result<(), XmlError> {
        while let Some(element) = reader.child()? {
            if element.name_in(EXTENSION) != SELECTED {
                reader.skip()?;
            } else if let Some(index) = reader.wrapped(SELECTED, |child| {
                child.name_in(EXTENSION) == "user-profile-index"
            })? {
                set_once(&mut self.profile_index, index, SELECTED)?;
            }
        }
        Ok(())
    }

    /// Writes the document.
    pub fn to_xml(&self) -> String {
        let mut out = format!(
            "{DECLARATION}<poc-settings xmlns=\"{NAMESPACE}\" xmlns:mcs10Set=\"{EXTENSION}\"><entity"
        );
        if let Some(client) = &self.client {
            push_attribute(&mut out, "id", client.as_str());
        }
        out.push('>');
        if let Some(index) = self.profile_index {
            out += &format!(
                "<mcs10Set:{SELECTED}><mcs10Set:user-profile-index>{index}\
                 </mcs10Set:user-profile-index></mcs10Set:{SELECTED}>"
            );
        }
        out + "</entity></poc-settings>"
    }
}
