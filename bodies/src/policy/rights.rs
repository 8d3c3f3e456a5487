//! The rights of a user profile (TS 24.484 10.3).

macro_rules! rights {
    ($($variant:ident = $name:literal,)*) => {
        /// Something that a user may be allowed to do.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Right {
            $(#[doc = concat!("`<", $name, ">`")] $variant,)*
        }

        impl Right {
            /// Every right.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name of its element in a user profile.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

rights! {
    TransmitData = "allow-transmit-data",
    OneToOneCommunicationFromAnyUser = "allow-one-to-one-communication-from-any-user",
    StoreCommsInMsgstore = "allow-store-comms-in-msgstore",
    StorePrivateCommsInMsgstore = "allow-store-private-comms-in-msgstore",
    FunctionalAliasBindingWithGroup = "allow-functional-alias-binding-with-group",
    QueryFunctionalAliasOtherUser = "allow-query-functional-alias-other-user",
    TakeoverFunctionalAliasOtherUser = "allow-takeover-functional-alias-other-user",
    ActivateEmergencyAlert = "allow-activate-emergency-alert",
    CancelEmergencyAlert = "allow-cancel-emergency-alert",
    CancelEmergencyAlertAnyUser = "allow-cancel-emergency-alert-any-user",
    EmergencyGroupCall = "allow-emergency-group-call",
    CancelGroupEmergency = "allow-cancel-group-emergency",
    ImminentPerilCall = "allow-imminent-peril-call",
    CancelImminentPeril = "allow-cancel-imminent-peril",
    EmergencyPrivateCall = "allow-emergency-private-call",
    CancelPrivateEmergencyCall = "allow-cancel-private-emergency-call",
    RequestAffiliatedGroups = "allow-request-affiliated-groups",
    RequestToAffiliateOtherUsers = "allow-request-to-affiliate-other-users",
    RecommendToAffiliateOtherUsers = "allow-recommend-to-affiliate-other-users",
    Regroup = "allow-regroup",
    AdhocGroupDataComn = "allow-adhoc-group-data-comn",
    AdhocGroupDataComnParticipation = "allow-adhoc-group-data-comn-participation",
    EmergencyAdhocGroupDataComn = "allow-emergency-adhoc-group-data-comn",
    ImminentPerilAdhocGroupDataComn = "allow-imminent-peril-adhoc-group-data-comn",
    RecvAdhocGroupDataComnParticipantsInfo = "allow-to-recv-adhoc-group-data-comn-participants-info",
    ModifyAdhocGroupDataComnParticipantsInfo = "allow-to-modify-adhoc-group-data-comn-participants-info",
    ActivateAdhocGroupEmergencyAlert = "allow-activate-adhoc-group-emergency-alert",
    CancelAdhocGroupEmergencyAlert = "allow-cancel-adhoc-group-emergency-alert",
    RecvAdhocGroupEmergencyAlertParticipantsInfo = "allow-to-recv-adhoc-group-emergency-alert-participants-info",
    SetupDataComnUsingEmergencyAlertAdhocGroup = "allow-to-setup-data-comn-using-emergency-alert-adhoc-group",
}

/// What a profile says of each right: true, false or nothing. The controlling function refuses
/// only an explicit false where the participating function also refuses an absence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rights([Option<bool>; Right::ALL.len()]);

impl Rights {
    /// What the profile says, if anything.
    pub fn get(&self, right: Right) -> Option<bool> {
        self.0[right as usize]
    }

    /// Whether the right is granted. One that nobody grants is false.
    pub fn allows(&self, right: Right) -> bool {
        self.get(right) == Some(true)
    }

    /// These rights with one of them stated.
    #[must_use]
    pub fn with(mut self, right: Right, granted: bool) -> Self {
        self.0[right as usize] = Some(granted);
        self
    }
}
