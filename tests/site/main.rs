//! `mcdata init`, `check` and `token`, through the binary.

#[path = "../common/mod.rs"]
mod common;
mod documents;
mod forms;
mod policy;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Output};

use mcdata_security::{TokenError, Verifier, generate_jwks};
use serde_json::{Value, json};
use tempfile::TempDir;

const CONFIG: &str = include_str!("../fixtures/site/mcdata.toml");
const DIRECTORY: &str = include_str!("../fixtures/site/directory.toml");

struct Folder(TempDir);

impl Folder {
    fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// The example site, with a key.
    fn site() -> Self {
        let folder = Self::empty();
        folder.write("mcdata.toml", CONFIG);
        folder.write("directory.toml", DIRECTORY);
        folder.write("jwks.json", generate_jwks());
        folder
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn edit(self, name: &str, from: &str, to: &str) -> Self {
        let text = self.read(name);
        assert!(text.contains(from), "{name} has no {from}");
        self.write(name, text.replacen(from, to, 1));
        self
    }

    fn run(&self, args: &[&str]) -> Output {
        Command::new(env!("CARGO_BIN_EXE_mcdata"))
            .args(args)
            .current_dir(&self.0)
            .output()
            .unwrap()
    }

    #[track_caller]
    fn succeeds(&self, args: &[&str]) -> String {
        let output = self.run(args);
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&self.succeeds(&[args, &["--json"]].concat())).unwrap()
    }

    #[track_caller]
    fn fails(&self, args: &[&str], expected: &str) {
        let output = self.run(args);
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(
            matches!(output.status.code(), Some(1 | 2)),
            "{expected}: {error}"
        );
        assert!(
            error.contains(expected),
            "expected {expected:?} in {error:?}"
        );
    }
}

#[test]
fn init_writes_a_loopback_site_with_a_private_fresh_key() {
    let folder = Folder::empty();
    folder.succeeds(&["init", "a/b"]);
    let report = folder.json(&["check", "--config", "a/b/mcdata.toml"]);
    assert_eq!(
        report["sip"]["listen"],
        json!(["udp:127.0.0.1:5060", "tcp:127.0.0.1:5060"])
    );
    assert_eq!(report["data-dir"], "a/b/data");
    assert_eq!(report["users"].as_object().unwrap().len(), 4);
    let key = fs::metadata(folder.0.path().join("a/b/jwks.json")).unwrap();
    assert_eq!(key.permissions().mode() & 0o777, 0o600);

    folder.succeeds(&[
        "init",
        ".",
        "--sip-port=0",
        "--msrp-port=0",
        "--admin-port=0",
        "--cores=3",
    ]);
    let report = folder.json(&["check"]);
    assert_eq!(report["msrp"]["listen"], json!(["tcp:127.0.0.1:0"]));
    assert_eq!(report["cores"], 3);
    assert_ne!(folder.read("jwks.json"), folder.read("a/b/jwks.json"));
}

#[test]
fn the_settings_that_init_comments_out_are_valid_and_its_limits_are_the_defaults() {
    let folder = Folder::empty();
    folder.succeeds(&["init", "."]);
    let defaults = folder.json(&["check"]);
    fs::create_dir(folder.0.path().join("documents")).unwrap();
    folder.write("admin.token", "0123456789abcdef".repeat(2));
    for name in ["mcdata.toml", "directory.toml"] {
        let text = folder.read(name);
        let lines = text.lines().map(|line| match line.strip_prefix("# ") {
            Some(setting) if setting.contains(" = ") || setting.starts_with("[[") => setting,
            _ => line,
        });
        folder.write(name, lines.collect::<Vec<_>>().join("\n"));
    }
    let report = folder.json(&["check"]);
    assert_eq!(report["limits"], defaults["limits"]);
    assert_eq!(report["users"]["sip:dave@mcx.example"]["enabled"], false);
}

#[test]
fn init_never_overwrites() {
    let folder = Folder::empty();
    folder.write("jwks.json", "mine");
    folder.fails(&["init", "."], "jwks.json: already exists");
    folder.fails(
        &["init", "other", "--cores=0"],
        "cores: expected a positive integer",
    );
    assert_eq!(folder.read("jwks.json"), "mine");
    assert_eq!(fs::read_dir(&folder.0).unwrap().count(), 1);
}

