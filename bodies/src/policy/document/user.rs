//! The user profile (TS 24.484 10.3).

use std::collections::BTreeSet;

use super::rules::{self, Subject};
use super::simple::{boolean, count, positive, present, string, uri_entry};
use super::{Definition, PROFILE};
use crate::policy::{Right, Rights, UserProfile};
use crate::xml::{DocumentError, Node};
use crate::{GroupId, McdataId};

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
        max_data_1to1_bytes: root.one(PROFILE, "Common/TxRxControl/MaxData1To1", count)?,
        one_to_one_targets: peers(root, "Common/One-to-One-Communication")?,
        one_to_one_callers: peers(root, "Common|OnNetwork/IncomingOne-to-OneCommunicationList")?,
        dedicated_alert_group: root
            .one(PROFILE, "Common/GroupEmergencyAlert/entry", dedicated_group)?
            .flatten(),
        ..UserProfile::default()
    };
    Ok(Definition::User(id, profile))
}

/// The users in the one-to-one lists at `path`.
fn peers(root: &Node<'_>, path: &str) -> Result<BTreeSet<McdataId>, DocumentError> {
    // TS 24.282 11.1 has <entry> where the schema has a longer form.
    let mut entries = root.all(PROFILE, &format!("{path}/entry"))?;
    for item in root.all(
        PROFILE,
        &format!("{path}/One-to-One-CommunicationListEntry"),
    )? {
        let ids = item.all(PROFILE, "MCData-ID")?;
        // Passing over it could empty the list, and an empty list allows everybody.
        if ids.is_empty() {
            return Err(item.error("<MCData-ID> is required"));
        }
        entries.extend(ids);
    }
    entries.into_iter().map(uri_entry).collect()
}

/// The other kinds of entry only tell the client which group to pick.
fn dedicated_group(entry: &Node<'_>) -> Result<Option<GroupId>, DocumentError> {
    let is_dedicated = entry.attribute("entry-info", |kind| match kind {
        "DedicatedGroup" => Ok(true),
        "UseCurrentlySelectedGroup" | "UsePreConfigured" | "LocallyDetermined" => Ok(false),
        _ => Err("expected DedicatedGroup, UseCurrentlySelectedGroup, UsePreConfigured or LocallyDetermined"),
    })?;
    (is_dedicated == Some(true))
        .then(|| uri_entry(entry))
        .transpose()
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
