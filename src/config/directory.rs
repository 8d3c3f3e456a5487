//! `directory.toml`, whose keys are the element names of TS 24.484 and TS 24.481.

use std::time::Duration;

use foldhash::{HashMap, HashSet};
use mcdata_bodies::policy::{
    AliasEntry, Group, Policy, ProfileIndex, Right, ServiceConfig, UserProfile, parse_duration,
    parse_resource_priority,
};
use mcdata_bodies::{FunctionalAlias, GroupId, McdataId};

use super::error::{ConfigError, Location};
use super::group;
use super::table::{Document, Table, Value};

const SERVICE_KEYS: &[&str] = &[
    "allow-adhoc-group-data-comn-support",
    "max-no-participants",
    "hang-time",
    "max-duration-of-data-comn",
    "max-payload-size-sds-cplane-bytes",
    "max-data-size-sds-bytes",
    "max-data-size-fd-bytes",
    "max-simultaneous-authorizations",
    "emergency-resource-priority",
    "imminent-peril-resource-priority",
    "normal-resource-priority",
];
/// What a service configuration document has no element for.
const LOCAL_SERVICE_KEYS: &[&str] = &[
    "adhoc-barred-users",
    "preconfigured-group-id",
    "require-resource-sharing",
    "tdc1",
    "tdp1",
];
const ALIAS_KEYS: &[&str] = &[
    "id",
    "max-simultaneous-activations",
    "allow-takeover",
    "mcdata-user-list",
];
/// With the rights, what a user can take from the default user.
const PROFILE_KEYS: &[&str] = &[
    "enabled",
    "tags",
    "mission-critical-organization",
    "implicit-affiliations",
    "max-affiliations-n2",
    "user-max-simultaneous-authorizations",
    "gateway",
    "max-data-1-to-1",
    "one-to-one-communication",
    "incoming-one-to-one-communication-list",
    "group-emergency-alert",
];
const USER_KEYS: &[&str] = &[
    "id",
    "public-identities",
    "user-profile-index",
    "pre-selected-indication",
];
/// The ID, and what a user profile document has no element for.
const DOCUMENT_USER_KEYS: &[&str] = &["id", "public-identities", "tags", "gateway"];

/// The file's tables. What they define comes with its table, for errors that are found later.
pub(super) struct Directory<'a> {
    root: Table<'a>,
    default_table: Table<'a>,
    default_user: UserProfile,
}

impl<'a> Directory<'a> {
    pub(super) fn new(document: &'a Document<'a>) -> Result<Self, ConfigError> {
        let root = document.root(&[
            "service",
            "default-user",
            "user",
            "document-user",
            "group",
            "functional-alias",
        ])?;
        let default_table = root.table("default-user", &profile_keys())?;
        Ok(Self {
            default_user: profile(&default_table, UserProfile::default())?,
            root,
            default_table,
        })
    }

    pub(super) fn default_user(&self) -> Option<UserProfile> {
        (self.root.get("default-user")).map(|_| self.default_user.clone())
    }

    /// `[service]`, or the document with the local keys of `[service]`.
    pub(super) fn service(
        &self,
        document: Option<(ServiceConfig, Location)>,
    ) -> Result<ServiceConfig, ConfigError> {
        let table = self
            .root
            .table("service", &[SERVICE_KEYS, LOCAL_SERVICE_KEYS].concat())?;
        let standard = match (document, SERVICE_KEYS.iter().find_map(|key| table.get(key))) {
            (None, _) => service(&table)?,
            (Some((service, _)), None) => service,
            (Some((_, other)), Some(value)) => {
                return Err(value.error(format!(
                    "the service configuration is defined twice; the other is at {other}, \
                     and beside it [service] may hold only {}",
                    LOCAL_SERVICE_KEYS.join(", ")
                )));
            }
        };
        Ok(ServiceConfig {
            adhoc_barred_users: table
                .list("adhoc-barred-users", Value::parse)?
                .into_iter()
                .collect(),
            preconfigured_group_id: table.optional("preconfigured-group-id", Value::parse)?,
            require_resource_sharing: table.flag("require-resource-sharing")?,
            tdc1: table.optional("tdc1", duration)?,
            tdp1: table.optional("tdp1", duration)?,
            ..standard
        })
    }

    pub(super) fn groups(&self) -> Result<Vec<(GroupId, Group, Table<'a>)>, ConfigError> {
        self.root.list("group", |item| {
            let table = item.table(group::KEYS)?;
            Ok((table.require("id")?.parse()?, group::read(&table)?, table))
        })
    }

    pub(super) fn aliases(
        &self,
    ) -> Result<Vec<(FunctionalAlias, AliasEntry, Table<'a>)>, ConfigError> {
        self.root.list("functional-alias", |item| {
            let table = item.table(ALIAS_KEYS)?;
            Ok((table.require("id")?.parse()?, alias(&table)?, table))
        })
    }

    /// `policy` has all groups by now.
    pub(super) fn users(
        &self,
        policy: &Policy,
    ) -> Result<Vec<(McdataId, UserProfile, Table<'a>)>, ConfigError> {
        check_groups(policy, &self.default_table)?;
        let keys = [&profile_keys()[..], USER_KEYS].concat();
        self.root.list("user", |item| {
            let table = item.table(&keys)?;
            let id = table.require("id")?.parse()?;
            check_groups(policy, &table)?;
            Ok((id, profile(&table, self.default_user.clone())?, table))
        })
    }