#[test]
fn the_example_site_loads_and_users_override_the_default_key_by_key() {
    let folder = Folder::site();
    let report = folder.json(&["check"]);
    let dave = &report["users"]["sip:dave@mcx.example"];
    assert_eq!(dave["allow-adhoc-group-data-comn"], false);
    assert_eq!(dave["allow-adhoc-group-data-comn-participation"], true);
    assert_eq!(dave["allow-regroup"], Value::Null);
    assert_eq!(
        report["service"]["max-data-size-fd-bytes"],
        4_000_000_000_u64
    );
    assert_eq!(
        report["groups"]["sip:fire@mcx.example"]["members"][2],
        "sip:carol@mcx.example"
    );
    assert!(
        folder
            .succeeds(&["check"])
            .contains("limits.log-bytes = 33554432\n")
    );
}

#[test]
fn a_missing_file_says_what_to_do() {
    let folder = Folder::empty();
    folder.fails(
        &["check"],
        "./mcdata.toml: no such file; name one with --config",
    );
    let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/site/mcdata.toml");
    let args = ["check", "--config", example.to_str().unwrap()];
    folder.fails(&args, "mcdata.toml:21: tokens.jwks: ");
    folder.fails(&args, "run `mcdata init DIR` and copy the jwks.json");
}

#[test]
fn addresses_and_ranges_are_read_in_both_families() {
    let folder = Folder::site();
    folder.write(
        "mcdata.toml",
        r#"
        domain = "MCX.example"
        sip.listen = ["udp:[::]:5060", "udp:0.0.0.0:5060"]
        sip.advertise = "2001:db8::1"
        sip.trusted = ["192.0.2.9/24", "::1"]
        msrp.listen = ["tcp:[::1]:0"]
        msrp.connect-to = ["192.0.2.1:2855", "[2001:db8::]/32:1-9", "2001:db8::/64:7", "[::1]:7"]
        limits.legs = 1_000
    "#,
    );
    let report = folder.json(&["check"]);
    assert_eq!(report["psi"], "sip:mcdata@mcx.example");
    assert_eq!(report["sip"]["advertise"], "[2001:db8::1]");
    assert_eq!(report["sip"]["trusted"], json!(["192.0.2.0/24", "::1/128"]));
    let ranges = [
        "192.0.2.1/32:2855-2855",
        "2001:db8::/32:1-9",
        "2001:db8::/64:7-7",
        "::1/128:7-7",
    ];
    assert_eq!(report["msrp"]["connect-to"], json!(ranges));
    assert_eq!(
        (&report["admin"]["listen"], &report["limits"]["legs"]),
        (&Value::Null, &json!(1000))
    );
}

#[test]
fn configuration_errors_name_file_line_and_key() {
    for (from, to, expected) in [
        (
            "domain =",
            "domian =",
            ":1: domian: unknown key; the nearest known one is `domain`",
        ),
        ("domain =", "# domain =", ": domain: this key is required"),
        ("\"mcx.example\"", "“mcx.example”", ":1: domain: "),
        (
            "cores = 2",
            "cores = 0",
            ":3: cores: expected a positive integer",
        ),
        (
            "cores = 2",
            "cores = \"2\"",
            ":3: cores: expected a positive integer",
        ),
        (
            "\"127.0.0.1:9090\"",
            "\"0.0.0.0:9090\"",
            "admin.listen: other machines can reach 0.0.0.0:9090; name a file with a secret",
        ),
        (
            "cores = 2",
            "role = \"both\"",
            ":3: role: not supported yet",
        ),
        (
            "cores = 2",
            "io = \"kqueue\"",
            ":3: io: \"kqueue\": expected one of auto, uring, epoll",
        ),
        (
            "cores = 2",
            "drain-seconds = -1",
            ":3: drain-seconds: expected an integer from 0 to 86400",
        ),
        (
            "# documents",
            "documents",
            ":6: documents: ./documents: No such file",
        ),
        ("[admin]", "[cluster]", ":17: cluster: not supported yet"),
        (
            "trusted = []",
            "next-hop = \"udp:127.0.0.1:5070\"",
            ":10: sip.next-hop: 127.0.0.1 is not in sip.trusted",
        ),
        (
            "trusted = []",
            "next-hop = \"tcp:127.0.0.1:5060\"",
            ":10: sip.next-hop: 127.0.0.1:5060 is one of this server's own listeners",
        ),
        (
            "trusted = []",
            "next-hop = \"udp:192.0.2.1:5060\"\ntrusted = [\"192.0.2.1\"]",
            ":10: sip.next-hop: sip.listen has no listener with the transport",
        ),
        (
            "trusted = []",
            "trusted = [\n\"core\"]",
            ":11: sip.trusted: \"core\": expected an IP",
        ),
        ("udp:127.0.0.1", "tls:127.0.0.1", "TLS is not supported yet"),
        (
            "udp:127.0.0.1",
            "udp:0.0.0.0",
            ":9: sip.listen: udp:0.0.0.0:5060 is a wildcard",
        ),
        (
            "tcp:127.0.0.1:2855",
            "udp:127.0.0.1:2855",
            ":14: msrp.listen: MSRP does not run",
        ),
        (
            ":2855",
            ":65535",
            ":14: msrp.listen: 2 cores need a port each",
        ),
        (":9090", ":2856", "both need port 2856"),
        (
            "udp:127.0.0.1:5060",
            "udp:127.0.0.1:2855",
            "both need port 2855",
        ),
        (
            "# advertise = \"192.0.2.1\"",
            "advertise = \"192.0.2\"",
            ":15: msrp.advertise: ",
        ),
        (
            "# advertise = \"192.0.2.1\"",
            "connect-to = [\"[::1]:9-1\"]",
            ":15: msrp.connect-to: ",
        ),
    ] {
        Folder::site()
            .edit("mcdata.toml", from, to)
            .fails(&["check"], expected);
    }
}

