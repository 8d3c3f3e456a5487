//! The bodies of event packages: service settings, affiliation and conference state.

use mcdata_bodies::affiliation::{self, Presence};
use mcdata_bodies::conference::{ConferenceInfo, Status};
use mcdata_bodies::policy::ProfileIndex;
use mcdata_bodies::presence::{MAX_ENTRIES, MAX_P_ID_LEN, MAX_TUPLES};
use mcdata_bodies::{PocSettings, XmlError};

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n";

fn settings(content: &str) -> String {
    format!(
        "{DECLARATION}<poc-settings xmlns=\"urn:oma:params:xml:ns:poc:poc-settings\" \
         xmlns:mcs10Set=\"urn:3gpp:mcsSettings:1.0\">{content}</poc-settings>"
    )
}

fn presence(content: &str) -> String {
    format!(
        "{DECLARATION}<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" \
         xmlns:mcdataPI10=\"urn:3gpp:ns:mcdataPresInfo:1.0\" entity=\"sip:a@x\">{content}</presence>"
    )
}

fn conference(attributes: &str, content: &str) -> String {
    format!(
        "{DECLARATION}<conference-info xmlns=\"urn:ietf:params:xml:ns:conference-info\" \
         entity=\"sip:g@x\"{attributes}>{content}</conference-info>"
    )
}

#[test]
fn settings_select_a_profile_wrapped_or_plain() {
    let selecting = |index: &str| {
        settings(&format!(
            "<entity id=\"c&amp;1\"><mcs10Set:selected-user-profile-index>{index}\
             </mcs10Set:selected-user-profile-index></entity>"
        ))
    };
    let parse = |xml: String| PocSettings::parse(xml.as_bytes());
    let expected = PocSettings {
        client: Some("c&1".parse().unwrap()),
        profile_index: Some(ProfileIndex(7)),
    };
    let wrapped = selecting("<mcs10Set:user-profile-index>7</mcs10Set:user-profile-index>");
    assert_eq!(expected.to_xml(), wrapped);
    assert_eq!(parse(wrapped), Ok(expected.clone()));
    assert_eq!(parse(selecting(" 7 ")), Ok(expected));
    assert_eq!(parse(settings("")), Ok(PocSettings::default()));
    assert_eq!(
        parse(selecting("256")),
        Err(XmlError::Value("selected-user-profile-index"))
    );
    assert_eq!(
        parse(settings("<entity id='a'/><entity id='b'/>")),
        Err(XmlError::Conflict("entity"))
    );
}

#[test]
fn affiliations_are_read_and_written() {
    let xml = presence(
        "<tuple id=\"c1\"><status><mcdataPI10:affiliation group=\"sip:g@x\"/>\
         <mcdataPI10:affiliation group=\"sip:h@x\" status=\"affiliated\"/></status></tuple>\
         <tuple id=\"c2\"><status></status></tuple><mcdataPI10:p-id>&lt;1</mcdataPI10:p-id>",
    );
    let read = Presence::parse(xml.as_bytes()).unwrap();
    let second = &read.clients[0].entries[1];
    assert_eq!(second.group.as_str(), "sip:h@x");
    assert_eq!(second.status, Some(affiliation::Status::Affiliated));
    assert_eq!(read.p_id.as_deref(), Some("<1"));
    assert_eq!(read.to_xml(), xml);
}

#[test]
fn affiliations_are_bounded_and_aliases_are_not_taken_for_them() {
    let error = |content: &str| Presence::parse(presence(content).as_bytes()).err();
    let tuple = |status: &str| format!("<tuple id='c'><status>{status}</status></tuple>");
    for (over, too_many) in [(0, None), (1, Some(XmlError::TooManyEntries))] {
        let groups = "<mcdataPI10:affiliation group='sip:g@x'/>".repeat(MAX_ENTRIES + over);
        assert_eq!(error(&tuple(&groups)), too_many);
        assert_eq!(error(&tuple("").repeat(MAX_TUPLES + over)), too_many);
        let p_id = "p".repeat(MAX_P_ID_LEN + over);
        assert_eq!(
            error(&format!("<mcdataPI10:p-id>{p_id}</mcdataPI10:p-id>")),
            too_many.and(Some(XmlError::Value("p-id")))
        );
    }
    assert_eq!(
        error(&tuple("<mcdataPI10:affiliation/>")),
        Some(XmlError::Value("affiliation"))
    );
    let alias = "xmlns='urn:3gpp:ns:mcdataPresInfoFA:1.0'";
    assert_eq!(
        error(&tuple(&format!("<functionalAlias {alias}/>"))),
        Some(XmlError::Root)
    );
    assert_eq!(error(&format!("<p-id-fa {alias}/>")), Some(XmlError::Root));
}

#[test]
fn a_partial_conference_state_is_partial_at_both_levels() {
    let xml = conference(
        " state=\"partial\" version=\"3\"",
        "<conference-state><user-count>9</user-count></conference-state>\
         <users state=\"partial\"><user entity=\"sip:a@x\"><endpoint entity=\"sip:a@x\">\
         <status>dialing-out</status></endpoint></user>\
         <user entity=\"sip:b@x\" state=\"deleted\"/></users>",
    );
    let info = ConferenceInfo {
        user_count: Some(9),
        entity: "sip:g@x".parse().unwrap(),
        full: false,
        version: 3,
        users: vec![
            ("sip:a@x".parse().unwrap(), Status::DialingOut),
            ("sip:b@x".parse().unwrap(), Status::Deleted),
        ],
    };
    assert_eq!(info.to_xml(), xml);
    assert_eq!(ConferenceInfo::parse(xml.as_bytes()), Ok(info));
}

#[test]
fn a_user_is_connected_if_any_endpoint_is() {
    let xml = conference(
        "",
        "<users><user entity='sip:a@x'><endpoint><status>disconnected</status></endpoint>\
         <endpoint><status>on-hold</status><media><status>sendrecv</status></media></endpoint>\
         </user></users>",
    );
    let info = ConferenceInfo::parse(xml.as_bytes()).unwrap();
    assert_eq!((info.full, info.users[0].1), (true, Status::Connected));
}
