//! The list of a request's targets (RFC 4826 §3, RFC 5366).

use crate::xml::{DECLARATION, Reader, XmlError, push_escaped};

/// How many entries a document may have, over all its lists.
pub const MAX_ENTRIES: usize = 100_000;

const NAMESPACE: &str = "urn:ietf:params:xml:ns:resource-lists";

/// The `uri` of every entry of every list, nested ones included, in document order and with any
/// duplicates. References to other documents (`entry-ref`, `external`) are not followed.
pub fn parse(body: &[u8]) -> Result<Vec<String>, XmlError> {
    let mut reader = Reader::open(body, NAMESPACE, &["resource-lists"])?;
    let mut uris = Vec::new();
    read_list(&mut reader, &mut uris)?;
    reader.finish()?;
    Ok(uris)
}

fn read_list(reader: &mut Reader<'_>, uris: &mut Vec<String>) -> Result<(), XmlError> {
    while let Some(element) = reader.child()? {
        match element.name() {
            "list" => read_list(reader, uris)?,
            "entry" if uris.len() == MAX_ENTRIES => return Err(XmlError::TooManyEntries),
            "entry" => {
                let uri = element.attribute("uri")?.ok_or(XmlError::Value("entry"))?;
                uris.push(uri.trim_ascii().to_owned());
                reader.skip()?;
            }
            _ => reader.skip()?,
        }
    }
    Ok(())
}

/// Writes one list of `uris`.
pub fn to_xml<'a>(uris: impl IntoIterator<Item = &'a str>) -> String {
    let mut out = format!("{DECLARATION}<resource-lists xmlns=\"{NAMESPACE}\"><list>");
    for uri in uris {
        out.push_str("<entry uri=\"");
        push_escaped(&mut out, uri);
        out.push_str("\"/>");
    }
    out + "</list></resource-lists>"
}
