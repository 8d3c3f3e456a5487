//! TS 24.282 7.2.2, 7.2.3 and RFC 3903, directly and behind a SIP core.

use mcdata_client::engine::Event;
use mcdata_client::{AccessToken, Authorisation, Config, LogOffCause, ProfileIndex};

use crate::rig::{Rig, config, id};
use crate::script::{ALICE, BOB, GROUP, INFO_TYPE, assert_holds, info, line, response};

const UNKNOWN: &str = "Warning: 399 x \"141 user unknown to the participating function\"\r\n";

fn start(adjust: impl FnOnce(&mut Config)) -> Rig {
    let mut config = config();
    adjust(&mut config);
    let mut rig = Rig::new(config);
    (rig.engine)
        .log_on(rig.now, &id(ALICE), AccessToken::new("t0ken"))
        .unwrap();
    rig
}

#[test]
fn publish_logs_on_refreshes_starts_afresh_and_logs_off() {
    let mut rig = start(|config| {
        config.authorisation = Authorisation::Publish;
        (config.profile, config.via_gateway) = (Some(ProfileIndex(2)), true);
    });
    let first = rig.expect("PUBLISH sip:mcdata@mcx.example ");
    assert_holds(
        &first,
        &[
            "Event: poc-settings\r\n",
            "Expires: 4294967295\r\n",
            "Contact: <sip:alice@192.0.2.10:40001;",
            ">t0ken<",
            ">true</gw-mcdata-usage>",
            "application/poc-settings+xml",
            "user-profile-index>2<",
        ],
    );
    let headers = format!("SIP-ETag: e1\r\nExpires: 100\r\n{INFO_TYPE}");
    let body = info("<multiple-devices-ind>true</multiple-devices-ind>");
    rig.tell(&response(&first, "200 OK", &headers, &body));
    assert!(matches!(rig.events()[..], [Event::LoggedOn(_, granted)] if granted.multiple_devices));

    rig.wait(50);
    let refresh = rig.expect("PUBLISH ");
    assert_holds(&refresh, &["SIP-If-Match: e1\r\n", "Content-Length: 0\r\n"]);
    rig.tell(&response(&refresh, "412 Failed", "", ""));
    let afresh = rig.expect("PUBLISH ");
    assert!(afresh.contains(">t0ken<") && !afresh.contains("SIP-If-Match"));
    rig.engine.log_off(rig.now, &id(ALICE)).unwrap();
    rig.tell(&response(
        &afresh,
        "200 OK",
        "SIP-ETag: e2\r\nExpires: 100\r\n",
        "",
    ));
    let off = rig.expect("PUBLISH ");
    assert_holds(&off, &["SIP-If-Match: e2\r\n", "Expires: 0\r\n"]);
    rig.tell(&response(&off, "200 OK", "Expires: 0\r\n", ""));
    assert_eq!(
        rig.events(),
        [Event::LoggedOff(id(ALICE), LogOffCause::Requested)]
    );
    assert!(rig.engine.is_idle());
}

#[test]
fn behind_a_core_the_token_follows_a_bare_register_along_the_service_route() {
    let mut rig = start(|config| config.authorisation = Authorisation::RegisterThenPublish);
    let register = rig.expect("REGISTER ");
    assert_holds(&register, &["Supported: path\r\n", "Content-Length: 0\r\n"]);
    let route = "Service-Route: <sip:p@core;lr>, <sip:s@core;lr>\r\n";
    rig.tell(&response(&register, "200 OK", route, ""));
    let early = rig.expect("PUBLISH ");
    rig.tell(&response(&early, "404 Not Found", UNKNOWN, ""));
    rig.wait(1);
    assert_eq!(rig.events(), []);
    let publish = rig.expect("PUBLISH ");
    assert_holds(
        &publish,
        &[
            "Route: <sip:p@core;lr>\r\nRoute: <sip:s@core;lr>\r\n",
            ">t0ken<",
        ],
    );
    rig.tell(&response(&publish, "200 OK", "SIP-ETag: e1\r\n", ""));
    assert!(matches!(rig.events()[..], [Event::LoggedOn(..)]));

    rig.engine
        .open_session(rig.now, &id(ALICE), &[id(BOB)])
        .unwrap();
    assert_eq!(line(&rig.expect("INVITE "), "Route: "), "<sip:p@core;lr>");
    rig.engine.log_off(rig.now, &id(ALICE)).unwrap();
    for method in ["PUBLISH ", "REGISTER "] {
        let off = rig.expect(method);
        assert_eq!(line(&off, "Expires: "), "0");
        rig.tell(&response(&off, "200 OK", "", ""));
    }
    assert_eq!(
        rig.events().pop(),
        Some(Event::LoggedOff(id(ALICE), LogOffCause::Requested))
    );
}

#[test]
fn a_profile_is_selected_after_register_and_an_unknown_user_is_not_retried_for_ever() {
    let mut rig = start(|config| config.profile = Some(ProfileIndex(1)));
    let register = rig.expect("REGISTER ");
    rig.tell(&response(&register, "200 OK", "", ""));
    for _ in 0..4 {
        assert_eq!(rig.events(), []);
        let settings = rig.expect("PUBLISH ");
        assert_holds(
            &settings,
            &[
                "<mcdata-request-uri",
                ">urn:uuid:1<",
                "user-profile-index>1<",
            ],
        );
        assert!(!settings.contains("t0ken"));
        rig.tell(&response(&settings, "404 Not Found", UNKNOWN, ""));
        rig.wait(1);
    }
    assert!(matches!(
        rig.events()[..],
        [Event::LoggedOff(_, LogOffCause::Refused(_))]
    ));
}

#[test]
fn the_location_and_the_affiliations_follow_each_new_authorisation() {
    const GRANTED: &str = "SIP-ETag: e1\r\nExpires: 100\r\n";
    for authorisation in [Authorisation::Register, Authorisation::Publish] {
        let mut rig = start(|config| config.authorisation = authorisation);
        let first = rig.sent();
        rig.tell(&response(&first, "200 OK", GRANTED, ""));
        let (position, groups) = ("1,2".parse().unwrap(), [GROUP.parse().unwrap()]);
        (rig.engine.report_location(rig.now, &id(ALICE), position)).unwrap();
        rig.engine.affiliate(rig.now, &id(ALICE), &groups).unwrap();
        rig.wait(50);
        let mut refresh = std::iter::from_fn(|| rig.try_sent()).last().unwrap();
        if authorisation == Authorisation::Publish {
            // A mere refresh keeps the binding as it is.
            rig.tell(&response(&refresh, "200 OK", GRANTED, ""));
            rig.wait(50);
            let unknown = rig.expect("PUBLISH ");
            assert_holds(&unknown, &["SIP-If-Match: e1"]);
            rig.tell(&response(&unknown, "412 Failed", "", ""));
            refresh = rig.sent();
        }
        assert_holds(&refresh, &[">t0ken<"]);
        assert_eq!(rig.try_sent(), None);
        rig.tell(&response(&refresh, "200 OK", GRANTED, ""));
        assert_holds(&rig.expect("MESSAGE "), &["<CurrentCoordinate>"]);
        assert_holds(&rig.expect("PUBLISH "), &["Event: presence", GROUP]);
        assert_eq!(rig.try_sent(), None);
    }
}
