//! Emergency and imminent peril communications (TS 24.282 clause 6.3.7).

use crate::call::Form::{File, Message, Session, Standalone};
use crate::call::{Invite, Party, answer_to, connect, gather, sdp};
use crate::line::short_data;
use crate::participants::HERE;
use crate::phone::{Dialog, INFO, LOCATION, Phone, Sip, ext, id, info, location, multipart, uri};
use crate::standby::{Refer, Standby};
use crate::warnings::{W149, W150, W233, W236};
use crate::{Server, service, site};

const EMERGENCY: &str = "emergency-ind";
const PERIL: &str = "imminentperil-ind";
const ALERT: &str = "alert-ind";

/// What it takes to raise a priority, one-to-one or in a prearranged group.
const RIGHTS: &str = r#"
allow-emergency-private-call = true
allow-emergency-group-call = true
allow-imminent-peril-call = true
"#;

/// Erin and frank have every right. Grace may raise a priority, but neither cancel it nor alert.
/// All are in the group `fire`, as are bob and carol, who have none of these rights.
fn brigade() -> Server {
    let user = |name: &str, keys: &str| format!("[[user]]\nid = \"{}\"{RIGHTS}{keys}", id(name));
    let all = "allow-cancel-private-emergency-call = true\nallow-cancel-group-emergency = true\n\
               allow-cancel-imminent-peril = true\nallow-emergency-adhoc-group-data-comn = true\n\
               allow-imminent-peril-adhoc-group-data-comn = true\nallow-activate-emergency-alert = true\n\
               allow-cancel-emergency-alert = true\nmission-critical-organization = \"City Fire\"\n";
    let members = ["bob", "carol", "erin", "frank", "grace"].map(id);
    let group = format!(
        "[[group]]\nid = \"sip:fire@mcx.example\"\nmembers = {members:?}\nmcdata-allow-transmit-data-in-this-group = true\n"
    );
    site(
        &[
            ("# emergency-resource", "emergency-resource"),
            ("# imminent-peril-resource", "imminent-peril-resource"),
            service("normal-resource-priority = \"mcpttp.0\""),
        ],
        &[
            user("erin", all),
            user("frank", all),
            user("grace", ""),
            group,
        ]
        .concat(),
    )
}

/// Logged on, and affiliated to `fire`.
fn crew<const N: usize>(server: &Server, users: [&str; N]) -> [Phone; N] {
    users.map(|user| {
        let mut phone = Phone::on(server, user);
        phone.join(&["fire"]);
        phone
    })
}

pub fn alert(stands: bool) -> String {
    format!("<alert-ind type=\"Normal\"><mcdataBoolean>{stands}</mcdataBoolean></alert-ind>")
}

fn emergency(with_alert: bool) -> String {
    alert(with_alert) + &ext(EMERGENCY, true)
}

struct Level {
    indication: &'static str,
    status: &'static str,
    resource_priority: &'static str,
    warning: &'static str,
}

const LEVELS: [Level; 2] = [
    Level {
        indication: EMERGENCY,
        status: "emergency",
        resource_priority: "mcpttp.15",
        warning: W233,
    },
    Level {
        indication: PERIL,
        status: "imminent-peril",
        resource_priority: "mcpttp.14",
        warning: W236,
    },
];

impl Level {
    fn raise(&self) -> String {
        match self.indication {
            EMERGENCY => emergency(false),
            other => ext(other, true),
        }
    }

    fn cancel(&self) -> String {
        ext(self.indication, false)
    }

    #[track_caller]
    fn marks(&self, request: Sip) -> Sip {
        assert_eq!(request.header("Resource-Priority"), self.resource_priority);
        request.says(self.indication, true)
    }

    #[track_caller]
    fn is_denied(&self, response: Sip) {
        let response = response.says(self.indication, false);
        match self.indication {
            EMERGENCY => response.says(ALERT, false).warns(403, self.warning),
            _ => response.warns(403, self.warning),
        }
    }
}

/// A session with `user`: one-to-one, in the prearranged group and in an ad hoc one.
fn sessions(user: &str) -> [Invite; 3] {
    [
        Session.to(&[user]),
        Session.to_group("fire"),
        Invite::session(&[user]),
    ]
}

