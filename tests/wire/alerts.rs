//! The ad hoc group emergency alert, and communications on its group.

use crate::call::{Invite, Party, by_criteria, gather};
use crate::line::short_data;
use crate::participants::{AREA, CREW, FAR, HERE};
use crate::phone::{INFO, LOCATION, Phone, Sip, info, location, multipart};
use crate::site;
use crate::standby::{Refer, Standby};

const UNKNOWN: &str = "240 can't determine the adhoc group participants";
const FOLLOWS_ALERT: &str =
    "<anyExt><adhoc-grp-emg-alert-grp-ind>true</adhoc-grp-emg-alert-grp-ind></anyExt>";

impl Phone {
    pub fn raise(&mut self, criteria: &str) -> Sip {
        let params = format!(
            "<anyExt><adhoc-alert-ind>true</adhoc-alert-ind><comn-participants-criteria>{criteria}</comn-participants-criteria></anyExt>"
        );
        let (kind, body) = multipart(&[
            (INFO, info(&params).as_bytes()),
            (LOCATION, location(HERE).as_bytes()),
        ]);
        self.message((kind, &body))
    }

    /// Returns the alert's group, having had the receipt.
    fn raised(&mut self, criteria: &str) -> String {
        let group = self
            .raise(criteria)
            .is(200)
            .element("mcdata-calling-group-id");
        self.alerted(&group, true)
            .has("<adhoc-alert-ind-rcvd>true<");
        group
    }

    fn cancel(&mut self, group: &str) -> Sip {
        let params = format!(
            "<mcdata-request-uri>{group}</mcdata-request-uri><anyExt><adhoc-alert-ind>false</adhoc-alert-ind></anyExt>"
        );
        self.message((INFO, info(&params).as_bytes()))
    }

    #[track_caller]
    fn alerted(&mut self, group: &str, stands: bool) -> Sip {
        let message = self.paged();
        assert_eq!(message.element("mcdata-calling-group-id"), group);
        assert_eq!(message.element("mcdata-request-uri"), self.user);
        message.has(&format!("<adhoc-alert-ind>{stands}<"))
    }
}

fn on_group(group: &str) -> Invite {
    let invite = Invite::session(&[]).with(|it| it.list = None);
    invite.with_param(&format!(
        "<mcdata-request-uri>{group}</mcdata-request-uri>{FOLLOWS_ALERT}"
    ))
}

#[test]
fn an_alert_reaches_late_arrivals_and_is_withdrawn_and_cancelled() {
    let server = site(&[], CREW);
    let [mut erin, mut bob, mut carol] = ["erin", "bob", "carol"].map(|it| Phone::on(&server, it));
    bob.report(HERE).is(200);
    let group = erin.raised(AREA);
    let alert = bob
        .alerted(&group, true)
        .has(&location(HERE))
        .has("<mc-org>City Fire<");
    assert_eq!(alert.element("mcdata-calling-user-id"), erin.user);
    assert_eq!(
        alert.header("P-Asserted-Service"),
        "urn:urn-7:3gpp-service.ims.icsi.mcdata"
    );

    carol.assert_undisturbed();
    carol.report(HERE).is(200);
    carol.alerted(&group, true);
    let mut tablet = Phone::on(&server, "carol");
    tablet.alerted(&group, true);
    bob.report(FAR).is(200);
    bob.alerted(&group, false);

    erin.cancel(&group).is(200);
    erin.alerted(&group, false)
        .has("<adhoc-alert-ind-rcvd>true<");
    carol.alerted(&group, false);
    tablet.alerted(&group, false);
    bob.report(HERE).is(200);
    erin.cancel(&group)
        .warns(403, "247 can't determine the adhoc group");
    on_group(&group).outcome(&mut erin).warns(403, UNKNOWN);
    server.await_count("mcdata_alert_messages_total{result=\"delivered\"}", 8);
    bob.assert_undisturbed();
    drop((erin, bob, carol, tablet));
    server.await_idle();
}

