//! A `[[group]]` of `directory.toml`. Where a group document must allow a service or an alert, the
//! table allows it unless it says otherwise.

use std::collections::{BTreeMap, BTreeSet};

use mcdata_bodies::policy::Group;
use mcdata_bodies::{McdataId, Service};

use super::error::ConfigError;
use super::table::{Table, Value};

const TRANSMIT: &str = "mcdata-allow-transmit-data-in-this-group";
const ALERT: &str = "mcdata-allow-emergency-alert";
const SINGLE_REQUEST: &str = "mcdata-max-data-in-single-request";
pub(super) const KEYS: &[&str] = &[
    "id",
    "members",
    "on-network-disabled",
    "preconfigured-group-use-only",
    "supported-services",
    "mcdata-allow-short-data-service",
    "mcdata-allow-file-distribution",
    TRANSMIT,
    ALERT,
    "mcdata-on-network-max-data-size-for-SDS",
    "mcdata-on-network-max-data-size-for-FD",
    SINGLE_REQUEST,
];
/// What `supported-services` may list.
pub(crate) const GROUP_SERVICES: [(&str, Service); 2] =
    [("sds", Service::Sds), ("fd", Service::Fd)];

type Members = BTreeSet<McdataId>;

pub(super) fn read(table: &Table<'_>) -> Result<Group, ConfigError> {
    let members: Members = table.list("members", Value::parse)?.into_iter().collect();
    let allows = |key| Ok(table.optional(key, Value::boolean)?.unwrap_or(true));
    let (allow_transmit_data, transmitters) = match table.get(TRANSMIT) {
        Some(value) if value.is_list() => (false, listed(&value, &members)?),
        _ => (table.flag(TRANSMIT)?, Members::new()),
    };
    let barred_from_alerts = match table.get(ALERT) {
        Some(value) if value.is_list() => &members - &listed(&value, &members)?,
        _ if allows(ALERT)? => Members::new(),
        _ => members.clone(),
    };
    let size = |key| table.optional(key, Value::positive);
    let limits = table.optional(SINGLE_REQUEST, |value| limits(value, &members))?;
    Ok(Group {
        members,
        disabled: table.flag("on-network-disabled")?,
        preconfigured_group_use_only: table.flag("preconfigured-group-use-only")?,
        allow_transmit_data,
        transmitters,
        max_data_size_sds_bytes: size("mcdata-on-network-max-data-size-for-SDS")?,
        max_data_size_fd_bytes: size("mcdata-on-network-max-data-size-for-FD")?,
        max_data_in_single_request_bytes: limits.unwrap_or_default(),
        allow_short_data_service: Some(allows("mcdata-allow-short-data-service")?),
        bars_file_distribution: !allows("mcdata-allow-file-distribution")?,
        unsupported_services: table
            .optional("supported-services", left_out)?
            .unwrap_or_default(),
        barred_from_alerts,
    })
}

fn member(id: &McdataId, members: &Members, at: &Value<'_>) -> Result<McdataId, ConfigError> {
    (members.get(id).cloned()).ok_or_else(|| at.error(format!("{id} is not a member")))
}

fn listed(list: &Value<'_>, members: &Members) -> Result<Members, ConfigError> {
    (list.items()?.iter())
        .map(|item| member(&item.parse()?, members, item))
        .collect()
}

/// One number for all members, or a table of those who have a limit.
fn limits(value: &Value<'_>, members: &Members) -> Result<BTreeMap<McdataId, u64>, ConfigError> {
    if !value.is_table() {
        let bytes = value.positive()?;
        return Ok(members.iter().map(|id| (id.clone(), bytes)).collect());
    }
    let mut limits = BTreeMap::new();
    for (key, bytes) in value.entries()? {
        let id = McdataId::parse(key).map_err(|error| bytes.error(format!("{key:?}: {error}")))?;
        if (limits.insert(member(&id, members, &bytes)?, bytes.positive()?)).is_some() {
            return Err(bytes.error(format!("{id} has two limits")));
        }
    }
    Ok(limits)
}

fn left_out(list: &Value<'_>) -> Result<BTreeSet<Service>, ConfigError> {
    let mut services = BTreeSet::from(GROUP_SERVICES.map(|(_, service)| service));
    for item in list.items()? {
        let (_, service) = item.parse_with(|text| {
            (GROUP_SERVICES.into_iter())
                .find(|(name, _)| name.eq_ignore_ascii_case(text))
                .ok_or("expected sds or fd")
        })?;
        services.remove(&service);
    }
    Ok(services)
}
