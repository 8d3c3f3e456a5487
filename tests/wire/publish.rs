//! Service authorisation and settings by PUBLISH (TS 24.282 clause 7.3.3), and affiliation.

use crate::call::{Invite, Party, by_criteria};
use crate::participants::CREW;
use crate::phone::{INFO, PSI, Phone, Sip, credentials, info, multipart, wrapped};
use crate::{Server, site};

pub const FOR_EVER: &str = "Expires: 4294967295\r\n";
const FAILED: &str = "101 service authorisation failed";
const TOO_MANY: &str = "228 maximum number of service authorizations reached";
const MAY_NOT_START: &str =
    "238 user not authorised to initiate the adhoc group data communication";
const GROUPS: &str = r#"
[[group]]
id = "sip:rail@mcx.example"
members = ["sip:frank@mcx.example", "sip:heidi@mcx.example"]
[[group]]
id = "sip:road@mcx.example"
members = ["sip:heidi@mcx.example"]
[[group]]
id = "sip:shut@mcx.example"
members = ["sip:frank@mcx.example"]
on-network-disabled = true
[[user]]
id = "sip:heidi@mcx.example"
max-affiliations-n2 = 1
allow-request-affiliated-groups = true
allow-request-to-affiliate-other-users = true
"#;

impl Phone {
    fn publish(&mut self, event: &str, headers: &str, body: (&str, &[u8])) -> Sip {
        let mut dialog = self.dialog(PSI, PSI);
        self.ask(
            &mut dialog,
            "PUBLISH",
            &format!("Event: {event}\r\n{headers}"),
            body,
        )
    }

    pub fn settings(&mut self, headers: &str, params: &str, profile: Option<u8>) -> Sip {
        let index = profile.map(|it| format!("<m:selected-user-profile-index><m:user-profile-index>{it}</m:user-profile-index></m:selected-user-profile-index>"));
        let settings = format!(
            "<poc-settings xmlns=\"urn:oma:params:xml:ns:poc:poc-settings\" xmlns:m=\"urn:3gpp:mcsSettings:1.0\"><entity id=\"c1\">{}</entity></poc-settings>",
            index.unwrap_or_default()
        );
        let (kind, body) = multipart(&[
            (INFO, info(params).as_bytes()),
            ("application/poc-settings+xml", settings.as_bytes()),
        ]);
        self.publish("poc-settings", headers, (kind, &body))
    }

    pub fn refresh(&mut self, event: &str, last: &Sip, expires: u32) -> Sip {
        self.publish(
            event,
            &format!(
                "SIP-If-Match: {}\r\nExpires: {expires}\r\n",
                last.header("SIP-ETag")
            ),
            ("", b""),
        )
    }

    /// Publishes the groups that a client of `user` wants.
    fn affiliate(
        &mut self,
        headers: &str,
        (user, client): &(String, String),
        groups: &[&str],
    ) -> Sip {
        let wanted: String = groups
            .iter()
            .map(|it| format!("<a:affiliation group=\"sip:{it}@mcx.example\"/>"))
            .collect();
        let pidf = format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:a=\"urn:3gpp:ns:mcdataPresInfo:1.0\" entity=\"{user}\">\
             <tuple id=\"{client}\"><status>{wanted}</status></tuple><a:p-id>p{}</a:p-id></presence>",
            groups.len()
        );
        self.publish_presence(headers, user, &pidf)
    }

    pub fn publish_presence(&mut self, headers: &str, user: &str, pidf: &str) -> Sip {
        let (kind, body) = multipart(&[
            (INFO, info(&about(user)).as_bytes()),
            ("application/pidf+xml", pidf.as_bytes()),
        ]);
        self.publish("presence", headers, (kind, &body))
    }

    fn identity(&self) -> (String, String) {
        (self.user.clone(), self.client_id())
    }

    /// Affiliates this client to exactly these groups.
    pub fn join(&mut self, groups: &[&str]) {
        self.affiliate(FOR_EVER, &self.identity(), groups).is(200);
    }
}

pub fn about(user: &str) -> String {
    wrapped("mcdata-request-uri", user)
}

fn groups(notify: &Sip) -> Vec<String> {
    let text = notify.text();
    let groups: Vec<_> = text
        .split(" group=\"sip:")
        .skip(1)
        .map(|it| it.split('@').next().unwrap().into())
        .collect();
    assert_eq!(text.matches("status=\"affiliated\"").count(), groups.len());
    groups
}

