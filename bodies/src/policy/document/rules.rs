//! Authorisation rules (RFC 4745), as far as they can be decided when a document is read.

use std::str::FromStr;

use foldhash::HashSet;
use mcdata_sip::Uri;

use super::simple::boolean;
use super::{COMMON_POLICY, LIST_SERVICE};
use crate::McdataId;
use crate::xml::{DocumentError, Node};

/// Rules, `<identity>` and `<many>` elements together. Each is tried on every member of a group.
const MAX_TESTS: usize = 4096;

/// A user, whom a rule may name by MCData ID or by the URI that the document files them under.
pub(super) struct Subject {
    pub(super) id: McdataId,
    /// Each with its domain.
    names: Vec<(McdataId, Option<String>)>,
}

impl Subject {
    /// `attribute` of `node` holds the other URI.
    pub(super) fn new(
        id: McdataId,
        node: &Node<'_>,
        attribute: &str,
    ) -> Result<Self, DocumentError> {
        let other = node.attribute(attribute, String::from_str)?;
        let other = other.and_then(|text| McdataId::parse(&text).ok());
        let names = [id.clone()].into_iter().chain(other).map(|name| {
            let domain = Uri::parse(name.as_str())
                .ok()
                .map(|uri| uri.host().to_owned());
            (name, domain)
        });
        Ok(Self {
            names: names.collect(),
            id,
        })
    }

    fn is_among(&self, ids: &HashSet<McdataId>) -> bool {
        self.names.iter().any(|(name, _)| ids.contains(name))
    }

    fn domains(&self) -> impl Iterator<Item = &String> {
        self.names.iter().filter_map(|(_, domain)| domain.as_ref())
    }
}

pub(super) struct Rule<'n, 'a> {
    actions: Vec<&'n Node<'a>>,
    /// All must hold.
    identities: Vec<Identity>,
    /// A condition that we do not know is false (RFC 4745 §7). So are `<sphere>` and
    /// `<validity>`, which would change while the policy does not.
    undecidable: bool,
}

/// RFC 4745 §7.1. It holds if any of its parts does.
struct Identity {
    ones: HashSet<McdataId>,
    manys: Vec<Many>,
}

#[derive(Default)]
struct Many {
    domain: Option<String>,
    except_ids: HashSet<McdataId>,
    except_domains: HashSet<String>,
}

/// The rules under `parent`. `for_members` says that they will be tried only on members of a
/// group, for whom `<is-list-member>` holds.
pub(super) fn read<'n, 'a>(
    parent: &'n Node<'a>,
    for_members: bool,
) -> Result<Vec<Rule<'n, 'a>>, DocumentError> {
    let (mut rules, mut tests) = (Vec::new(), 0);
    for node in parent.all(COMMON_POLICY, "ruleset/rule")? {
        let mut rule = Rule {
            actions: node.all(COMMON_POLICY, "actions")?,
            identities: Vec::new(),
            undecidable: false,
        };
        for conditions in node.all(COMMON_POLICY, "conditions")? {
            for identity in conditions.all(COMMON_POLICY, "identity")? {
                rule.identities.push(Identity::read(identity)?);
            }
            if for_members {
                conditions.all(LIST_SERVICE, "is-list-member")?;
            }
            let is_known = |child: &Node<'_>| child.is_used() && child.name() != "anyExt";
            rule.undecidable |= !conditions.children().iter().all(is_known);
        }
        tests += 1 + rule
            .identities
            .iter()
            .map(|identity| 1 + identity.manys.len())
            .sum::<usize>();
        if tests > MAX_TESTS {
            return Err(node.error(format!("more than {MAX_TESTS} rules and conditions")));
        }
        rules.push(rule);
    }
    Ok(rules)
}

impl Rule<'_, '_> {
    pub(super) fn applies_to_all(&self) -> bool {
        !self.undecidable && self.identities.is_empty()
    }

    pub(super) fn applies_to(&self, user: &Subject) -> bool {
        !self.undecidable
            && self
                .identities
                .iter()
                .all(|identity| identity.holds_for(user))
    }

    /// What the rule says of a boolean action, if anything.
    pub(super) fn action(
        &self,
        namespace: &str,
        name: &str,
    ) -> Result<Option<bool>, DocumentError> {
        let mut granted = None;
        for actions in &self.actions {
            granted = granted.max(actions.one(namespace, name, boolean)?);
        }
        Ok(granted)
    }
}

impl Identity {
    fn read(node: &Node<'_>) -> Result<Self, DocumentError> {
        let (ones, manys) = (
            node.all(COMMON_POLICY, "one")?,
            node.all(COMMON_POLICY, "many")?,
        );
        let id = |one: &Node<'_>| one.required_attribute("id", McdataId::parse);
        Ok(Self {
            ones: ones.into_iter().map(id).collect::<Result<_, _>>()?,
            manys: manys
                .into_iter()
                .map(Many::read)
                .collect::<Result<_, _>>()?,
        })
    }

    fn holds_for(&self, user: &Subject) -> bool {
        user.is_among(&self.ones) || self.manys.iter().any(|many| many.holds_for(user))
    }
}

impl Many {
    fn read(node: &Node<'_>) -> Result<Self, DocumentError> {
        let mut many = Self {
            domain: domain(node)?,
            ..Self::default()
        };
        for except in node.all(COMMON_POLICY, "except")? {
            let (id, domain) = (except.attribute("id", McdataId::parse)?, domain(except)?);
            if id.is_none() && domain.is_none() {
                return Err(except.error("the attribute id or domain is required"));
            }
            many.except_ids.extend(id);
            many.except_domains.extend(domain);
        }
        Ok(many)
    }

    fn holds_for(&self, user: &Subject) -> bool {
        (self.domain.as_ref()).is_none_or(|wanted| user.domains().any(|domain| domain == wanted))
            && !user.is_among(&self.except_ids)
            && !user
                .domains()
                .any(|domain| self.except_domains.contains(domain))
    }
}

fn domain(node: &Node<'_>) -> Result<Option<String>, DocumentError> {
    let domain = node.attribute("domain", String::from_str)?;
    Ok(domain.map(|domain| domain.to_ascii_lowercase()))
}
