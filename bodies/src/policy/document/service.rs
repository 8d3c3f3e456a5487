//! The service configuration (TS 24.484 10.4). The second spellings are those of TS 24.282.

use super::simple::{boolean, count, duration, positive, string, uri_entry};
use super::{Definition, SERVICE};
use crate::policy::{AliasEntry, ServiceConfig, parse_resource_priority};
use crate::xml::{DocumentError, Node};

pub(super) fn read(root: &Node<'_>) -> Result<Vec<(usize, Definition)>, DocumentError> {
    let mut definitions = vec![(root.line(), Definition::Service(service(root)?))];
    for entry in root.all(SERVICE, &at("functional-alias-list/functional-alias-entry"))? {
        definitions.push((entry.line(), alias(entry)?));
    }
    Ok(definitions)
}

fn at(path: &str) -> String {
    format!("service-configuration-params/on-network|OnNetwork/{path}")
}

fn service(root: &Node<'_>) -> Result<ServiceConfig, DocumentError> {
    let size = |name| root.one(SERVICE, &at(name), count);
    let priority = |name| root.one(SERVICE, &at(name), resource_priority);
    let adhoc = root.one(
        SERVICE,
        &at("adhoc-group-data-comn|adhoc-group-call"),
        adhoc,
    )?;
    Ok(ServiceConfig {
        max_payload_size_sds_cplane_bytes: size(
            "tx-and-rx-control/max-payload-size-sds-cplane-bytes",
        )?,
        max_data_size_sds_bytes: size("tx-and-rx-control/max-data-size-sds-bytes")?,
        max_data_size_fd_bytes: size("tx-and-rx-control/max-data-size-fd-bytes")?,
        max_simultaneous_authorizations: root.one(
            SERVICE,
            &at("max-simultaneous-authorizations"),
            positive,
        )?,
        emergency_resource_priority: priority("emergency-resource-priority")?,
        imminent_peril_resource_priority: priority("imminent-peril-resource-priority")?,
        normal_resource_priority: priority("normal-resource-priority")?,
        ..adhoc.unwrap_or_default()
    })
}

fn adhoc(node: &Node<'_>) -> Result<ServiceConfig, DocumentError> {
    let support = "allow-adhoc-group-data-comn-support|allow-adhoc-group-call-support";
    Ok(ServiceConfig {
        allow_adhoc_group_data_comn_support: node.one(SERVICE, support, boolean)?.unwrap_or(false),
        max_no_participants: Some(node.required(SERVICE, "max-no-participants", positive)?),
        hang_time: node.one(SERVICE, "hang-time", duration)?,
        max_duration_of_data_comn: node.one(SERVICE, "max-duration-of-data-comn", duration)?,
        ..ServiceConfig::default()
    })
}

/// The schema requires every child. One that is missing all the same grants the least.
fn alias(node: &Node<'_>) -> Result<Definition, DocumentError> {
    let id = node.required(SERVICE, "functional-alias", |id| id.value(str::parse))?;
    let activations = node.one(SERVICE, "max-simultaneous-activations", positive)?;
    let users = node.all(SERVICE, "mcdata-user-list/entry")?;
    let entry = AliasEntry {
        max_simultaneous_activations: activations.unwrap_or(1),
        allow_takeover: node
            .one(SERVICE, "allow-takeover", boolean)?
            .unwrap_or(false),
        users: users.into_iter().map(uri_entry).collect::<Result<_, _>>()?,
    };
    Ok(Definition::Alias(id, entry))
}

fn resource_priority(node: &Node<'_>) -> Result<String, DocumentError> {
    let namespace = node.required(SERVICE, "resource-priority-namespace", string)?;
    let priority = node.required(SERVICE, "resource-priority-priority", string)?;
    parse_resource_priority(&format!("{namespace}.{priority}")).map_err(|error| node.error(error))
}
