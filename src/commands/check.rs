//! `mcdata check`: loads a site and prints what was understood, defaults included.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use mcdata_bodies::policy::{Group, Policy, Right, ServiceConfig, UserProfile};
use serde_json::{Value, json};

use super::{ConfigFile, Format};
use crate::config::{GROUP_SERVICES, Inventory, Site, strings};
use crate::host;

/// How many files of each list the text shows.
const MAX_FILES_SHOWN: usize = 20;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: ConfigFile,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (site, inventory) = Site::inspect(&args.config.path)?;
    let mut report = site.config.describe();
    report["tokens"]["usable-keys"] = json!(site.verifier.key_count());
    report["service"] = service(&site.policy);
    report["default-user"] = json!(site.policy.default_user().map(user));

    let mut text = String::new();
    push_lines(&mut text, "", &report);
    if site.config.documents.is_some() {
        push_inventory(&mut text, &inventory);
        report["documents-read"] = files(&inventory.read, "defines");
        report["documents-passed-over"] = files(&inventory.passed_over, "why");
        report["elements-without-effect"] = json!(inventory.unused_elements);
    }
    text += &format!(
        "{} is valid; users listed: {}, groups: {}, functional aliases: {} (--json shows each)",
        args.config.path.display(),
        site.policy.users().len(),
        site.policy.groups().len(),
        site.policy.service.functional_aliases.len(),
    );
    report["users"] = (site.policy.users())
        .map(|(id, _)| (id.as_str(), profiles(site.policy.profiles(id))))
        .collect();
    report["groups"] = (site.policy.groups())
        .map(|(id, it)| (id.as_str(), group(it)))
        .collect();
    report["functional-aliases"] = aliases(&site.policy.service);
    // Raises this process's limits too, and so judges by what `serve` would get.
    let warnings = host::prepare(&site.config);
    report["warnings"] = json!(warnings);
    format.print(text, report)?;
    if format == Format::Text {
        for warning in warnings {
            // Not even a closed pipe lets a warning change the exit status.
            let _ = writeln!(io::stderr(), "warning: {warning}");
        }
    }
    Ok(())
}

fn files(list: &[(PathBuf, String)], key: &str) -> Value {
    let entry = |(file, note): &(PathBuf, _)| json!({ "file": file.to_string_lossy(), key: note });
    list.iter().map(entry).collect()
}

fn push_inventory(out: &mut String, inventory: &Inventory) {
    for (verb, list) in [
        ("read", &inventory.read),
        ("passed over", &inventory.passed_over),
    ] {
        for (file, note) in list.iter().take(MAX_FILES_SHOWN) {
            *out += &format!("{verb} {file:?}: {}\n", note.escape_debug());
        }
        if let more @ 1.. = list.len().saturating_sub(MAX_FILES_SHOWN) {
            *out += &format!("{verb} {more} more (--json shows each)\n");
        }
    }
    if !inventory.unused_elements.is_empty() {
        *out += &format!(
            "elements without effect: {}\n",
            json!(inventory.unused_elements)
        );
    }
}

fn service(Policy { service, .. }: &Policy) -> Value {
    let duration = |time: Duration| format!("PT{}S", time.as_secs_f64());
    json!({
        "allow-adhoc-group-data-comn-support": service.allow_adhoc_group_data_comn_support,
        "max-no-participants": service.max_no_participants,
        "max-payload-size-sds-cplane-bytes": service.max_payload_size_sds_cplane_bytes,
        "max-data-size-sds-bytes": service.max_data_size_sds_bytes,
        "max-data-size-fd-bytes": service.max_data_size_fd_bytes,
        "max-simultaneous-authorizations": service.max_simultaneous_authorizations,
        "hang-time": service.hang_time.map(duration),
        "max-duration-of-data-comn": service.max_duration_of_data_comn.map(duration),
        "emergency-resource-priority": service.emergency_resource_priority,
        "imminent-peril-resource-priority": service.imminent_peril_resource_priority,
        "normal-resource-priority": service.normal_resource_priority,
        "tdc1": duration(service.tdc1.unwrap_or(ServiceConfig::TDC1)),
        "tdp1": duration(service.tdp1.unwrap_or(ServiceConfig::TDP1)),
        "require-resource-sharing": service.require_resource_sharing,
        "adhoc-barred-users": strings(&service.adhoc_barred_users),
        "preconfigured-group-id": service.preconfigured_group_id.as_ref().map(|id| id.as_str()),
    })
}

