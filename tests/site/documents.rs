//! Policy from a folder of 3GPP XML documents.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::{Value, json};

use crate::Folder;

pub(crate) const SERVICE: &str = "documents/service.xml";
pub(crate) const GROUPS: &str = "documents/groups/fire.xml";
pub(crate) const ON_DUTY: &str = "documents/users/alice/on-duty.xml";
pub(crate) const OFF_DUTY: &str = "documents/users/alice/off-duty.xml";
pub(crate) const ALICE: &str = "sip:alice@mcx.example";

pub(crate) fn fixture(name: &str) -> String {
    let root = env!("CARGO_MANIFEST_DIR");
    fs::read_to_string(format!("{root}/tests/fixtures/export/{name}")).unwrap()
}

/// The example export, with `directory` beside it.
pub(crate) fn export(directory: &str) -> Folder {
    let folder = Folder::site().edit("mcdata.toml", "# documents", "documents");
    folder.write("directory.toml", directory);
    for name in [SERVICE, GROUPS, ON_DUTY, OFF_DUTY] {
        folder.write(name, fixture(name));
    }
    folder
}

#[test]
fn documents_need_no_directory_unless_one_is_named() {
    let folder = export("");
    fs::remove_file(folder.0.path().join("directory.toml")).unwrap();
    let report = folder.json(&["check"]);
    assert_eq!(report["directory"], Value::Null);
    assert_eq!(report["service"]["hang-time"], "PT2.5S");
    assert_eq!(
        report["service"]["emergency-resource-priority"],
        "mcpttp.15"
    );
    let alice = &report["users"][ALICE];
    assert_eq!(alice["user-profile-index"], 2);
    assert_eq!(alice["other-profiles"][0]["enabled"], false);
    let fire = &report["groups"]["sip:fire@mcx.example"];
    assert_eq!(
        fire["mcdata-allow-transmit-data-in-this-group"],
        json!([ALICE])
    );
    (folder.edit("mcdata.toml", "directory.toml", "locl.toml"))
        .fails(&["check"], "locl.toml does not exist");
}

#[test]
fn a_document_takes_nothing_from_the_default_user() {
    let folder = export("[default-user]\ntags = ['all']\nallow-imminent-peril-call = true");
    let alice = &folder.json(&["check"])["users"][ALICE];
    assert_eq!(alice["tags"], json!([]));
    assert_eq!(alice["allow-imminent-peril-call"], Value::Null);
}

#[test]
fn check_accounts_for_every_file() {
    let folder = export("").edit(ON_DUTY, "sip:keys@", "sip:elsewhere@");
    let path = |name: &str| folder.0.path().join(name);
    fs::rename(path(GROUPS), path("documents/groups/sip:fire@mcx.example")).unwrap();
    symlink("..", path("documents/groups/up")).unwrap();
    folder.write("documents/.git/a.xml", "<");
    folder.write("documents/README", "See urn:oma:xml:poc:list-service");
    folder.write("documents/service.xml.bak", fixture(SERVICE));
    folder.write(
        "documents/ptt.XML",
        fixture(SERVICE).replace("mcdataService", "mcpttService"),
    );
    folder.write(
        "documents/voice.xml",
        "<group xmlns='urn:oma:xml:poc:list-service'><list-service uri='sip:v@x'/></group>",
    );
    let text = folder.succeeds(&["check"]).replace("./documents/", "");
    let expected = r#"
read "groups/sip:fire@mcx.example": group sip:fire@mcx.example, members: 2
read "groups/sip:fire@mcx.example": group sip:keys@mcx.example, members: 0
read "service.xml": the service configuration
read "service.xml": functional alias sip:chief@mcx.example, users: 2
read "users/alice/off-duty.xml": profile 1 of sip:alice@mcx.example
read "users/alice/on-duty.xml": profile 2 of sip:alice@mcx.example
passed over ".git": hidden
passed over "README": not a policy document
passed over "groups/up": already seen under another name
passed over "ptt.XML": XML of another kind, <service-configuration-info>
passed over "service.xml.bak": a backup
passed over "users/alice/on-duty.xml": the implicit affiliation to sip:elsewhere@mcx.example, which is no group here
passed over "voice.xml": group sip:v@x has no MCData member or service
elements without effect: ["MaxTime1To1","TxReleaseList","file-availability","functional-alias-priority"]
"#;
    assert!(text.contains(expected), "{text}");
}

