//! Functional aliases (TS 24.282 clause 22).

use crate::call::Form::{File, Message, Session, Standalone};
use crate::call::{Invite, Party, by_criteria, connect};
use crate::phone::{PSI, Phone, Sip, ext, id, wrapped};
use crate::publish::{FOR_EVER, about};
use crate::standby::{Refer, Standby};
use crate::warnings::{W145, W176, W177, W178};
use crate::{Server, site};

const STATUS: &str = "<request-type>functional-alias-status-determination</request-type>";
const TAKE_OVER: &str = "<f:take-over>true</f:take-over>";
const ROLES: &str = r#"
[[functional-alias]]
id = "sip:driver@mcx.example"
mcdata-user-list = ["sip:bob@mcx.example", "sip:carol@mcx.example", "sip:dave@mcx.example", "sip:erin@mcx.example"]
max-simultaneous-activations = 2
allow-takeover = true
[[functional-alias]]
id = "sip:guard@mcx.example"
mcdata-user-list = ["sip:bob@mcx.example", "sip:erin@mcx.example"]
[[group]]
id = "sip:yard@mcx.example"
members = ["sip:bob@mcx.example", "sip:erin@mcx.example"]
mcdata-allow-transmit-data-in-this-group = true
[[group]]
id = "sip:depot@mcx.example"
members = ["sip:bob@mcx.example", "sip:erin@mcx.example"]
mcdata-allow-transmit-data-in-this-group = true
[[user]]
id = "sip:erin@mcx.example"
allow-takeover-functional-alias-other-user = true
allow-query-functional-alias-other-user = true
allow-functional-alias-binding-with-group = true
"#;

impl Phone {
    /// Publishes the aliases that this client wants.
    fn want(&mut self, headers: &str, aliases: &[&str], more: &str) -> Sip {
        self.want_for(&self.user.clone(), headers, aliases, more)
    }

    fn want_for(&mut self, user: &str, headers: &str, aliases: &[&str], more: &str) -> Sip {
        let wanted: String = (aliases.iter())
            .map(|it| format!("<f:functionalAlias functionalAliasID=\"{}\"/>", id(it)))
            .collect();
        let pidf = format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:f=\"urn:3gpp:ns:mcdataPresInfoFA:1.0\" entity=\"{user}\">\
             <tuple id=\"{}\"><status>{wanted}{more}</status></tuple><f:p-id-fa>fa{}</f:p-id-fa></presence>",
            self.client_id(),
            aliases.len()
        );
        self.publish_presence(headers, user, &pidf)
    }

    /// Logged on, and subscribed to its user's aliases.
    fn watching(server: &Server, user: &str) -> Self {
        let mut phone = Self::on(server, user);
        phone.watch(user).is(200);
        phone.notified();
        phone
    }

    pub fn holding(server: &Server, user: &str, aliases: &[&str]) -> Self {
        let mut phone = Self::watching(server, user);
        assert_eq!(phone.activate(aliases, ""), aliases.join(" "));
        phone
    }

    fn watch(&mut self, user: &str) -> Sip {
        let params = STATUS.to_owned() + &about(&id(user));
        self.subscribe(PSI, "presence", u32::MAX, &params).1
    }

    fn activate(&mut self, aliases: &[&str], more: &str) -> String {
        self.want(FOR_EVER, aliases, more).is(200);
        held(
            &self
                .notified()
                .has(&format!("p-id-fa>fa{}<", aliases.len())),
        )
    }
}

/// The aliases in a NOTIFY, each with its status unless that is `activated`.
fn held(notify: &Sip) -> String {
    let text = notify.text();
    let entries = text.split("functionalAliasID=\"sip:").skip(1).map(|entry| {
        let (name, rest) = entry.split_once('@').unwrap();
        match rest
            .split_once("status=\"")
            .unwrap()
            .1
            .split('"')
            .next()
            .unwrap()
        {
            "activated" => name.to_owned(),
            status => format!("{name}:{status}"),
        }
    });
    entries.collect::<Vec<_>>().join(" ")
}

