//! The PIDF of functional aliases (TS 24.282 clause 22).

use mcdata_bodies::alias::{Activation, Presence, Status, Tuple};
use mcdata_bodies::{XmlError, affiliation};

fn pidf(content: &str) -> String {
    format!(
        "<presence xmlns='urn:ietf:params:xml:ns:pidf' xmlns:r='urn:3gpp:ns:mcdataPresInfoFA:1.0' \
         entity='sip:a@x'>{content}</presence>"
    )
}

fn tuple(status: &str) -> String {
    format!("<tuple id='urn:uuid:1'><status>{status}</status></tuple>")
}

fn parse(content: &str) -> Result<Presence, XmlError> {
    Presence::parse(pidf(content).as_bytes())
}

fn holding(status: Option<Status>) -> Presence {
    let alias = "sip:r&d@x".parse().unwrap();
    Presence {
        clients: vec![Tuple {
            client: "urn:uuid:1".parse().unwrap(),
            entries: vec![Activation { alias, status }],
        }],
        ..Presence::of("sip:a@x".parse().unwrap())
    }
}

#[test]
fn each_status_is_read_and_written() {
    for (status, attribute) in [
        (None, ""),
        (Some(Status::Activating), " status=\"activating\""),
        (Some(Status::Activated), " status=\"activated\""),
        (Some(Status::Deactivating), " status=\"deactivating\""),
        (
            Some(Status::TakeOverPossible),
            " status=\"take-over-possible\"",
        ),
    ] {
        let xml = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
             <presence xmlns=\"urn:ietf:params:xml:ns:pidf\" \
             xmlns:mcdataPIFA10=\"urn:3gpp:ns:mcdataPresInfoFA:1.0\" entity=\"sip:a@x\">\
             <tuple id=\"urn:uuid:1\"><status>\
             <mcdataPIFA10:functionalAlias functionalAliasID=\"sip:r&amp;d@x\"{attribute}/>\
             </status></tuple><mcdataPIFA10:p-id-fa>&lt;7</mcdataPIFA10:p-id-fa></presence>"
        );
        let presence = Presence {
            p_id: Some("<7".into()),
            ..holding(status)
        };
        assert_eq!(presence.to_xml(), xml);
        assert_eq!(Presence::parse(xml.as_bytes()), Ok(presence));
    }
}

#[test]
fn prefix_order_expiry_and_unknown_elements_make_no_difference() {
    let entry = "<basic>open</basic><r:functionalAlias expires='2030-01-01T00:00:00Z' \
                 status=' activated ' functionalAliasID=' sip:r&amp;d@X '/>\
                 <functionalAlias xmlns='urn:other' functionalAliasID='sip:not@x'/>";
    let expected = Presence {
        p_id: Some("7".into()),
        ..holding(Some(Status::Activated))
    };
    assert_eq!(
        parse(&format!("<r:p-id-fa> 7 </r:p-id-fa>{}", tuple(entry))),
        Ok(expected)
    );
}

#[test]
fn take_over_is_read_in_the_status_or_under_the_root() {
    let take_over = |content: &str| parse(content).map(|it| it.take_over);
    for (text, wanted) in [("true", true), (" 1 ", true), ("false", false)] {
        let element = format!("<r:take-over>{text}</r:take-over>");
        assert_eq!(take_over(&tuple(&element)), Ok(wanted));
        assert_eq!(take_over(&(tuple("") + &element)), Ok(wanted));
    }
    assert_eq!(take_over(&tuple("")), Ok(false));
    assert_eq!(
        take_over("<r:take-over>yes</r:take-over>"),
        Err(XmlError::Value("take-over"))
    );

    let asking = Presence {
        take_over: true,
        ..holding(None)
    };
    assert_eq!(Presence::parse(asking.to_xml().as_bytes()), Ok(asking));
}

#[test]
fn an_entry_needs_an_alias_and_a_status_of_its_own_kind() {
    for attributes in [
        "",
        "functionalAliasID='chief'",
        "functionalAliasID='sip:c@x' status='affiliated'",
    ] {
        let read = parse(&tuple(&format!("<r:functionalAlias {attributes}/>")));
        assert_eq!(
            read,
            Err(XmlError::Value("functionalAlias")),
            "{attributes}"
        );
    }
}

/// An empty document gives up everything, so it matters most that its kind is told.
#[test]
fn an_empty_document_is_told_by_its_p_id_or_else_by_its_namespace() {
    let kinds = |xml: &str| {
        let xml = xml.as_bytes();
        (
            Presence::parse(xml).err(),
            affiliation::Presence::parse(xml).err(),
        )
    };
    let (aliases, affiliations) = ((None, Some(XmlError::Root)), (Some(XmlError::Root), None));
    let empty = pidf(&tuple(""));
    assert_eq!(kinds(&empty), aliases);
    assert_eq!(
        kinds(&empty.replace("PresInfoFA", "PresInfo")),
        affiliations
    );

    let declaring_both = |content: &str| {
        pidf(content).replace(
            " entity",
            " xmlns:g='urn:3gpp:ns:mcdataPresInfo:1.0' entity",
        )
    };
    assert_eq!(kinds(&declaring_both("<r:p-id-fa>1</r:p-id-fa>")), aliases);
    assert_eq!(kinds(&declaring_both("<g:p-id>1</g:p-id>")), affiliations);
    assert_eq!(
        kinds(&declaring_both(&tuple("<g:affiliation group='sip:g@x'/>"))),
        affiliations
    );
}