#[test]
fn a_second_definition_names_both_places() {
    let user = format!("[[user]]\nid = '{ALICE}'");
    for (directory, expected) in [
        (
            &*format!("{user}\nuser-profile-index = 2"),
            "directory.toml:2: user.id: sip:alice@mcx.example is defined twice; \
             the other is at ./documents/users/alice/on-duty.xml:2",
        ),
        (
            &user,
            "defined twice; the other is at ./documents/users/alice/off-duty.xml:2",
        ),
        (
            &format!("{user}\nuser-profile-index = 0\npre-selected-indication = true"),
            "two pre-selected profiles; the other is at ./documents/users/alice/on-duty.xml:2",
        ),
        (
            "[[group]]\nid = 'sip:keys@mcx.example'",
            ":2: group.id: sip:keys@mcx.example is defined twice; \
             the other is at ./documents/groups/fire.xml:34",
        ),
        (
            "[service]\nhang-time = 'PT1S'",
            ":2: service.hang-time: the service configuration is defined twice; \
             the other is at ./documents/service.xml:2",
        ),
        (
            "[[document-user]]\nid = 'sip:bob@mcx.example'",
            ":2: document-user.id: no document holds a profile of sip:bob@",
        ),
    ] {
        export(directory).fails(&["check"], expected);
    }
    for name in [SERVICE, GROUPS, OFF_DUTY] {
        let folder = export("");
        folder.write("documents/z.xml", fixture(name));
        folder.fails(&["check"], "error: ./documents/z.xml:");
        folder.fails(
            &["check"],
            &format!("defined twice; the other is at ./{name}:"),
        );
    }
}

#[test]
fn document_errors_name_file_line_and_element() {
    for (name, from, to, expected) in [
        (
            OFF_DUTY,
            "false",
            "no",
            ":3: Status: \"no\": expected true, false",
        ),
        (
            OFF_DUTY,
            "</Status>",
            "</Statu>",
            ":3: Status: the XML is not well formed",
        ),
        (
            OFF_DUTY,
            "<Status>",
            "<Status xmlns=''>",
            ":3: Status: expected <Status> in the namespace",
        ),
        (
            OFF_DUTY,
            "profile:1.0",
            "profile:1",
            ":2: mcdata-user-profile: expected the root",
        ),
        (
            OFF_DUTY,
            "index=\"1\"",
            "index='256'",
            ":2: mcdata-user-profile: user-profile-index=\"256\"",
        ),
        (
            ON_DUTY,
            "sip:fire@",
            "fire@",
            ":13: uri-entry: \"fire@mcx.example\": the URI has no scheme",
        ),
        (
            ON_DUTY,
            "<Common",
            "<Status>0</Status><Common",
            ":7: Status: line 6 gives another value",
        ),
        (
            SERVICE,
            "PT8H",
            "P8M",
            ":25: max-duration-of-data-comn: \"P8M\": years and months",
        ),
        (
            SERVICE,
            ">500<",
            ">0<",
            ":23: max-no-participants: \"0\": expected a positive integer",
        ),
        (
            GROUPS,
            "gi:on-network-disabled",
            "on-network-disabled",
            ":35: on-network-disabled: expected",
        ),
        (
            GROUPS,
            "id uri=",
            "id url=",
            ":6: mcdata-mcdata-id: the attribute uri is required",
        ),
    ] {
        (export("").edit(name, from, to)).fails(&["check"], &format!("{name}{expected}"));
    }
}

#[test]
fn a_folder_that_cannot_be_read_whole_is_an_error() {
    let folder = export("");
    folder.write(&format!("documents/{}a.xml", "d/".repeat(33)), "<a/>");
    folder.fails(&["check"], "more than 32 folders deep");

    let folder = export("");
    symlink("gone", folder.0.path().join("documents/bob.xml")).unwrap();
    folder.fails(&["check"], "documents/bob.xml: No such file");

    let folder = export("");
    let huge = fs::File::create(folder.0.path().join("documents/huge.xml")).unwrap();
    huge.set_len((64 << 20) + 1).unwrap();
    folder.fails(&["check"], "huge.xml: larger than 67108864 bytes");

    let folder = export("");
    fs::remove_dir_all(folder.0.path().join("documents/users")).unwrap();
    folder.fails(&["check"], "documents: nobody could log on");
}

#[test]
fn a_document_may_be_in_the_encoding_that_it_declares() {
    let declaring = |encoding| fixture(ON_DUTY).replace("UTF-8", encoding);
    let latin1 = |text: String| text.chars().map(|c| c as u8).collect::<Vec<_>>();
    let utf16 = format!("\u{feff}{}", declaring("UTF-16"));
    let folder = export("");
    for bytes in [
        latin1(declaring("ISO-8859-1")),
        declaring("ISO-8859-1").into(),
        utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        folder.write(ON_DUTY, bytes);
        let alice = &folder.json(&["check"])["users"][ALICE];
        assert_eq!(alice["mission-critical-organization"], "Sécurité & Feu");
    }
    folder.write(ON_DUTY, latin1(declaring("UTF-8")));
    folder.fails(&["check"], "on-duty.xml:8: this line is not UTF-8");
}
