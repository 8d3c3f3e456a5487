//! Points (TS 23.032), location reports, and the criteria that select by them.

use mcdata_bodies::XmlError;
use mcdata_bodies::criteria::{Criteria, CriteriaError, Term};
use mcdata_bodies::location::{Point, Report};

fn point(text: &str) -> Point {
    text.parse().unwrap()
}

fn report(latitude: u32, longitude: u32) -> String {
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
         <location-info xmlns=\"urn:3gpp:ns:mcdataLocationInfo:1.0\">\
         <Report ReportType=\"Emergency\"><CurrentLocation><CurrentCoordinate>\
         <longitude type=\"Normal\"><threebytes>{longitude}</threebytes></longitude>\
         <latitude type=\"Normal\"><threebytes>{latitude}</threebytes></latitude>\
         </CurrentCoordinate></CurrentLocation></Report></location-info>"
    )
}

#[test]
fn latitude_has_a_sign_bit_and_longitude_is_twos_complement() {
    for (text, latitude, longitude) in [
        ("0,0", 0, 0),
        ("45,90", 0x40_0000, 0x40_0000),
        ("-45,-90", 0xc0_0000, 0xc0_0000),
        ("-22.5,-45", 0xa0_0000, 0xe0_0000),
        ("90,-180", 0x7f_ffff, 0x80_0000),
        ("-0.00001,-0.00001", 0x80_0000, 0xff_ffff),
        ("48.85,2.35", 4_553_150, 109_517),
    ] {
        let expected = Report {
            emergency: true,
            position: Some(point(text)),
        };
        let xml = report(latitude, longitude);
        assert_eq!(expected.to_xml(), xml, "{text}");
        assert_eq!(Report::parse(xml.as_bytes()), Ok(expected));
        assert_eq!(point(text).to_string(), text);
    }
    assert_eq!(point("0,180"), point("0,-180"));
    for text in ["91,0", "0,-181", "NaN,0", "0,inf", "1", "1,2,3"] {
        assert!(text.parse::<Point>().is_err(), "{text}");
    }
}

#[test]
fn distances_cross_the_date_line_and_reach_the_antipodes() {
    for (from, to, kilometres) in [
        ("48.8566,2.3522", "51.5074,-0.1278", 344.0),
        ("0,179.5", "0,-179.5", 111.0),
        ("90,0", "-90,0", 20_015.0),
        ("1,1", "1,1", 0.0),
    ] {
        assert_eq!((point(from).metres_to(point(to)) / 1e3).round(), kilometres);
    }
}

#[test]
fn an_encrypted_coordinate_is_absent_and_an_oversized_one_is_refused() {
    let encrypted = report(1, 2).replacen("Normal", "Encrypted", 1);
    assert_eq!(Report::parse(encrypted.as_bytes()).unwrap().position, None);
    assert_eq!(
        Report::parse(report(1 << 24, 0).as_bytes()),
        Err(XmlError::Value("threebytes"))
    );
    let nowhere = Report::default();
    assert_eq!(Report::parse(nowhere.to_xml().as_bytes()), Ok(nowhere));
}

#[test]
fn criteria_have_six_kinds_of_term() {
    let text = "fire, tag:a:b,org:City Fire,member:sip:g@X,affiliated:sip:h@x,alias:sip:chief@x,\
        within:-33.9;151.2;500";
    let criteria: Criteria = text.parse().unwrap();
    let expected = [
        Term::Tag("fire".into()),
        Term::Tag("a:b".into()),
        Term::Org("City Fire".into()),
        Term::Member("sip:g@x".parse().unwrap()),
        Term::Affiliated("sip:h@x".parse().unwrap()),
        Term::Alias("sip:chief@x".parse().unwrap()),
        Term::Within {
            centre: point("-33.9,151.2"),
            metres: 500,
        },
    ];
    assert_eq!(criteria.terms(), expected);
    assert_eq!(criteria.to_string(), text);
}

#[test]
fn bad_criteria_name_their_fault() {
    for (text, error) in [
        ("", CriteriaError::Empty),
        ("a,,b", CriteriaError::Empty),
        ("org:", CriteriaError::Empty),
        ("a,rank:3", CriteriaError::Unknown("rank:3".into())),
        ("a\nb", CriteriaError::Character("a\nb".into())),
        (
            "within:1;2;-3",
            CriteriaError::Circle("within:1;2;-3".into()),
        ),
        (&["a"; 33].join(","), CriteriaError::TooManyTerms),
        (&"a".repeat(1025), CriteriaError::TooLong),
    ] {
        assert_eq!(text.parse::<Criteria>(), Err(error));
    }
    assert!(["a"; 32].join(",").parse::<Criteria>().is_ok());
}
