//! User profiles and service configuration (TS 24.484), groups (TS 24.481) and their rules
//! (RFC 4745).

use mcdata_bodies::policy::document::{Definition, Document};
use mcdata_bodies::policy::{Right, Rights};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const PREFIXES: &str =
    "xmlns:cp='urn:ietf:params:xml:ns:common-policy' xmlns:gi='urn:3gpp:ns:mcpttGroupInfo:1.0'";

fn definition(xml: &str) -> Definition {
    Document::parse(xml).unwrap().definitions.remove(0).1
}

fn rule(conditions: &str, actions: &str) -> String {
    format!(
        "<cp:rule><cp:conditions>{conditions}</cp:conditions><cp:actions>{actions}</cp:actions></cp:rule>"
    )
}

fn profile(content: &str) -> String {
    format!(
        "<mcdata-user-profile xmlns='urn:3gpp:ns:mcdata:user-profile:1.0' {PREFIXES} \
         XUI-URI='sip:a@x' user-profile-index='0'>{content}</mcdata-user-profile>"
    )
}

/// A group of a@x, b@x and c@y, where `conditions` select who may transmit.
fn group(conditions: &str) -> String {
    let entries = ["a@x", "b@x", "c@y"].map(|user| {
        format!("<entry uri='sip:ptt-{user}'><gi:mcdata-mcdata-id uri='sip:{user}'/></entry>")
    });
    let name = "gi:mcdata-allow-transmit-data-in-this-group";
    format!(
        "<group xmlns='urn:oma:xml:poc:list-service' {PREFIXES}><list-service uri='sip:g@x'>\
         <list>{}</list><cp:ruleset>{}{}</cp:ruleset></list-service></group>",
        entries.concat(),
        rule(conditions, &format!("<{name}>true</{name}>")),
        rule("", &format!("<{name}>false</{name}>")),
    )
}

#[test]
fn conditions_select_the_members_who_may_transmit() {
    let identity = |parts: &str| format!("<cp:identity>{parts}</cp:identity>");
    let of_x = identity("<cp:many domain='X'/>");
    let b_and_c = identity("<cp:one id='sip:b@X'/><cp:one id='sip:ptt-c@y'/>");
    for (conditions, expected) in [
        ("", [true, true, true]),
        ("<is-list-member/>", [true, true, true]),
        (&of_x, [true, true, false]),
        (&b_and_c, [false, true, true]),
        (&format!("{of_x}{b_and_c}"), [false, true, false]),
        (
            &identity("<cp:many><cp:except id='sip:a@x'/><cp:except domain='y'/></cp:many>"),
            [false, true, false],
        ),
        (&identity(""), [false; 3]),
        ("<is-list-member/><new xmlns='urn:x'/>", [false; 3]),
        ("<cp:sphere value='work'/>", [false; 3]),
    ] {
        let Definition::Group(_, group) = definition(&group(conditions)) else {
            panic!("not a group");
        };
        let may = |user: &str| group.may_transmit(&user.parse().unwrap());
        assert_eq!(
            ["sip:a@x", "sip:b@x", "sip:c@y"].map(may),
            expected,
            "{conditions}"
        );
        assert!(!may("sip:outsider@x"));
    }
}

#[test]
fn members_may_be_entries_of_a_resource_list() {
    let borrowed = "<entry xmlns='urn:ietf:params:xml:ns:resource-lists' ";
    assert_eq!(
        definition(&group("").replace("<entry ", borrowed)),
        definition(&group(""))
    );
}

#[test]
fn any_rule_that_applies_grants_a_right_under_either_name() {
    let rules = [
        rule(
            "",
            "<anyExt><allow-adhoc-group-call>True</allow-adhoc-group-call></anyExt>",
        ),
        rule(
            "",
            "<allow-adhoc-group-data-comn>false</allow-adhoc-group-data-comn>",
        ),
        rule(
            "<cp:identity><cp:one id='sip:a@x'/></cp:identity>",
            "<allow-regroup>0</allow-regroup>",
        ),
        rule(
            "<cp:identity><cp:one id='sip:b@x'/></cp:identity>",
            "<allow-transmit-data>1</allow-transmit-data>",
        ),
    ];
    let xml = profile(&format!("<cp:ruleset>{}</cp:ruleset>", rules.concat()));
    let Definition::User(_, user) = definition(&xml) else {
        panic!("not a profile");
    };
    let expected = Rights::default()
        .with(Right::AdhocGroupDataComn, true)
        .with(Right::Regroup, false);
    assert_eq!(user.rights, expected);
}

#[test]
fn the_service_is_read_in_the_spellings_of_the_procedures() {
    let xml = "<s:service-configuration-info xmlns:s='urn:3gpp:ns:mcdataServiceConfig:1.0'>\
        <s:service-configuration-params><s:OnNetwork><s:adhoc-group-call>\
        <s:allow-adhoc-group-call-support> 1 </s:allow-adhoc-group-call-support>\
        <s:max-no-participants>+07</s:max-no-participants></s:adhoc-group-call></s:OnNetwork>\
        </s:service-configuration-params></s:service-configuration-info>";
    let Definition::Service(service) = definition(xml) else {
        panic!("not a service configuration");
    };
    assert!(service.allow_adhoc_group_data_comn_support);
    assert_eq!(service.max_no_participants, Some(7));
}

#[test]
fn an_extension_is_reported_and_not_taken_for_ours() {
    let document = Document::parse(&profile("<Status xmlns='urn:x'>off</Status>")).unwrap();
    assert_eq!(document.definitions[0].1, definition(&profile("")));
    assert_eq!(Vec::from_iter(document.unused), ["Status"]);
}

#[test]
fn what_is_nearly_a_document_is_refused() {
    assert_eq!(
        definition("<index><group/></index>"),
        Definition::Other("index".into())
    );
    for (xml, expected) in [
        ("", "there is no XML element"),
        ("<group/>", "expected the root <group>"),
        (
            "<list-service xmlns='urn:oma:xml:poc:list-service'/>",
            "expected the root <group>",
        ),
        (
            &format!("<export>{}</export>", profile("")),
            "must be the root",
        ),
        (&profile("").repeat(2), "a second root element"),
        (&format!("<!DOCTYPE a>{}", profile("")), "has a DTD"),
        (&profile("<status>false</status>"), "expected <Status>"),
        (
            &profile("<Status a='1' a='2'>1</Status>"),
            "not well formed",
        ),
        (
            &profile("<Pre-selected-indication>false</Pre-selected-indication>"),
            "leave it out",
        ),
        (
            &profile("<Common><MCDataUserID>sip:b@x</MCDataUserID></Common>"),
            "<uri-entry> is required",
        ),
        (&profile(&"<anyExt>".repeat(32)), "nested too deeply"),
        (
            &group(&"<cp:identity/>".repeat(4096)),
            "more than 4096 rules",
        ),
    ] {
        let error = Document::parse(xml).unwrap_err();
        assert!(error.message.contains(expected), "{expected}: {error:?}");
    }
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(24_481),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn damage_never_panics_and_an_error_is_on_a_line_of_the_document(
        at in any::<prop::sample::Index>(),
        text in "[<>/&;#\"'=: a1é!?\n-]{0,4}",
    ) {
        let mut xml = group("<cp:identity><cp:many domain='x'/></cp:identity>").replace("><", ">\n<");
        let at = at.index(xml.len());
        xml.replace_range(at..=at, &text);
        if let Err(error) = Document::parse(&xml) {
            prop_assert!((1..=xml.split('\n').count()).contains(&error.line));
        }
    }
}
