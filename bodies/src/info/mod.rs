//! The mcdata-info body (TS 24.282 annex D.1).
//!
//! ```
//! use mcdata_bodies::{McdataInfo, RequestType};
//!
//! let info = McdataInfo {
//!     request_type: Some(RequestType::AdhocGroupSdsSession),
//!     calling_user_id: Some("sip:alice@mcx.example".parse()?),
//!     ..McdataInfo::default()
//! };
//! assert_eq!(McdataInfo::parse(info.to_xml().as_bytes())?, info);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod content;
mod values;

use std::net::IpAddr;

use mcdata_sip::mime::{Part, Parts};

use self::content::{Form, Value};
pub use self::values::{AccessToken, CommunicationState, RequestType, StorageControl};
use crate::content_type::{MCDATA_INFO, MCDATA_INFO_WITHOUT_SUFFIX};
use crate::xml::{DECLARATION, Reader, XmlError};
use crate::{ClientId, FunctionalAlias, GroupId, McdataId, PublicIdentity, TargetId};

/// The Info-Package of an INFO that carries the document (TS 24.282 clause 6.3.7.1.10).
pub const INFO_PACKAGE: &str = "g.3gpp.mcdata-info";

const NAMESPACE: &str = "urn:3gpp:ns:mcdataInfo:1.0";

/// Makes the struct, its reader and its writer from one table. A row is the field, its type, how
/// the schema wraps it, the element's name and any other name that the procedures use for it.
macro_rules! elements {
    ($($writer:ident { $($field:ident: $type:ty = $form:ident $name:literal $(| $alias:literal)?,)* })*) => {
        /// The content of `<mcdata-Params>`. `None` is an absent element, which is not the same as
        /// false: a false indication cancels.
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        pub struct McdataInfo {
            $($(
                #[doc = concat!("`<", $name, ">`")]
                pub $field: Option<$type>,
            )*)*
            /// An element had `type="Encrypted"` and so reads as absent (warning 140). Not written.
            pub encrypted: bool,
        }

        impl McdataInfo {
            fn read_element(&mut self, reader: &mut Reader<'_>, name: &str) -> Result<(), XmlError> {
                match name {
                    $($($name $(| $alias)? => content::read(reader, $name, &mut self.$field),)*)*
                    _ => reader.skip(),
                }
            }

            $(fn $writer(&self, out: &mut String) {
                $(if let Some(value) = &self.$field {
                    content::write(out, $name, Form::$form, &value.to_text());
                })*
            })*
        }
    };
}

