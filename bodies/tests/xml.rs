//! mcdata-info (TS 24.282 annex D.1) and resource lists (RFC 4826).

use mcdata_bodies::resource_lists::{self, MAX_ENTRIES};
use mcdata_bodies::{AccessToken, MAX_XML_DEPTH, McdataInfo, RequestType, XmlError};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// Valid against the schema of annex D.1.2.
const EVERY_ELEMENT: &str = include_str!("every-element.xml");

fn params(content: &str) -> Result<McdataInfo, XmlError> {
    let root = "mcdatainfo xmlns='urn:3gpp:ns:mcdataInfo:1.0'";
    McdataInfo::parse(
        format!("<{root}><mcdata-Params>{content}</mcdata-Params></mcdatainfo>").as_bytes(),
    )
}

fn lists(content: &str) -> Result<Vec<String>, XmlError> {
    let root = "resource-lists xmlns='urn:ietf:params:xml:ns:resource-lists'";
    resource_lists::parse(format!("<{root}>{content}</resource-lists>").as_bytes())
}

#[test]
fn every_element_is_read_and_written_as_the_schema_has_it() {
    let info = McdataInfo::parse(EVERY_ELEMENT.as_bytes()).unwrap();
    assert_eq!(info.mc_org.as_deref(), Some("a & b"));
    let unindented = |xml: &str| xml.lines().map(str::trim).collect::<String>();
    assert_eq!(unindented(&info.to_xml()), unindented(EVERY_ELEMENT));
}

#[test]
fn indications_are_read_in_all_three_forms_and_absent_is_not_false() {
    for form in [
        "<anyExt><emergency-ind> false </emergency-ind></anyExt>",
        "<anyExt><emergency-ind><mcdataBoolean>0</mcdataBoolean></emergency-ind></anyExt>",
        "<emergency-ind>false</emergency-ind>",
    ] {
        let info = params(form).unwrap();
        assert_eq!((info.emergency_ind, info.alert_ind), (Some(false), None));
    }
}

#[test]
fn the_spellings_of_the_procedures_are_read() {
    let xml = "\u{feff}<m:mcdata-info xmlns:m='urn:3gpp:ns:mcdataInfo:1.0'><m:mcdata-Params>\
        <m:call-participants-criterias>a,<![CDATA[<b>]]>&#x63;</m:call-participants-criterias>\
        <m:session-type>adhoc</m:session-type></m:mcdata-Params></m:mcdata-info>";
    let info = McdataInfo::parse(xml.as_bytes()).unwrap();
    assert_eq!(info.request_type, Some(RequestType::Adhoc));
    assert_eq!(info.participants_criteria.as_deref(), Some("a,<b>c"));
}

#[test]
fn unknown_foreign_and_empty_elements_are_ignored() {
    let content = "<new><alert-ind>true</alert-ind></new><alert-ind xmlns='urn:x'>true</alert-ind>\
        <mcdata-request-uri><mcdataURI/></mcdata-request-uri>";
    assert_eq!(params(content), Ok(McdataInfo::default()));
    let info = params("<request-type>new</request-type>").unwrap();
    assert_eq!(info.request_type, Some(RequestType::Other("new".into())));
}

#[test]
fn an_encrypted_element_is_detected() {
    let content = "<mcdata-request-uri type='Encrypted'>\
        <EncryptedData xmlns='http://www.w3.org/2001/04/xmlenc#'>AAEC</EncryptedData>\
        </mcdata-request-uri>";
    let info = params(content).unwrap();
    assert_eq!((info.encrypted, info.request_uri), (true, None));
}

#[test]
fn the_access_token_is_not_in_debug_output() {
    let info = params("<mcdata-access-token>hunter2</mcdata-access-token>").unwrap();
    assert_eq!(info.access_token, Some(AccessToken::new("hunter2")));
    assert!(!format!("{info:?}").contains("hunter2"));
}

#[test]
fn bad_documents_name_their_fault() {
    for (content, error) in [
        ("<alert-ind>yes</alert-ind>", XmlError::Value("alert-ind")),
        (
            "<originated-by>sip:a&#10;@b</originated-by>",
            XmlError::Value("originated-by"),
        ),
        (
            "<mc-org>a</mc-org><mc-org>b</mc-org>",
            XmlError::Conflict("mc-org"),
        ),
        ("<mc-org>&unknown;</mc-org>", XmlError::Malformed),
        ("<a></b>", XmlError::Malformed),
        (&"<anyExt>".repeat(MAX_XML_DEPTH), XmlError::TooDeep),
    ] {
        assert_eq!(params(content), Err(error), "{content}");
    }
    for (body, error) in [
        (&b"<!DOCTYPE a [<!ENTITY b 'c'>]><a/>"[..], XmlError::Dtd),
        (b"<mcdatainfo/>", XmlError::Root),
        (b"\xff", XmlError::Encoding),
        (b"", XmlError::Malformed),
        (&EVERY_ELEMENT.as_bytes()[..106], XmlError::Malformed),
        (
            format!("{EVERY_ELEMENT}<a/>").as_bytes(),
            XmlError::Malformed,
        ),
    ] {
        assert_eq!(McdataInfo::parse(body), Err(error));
    }
}

#[test]
fn characters_that_xml_forbids_are_never_written() {
    let info = McdataInfo {
        mc_org: Some("<\0\u{1b}\u{ffff}]]>".into()),
        ..McdataInfo::default()
    };
    assert!(
        info.to_xml()
            .contains("<mc-org>&lt;\u{fffd}\u{fffd}\u{fffd}]]&gt;</mc-org>")
    );
}

#[test]
fn resource_lists_nest_and_repeat() {
    let content = "<list><entry uri='sip:a&amp;b@x'><display-name>A</display-name></entry>\
        <list><entry uri='bad uri'/><entry xmlns='urn:x' uri='sip:foreign@x'/></list>\
        <external anchor='http://x.example/'/></list><list><entry uri='sip:c@x'/></list>";
    assert_eq!(lists(content).unwrap(), ["sip:a&b@x", "bad uri", "sip:c@x"]);
    assert_eq!(
        lists("<list><entry/></list>"),
        Err(XmlError::Value("entry"))
    );
    assert_eq!(
        lists(&"<list>".repeat(MAX_XML_DEPTH)),
        Err(XmlError::TooDeep)
    );
}

#[test]
fn resource_lists_hold_entries_up_to_the_limit() {
    let uris = vec!["sip:\"a\"@x"; MAX_ENTRIES + 1];
    let read =
        |uris: &[&str]| resource_lists::parse(resource_lists::to_xml(uris.to_vec()).as_bytes());
    assert!(read(&uris[1..]).unwrap() == uris[1..]);
    assert_eq!(read(&uris), Err(XmlError::TooManyEntries));
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(24_282),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn damaged_info_never_panics_and_whatever_is_read_round_trips(
        at in 0..EVERY_ELEMENT.len(),
        text in "[<>/&;#\"'=: a1é!?-]{0,4}",
    ) {
        let mut xml = EVERY_ELEMENT.to_owned();
        xml.replace_range(at..=at, &text);
        if let Ok(info) = McdataInfo::parse(xml.as_bytes()) {
            prop_assert_eq!(McdataInfo::parse(info.to_xml().as_bytes()), Ok(info));
        }
    }
}
