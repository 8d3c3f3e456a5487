//! Every way in which a request is refused: one table of status, warning code and text
//! (TS 24.282 clause 4.9).

use std::borrow::Cow;

use mcdata_bodies::{McdataId, McdataInfo, content_type};
use mcdata_sip::Response;

/// The SIP warn-code under which every MCData warning travels.
const MISCELLANEOUS_WARNING: u16 = 399;
/// Added to by up to as much again, so that those refused together do not return together.
pub(crate) const RETRY_AFTER_SECS: u32 = 5;
pub(crate) const SHUTTING_DOWN: &str = "the server is shutting down";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Refusal {
    pub(crate) status: u16,
    /// The MCData warning code, where the specification gives one.
    pub(crate) code: Option<u16>,
    pub(crate) text: Cow<'static, str>,
    /// What the log is told and the peer is not.
    pub(crate) detail: Option<Cow<'static, str>>,
    /// The body of the response.
    pub(crate) info: Option<Box<McdataInfo>>,
}

macro_rules! warnings {
    ($($name:ident = $status:literal, $code:literal, $text:literal;)*) => {
        impl Refusal {
            $(pub(crate) const $name: Self =
                Self { status: $status, code: Some($code), text: Cow::Borrowed($text), detail: None, info: None };)*
        }

        /// Each as an MSRP comment has it, the code first.
        #[allow(dead_code)]
        pub(crate) mod comment {
            $(pub(crate) const $name: &str = concat!($code, " ", $text);)*
        }
    };
}

warnings! {
    AUTHORISATION_FAILED = 403, 101, "service authorisation failed";
    NO_SUCH_GROUP = 404, 113, "group document does not exist";
    GROUP_DISABLED = 403, 115, "group is disabled";
    NOT_A_MEMBER = 403, 116, "user is not part of the MCData group";
    NOT_AFFILIATED = 403, 120, "user is not affiliated to this group";
    NO_SUCH_COMMUNICATION = 404, 137, "the indicated group communication does not exist";
    MAY_NOT_WATCH = 403, 138, "subscription of conference events not allowed";
    CANNOT_DECRYPT = 403, 140, "unable to decrypt XML content";
    USER_UNKNOWN = 404, 141, "user unknown to the participating function";
    NO_CONTROLLING_FUNCTION = 404, 142, "unable to determine the controlling function";
    CALLED_PARTY_UNKNOWN = 403, 145, "unable to determine called party";
    INFO_PENDING = 200, 149, "SIP INFO request pending";
    INVALID_COMBINATION = 403, 150, "invalid combinations of data received in MIME body";
    PRECONFIGURED_GROUP = 403, 167, "call is not allowed on the preconfigured group";
    ALERT_ON_PRECONFIGURED_GROUP = 403, 168, "alert is not allowed on the preconfigured group";
    MAY_NOT_BIND_ALIAS = 403, 176, "user not authorized to request for binding/unbinding of a functional alias with the MCData group(s) for the MCData user";
    BINDING_TARGET_UNKNOWN = 403, 177, "unable to determine target functional alias or group for creating/removing a binding information for the MCData user";
    BOUND_TO_OTHER_ALIAS = 403, 178, "MCData group binding already exists with other functional alias";
    NOBODY_AFFILIATED = 403, 198, "no users are affiliated to this group";
    BODIES_MISSING = 403, 199, "expected MIME bodies not in the request";
    MAY_NOT_TRANSMIT = 403, 200, "user not authorised to transmit data";
    MAY_NOT_TRANSMIT_IN_GROUP = 403, 201, "user not authorised to transmit data on this group identity";
    OVER_ONE_TO_ONE_REQUEST_LIMIT = 403, 202, "user not authorised for one-to-one MCData communications due to exceeding the maximum amount of data that can be sent in a single request";
    TOO_LARGE_FOR_SIGNALLING = 403, 203, "message too large to send over signalling control plane";
    SDS_TARGET_UNKNOWN = 403, 204, "unable to determine targeted user for one-to-one SDS";
    FD_TARGET_UNKNOWN = 403, 205, "unable to determine targeted user for one-to-one FD";
    SDS_NOT_ALLOWED = 403, 206, "short data service not allowed for this group";
    SDS_UNSUPPORTED = 488, 207, "SDS services not supported for this group";
    OVER_GROUP_REQUEST_LIMIT = 403, 208, "user not authorised for MCData communications on this group identity due to exceeding the maximum amount of data that can be sent in a single request";
    NOT_ONE_FD_SIGNALLING = 403, 209, "one FD SIGNALLING PAYLOAD or FD HTTP TERMINATION message only must be present in FD request";
    FD_NOT_ALLOWED = 403, 213, "file distribution not allowed for this group";
    FD_UNSUPPORTED = 488, 214, "FD services not supported for this group";
    CANNOT_CORRELATE = 403, 216, "unable to correlate the disposition notification";
    SDS_TOO_LARGE = 403, 217, "user not authorised for SDS communications on this group identity due to message size";
    ONE_TO_ONE_SDS_TOO_LARGE = 403, 218, "user not authorised for one-to-one SDS communications due to message size";
    FILE_TOO_LARGE = 403, 219, "user not authorised for FD communications on this group identity due to file size";
    ONE_TO_ONE_FILE_TOO_LARGE = 403, 220, "user not authorised for FD communications due to file size";
    MAY_NOT_OPEN_ONE_TO_ONE_SESSION = 403, 221, "user not authorised to initiate one-to-one SDS session";
    MAY_NOT_OPEN_GROUP_SESSION = 403, 222, "user not authorised to initiate group SDS session on this group identity";
    MAY_NOT_PRE_ESTABLISH = 403, 225, "User not authorized to initiate pre-established session";
    NO_RESOURCE_SHARING = 403, 226, "function not allowed due to pre-established session not supported";
    IPCONN_TARGET_UNKNOWN = 403, 227, "unable to determine targeted user for one-to-one IP Connectivity";
    TOO_MANY_AUTHORISATIONS = 486, 228, "maximum number of service authorizations reached";
    MAY_NOT_CALL_TARGET = 403, 229, "one-to-one MCData communication not authorised to the targeted user";
    TARGET_REFUSES_CALLER = 403, 230, "one-to-one MCData communication not authorised from this originating user";
    MAY_NOT_INITIATE_EMERGENCY = 403, 233, "user not authorised to initiate emergency communication";
    MAY_NOT_INITIATE_IMMINENT_PERIL = 403, 236, "user not authorised to initiate imminent peril communication";
    BARRED_FROM_ADHOC = 403, 237, "user not authorised to make adhoc group data communications";
    MAY_NOT_INITIATE_ADHOC = 403, 238, "user not authorised to initiate the adhoc group data communication";
    ADHOC_UNSUPPORTED = 403, 239, "the MCData system do not support adhoc group data communication";
    PARTICIPANTS_UNKNOWN = 403, 240, "can't determine the adhoc group participants";
    MAY_NOT_TAKE_PART = 403, 241, "user is not allowed to participate in adhoc group data communication";
    TOO_MANY_PARTICIPANTS = 403, 242, "maximum number of allowed adhoc group participants exceeded";
    MAY_NOT_MODIFY_PARTICIPANTS = 403, 243, "user is not authorised to initiate modify adhoc group data communication participants";
    NO_SUCH_ADHOC_GROUP = 403, 247, "can't determine the adhoc group";
}