#[test]
fn a_publish_logs_on_and_its_entity_tag_refreshes_and_logs_off() {
    let server = Server::start();
    let (mut alice, mut bob) = (
        Phone::on(&server, "alice"),
        Phone::tcp(server.sip_tcp, "bob"),
    );
    let first = bob
        .settings(
            FOR_EVER,
            &credentials(&server.token_expiring("bob", 1000), "c1"),
            Some(1),
        )
        .is(200);
    assert!((900..=1000).contains(&first.header("Expires").parse().unwrap()));
    assert!(first.body.is_empty());
    Invite::session(&["bob"]).send(&mut alice);
    let mut bob = Party::answer(bob).phone;

    let second = bob.refresh("poc-settings", &first, 600).is(200);
    assert_eq!(second.header("Expires"), "600");
    assert_ne!(second.header("SIP-ETag"), first.header("SIP-ETag"));
    bob.refresh("poc-settings", &first, 600).is(412);
    alice.refresh("poc-settings", &second, 0).is(412);
    bob.publish("poc-settings", "", ("", b"")).is(400);
    bob.publish("poc-settings", "SIP-If-Match: a, b\r\n", ("", b""))
        .is(400);
    assert!(
        bob.publish("dialog", "", ("", b""))
            .is(489)
            .header("Allow-Events")
            .contains("poc-settings")
    );

    assert_eq!(
        bob.refresh("poc-settings", &second, 0)
            .is(200)
            .header("Expires"),
        "0"
    );
    assert_eq!(server.metric("mcdata_bindings"), 1);
    bob.refresh("poc-settings", &second, 600).is(412);
    bob.settings(FOR_EVER, "", None)
        .warns(404, "141 user unknown to the participating function");
    bob.settings(
        "Expires: 1\r\n",
        &credentials(&server.token("bob"), "c1"),
        None,
    )
    .is(200);
    server.await_metric("mcdata_bindings", 1);
}

#[test]
fn of_ten_publishes_with_one_entity_tag_one_succeeds() {
    let server = Server::start();
    let mut bob = Phone::tcp(server.sip_tcp, "bob");
    let first = bob
        .settings(FOR_EVER, &credentials(&server.token("bob"), "c1"), None)
        .is(200);
    let headers = format!(
        "Event: poc-settings\r\n{FOR_EVER}SIP-If-Match: {}\r\n",
        first.header("SIP-ETag")
    );
    let mut dialogs = [(); 10].map(|()| bob.dialog(PSI, PSI));
    dialogs
        .iter_mut()
        .for_each(|it| bob.tell(it, "PUBLISH", &headers, ("", b"")));
    let mut statuses = dialogs.map(|mut it| bob.outcome(&mut it, "PUBLISH").head[8..11].to_owned());
    statuses.sort();
    assert_eq!(statuses.concat(), format!("200{}", "412".repeat(9)));
}

#[test]
fn a_publish_meets_both_limits_the_gateway_and_the_token() {
    let users = r#"
        [[user]]
        id = "sip:erin@mcx.example"
        user-max-simultaneous-authorizations = 1
        gateway = "sip:alice@mcx.example"
    "#;
    let server = site(
        &[(
            "max-simultaneous-authorizations = 4",
            "max-simultaneous-authorizations = 2",
        )],
        users,
    );
    let (mut bob, token) = (Phone::tcp(server.sip_tcp, "bob"), server.token("bob"));
    bob.settings(FOR_EVER, &credentials("forged", "c1"), None)
        .warns(403, FAILED);
    bob.settings(FOR_EVER, &credentials(&server.token("carol"), "c1"), None)
        .warns(403, FAILED);
    bob.settings(FOR_EVER, "<mcdata-access-token type=\"Encrypted\"/>", None)
        .warns(403, "140 unable to decrypt XML content");
    assert!(
        bob.settings(FOR_EVER, &credentials(&token, "c1"), None)
            .is(200)
            .body
            .is_empty()
    );
    for _ in 0..2 {
        let second = bob
            .settings(FOR_EVER, &credentials(&token, "c2"), None)
            .is(200);
        assert_eq!(second.element("multiple-devices-ind"), "true");
    }
    bob.settings(FOR_EVER, &credentials(&token, "c3"), None)
        .warns(486, TOO_MANY);

    let (mut erin, token) = (Phone::tcp(server.sip_tcp, "erin"), server.token("erin"));
    let through_gateway = credentials(&token, "c1") + "<gw-mcdata-usage>true</gw-mcdata-usage>";
    erin.settings(FOR_EVER, &through_gateway, None)
        .warns(403, FAILED);
    let _gateway = Phone::on(&server, "alice");
    erin.settings(FOR_EVER, &through_gateway, None).is(200);
    erin.settings(FOR_EVER, &credentials(&token, "c2"), None)
        .warns(486, TOO_MANY);
}

