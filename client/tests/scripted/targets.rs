//! What the INVITE says about a user, an alias or a prearranged group, and what an invitation does.

use mcdata_client::engine::Acceptance;
use mcdata_client::{EndCause, FileInfo, Keys, Payload, Priority, Scope, Target};

use crate::rig::{Rig, config, id};
use crate::script::{
    ALICE, BOB, CHIEF, GROUP, INFO_TYPE, SDP_TYPE, assert_holds, info, redirection, request, sdp,
};

#[test]
fn each_kind_and_target_has_its_request_type() {
    let mut rig = Rig::logged_on(config());
    let (alice, text) = (id(ALICE), [Payload::text("x")]);
    for (to, scope, naming) in [
        (Target::user(id(BOB)), "one-to-one", "<entry uri=\"sip:bob@"),
        (Target::group(GROUP.parse().unwrap()), "group", GROUP),
    ] {
        let to = (to.over_msrp().user_priority(7)).as_alias(CHIEF.parse().unwrap());
        let (engine, now) = (&mut rig.engine, rig.now);
        engine
            .send_standalone(now, &alice, to.clone(), &text)
            .unwrap();
        engine.open_session(now, &alice, to.clone()).unwrap();
        engine
            .send_file(now, &alice, to, FileInfo::new("a", 1))
            .unwrap();
        for kind in ["sds", "sds-session", "fd"] {
            let invite = rig.expect("INVITE sip:mcdata@mcx.example ");
            let parts = [
                &format!("<request-type>{scope}-{kind}</"),
                naming,
                ">7</user-requested-priority>",
                ">sip:chief@mcx.example</mcdataURI></functional-alias-URI>",
            ];
            assert_holds(&invite, &parts);
            assert_eq!(invite.contains("resource-lists"), scope != "group");
        }
    }
    rig.finish();
}

#[test]
fn a_300_to_an_invite_is_followed_once() {
    let mut rig = Rig::logged_on(config());
    let to = Target::alias(CHIEF.parse().unwrap());
    rig.engine.open_session(rig.now, &id(ALICE), to).unwrap();
    let first = rig.expect("INVITE ");
    assert_holds(
        &first,
        &["uri=\"sip:chief@", ">true</call-to-functional-alias-ind>"],
    );
    rig.tell(&redirection(&first));
    rig.expect("ACK ");
    let second = rig.expect("INVITE ");
    assert_holds(
        &second,
        &["uri=\"sip:bob@", "</called-functional-alias-URI>"],
    );
    assert!(!second.contains("call-to-functional-alias-ind"));
    rig.tell(&redirection(&second));
    assert!(matches!(rig.end(), EndCause::Refused(it) if it.status == 300));
    rig.finish();
}

#[test]
fn an_invitation_shows_aliases_priority_and_keys_and_the_answer_has_ours() {
    let mut rig = Rig::logged_on(config());
    let params = info(&format!(
        "<request-type>one-to-one-sds-session</request-type>\
         <functional-alias-URI>{CHIEF}</functional-alias-URI><imminentperil-ind>true</imminentperil-ind>\
         <user-requested-priority>3</user-requested-priority>"
    ));
    let offer = sdp("a=setup:actpass\r\na=key-mgmt:mikey AQ==\r\n");
    let contact = "Contact: <sip:focus@192.0.2.1>\r\n";
    rig.tell_parts(
        &request("INVITE", 1, "c1", &format!("<{ALICE}>"), contact, ""),
        &[
            (SDP_TYPE, offer.as_bytes()),
            (INFO_TYPE, params.as_bytes()),
            ("Content-Type: application/mikey\r\n", b"\x01\xff"),
        ],
    );
    let (call, invitation) = rig.invitation();
    let details = invitation.details;
    assert_eq!(
        (details.scope, details.priority, details.user_priority),
        (Some(Scope::OneToOne), Priority::ImminentPeril, Some(3))
    );
    assert_eq!(details.caller_alias, CHIEF.parse().ok());
    assert_eq!(details.keys.mikey.as_deref(), Some(&b"\x01\xff"[..]));
    assert_eq!(details.keys.key_mgmt, ["mikey AQ=="]);

    let keys = Keys {
        mikey: Some("ours".into()),
        key_mgmt: vec!["mikey Ag==".into()],
    };
    let acceptance = Acceptance {
        keys,
        ..Acceptance::default()
    };
    rig.engine.accept_with(rig.now, call, &acceptance).unwrap();
    let parts = [
        "a=key-mgmt:mikey Ag==\r\n",
        "application/mikey\r\n\r\nours\r\n",
    ];
    assert_holds(&rig.expect("SIP/2.0 200"), &parts);
    rig.finish();
}
