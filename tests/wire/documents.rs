//! One policy, as 3GPP documents and as directory.toml.

use crate::Server;
use crate::call::Invite;
use crate::common::Overrides;
use crate::phone::{PSI, Phone};
use crate::publish::FOR_EVER;
use crate::standby::pre_establish;

const EXPORT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/export");

#[test]
fn a_policy_behaves_the_same_as_documents_and_as_toml() {
    let documents = format!("documents = \"{EXPORT}/documents\"");
    for (directory, key) in [("local.toml", &*documents), ("equivalent.toml", "")] {
        let server = Server::with(Overrides {
            config: Some(&|text| text.replace("# documents = \"documents\"", key)),
            directory: Some(&|_| std::fs::read_to_string(format!("{EXPORT}/{directory}")).unwrap()),
        });
        let log_on = |user| Phone::tcp(server.sip_tcp, user).log_on(&server.token(user));
        let [mut alice, _second, _third] = [(); 3].map(|()| Phone::on(&server, "alice"));
        log_on("alice").warns(486, "228 maximum number of service authorizations reached");
        log_on("bob").warns(403, "101 service authorisation failed");
        alice
            .settings(FOR_EVER, "", Some(1))
            .warns(403, "101 service authorisation failed");

        alice.subscribe(PSI, "presence", 0, "").1.is(200);
        assert!(
            !alice
                .notified()
                .has("sip:fire@mcx.example")
                .text()
                .contains("sip:keys")
        );
        pre_establish().outcome(&mut alice).warns(
            403,
            "226 function not allowed due to pre-established session not supported",
        );
        let crowd: Vec<_> = (0..501).map(|n| format!("u{n}")).collect();
        let crowd: Vec<_> = crowd.iter().map(String::as_str).collect();
        Invite::session(&crowd[1..]).outcome(&mut alice).is(480);
        Invite::session(&crowd).outcome(&mut alice).warns(
            403,
            "242 maximum number of allowed adhoc group participants exceeded",
        );
        let urgent =
            Invite::session(&["bob"]).with(|it| it.headers += "Resource-Priority: mcpttp.15\r\n");
        urgent.outcome(&mut alice).warns(
            403,
            "233 user not authorised to initiate emergency communication",
        );
    }
}
