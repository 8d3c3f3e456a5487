//! One limit for the users of several cores.

use crate::rig::{Rig, USERS, info};

#[test]
fn an_alias_has_no_more_users_than_its_limit_even_while_mail_is_under_way() {
    let mut rig = Rig::new(|_| {});
    let other = USERS
        .into_iter()
        .find(|it| rig.home(it) != rig.home("a"))
        .unwrap();
    let activate = |rig: &mut Rig, user: &str, takes_over: bool| {
        let pidf = format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:m=\"urn:3gpp:ns:mcdataPresInfoFA:1.0\" entity=\"sip:{user}@x\">\
             <tuple id=\"c\"><status><m:functionalAlias functionalAliasID=\"sip:duty@x\"/></status></tuple>\
             <m:take-over>{takes_over}</m:take-over></presence>"
        );
        rig.send(
            rig.home(user),
            user,
            "PUBLISH",
            "Event: presence\r\nExpires: 4294967295\r\n",
            &[("application/pidf+xml", pidf.into())],
        );
        assert_eq!(rig.statuses(user), [200]);
    };
    let holders = |rig: &mut Rig| {
        let shows_alias = |user: &&str| {
            let about = info("<request-type>functional-alias-status-determination</request-type>");
            rig.send(
                rig.home(user),
                user,
                "SUBSCRIBE",
                "Event: presence\r\nExpires: 0\r\n",
                &[about],
            );
            rig.statuses(user);
            rig.take(user, "NOTIFY")[0].contains("\"activated\"")
        };
        ["a", other]
            .into_iter()
            .filter(shows_alias)
            .collect::<Vec<_>>()
    };
    activate(&mut rig, "a", false);
    // Each takes it from the other, and neither core has heard of that.
    rig.held.extend([
        (rig.home("a"), rig.home(other)),
        (rig.home(other), rig.home("a")),
    ]);
    activate(&mut rig, other, true);
    activate(&mut rig, "a", true);
    activate(&mut rig, other, false);
    rig.held.clear();
    rig.run();
    assert_eq!(holders(&mut rig), ["a"]);
}
