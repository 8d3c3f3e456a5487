//! The service configuration (TS 24.484 10.4). The second spellings are those of TS 24.282.

use super::SERVICE;
use super::simple::{boolean, count, duration, positive, string};
use crate::policy::{ServiceConfig, parse_resource_priority};
use crate::xml::{DocumentError, Node};

pub(super) fn read(root: &Node<'_>) -> Result<ServiceConfig, DocumentError> {
    let at = |path| format!("service-configuration-params/on-network|OnNetwork/{path}");
    let size = |name| root.one(SERVICE, &at(name), count);
    let priority = |name| root.one(SERVICE, &at(name), resource_priority);
    let adhoc = root.one(
        SERVICE,
        &at("adhoc-group-data-comn|adhoc-group-call"),
        adhoc,
    )?;
    Ok(ServiceConfig {
        max_data_size_sds_bytes: size("tx-and-rx-control/max-data-size-sds-bytes")?,
        max_data_size_fd_bytes: size("tx-and-rx-control/max-data-size-fd-bytes")?,
        max_simultaneous_authorizations: root.one(
            SERVICE,
            &at("max-simultaneous-authorizations"),
            positive,
        )?,
        emergency_resource_priority: priority("emergency-resource-priority")?,
        imminent_peril_resource_priority: priority("imminent-peril-resource-priority")?,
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

fn resource_priority(node: &Node<'_>) -> Result<String, DocumentError> {
    let namespace = node.required(SERVICE, "resource-priority-namespace", string)?;
    let priority = node.required(SERVICE, "resource-priority-priority", string)?;
    parse_resource_priority(&format!("{namespace}.{priority}")).map_err(|error| node.error(error))
}
