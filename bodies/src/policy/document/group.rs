//! The group document (TS 24.481 7.2), which MCPTT and MCVideo share.

use std::str::FromStr;

use super::rules::{self, Subject};
use super::simple::{boolean, count, present};
use super::{Definition, GROUP_INFO, LIST_SERVICE, RESOURCE_LISTS, XDM_EXTENSIONS};
use crate::policy::Group;
use crate::xml::{DocumentError, Node};
use crate::{GroupId, MCDATA_ICSI, McdataId};

pub(super) fn read(root: &Node<'_>) -> Result<Vec<(usize, Definition)>, DocumentError> {
    let groups = root.all(LIST_SERVICE, "list-service")?;
    if groups.is_empty() {
        return Err(root.error("<list-service> is required"));
    }
    (groups
        .into_iter()
        .map(|node| Ok((node.line(), group(node)?))))
    .collect()
}

fn group(node: &Node<'_>) -> Result<Definition, DocumentError> {
    let id = node.required_attribute("uri", GroupId::parse)?;
    let members = members(node)?;
    if !names_mcdata(node)? && members.is_empty() {
        return Ok(Definition::GroupOfOtherService(id));
    }
    let preconfigured = node.one(GROUP_INFO, "preconfigured-group-use-only", boolean)?;
    let size = |name| node.one(GROUP_INFO, name, count);
    let mut group = Group {
        members: members.iter().map(|member| member.id.clone()).collect(),
        disabled: node
            .one(GROUP_INFO, "on-network-disabled", present)?
            .is_some(),
        preconfigured_group_use_only: preconfigured.unwrap_or(false),
        max_data_size_sds_bytes: size("mcdata-on-network-max-data-size-for-SDS")?,
        max_data_size_fd_bytes: size("mcdata-on-network-max-data-size-for-FD")?,
        ..Group::default()
    };
    for rule in rules::read(node, true)? {
        if rule.action(GROUP_INFO, "mcdata-allow-transmit-data-in-this-group")? != Some(true) {
            continue;
        }
        if rule.applies_to_all() {
            group.allow_transmit_data = true;
        } else {
            let granted = members.iter().filter(|member| rule.applies_to(member));
            group
                .transmitters
                .extend(granted.map(|member| member.id.clone()));
        }
    }
    Ok(Definition::Group(id, group))
}

/// An entry with no MCData ID is a member for another service.
fn members(node: &Node<'_>) -> Result<Vec<Subject>, DocumentError> {
    let mut members = Vec::new();
    for list in node.all(LIST_SERVICE, "list")? {
        // The type of an entry is RFC 4826's, and so some writers use that namespace.
        let is_borrowed =
            |child: &Node<'_>| child.name() == "entry" && child.namespace() == Some(RESOURCE_LISTS);
        let borrowed = list.children().iter().any(is_borrowed);
        for entry in list.all(
            if borrowed {
                RESOURCE_LISTS
            } else {
                LIST_SERVICE
            },
            "entry",
        )? {
            let uri = |id: &Node<'_>| id.required_attribute("uri", McdataId::parse);
            if let Some(id) = entry.one(GROUP_INFO, "mcdata-mcdata-id", uri)? {
                members.push(Subject::new(id, entry, "uri")?);
            }
        }
    }
    Ok(members)
}

fn names_mcdata(node: &Node<'_>) -> Result<bool, DocumentError> {
    for service in node.all(XDM_EXTENSIONS, "supported-services/service")? {
        let enabler = service.attribute("enabler", String::from_str)?;
        if enabler.is_some_and(|enabler| enabler.starts_with(MCDATA_ICSI)) {
            return Ok(true);
        }
    }
    Ok(false)
}
