//! Emergency and imminent peril (TS 24.282 6.2.8, 6.3.7.1.9).

use std::fmt;

use mcdata_bodies::McdataInfo;
use mcdata_bodies::location::{Point, Report};
use mcdata_bodies::policy::ServiceConfig;

use crate::Scope;

/// The state of a communication, or of a prearranged group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    /// Neither of the others.
    #[default]
    Normal,
    /// Imminent peril.
    ImminentPeril,
    /// An emergency, which replaces imminent peril.
    Emergency,
}

impl Priority {
    /// Which priority `info` raises (true) or cancels.
    pub(crate) fn indicated(info: &McdataInfo) -> Option<(Self, bool)> {
        let emergency = info.emergency_ind.or(info.adhoc_emergency_ind);
        match (emergency, info.imminentperil_ind) {
            (Some(false), Some(true)) => Some((Self::ImminentPeril, true)),
            (Some(raised), _) => Some((Self::Emergency, raised)),
            (None, raised) => Some((Self::ImminentPeril, raised?)),
        }
    }

    /// The state once `info` has taken effect.
    pub(crate) fn after(self, info: &McdataInfo) -> Self {
        match Self::indicated(info) {
            Some((priority, true)) => self.max(priority),
            Some((priority, false)) if priority == self => Self::Normal,
            _ => self,
        }
    }
}

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Normal => "normal",
            Self::ImminentPeril => "imminent peril",
            Self::Emergency => "emergency",
        })
    }
}

/// What a user asks of a communication's [`Priority`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PriorityChange {
    /// Make it an emergency.
    Emergency,
    /// Make it an emergency and raise an emergency alert, with the user's position if it is known.
    EmergencyWithAlert(Option<Point>),
    /// Make it one of imminent peril.
    ImminentPeril,
    /// End its emergency.
    CancelEmergency,
    /// End its emergency and the user's alert.
    CancelEmergencyAndAlert,
    /// End its imminent peril.
    CancelImminentPeril,
}

impl PriorityChange {
    /// The priority that it asks for.
    pub(crate) fn priority(self) -> Priority {
        match self {
            Self::Emergency | Self::EmergencyWithAlert(_) => Priority::Emergency,
            Self::ImminentPeril => Priority::ImminentPeril,
            _ => Priority::Normal,
        }
    }

    /// Whether it raises (true) or cancels an alert.
    pub(crate) fn alert(self) -> Option<bool> {
        match self {
            Self::EmergencyWithAlert(_) => Some(true),
            Self::CancelEmergencyAndAlert => Some(false),
            _ => None,
        }
    }

    /// Writes one of the combinations that 6.3.7.1.9 allows.
    pub(crate) fn indicate(self, scope: Option<Scope>, info: &mut McdataInfo) {
        let raises = self.priority() != Priority::Normal;
        match self {
            Self::Emergency | Self::CancelEmergency if scope == Some(Scope::Adhoc) => {
                info.adhoc_emergency_ind = Some(raises)
            }
            Self::Emergency => (info.emergency_ind, info.alert_ind) = (Some(true), Some(false)),
            Self::CancelEmergency => info.emergency_ind = Some(false),
            Self::EmergencyWithAlert(_) | Self::CancelEmergencyAndAlert => {
                (info.emergency_ind, info.alert_ind) = (Some(raises), Some(raises))
            }
            Self::ImminentPeril | Self::CancelImminentPeril => {
                info.imminentperil_ind = Some(raises)
            }
        }
    }

    /// The location report that goes with an alert.
    pub(crate) fn location(self) -> Option<String> {
        let Self::EmergencyWithAlert(position) = self else {
            return None;
        };
        let emergency = true;
        Some(
            Report {
                emergency,
                position,
            }
            .to_xml(),
        )
    }

    pub(crate) fn resource_priority(self, service: Option<&ServiceConfig>) -> Option<&str> {
        match self.priority() {
            Priority::Normal => service?.normal_resource_priority.as_deref(),
            Priority::ImminentPeril => service?.imminent_peril_resource_priority.as_deref(),
            Priority::Emergency => service?.emergency_resource_priority.as_deref(),
        }
    }
}
