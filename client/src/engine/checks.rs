//! The client's own transmission control (TS 24.282 11.1). What it has no document for is left to
//! the server.

use mcdata_bodies::policy::{Group, Right, ServiceConfig, UserProfile};
use mcdata_bodies::{GroupId, McdataId, Service};

use super::Engine;
use crate::target::Members;
use crate::{Error, Kind, Priority, Scope, Target};

fn require(holds: bool, otherwise: &'static str) -> Result<(), Error> {
    holds.then_some(()).ok_or(Error::NotAllowed(otherwise))
}

fn fits(size: u64, limit: Option<u64>, otherwise: &'static str) -> Result<(), Error> {
    require(limit.is_none_or(|limit| size <= limit), otherwise)
}

/// Steps 2, 5, 6 and 8.
fn check_group_data(
    group: &Group,
    user: &McdataId,
    service: Service,
    size: u64,
) -> Result<(), Error> {
    require(
        group.may_transmit(user),
        "the user may not transmit in this group",
    )?;
    let limit = match service {
        Service::Fd => group.max_data_size_fd_bytes,
        _ => group.max_data_size_sds_bytes,
    };
    fits(size, limit, "the content is over the group's size limit")?;
    fits(
        size,
        group.max_data_in_single_request_bytes.get(user).copied(),
        "the content is over the user's mcdata-max-data-in-single-request",
    )
}

/// Step 10, and the first steps of 9.2.2.2.1, 9.2.3.2.3, 9.2.4.2.3 and 10.2.5.2.3.
fn check_group_service(group: &Group, kind: &Kind) -> Result<(), Error> {
    require(
        !group.preconfigured_group_use_only,
        "the group is for preconfigured use only",
    )?;
    let is_allowed = match kind {
        Kind::Session => group.allow_short_data_service == Some(true),
        Kind::File(_) => !group.bars_file_distribution,
        _ => group.allow_short_data_service != Some(false),
    };
    require(is_allowed, "the group does not allow this service")
}

/// Steps 3, 4 and 7.
fn check_one_to_one_size(
    (config, profile): (Option<&ServiceConfig>, Option<&UserProfile>),
    service: Service,
    size: u64,
) -> Result<(), Error> {
    let limit = config.and_then(|config| match service {
        Service::Fd => config.max_data_size_fd_bytes,
        _ => config.max_data_size_sds_bytes,
    });
    fits(size, limit, "the content is over the service's size limit")?;
    fits(
        size,
        profile.and_then(|it| it.max_data_1to1_bytes),
        "the content is over the user's MaxData1To1",
    )
}

impl Engine {
    pub(super) fn check_right(
        &self,
        user: &McdataId,
        right: Right,
        otherwise: &'static str,
    ) -> Result<(), Error> {
        let profile = self.config.user_profiles.get(user);
        require(profile.is_none_or(|it| it.rights.allows(right)), otherwise)
    }

    /// Whether the user may start the communication, whatever its content.
    pub(super) fn check_start(
        &self,
        user: &McdataId,
        to: &Target,
        kind: &Kind,
    ) -> Result<(), Error> {
        match &to.members {
            Members::User(callee) => {
                let profile = self.config.user_profiles.get(user);
                let targets = profile.map(|it| &it.one_to_one_targets);
                require(
                    targets.is_none_or(|it| it.is_empty() || it.contains(callee)),
                    "the user's One-to-One-Communication list does not have the callee",
                )?;
            }
            Members::Group(group) => {
                if let Some(group) = self.config.groups.get(group) {
                    check_group_service(group, kind)?;
                }
            }
            Members::Alias(_) | Members::Rejoin(_) => {}
            Members::Users(_) | Members::Criteria(_) | Members::AlertGroup(_) => require(
                (self.config.service.as_ref())
                    .is_none_or(|it| it.allow_adhoc_group_data_comn_support),
                "the service configuration does not allow ad hoc group communications",
            )?,
        }
        let priority = to.raise.map_or(Priority::Normal, |raise| raise.priority());
        self.check_priority(user, to.members.scope(), priority)
    }

    /// 6.2.8.1.8 and 6.2.8.3.1.1.
    pub(super) fn check_priority(
        &self,
        user: &McdataId,
        scope: Option<Scope>,
        priority: Priority,
    ) -> Result<(), Error> {
        let right = match (priority, scope) {
            (Priority::Normal, _) | (_, None) => return Ok(()),
            (Priority::Emergency, Some(Scope::OneToOne)) => Right::EmergencyPrivateCall,
            (Priority::Emergency, Some(Scope::Group)) => Right::EmergencyGroupCall,
            (Priority::Emergency, Some(Scope::Adhoc)) => Right::EmergencyAdhocGroupDataComn,
            (Priority::ImminentPeril, Some(Scope::Adhoc)) => Right::ImminentPerilAdhocGroupDataComn,
            (Priority::ImminentPeril, _) => Right::ImminentPerilCall,
        };
        self.check_right(user, right, "the user may not ask for this priority")
    }

    /// Whether the user may send `size` bytes at once.
    pub(super) fn check_data(
        &self,
        user: &McdataId,
        (scope, group): (Option<Scope>, Option<&GroupId>),
        service: Service,
        size: u64,
    ) -> Result<(), Error> {
        if scope == Some(Scope::OneToOne) {
            self.check_right(user, Right::TransmitData, "the user may not transmit data")?;
            let profile = self.config.user_profiles.get(user);
            return check_one_to_one_size((self.config.service.as_ref(), profile), service, size);
        }
        let group = group.and_then(|group| self.config.groups.get(group));
        group.map_or(Ok(()), |group| check_group_data(group, user, service, size))
    }
}
