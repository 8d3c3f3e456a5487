//! Service authorisation by REGISTER (TS 24.282 clause 7.3.2), and who a request comes from.

use crate::call::Invite;
use crate::phone::{Phone, TAGS, credentials};
use crate::{Server, site};

const FAILED: &str = "101 service authorisation failed";
const UNKNOWN: &str = "141 user unknown to the participating function";

/// A known caller gets as far as finding that nobody can be reached.
fn is_known(phone: &mut Phone, headers: &str) -> bool {
    let response = Invite::standalone(&["nobody"])
        .with(|it| it.headers += headers)
        .outcome(phone);
    let known = response.head.starts_with("SIP/2.0 480");
    if !known {
        response.warns(404, UNKNOWN);
    }
    known
}

#[test]
fn a_binding_is_made_refreshed_and_removed() {
    let server = Server::start();
    for mut phone in [
        Phone::tcp(server.sip_tcp, "alice"),
        Phone::udp(server.sip_udp, "alice"),
    ] {
        assert!(!is_known(&mut phone, ""));
        let contact = format!("<sip:phone@{}>", phone.address);
        let odd = ";+sip.instance=\"<urn:x:1>\";language=\"en,fr\";expires=600";
        let response = phone
            .register(
                &format!("{TAGS}{odd}"),
                &credentials(&server.token("alice"), "c1"),
            )
            .is(200);
        assert_eq!(response.header("Contact"), format!("{contact};expires=600"));
        assert!(is_known(&mut phone, ""));
        assert_eq!(
            phone
                .register(&format!("{TAGS};expires=900"), "")
                .is(200)
                .header("Expires"),
            "900"
        );
        assert_eq!(server.metric("mcdata_bindings"), 1);
        assert_eq!(
            phone
                .register(";expires=0", "")
                .is(200)
                .headers("Contact")
                .count(),
            0
        );
        assert!(!is_known(&mut phone, ""));
        phone.register(TAGS, "").warns(403, FAILED);
    }
}

#[test]
fn registering_without_the_feature_tags_logs_off() {
    let server = Server::start();
    Phone::on(&server, "alice").register("", "").is(200);
    assert_eq!(server.metric("mcdata_bindings"), 0);
}

#[test]
fn a_binding_ends_with_its_time_or_its_connection() {
    let server = Server::start();
    let mut brief = Phone::udp(server.sip_udp, "bob");
    brief
        .register(
            &format!("{TAGS};expires=1"),
            &credentials(&server.token("bob"), "c1"),
        )
        .is(200);
    drop(Phone::on(&server, "alice"));
    server.await_metric("mcdata_bindings", 0);
    assert!(!is_known(&mut brief, ""));
}

#[test]
fn a_huge_expires_is_cut_to_the_life_of_the_token() {
    let server = Server::start();
    let token = server.token_expiring("alice", 100);
    let response = Phone::tcp(server.sip_tcp, "alice")
        .register(";expires=4294967295", &credentials(&token, "c1"));
    assert!(response.is(200).header("Expires").parse::<u32>().unwrap() <= 100);
}

#[test]
fn a_bad_token_or_identity_gets_101_and_leaves_nothing() {
    let server = site(
        &[],
        "[[user]]\nid = \"sip:erin@mcx.example\"\nenabled = false\n",
    );
    let mut phone = Phone::udp(server.sip_udp, "alice");
    let foreign = Server::start().token("alice");
    for token in [
        "junk",
        &foreign,
        &server.token_expiring("alice", -5),
        &server.token("bob"),
    ] {
        phone.log_on(token).warns(403, FAILED);
    }
    Phone::udp(server.sip_udp, "erin")
        .log_on(&server.token("erin"))
        .warns(403, FAILED);
    assert!(!is_known(&mut phone, ""));
    for gauge in [
        "bindings",
        "dialogs",
        "sip_transactions",
        "sip_timers",
        "pending_tasks",
    ] {
        assert_eq!(server.metric(&format!("mcdata_{gauge}")), 0, "{gauge}");
    }
    assert_eq!(
        server.metric("mcdata_refusals_total{status=\"403\",warning=\"101\"}"),
        5
    );
}

#[test]
fn a_listed_public_identity_stands_for_its_user() {
    let server = Server::start();
    let mut phone = Phone::tcp(server.sip_tcp, "");
    phone.user = "tel:+15550100".into();
    phone.log_on(&server.token("bob")).warns(403, FAILED);
    phone.log_on(&server.token("alice")).is(200);
    assert!(is_known(&mut phone, ""));
}