impl Phone {
    fn propose(&mut self, dialog: &mut Dialog, headers: &str, params: &str) {
        let (offer, info) = (sdp("sendrecv", "active"), info(params));
        let (kind, body) = multipart(&[
            ("application/sdp", offer.as_bytes()),
            (INFO, info.as_bytes()),
        ]);
        self.tell(dialog, "INVITE", headers, (kind, &body));
    }

    /// Accepts the next re-INVITE.
    fn updated(&mut self) -> Sip {
        let request = self.expect("INVITE");
        self.reply(&request, "200 OK", &answer_to(&request));
        self.await_ack(&request);
        request
    }

    /// Takes a 200 with warning 149, and returns the INFO that follows its ACK.
    #[track_caller]
    fn informed(&mut self, dialog: &mut Dialog) -> Sip {
        let granted = self.final_response(dialog, "INVITE");
        granted.clone().warns(200, W149);
        self.assert_undisturbed();
        self.acknowledge(dialog, &granted);
        let request = self.expect("INFO");
        self.reply(&request, "200 OK", "");
        assert_eq!(request.header("Call-ID"), dialog.call_id);
        assert_eq!(request.header("Info-Package"), "g.3gpp.mcdata-info");
        assert_eq!(request.header("Content-Disposition"), "Info-Package");
        request
    }

    /// A MESSAGE about the state of `group`.
    pub fn declare(&mut self, group: &str, params: &str) -> Sip {
        let request = Message.to_group(group).with(|it| {
            (it.params, it.headers) = (Some(params.into()), it.headers.replace(".sds", ""));
            (it.signalling, it.parts) = (Vec::new(), vec![(LOCATION, location(HERE).into())]);
        });
        request.outcome(self)
    }
}

impl Party {
    fn propose(&mut self, params: &str) {
        self.phone.propose(&mut self.dialog, "", params);
    }

    fn outcome(&mut self) -> Sip {
        self.phone.outcome(&mut self.dialog, "INVITE")
    }

    /// Sends a re-INVITE that needs nobody's answer.
    fn ask(&mut self, params: &str) -> Sip {
        self.propose(params);
        self.outcome()
    }

    /// Changes the priority, and returns the re-INVITE that `other` gets.
    #[track_caller]
    fn change_with(&mut self, other: &mut Party, params: &str) -> Sip {
        self.propose(params);
        let request = other.phone.updated();
        assert_eq!(request.header("Call-ID"), other.dialog.call_id);
        assert_eq!(request.sdp("a=path:"), other.line.path);
        let granted = self.outcome().is(200);
        assert_eq!(granted.headers("Warning").next(), None);
        assert_eq!(granted.sdp("a=path:"), self.line.path);
        request.says("mcdata-calling-user-id", &self.phone.user)
    }
}

#[test]
fn only_the_combinations_of_clause_6_3_7_1_9_are_valid() {
    let server = brigade();
    let [erin, bob] = crew(&server, ["erin", "bob"]);
    let (mut erin, [bob]) = connect(erin, &Session.to(&["bob"]), [bob]);
    let mut frank = Standby::on(&server, "frank");
    let values = [None, Some(false), Some(true)];
    for n in 0..27 {
        let [emergency, peril, alerts] = [n / 9, n / 3 % 3, n % 3].map(|it| values[it]);
        let params = [
            alerts.map(alert),
            emergency.map(|it| ext(EMERGENCY, it)),
            peril.map(|it| ext(PERIL, it)),
        ];
        let params: String = params.into_iter().flatten().collect();
        let is_valid = match (emergency, peril, alerts) {
            // The clause is not invoked.
            (None, None, _) => continue,
            (Some(true), None, alerts) => alerts.is_some(),
            (Some(false), None, _) | (None, Some(_), None) => true,
            _ => false,
        };
        println!("{params}");
        // These fail at a later step, if they come to it.
        let forms = [Standalone, Session, File].into_iter();
        let requests =
            forms.flat_map(|it| [(it.to(&["dave"]), 480), (it.to_group("nowhere"), 404)]);
        for (request, later) in requests.chain([(Invite::session(&["dave"]), 480)]) {
            let response = request.with_param(&params).outcome(&mut frank.phone);
            match is_valid {
                true => drop(response.is(later)),
                false => response.warns(403, W150),
            }
        }
        if !is_valid {
            erin.ask(&params).warns(403, W150);
            for request in sessions("dave") {
                frank
                    .ask(&Refer::like(&request.with_param(&params)))
                    .warns(403, W150);
            }
        }
    }
    assert_eq!(server.communication()["priority"], "ordinary");
    drop((erin, bob, frank));
    server.await_idle();
}