impl Refusal {
    pub(crate) const NO_SUCH_ENTITY_TAG: Self =
        Self::fixed(412, "SIP-If-Match is not the current entity-tag");
    pub(crate) const INTERVAL_TOO_BRIEF: Self =
        Self::fixed(423, "an affiliation or an alias does not expire");
    pub(crate) const BAD_EVENT: Self = Self::fixed(489, "the event package is not served");

    pub(crate) const NOT_THE_SENDER: Self =
        Self::fixed(403, "Sender MCData user ID names another user");
    pub(crate) const PORTS_IN_USE: Self =
        Self::fixed(488, "each end of each tunnel needs ports of its own");
    pub(crate) const DRAINING: Self = Self::fixed(503, SHUTTING_DOWN);

    const fn fixed(status: u16, cause: &'static str) -> Self {
        Self {
            status,
            code: None,
            text: Cow::Borrowed(cause),
            detail: None,
            info: None,
        }
    }

    /// A refusal for which the specification has a status and no warning.
    pub(crate) fn plain(status: u16, cause: impl Into<Cow<'static, str>>) -> Self {
        Self {
            status,
            code: None,
            text: cause.into(),
            detail: None,
            info: None,
        }
    }

    pub(crate) fn malformed(what: &str, error: impl std::fmt::Display) -> Self {
        Self::plain(400, format!("malformed {what}: {error}"))
    }

    pub(crate) fn not_acceptable(cause: impl Into<Cow<'static, str>>) -> Self {
        Self::plain(488, cause)
    }

    pub(crate) fn overloaded(table: &'static str) -> Self {
        Self::plain(500, "the server is overloaded").because(table)
    }

    pub(crate) fn because(self, detail: impl Into<Cow<'static, str>>) -> Self {
        Self {
            detail: Some(detail.into()),
            ..self
        }
    }

    /// Sends the caller of a functional alias to a user who has it.
    pub(crate) fn redirect(holder: McdataId) -> Self {
        Self::plain(300, "the functional alias stands for the user in the body").with_info(
            McdataInfo {
                request_uri: Some(holder.into()),
                ..McdataInfo::default()
            },
        )
    }

    pub(crate) fn with_info(self, info: McdataInfo) -> Self {
        Self {
            info: Some(Box::new(info)),
            ..self
        }
    }

    /// Fails with this refusal if `condition` holds.
    pub(crate) fn when(self, condition: bool) -> Result<(), Self> {
        if condition { Err(self) } else { Ok(()) }
    }

    /// The text as a peer gets it.
    pub(crate) fn warning(&self) -> Cow<'static, str> {
        match self.code {
            Some(code) => format!("{code} {}", self.text).into(),
            None => self.text.clone(),
        }
    }

    pub(crate) fn warn(&self, response: Response, agent: &str) -> Response {
        response.warning(MISCELLANEOUS_WARNING, agent, &self.warning())
    }

    pub(crate) fn response(&self, agent: &str) -> Response {
        let response = self.warn(Response::new(self.status), agent);
        match &self.info {
            Some(info) => response.body(content_type::MCDATA_INFO, info.to_xml()),
            None => response,
        }
    }
}
