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

mod rights;

use std::collections::BTreeSet;

use foldhash::HashMap;

pub use self::rights::{Right, Rights};
use crate::{GroupId, McdataId, PublicIdentity};

/// What holds for the whole service (TS 24.484 10.4).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ServiceConfig {
    /// Whether ad hoc communications are offered (warning 239).
    pub allow_adhoc_group_data_comn_support: bool,
    /// The most participants of an ad hoc communication (warning 242).
    pub max_no_participants: Option<usize>,
    /// The largest payload of short data.
    pub max_data_size_sds_bytes: Option<u64>,
    /// The largest file.
    pub max_data_size_fd_bytes: Option<u64>,
    /// How many clients of one user may be logged on at once (warning 228).
    pub max_simultaneous_authorizations: Option<usize>,
    /// The users whom local policy bars from ad hoc communications (warning 237).
    pub adhoc_barred_users: BTreeSet<McdataId>,
    /// The group whose keys an end-to-end secured ad hoc communication uses.
    pub preconfigured_group_id: Option<GroupId>,
}

/// What holds for one user (TS 24.484 10.3). The default is enabled and has no rights.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserProfile {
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
}

impl Default for UserProfile {
    fn default() -> Self {
        Self {
            enabled: true,
            rights: Rights::default(),
            public_identities: Vec::new(),
            tags: Vec::new(),
            implicit_affiliations: Vec::new(),
            user_max_simultaneous_authorizations: None,
            gateway: None,
        }
    }
}

/// A configured group (TS 24.481 7.2).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Group {
    /// Its members.
    pub members: BTreeSet<McdataId>,
    /// `<mcdata-allow-transmit-data-in-this-group>`
    pub allow_transmit_data: bool,
    /// `<mcdata-on-network-max-data-size-for-SDS>`
    pub max_data_size_sds_bytes: Option<u64>,
    /// `<mcdata-on-network-max-data-size-for-FD>`
    pub max_data_size_fd_bytes: Option<u64>,
}

/// Why a user or group cannot be added.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PolicyError {
    /// A user or a group already has this ID.
    #[error("{0} is defined twice")]
    DefinedTwice(String),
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
#[derive(Clone, Debug, Default)]
pub struct Policy {
    /// What holds for the whole service.
    pub service: ServiceConfig,
    default_user: Option<UserProfile>,
    users: HashMap<McdataId, UserProfile>,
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

    /// Lists a user. `profile` is whole: it takes nothing from the default user.
    pub fn add_user(&mut self, id: McdataId, profile: UserProfile) -> Result<(), PolicyError> {
        self.check_undefined(id.as_str())?;
        let listed = profile.public_identities.iter().map(PublicIdentity::as_str);
        for identity in listed.chain([id.as_str()]) {
            if let Some(owner) = self.owner(identity) {
                return Err(PolicyError::IdentityTaken {
                    identity: identity.to_owned(),
                    owner: owner.clone(),
                });
            }
        }
        for identity in &profile.public_identities {
            self.owners.insert(identity.clone(), id.clone());
        }
        self.users.insert(id, profile);
        Ok(())
    }

    /// Adds a group.
    pub fn add_group(&mut self, id: GroupId, group: Group) -> Result<(), PolicyError> {
        self.check_undefined(id.as_str())?;
        self.groups.insert(id, group);
        Ok(())
    }

    /// The user's own profile, or else the default one. `None` means that the user may not log
    /// on: there is no profile, or it is disabled.
    pub fn user(&self, id: &McdataId) -> Option<&UserProfile> {
        (self.users.get(id).or(self.default_user.as_ref())).filter(|profile| profile.enabled)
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

    /// The listed users, disabled ones included, in no order.
    pub fn users(&self) -> impl ExactSizeIterator<Item = (&McdataId, &UserProfile)> {
        self.users.iter()
    }

    /// A configured group.
    pub fn group(&self, id: &GroupId) -> Option<&Group> {
        self.groups.get(id)
    }

    /// The configured groups, in no order.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = (&GroupId, &Group)> {
        self.groups.iter()
    }

    /// Users and groups share one name space, since `<mcdata-request-uri>` may hold either.
    fn check_undefined(&self, id: &str) -> Result<(), PolicyError> {
        if self.users.contains_key(id) || self.groups.contains_key(id) {
            return Err(PolicyError::DefinedTwice(id.to_owned()));
        }
        Ok(())
    }

    fn owner(&self, identity: &str) -> Option<&McdataId> {
        let same_id = self.users.get_key_value(identity).map(|(id, _)| id);
        self.owners.get(identity).or(same_id)
    }
}