#[test]
fn a_priority_without_its_right_is_refused_with_the_indication_false() {
    let server = brigade();
    let (mut bob, [mut carol]) = (Standby::on(&server, "bob"), crew(&server, ["carol"]));
    bob.phone.join(&["fire"]);
    for level in LEVELS {
        let files = [
            File.to(&["carol"]),
            File.to_group("fire"),
            Standalone.to(&["carol"]),
        ];
        for request in sessions("carol").into_iter().chain(files) {
            level.is_denied(request.with_param(&level.raise()).outcome(&mut bob.phone));
        }
        for request in sessions("carol") {
            level.is_denied(bob.ask(&Refer::like(&request.with_param(&level.raise()))));
        }
    }
    carol.assert_undisturbed();
    drop((bob, carol));
    server.await_idle();

    for request in sessions("carol") {
        let [bob, carol] = crew(&server, ["bob", "carol"]);
        let (mut bob, [mut carol]) = connect(bob, &request, [carol]);
        for level in LEVELS {
            level.is_denied(bob.ask(&level.raise()));
            level.is_denied(carol.ask(&level.raise()));
        }
        bob.line
            .reaches(&short_data("bob", b"still here"), [&mut carol.line]);
        assert_eq!(server.communication()["priority"], "ordinary");
        drop((bob, carol));
        server.await_idle();
    }
}

#[test]
fn each_kind_of_communication_has_its_own_right() {
    let server = site(&[("allow-emergency-private-call = true", "")], "");
    let [mut alice, mut bob] = ["alice", "bob"].map(|it| Phone::on(&server, it));
    for request in [Session.to(&["bob"]), Invite::session(&["bob"])] {
        LEVELS[0].is_denied(request.with_param(&emergency(false)).outcome(&mut alice));
    }
    let request = Session.to_group("station").with_param(&emergency(false));
    request
        .as_seen_by(&mut alice, &mut bob)
        .says(EMERGENCY, true);
}

#[test]
fn a_priority_at_set_up_is_passed_on_and_can_be_cancelled() {
    let server = brigade();
    for level in LEVELS {
        for request in sessions("bob") {
            let [erin, bob] = crew(&server, ["erin", "bob"]);
            let (mut erin, [mut bob]) = connect(erin, &request.with_param(&level.raise()), [bob]);
            level.marks(bob.setup.clone());
            assert_eq!(erin.setup.headers("Warning").next(), None);
            erin.setup.clone().says(level.indication, true);
            assert_eq!(server.communication()["priority"], level.status);

            bob.ask(&level.cancel())
                .is(403)
                .says(level.indication, true);
            let cancelled = erin
                .change_with(&mut bob, &level.cancel())
                .says(level.indication, false);
            assert_eq!(cancelled.header("Resource-Priority"), "mcpttp.0");
            assert_eq!(server.communication()["priority"], "ordinary");
            drop((erin, bob));
            server.await_idle();
        }
    }
}

#[test]
fn a_file_standalone_data_and_a_message_take_a_priority_too() {
    let server = brigade();
    let [mut erin, mut bob] = crew(&server, ["erin", "bob"]);
    for level in LEVELS {
        for request in [
            File.to(&["bob"]),
            Standalone.to(&["bob"]),
            Invite::standalone(&["bob"]),
            Message.to(&["bob"]),
        ] {
            level.marks(
                request
                    .with_param(&level.raise())
                    .as_seen_by(&mut erin, &mut bob),
            );
        }
        level.is_denied(
            Message
                .to(&["erin"])
                .with_param(&level.raise())
                .outcome(&mut bob),
        );
    }
    let adhoc = Invite::session(&["bob"]).with_param(&ext("adhoc-emergency-ind", true));
    LEVELS[0]
        .marks(adhoc.as_seen_by(&mut erin, &mut bob))
        .says("adhoc-emergency-ind", true);
}

