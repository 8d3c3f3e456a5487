//! Who may do what: the service configuration, user profiles (TS 24.484) and groups (TS 24.481).
//!
//! Build a [`Policy`], then share it behind an `Arc`. A limit that is `None` does not apply.
//!
//! ```
//! use mcdata_bodies::policy::{Policy, Right, Rights, ServiceConfig, UserProfile};
//!
//! let everyone = UserProfile {
//!     rights: Rights::default().with(Right::AdhocGroupDataComn, true),
//!     ..UserProfile::default()
//! };
//! let mut policy = Policy::new(ServiceConfig::default(), Some(everyone));
//! policy.add_user("sip:dave@mcx.example".parse()?, UserProfile::default())?;
//!
//! let alice = policy.user(&"sip:alice@mcx.example".parse()?).unwrap();
//! assert!(alice.rights.allows(Right::AdhocGroupDataComn));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod document;
mod rights;
mod values;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::num::ParseIntError;
use std::str::FromStr;
use std::time::Duration;

use foldhash::HashMap;
use smallvec::SmallVec;

pub use self::rights::{Right, Rights};
pub use self::values::{ValueError, parse_duration, parse_resource_priority};
use crate::{FunctionalAlias, GroupId, McdataId, PublicIdentity, Service};

/// What holds for the whole service (TS 24.484 10.4).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ServiceConfig {
    /// Whether ad hoc communications are offered (warning 239).
    pub allow_adhoc_group_data_comn_support: bool,
    /// The most participants of an ad hoc communication (warning 242).
    pub max_no_participants: Option<usize>,
    /// The largest payload that a SIP MESSAGE may carry (warning 203).
    pub max_payload_size_sds_cplane_bytes: Option<u64>,
    /// The largest payload of one-to-one and ad hoc short data.
    pub max_data_size_sds_bytes: Option<u64>,
    /// The largest one-to-one or ad hoc file.
    pub max_data_size_fd_bytes: Option<u64>,
    /// How many clients of one user may be logged on at once (warning 228).
    pub max_simultaneous_authorizations: Option<usize>,
    /// The users whom local policy bars from ad hoc communications (warning 237).
    pub adhoc_barred_users: BTreeSet<McdataId>,
    /// The group whose keys an end-to-end secured ad hoc communication uses.
    pub preconfigured_group_id: Option<GroupId>,
    /// How long an ad hoc communication may be silent.
    pub hang_time: Option<Duration>,
    /// How long an ad hoc communication may last.
    pub max_duration_of_data_comn: Option<Duration>,
    /// Whether local policy wants resource sharing for a pre-established session (warning 226).
    pub require_resource_sharing: bool,
    /// The Resource-Priority of an emergency, as `namespace.priority` (RFC 4412 §3.1).
    pub emergency_resource_priority: Option<String>,
    /// The Resource-Priority of imminent peril, likewise.
    pub imminent_peril_resource_priority: Option<String>,
    /// The Resource-Priority of a communication whose emergency or imminent peril is cancelled.
    pub normal_resource_priority: Option<String>,
    /// The functional aliases that exist.
    pub functional_aliases: BTreeMap<FunctionalAlias, AliasEntry>,
    /// How long a group's disposition notifications are gathered, if not [`Self::TDC1`].
    pub tdc1: Option<Duration>,
    /// How long undelivered short data waits to be sent again, if not [`Self::TDP1`].
    pub tdp1: Option<Duration>,
}

impl ServiceConfig {
    /// The default of TS 24.282 annex F.
    pub const TDC1: Duration = Duration::from_secs(5);
    /// The default of TS 24.282 annex F.
    pub const TDP1: Duration = Duration::from_secs(60);
}

/// `<functional-alias-entry>`
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AliasEntry {
    /// How many users may have it at once.
    pub max_simultaneous_activations: usize,
    /// Whether a user with the right may take it from another.
    pub allow_takeover: bool,
    /// Who may activate it.
    pub users: BTreeSet<McdataId>,
}

/// Tells the profiles of one user apart: `user-profile-index`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ProfileIndex(pub u8);

impl fmt::Display for ProfileIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for ProfileIndex {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, ParseIntError> {
        text.parse().map(Self)
    }
}