    /// The tables that add to the users whom documents define, which are `known`.
    pub(super) fn document_users<'i>(
        &self,
        known: impl Iterator<Item = &'i McdataId>,
    ) -> Result<HashMap<McdataId, Table<'a>>, ConfigError> {
        let known: HashSet<_> = known.collect();
        let mut tables = HashMap::default();
        self.root.list("document-user", |item| {
            let table = item.table(DOCUMENT_USER_KEYS)?;
            let value = table.require("id")?;
            let id: McdataId = value.parse()?;
            if !known.contains(&id) {
                return Err(value.error(format!("no document holds a profile of {id}")));
            }
            tables.insert(id.clone(), table).map_or(Ok(()), |other| {
                let other = other.location("id");
                Err(value.error(format!("{id} is defined twice; the other is at {other}")))
            })
        })?;
        Ok(tables)
    }
}

fn profile_keys() -> Vec<&'static str> {
    let rights = Right::ALL.iter().map(|right| right.name());
    PROFILE_KEYS.iter().copied().chain(rights).collect()
}

fn duration(value: &Value<'_>) -> Result<Duration, ConfigError> {
    value.parse_with(parse_duration)
}

fn service(table: &Table<'_>) -> Result<ServiceConfig, ConfigError> {
    let priority = |key| table.optional(key, |value| value.parse_with(parse_resource_priority));
    Ok(ServiceConfig {
        allow_adhoc_group_data_comn_support: table.flag("allow-adhoc-group-data-comn-support")?,
        max_no_participants: table.optional("max-no-participants", Value::positive)?,
        hang_time: table.optional("hang-time", duration)?,
        max_duration_of_data_comn: table.optional("max-duration-of-data-comn", duration)?,
        max_payload_size_sds_cplane_bytes: table
            .optional("max-payload-size-sds-cplane-bytes", Value::positive)?,
        max_data_size_sds_bytes: table.optional("max-data-size-sds-bytes", Value::positive)?,
        max_data_size_fd_bytes: table.optional("max-data-size-fd-bytes", Value::positive)?,
        max_simultaneous_authorizations: table
            .optional("max-simultaneous-authorizations", Value::positive)?,
        emergency_resource_priority: priority("emergency-resource-priority")?,
        imminent_peril_resource_priority: priority("imminent-peril-resource-priority")?,
        normal_resource_priority: priority("normal-resource-priority")?,
        ..ServiceConfig::default()
    })
}

fn alias(table: &Table<'_>) -> Result<AliasEntry, ConfigError> {
    let activations = table.optional("max-simultaneous-activations", Value::positive)?;
    Ok(AliasEntry {
        max_simultaneous_activations: activations.unwrap_or(1),
        allow_takeover: table.flag("allow-takeover")?,
        users: table
            .list("mcdata-user-list", Value::parse)?
            .into_iter()
            .collect(),
    })
}

/// `base`, overridden by each key that the table has.
pub(super) fn profile(table: &Table<'_>, base: UserProfile) -> Result<UserProfile, ConfigError> {
    let mut profile = base;
    for &right in Right::ALL {
        if let Some(granted) = table.optional(right.name(), Value::boolean)? {
            profile.rights = profile.rights.with(right, granted);
        }
    }
    if let Some(value) = table.get("user-profile-index") {
        profile.index = Some(ProfileIndex(value.up_to(u8::MAX)?));
    }
    if let Some(value) = table.get("pre-selected-indication") {
        profile.pre_selected = value.boolean()?;
    }
    if let Some(value) = table.get("enabled") {
        profile.enabled = value.boolean()?;
    }
    if table.get("public-identities").is_some() {
        profile.public_identities = table.list("public-identities", Value::parse)?;
    }
    if table.get("tags").is_some() {
        profile.tags = table.list("tags", Value::string)?;
    }
    if let Some(value) = table.get("mission-critical-organization") {
        profile.organization = Some(value.string()?);
    }
    if table.get("implicit-affiliations").is_some() {
        profile.implicit_affiliations = table.list("implicit-affiliations", Value::parse)?;
    }
    if let Some(value) = table.get("max-affiliations-n2") {
        profile.max_affiliations = Some(value.up_to(u32::MAX as usize)?);
    }
    if let Some(value) = table.get("user-max-simultaneous-authorizations") {
        profile.user_max_simultaneous_authorizations = Some(value.positive()?);
    }
    if let Some(value) = table.get("gateway") {
        profile.gateway = Some(value.parse()?);
    }
    if let Some(value) = table.get("max-data-1-to-1") {
        profile.max_data_1to1_bytes = Some(value.positive()?);
    }
    for (key, peers) in [
        ("one-to-one-communication", &mut profile.one_to_one_targets),
        (
            "incoming-one-to-one-communication-list",
            &mut profile.one_to_one_callers,
        ),
    ] {
        if table.get(key).is_some() {
            *peers = table.list(key, Value::parse)?.into_iter().collect();
        }
    }
    if let Some(value) = table.get("group-emergency-alert") {
        profile.dedicated_alert_group = Some(value.parse()?);
    }
    Ok(profile)
}

/// The groups that a profile names must exist.
fn check_groups(policy: &Policy, table: &Table<'_>) -> Result<(), ConfigError> {
    let check = |item: &Value<'_>| {
        let id: GroupId = item.parse()?;
        policy
            .group(&id)
            .ok_or_else(|| item.error(format!("no [[group]] or document has the ID {id}")))
    };
    table.list("implicit-affiliations", check)?;
    table.optional("group-emergency-alert", check).map(drop)
}