#[test]
fn an_encrypted_token_gets_140() {
    let server = Server::start();
    let token = "<mcdata-access-token type=\"Encrypted\"><EncryptedData xmlns=\"http://www.w3.org/2001/04/xmlenc#\"/></mcdata-access-token>";
    Phone::tcp(server.sip_tcp, "alice")
        .register(TAGS, token)
        .warns(403, "140 unable to decrypt XML content");
}

#[test]
fn clients_of_one_user_are_counted_and_limited() {
    let server = site(
        &[],
        "[[user]]\nid = \"sip:erin@mcx.example\"\nuser-max-simultaneous-authorizations = 2\n",
    );
    for (user, limit) in [("erin", 2), ("bob", 4)] {
        let token = server.token(user);
        let mut phones: Vec<_> = (0..=limit)
            .map(|_| Phone::tcp(server.sip_tcp, user))
            .collect();
        for (index, phone) in phones.iter_mut().take(limit).enumerate() {
            assert_eq!(
                phone
                    .log_on(&token)
                    .is(200)
                    .text()
                    .contains("multiple-devices-ind"),
                index > 0
            );
        }
        phones[limit]
            .log_on(&token)
            .warns(486, "228 maximum number of service authorizations reached");
        phones[0].log_on(&token).is(200);
    }
}

#[test]
fn a_gateway_must_be_logged_on_first() {
    let server = site(
        &[],
        "[[user]]\nid = \"sip:erin@mcx.example\"\ngateway = \"sip:bob@mcx.example\"\n",
    );
    let params =
        credentials(&server.token("erin"), "c1") + "<gw-mcdata-usage>true</gw-mcdata-usage>";
    let mut erin = Phone::tcp(server.sip_tcp, "erin");
    erin.register(TAGS, &params).warns(403, FAILED);
    let _gateway = Phone::on(&server, "bob");
    erin.register(TAGS, &params).is(200);
}

#[test]
fn a_claimed_identity_counts_only_on_its_own_flow() {
    let server = Server::start();
    let (_alice, mut bob) = (Phone::on(&server, "alice"), Phone::on(&server, "bob"));
    let mut stranger = Phone::tcp(server.sip_tcp, "alice");
    assert!(!is_known(
        &mut stranger,
        "P-Asserted-Identity: <sip:alice@mcx.example>\r\n"
    ));
    stranger.register(";expires=0", "").warns(403, FAILED);
    assert!(!is_known(
        &mut bob,
        "P-Preferred-Identity: <sip:alice@mcx.example>\r\n"
    ));

    bob.user = "sip:carol@mcx.example".into();
    bob.log_on(&server.token("carol")).is(200);
    bob.user = "sip:anonymous@anonymous.invalid".into();
    assert!(is_known(
        &mut bob,
        "P-Preferred-Identity: <sip:carol@mcx.example>\r\n"
    ));
    assert!(is_known(
        &mut bob,
        "P-Preferred-Identity: <sip:bob@mcx.example>\r\n"
    ));
}

fn via(client: &str) -> String {
    format!("Via: SIP/2.0/TCP phone.invalid;branch=z9hG4bKx;received={client};rport=5060\r\n")
}

#[test]
fn log_on_through_an_untrusted_proxy_is_refused() {
    let server = Server::start();
    let mut proxy = Phone::tcp(server.sip_tcp, "alice");
    proxy.below = via("192.0.2.7");
    proxy.log_on(&server.token("alice")).warns(403, FAILED);
}

#[test]
fn behind_a_trusted_proxy_the_flow_includes_the_clients_address() {
    let server = site(&[("trusted = []", "trusted = [\"127.0.0.1\"]")], "");
    let mut proxy = Phone::tcp(server.sip_tcp, "alice");
    proxy.below = via("192.0.2.7");
    proxy.log_on(&server.token("alice")).is(200);
    assert!(is_known(&mut proxy, ""));
    proxy.below = via("192.0.2.8");
    assert!(!is_known(&mut proxy, ""));
    assert!(is_known(
        &mut proxy,
        "P-Asserted-Identity: <sip:alice@mcx.example>\r\n"
    ));
    assert!(!is_known(
        &mut proxy,
        "P-Asserted-Identity: <sip:bob@mcx.example>\r\n"
    ));
}

#[test]
fn udp_from_beyond_loopback_must_be_switched_on() {
    for (switch, status) in [("", 403), ("udp-log-on = true", 200)] {
        let server = site(
            &[(
                "trusted = []",
                &format!("trusted = [\"127.0.0.1\"]\n{switch}"),
            )],
            "",
        );
        let mut proxy = Phone::tcp(server.sip_tcp, "alice");
        proxy.below = via("192.0.2.7").replace("TCP", "UDP");
        proxy.log_on(&server.token("alice")).is(status);
    }
}
