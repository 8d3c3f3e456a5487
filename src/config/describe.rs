//! The settings as JSON, with their defaults filled in.

use serde_json::{Value, json};

use super::Config;

/// The keys that a reload puts in force. All of `tokens` is.
const RELOADED: [&str; 5] = [
    "directory",
    "documents",
    "drain-seconds",
    "tokens",
    "admin.token-file",
];

impl Config {
    pub(crate) fn describe(&self) -> Value {
        let (sip, msrp, limits) = (&self.sip, &self.msrp, &self.limits);
        json!({
            "domain": self.domain.to_string(),
            "psi": self.psi.as_str(),
            "cores": self.cores,
            "data-dir": self.data_dir.to_string_lossy(),
            "directory": self.has_directory().then(|| self.directory.path.to_string_lossy()),
            "documents": self.documents.as_ref().map(|folder| folder.path.to_string_lossy()),
            "sip": {
                "listen": strings(&sip.listen),
                "trusted": strings(&sip.trusted),
                "advertise": sip.advertise.as_ref().map(ToString::to_string),
                "next-hop": sip.next_hop.as_ref().map(ToString::to_string),
                "udp-log-on": sip.udp_log_on,
            },
            "msrp": {
                "listen": strings(msrp.listen.iter().map(|address| format!("tcp:{address}"))),
                "advertise": msrp.advertise.as_ref().map(ToString::to_string),
                "connect-to": strings(msrp.connect_to.iter().map(|(net, ports)| {
                    format!("{net}:{}-{}", ports.start(), ports.end())
                })),
            },
            "io": self.io.to_string(),
            "drain-seconds": self.drain.as_secs(),
            "admin": {
                "listen": self.admin.listen,
                "token-file": self.admin.token_file.as_ref().map(|it| it.path.to_string_lossy()),
            },
            "log": {
                "format": self.log.format.to_string(),
                "lines-per-second": self.log.lines_per_second,
                "records": self.log.records.as_ref().map(|it| it.to_string_lossy()),
            },
            "tokens": {
                "jwks": self.tokens.jwks.path.to_string_lossy(),
                "issuer": self.tokens.issuer,
                "audience": self.tokens.audience,
            },
            "limits": {
                "log-bytes": limits.log_bytes,
                "core-log-bytes": limits.core_log_bytes,
                "spool-bytes": limits.spool_bytes,
                "sip-connections": limits.sip_connections,
                "msrp-connections": limits.msrp_connections,
                "communications": limits.communications,
                "legs": limits.legs,
                "subscriptions": limits.subscriptions,
                "selections": limits.selections,
                "bindings": limits.bindings,
            },
        })
    }

    /// The keys in which `new` differs, and which a running server cannot change.
    pub(crate) fn needs_restart_for(&self, new: &Self) -> Vec<String> {
        let mut keys = Vec::new();
        push_differences(&mut keys, "", &self.describe(), &new.describe());
        keys
    }
}

fn push_differences(keys: &mut Vec<String>, key: &str, old: &Value, new: &Value) {
    match old {
        _ if old == new || RELOADED.contains(&key) => {}
        Value::Object(members) => {
            let dot = if key.is_empty() { "" } else { "." };
            for (name, old) in members {
                push_differences(keys, &format!("{key}{dot}{name}"), old, &new[name]);
            }
        }
        _ => keys.push(key.into()),
    }
}

pub(crate) fn strings(items: impl IntoIterator<Item: ToString>) -> Value {
    items.into_iter().map(|item| item.to_string()).collect()
}