/// What holds for one user (TS 24.484 10.3). The default is enabled and has no rights.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserProfile {
    /// A profile with no index is the user's only one, and answers to any index.
    pub index: Option<ProfileIndex>,
    /// Whether this is the profile of a client that selects none.
    pub pre_selected: bool,
    /// Whether the user may log on.
    pub enabled: bool,
    /// What the user may do.
    pub rights: Rights,
    /// The identities that the user may register besides the MCData ID.
    pub public_identities: Vec<PublicIdentity>,
    /// Labels for participant criteria to select by.
    pub tags: Vec<String>,
    /// The groups that the user is affiliated to at log-on.
    pub implicit_affiliations: Vec<GroupId>,
    /// Overrides [`ServiceConfig::max_simultaneous_authorizations`].
    pub user_max_simultaneous_authorizations: Option<usize>,
    /// The gateway UE that must be logged on for this user to log on through it.
    pub gateway: Option<McdataId>,
    /// `<MissionCriticalOrganization>`
    pub organization: Option<String>,
    /// `<MaxAffiliationsN2>`
    pub max_affiliations: Option<usize>,
    /// `<MaxData1To1>` (warning 202)
    pub max_data_1to1_bytes: Option<u64>,
    /// `<One-to-One-Communication>`: whom the user may call. Empty means anybody (warning 229).
    pub one_to_one_targets: BTreeSet<McdataId>,
    /// `<IncomingOne-to-OneCommunicationList>`: who may call the user, likewise (warning 230).
    pub one_to_one_callers: BTreeSet<McdataId>,
    /// The `DedicatedGroup` of `<GroupEmergencyAlert>`: the only group that the user may alert.
    pub dedicated_alert_group: Option<GroupId>,
}

impl UserProfile {
    /// No index, on either side, matches any.
    fn answers_to(&self, index: Option<ProfileIndex>) -> bool {
        self.index.zip(index).is_none_or(|(a, b)| a == b)
    }
}

impl Default for UserProfile {
    fn default() -> Self {
        Self {
            index: None,
            pre_selected: false,
            enabled: true,
            rights: Rights::default(),
            public_identities: Vec::new(),
            tags: Vec::new(),
            implicit_affiliations: Vec::new(),
            user_max_simultaneous_authorizations: None,
            gateway: None,
            organization: None,
            max_affiliations: None,
            max_data_1to1_bytes: None,
            one_to_one_targets: BTreeSet::new(),
            one_to_one_callers: BTreeSet::new(),
            dedicated_alert_group: None,
        }
    }
}

/// A configured group (TS 24.481 7.2).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Group {
    /// Its members.
    pub members: BTreeSet<McdataId>,
    /// `<on-network-disabled>` (warning 115)
    pub disabled: bool,
    /// `<preconfigured-group-use-only>` (warnings 167 and 168)
    pub preconfigured_group_use_only: bool,
    /// Whether every member has `<mcdata-allow-transmit-data-in-this-group>`. To ask about one
    /// user, call [`may_transmit`](Self::may_transmit).
    pub allow_transmit_data: bool,
    /// The members who have that right, when not all do.
    pub transmitters: BTreeSet<McdataId>,
    /// `<mcdata-on-network-max-data-size-for-SDS>`
    pub max_data_size_sds_bytes: Option<u64>,
    /// `<mcdata-on-network-max-data-size-for-FD>`
    pub max_data_size_fd_bytes: Option<u64>,
    /// `<mcdata-max-data-in-single-request>` of the members who have one (warning 208).
    pub max_data_in_single_request_bytes: BTreeMap<McdataId, u64>,
    /// `<mcdata-allow-short-data-service>`. False refuses all short data (warning 206), and only
    /// true allows a session (warning 222).
    pub allow_short_data_service: Option<bool>,
    /// `<mcdata-allow-file-distribution>` is false (warning 213).
    pub bars_file_distribution: bool,
    /// Of SDS and FD, what `<supported-services>` leaves out (warnings 207 and 214).
    pub unsupported_services: BTreeSet<Service>,
    /// The members who lack `<mcdata-allow-emergency-alert>`.
    pub barred_from_alerts: BTreeSet<McdataId>,
}

impl Group {
    /// Whether `user` is a member who may send to the group (warning 201).
    pub fn may_transmit(&self, user: &McdataId) -> bool {
        self.members.contains(user)
            && (self.allow_transmit_data || self.transmitters.contains(user))
    }
}

/// Why a user or group cannot be added.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PolicyError {
    /// A user or a group already has this ID.
    #[error("{0} is defined twice")]
    DefinedTwice(String),
    /// Two profiles of this user are pre-selected.
    #[error("{0} has two pre-selected profiles")]
    PreSelectedTwice(McdataId),
    /// Two users would be reached at one public identity.
    #[error("{identity} already belongs to {owner}")]
    IdentityTaken {
        /// The public identity.
        identity: String,
        /// The user who had it first.
        owner: McdataId,
    },
}

/// A snapshot of all policy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Policy {
    /// What holds for the whole service.
    pub service: ServiceConfig,
    default_user: Option<UserProfile>,
    /// Never empty. The pre-selected profile is first, and the others follow by index.
    users: HashMap<McdataId, SmallVec<[UserProfile; 1]>>,
    groups: HashMap<GroupId, Group>,
    owners: HashMap<PublicIdentity, McdataId>,
}

impl Policy {
    /// A policy with no listed users or groups. Without `default_user` only listed users log on.
    pub fn new(service: ServiceConfig, default_user: Option<UserProfile>) -> Self {
        Self {
            service,
            default_user,
            ..Self::default()
        }
    }

