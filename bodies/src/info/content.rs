//! How the value of one mcdata-info element is read and written.

use std::borrow::Cow;
use std::net::IpAddr;

use crate::xml::{Reader, XmlError, parse_boolean, push_escaped, set_once};
use crate::{ClientId, FunctionalAlias, GroupId, McdataId, PublicIdentity, TargetId};

/// What the schema puts around a value.
#[derive(Clone, Copy)]
pub(super) enum Form {
    Plain,
    Uri,
    String,
    Boolean,
    ProfileIndex,
    Address,
}

/// A type that an element can hold.
pub(super) trait Value: Sized + PartialEq {
    fn from_text(text: &str) -> Option<Self>;

    fn to_text(&self) -> Cow<'_, str>;
}

/// Reads the current element into `slot`, whichever [`Form`] it has.
pub(super) fn read<T: Value>(
    reader: &mut Reader<'_>,
    name: &'static str,
    slot: &mut Option<T>,
) -> Result<(), XmlError> {
    let mut plain = String::new();
    while let Some(child) = reader.child_after_text(&mut plain)? {
        match child.name() {
            "mcdataURI" | "mcdataString" | "mcdataBoolean" | "user-profile-index" | "IPaddress" => {
                store(&reader.text()?, name, slot)?;
            }
            _ => reader.skip()?,
        }
    }
    store(&plain, name, slot)
}

fn store<T: Value>(text: &str, name: &'static str, slot: &mut Option<T>) -> Result<(), XmlError> {
    let text = text.trim_ascii();
    if text.is_empty() {
        return Ok(());
    }
    let value = T::from_text(text).ok_or(XmlError::Value(name))?;
    set_once(slot, value, name)
}

pub(super) fn write(out: &mut String, name: &str, form: Form, text: &str) {
    let (before, after) = match form {
        Form::Plain => (">", ""),
        Form::Uri => (" type=\"Normal\"><mcdataURI>", "</mcdataURI>"),
        Form::String => (" type=\"Normal\"><mcdataString>", "</mcdataString>"),
        Form::Boolean => (" type=\"Normal\"><mcdataBoolean>", "</mcdataBoolean>"),
        Form::ProfileIndex => ("><user-profile-index>", "</user-profile-index>"),
        Form::Address if text.contains(':') => (
            "><IPaddressVersion>IPv6</IPaddressVersion><IPaddress>",
            "</IPaddress>",
        ),
        Form::Address => (
            "><IPaddressVersion>IPv4</IPaddressVersion><IPaddress>",
            "</IPaddress>",
        ),
    };
    out.extend(["<", name, before]);
    push_escaped(out, text);
    out.extend([after, "</", name, ">"]);
}

impl Value for bool {
    fn from_text(text: &str) -> Option<Self> {
        parse_boolean(text)
    }

    fn to_text(&self) -> Cow<'_, str> {
        if *self { "true" } else { "false" }.into()
    }
}

macro_rules! value_from_str {
    ($to_text:ident: $($type:ty),*) => {$(
        impl Value for $type {
            fn from_text(text: &str) -> Option<Self> {
                text.parse().ok()
            }

            fn to_text(&self) -> Cow<'_, str> {
                self.$to_text().into()
            }
        }
    )*};
}

value_from_str!(to_string: u32, IpAddr);
value_from_str!(as_str: String, ClientId, FunctionalAlias, GroupId, McdataId, PublicIdentity, TargetId);