/// The profile of a client that selects none, with any others inside it.
fn profiles(profiles: &[UserProfile]) -> Value {
    let mut each = profiles.iter().map(user);
    let mut first = each.next().unwrap_or_default();
    if each.len() > 0 {
        first["other-profiles"] = each.collect();
    }
    first
}

fn user(profile: &UserProfile) -> Value {
    let mut user = json!({
        "user-profile-index": profile.index.map(|index| index.0),
        "pre-selected-indication": profile.pre_selected.then_some(true),
        "mission-critical-organization": profile.organization,
        "max-affiliations-n2": profile.max_affiliations,
        "enabled": profile.enabled,
        "public-identities": strings(&profile.public_identities),
        "tags": profile.tags,
        "implicit-affiliations": strings(&profile.implicit_affiliations),
        "user-max-simultaneous-authorizations": profile.user_max_simultaneous_authorizations,
        "gateway": profile.gateway.as_ref().map(|id| id.as_str()),
        "max-data-1-to-1": profile.max_data_1to1_bytes,
        "one-to-one-communication": strings(&profile.one_to_one_targets),
        "incoming-one-to-one-communication-list": strings(&profile.one_to_one_callers),
        "group-emergency-alert": profile.dedicated_alert_group.as_ref().map(|id| id.as_str()),
    });
    for &right in Right::ALL {
        if let Some(granted) = profile.rights.get(right) {
            user[right.name()] = json!(granted);
        }
    }
    user
}

fn group(group: &Group) -> Value {
    let transmit = match group.transmitters.is_empty() {
        true => json!(group.allow_transmit_data),
        false => strings(&group.transmitters),
    };
    let alert = match group.barred_from_alerts.len() {
        0 => json!(true),
        barred if barred == group.members.len() => json!(false),
        _ => strings(group.members.difference(&group.barred_from_alerts)),
    };
    let services = (GROUP_SERVICES.iter())
        .filter(|(_, service)| !group.unsupported_services.contains(service))
        .map(|(name, _)| name);
    let limits: Value = (group.max_data_in_single_request_bytes.iter())
        .map(|(id, &bytes)| (id.as_str(), bytes))
        .collect();
    json!({
        "members": strings(&group.members),
        "supported-services": strings(services),
        "mcdata-allow-short-data-service": group.allow_short_data_service,
        "mcdata-allow-file-distribution": !group.bars_file_distribution,
        "mcdata-allow-transmit-data-in-this-group": transmit,
        "mcdata-allow-emergency-alert": alert,
        "on-network-disabled": group.disabled,
        "preconfigured-group-use-only": group.preconfigured_group_use_only,
        "mcdata-on-network-max-data-size-for-SDS": group.max_data_size_sds_bytes,
        "mcdata-on-network-max-data-size-for-FD": group.max_data_size_fd_bytes,
        "mcdata-max-data-in-single-request": limits,
    })
}

fn aliases(service: &ServiceConfig) -> Value {
    let entries = service.functional_aliases.iter().map(|(id, alias)| {
        let alias = json!({
            "max-simultaneous-activations": alias.max_simultaneous_activations,
            "allow-takeover": alias.allow_takeover,
            "mcdata-user-list": strings(&alias.users),
        });
        (id.as_str(), alias)
    });
    entries.collect()
}

/// Appends a `dotted.key = value` line for each value that is set, top-level keys first.
fn push_lines(out: &mut String, key: &str, value: &Value) {
    match value {
        Value::Null => {}
        Value::Array(items) if items.is_empty() => {}
        Value::Object(members) => {
            let dot = if key.is_empty() { "" } else { "." };
            let mut members: Vec<_> = members.iter().collect();
            members.sort_by_key(|(_, value)| value.is_object());
            for (name, value) in members {
                push_lines(out, &format!("{key}{dot}{name}"), value);
            }
        }
        _ => *out += &format!("{key} = {value}\n"),
    }
}