#[test]
fn any_party_with_the_right_upgrades_and_cancels() {
    let server = brigade();
    for request in sessions("erin") {
        let [bob, erin] = crew(&server, ["bob", "erin"]);
        let (mut bob, [mut erin]) = connect(bob, &request, [erin]);
        // An emergency replaces imminent peril.
        for level in LEVELS.iter().rev() {
            level.marks(erin.change_with(&mut bob, &level.raise()));
            assert_eq!(server.communication()["priority"], level.status);
            bob.line
                .reaches(&short_data("bob", b"coming"), [&mut erin.line]);
        }
        erin.change_with(&mut bob, &LEVELS[0].cancel())
            .says(EMERGENCY, false);
        assert_eq!(server.communication()["priority"], "ordinary");
        drop((erin, bob));
        server.await_idle();
    }
}

#[test]
fn a_one_to_one_upgrade_waits_for_the_other_party_and_needs_no_sdp() {
    let server = brigade();
    let [erin, bob] = crew(&server, ["erin", "bob"]);
    let (mut erin, [mut bob]) = connect(erin, &Session.to(&["bob"]), [bob]);
    let body = info(&emergency(false));
    erin.phone
        .tell(&mut erin.dialog, "INVITE", "", (INFO, body.as_bytes()));
    let request = bob.phone.expect("INVITE").lacks("calling-group-id");
    erin.phone.assert_unanswered();
    bob.phone.reply(&request, "200 OK", &answer_to(&request));
    erin.outcome().is(200);

    // The other party hangs up instead of answering.
    erin.propose(&LEVELS[0].cancel());
    bob.phone.expect("INVITE");
    bob.hang_up("");
    erin.outcome();
    erin.phone.released();
    drop((erin, bob));
    server.await_idle();
}

/// Returns the status of the party's re-INVITE. It answers the server's as RFC 3261 section 14.2
/// has it, until `other` says by MESSAGE that it has an outcome too.
fn settle(party: &mut Party, other: &str) -> String {
    let (mut status, mut other_is_done) = (None, false);
    while status.is_none() || !other_is_done {
        let next = party.phone.wait(|it| !it.head.starts_with("SIP/2.0 1"));
        match next.head.split(' ').next().unwrap() {
            "INVITE" if status.is_none() => {
                drop(party.phone.reply(&next, "491 Request Pending", ""))
            }
            "INVITE" => drop(party.phone.reply(&next, "200 OK", &answer_to(&next))),
            "MESSAGE" => other_is_done = true,
            "SIP/2.0" if next.header("CSeq").ends_with("INVITE") => {
                party.phone.acknowledge(&mut party.dialog, &next);
                status = Some(next.head[8..11].to_owned());
                Message.to(&[other]).send(&mut party.phone);
            }
            _ => {}
        }
    }
    status.unwrap()
}

#[test]
fn an_upgrade_that_crosses_the_other_party_s_is_repeated_after_491() {
    let server = brigade();
    let [erin, frank] = crew(&server, ["erin", "frank"]);
    let (mut erin, [mut frank]) = connect(erin, &Session.to(&["frank"]), [frank]);
    frank.propose(&emergency(false));
    let crossed = erin.phone.expect("INVITE");
    erin.ask(&emergency(false)).is(491);
    erin.phone.reply(&crossed, "491 Request Pending", "");
    LEVELS[0].marks(erin.phone.updated());
    frank.outcome().is(200);
    erin.ask(&emergency(false)).is(200);
    frank.phone.assert_undisturbed();
}

#[test]
fn parties_who_upgrade_at_once_both_get_an_answer() {
    let server = brigade();
    for request in sessions("frank") {
        let [erin, frank] = crew(&server, ["erin", "frank"]);
        let (erin, [frank]) = connect(erin, &request, [frank]);
        let mut parties = [erin, frank];
        parties
            .iter_mut()
            .for_each(|it| it.propose(&emergency(false)));
        let statuses = std::thread::scope(|scope| {
            let [erin, frank] = &mut parties;
            let settling = [(erin, "frank"), (frank, "erin")]
                .map(|(it, other)| scope.spawn(|| settle(it, other)));
            settling.map(|it| it.join().unwrap())
        });
        assert!(
            statuses.iter().all(|it| it == "200" || it == "491"),
            "{statuses:?}"
        );
        assert_eq!(server.communication()["priority"], "emergency");
        let [erin, frank] = &mut parties;
        erin.line
            .reaches(&short_data("erin", b"help"), [&mut frank.line]);
        drop(parties);
        server.await_metric("mcdata_communications", 0);
    }
}

