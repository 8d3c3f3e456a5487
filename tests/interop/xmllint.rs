//! xmllint validates the XML that we write, and our examples of policy, against the published schemas.

use std::collections::BTreeSet;
use std::fs;

use mcdata_bodies::content_type::{
    CONFERENCE_INFO, LOCATION_INFO, MCDATA_INFO, PIDF, POC_SETTINGS, RESOURCE_LISTS,
};
use mcdata_bodies::{McdataInfo, resource_lists};
use mcdata_sip::Message;
use serde_json::{Value, json};
use tempfile::{NamedTempFile, TempDir};

use crate::common::{Server, mcdata};
use crate::plays;
use crate::support::process::{MCDATA, Process};
use crate::support::tap::Tap;
use crate::support::{in_checkout, outside_data, tour};

const INFO_SCHEMA: &str = "mcdata-info.xsd";
const LIST_SCHEMA: &str = "resource-lists.xsd";
const PRESENCE_SCHEMA: &str = "pidf.xsd";
/// The outside data has none for these.
const WITHOUT_SCHEMA: [&str; 3] = [CONFERENCE_INFO, LOCATION_INFO, POC_SETTINGS];
/// xmllint's exit status for a well-formed document that a sound schema refuses.
const INVALID: i32 = 3;

/// xmllint's objection, if it has one.
fn validate(schema: &str, document: &[u8]) -> Result<(), String> {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, document).unwrap();
    let schema = outside_data("schemas").join(schema);
    let mut xmllint = Process::spawn("xmllint", |command| {
        command
            .args(["--nonet", "--noout", "--schema"])
            .arg(schema)
            .arg(file.path())
    });
    match xmllint.wait().code() {
        Some(0) => Ok(()),
        Some(INVALID) => Err(xmllint.read("stderr.log")),
        other => panic!("xmllint failed ({other:?}) on {}", document.escape_ascii()),
    }
}

/// `expected` names the kinds of message that must be there, each with the schema of a body.
fn validate_bodies(messages: &[Message], expected: &[(&str, &str)]) {
    let mut seen = BTreeSet::new();
    for message in messages {
        let name = match (message.status(), message.method_name()) {
            (Some(status), method) => format!("{status} to {method}"),
            (None, "INVITE") if message.to().params.get("tag").is_some() => "re-INVITE".into(),
            (None, method) if message.header("P-Asserted-Service").is_some() => {
                format!("member's {method}")
            }
            (None, method) => method.into(),
        };
        for part in message.parts().unwrap().iter() {
            let schema = match part.media_type() {
                media if media.is(MCDATA_INFO) => INFO_SCHEMA,
                media if media.is(RESOURCE_LISTS) => LIST_SCHEMA,
                media if media.is(PIDF) => PRESENCE_SCHEMA,
                media if WITHOUT_SCHEMA.iter().any(|it| media.is(it)) => continue,
                media if media.subtype().ends_with("xml") => {
                    panic!("no schema for {}", media.as_str())
                }
                _ => continue,
            };
            // TS 24.282 names a tuple by the client ID, whose colons the schema's xs:ID forbids.
            let document = str::from_utf8(part.body()).unwrap();
            let document = document.replace("<tuple id=\"urn:uuid:", "<tuple id=\"uuid-");
            assert_eq!(validate(schema, document.as_bytes()), Ok(()), "{name}");
            seen.insert((name.clone(), schema));
        }
    }
    for &(name, schema) in expected {
        assert!(
            seen.contains(&(name.into(), schema)),
            "no {name} for {schema} in {seen:?}"
        );
    }
}

/// As our writer has it.
fn every_element() -> String {
    let sample = fs::read(in_checkout("bodies/tests/every-element.xml")).unwrap();
    McdataInfo::parse(&sample).unwrap().to_xml()
}

#[test]
fn what_client_and_server_put_on_the_wire_is_valid() {
    let (server, mut taps) = (Server::start(), Vec::new());
    let mut client = |args: &[&str]| {
        let tap = Tap::to(server.sip_tcp);
        let address = format!("tcp:{}", tap.address);
        taps.push(tap);
        Process::spawn(MCDATA, |command| {
            command
                .args(args)
                .args(["--server", &address, "--config"])
                .arg(server.config())
        })
    };
    // Only the 200 to a second device's REGISTER has a body.
    let devices = [1, 2].map(|bindings| {
        let device = client(&["listen", "--as=bob", "--count=2"]);
        server.await_metric("mcdata_bindings", bindings);
        device
    });
    let file = in_checkout("LICENSE-MIT");
    client(&["send", "--as=alice", "--to=bob,carol", "Hello"]).succeed();
    client(&[
        "send",
        "--as=alice",
        "--to=bob",
        "--adhoc",
        "--file",
        file.to_str().unwrap(),
    ])
    .succeed();
    for mut device in devices {
        device.succeed();
    }

    let messages: Vec<_> = taps.into_iter().flat_map(Tap::messages).collect();
    let expected = [
        ("REGISTER", INFO_SCHEMA),
        ("200 to REGISTER", INFO_SCHEMA),
        ("INVITE", INFO_SCHEMA),
        ("INVITE", LIST_SCHEMA),
        ("member's INVITE", INFO_SCHEMA),
        ("200 to INVITE", INFO_SCHEMA),
    ];
    validate_bodies(&messages, &expected);
}

