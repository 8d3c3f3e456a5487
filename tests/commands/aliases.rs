//! Functional aliases.

use serde_json::json;

use crate::scene::{assert_has, crew, refused, results, run};
use crate::{assert_holds, fail, id, listen};

const CHIEF: &str = "sip:chief@mcx.example";

#[test]
fn an_alias_is_called_by_message_invite_and_refer() {
    let server = crew();
    let bob = listen(&server, "bob", &["--alias=chief"]);
    for way in [&[][..], &["--msrp"], &["--msrp", "--pre-established"]] {
        let send = ["send", "--as=alice", "--to-alias=chief", "--wait=120", "x"];
        let lines = results(&server, &send, way);
        assert_eq!(lines[0]["pre-established"], way.len() == 2);
        assert_eq!(lines[1]["from"], id("bob").as_str());
        assert_has(&bob.json(), json!({ "text": "x", "called-alias": CHIEF }));
    }
}

#[test]
fn an_alias_is_shown_taken_over_and_ends_with_its_client() {
    let server = crew();
    let bob = listen(&server, "bob", &["--alias=chief"]);
    let status = ["alias", "status", "--of=bob"];
    let shown = run(&server, &status, &["--as=alice"]);
    assert_eq!(shown["aliases"], json!([CHIEF]));
    assert_eq!(refused(&server, &status, &["--as=dave"])[0], 403);

    let send = ["send", "--to=bob", "--alias=chief", "x"];
    let (_, error) = fail(server.command(&send).arg("--as=dave"));
    assert_holds(&error, &["did not give", CHIEF]);
    let (_, error) = fail(server.command(&send).arg("--as=carol"));
    assert_holds(&error, &["--take-over"]);
    run(&server, &send, &["--as=carol", "--take-over"]);
    let mut lines = [bob.json(), bob.json()];
    lines.sort_by_key(|it| it["event"].to_string());
    assert_has(&lines[0], json!({ "event": "alias-lost", "alias": CHIEF }));
    assert_has(&lines[1], json!({ "event": "message", "alias": CHIEF }));
    let status = ["alias", "status", "--as=alice", "--of=carol"];
    assert!(results(&server, &status, &[]).is_empty());
}

#[test]
fn a_bound_alias_goes_with_requests_to_its_group() {
    let server = crew();
    let bob = listen(&server, "bob", &["--affiliate=crew"]);
    let binding = ["chief", "--group=crew", "--as=alice"];
    let (_, error) = fail(server.command(&["alias", "bind"]).args(binding));
    assert_holds(&error, &["mcdata listen --alias"]);
    let _holder = listen(&server, "alice", &["--alias=chief"]);
    assert_eq!(run(&server, &["alias", "bind"], &binding)["event"], "bound");
    let send = ["send", "--as=alice", "--group=crew", "x"];
    run(&server, &send, &[]);
    assert_eq!(bob.json()["alias"], CHIEF);
    run(&server, &["alias", "unbind"], &binding);
    run(&server, &send, &[]);
    assert_eq!(bob.json()["alias"], json!(null));
    let unknown = ["alias", "bind", "chief", "--group=none", "--as=alice"];
    assert_eq!(refused(&server, &unknown, &[]), json!([403, 177]));
}
