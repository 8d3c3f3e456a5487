//! The client's own transmission control (TS 24.282 11.1).

use mcdata_bodies::policy::{Right, Rights};
use mcdata_client::{Config, Error, FileInfo, Group, Payload, ServiceConfig, Target, UserProfile};

use crate::rig::{Rig, config, id};
use crate::script::{ALICE, BOB, CHIEF, GROUP};

type Restriction = fn(&mut ServiceConfig, &mut UserProfile, &mut Group);

fn configured(restrict: Restriction) -> Config {
    let mut service = ServiceConfig::default();
    let mut profile = UserProfile {
        rights: Rights::default().with(Right::TransmitData, true),
        ..UserProfile::default()
    };
    let mut group = Group {
        members: [id(ALICE)].into(),
        allow_transmit_data: true,
        allow_short_data_service: Some(true),
        ..Group::default()
    };
    restrict(&mut service, &mut profile, &mut group);
    let mut config = config();
    config.service = Some(service);
    config.user_profiles.insert(id(ALICE), profile);
    config.groups.insert(GROUP.parse().unwrap(), group);
    config
}

/// A letter for each that is refused of a text (t) and a file (f) of two bytes, a session (s) and
/// such a text in it (m); in capitals for the group.
fn refused(restrict: Restriction) -> String {
    let (mut rig, alice, text) = (
        Rig::logged_on(configured(restrict)),
        id(ALICE),
        [Payload::text("hi")],
    );
    let (engine, now, mut letters) = (&mut rig.engine, rig.now, String::new());
    for (to, names) in [
        (Target::user(id(BOB)), "tfsm"),
        (Target::group(GROUP.parse().unwrap()), "TFSM"),
    ] {
        let session = engine.open_session(now, &alice, to.clone());
        let within = (session.as_ref().ok()).and_then(|it| engine.send(now, *it, &text).err());
        let errors = [
            engine.send_standalone(now, &alice, to.clone(), &text).err(),
            engine
                .send_file(now, &alice, to, FileInfo::new("a", 2))
                .err(),
            session.err(),
            within,
        ];
        for (error, name) in errors.into_iter().zip(names.chars()) {
            assert!(matches!(error, None | Some(Error::NotAllowed(_))));
            letters.extend(error.map(|_| name));
        }
    }
    letters
}

#[test]
fn each_step_of_transmission_control_stops_only_what_it_covers() {
    let steps: [(Restriction, &str); 14] = [
        (|_, _, _| (), ""),
        (|_, user, _| user.rights = Rights::default(), "tfs"),
        (
            |_, user, _| user.one_to_one_targets = [id(CHIEF)].into(),
            "tfs",
        ),
        (|_, _, group| group.allow_transmit_data = false, "TFS"),
        (|it, _, _| it.max_data_size_sds_bytes = Some(2), ""),
        (|it, _, _| it.max_data_size_sds_bytes = Some(1), "tm"),
        (|it, _, _| it.max_data_size_fd_bytes = Some(1), "f"),
        (|_, _, group| group.max_data_size_sds_bytes = Some(1), "TM"),
        (|_, _, group| group.max_data_size_fd_bytes = Some(1), "F"),
        (|_, user, _| user.max_data_1to1_bytes = Some(1), "tfm"),
        (
            |_, _, it| it.max_data_in_single_request_bytes = [(id(ALICE), 1)].into(),
            "TFM",
        ),
        (|_, _, group| group.allow_short_data_service = None, "S"),
        (
            |_, _, group| group.allow_short_data_service = Some(false),
            "TS",
        ),
        (
            |_, _, group| group.preconfigured_group_use_only = true,
            "TFS",
        ),
    ];
    for (step, (restrict, expected)) in steps.into_iter().enumerate() {
        assert_eq!(refused(restrict), expected, "row {step}");
    }
}

#[test]
fn an_emergency_without_the_right_is_not_sent() {
    let mut rig = Rig::logged_on(configured(|_, _, _| ()));
    let to = Target::user(id(BOB)).emergency();
    let opened = rig.engine.open_session(rig.now, &id(ALICE), to);
    assert!(matches!(opened, Err(Error::NotAllowed(_))));
    assert_eq!(rig.try_sent(), None);
}