pub fn to_alias(request: Invite) -> Invite {
    request.with_param(&ext("call-to-functional-alias-ind", true))
}

fn naming(request: Invite, element: &str, alias: &str) -> Invite {
    request.with_param(&format!(
        "<anyExt>{}</anyExt>",
        wrapped(element, &id(alias))
    ))
}

#[test]
fn a_publish_is_the_whole_set_and_what_is_refused_is_left_out() {
    let server = site(&[], ROLES);
    let mut carol = Phone::watching(&server, "carol");
    assert_eq!(
        carol.activate(&["guard", "driver", "unknown"], ""),
        "driver"
    );
    server.await_metric("mcdata_functional_aliases", 1);
    assert_eq!(carol.activate(&["duty-officer"], ""), "duty-officer");
    let brief = carol.want("Expires: 600\r\n", &["driver"], "").is(423);
    assert_eq!(brief.header("Min-Expires"), "4294967295");
    carol.want("Expires: 0\r\n", &["duty-officer"], "").is(200);
    assert_eq!(held(&carol.notified()), "");

    let published = carol.want(FOR_EVER, &["driver"], "").is(200);
    assert_eq!(held(&carol.notified()), "driver");
    carol.refresh("presence", &published, 0).is(200);
    assert_eq!(held(&carol.notified()), "");
    // Her affiliations are another publication.
    Message
        .to_group("station")
        .as_seen_by(&mut Phone::on(&server, "alice"), &mut carol);
    drop(carol);
    server.await_idle();
}

#[test]
fn seeing_another_user_s_aliases_needs_a_right_and_nobody_sets_them() {
    let server = site(&[], ROLES);
    let mut bob = Phone::holding(&server, "bob", &["guard"]);
    let mut erin = Phone::on(&server, "erin");
    bob.watch("erin").is(403);
    erin.watch("bob").is(200);
    assert_eq!(held(&erin.notified()), "guard");
    bob.activate(&["driver"], "");
    assert_eq!(held(&erin.notified()), "driver");
    erin.want_for(&bob.user, FOR_EVER, &["guard"], "").is(403);
}

#[test]
fn at_the_limit_a_take_over_needs_the_alias_the_right_and_the_request() {
    let server = site(&[], ROLES);
    let mut bob = Phone::holding(&server, "bob", &["driver", "guard"]);
    let mut carol = Phone::holding(&server, "carol", &["driver"]);
    let [mut dave, mut erin] = ["dave", "erin"].map(|it| Phone::watching(&server, it));
    assert_eq!(dave.activate(&["driver"], ""), "");
    assert_eq!(dave.activate(&["driver"], TAKE_OVER), "");
    assert_eq!(
        erin.activate(&["driver", "guard"], ""),
        "driver:take-over-possible"
    );
    // Publishing again does not make bob a newer holder.
    assert_eq!(bob.activate(&["driver", "guard"], ""), "driver guard");

    assert_eq!(erin.activate(&["driver", "guard"], TAKE_OVER), "driver");
    assert_eq!(held(&bob.notified()), "guard");
    carol.assert_undisturbed();
    assert_eq!(carol.activate(&[], ""), "");
    assert_eq!(dave.activate(&["driver"], ""), "driver");
    drop((bob, carol, dave, erin));
    server.await_idle();
}

#[test]
fn of_users_who_ask_at_once_no_more_than_the_limit_succeed() {
    let server = site(&[], ROLES);
    let mut phones = ["bob", "carol", "dave", "erin"].map(|it| Phone::watching(&server, it));
    let outcomes = std::thread::scope(|scope| {
        let asking = phones
            .each_mut()
            .map(|it| scope.spawn(|| it.activate(&["driver"], "")));
        asking.map(|it| it.join().unwrap())
    });
    assert_eq!(outcomes.iter().filter(|it| *it == "driver").count(), 2);
}

