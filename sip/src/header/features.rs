//! Feature tags in Contact (RFC 3840 §9) and Accept-Contact (RFC 3841 §10).

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use crate::syntax::{Params, items};

const ICSI_REF: &str = "+g.3gpp.icsi-ref";

/// The parameters of one Contact or Accept-Contact value, read as feature tags.
///
/// Tags are named as on the wire: `+g.3gpp.mcdata.sds`, `isfocus`.
#[derive(Clone, Copy, Debug)]
pub struct FeatureTags<'a>(Params<'a>);

impl<'a> From<Params<'a>> for FeatureTags<'a> {
    fn from(params: Params<'a>) -> Self {
        Self(params)
    }
}

impl<'a> FeatureTags<'a> {
    /// The tags of one Accept-Contact value, which opens with `*`.
    pub fn of_accept_contact(value: &'a str) -> Option<Self> {
        let (star, params) = Params::split(value);
        (star == "*").then_some(Self(params))
    }

    /// Whether a boolean tag is true, which it is if it has no value.
    pub fn has(&self, tag: &str) -> bool {
        let is = |value: &str, word| value.eq_ignore_ascii_case(word);
        (self.0.get(tag)).is_some_and(|v| v.is_empty() || is(v, "TRUE") || is(v, "!FALSE"))
    }

    /// The percent-decoded items of a tag's value, leaving out negated ones.
    pub fn values(&self, tag: &str) -> impl Iterator<Item = Cow<'a, str>> + use<'a> {
        items(self.0.get(tag).unwrap_or_default(), b',')
            .filter(|item| !item.is_empty() && !item.starts_with('!'))
            .map(|item| percent_decode_str(item).decode_utf8_lossy())
    }

    /// Whether `+g.3gpp.icsi-ref` lists `icsi`, given with plain colons. Whole items are compared,
    /// since one service's URN is a prefix of another's.
    pub fn has_icsi(&self, icsi: &str) -> bool {
        self.values(ICSI_REF)
            .any(|item| item.eq_ignore_ascii_case(icsi))
    }

    /// Whether an Accept-Contact value carries `require`.
    pub fn is_required(&self) -> bool {
        self.0.contains("require")
    }

    /// Whether an Accept-Contact value carries `explicit`.
    pub fn is_explicit(&self) -> bool {
        self.0.contains("explicit")
    }

    /// Writes the `+g.3gpp.icsi-ref` parameter for these services, without a leading `;`.
    pub fn icsi_ref(services: &[&str]) -> String {
        format!("{ICSI_REF}=\"{}\"", services.join(",").replace(':', "%3A"))
    }
}
