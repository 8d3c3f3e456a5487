//! The user profile (TS 24.484 10.3).

use std::str::FromStr;

use super::rules::{self, Subject};
use super::simple::{boolean, count, positive, present, string};
use super::{Definition, PROFILE};
use crate::policy::{Right, Rights, UserProfile};
use crate::xml::{DocumentError, Node};
use crate::{IdError, McdataId};

pub(super) fn read(root: &Node<'_>) -> Result<Definition, DocumentError> {
    let id = match root.one(PROFILE, "Common/MCDataUserID", uri_entry)? {
        Some(id) => id,
        None => root.required_attribute("XUI-URI", McdataId::parse)?,
    };
    let index = root.required_attribute("user-profile-index", |text| {
        text.parse().map_err(|_| "expected a number from 0 to 255")
    })?;
    let affiliations = root.all(PROFILE, "OnNetwork/ImplicitAffiliations/entry")?;
    let organization = root.one(PROFILE, "Common/MissionCriticalOrganization", string)?;
    let authorizations = "OnNetwork/user-max-simultaneous-authorizations";
    let profile = UserProfile {
        index: Some(index),
        pre_selected: root
            .one(PROFILE, "Pre-selected-indication", present)?
            .is_some(),
        enabled: root.one(PROFILE, "Status", boolean)?.unwrap_or(true),
        rights: rights(root, &Subject::new(id.clone(), root, "XUI-URI")?)?,
        implicit_affiliations: affiliations
            .into_iter()
            .map(uri_entry)
            .collect::<Result<_, _>>()?,
        user_max_simultaneous_authorizations: root.one(PROFILE, authorizations, positive)?,
        organization: organization.filter(|name| !name.is_empty()),
        max_affiliations: root.one(PROFILE, "OnNetwork/MaxAffiliationsN2", count)?,
        ..UserProfile::default()
    };
    Ok(Definition::User(id, profile))
}

fn uri_entry<T>(entry: &Node<'_>) -> Result<T, DocumentError>
where
    T: FromStr<Err = IdError> + PartialEq,
{
    entry.required(PROFILE, "uri-entry", |uri| uri.value(str::parse))
}

/// One rule that grants a right outweighs any that deny it (RFC 4745 §10.2).
fn rights(root: &Node<'_>, user: &Subject) -> Result<Rights, DocumentError> {
    let mut rights = Rights::default();
    for rule in rules::read(root, false)? {
        let applies = rule.applies_to(user);
        for &right in Right::ALL {
            // TS 24.282 also uses the names that these rights have in MCPTT.
            let name = right.name();
            let names = format!(
                "{name}|{}",
                name.replace("adhoc-group-data-comn", "adhoc-group-call")
            );
            if let Some(granted) = rule.action(PROFILE, &names)?.filter(|_| applies) {
                rights = rights.with(right, granted || rights.allows(right));
            }
        }
    }
    Ok(rights)
}
