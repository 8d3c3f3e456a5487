//! `directory.toml`, whose keys are the element names of TS 24.484 and TS 24.481.

use std::path::Path;

use mcdata_bodies::GroupId;
use mcdata_bodies::policy::{Group, Policy, PolicyError, Right, ServiceConfig, UserProfile};

use super::ConfigError;
use super::table::{Document, Table, Value};

const SERVICE_KEYS: &[&str] = &[
    "allow-adhoc-group-data-comn-support",
    "max-no-participants",
    "max-data-size-sds-bytes",
    "max-data-size-fd-bytes",
    "max-simultaneous-authorizations",
    "adhoc-barred-users",
    "preconfigured-group-id",
];
const GROUP_KEYS: &[&str] = &[
    "id",
    "members",
    "mcdata-allow-transmit-data-in-this-group",
    "mcdata-on-network-max-data-size-for-SDS",
    "mcdata-on-network-max-data-size-for-FD",
];
/// With the rights, what a user can take from the default user.
const PROFILE_KEYS: &[&str] = &[
    "enabled",
    "tags",
    "implicit-affiliations",
    "user-max-simultaneous-authorizations",
    "gateway",
];

pub(super) fn parse(file: &Path, text: &str) -> Result<Policy, ConfigError> {
    let document = Document::parse(file, text)?;
    let root = document.root(&["service", "default-user", "user", "group"])?;
    let rights = Right::ALL.iter().map(|right| right.name());
    let default_keys: Vec<_> = PROFILE_KEYS.iter().copied().chain(rights).collect();
    let user_keys = [&default_keys[..], &["id", "public-identities"]].concat();

    let default_table = root.table("default-user", &default_keys)?;
    let default_user = profile(&default_table, UserProfile::default())?;
    let mut policy = Policy::new(
        service(&root.table("service", SERVICE_KEYS)?)?,
        root.get("default-user").map(|_| default_user.clone()),
    );
    root.list("group", |item| {
        add_group(&mut policy, &item.table(GROUP_KEYS)?)
    })?;
    check_affiliations(&policy, &default_table)?;
    root.list("user", |item| {
        add_user(&mut policy, &item.table(&user_keys)?, &default_user)
    })?;
    // This is what a failed export leaves, and it would lock everybody out.
    if policy.default_user().is_none() && policy.users().len() == 0 {
        let message = "nobody could log on; add [default-user] or a [[user]]";
        return Err(ConfigError::in_file(file, message));
    }
    Ok(policy)
}

fn service(table: &Table<'_>) -> Result<ServiceConfig, ConfigError> {
    let adhoc = table.optional("allow-adhoc-group-data-comn-support", Value::boolean)?;
    Ok(ServiceConfig {
        allow_adhoc_group_data_comn_support: adhoc.unwrap_or(false),
        max_no_participants: table.optional("max-no-participants", Value::positive)?,
        max_data_size_sds_bytes: table.optional("max-data-size-sds-bytes", Value::positive)?,
        max_data_size_fd_bytes: table.optional("max-data-size-fd-bytes", Value::positive)?,
        max_simultaneous_authorizations: table
            .optional("max-simultaneous-authorizations", Value::positive)?,
        adhoc_barred_users: table
            .list("adhoc-barred-users", Value::parse)?
            .into_iter()
            .collect(),
        preconfigured_group_id: table.optional("preconfigured-group-id", Value::parse)?,
        ..ServiceConfig::default()
    })
}

fn add_group(policy: &mut Policy, table: &Table<'_>) -> Result<(), ConfigError> {
    let id = table.require("id")?;
    let transmit = table.optional("mcdata-allow-transmit-data-in-this-group", Value::boolean)?;
    let size = |key| table.optional(key, Value::positive);
    let group = Group {
        members: table.list("members", Value::parse)?.into_iter().collect(),
        allow_transmit_data: transmit.unwrap_or(false),
        max_data_size_sds_bytes: size("mcdata-on-network-max-data-size-for-SDS")?,
        max_data_size_fd_bytes: size("mcdata-on-network-max-data-size-for-FD")?,
        ..Group::default()
    };
    policy
        .add_group(id.parse()?, group)
        .map_err(|error| id.error(error))
}

fn add_user(
    policy: &mut Policy,
    table: &Table<'_>,
    default_user: &UserProfile,
) -> Result<(), ConfigError> {
    let id = table.require("id")?.parse()?;
    let mut user = profile(table, default_user.clone())?;
    user.public_identities = table.list("public-identities", Value::parse)?;
    check_affiliations(policy, table)?;
    policy.add_user(id, user).map_err(|error| {
        let key = match error {
            PolicyError::IdentityTaken { .. } if table.get("public-identities").is_some() => {
                "public-identities"
            }
            _ => "id",
        };
        table.location(key).error(error)
    })
}

/// `base`, overridden by each key that the table has.
fn profile(table: &Table<'_>, base: UserProfile) -> Result<UserProfile, ConfigError> {
    let mut profile = base;
    for &right in Right::ALL {
        if let Some(granted) = table.optional(right.name(), Value::boolean)? {
            profile.rights = profile.rights.with(right, granted);
        }
    }
    if let Some(value) = table.get("enabled") {
        profile.enabled = value.boolean()?;
    }
    if table.get("tags").is_some() {
        profile.tags = table.list("tags", Value::string)?;
    }
    if table.get("implicit-affiliations").is_some() {
        profile.implicit_affiliations = table.list("implicit-affiliations", Value::parse)?;
    }
    if let Some(value) = table.get("user-max-simultaneous-authorizations") {
        profile.user_max_simultaneous_authorizations = Some(value.positive()?);
    }
    if let Some(value) = table.get("gateway") {
        profile.gateway = Some(value.parse()?);
    }
    Ok(profile)
}

fn check_affiliations(policy: &Policy, table: &Table<'_>) -> Result<(), ConfigError> {
    let checked = table.list("implicit-affiliations", |item| {
        let id: GroupId = item.parse()?;
        policy
            .group(&id)
            .ok_or_else(|| item.error(format!("no [[group]] has the ID {id}")))
    });
    checked.map(drop)
}
