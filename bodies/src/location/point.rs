//! An ellipsoid point (TS 23.032 6.1).

use std::fmt;
use std::str::FromStr;

/// The sign of a latitude. Also the number of steps in 90° of latitude, and in 180° of longitude.
const TOP_BIT: u32 = 1 << 23;
const FIELD_MAX: u32 = (1 << 24) - 1;
/// The mean radius of the WGS 84 ellipsoid.
const EARTH_RADIUS_METRES: f64 = 6_371_008.8;

/// A place on the earth, to within about two metres. As text it is `LAT,LON` in degrees.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Point {
    /// A sign bit, set for south, and a magnitude.
    pub(super) latitude: u32,
    /// Two's complement.
    pub(super) longitude: u32,
}

/// Why text is not a [`Point`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a position is LAT,LON in degrees, from -90 to 90 and from -180 to 180")]
pub struct PointError;

impl Point {
    /// `None` if either is out of range. North and east are positive.
    pub fn from_degrees(latitude: f64, longitude: f64) -> Option<Self> {
        if !(-90.0..=90.0).contains(&latitude) || !(-180.0..=180.0).contains(&longitude) {
            return None;
        }
        let steps = f64::from(TOP_BIT);
        // The last step includes the pole.
        let magnitude = ((latitude.abs() / 90.0 * steps) as u32).min(TOP_BIT - 1);
        let sign = if latitude < 0.0 { TOP_BIT } else { 0 };
        Some(Self {
            latitude: sign | magnitude,
            longitude: ((longitude / 180.0 * steps).floor() as i32).cast_unsigned() & FIELD_MAX,
        })
    }

    pub(super) fn from_fields(latitude: u32, longitude: u32) -> Option<Self> {
        (latitude.max(longitude) <= FIELD_MAX).then_some(Self {
            latitude,
            longitude,
        })
    }

    /// Degrees north: the middle of the range that the field stands for.
    pub fn latitude(self) -> f64 {
        let degrees = (f64::from(self.latitude & !TOP_BIT) + 0.5) * 90.0 / f64::from(TOP_BIT);
        if self.latitude & TOP_BIT == 0 {
            degrees
        } else {
            -degrees
        }
    }

    /// Degrees east, likewise.
    pub fn longitude(self) -> f64 {
        let steps = (self.longitude << 8).cast_signed() >> 8;
        (f64::from(steps) + 0.5) * 180.0 / f64::from(TOP_BIT)
    }

    /// The great-circle distance. Taking the earth for a sphere errs by up to 0.6%.
    pub fn metres_to(self, other: Self) -> f64 {
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let (from, to) = (self.latitude(), other.latitude());
        let narrowing = from.to_radians().cos() * to.to_radians().cos();
        let sum =
            haversine(to - from) + narrowing * haversine(other.longitude() - self.longitude());
        2.0 * EARTH_RADIUS_METRES * sum.sqrt().min(1.0).asin()
    }

    pub(crate) fn from_texts(latitude: &str, longitude: &str) -> Option<Self> {
        Self::from_degrees(
            latitude.trim().parse().ok()?,
            longitude.trim().parse().ok()?,
        )
    }
}

impl FromStr for Point {
    type Err = PointError;

    fn from_str(text: &str) -> Result<Self, PointError> {
        let (latitude, longitude) = text.split_once(',').ok_or(PointError)?;
        Self::from_texts(latitude, longitude).ok_or(PointError)
    }
}

/// The fewest decimals that read back as the same point, so `48.85,2.35` stays as it was typed.
impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (latitude, longitude) = (self.latitude(), self.longitude());
        let shortest = |degrees: f64, same: &dyn Fn(f64) -> Option<Self>| {
            [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6]
                .into_iter()
                .map(|scale| (degrees * scale).round() / scale)
                .find(|&rounded| same(rounded) == Some(*self))
                .unwrap_or(degrees)
        };
        write!(
            f,
            "{},{}",
            shortest(latitude, &|rounded| Self::from_degrees(rounded, longitude)),
            shortest(longitude, &|rounded| Self::from_degrees(latitude, rounded)),
        )
    }
}