elements! {
    write_params {
        access_token: AccessToken = String "mcdata-access-token",
        request_type: RequestType = Plain "request-type" | "session-type",
        request_uri: TargetId = Uri "mcdata-request-uri",
        calling_user_id: McdataId = Uri "mcdata-calling-user-id",
        called_party_id: McdataId = Uri "mcdata-called-party-id",
        calling_group_id: GroupId = Uri "mcdata-calling-group-id",
        alert_ind: bool = Boolean "alert-ind",
        originated_by: McdataId = Uri "originated-by",
        client_id: ClientId = String "mcdata-client-id",
        controller_psi: PublicIdentity = Uri "mcdata-controller-psi",
        partner_mcdata_id: McdataId = Uri "partner-mcdata-id",
        migration_auth_result: bool = Boolean "migration-auth-result",
        gw_mcdata_usage: bool = Plain "gw-mcdata-usage",
    }
    write_extensions {
        emergency_alert_area_ind: bool = Plain "emergency-alert-area-ind",
        group_geo_area_ind: bool = Plain "group-geo-area-ind",
        pre_established_session_ind: bool = Plain "pre-established-session-ind",
        call_to_functional_alias_ind: bool = Plain "call-to-functional-alias-ind",
        communication_state: CommunicationState = Plain "mcdata-communication-state",
        response_type: String = Plain "response-type",
        emergency_ind: bool = Plain "emergency-ind",
        alert_ind_rcvd: bool = Plain "alert-ind-rcvd",
        mc_org: String = Plain "mc-org",
        functional_alias_uri: FunctionalAlias = Uri "functional-alias-URI",
        user_requested_priority: u32 = Plain "user-requested-priority",
        multiple_devices_ind: bool = Boolean "multiple-devices-ind",
        imminentperil_ind: bool = Plain "imminentperil-ind",
        emergency_ind_rcvd: bool = Plain "emergency-ind-rcvd",
        binding_ind: bool = Plain "binding-ind",
        binding_fa_uri: FunctionalAlias = Plain "binding-fa-uri",
        unbinding_fa_uri: FunctionalAlias = Plain "unbinding-fa-uri",
        called_functional_alias_uri: FunctionalAlias = Uri "called-functional-alias-URI",
        associated_group_id: String = Plain "associated-group-id",
        store_all_private_comms: bool = Plain "store-all-private-comms-in-msgstore",
        store_all_group_comms: bool = Plain "store-all-group-comms-in-msgstore",
        store_specific_private_comms: StorageControl = Plain "store-specific-private-comms-in-msgstore",
        store_specific_group_comms: StorageControl = Plain "store-specific-group-comms-in-msgstore",
        end_to_end_security: bool = Plain "end-to-end-security",
        participants_criteria: String = Plain "comn-participants-criteria" | "call-participants-criterias",
        preconfigured_group_id: GroupId = Plain "preconfigured-group-id",
        adhoc_grp_emg_alert_grp_ind: bool = Plain "adhoc-grp-emg-alert-grp-ind",
        adhoc_alert_ind: bool = Plain "adhoc-alert-ind",
        adhoc_alert_ind_rcvd: bool = Plain "adhoc-alert-ind-rcvd",
        adhoc_emergency_ind: bool = Plain "adhoc-emergency-ind",
        selected_user_profile_index: u32 = ProfileIndex "selected-user-profile-index",
        primary_mcdata_id: McdataId = Uri "primary-mcdata-id",
        data_host: IpAddr = Address "data-host",
        dns_server: IpAddr = Address "DNS-server",
    }
}

impl McdataInfo {
    /// The mcdata-info part of a body, under either spelling of its type.
    pub fn find_part<'p, 'a>(parts: &'p Parts<'a>) -> Option<&'p Part<'a>> {
        parts
            .find(MCDATA_INFO)
            .or_else(|| parts.find(MCDATA_INFO_WITHOUT_SUFFIX))
    }

    /// Reads a document. An element may come in any order, inside or outside `<anyExt>`, wrapped
    /// or as plain text. An empty one is absent, and unknown ones are ignored.
    pub fn parse(body: &[u8]) -> Result<Self, XmlError> {
        let mut reader = Reader::open(body, NAMESPACE, &["mcdatainfo", "mcdata-info"])?;
        let mut info = Self::default();
        while let Some(element) = reader.child()? {
            match element.name() {
                "mcdata-Params" => info.read_params(&mut reader)?,
                _ => reader.skip()?,
            }
        }
        reader.finish()?;
        Ok(info)
    }

    fn read_params(&mut self, reader: &mut Reader<'_>) -> Result<(), XmlError> {
        while let Some(element) = reader.child()? {
            match element.name() {
                "" => reader.skip()?,
                "anyExt" => self.read_params(reader)?,
                _ if element.is_encrypted()? => {
                    self.encrypted = true;
                    reader.skip()?;
                }
                name => self.read_element(reader, name)?,
            }
        }
        Ok(())
    }

    /// Writes the document in the schema's order and spelling.
    pub fn to_xml(&self) -> String {
        let mut out = String::with_capacity(640);
        out.extend([
            DECLARATION,
            "<mcdatainfo xmlns=\"",
            NAMESPACE,
            "\"><mcdata-Params>",
        ]);
        self.write_params(&mut out);
        let mut extensions = String::new();
        self.write_extensions(&mut extensions);
        if !extensions.is_empty() {
            out.extend(["<anyExt>", &extensions, "</anyExt>"]);
        }
        out + "</mcdata-Params></mcdatainfo>"
    }
}
