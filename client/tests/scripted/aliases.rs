//! Functional aliases (TS 24.282 22.2.1, 22.4.2.1).

use mcdata_client::engine::Outcome;
use mcdata_client::{AccessToken, Error, FunctionalAlias, Notice};

use crate::requests::{group, notify, outcome, subscribed};
use crate::rig::{Rig, config, id};
use crate::script::{ALICE, BOB, CHIEF, assert_holds, line, response, reverse};

fn chief() -> FunctionalAlias {
    CHIEF.parse().unwrap()
}

fn presence(status: Option<&str>, p_id: &str) -> String {
    let entry = status.map_or(String::new(), |status| {
        format!("<f:functionalAlias functionalAliasID=\"{CHIEF}\" status=\"{status}\"/>")
    });
    format!(
        "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:f=\"urn:3gpp:ns:mcdataPresInfoFA:1.0\" entity=\"{ALICE}\">\
         <tuple id=\"urn:uuid:1\"><status>{entry}</status></tuple><f:p-id-fa>{p_id}</f:p-id-fa></presence>"
    )
}

/// Asks for `wanted` and gets `status`. Returns the SUBSCRIBE and the PUBLISH.
fn activate(rig: &mut Rig, wanted: &[FunctionalAlias], status: Option<&str>) -> [String; 2] {
    (rig.engine
        .activate_aliases(rig.now, &id(ALICE), wanted, true))
    .unwrap();
    let subscribe = subscribed(rig, "SUBSCRIBE sip:mcdata@mcx.example ");
    assert_holds(&subscribe, &[">functional-alias-status-determination<"]);
    notify(rig, &subscribe, 1, &presence(None, "old"));
    let publish = rig.expect("PUBLISH ");
    rig.tell(&response(&publish, "200 OK", "", ""));
    let (_, p_id) = publish.split_once("p-id-fa>").unwrap();
    let p_id = p_id.split_once('<').unwrap().0;
    notify(rig, &subscribe, 2, &presence(Some("activating"), p_id));
    assert_eq!(rig.events(), []);
    notify(rig, &subscribe, 3, &presence(status, p_id));
    [subscribe, publish]
}

fn holding() -> (Rig, String) {
    let mut rig = Rig::logged_on(config());
    let [subscribe, publish] = activate(&mut rig, &[chief()], Some("activated"));
    assert_holds(
        &publish,
        &["functionalAliasID=\"sip:chief@", ":take-over>true<"],
    );
    assert!(matches!(outcome(&mut rig), Ok(Outcome::Activated(it)) if it.active == [chief()]));
    assert_eq!(rig.try_sent(), None);
    (rig, subscribe)
}

#[test]
fn an_alias_that_is_held_is_watched_until_it_is_lost() {
    let (mut rig, subscribe) = holding();
    let ended = "Event: presence\r\nSubscription-State: terminated\r\n";
    rig.tell(&reverse(&subscribe, "NOTIFY", 4, ended, ""));
    rig.expect("SIP/2.0 200");
    rig.wait(5);
    let again = subscribed(&mut rig, "SUBSCRIBE ");
    notify(&mut rig, &again, 1, &presence(Some("activated"), "x"));
    assert_eq!(rig.events(), []);
    notify(&mut rig, &again, 2, &presence(None, "x"));
    let (user, alias) = (id(ALICE), chief());
    assert_eq!(rig.notices(), [Notice::AliasLost { user, alias }]);
    assert_eq!(line(&rig.expect("SUBSCRIBE "), "Expires: "), "0");
    rig.finish();
}

#[test]
fn an_alias_is_stated_again_without_take_over_and_giving_it_up_is_no_loss() {
    let (mut rig, _) = holding();
    (rig.engine
        .log_on(rig.now, &id(ALICE), AccessToken::new("new")))
    .unwrap();
    let register = rig.expect("REGISTER ");
    rig.tell(&response(&register, "200 OK", "", ""));
    let again = rig.expect("PUBLISH ");
    assert!(again.contains(CHIEF) && !again.contains("take-over"));
    rig.events();
    let [_, publish] = activate(&mut rig, &[], None);
    assert_holds(&publish, &["Expires: 0\r\n", "mcdataPresInfoFA"]);
    assert!(matches!(outcome(&mut rig), Ok(Outcome::Activated(it)) if it.active.is_empty()));
    rig.finish();
}

#[test]
fn an_alias_that_another_holds_can_be_queried_but_not_bound() {
    let mut rig = Rig::logged_on(config());
    activate(&mut rig, &[chief()], Some("take-over-possible"));
    assert!(
        matches!(outcome(&mut rig), Ok(Outcome::Activated(it)) if it.can_take_over == [chief()])
    );
    rig.expect("SUBSCRIBE ");
    let bound = (rig.engine).bind_alias(rig.now, &id(ALICE), &chief(), &[group("a")], true);
    assert!(matches!(bound, Err(Error::NotAllowed(_))));
    rig.engine.aliases(rig.now, &id(ALICE), &id(BOB)).unwrap();
    let fetch = subscribed(&mut rig, "SUBSCRIBE ");
    assert_holds(&fetch, &["Expires: 0\r\n", BOB]);
    notify(&mut rig, &fetch, 1, &presence(Some("activated"), "x"));
    assert!(matches!(outcome(&mut rig), Ok(Outcome::Aliases(it)) if it[0].aliases == [chief()]));
    rig.finish();
}

#[test]
fn a_binding_names_the_alias_and_lists_the_groups() {
    let (mut rig, _) = holding();
    for (binds, element) in [(true, "binding-fa-uri"), (false, "unbinding-fa-uri")] {
        (rig.engine
            .bind_alias(rig.now, &id(ALICE), &chief(), &[group("a")], binds))
        .unwrap();
        let message = rig.expect("MESSAGE ");
        let parts = [
            "Accept-Contact: *;+g.3gpp.mcdata;require;explicit\r\n",
            ">fa-group-binding-req<",
            &format!("<binding-ind>{binds}<"),
            &format!("<{element}>{CHIEF}<"),
            "<entry uri=\"sip:a@mcx.example\"/>",
        ];
        assert_holds(&message, &parts);
        rig.tell(&response(&message, "200 OK", "", ""));
        assert_eq!(outcome(&mut rig), Ok(Outcome::Accepted));
    }
    rig.finish();
}