#[test]
fn a_member_who_was_ringing_during_an_upgrade_learns_of_it_after_answering() {
    let server = brigade();
    for request in [Invite::session(&["bob", "carol"]), Session.to_group("fire")] {
        let [erin, bob, mut carol] = crew(&server, ["erin", "bob", "carol"]);
        let (mut erin, [mut bob]) = connect(erin, &request, [bob]);
        let invitation = carol.expect("INVITE").lacks(EMERGENCY);
        carol.reply(&invitation, "180 Ringing", "");
        erin.change_with(&mut bob, &emergency(false));
        carol.reply(&invitation, "200 OK", &answer_to(&invitation));
        let update = LEVELS[0].marks(carol.updated());
        assert_eq!(update.header("Call-ID"), invitation.header("Call-ID"));
        drop((erin, bob, carol));
        server.await_metric("mcdata_legs", 0);
    }
}

#[test]
fn an_authorised_alert_is_passed_on_with_the_organization_and_the_location() {
    let server = brigade();
    let [mut erin, mut bob] = crew(&server, ["erin", "bob"]);
    for request in [
        Session.to(&["bob"]),
        File.to(&["bob"]),
        Session.to_group("fire"),
    ] {
        let request = request.with(|it| it.parts.push((LOCATION, location(HERE).into())));
        let seen = request
            .with_param(&emergency(true))
            .as_seen_by(&mut erin, &mut bob);
        assert_eq!(seen.contents(LOCATION), [location(HERE).into_bytes()]);
        seen.says(ALERT, true).says("mc-org", "City Fire");
    }
}

#[test]
fn an_alert_is_raised_with_an_upgrade_and_cancelled_with_the_emergency() {
    let server = brigade();
    for request in sessions("bob") {
        let [erin, bob] = crew(&server, ["erin", "bob"]);
        let (mut erin, [mut bob]) = connect(erin, &request, [bob]);
        erin.change_with(&mut bob, &emergency(true))
            .says(ALERT, true)
            .says("mc-org", "City Fire");
        server.await_metric("mcdata_alerts", request.group.is_some().into());
        let both = alert(false) + &LEVELS[0].cancel();
        erin.change_with(&mut bob, &both)
            .says(EMERGENCY, false)
            .says(ALERT, false);
        drop((erin, bob));
        server.await_idle();
    }
}

#[test]
fn a_refused_alert_gets_149_and_an_info_after_the_ack() {
    for request in [
        Session.to(&["bob"]),
        File.to(&["bob"]),
        Session.to_group("fire"),
        File.to_group("fire"),
    ] {
        let server = brigade();
        let [mut grace, bob] = crew(&server, ["grace", "bob"]);
        let mut dialog = request.with_param(&emergency(true)).send(&mut grace);
        let bob = Party::answer(bob);
        grace
            .informed(&mut dialog)
            .says(EMERGENCY, true)
            .says(ALERT, false);
        LEVELS[0].marks(bob.setup).lacks("<mcdataBoolean>true");
    }
}

#[test]
fn a_re_invite_that_is_granted_in_part_gets_149_and_an_info() {
    for request in [Session.to(&["frank"]), Session.to_group("fire")] {
        let server = brigade();
        let cancels = "id = \"sip:grace@mcx.example\"\nallow-cancel-private-emergency-call = true\nallow-cancel-group-emergency = true";
        let [grace, frank] = crew(&server, ["grace", "frank"]);
        let (mut grace, [mut frank]) = connect(grace, &request, [frank]);
        grace.propose(&emergency(true));
        frank.phone.updated().lacks("<mcdataBoolean>true");
        grace
            .phone
            .informed(&mut grace.dialog)
            .says(EMERGENCY, true)
            .says(ALERT, false);

        frank.propose(&ext(PERIL, true));
        frank
            .phone
            .informed(&mut frank.dialog)
            .says(EMERGENCY, true)
            .says(PERIL, false);
        assert_eq!(server.communication()["priority"], "emergency");

        // Clause 6.3.7.1.20, steps 2 c) and then 2) of the 200.
        let both = alert(false) + &ext(EMERGENCY, false);
        grace
            .ask(&both)
            .is(403)
            .says(EMERGENCY, true)
            .says(ALERT, true);
        server.edit("directory.toml", cancels.lines().next().unwrap(), cancels);
        assert!(server.reload());
        grace.propose(&both);
        frank.phone.updated().says(EMERGENCY, false);
        grace.phone.informed(&mut grace.dialog).says(ALERT, true);
    }
}

