//! Elements that hold one value.

use std::num::NonZeroUsize;
use std::str::FromStr;
use std::time::Duration;

use crate::IdError;
use crate::policy::parse_duration;
use crate::xml::{DocumentError, Node, parse_boolean};

/// The schema wants lower case, but `True` can mean only one thing.
pub(super) fn boolean(node: &Node<'_>) -> Result<bool, DocumentError> {
    node.value(|text| {
        parse_boolean(&text.to_ascii_lowercase()).ok_or("expected true, false, 1 or 0")
    })
}

/// An element whose presence counts. Its writer may have meant `false` to cancel it, so that is
/// refused.
pub(super) fn present(node: &Node<'_>) -> Result<(), DocumentError> {
    node.value(
        |text| match text.is_empty() || parse_boolean(text) == Some(true) {
            true => Ok(()),
            false => Err("this element is empty and counts by being there; leave it out for false"),
        },
    )
}

pub(super) fn count<T: FromStr>(node: &Node<'_>) -> Result<T, DocumentError> {
    node.value(|text| {
        text.parse()
            .map_err(|_| "expected a whole number below 2^64")
    })
}

pub(super) fn positive(node: &Node<'_>) -> Result<usize, DocumentError> {
    node.value(|text| {
        (text.parse().map(NonZeroUsize::get)).map_err(|_| "expected a positive integer below 2^64")
    })
}

pub(super) fn string(node: &Node<'_>) -> Result<String, DocumentError> {
    node.value(String::from_str)
}

/// The identity in an element of TS 24.484's `EntryType`, which each namespace defines alike.
pub(super) fn uri_entry<T>(entry: &Node<'_>) -> Result<T, DocumentError>
where
    T: FromStr<Err = IdError> + PartialEq,
{
    let namespace = entry.namespace().unwrap_or_default();
    entry.required(namespace, "uri-entry", |uri| uri.value(str::parse))
}

pub(super) fn duration(node: &Node<'_>) -> Result<Duration, DocumentError> {
    node.value(parse_duration)
}
