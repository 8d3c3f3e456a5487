//! Emergency alerts to a prearranged group (TS 24.282 clause 16.2).

use crate::call::Form::Message;
use crate::participants::HERE;
use crate::phone::{LOCATION, Phone, Sip, id, location, wrapped};
use crate::priority::alert;
use crate::site;
use crate::warnings::{W113, W115, W120, W168};

const MAY_ALERT: (&str, &str) = (
    "# allow-emergency-adhoc-group-data-comn = true",
    "allow-activate-emergency-alert = true\nmission-critical-organization = \"City Fire\"",
);

impl Phone {
    /// Raises or cancels, and takes the receipt.
    #[track_caller]
    fn sound(&mut self, stands: bool, more: &str) {
        let client = format!(
            "<mcdata-client-id type=\"Normal\"><mcdataString>{}</mcdataString></mcdata-client-id>",
            self.client_id()
        );
        self.declare("station", &(alert(stands) + more + &client))
            .is(200);
        self.paged()
            .says("alert-ind", stands)
            .says("alert-ind-rcvd", true)
            .says("mcdata-client-id", self.client_id())
            .says("mcdata-calling-group-id", id("station"));
    }

    #[track_caller]
    fn warned(&mut self, by: &str, stands: bool) -> Sip {
        (self.paged().says("alert-ind", stands))
            .says("mcdata-request-uri", &self.user)
            .says("mcdata-calling-user-id", id(by))
            .says("mcdata-calling-group-id", id("station"))
    }
}

#[test]
fn an_alert_reaches_members_and_late_affiliates_until_it_is_cancelled() {
    let server = site(&[MAY_ALERT], "");
    let [mut alice, mut bob, mut carol, mut dave] =
        ["alice", "bob", "carol", "dave"].map(|it| Phone::on(&server, it));
    carol.join(&[]);
    alice.sound(true, "");
    server.await_metric("mcdata_alerts", 1);
    carol.assert_undisturbed();
    carol.join(&["station"]);
    let mut tablet = Phone::on(&server, "bob");
    for member in [&mut bob, &mut carol, &mut tablet] {
        let message = member.warned("alice", true).says("mc-org", "City Fire");
        assert_eq!(message.contents(LOCATION), [location(HERE).into_bytes()]);
        assert_eq!(
            message.header("P-Asserted-Service"),
            "urn:urn-7:3gpp-service.ims.icsi.mcdata"
        );
    }

    alice.sound(false, "");
    for member in [&mut bob, &mut carol, &mut tablet] {
        member.warned("alice", false).lacks("originated-by");
    }
    alice.declare("station", &alert(false)).is(404);
    Phone::on(&server, "carol").assert_undisturbed();
    dave.assert_undisturbed();
    drop((alice, bob, carol, dave, tablet));
    server.await_idle();
}

#[test]
fn an_alert_affiliates_its_sender() {
    let server = site(&[MAY_ALERT], "");
    let [mut bob, mut carol] = ["bob", "carol"].map(|it| Phone::on(&server, it));
    bob.join(&[]);
    bob.sound(true, "");
    carol.warned("bob", true);
    let data = Message.to_group("station");
    data.as_seen_by(&mut carol, &mut bob)
        .says("request-type", "group-sds");
}

#[test]
fn an_alert_needs_a_usable_group_membership_and_the_rights() {
    let directory = r#"
        [[group]]
        id = "sip:lent@mcx.example"
        preconfigured-group-use-only = true
        [[group]]
        id = "sip:shut@mcx.example"
        on-network-disabled = true
        members = ["sip:erin@mcx.example"]
        [[group]]
        id = "sip:calm@mcx.example"
        members = ["sip:erin@mcx.example", "sip:frank@mcx.example", "sip:grace@mcx.example", "sip:heidi@mcx.example"]
        mcdata-allow-emergency-alert = ["sip:frank@mcx.example", "sip:grace@mcx.example", "sip:heidi@mcx.example"]
        [[user]]
        id = "sip:frank@mcx.example"
        allow-activate-emergency-alert = false
        [[user]]
        id = "sip:grace@mcx.example"
        group-emergency-alert = "sip:station@mcx.example"
        [[user]]
        id = "sip:heidi@mcx.example"
        group-emergency-alert = "sip:calm@mcx.example"
    "#;
    let server = site(&[MAY_ALERT], directory);
    let raise = |user, group| Phone::on(&server, user).declare(group, &alert(true));
    for (group, status, text) in [
        ("nowhere", 404, W113),
        ("lent", 403, W168),
        ("shut", 403, W115),
        ("station", 403, W120),
    ] {
        raise("erin", group).warns(status, text);
    }
    for user in ["erin", "frank", "grace"] {
        raise(user, "calm").is(403).says("alert-ind", false);
    }
    server.await_idle();
    raise("heidi", "calm").is(200);
}

#[test]
fn cancelling_needs_a_right_and_another_user_s_alert_a_second_one() {
    let server = site(&[MAY_ALERT], "");
    let [mut alice, mut bob, mut carol] =
        ["alice", "bob", "carol"].map(|it| Phone::on(&server, it));
    bob.sound(true, "");
    alice.warned("bob", true);
    carol.warned("bob", true);
    let bobs = wrapped("originated-by", &id("bob"));
    bob.declare("station", &alert(false))
        .is(403)
        .says("alert-ind", true);
    alice
        .declare("station", &(alert(false) + &bobs))
        .is(403)
        .says("alert-ind", true);
    alice.declare("station", &alert(false)).is(404);

    let own = "allow-cancel-emergency-alert = true";
    server.edit(
        "directory.toml",
        own,
        &format!("{own}\nallow-cancel-emergency-alert-any-user = true"),
    );
    assert!(server.reload());
    alice.sound(false, &bobs);
    for member in [&mut bob, &mut carol] {
        member
            .warned("alice", false)
            .says("originated-by", id("bob"));
    }
    drop((alice, bob, carol));
    server.await_idle();
}