#[test]
fn a_reserved_resource_priority_needs_the_indication_or_the_state() {
    let server = brigade();
    let [mut erin, mut bob] = crew(&server, ["erin", "bob"]);
    for level in LEVELS {
        let header = format!("Resource-Priority: {}", level.resource_priority);
        for form in [Session, File] {
            for request in [form.to(&["bob"]), form.to_group("fire")] {
                request.with_header(&header).outcome(&mut erin).is(403);
            }
        }
        let asked = Session
            .to(&["bob"])
            .with_param(&level.raise())
            .with_header(&header);
        level.marks(asked.as_seen_by(&mut erin, &mut bob));
        level.marks(
            Invite::session(&["bob"])
                .with_header(&header)
                .as_seen_by(&mut erin, &mut bob),
        );
    }

    // Clause 6.3.7.1.20, step 4.
    let (mut erin, _bob) = connect(
        erin,
        &Session.to(&["bob"]).with_param(&emergency(false)),
        [bob],
    );
    erin.phone.propose(
        &mut erin.dialog,
        "Resource-Priority: mcpttp.15\r\n",
        &LEVELS[0].cancel(),
    );
    erin.outcome().is(403);
    assert_eq!(server.communication()["priority"], "emergency");
}

#[test]
fn another_resource_priority_and_a_user_s_own_are_passed_on_and_set_nothing() {
    let server = Server::start();
    for request in [
        Session.to(&["bob"]),
        Session.to_group("station"),
        Invite::session(&["bob"]),
    ] {
        let request = request.with_header("Resource-Priority: mcpttp.3");
        let (alice, [bob]) = gather(
            &server,
            request.with_param(&ext("user-requested-priority", 255)),
            ["bob"],
        );
        assert_eq!(bob.setup.header("Resource-Priority"), "mcpttp.3");
        bob.setup
            .clone()
            .says("user-requested-priority", 255)
            .lacks(EMERGENCY);
        assert_eq!(server.communication()["priority"], "ordinary");
        drop((alice, bob));
        server.await_idle();
    }
}

#[test]
fn a_group_s_priority_outlasts_its_communication_until_a_message_cancels_it() {
    let server = brigade();
    for level in LEVELS {
        let [mut erin, mut bob] = crew(&server, ["erin", "bob"]);
        level.marks(
            File.to_group("fire")
                .with_param(&level.raise())
                .as_seen_by(&mut erin, &mut bob),
        );
        server.await_metric("mcdata_communications", 0);
        server.await_metric("mcdata_group_emergencies", 1);

        let header = format!("Resource-Priority: {}", level.resource_priority);
        for form in [Standalone, Session, File] {
            level.marks(form.to_group("fire").as_seen_by(&mut bob, &mut erin));
            level.marks(
                form.to_group("fire")
                    .with_header(&header)
                    .as_seen_by(&mut bob, &mut erin),
            );
        }
        Session
            .to(&["erin"])
            .as_seen_by(&mut bob, &mut erin)
            .lacks(level.indication);
        server.await_metric("mcdata_communications", 0);

        bob.declare("fire", &level.cancel())
            .is(403)
            .says(level.indication, true);
        erin.declare("fire", &level.cancel()).is(200);
        if level.indication == EMERGENCY {
            erin.paged().says("emergency-ind-rcvd", true);
        }
        bob.paged()
            .routed("bob", "erin", Some("fire"))
            .says(level.indication, false);
        Session
            .to_group("fire")
            .as_seen_by(&mut bob, &mut erin)
            .lacks(level.indication);
        drop((erin, bob));
        server.await_idle();
    }
}

