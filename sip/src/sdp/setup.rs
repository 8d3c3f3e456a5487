//! Who opens the MSRP connection (RFC 6135 §4.2, RFC 4145 §4).

/// The value of `a=setup`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setup {
    /// The writer connects.
    Active,
    /// The writer listens.
    Passive,
    /// The writer of an offer does either, as the answer chooses.
    ActPass,
}

/// What one side does once offer and answer are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It connects, and sends the first SEND.
    Active,
    /// It waits for a connection.
    Passive,
}

impl Setup {
    /// The port in the description of a side that never listens (RFC 4145 §4.1).
    pub const DISCARD_PORT: u16 = 9;

    /// What to offer. It is never `passive`.
    pub fn offer(can_listen: bool) -> Self {
        if can_listen {
            Self::ActPass
        } else {
            Self::Active
        }
    }

    /// What to answer, preferring to listen. `None` if the offerer must connect and we cannot
    /// listen.
    pub fn answer(offered: Option<Self>, can_listen: bool) -> Option<Self> {
        match (offered.unwrap_or(Self::Active), can_listen) {
            (Self::Active | Self::ActPass, true) => Some(Self::Passive),
            (Self::Passive, _) | (Self::ActPass, false) => Some(Self::Active),
            (Self::Active, false) => None,
        }
    }

    /// The offerer's role, or `None` if the answer does not fit the offer. With no attribute an
    /// offerer is active and an answerer passive.
    pub fn offerer_role(offered: Option<Self>, answered: Option<Self>) -> Option<Role> {
        match (
            offered.unwrap_or(Self::Active),
            answered.unwrap_or(Self::Passive),
        ) {
            (Self::Active | Self::ActPass, Self::Passive) => Some(Role::Active),
            (Self::Passive | Self::ActPass, Self::Active) => Some(Role::Passive),
            _ => None,
        }
    }

    /// The answerer's role, or `None` if the answer does not fit the offer.
    pub fn answerer_role(offered: Option<Self>, answered: Option<Self>) -> Option<Role> {
        Self::offerer_role(offered, answered).map(|role| match role {
            Role::Active => Role::Passive,
            Role::Passive => Role::Active,
        })
    }

    /// The value of the attribute.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Passive => "passive",
            Self::ActPass => "actpass",
        }
    }

    pub(super) fn from_name(name: &str) -> Option<Self> {
        [Self::Active, Self::Passive, Self::ActPass]
            .into_iter()
            .find(|setup| setup.as_str().eq_ignore_ascii_case(name))
    }
}
