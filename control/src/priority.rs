//! Emergencies, imminent peril and the alerts that come with them: what a request may ask for
//! (TS 24.282 clauses 6.3.7.1.9 and 6.3.7.2), and how that is told to others.

use bytes::Bytes;
use mcdata_bodies::policy::{Policy, Right, ServiceConfig};
use mcdata_bodies::{GroupId, McdataId, McdataInfo};
use mcdata_media::Priority;

use crate::bindings::Binding;
use crate::call::Reach;
use crate::refusal::Refusal;

/// The headers of a request that are passed on to its recipients.
#[derive(Clone, Debug, Default)]
pub(crate) struct Precedence {
    /// The r-values of Resource-Priority (RFC 4412 section 3.1).
    pub(crate) resource_priority: Vec<String>,
    pub(crate) priority: Option<String>,
}

impl Precedence {
    fn has(&self, reserved: Option<&String>) -> bool {
        let mut values = self.resource_priority.iter();
        reserved.is_some_and(|it| values.any(|value| value.eq_ignore_ascii_case(it)))
    }

    /// The priority for which the service has set aside one of these values.
    fn claims(&self, service: &ServiceConfig) -> Priority {
        let is_claimed = |it: &Priority| self.has(reserved_for(service, *it));
        let mut reserved = [Priority::Emergency, Priority::ImminentPeril].into_iter();
        reserved.find(is_claimed).unwrap_or_default()
    }

    pub(crate) fn keep_unreserved(&mut self, service: &ServiceConfig) {
        if self.claims(service) != Priority::Ordinary {
            self.resource_priority.clear();
        }
    }

    /// These headers, with `value` in the place of any Resource-Priority that lacks it.
    pub(crate) fn with(mut self, value: Option<&String>) -> Self {
        if let Some(value) = value.filter(|_| !self.has(value)) {
            self.resource_priority = vec![value.clone()];
        }
        self
    }

    pub(crate) fn headers(&self) -> impl Iterator<Item = (&'static str, String)> + use<> {
        let values = &self.resource_priority;
        let resource = (!values.is_empty()).then(|| ("Resource-Priority", values.join(", ")));
        resource
            .into_iter()
            .chain(self.priority.clone().map(|it| ("Priority", it)))
    }
}

pub(crate) fn reserved_for(service: &ServiceConfig, priority: Priority) -> Option<&String> {
    match priority {
        Priority::Emergency => service.emergency_resource_priority.as_ref(),
        Priority::ImminentPeril => service.imminent_peril_resource_priority.as_ref(),
        Priority::Ordinary => None,
    }
}

/// `<emergency-ind>`, `<imminentperil-ind>` and `<alert-ind>`. True raises and false cancels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Indications {
    pub(crate) emergency: Option<bool>,
    pub(crate) imminent_peril: Option<bool>,
    pub(crate) alert: Option<bool>,
}

impl Indications {
    /// As they stand, in whatever combination.
    pub(crate) fn of(info: &McdataInfo) -> Self {
        Self {
            emergency: info.emergency_ind.or(info.adhoc_emergency_ind),
            imminent_peril: info.imminentperil_ind,
            alert: info.alert_ind,
        }
    }

    /// Clause 6.3.7.1.9, which asks nothing of `<adhoc-emergency-ind>` but that it agrees.
    pub(crate) fn validated(info: &McdataInfo) -> Result<Self, Refusal> {
        let it = Self::of(info);
        Refusal::INVALID_COMBINATION.when(
            it.imminent_peril.is_some() && (it.emergency.is_some() || it.alert.is_some())
                || info.emergency_ind == Some(true)
                    && it.alert.or(info.adhoc_emergency_ind).is_none()
                || info
                    .adhoc_emergency_ind
                    .is_some_and(|adhoc| it.emergency != Some(adhoc)),
        )?;
        Ok(it)
    }

