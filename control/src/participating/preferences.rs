//! The headers of a set-up that say which service it is for and how urgent it is.

use mcdata_bodies::Service;
use mcdata_sip::{FeatureTags, list_items};

use crate::mail::Precedence;
use crate::refusal::Refusal;

/// Every member's INVITE has a copy of these.
const MAX_VALUES: usize = 8;
const MAX_TOKEN_LEN: usize = 32;

/// Whether Accept-Contact names the service's feature tag, and whether it names its ICSI.
pub(super) fn accepts<'a>(
    headers: impl Iterator<Item = &'a str>,
    service: Service,
) -> (bool, bool) {
    let values = headers
        .flat_map(list_items)
        .filter_map(FeatureTags::of_accept_contact);
    values.fold((false, false), |(tag, icsi), it| {
        (
            tag || it.has(service.feature_tag()),
            icsi || it.has_icsi(service.icsi()),
        )
    })
}

/// `token-nodot` of RFC 4412 section 3.1.
fn is_token(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-!%*_+`'~".contains(&byte);
    (1..=MAX_TOKEN_LEN).contains(&text.len()) && text.bytes().all(is_allowed)
}

pub(super) fn precedence<'a>(
    resource_priority: impl Iterator<Item = &'a str>,
    mut priority: impl Iterator<Item = &'a str>,
) -> Result<Precedence, Refusal> {
    let mut precedence = Precedence::default();
    for value in resource_priority.flat_map(list_items) {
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
    precedence.priority = priority
        .next()
        .map(str::trim)
        .filter(|it| is_token(it))
        .map(String::from);
    Ok(precedence)
}
