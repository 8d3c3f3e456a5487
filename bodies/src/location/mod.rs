//! A client's location report (TS 24.282 annex D).

mod point;

pub use self::point::{Point, PointError};
use crate::xml::{DECLARATION, Reader, XmlError, set_once};

const NAMESPACE: &str = "urn:3gpp:ns:mcdataLocationInfo:1.0";

/// Where a client is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// Whether `ReportType` is `Emergency`.
    pub emergency: bool,
    /// `<CurrentCoordinate>`
    pub position: Option<Point>,
}

impl Report {
    /// Reads a document, which must hold one `<Report>`. An encrypted coordinate reads as absent.
    pub fn parse(body: &[u8]) -> Result<Self, XmlError> {
        let mut reader = Reader::open(body, NAMESPACE, &["location-info"])?;
        let mut report = None;
        while let Some(element) = reader.child()? {
            if element.name() != "Report" {
                reader.skip()?;
                continue;
            }
            let kind: Option<String> = element.optional("ReportType", "Report")?;
            let mut position = None;
            read_position(
                &mut reader,
                &["CurrentLocation", "CurrentCoordinate"],
                &mut position,
            )?;
            let emergency = kind.as_deref() == Some("Emergency");
            set_once(
                &mut report,
                Self {
                    emergency,
                    position,
                },
                "Report",
            )?;
        }
        reader.finish()?;
        report.ok_or(XmlError::Value("location-info"))
    }

    /// Writes the document.
    pub fn to_xml(&self) -> String {
        let kind = if self.emergency {
            "Emergency"
        } else {
            "NonEmergency"
        };
        let mut out = format!(
            "{DECLARATION}<location-info xmlns=\"{NAMESPACE}\">\
             <Report ReportType=\"{kind}\"><CurrentLocation>"
        );
        if let Some(Point {
            latitude,
            longitude,
        }) = self.position
        {
            out += &format!(
                "<CurrentCoordinate>\
                 <longitude type=\"Normal\"><threebytes>{longitude}</threebytes></longitude>\
                 <latitude type=\"Normal\"><threebytes>{latitude}</threebytes></latitude>\
                 </CurrentCoordinate>"
            );
        }
        out + "</CurrentLocation></Report></location-info>"
    }
}

/// Follows `path` down to a coordinate.
fn read_position(
    reader: &mut Reader<'_>,
    path: &[&str],
    position: &mut Option<Point>,
) -> Result<(), XmlError> {
    let [next, rest @ ..] = path else {
        let point = read_coordinate(reader)?;
        return point.map_or(Ok(()), |point| {
            set_once(position, point, "CurrentCoordinate")
        });
    };
    while let Some(element) = reader.child()? {
        if element.name() == *next {
            read_position(reader, rest, position)?;
        } else {
            reader.skip()?;
        }
    }
    Ok(())
}

fn read_coordinate(reader: &mut Reader<'_>) -> Result<Option<Point>, XmlError> {
    let (mut latitude, mut longitude) = (None, None);
    while let Some(element) = reader.child()? {
        let (name, slot) = match element.name() {
            "latitude" if !element.is_encrypted()? => ("latitude", &mut latitude),
            "longitude" if !element.is_encrypted()? => ("longitude", &mut longitude),
            _ => {
                reader.skip()?;
                continue;
            }
        };
        if let Some(field) = reader.wrapped(name, |child| child.name() == "threebytes")? {
            set_once(slot, field, name)?;
        }
    }
    let point = |(latitude, longitude)| {
        Point::from_fields(latitude, longitude).ok_or(XmlError::Value("threebytes"))
    };
    latitude.zip(longitude).map(point).transpose()
}
