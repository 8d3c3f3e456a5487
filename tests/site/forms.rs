//! Files as people save them give the result of clean ones, or a message that names the cause.

use std::fs;

use encoding_rs::{Encoding, GBK, ISO_2022_JP, SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};
use mcdata_security::Signer;
use serde_json::Value;

use crate::Folder;
use crate::common::{Overrides, Server};
use crate::documents::{ALICE, GROUPS, OFF_DUTY, ON_DUTY, SERVICE, export, fixture};

const ADMIN_TOKEN: &str = "0123456789abcdef0123456789abcdef";
/// As an XCAP server names it, so that only its content shows it to be XML.
const UNNAMED: &str = "documents/groups/index";
const PLAIN_FILES: [&str; 4] = ["mcdata.toml", "directory.toml", "jwks.json", "admin-token"];
const XML_FILES: [&str; 5] = [SERVICE, GROUPS, ON_DUTY, OFF_DUTY, UNNAMED];
/// As on-duty.xml writes it, on line 8.
const ORGANIZATION: &str = "Sécurité &amp; Feu";

const DIRECTORY: &str = r#"[service]
adhoc-barred-users = ["sip:dave@mcx.example"]
preconfigured-group-id = "sip:keys@mcx.example"

[[document-user]]
id = "sip:alice@mcx.example"
public-identities = ["sip:100@mcx.example", "tel:100;phone-context=mcx.example"]
gateway = "sip:engine@mcx.example"

[[user]]
id = "sip:Erin@mcx.example"
tags = ["Süd", "🚒"]
implicit-affiliations = ["sip:crew@mcx.example", "sip:fire@mcx.example"]

[[group]]
id = "sip:crew@mcx.example"
members = ["sip:Erin@mcx.example", "sip:alice@mcx.example"]
mcdata-allow-transmit-data-in-this-group = ["sip:Erin@mcx.example"]
"#;

/// A site with a file of every kind, and a host name wherever one can stand.
fn site() -> Folder {
    let folder = export(DIRECTORY)
        .edit(
            "mcdata.toml",
            "[admin]",
            "[admin]\ntoken-file = 'admin-token'",
        )
        .edit("mcdata.toml", "# advertise", "advertise")
        .edit(
            "mcdata.toml",
            "# advertise = \"192.0.2.1",
            "advertise = \"media.mcx.example",
        );
    folder.write("admin-token", format!("{ADMIN_TOKEN}\n"));
    let other = fixture(GROUPS).replace("sip:fire@", "sip:sea@");
    folder.write(UNNAMED, other.replace("sip:keys@", "sip:locks@"));
    folder
}

