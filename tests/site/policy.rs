//! The policy of transmission control, group services, alerts and functional aliases.

use serde_json::{Value, json};

use crate::documents::{ALICE, GROUPS, ON_DUTY, SERVICE, export, fixture};
use crate::{DIRECTORY, Folder};

const BOB: &str = "sip:bob@mcx.example";
const FIRE: &str = "sip:fire@mcx.example";
const CHIEF: &str = "sip:chief@mcx.example";
const SINGLE_REQUEST: &str = "mcdata-max-data-in-single-request";
const ALERT: &str = "mcdata-allow-emergency-alert";

/// The example site, whose last table is the group fire, and then `lines` from line 44 on.
fn site_and(lines: &str) -> Folder {
    let folder = Folder::site();
    folder.write("directory.toml", format!("{DIRECTORY}{lines}"));
    folder
}

fn fire(folder: &Folder) -> Value {
    folder.json(&["check"])["groups"][FIRE].take()
}

#[test]
fn check_shows_what_the_documents_say() {
    let report = export(&fixture("local.toml")).json(&["check"]);
    let (group, user) = (&report["groups"][FIRE], &report["users"][ALICE]);
    let (service, keys) = (
        &report["service"],
        &report["groups"]["sip:keys@mcx.example"],
    );
    let alias = &report["functional-aliases"][CHIEF];
    for (table, key, value) in [
        (service, "max-payload-size-sds-cplane-bytes", json!(900)),
        (service, "normal-resource-priority", json!("mcpttp.4")),
        (service, "tdc1", json!("PT0.2S")),
        (service, "tdp1", json!("PT120S")),
        (alias, "max-simultaneous-activations", json!(2)),
        (alias, "allow-takeover", json!(true)),
        (alias, "mcdata-user-list", json!([ALICE, BOB])),
        (user, "max-data-1-to-1", json!(5000)),
        (user, "one-to-one-communication", json!([BOB])),
        (
            user,
            "incoming-one-to-one-communication-list",
            json!(["sip:carol@mcx.example"]),
        ),
        (user, "group-emergency-alert", json!(FIRE)),
        (group, SINGLE_REQUEST, json!({ BOB: 300 })),
        (group, ALERT, json!([ALICE])),
        (keys, "supported-services", json!(["sds"])),
        (keys, "mcdata-allow-short-data-service", json!(false)),
        (keys, "mcdata-allow-file-distribution", json!(false)),
    ] {
        assert_eq!(table[key], value, "{key}");
    }
}

#[test]
fn a_silent_table_allows_what_a_silent_group_document_does_not() {
    let folder = export("");
    let silent = format!(
        "<group xmlns='urn:oma:xml:poc:list-service'><list-service uri='{FIRE}'><list><entry>\
         <mcdata-mcdata-id xmlns='urn:3gpp:ns:mcpttGroupInfo:1.0' uri='{BOB}'/>\
         </entry></list></list-service></group>"
    );
    folder.write(GROUPS, silent);
    let (table, document) = (fire(&Folder::site()), fire(&folder));
    for (key, in_table, in_document) in [
        ("supported-services", json!(["sds", "fd"]), json!([])),
        ("mcdata-allow-short-data-service", json!(true), Value::Null),
        ("mcdata-allow-file-distribution", json!(true), json!(true)),
        (ALERT, json!(true), json!(false)),
    ] {
        assert_eq!(
            (&table[key], &document[key]),
            (&in_table, &in_document),
            "{key}"
        );
    }
}

#[test]
fn one_value_holds_for_every_member() {
    let group = fire(&site_and(&format!(
        "{SINGLE_REQUEST} = 70\n{ALERT} = false"
    )));
    assert_eq!(
        group[SINGLE_REQUEST],
        json!({ ALICE: 70, BOB: 70, "sip:carol@mcx.example": 70 })
    );
    assert_eq!(group[ALERT], false);
}

#[test]
fn an_alias_has_one_holder_and_the_timers_are_the_standard_s_by_default() {
    let report = site_and(&format!("[[functional-alias]]\nid = '{CHIEF}'")).json(&["check"]);
    let alias = json!({ "max-simultaneous-activations": 1, "allow-takeover": false, "mcdata-user-list": [] });
    assert_eq!(report["functional-aliases"], json!({ CHIEF: alias }));
    assert_eq!(
        [&report["service"]["tdc1"], &report["service"]["tdp1"]],
        ["PT5S", "PT60S"]
    );
}

#[test]
fn a_user_s_empty_list_lifts_the_default_user_s_restriction() {
    let key = "one-to-one-communication";
    let folder = site_and(&format!("[[user]]\nid = 'sip:erin@x'\n{key} = []")).edit(
        "directory.toml",
        "[default-user]",
        &format!("[default-user]\n{key} = ['{BOB}']"),
    );
    let users = &folder.json(&["check"])["users"];
    assert_eq!(
        (&users[ALICE][key], &users["sip:erin@x"][key]),
        (&json!([BOB]), &json!([]))
    );
}