#[test]
fn the_selected_profile_applies_and_otherwise_the_pre_selected_one() {
    let profiles = r#"
        [[user]]
        id = "sip:erin@mcx.example"
        user-profile-index = 1
        [[user]]
        id = "sip:erin@mcx.example"
        user-profile-index = 2
        pre-selected-indication = true
        allow-adhoc-group-data-comn = false
    "#;
    let server = site(&[], profiles);
    let (mut erin, invite) = (Phone::on(&server, "erin"), Invite::session(&["bob"]));
    invite.outcome(&mut erin).warns(403, MAY_NOT_START);
    let own = about(&erin.user);
    erin.settings(FOR_EVER, &own, Some(3)).warns(403, FAILED);
    erin.settings(FOR_EVER, &about("sip:bob@mcx.example"), Some(1))
        .is(403);
    let selected = erin.settings(FOR_EVER, &own, Some(1)).is(200);
    erin.log_on(&server.token("erin")).is(200);
    let refreshed = erin.refresh("poc-settings", &selected, 600).is(200);
    invite.outcome(&mut erin).is(480);

    // The settings expire, and the binding that REGISTER made does not.
    erin.refresh("poc-settings", &refreshed, 1).is(200);
    crate::common::eventually(|| {
        let outcome = invite.outcome(&mut erin);
        outcome
            .head
            .contains(MAY_NOT_START)
            .then_some(())
            .ok_or(outcome.head)
    });
}

#[test]
fn affiliation_is_published_and_its_result_notified() {
    let server = site(&[], &format!("{CREW}{GROUPS}"));
    let (mut alice, mut frank) = (Phone::on(&server, "alice"), Phone::on(&server, "frank"));
    let me = frank.identity();
    let (mut subscription, accepted) = frank.subscribe(PSI, "presence", u32::MAX, &about(&me.0));
    subscription.to = accepted.is(200).header("To").into();
    assert_eq!(
        groups(&frank.notified().has(&format!("<tuple id=\"{}\"", me.1))),
        [""; 0]
    );

    let brief = frank.affiliate("Expires: 3600\r\n", &me, &["fire"]).is(423);
    assert_eq!(brief.header("Min-Expires"), "4294967295");
    let first = frank
        .affiliate(FOR_EVER, &me, &["fire", "rail", "road", "shut", "none"])
        .is(200);
    let notify = frank.notified().has("p-id>p5<");
    assert_eq!(notify.header("Content-Type"), "application/pidf+xml");
    assert_eq!(groups(&notify), ["fire", "rail"]);

    let dialog = by_criteria("affiliated:sip:rail@mcx.example").send(&mut alice);
    let mut frank = Party::answer(frank);
    let _alice = Party::answered(alice, dialog);
    let second = frank.phone.affiliate(
        &format!("{FOR_EVER}SIP-If-Match: {}\r\n", first.header("SIP-ETag")),
        &me,
        &["fire"],
    );
    assert_eq!(groups(&frank.phone.notified().has("p-id>p1<")), ["fire"]);
    frank.phone.released();
    let mut frank = frank.phone;
    frank.refresh("presence", &first, 0).is(412);
    frank.refresh("presence", &second, 0).is(200);
    assert_eq!(groups(&frank.notified()), [""; 0]);

    frank
        .ask(
            &mut subscription,
            "SUBSCRIBE",
            "Event: presence\r\nExpires: 0\r\n",
            ("", b""),
        )
        .is(200);
    assert!(
        frank
            .notified()
            .header("Subscription-State")
            .starts_with("terminated")
    );
    server.await_metric("mcdata_subscriptions", 0);
    server.await_metric("mcdata_watched_users", 0);
}

#[test]
fn implicit_affiliation_the_cap_and_acting_for_another_user() {
    let server = site(&[], &format!("{CREW}{GROUPS}"));
    let [mut erin, mut frank, mut heidi] =
        ["erin", "frank", "heidi"].map(|it| Phone::on(&server, it));
    let fetch = |phone: &mut Phone, user: &str| {
        phone
            .subscribe(
                PSI,
                "presence",
                0,
                &about(&format!("sip:{user}@mcx.example")),
            )
            .1
            .is(200);
        let notify = phone.notified();
        assert!(
            notify
                .header("Subscription-State")
                .starts_with("terminated")
        );
        groups(&notify)
    };
    assert_eq!(fetch(&mut erin, "erin"), ["fire"]);
    heidi
        .affiliate(FOR_EVER, &heidi.identity(), &["road", "rail"])
        .is(200);
    let mut tablet = Phone::on(&server, "heidi");
    tablet
        .affiliate(FOR_EVER, &tablet.identity(), &["rail", "road"])
        .is(200);
    assert_eq!(fetch(&mut heidi, "heidi"), ["road", "road"]);

    let may_not = "user not authorised for another user's affiliations or aliases";
    erin.affiliate(FOR_EVER, &frank.identity(), &["rail"])
        .warns(403, may_not);
    erin.subscribe(PSI, "presence", 0, &about(&frank.user))
        .1
        .warns(403, may_not);
    heidi
        .affiliate(FOR_EVER, &frank.identity(), &["rail"])
        .is(200);
    assert_eq!(fetch(&mut frank, "frank"), ["rail"]);

    heidi
        .subscribe(PSI, "presence", 600, &about(&frank.user))
        .1
        .is(200);
    assert_eq!(groups(&heidi.notified()), ["rail"]);
    drop(frank);
    assert!(!heidi.notified().text().contains("<tuple"));
    drop((erin, heidi, tablet));
    server.await_idle();
}
