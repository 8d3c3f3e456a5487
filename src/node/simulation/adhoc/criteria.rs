//! The criteria that the phones use, and who meets them.

use mcdata_bodies::GroupId;
use mcdata_bodies::location::Point;

use crate::node::simulation::plan::DOMAIN;

pub(super) const TAG: &str = "medic";

/// What the server knows of a phone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Standing {
    pub(super) is_logged_on: bool,
    pub(super) is_near: bool,
    pub(super) is_affiliated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Criterion {
    Medic,
    Near,
    Affiliated,
    MedicNearby,
}

pub(super) fn is_medic(user: usize) -> bool {
    user % 2 == 1
}

/// Every user is a member of it.
pub(super) fn crew() -> GroupId {
    GroupId::parse(&format!("sip:crew@{DOMAIN}")).unwrap()
}

pub(super) fn position(is_near: bool) -> Point {
    Point::from_degrees(if is_near { 48.001 } else { 49.0 }, 2.0).unwrap()
}

impl Criterion {
    pub(super) const ALL: [Self; 4] =
        [Self::Medic, Self::Near, Self::Affiliated, Self::MedicNearby];

    pub(super) fn text(self) -> String {
        match self {
            Self::Medic => format!("tag:{TAG}"),
            Self::Near => "within:48;2;500".into(),
            Self::Affiliated => format!("affiliated:{}", crew()),
            Self::MedicNearby => [Self::Medic, Self::Near].map(Self::text).join(","),
        }
    }

    pub(super) fn holds(self, user: usize, standing: Standing) -> bool {
        standing.is_logged_on
            && match self {
                Self::Medic => is_medic(user),
                Self::Near => standing.is_near,
                Self::Affiliated => standing.is_affiliated,
                Self::MedicNearby => is_medic(user) && standing.is_near,
            }
    }
}
