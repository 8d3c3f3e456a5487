//! Every way in which a request is refused: one table of status, warning code and text
//! (TS 24.282 clause 4.9).

use std::borrow::Cow;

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
}

macro_rules! warnings {
    ($($name:ident = $status:literal, $code:literal, $text:literal;)*) => {
        impl Refusal {
            $(pub(crate) const $name: Self =
                Self { status: $status, code: Some($code), text: Cow::Borrowed($text), detail: None };)*
        }
    };
}

warnings! {
    AUTHORISATION_FAILED = 403, 101, "service authorisation failed";
    NO_SUCH_COMMUNICATION = 404, 137, "the indicated group communication does not exist";
    MAY_NOT_WATCH = 403, 138, "subscription of conference events not allowed";
    CANNOT_DECRYPT = 403, 140, "unable to decrypt XML content";
    USER_UNKNOWN = 404, 141, "user unknown to the participating function";
    NO_CONTROLLING_FUNCTION = 404, 142, "unable to determine the controlling function";
    BODIES_MISSING = 403, 199, "expected MIME bodies not in the request";
    NOT_ONE_FD_SIGNALLING = 403, 209, "one FD SIGNALLING PAYLOAD or FD HTTP TERMINATION message only must be present in FD request";
    SDS_TOO_LARGE = 403, 217, "user not authorised for SDS communications on this group identity due to message size";
    FILE_TOO_LARGE = 403, 219, "user not authorised for FD communications on this group identity due to file size";
    MAY_NOT_PRE_ESTABLISH = 403, 225, "User not authorized to initiate pre-established session";
    NO_RESOURCE_SHARING = 403, 226, "function not allowed due to pre-established session not supported";
    TOO_MANY_AUTHORISATIONS = 486, 228, "maximum number of service authorizations reached";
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
    pub(crate) const INTERVAL_TOO_BRIEF: Self = Self::fixed(423, "an affiliation does not expire");
    pub(crate) const BAD_EVENT: Self = Self::fixed(489, "the event package is not served");

    pub(crate) const DRAINING: Self = Self::fixed(503, SHUTTING_DOWN);

    const fn fixed(status: u16, cause: &'static str) -> Self {
        Self {
            status,
            code: None,
            text: Cow::Borrowed(cause),
            detail: None,
        }
    }

    /// A refusal for which the specification has a status and no warning.
    pub(crate) fn plain(status: u16, cause: impl Into<Cow<'static, str>>) -> Self {
        Self {
            status,
            code: None,
            text: cause.into(),
            detail: None,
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

    /// Fails with this refusal if `condition` holds.
    pub(crate) fn when(self, condition: bool) -> Result<(), Self> {
        if condition { Err(self) } else { Ok(()) }
    }

    pub(crate) fn response(&self, agent: &str) -> Response {
        let text = match self.code {
            Some(code) => format!("{code} {}", self.text).into(),
            None => self.text.clone(),
        };
        Response::new(self.status).warning(MISCELLANEOUS_WARNING, agent, &text)
    }
}