#[test]
fn a_profile_may_list_plain_entries_and_leave_the_alert_s_group_open() {
    let folder = export("")
        .edit(ON_DUTY, "DedicatedGroup", "UseCurrentlySelectedGroup")
        .edit(
            ON_DUTY,
            "<One-to-One-Communication>",
            "<One-to-One-Communication><entry><uri-entry>sip:z@x</uri-entry></entry>",
        );
    let alice = &folder.json(&["check"])["users"][ALICE];
    assert_eq!(alice["one-to-one-communication"], json!([BOB, "sip:z@x"]));
    assert_eq!(alice["group-emergency-alert"], Value::Null);
}

#[test]
fn an_alias_shares_its_id_with_nothing() {
    let alias = |id: &str| format!("[[functional-alias]]\nid = '{id}'\n");
    let twice = "is defined twice; the other is at ./directory.toml";
    for (lines, line, expected) in [
        (alias(BOB), 45, format!("{BOB} {twice}:24")),
        (alias(FIRE), 45, format!("{FIRE} {twice}:40")),
        (
            alias(CHIEF) + &alias("sip:chief@MCX.example"),
            47,
            format!("{CHIEF} {twice}:45"),
        ),
        (
            alias("tel:+15550100"),
            45,
            format!("tel:+15550100 already belongs to {ALICE}"),
        ),
    ] {
        let expected = format!("directory.toml:{line}: functional-alias.id: {expected}");
        site_and(&lines).fails(&["check"], &expected);
    }
    export(&alias(CHIEF)).fails(
        &["check"],
        "twice; the other is at ./documents/service.xml:32",
    );
    export("").edit(SERVICE, CHIEF, ALICE).fails(
        &["check"],
        &format!("service.xml:32: functional-alias-entry: {ALICE} is defined twice"),
    );
}

#[test]
fn directory_errors_name_line_and_key() {
    let limit = |entries: &str| format!("{SINGLE_REQUEST} = {{ {entries} }}");
    let at_limit = |cause: &str| format!(":44: group.{SINGLE_REQUEST}: {cause}");
    for (lines, expected) in [
        (
            limit("'sip:dave@x' = 1"),
            at_limit("sip:dave@x is not a member"),
        ),
        (limit("bob = 1"), at_limit("\"bob\": the URI has no scheme")),
        (
            limit(&format!("'{BOB}' = 0")),
            at_limit("expected a positive integer"),
        ),
        (
            limit(&format!("'{BOB}' = 1, 'sip:bob@MCX.example' = 2")),
            at_limit(&format!("{BOB} has two limits")),
        ),
        (
            format!("{ALERT} = ['sip:dave@x']"),
            format!(":44: group.{ALERT}: sip:dave@x is not a member"),
        ),
        (
            "supported-services = ['ipconn']".into(),
            ":44: group.supported-services: \"ipconn\": expected sds or fd".into(),
        ),
        (
            "[[user]]\nid = 'sip:e@x'\ngroup-emergency-alert = 'sip:g@x'".into(),
            ":46: user.group-emergency-alert: no [[group]]".into(),
        ),
        (
            "[[functional-alias]]\nid = 'sip:c@x'\nmax-simultaneous-activations = 0".into(),
            ":46: functional-alias.max-simultaneous-activations: expected a positive".into(),
        ),
    ] {
        site_and(&lines).fails(&["check"], &format!("directory.toml{expected}"));
    }
}

#[test]
fn a_restriction_that_a_document_garbles_is_an_error() {
    let again = format!(
        "<entry><gi:mcdata-mcdata-id uri='{BOB}'/><gi:{SINGLE_REQUEST}>9</gi:{SINGLE_REQUEST}></entry></list>"
    );
    let bob = format!("<MCData-ID><uri-entry>{BOB}</uri-entry></MCData-ID>");
    for (name, from, to, expected) in [
        (
            ON_DUTY,
            &*bob,
            "",
            ":33: One-to-One-CommunicationListEntry: <MCData-ID> is required",
        ),
        (
            ON_DUTY,
            "DedicatedGroup",
            "Dedicated",
            ":38: entry: entry-info=\"Dedicated\": expected DedicatedGroup",
        ),
        (
            ON_DUTY,
            ">5000<",
            ">5k<",
            ":28: MaxData1To1: \"5k\": expected a whole number",
        ),
        (
            GROUPS,
            "</list>",
            &again,
            ":12: entry: an earlier entry gives sip:bob@mcx.example another limit",
        ),
        (
            SERVICE,
            CHIEF,
            "chief",
            ":33: functional-alias: \"chief\": the URI has no scheme",
        ),
    ] {
        (export("").edit(name, from, to)).fails(&["check"], &format!("{name}{expected}"));
    }
}
