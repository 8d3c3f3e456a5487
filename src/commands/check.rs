//! `mcdata check`: loads a site and prints what was understood, defaults included.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use mcdata_bodies::policy::{Policy, Right, UserProfile};
use serde_json::{Value, json};

use super::{ConfigFile, Format};
use crate::config::{Inventory, Site, strings};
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
        "{} is valid; users listed: {}, groups: {} (--json shows each)",
        args.config.path.display(),
        site.policy.users().len(),
        site.policy.groups().len(),
    );
    report["users"] = (site.policy.users())
        .map(|(id, _)| (id.as_str(), profiles(site.policy.profiles(id))))
        .collect();
    report["groups"] = groups(&site.policy);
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
        "max-data-size-sds-bytes": service.max_data_size_sds_bytes,
        "max-data-size-fd-bytes": service.max_data_size_fd_bytes,
        "max-simultaneous-authorizations": service.max_simultaneous_authorizations,
        "hang-time": service.hang_time.map(duration),
        "max-duration-of-data-comn": service.max_duration_of_data_comn.map(duration),
        "emergency-resource-priority": service.emergency_resource_priority,
        "imminent-peril-resource-priority": service.imminent_peril_resource_priority,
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
    });
    for &right in Right::ALL {
        if let Some(granted) = profile.rights.get(right) {
            user[right.name()] = json!(granted);
        }
    }
    user
}

fn groups(policy: &Policy) -> Value {
    let entries = policy.groups().map(|(id, group)| {
        let transmit = match group.transmitters.is_empty() {
            true => json!(group.allow_transmit_data),
            false => strings(&group.transmitters),
        };
        let group = json!({
            "members": strings(&group.members),
            "mcdata-allow-transmit-data-in-this-group": transmit,
            "on-network-disabled": group.disabled,
            "preconfigured-group-use-only": group.preconfigured_group_use_only,
            "mcdata-on-network-max-data-size-for-SDS": group.max_data_size_sds_bytes,
            "mcdata-on-network-max-data-size-for-FD": group.max_data_size_fd_bytes,
        });
        (id.as_str(), group)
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
