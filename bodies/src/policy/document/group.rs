//! The group document (TS 24.481 7.2), which MCPTT and MCVideo share.

use std::collections::{BTreeMap, BTreeSet};
use std::str::FromStr;

use super::rules::{self, Rule, Subject};
use super::simple::{boolean, count, present};
use super::{Definition, GROUP_INFO, LIST_SERVICE, RESOURCE_LISTS, XDM_EXTENSIONS};
use crate::policy::Group;
use crate::xml::{DocumentError, Node};
use crate::{GroupId, MCDATA_ICSI, McdataId, Service};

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
    let (members, max_data_in_single_request_bytes) = members(node)?;
    let enablers = enablers(node)?;
    if members.is_empty() && !enablers.iter().any(|it| it.starts_with(MCDATA_ICSI)) {
        return Ok(Definition::GroupOfOtherService(id));
    }
    let flag = |name| node.one(GROUP_INFO, name, boolean);
    let size = |name| node.one(GROUP_INFO, name, count);
    let rules = rules::read(node, true)?;
    let transmit = granting(&rules, "mcdata-allow-transmit-data-in-this-group")?;
    let alert = granting(&rules, "mcdata-allow-emergency-alert")?;
    let ids: BTreeSet<_> = members.iter().map(|member| member.id.clone()).collect();
    let allow_transmit_data = transmit.iter().any(|rule| rule.applies_to_all());
    let group = Group {
        disabled: node
            .one(GROUP_INFO, "on-network-disabled", present)?
            .is_some(),
        preconfigured_group_use_only: flag("preconfigured-group-use-only")?.unwrap_or(false),
        allow_transmit_data,
        transmitters: match allow_transmit_data {
            true => BTreeSet::new(),
            false => covered(&transmit, &members),
        },
        max_data_size_sds_bytes: size("mcdata-on-network-max-data-size-for-SDS")?,
        max_data_size_fd_bytes: size("mcdata-on-network-max-data-size-for-FD")?,
        max_data_in_single_request_bytes,
        allow_short_data_service: flag("mcdata-allow-short-data-service")?,
        bars_file_distribution: flag("mcdata-allow-file-distribution")? == Some(false),
        unsupported_services: [Service::Sds, Service::Fd]
            .into_iter()
            .filter(|service| !enablers.iter().any(|it| it == service.icsi()))
            .collect(),
        barred_from_alerts: &ids - &covered(&alert, &members),
        members: ids,
    };
    Ok(Definition::Group(id, group))
}

/// The rules that set `action` true.
fn granting<'r, 'n, 'a>(
    rules: &'r [Rule<'n, 'a>],
    action: &str,
) -> Result<Vec<&'r Rule<'n, 'a>>, DocumentError> {
    let mut granting = Vec::new();
    for rule in rules {
        if rule.action(GROUP_INFO, action)? == Some(true) {
            granting.push(rule);
        }
    }
    Ok(granting)
}

/// The members to whom any of `rules` applies.
fn covered(rules: &[&Rule<'_, '_>], members: &[Subject]) -> BTreeSet<McdataId> {
    (members.iter())
        .filter(|member| rules.iter().any(|rule| rule.applies_to(member)))
        .map(|member| member.id.clone())
        .collect()
}

/// The members, and the limits of those who have one. An entry with no MCData ID is a member for
/// another service.
fn members(node: &Node<'_>) -> Result<(Vec<Subject>, BTreeMap<McdataId, u64>), DocumentError> {
    let (mut members, mut limits) = (Vec::new(), BTreeMap::new());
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
            let Some(id) = entry.one(GROUP_INFO, "mcdata-mcdata-id", uri)? else {
                continue;
            };
            if let Some(bytes) =
                entry.one(GROUP_INFO, "mcdata-max-data-in-single-request", count)?
                && limits
                    .insert(id.clone(), bytes)
                    .is_some_and(|other| other != bytes)
            {
                return Err(entry.error(format!("an earlier entry gives {id} another limit")));
            }
            members.push(Subject::new(id, entry, "uri")?);
        }
    }
    Ok((members, limits))
}

fn enablers(node: &Node<'_>) -> Result<Vec<String>, DocumentError> {
    (node
        .all(XDM_EXTENSIONS, "supported-services/service")?
        .into_iter())
    .filter_map(|service| service.attribute("enabler", String::from_str).transpose())
    .collect()
}
