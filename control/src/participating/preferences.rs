//! The headers of a request that say which service it is for and how urgent it is.

use mcdata_sip::{FeatureTags, list_items};

use crate::priority::Precedence;
use crate::refusal::Refusal;

/// Every member's INVITE has a copy of these.
const MAX_VALUES: usize = 8;
const MAX_TOKEN_LEN: usize = 32;

fn preferred<'a>(
    accept_contact: impl Iterator<Item = &'a str>,
) -> impl Iterator<Item = FeatureTags<'a>> {
    accept_contact
        .flat_map(list_items)
        .filter_map(FeatureTags::of_accept_contact)
}

pub(super) fn accepts_tag<'a>(accept_contact: impl Iterator<Item = &'a str>, tag: &str) -> bool {
    preferred(accept_contact).any(|it| it.has(tag))
}

pub(super) fn accepts_icsi<'a>(accept_contact: impl Iterator<Item = &'a str>, icsi: &str) -> bool {
    preferred(accept_contact).any(|it| it.has_icsi(icsi))
}

/// `token-nodot` of RFC 4412 section 3.1.
fn is_token(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-!%*_+`'~".contains(&byte);
    (1..=MAX_TOKEN_LEN).contains(&text.len()) && text.bytes().all(is_allowed)
}

pub(super) fn precedence<'a, Values: Iterator<Item = &'a str>>(
    headers: impl Fn(&'static str) -> Values,
) -> Result<Precedence, Refusal> {
    let mut precedence = Precedence::default();
    for value in headers("Resource-Priority").flat_map(list_items) {
        let is_sound = value
            .split_once('.')
            .is_some_and(|(namespace, level)| is_token(namespace) && is_token(level));
        let values = &mut precedence.resource_priority;
        Refusal::plain(400, "malformed Resource-Priority")
            .when(!is_sound || values.len() == MAX_VALUES)?;
        if !values.iter().any(|it| it == value) {
            values.push(value.to_owned());
        }
    }
    precedence.priority = headers("Priority")
        .next()
        .map(str::trim)
        .filter(|it| is_token(it))
        .map(String::from);
    Ok(precedence)
}
