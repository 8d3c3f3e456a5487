//! Turns a client's error into words that say what to do next.

use std::io::ErrorKind;

use anyhow::anyhow;
use mcdata_client::{EndCause, Error, LogOffCause, Refusal};
use serde_json::{Value, json};

use crate::commands::Format;
use crate::terminal;

const SERVER_DOWN: &str = "start the server with `mcdata serve`, or check --config or --server";
const LOGGED_OFF: &str = "the server has ended the log-on, as it does when it stops, when the token expires and when an operator logs the user off; run the command again";
const OVER_TOO_SOON: &str = "the communication was over before the content went through, as when every recipient has left; send it again";

fn advice(error: &Error) -> Option<&'static str> {
    // In a pre-established session this takes the place of 481.
    if matches!(error, Error::Ended(EndCause::ContentRefused(refusal)) if (refusal.status, refusal.warning_code) == (403, None))
    {
        return Some(OVER_TOO_SOON);
    }
    if let Some(refusal) = error.refusal() {
        return Some(match (refusal.status, refusal.warning_code) {
            (_, Some(101)) => {
                "the token must be this user's, unexpired and signed with the server's key, and the directory must admit the user; `mcdata token USER` in the site's folder makes a new one. --via-gateway needs the gateway to be logged on, and --publish=after-register needs a SIP core"
            }
            (_, Some(137)) => "the session is over, or its identity is mistyped",
            (_, Some(240)) => {
                "nobody who is logged on meets all the criteria, or the server does not know one of them; it knows tag:, org:, member:, affiliated:, alias: and within:LAT;LON;METRES. With --alert-group, the alert may have been cancelled"
            }
            (_, Some(241)) => "only a member of the ad hoc group who may take part can join it",
            (_, Some(247)) => "there is no such ad hoc group, or its alert has been cancelled",
            (_, Some(141)) => LOGGED_OFF,
            (_, Some(113)) => "the server's directory has no such group",
            (_, Some(116 | 120)) => "only a member of the group who is affiliated to it may use it",
            (_, Some(145)) => {
                "nobody holds that alias; have a user run `mcdata listen --alias NAME`"
            }
            (_, Some(198)) => {
                "nobody else is affiliated to the group; have a member run `mcdata listen --affiliate GROUP`"
            }
            (_, Some(115 | 167 | 168 | 206 | 207 | 213 | 214 | 222)) => {
                "the group's entry in the server's directory does not allow this"
            }
            (_, Some(229 | 230)) => {
                "the server's directory limits whom the caller may call, or who may call the callee"
            }
            (_, Some(202 | 208)) => {
                "send less, or have the user's max-data-1-to-1 or mcdata-max-data-in-single-request raised in the server's directory"
            }
            (_, Some(228)) => {
                "each running command is one of the user's log-ons; wait for one to end, or have max-simultaneous-authorizations raised in the server's directory"
            }
            (481, _) => OVER_TOO_SOON,
            (_, Some(110)) => "everyone who was reached declined",
            (480, _) => {
                "no recipient is logged on and accepting; check the names, and have a recipient run `mcdata listen --as NAME`, or for a tunnel `mcdata tunnel --as NAME --accept`, and watch its output"
            }
            (413, _) | (_, Some(217..=220)) => {
                "send less, or have max-data-size-sds-bytes or max-data-size-fd-bytes raised in the server's directory"
            }
            (_, Some(242)) => {
                "name fewer users, or have max-no-participants raised in the server's directory"
            }
            (_, Some(176 | 200 | 201 | 225 | 233 | 236..=238 | 243)) => {
                "the server's directory does not give this user that right"
            }
            (500 | 503, _) => "the server is busy; try again later",
            _ => return None,
        });
    }
    match error {
        Error::Disconnected(cause) if cause.kind() == ErrorKind::ConnectionRefused => {
            Some(SERVER_DOWN)
        }
        Error::Disconnected(cause) if cause.kind() == ErrorKind::UnexpectedEof => Some(LOGGED_OFF),
        Error::LoggedOff(LogOffCause::Timeout) => Some(SERVER_DOWN),
        Error::Disconnected(_) | Error::Ended(EndCause::FlowClosed) => {
            Some("check that the server is running, then run the command again")
        }
        Error::LoggedOff(LogOffCause::Expired) => Some("get a new token with `mcdata token USER`"),
        Error::Ended(EndCause::ConnectionLost) => {
            Some("check that the server's MSRP ports, one per core, can be reached")
        }
        Error::Ended(EndCause::ForeignAddress(_)) => {
            Some("if that host is the server's, allow it with --msrp-host")
        }
        _ => None,
    }
}

pub(in crate::commands) fn refusal_json(refusal: &Refusal) -> Value {
    json!({
        "event": "refused",
        "status": refusal.status,
        "warning": refusal.warning_code,
        "text": refusal.warning_text.as_ref().unwrap_or(&refusal.phrase),
    })
}

/// The error, made safe for a terminal and followed by advice. With `--json` a refusal is also
/// printed as a result.
pub(in crate::commands) fn explain(format: Format, error: anyhow::Error) -> anyhow::Error {
    let text = terminal::escape(&format!("{error:#}"));
    let cause = error.downcast_ref::<Error>();
    if let Some(refusal) = cause
        .and_then(Error::refusal)
        .filter(|_| format == Format::Json)
    {
        let json = refusal_json(refusal);
        // The error itself is reported whether or not this can be written.
        let _ = Format::Text.print(terminal::json(&json), json);
    }
    match cause.and_then(advice) {
        Some(advice) => anyhow!("{text}\nhint: {advice}"),
        None => anyhow!(text),
    }
}
