//! TS 24.282 7.2.1, RFC 3261 §10.2 and RFC 5626 §4.4.

use std::time::Duration;

use mcdata_client::engine::Event;
use mcdata_client::{AccessToken, Error, LogOffCause, Transport};

use crate::rig::{Rig, config, id};
use crate::script::{ALICE, BOB, assert_holds, line, response};

#[test]
fn register_carries_the_tags_the_token_and_the_client_id() {
    let mut rig = Rig::new(config());
    let register = rig.log_on(ALICE, "");
    assert!(register.starts_with("REGISTER sip:mcx.example SIP/2.0\r\n"));
    assert_eq!(line(&register, "To: "), "<sip:alice@mcx.example>");
    let icsi = "urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata";
    assert_eq!(
        line(&register, "Contact: "),
        format!(
            "<sip:alice@192.0.2.10:40001;transport=tcp>;+g.3gpp.mcdata.sds;+g.3gpp.mcdata.fd;+g.3gpp.icsi-ref=\"{icsi},{icsi}.sds,{icsi}.fd\";+sip.instance=\"<urn:uuid:1>\""
        )
    );
    assert_holds(
        &register,
        &[
            "<mcdata-access-token",
            ">t0ken<",
            "<mcdata-client-id",
            ">urn:uuid:1<",
        ],
    );
    assert_eq!(
        register,
        Rig::new(config()).log_on(ALICE, ""),
        "one seed, one output"
    );
    rig.finish();
}

#[test]
fn our_binding_is_refreshed_at_half_time_and_through_an_overload() {
    let mut rig = Rig::new(config());
    let contacts = "Contact: <sip:alice@192.0.2.99>;expires=5, <sip:alice@192.0.2.10:40001;transport=tcp>;expires=100\r\n";
    let first = rig.log_on(ALICE, contacts);
    rig.wait(49);
    assert_eq!(rig.try_sent(), None);
    rig.wait(1);
    let second = rig.sent();
    assert_eq!(line(&second, "Call-ID: "), line(&first, "Call-ID: "));
    assert_eq!(line(&second, "CSeq: "), "2 REGISTER");
    rig.tell(&response(&second, "500 Busy", "Retry-After: 30\r\n", ""));
    rig.wait(30);
    assert_eq!(rig.events(), []);
    let third = rig.sent();
    rig.tell(&response(&third, "500 Busy", "Retry-After: 30\r\n", ""));
    assert!(matches!(
        rig.events()[..],
        [Event::LoggedOff(_, LogOffCause::Refused(_))]
    ));
}

#[test]
fn a_refusal_has_its_status_and_warning_and_423_is_retried() {
    let mut rig = Rig::new(config());
    rig.engine
        .log_on(rig.now, &id(ALICE), AccessToken::new("old"))
        .unwrap();
    let first = rig.sent();
    rig.tell(&response(
        &first,
        "423 Too Brief",
        "Min-Expires: 7200\r\n",
        "",
    ));
    let second = rig.sent();
    assert_eq!(line(&second, "Expires: "), "7200");
    let warning = "Warning: 399 mcx.example \"101 service authorisation failed\"\r\n";
    rig.tell(&response(&second, "403 Forbidden", warning, ""));
    let [Event::LoggedOff(_, LogOffCause::Refused(refusal))] = &rig.events()[..] else {
        panic!()
    };
    assert_eq!((refusal.status, refusal.warning_code), (403, Some(101)));
    assert_eq!(
        refusal.to_string(),
        "403 Forbidden (warning 101: service authorisation failed)"
    );
    assert!(matches!(
        rig.engine.open_session(rig.now, &id(ALICE), &[id(BOB)]),
        Err(Error::NotLoggedOn)
    ));
}

#[test]
fn a_log_off_waits_for_the_register_before_it() {
    let mut rig = Rig::new(config());
    rig.engine
        .log_on(rig.now, &id(ALICE), AccessToken::new("t"))
        .unwrap();
    rig.engine.log_off(rig.now, &id(ALICE)).unwrap();
    let on = rig.sent();
    assert_eq!(rig.try_sent(), None);
    rig.tell(&response(&on, "200 OK", "", ""));
    let off = rig.sent();
    assert_eq!(line(&off, "Expires: "), "0");
    rig.tell(&response(&off, "200 OK", "", ""));
    assert_eq!(
        rig.events(),
        [Event::LoggedOff(id(ALICE), LogOffCause::Requested)]
    );
}

#[test]
fn an_unanswered_keep_alive_ends_the_flow() {
    for transport in [Transport::Tcp, Transport::Udp] {
        let mut config = config();
        (config.transport, config.keep_alive) = (transport, Some(Duration::from_secs(30)));
        let mut rig = Rig::logged_on(config);
        rig.wait(30);
        match (rig.sent(), transport) {
            (ping, Transport::Tcp) if ping == "\r\n\r\n" => rig.tell("\r\n"),
            (options, _) => rig.tell(&response(&options, "200 OK", "", "")),
        }
        rig.wait(39);
        assert_eq!(rig.events(), []);
        rig.wait(30);
        assert_eq!(
            rig.events(),
            [Event::LoggedOff(id(ALICE), LogOffCause::FlowClosed)]
        );
        assert_eq!(
            std::iter::from_fn(|| rig.try_sent()).last().unwrap(),
            "closed"
        );
        assert!(rig.engine.is_idle());
    }
}

#[test]
fn over_udp_a_server_that_has_forgotten_the_users_ends_their_log_ons() {
    let mut config = config();
    (config.transport, config.keep_alive) = (Transport::Udp, Some(Duration::from_secs(30)));
    let mut rig = Rig::logged_on(config);
    rig.log_on(BOB, "Expires: 86400\r\n");
    let keep_alive = |rig: &mut Rig| {
        rig.wait(30);
        let options = rig.expect("OPTIONS ");
        rig.tell(&response(&options, "200 OK", "", ""));
    };
    keep_alive(&mut rig);
    let check = rig.expect("SUBSCRIBE ");
    rig.tell(&response(&check, "489 Bad Event", "", ""));
    assert_eq!(rig.events(), []);

    keep_alive(&mut rig);
    for user in [ALICE, BOB] {
        let check = rig.expect("SUBSCRIBE ");
        let unknown = "Warning: 399 x \"141 user unknown to the participating function\"\r\n";
        rig.tell(&response(&check, "404 Not Found", unknown, ""));
        assert!(matches!(
            &rig.events()[..],
            [Event::LoggedOff(who, LogOffCause::Refused(_))] if *who == id(user)
        ));
    }
    rig.wait(100);
    assert!(rig.engine.is_idle());
}