    /// Lists a user, or gives one a profile with another index. `profile` is whole: it takes nothing from the default user.
    pub fn add_user(&mut self, id: McdataId, profile: UserProfile) -> Result<(), PolicyError> {
        let earlier = self.profiles(&id);
        let clashes = |other: &UserProfile| other.answers_to(profile.index);
        if self.groups.contains_key(id.as_str()) || earlier.iter().any(clashes) {
            return Err(PolicyError::DefinedTwice(id.to_string()));
        }
        if profile.pre_selected && earlier.iter().any(|other| other.pre_selected) {
            return Err(PolicyError::PreSelectedTwice(id));
        }
        let listed = profile.public_identities.iter().map(PublicIdentity::as_str);
        for identity in listed.chain([id.as_str()]) {
            if let Some(owner) = self.owner(identity).filter(|&owner| *owner != id) {
                return Err(PolicyError::IdentityTaken {
                    identity: identity.to_owned(),
                    owner: owner.clone(),
                });
            }
        }
        for identity in &profile.public_identities {
            self.owners.insert(identity.clone(), id.clone());
        }
        let profiles = self.users.entry(id).or_default();
        profiles.push(profile);
        profiles.sort_by_key(|profile| (!profile.pre_selected, profile.index));
        Ok(())
    }

    /// Adds a group. Users and groups share one name space, since `<mcdata-request-uri>` may hold
    /// either.
    pub fn add_group(&mut self, id: GroupId, mut group: Group) -> Result<(), PolicyError> {
        if self.users.contains_key(id.as_str()) || self.groups.contains_key(&id) {
            return Err(PolicyError::DefinedTwice(id.to_string()));
        }
        // One form for one meaning, however the right was granted.
        group.allow_transmit_data |=
            !group.members.is_empty() && group.members.is_subset(&group.transmitters);
        if group.allow_transmit_data {
            group.transmitters.clear();
        }
        self.groups.insert(id, group);
        Ok(())
    }

    /// The [`profile`](Self::profile) of a client that selects none.
    pub fn user(&self, id: &McdataId) -> Option<&UserProfile> {
        self.profile(id, None)
    }

    /// The user's profile with this index; with no index, the pre-selected one or else the lowest
    /// (TS 24.282 7.3.3). An unlisted user has the default one. `None` means that the user may not
    /// log on: there is no such profile, or it is disabled.
    pub fn profile(&self, id: &McdataId, index: Option<ProfileIndex>) -> Option<&UserProfile> {
        let profile = match self.users.get(id) {
            Some(profiles) => profiles.iter().find(|profile| profile.answers_to(index)),
            None => self.default_user.as_ref(),
        };
        profile.filter(|profile| profile.enabled)
    }

    /// Every profile of a listed user, disabled ones included. The first is for a client that
    /// selects none.
    pub fn profiles(&self, id: &McdataId) -> &[UserProfile] {
        self.users.get(id).map_or(&[], |profiles| profiles)
    }

    /// Whether a listed user, a listed public identity or a group has this canonical ID.
    pub fn is_defined(&self, id: &str) -> bool {
        self.owner(id).is_some() || self.groups.contains_key(id)
    }

    /// The listed user who has `identity` as MCData ID or as a listed public identity.
    pub fn owner_of(&self, identity: &PublicIdentity) -> Option<&McdataId> {
        self.owner(identity.as_str())
    }

    /// Whether `user` may register `identity`: it is listed for them, or it is their MCData ID
    /// and is listed for nobody else.
    pub fn may_register(&self, user: &McdataId, identity: &PublicIdentity) -> bool {
        match self.owners.get(identity) {
            Some(owner) => owner == user,
            None => identity.as_str() == user.as_str(),
        }
    }

    /// How many clients of a user with this profile may be logged on at once.
    pub fn max_authorizations(&self, profile: &UserProfile) -> Option<usize> {
        (profile.user_max_simultaneous_authorizations)
            .or(self.service.max_simultaneous_authorizations)
    }

    /// The profile of the users who are not listed.
    pub fn default_user(&self) -> Option<&UserProfile> {
        self.default_user.as_ref()
    }

    /// The listed users, disabled ones included, in no order, each with the first of their
    /// [`profiles`](Self::profiles).
    pub fn users(&self) -> impl ExactSizeIterator<Item = (&McdataId, &UserProfile)> {
        self.users.iter().map(|(id, profiles)| (id, &profiles[0]))
    }

    /// A configured group.
    pub fn group(&self, id: &GroupId) -> Option<&Group> {
        self.groups.get(id)
    }

    /// The configured groups, in no order.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = (&GroupId, &Group)> {
        self.groups.iter()
    }

    fn owner(&self, identity: &str) -> Option<&McdataId> {
        let same_id = self.users.get_key_value(identity).map(|(id, _)| id);
        self.owners.get(identity).or(same_id)
    }
}