    /// A set-up cancels nothing.
    pub(crate) fn raising(self) -> Self {
        let raises = |it: Option<bool>| it.filter(|it| *it);
        Self {
            emergency: raises(self.emergency),
            imminent_peril: raises(self.imminent_peril),
            alert: raises(self.alert),
        }
    }

    /// What tells a client that `old` has become `new`.
    pub(crate) fn change(old: Priority, new: Priority) -> Self {
        let told = if new == Priority::Ordinary { old } else { new };
        let of = |priority| (told == priority).then_some(new == priority);
        Self {
            emergency: of(Priority::Emergency),
            imminent_peril: of(Priority::ImminentPeril),
            alert: None,
        }
    }

    pub(crate) fn state(priority: Priority) -> Self {
        Self::change(Priority::Ordinary, priority)
    }

    /// `info` with those of these that are present.
    pub(crate) fn write(self, reach: Reach, info: McdataInfo) -> McdataInfo {
        McdataInfo {
            emergency_ind: self.emergency.or(info.emergency_ind),
            adhoc_emergency_ind: self
                .emergency
                .filter(|_| reach == Reach::Adhoc)
                .or(info.adhoc_emergency_ind),
            imminentperil_ind: self.imminent_peril.or(info.imminentperil_ind),
            alert_ind: self.alert.or(info.alert_ind),
            ..info
        }
    }

    pub(crate) fn info(self, reach: Reach) -> McdataInfo {
        self.write(reach, McdataInfo::default())
    }
}

/// What an emergency alert says of the user who raises it.
#[derive(Clone, Debug)]
pub(crate) struct Distress {
    pub(crate) organization: Option<String>,
    /// The location body.
    pub(crate) location: Option<Bytes>,
}

impl Distress {
    pub(crate) fn of(policy: &Policy, client: &Binding, location: Option<Bytes>) -> Self {
        let organization = client
            .profile(policy)
            .and_then(|it| it.organization.clone());
        Self {
            organization,
            location,
        }
    }
}

/// A client's request, as far as it concerns priority.
pub(crate) struct Petition<'a> {
    pub(crate) policy: &'a Policy,
    pub(crate) client: &'a Binding,
    pub(crate) reach: Reach,
    /// The prearranged group.
    pub(crate) group: Option<&'a GroupId>,
    /// Whose alert it would cancel, if not the client's own user's.
    pub(crate) originated_by: Option<&'a McdataId>,
}

/// What is granted.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Verdict {
    pub(crate) priority: Priority,
    /// An alert is raised or cancelled.
    pub(crate) alert: Option<bool>,
    /// What warning 149 promises: how the outcome differs from the request (clause 6.3.7.1.10).
    pub(crate) pending: Option<Indications>,
}