#[test]
fn imminent_peril_in_a_group_that_has_an_emergency_gets_149() {
    let server = brigade();
    let [mut erin, mut bob] = crew(&server, ["erin", "bob"]);
    File.to_group("fire")
        .with_param(&emergency(false))
        .as_seen_by(&mut erin, &mut bob);
    for form in [File, Session] {
        let mut dialog = form
            .to_group("fire")
            .with_param(&ext(PERIL, true))
            .send(&mut erin);
        LEVELS[0].marks(bob.updated());
        erin.informed(&mut dialog)
            .says(EMERGENCY, true)
            .says(PERIL, false);
    }
}

#[test]
fn a_group_s_change_reaches_those_outside_its_session_and_those_who_enter_late() {
    let server = brigade();
    let [erin, bob, mut carol] = crew(&server, ["erin", "bob", "carol"]);
    let (mut erin, [mut bob]) = connect(erin, &Session.to_group("fire"), [bob]);
    let invitation = carol.decline();
    carol.await_ack(&invitation);
    server.await_metric("mcdata_legs", 2);
    erin.change_with(&mut bob, &emergency(false))
        .says("mcdata-calling-group-id", id("fire"));
    carol
        .paged()
        .routed("carol", "erin", Some("fire"))
        .says(EMERGENCY, true);

    let [frank] = crew(&server, ["frank"]);
    let mut frank = Party::answer(frank);
    LEVELS[0].marks(frank.setup.clone());
    let (mut carol, []) = connect(carol, &Session.to_group("fire"), []);
    carol.setup.clone().says(EMERGENCY, true);

    // A MESSAGE cancels it in the session too.
    frank.hang_up("");
    frank.phone.declare("fire", &LEVELS[0].cancel()).is(200);
    for party in [&mut erin, &mut bob, &mut carol] {
        party
            .phone
            .updated()
            .says(EMERGENCY, false)
            .says("mcdata-calling-user-id", id("frank"));
        party.phone.assert_undisturbed();
    }
    drop((erin, bob, carol, frank));
    server.await_idle();
}

#[test]
fn pre_established_sessions_carry_a_priority_and_its_changes() {
    let server = brigade();
    let [mut erin, mut bob] = ["erin", "bob"].map(|it| Standby::on(&server, it));
    erin.phone.join(&["fire"]);
    bob.phone.join(&["fire"]);
    for request in [Session.to(&["bob"]), Session.to_group("fire")] {
        erin.call(&request.with_param(&emergency(false)));
        let session = uri(LEVELS[0]
            .marks(bob.agree("establish-request"))
            .header("Contact"));
        LEVELS[0].marks(erin.agree("establish-success"));
        erin.phone.assert_undisturbed();
        for (params, indication, value) in [
            (LEVELS[0].cancel(), EMERGENCY, false),
            (LEVELS[1].raise(), PERIL, true),
            (LEVELS[1].cancel(), PERIL, false),
        ] {
            erin.phone.propose(&mut erin.dialog, "", &params);
            let update = bob.phone.updated().says(indication, value);
            assert_eq!(update.header("Call-ID"), bob.dialog.call_id);
            erin.phone.outcome(&mut erin.dialog, "INVITE").is(200);
        }
        erin.line
            .reaches(&short_data("erin", b"all clear"), [&mut bob.line]);
        erin.ask(&Refer::leave(&session)).is(200);
        erin.finish("terminated");
        bob.finish("terminate-request");
    }
    drop((erin, bob));
    server.await_idle();
}

/// Clause 9.2.5.2.2.1 and step 6B of clause 9.2.5.3.2.1.
#[test]
fn by_refer_an_unauthorised_alert_is_left_out_one_to_one_and_refused_for_a_group() {
    let server = brigade();
    let (mut grace, [bob]) = (Standby::on(&server, "grace"), crew(&server, ["bob"]));
    grace.phone.join(&["fire"]);
    let [one_to_one, group, _] = sessions("bob").map(|it| it.with_param(&emergency(true)));
    grace.ask(&Refer::like(&group)).is(403);
    grace.call(&one_to_one);
    let _bob = Party::answer(bob);
    LEVELS[0]
        .marks(grace.agree("establish-success"))
        .says(ALERT, false);
    grace.phone.assert_undisturbed();
}