#[test]
fn a_communication_on_an_alerts_group_has_its_identity_and_members() {
    let server = site(&[], CREW);
    let (mut alice, mut erin) = (Phone::on(&server, "alice"), Standby::on(&server, "erin"));
    let group = alice.raised("fire");
    erin.phone.alerted(&group, true);

    // A member answers the alert, by REFER.
    let invite = Invite::session(&[])
        .with(|it| it.list = Some(vec![group.clone()]))
        .with_param(FOLLOWS_ALERT);
    let mut refer = erin.send(&Refer::like(&invite));
    let mut alice = Party::answer(alice);
    assert_eq!(alice.setup.element("mcdata-calling-group-id"), group);
    assert_eq!(
        erin.phone
            .outcome(&mut refer, "REFER")
            .is(200)
            .element("mcdata-calling-group-id"),
        group
    );
    let mut frank = Phone::on(&server, "frank");
    frank.alerted(&group, true);
    let mut frank = Party::answer(frank);
    let message = short_data("erin", b"on my way");
    assert_eq!(erin.line.say(&message), 200);
    assert_eq!(
        [alice.line.hear().body, frank.line.hear().body],
        [message.1.clone(), message.1]
    );

    // The raiser starts another, on demand. Without the indication the identity is not hers to use.
    let mut dialog = on_group(&group).send(&mut alice.phone);
    let request = frank.phone.expect("INVITE");
    frank
        .phone
        .reply(&request, "200 OK", &crate::call::sdp("sendrecv", "active"));
    assert_eq!(
        alice
            .phone
            .outcome(&mut dialog, "INVITE")
            .is(200)
            .element("mcdata-calling-group-id"),
        group
    );
    Invite::session(&["frank"])
        .with_param(&format!("<mcdata-request-uri>{group}</mcdata-request-uri>"))
        .send(&mut alice.phone);
    assert_ne!(
        frank
            .phone
            .expect("INVITE")
            .element("mcdata-calling-group-id"),
        group
    );
}

#[test]
fn raising_cancelling_and_calling_an_alerts_group_each_need_a_right() {
    let users = r#"
        [[user]]
        id = "sip:heidi@mcx.example"
        allow-activate-adhoc-group-emergency-alert = false
        allow-to-setup-data-comn-using-emergency-alert-adhoc-group = false
        [[user]]
        id = "sip:ivan@mcx.example"
        allow-cancel-emergency-alert-any-user = true
    "#;
    let server = site(&[], &format!("{CREW}{users}"));
    let [mut alice, mut erin, mut heidi, mut ivan] =
        ["alice", "erin", "heidi", "ivan"].map(|it| Phone::on(&server, it));
    heidi.raise("fire").has("<adhoc-alert-ind>false<").warns(
        403,
        "user not authorised to raise an adhoc group emergency alert",
    );
    for criteria in ["", "police", "rank:chief"] {
        alice.raise(criteria).warns(403, UNKNOWN);
    }
    let group = alice.raised("fire");
    erin.alerted(&group, true);
    on_group(&group).outcome(&mut heidi).warns(
        403,
        "238 user not authorised to initiate the adhoc group data communication",
    );
    on_group(&group)
        .with(|it| it.list = Some(vec![ivan.user.clone()]))
        .outcome(&mut erin)
        .warns(403, UNKNOWN);
    erin.cancel(&group).has("<adhoc-alert-ind>true<").warns(
        403,
        "user not authorised to cancel this adhoc group emergency alert",
    );
    ivan.cancel(&group).is(200);
    alice.alerted(&group, false);
    erin.alerted(&group, false);

    (0..16).for_each(|_| drop(alice.raised("fire")));
    alice
        .raise("fire")
        .warns(403, "too many of the user's alerts are outstanding");
}

#[test]
fn over_udp_a_withdrawal_waits_behind_its_alert() {
    let server = site(&[], CREW);
    let (mut alice, mut erin) = (Phone::on(&server, "alice"), Phone::on_udp(&server, "erin"));
    let group = alice.raised("fire");
    let alert = erin.expect("MESSAGE");
    alice.cancel(&group).is(200);
    alice.alerted(&group, false);
    erin.assert_undisturbed();
    erin.reply(&alert, "480 Temporarily Unavailable", "");
    erin.alerted(&group, false);
    server.await_count("mcdata_alert_messages_total{result=\"declined\"}", 1);
}

#[test]
fn sessions_by_criteria_cannot_keep_an_alert_out() {
    let server = site(
        &[
            ("# selections = 1024", "selections = 1"),
            ("cores = 2", "cores = 1"),
        ],
        CREW,
    );
    let (mut alice, [mut erin]) = gather(&server, by_criteria("fire"), ["erin"]);
    by_criteria("fire")
        .outcome(&mut alice.phone)
        .warns(500, "the server is overloaded");
    let group = alice.phone.raised("fire");
    erin.phone.alerted(&group, true);
    alice
        .phone
        .raise("fire")
        .warns(500, "the server is overloaded");
}