#[test]
fn directory_errors_name_file_line_and_key() {
    let bob = "id = \"sip:bob@mcx.example\"";
    let shared = format!("{bob}\npublic-identities = [\"tel:+1-555-0100\"]");
    for (from, to, expected) in [
        (
            "allow-transmit-data",
            "allow-transmit",
            "nearest known one is `allow-transmit-data`",
        ),
        (
            bob,
            "id = \"sip:alice@MCX.example\"",
            "directory.toml:24: user.id: sip:alice@mcx.example is defined twice; the other is at ./directory.toml:16",
        ),
        (
            bob,
            &shared,
            ":25: user.public-identities: tel:+15550100 already belongs to sip:alice@",
        ),
        (
            bob,
            "id = \"bob\"",
            ":24: user.id: \"bob\": the URI has no scheme",
        ),
        (bob, "", ":23: user.id: this key is required"),
        (
            "[\"sip:fire@",
            "[\"sip:fir@",
            ":19: user.implicit-affiliations: no [[group]]",
        ),
        (
            bob,
            &format!("{bob}\nuser-profile-index = 256"),
            ":25: user.user-profile-index: expected an integer from 0 to 255",
        ),
        (
            "[service]",
            "[service]\nhang-time = '30s'",
            ":2: service.hang-time: \"30s\": expected a duration such as PT30S",
        ),
        (
            "this-group = true",
            "this-group = ['sip:dave@mcx.example']",
            "this-group: sip:dave@mcx.example is not a member",
        ),
        ("[[group]]", "[group]", "group: write [[group]]"),
        (DIRECTORY, "", "directory.toml: nobody could log on"),
    ] {
        Folder::site()
            .edit("directory.toml", from, to)
            .fails(&["check"], expected);
    }
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| text.into(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    let expected = Folder::site().json(&["check"]);
    for encode in encodings {
        let folder = Folder::site();
        for name in ["mcdata.toml", "directory.toml", "jwks.json"] {
            let text = folder.read(name).replace('\n', "\r\n");
            folder.write(name, encode(&format!("\u{feff}{text}")));
        }
        assert_eq!(folder.json(&["check"]), expected);
    }
    let folder = Folder::site();
    folder.write("directory.toml", b"\n# caf\xe9\n");
    folder.fails(&["check"], "directory.toml:2: this line is not UTF-8");
}

#[test]
fn token_prints_what_the_site_accepts() {
    let folder = Folder::site().edit(
        "mcdata.toml",
        "[tokens]",
        "[tokens]\nissuer = 'i'\naudience = 'a'",
    );
    let verifier = Verifier::new(&folder.read("jwks.json"), Some("i"), Some("a")).unwrap();
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    for user in ["alice", "alice@mcx.example", "sip:alice@MCX.example"] {
        let before = now();
        let token = folder.succeeds(&["token", user, "--lifetime", "2m"]);
        let claims = verifier.verify(token.trim(), before + 119).unwrap();
        assert_eq!(claims.mcdata_id, "sip:alice@mcx.example");
        assert_eq!(
            verifier.verify(token.trim(), now() + 120),
            Err(TokenError::Expired)
        );
    }
    assert_eq!(
        folder.json(&["token", "bob"])["mcdata-id"],
        "sip:bob@mcx.example"
    );
    folder.fails(&["token", "a b"], "\"a b\" is not a user");
    folder.fails(
        &["token", "alice", "--lifetime", "0"],
        "expected a positive time",
    );
}