#[test]
fn the_bodies_of_alerts_publications_and_pre_established_sessions_are_valid() {
    let expected = [
        ("PUBLISH", INFO_SCHEMA),
        ("PUBLISH", PRESENCE_SCHEMA),
        ("SUBSCRIBE", INFO_SCHEMA),
        ("NOTIFY", PRESENCE_SCHEMA),
        ("MESSAGE", INFO_SCHEMA),
        ("member's MESSAGE", INFO_SCHEMA),
        ("200 to MESSAGE", INFO_SCHEMA),
        ("REFER", LIST_SCHEMA),
        ("200 to REFER", INFO_SCHEMA),
        ("re-INVITE", INFO_SCHEMA),
    ];
    validate_bodies(&tour::messages(), &expected);
}

#[test]
fn the_bodies_of_short_data_aliases_emergencies_and_tunnels_are_valid() {
    let expected = [
        ("member's MESSAGE", INFO_SCHEMA),
        ("300 to MESSAGE", INFO_SCHEMA),
        ("NOTIFY", PRESENCE_SCHEMA),
        ("member's INVITE", INFO_SCHEMA),
        ("200 to INVITE", INFO_SCHEMA),
        ("re-INVITE", INFO_SCHEMA),
        ("INFO", INFO_SCHEMA),
    ];
    validate_bodies(&plays::messages(), &expected);
}

#[test]
fn an_mcdata_info_with_every_element_is_valid() {
    let document = every_element();
    assert_eq!(validate(INFO_SCHEMA, document.as_bytes()), Ok(()));

    let schema = fs::read_to_string(outside_data("schemas").join(INFO_SCHEMA)).unwrap();
    let declared = schema.split("<xs:element name=\"").skip(1);
    let names: Vec<_> = declared.filter_map(|rest| rest.split('"').next()).collect();
    assert!(names.contains(&"emergency-ind"), "{names:?}");
    for name in names {
        assert!(
            document.contains(&format!("</{name}>")),
            "{name} is not written"
        );
    }
}

#[test]
fn a_resource_list_that_needs_escapes_is_valid() {
    let list = resource_lists::to_xml(["sip:r&d@mcx.example", "sip:o'neil@mcx.example"]);
    assert_eq!(validate(LIST_SCHEMA, list.as_bytes()), Ok(()));
}

#[test]
fn our_policy_documents_are_valid() {
    for (schema, name) in [
        ("mcdata-service-config.xsd", "service.xml"),
        ("mcdata-user-profile.xsd", "users/alice/on-duty.xml"),
        ("mcdata-user-profile.xsd", "users/alice/off-duty.xml"),
        ("standin-oma-list-service.xsd", "groups/fire.xml"),
    ] {
        let document = fs::read(in_checkout("tests/fixtures/export/documents").join(name)).unwrap();
        assert_eq!(validate(schema, &document), Ok(()), "{name}");
    }
}

#[test]
fn policy_documents_that_we_did_not_write_load_from_among_other_files() {
    let site = TempDir::new().unwrap();
    let run = |args: &[&str]| {
        let output = mcdata().args(args).current_dir(&site).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        output.stdout
    };
    run(&["init", "."]);
    fs::remove_file(site.path().join("directory.toml")).unwrap();
    let path = site.path().join("mcdata.toml");
    let config = fs::read_to_string(&path).unwrap();
    fs::write(
        path,
        format!("documents = {:?}\n{config}", outside_data("samples")),
    )
    .unwrap();

    let report: Value = serde_json::from_slice(&run(&["check", "--json"])).unwrap();
    assert_eq!(report["service"]["hang-time"], "PT30S");
    let alice = &report["users"]["sip:alice@mcdata.example.org"];
    assert_eq!(alice["allow-adhoc-group-data-comn"], true);
    assert_eq!(
        alice["implicit-affiliations"],
        json!(["sip:fire1@mcdata.example.org"])
    );
    let group = &report["groups"]["sip:fire1@mcdata.example.org"];
    assert_eq!(group["members"][1], "sip:bob@mcdata.example.org");
    assert_eq!(group["mcdata-allow-transmit-data-in-this-group"], true);
}

#[test]
fn invalid_documents_are_refused() {
    let (info, list) = (
        every_element(),
        resource_lists::to_xml(["sip:bob@mcx.example"]),
    );
    for (schema, document, sound, spoilt, objection) in [
        (
            INFO_SCHEMA,
            &info,
            "request-type>",
            "request-kind>",
            "request-kind",
        ),
        // Inside anyExt, whose content is checked only where the schema knows the element.
        (
            INFO_SCHEMA,
            &info,
            "<emergency-ind>false",
            "<emergency-ind>maybe",
            "maybe",
        ),
        (
            LIST_SCHEMA,
            &list,
            " uri=\"sip:bob@mcx.example\"",
            "",
            "'uri' is required",
        ),
    ] {
        let error = validate(schema, document.replace(sound, spoilt).as_bytes()).unwrap_err();
        assert!(error.contains(objection), "{error}");
    }
}