#[test]
fn an_alias_goes_with_its_client_s_log_off_or_connection() {
    let server = site(&[], ROLES);
    let mut erin = Phone::on(&server, "erin");
    erin.watch("bob").is(200);
    erin.notified();
    for logs_off in [true, false] {
        let mut bob = Phone::holding(&server, "bob", &["guard"]);
        assert_eq!(held(&erin.notified()), "guard");
        if logs_off {
            bob.register(";expires=0", "").is(200);
        }
        let _connection = logs_off.then_some(bob);
        assert_eq!(held(&erin.notified()), "");
        to_alias(Message.to(&["guard"]))
            .outcome(&mut erin)
            .warns(403, W145);
    }
    drop(erin);
    server.await_idle();
}

#[test]
fn a_reload_takes_away_the_aliases_that_it_no_longer_allows() {
    let server = site(&[], ROLES);
    let mut bob = Phone::holding(&server, "bob", &["driver", "duty-officer", "guard"]);
    for (old, new, left) in [
        (
            "list = [\"sip:bob@mcx.example\", \"sip:erin",
            "list = [\"sip:erin",
            "driver duty-officer",
        ),
        ("sip:duty-officer@", "sip:other@", "driver"),
    ] {
        server.edit("directory.toml", old, new);
        assert!(server.reload());
        assert_eq!(held(&bob.notified()), left);
    }
    Phone::holding(&server, "erin", &["guard"]);
}

#[test]
fn a_call_to_an_alias_gets_300_with_a_holder_or_145() {
    let server = site(&[], ROLES);
    let mut bob = Phone::holding(&server, "bob", &["guard"]);
    let mut alice = Standby::on(&server, "alice");
    for form in [Message, Standalone, Session, File] {
        let [found, vacant, unknown] =
            ["guard", "driver", "nobody"].map(|it| to_alias(form.to(&[it])));
        let redirect = found
            .outcome(&mut alice.phone)
            .is(300)
            .says("mcdata-request-uri", id("bob"));
        if form != Message {
            assert!(redirect.header("Contact").starts_with("<sip:"));
        }
        for request in [&vacant, &unknown] {
            request.outcome(&mut alice.phone).warns(403, W145);
        }
        if matches!(form, Standalone | Session) {
            alice
                .ask(&Refer::like(&found))
                .is(300)
                .says("mcdata-request-uri", id("bob"));
            alice.ask(&Refer::like(&vacant)).warns(403, W145);
        }

        let called = "called-functional-alias-URI";
        let mut follow =
            |alias| naming(form.to(&["bob"]), called, alias).as_seen_by(&mut alice.phone, &mut bob);
        follow("guard").says(called, id("guard"));
        follow("driver").lacks(called);
    }
    alice.phone.assert_undisturbed();
    drop((alice, bob));
    server.await_idle();
}

#[test]
fn a_sender_s_alias_is_removed_unless_it_is_active() {
    let server = site(&[], ROLES);
    let mut alice = Phone::on(&server, "alice");
    let _holder = Phone::holding(&server, "dave", &["driver"]);
    let mut bob = Standby::on(&server, "bob");
    bob.phone.want(FOR_EVER, &["guard"], "").is(200);
    let own = "functional-alias-URI";
    let forms = [Message, Standalone, Session, File].into_iter();
    let requests = forms.flat_map(|it| [it.to(&["alice"]), it.to_group("station")]);
    for request in requests.chain([Invite::session(&["alice"])]) {
        let mut seen =
            |alias| naming(request.clone(), own, alias).as_seen_by(&mut bob.phone, &mut alice);
        seen("guard").says(own, id("guard"));
        seen("driver").lacks(own);
    }
    for request in [Session.to(&["alice"]), Session.to_group("station")] {
        let mut seen = |alias| {
            bob.call(&naming(request.clone(), own, alias));
            let invitation = alice.decline();
            bob.finish("establish-fail");
            invitation
        };
        seen("guard").says(own, id("guard"));
        seen("driver").lacks(own);
    }
}