impl Petition<'_> {
    fn may(&self, right: Right) -> bool {
        self.client.may(self.policy, right)
    }

    /// The rights to raise `priority` and to cancel it. Ad hoc groups have none for cancelling.
    fn rights(&self, priority: Priority) -> [Right; 2] {
        match (priority, self.reach) {
            (Priority::Emergency, Reach::OneToOne) => [
                Right::EmergencyPrivateCall,
                Right::CancelPrivateEmergencyCall,
            ],
            (Priority::Emergency, Reach::Group) => {
                [Right::EmergencyGroupCall, Right::CancelGroupEmergency]
            }
            (Priority::Emergency, Reach::Adhoc) => [Right::EmergencyAdhocGroupDataComn; 2],
            (_, Reach::Adhoc) => [Right::ImminentPerilAdhocGroupDataComn; 2],
            _ => [Right::ImminentPerilCall, Right::CancelImminentPeril],
        }
    }

    /// Clause 6.3.7.2.1.
    pub(crate) fn may_alert(&self) -> bool {
        let dedicated =
            (self.client.profile(self.policy)).and_then(|it| it.dedicated_alert_group.as_ref());
        let group_allows = |id: &GroupId| {
            let is_barred = (self.policy.group(id))
                .is_some_and(|it| it.barred_from_alerts.contains(&self.client.user));
            !is_barred && dedicated.is_none_or(|it| it == id)
        };
        self.may(Right::ActivateEmergencyAlert) && self.group.is_none_or(group_allows)
    }

    /// Clause 6.3.7.2.2.
    pub(crate) fn may_cancel_alert(&self) -> bool {
        let is_own = self.originated_by.is_none_or(|it| *it == self.client.user);
        self.may(Right::CancelEmergencyAlert)
            && (is_own || self.may(Right::CancelEmergencyAlertAnyUser))
    }

    /// Clauses 6.3.7.2.4, 6.3.7.2.6 and 6.3.7.2.7.
    pub(crate) fn check_raise(&self, asked: Indications) -> Result<(), Refusal> {
        let lacks = |priority| !self.may(self.rights(priority)[0]);
        let mut denied = Indications::default();
        let refusal = if asked.emergency == Some(true) && lacks(Priority::Emergency) {
            (denied.emergency, denied.alert) = (Some(false), Some(false));
            Refusal::MAY_NOT_INITIATE_EMERGENCY
        } else if asked.imminent_peril == Some(true) && lacks(Priority::ImminentPeril) {
            denied.imminent_peril = Some(false);
            Refusal::MAY_NOT_INITIATE_IMMINENT_PERIL
        } else {
            return Ok(());
        };
        Err(refusal.with_info(denied.info(self.reach)))
    }

    /// Clauses 6.3.7.1.19 and 6.3.7.1.20, and steps 3B to 3D of clause 9.2.4.4.4.
    pub(crate) fn decide(
        &self,
        current: Priority,
        mut asked: Indications,
        precedence: &Precedence,
    ) -> Result<Verdict, Refusal> {
        let claimed = precedence.claims(&self.policy.service);
        // An ad hoc request may ask by Resource-Priority alone (clause 24.3.2.2.1 note 6).
        if self.reach == Reach::Adhoc && asked.emergency.or(asked.imminent_peril).is_none() {
            asked = Indications {
                alert: asked.alert,
                ..Indications::state(claimed)
            };
        }
        self.check_raise(asked)?;
        let (alert, refused_alert) = match (asked.alert, asked.emergency) {
            (Some(true), _) if self.may_alert() => (Some(true), None),
            (Some(false), Some(false)) if self.may_cancel_alert() => (Some(false), None),
            (Some(true), _) | (Some(false), Some(false)) => (None, asked.alert.map(|it| !it)),
            _ => (None, None),
        };
        let priority = match (asked.emergency, asked.imminent_peril, current) {
            (Some(true), ..) | (_, Some(true), Priority::Emergency) => Priority::Emergency,
            (_, Some(true), _) => Priority::ImminentPeril,
            (Some(false), _, Priority::Emergency) | (_, Some(false), Priority::ImminentPeril) => {
                if !self.may(self.rights(current)[1]) {
                    let stands = Indications {
                        alert: refused_alert,
                        ..Indications::state(current)
                    };
                    let refusal = Refusal::plain(403, "user not authorised to cancel the priority");
                    return Err(refusal.with_info(stands.info(self.reach)));
                }
                Priority::Ordinary
            }
            _ => current,
        };
        let is_outranked = asked.imminent_peril == Some(true) && priority == Priority::Emergency;
        let is_backed = claimed == priority || claimed == Priority::ImminentPeril && is_outranked;
        Refusal::plain(
            403,
            "that Resource-Priority is reserved for another priority",
        )
        .when(claimed != Priority::Ordinary && !is_backed)?;
        let pending = (is_outranked || refused_alert.is_some()).then(|| Indications {
            emergency: (priority == Priority::Emergency).then_some(true),
            imminent_peril: is_outranked.then_some(false),
            alert: refused_alert,
        });
        Ok(Verdict {
            priority,
            alert,
            pending,
        })
    }
}