/// What `check` understood, without its warnings, which follow the host's free space.
#[track_caller]
fn report(folder: &Folder) -> Value {
    let mut report = folder.json(&["check"]);
    report["warnings"].take();
    report
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn utf32(text: &str, unit: fn(u32) -> [u8; 4]) -> Vec<u8> {
    text.chars().map(u32::from).flat_map(unit).collect()
}

fn marked(text: &str) -> String {
    format!("\u{feff}{text}")
}

fn legacy(text: &str, encoding: &'static Encoding) -> Vec<u8> {
    let (bytes, _, has_gaps) = encoding.encode(text);
    assert!(!has_gaps);
    bytes.into()
}

/// Alice's profile, as text that declares `label`.
fn profile(label: &str, organization: &str) -> String {
    let text = fixture(ON_DUTY).replace("UTF-8", label);
    text.replace(ORGANIZATION, organization)
}

#[track_caller]
fn organization(profile: impl AsRef<[u8]>) -> Value {
    let folder = export("");
    folder.write(ON_DUTY, profile);
    report(&folder)["users"][ALICE]["mission-critical-organization"].take()
}

#[track_caller]
fn refused(name: &str, content: impl AsRef<[u8]>, expected: &str) {
    let folder = site();
    folder.write(name, content);
    folder.fails(&["check"], &format!("{name}:{expected}"));
}

type Form = fn(&str) -> Vec<u8>;

/// Saves each file of the site in `form`, one more at a time. XML keeps declaring UTF-8.
fn assert_same_site(form: Form) {
    let folder = site();
    let clean = report(&folder);
    assert_eq!(clean["documents-passed-over"], Value::Array(Vec::new()));
    for name in PLAIN_FILES.into_iter().chain(XML_FILES) {
        folder.write(name, form(&folder.read(name)));
        assert_eq!(report(&folder), clean, "{name}");
    }
}

/// Logs on from a folder that holds nothing but the token.
#[track_caller]
fn assert_logs_on(server: &Server, user: &str, token_file: Vec<u8>) {
    let away = Folder::empty();
    away.write("token", token_file);
    let address = format!("--server=TCP:{}", server.sip_tcp);
    let mut listen = server.command(&["--json", "listen", "--token-file=token"]);
    listen.args(["--as", user, &address]).current_dir(&away.0);
    let event = crate::common::Process::spawn(&mut listen).json();
    assert_eq!(event["event"], "logged-on");
    assert_eq!(event["user"], ALICE);
}

macro_rules! forms {
    ($($name:ident: $form:expr,)*) => {
        $(
            #[test]
            fn $name() {
                assert_same_site($form);
            }
        )*

        #[test]
        fn a_token_file_in_each_form_logs_on() {
            let server = Server::start();
            let token = server.token("alice") + "\n";
            let forms: &[Form] = &[$($form),*];
            for form in forms {
                assert_logs_on(&server, "alice", form(&token));
            }
        }
    };
}

forms! {
    utf8_with_a_mark: |text| marked(text).into(),
    utf8_with_two_marks: |text| marked(&marked(text)).into(),
    utf16_le_with_a_mark: |text| utf16(&marked(text), u16::to_le_bytes),
    utf16_be_with_a_mark: |text| utf16(&marked(text), u16::to_be_bytes),
    utf16_le_without_a_mark: |text| utf16(text, u16::to_le_bytes),
    utf16_be_without_a_mark: |text| utf16(text, u16::to_be_bytes),
    utf32_le_with_a_mark: |text| utf32(&marked(text), u32::to_le_bytes),
    utf32_be_with_a_mark: |text| utf32(&marked(text), u32::to_be_bytes),
    utf32_le_without_a_mark: |text| utf32(text, u32::to_le_bytes),
    utf32_be_without_a_mark: |text| utf32(text, u32::to_be_bytes),
    crlf: |text| text.replace('\n', "\r\n").into(),
    lone_cr: |text| text.replace('\n', "\r").into(),
    no_last_line_end: |text| text.trim_end().into(),
    as_powershell_saves_it: |text| utf16(&marked(&text.replace('\n', "\r\n")), u16::to_le_bytes),
}

#[test]
fn xml_in_a_declared_legacy_encoding() {
    for (label, encoding, name) in [
        ("ISO-8859-1", WINDOWS_1252, "Sécurité"),
        ("windows-1252", WINDOWS_1252, "Cœur – €"),
        ("Windows-1251", WINDOWS_1251, "Пожарная охрана"),
        ("Shift_JIS", SHIFT_JIS, "東京消防庁"),
        ("ISO-2022-JP", ISO_2022_JP, "東京消防庁"),
        ("GB2312", GBK, "消防救援"),
    ] {
        let text = profile(label, name);
        assert_eq!(organization(legacy(&text, encoding)), name, "{label}");
        let loose = format!("\r\n{}", text.replace('"', "'").replace('\n', "\r\n"));
        assert_eq!(organization(legacy(&loose, encoding)), name, "{label}");
    }
}

#[test]
fn each_kind_of_document_may_declare_a_legacy_encoding() {
    let folder = site();
    let clean = report(&folder);
    for name in XML_FILES {
        let text = folder.read(name).replace("UTF-8", "ISO-8859-1") + "<!-- é -->";
        folder.write(name, legacy(&text, WINDOWS_1252));
        assert_eq!(report(&folder), clean, "{name}");
    }
}

#[test]
fn unicode_outranks_a_declaration_that_an_editor_left_behind() {
    for label in [
        "ISO-8859-1",
        "UTF-16",
        "UTF-32",
        "US-ASCII",
        "Shift_JIS",
        "ANSI",
    ] {
        let (name, text) = ("Süd à €", profile(label, "Süd à €"));
        assert_eq!(organization(marked(&text)), name, "{label}");
        assert_eq!(
            organization(utf16(&text, u16::to_be_bytes)),
            name,
            "{label}"
        );
        assert_eq!(organization(text), name, "{label}");
    }
}

#[test]
fn an_undeclared_legacy_encoding_is_named_with_its_line() {
    const CAUSE: &str = "this line is not UTF-8, and may be in a code page such as windows-1252; \
                         save the file as UTF-8";
    for end in ["\n", "\r\n", "\r"] {
        let text = legacy(&format!("{end}{end}é"), WINDOWS_1252);
        for name in PLAIN_FILES.into_iter().chain([SERVICE]) {
            refused(name, &text, &format!("3: {CAUSE}"));
        }
    }
    let undeclared = fixture(ON_DUTY).replace(" encoding=\"UTF-8\"", "");
    refused(
        ON_DUTY,
        legacy(&undeclared, WINDOWS_1252),
        &format!("8: {CAUSE}"),
    );

    let folder = Folder::site();
    folder.write("token", b"\n\xe9");
    let send = [
        "send",
        "--as=a",
        "--to=b",
        "--token-file=token",
        "--server=127.0.0.1:0",
        "x",
    ];
    folder.fails(&send, &format!("token:2: {CAUSE}"));
}

#[test]
fn an_unknown_declared_encoding_is_named() {
    let text = legacy(&profile("IBM850", "Süd"), WINDOWS_1252);
    refused(
        ON_DUTY,
        text,
        "1: the declared encoding \"IBM850\" is not known",
    );
    let shifted = profile("ISO-2022-KR", "\x1b$)C");
    refused(ON_DUTY, shifted, "1: the declared encoding \"ISO-2022-KR\"");
}

#[test]
fn a_declaration_that_contradicts_the_bytes_is_named() {
    let latin1 = |label| legacy(&profile(label, "café"), WINDOWS_1252);
    for (label, cause) in [
        ("UTF-8", "UTF-8, and may be in a code page"),
        ("UTF-16", "UTF-8, nor UTF-16, which the file declares"),
        ("US-ASCII", "UTF-8, nor US-ASCII, which the file declares"),
        ("Shift_JIS", "Shift_JIS, which the file declares"),
    ] {
        refused(
            ON_DUTY,
            latin1(label),
            &format!("8: this line is not {cause}"),
        );
    }
    let behind_a_mark = [marked("").into(), latin1("ISO-8859-1")].concat();
    refused(ON_DUTY, behind_a_mark, "8: this line is not UTF-8");
}

#[test]
fn bytes_that_fit_both_utf8_and_the_declaration_are_not_guessed_at() {
    let bytes = legacy(&profile("GBK", "一"), GBK);
    assert!(str::from_utf8(&bytes).is_ok());
    refused(
        ON_DUTY,
        bytes,
        "8: this line reads both as UTF-8 and as GBK",
    );
}

#[test]
fn damaged_or_mixed_unicode_is_named_with_its_line() {
    let start = marked("\n\n");
    let (wide, wider) = (
        utf16(&start, u16::to_le_bytes),
        utf32(&start, u32::to_be_bytes),
    );
    for (bytes, cause) in [
        ([&wide, &b"#"[..]], "is not UTF-16"),
        ([&wide, &b"\x00\xd8#\x00"[..]], "is not UTF-16"),
        ([&wider, &b"\x00\x11\x00\x00"[..]], "is not UTF-32"),
        (
            [b"\n\n", &b"#\x00\n\x00"[..]],
            "holds a NUL, as when part of a file is UTF-16",
        ),
    ] {
        refused(
            "directory.toml",
            bytes.concat(),
            &format!("3: this line {cause}"),
        );
    }
}

#[test]
fn a_host_may_be_in_any_case_and_in_another_each_time() {
    let spellings = ["MCX.EXAMPLE", "Mcx.Example", "mcx.example"];
    for first in 0..spellings.len() {
        let folder = site();
        let clean = report(&folder);
        let mut spellings = spellings.iter().cycle().skip(first);
        for name in PLAIN_FILES.into_iter().chain(XML_FILES) {
            let text = folder.read(name);
            let pieces = text.split_inclusive("mcx.example");
            let respelled = pieces.map(|it| it.replace("mcx.example", spellings.next().unwrap()));
            folder.write(name, respelled.collect::<String>());
        }
        assert_eq!(report(&folder), clean);
    }
}

#[test]
fn the_user_part_keeps_its_case() {
    let folder = site().edit("directory.toml", "sip:Erin@", "sip:Alice@");
    let users = &report(&folder)["users"];
    assert_eq!(users["sip:Alice@mcx.example"]["tags"][0], "Süd");
    assert_eq!(users[ALICE]["user-profile-index"], 2);
}

#[test]
fn an_id_in_two_cases_is_defined_twice() {
    for (table, id, other) in [
        ("user", "sip:Erin", "directory.toml:11"),
        ("user", "sip:alice", "off-duty.xml:2"),
        ("document-user", "sip:alice", "directory.toml:6"),
        ("group", "sip:crew", "directory.toml:16"),
        ("group", "sip:keys", "fire.xml:34"),
    ] {
        let folder = site();
        let again = format!("{DIRECTORY}[[{table}]]\nid = '{id}@MCX.Example'");
        folder.write("directory.toml", again);
        folder.fails(&["check"], &format!("{id}@mcx.example is defined twice"));
        folder.fails(&["check"], other);
    }
}

#[test]
fn the_case_of_a_folder_s_name_means_nothing() {
    const FOLDER: &str = "documents/users/sip:alice@MCX.Example";
    let folder = site();
    let (clean, path) = (report(&folder), |name| folder.0.path().join(name));
    fs::rename(path("documents/users/alice"), path(FOLDER)).unwrap();
    assert_eq!(report(&folder)["users"], clean["users"]);
    let copy = format!("{}/off-duty.xml", FOLDER.to_lowercase());
    folder.write(
        &copy,
        fixture(OFF_DUTY).replace("mcx.example", "MCX.example"),
    );
    folder.fails(&["check"], &format!("{ALICE} is defined twice"));
}

#[test]
fn a_token_may_spell_the_host_in_any_case() {
    // Only a listed user can log on, so the token's ID must be found in the directory.
    let server = Server::with(Overrides {
        directory: Some(&|_| "[[user]]\nid = 'sip:alice@Mcx.Example'".into()),
        ..Overrides::default()
    });
    let jwks = fs::read_to_string(server.dir().join("jwks.json")).unwrap();
    let signer = Signer::new(&jwks, None, None).unwrap();
    let token = signer
        .sign("sip:alice@MCX.EXAMPLE", u32::MAX.into())
        .unwrap();
    for user in ["alice", "alice@mcx.EXAMPLE"] {
        assert_logs_on(&server, user, token.clone().into());
    }
}