#[test]
fn criteria_follow_the_holders_of_an_alias() {
    let server = site(&[], ROLES);
    let (bob, mut carol) = (
        Phone::holding(&server, "bob", &["driver"]),
        Phone::watching(&server, "carol"),
    );
    let drivers = by_criteria(&format!("alias:{}", id("driver")));
    let (alice, [mut bob]) = connect(Phone::on(&server, "alice"), &drivers, [bob]);
    carol.assert_undisturbed();
    carol.activate(&["driver"], "");
    let carol = Party::answer(carol);
    bob.phone.activate(&[], "");
    bob.phone.released();
    drop((alice, bob, carol));
    server.await_idle();
}

/// The MESSAGE of clause 22.4.2.1.2, or of 22.4.2.1.3.
fn binding(binds: bool, alias: &str, groups: &[&str]) -> Invite {
    let element = if binds {
        "binding-fa-uri"
    } else {
        "unbinding-fa-uri"
    };
    let params = format!(
        "<anyExt><binding-ind>{binds}</binding-ind><{element}>{}</{element}></anyExt>",
        id(alias)
    );
    let request = Message
        .to(groups)
        .typed("fa-group-binding-req")
        .with_param(&params);
    request.with(|it| {
        it.headers = it.headers.replace(".sds", "");
        (it.signalling, it.parts) = Default::default();
    })
}

#[test]
fn a_binding_needs_its_right_its_service_and_its_parts() {
    let server = site(&[], ROLES);
    let (mut bob, mut erin) = (
        Phone::on(&server, "bob"),
        Phone::holding(&server, "erin", &["guard"]),
    );
    for binds in [true, false] {
        let sound = binding(binds, "guard", &["yard"]);
        let without = |name: &str| {
            sound
                .clone()
                .with(|it| it.params = it.params.take().map(|it| it.replace(name, "other")))
        };
        let unlisted = sound.clone().with(|it| it.list = None);
        unlisted.outcome(&mut bob).warns(403, W176);
        for partial in [
            unlisted,
            without("binding-ind"),
            without("binding-fa-uri"),
            binding(binds, "guard", &[]),
        ] {
            partial.outcome(&mut erin).warns(403, W177);
        }
        sound
            .clone()
            .with(|it| it.headers.clear())
            .outcome(&mut erin)
            .is(403);
        sound
            .outcome(&mut erin)
            .is(200)
            .header("P-Asserted-Identity");
    }
    binding(true, "guard", &["yard", "nowhere"])
        .outcome(&mut erin)
        .warns(403, W177);
}

#[test]
fn a_bound_alias_is_given_to_requests_for_its_group_while_it_is_active() {
    let server = site(&[], ROLES);
    let (mut bob, mut erin) = (
        Phone::on(&server, "bob"),
        Phone::holding(&server, "erin", &["driver", "guard"]),
    );
    bob.join(&["yard", "depot"]);
    erin.join(&["yard", "depot"]);
    let own = "functional-alias-URI";
    for _ in 0..2 {
        binding(true, "guard", &["yard"]).outcome(&mut erin).is(200);
    }
    binding(true, "driver", &["depot", "yard"])
        .outcome(&mut erin)
        .warns(403, W178);
    for form in [Message, Session, File] {
        let mut seen = |request: Invite| request.as_seen_by(&mut erin, &mut bob);
        seen(form.to_group("yard")).says(own, id("guard"));
        seen(naming(form.to_group("yard"), own, "driver")).says(own, id("driver"));
        seen(form.to_group("depot")).lacks(own);
    }

    binding(false, "guard", &["yard"])
        .outcome(&mut erin)
        .is(200);
    let request = Message.to_group("yard");
    request.as_seen_by(&mut erin, &mut bob).lacks(own);
    binding(true, "driver", &["depot", "yard"])
        .outcome(&mut erin)
        .is(200);
    request
        .as_seen_by(&mut erin, &mut bob)
        .says(own, id("driver"));
    erin.activate(&["guard"], "");
    request.as_seen_by(&mut erin, &mut bob).lacks(own);
    drop((bob, erin));
    server.await_idle();
}
