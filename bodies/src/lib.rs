//! MCData message bodies and policy. Nothing here touches a socket, a file or a clock.
//!
//! - [`McdataInfo`], [`resource_lists`], [`PocSettings`], [`presence`], [`location`] and
//!   [`conference`] read and write the XML parts of a SIP request.
//! - [`criteria`] select the participants of an ad hoc communication.
//! - [`ShortData`] reads and builds the body of an MSRP message, whose parts are [`binary`]
//!   messages.
//! - [`gre`] frames the packets of IP connectivity.
//! - [`policy`] says who may do what.
//!
//! ```
//! use mcdata_bodies::binary::{ConversationId, Header, Message, MessageId, Payload, Stamp};
//! use mcdata_bodies::{McdataId, ShortData};
//!
//! let alice: McdataId = "sip:alice@mcx.example".parse()?;
//! let mut signalling = Message::new(Header::SdsSignalling(Stamp {
//!     time_unix: 1_736_942_400,
//!     conversation: ConversationId::from_random([1; 16]),
//!     message: MessageId::from_random([2; 16]),
//! }));
//! signalling.sender = Some(alice.as_str());
//! let (content_type, body) = ShortData::build(&signalling, &[Payload::text("Hello")])?;
//!
//! let received = ShortData::parse(&content_type, &body)?;
//! assert_eq!(received.payload_size(), 5);
//! assert!(received.names_only(&alice));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod affiliation;
pub mod alias;
pub mod binary;
pub mod conference;
pub mod content_type;
pub mod criteria;
pub mod gre;
mod identity;
pub mod info;
pub mod location;
mod poc_settings;
pub mod policy;
pub mod presence;
pub mod resource_lists;
mod service;
mod short_data;
mod xml;

pub use identity::{
    ClientId, FunctionalAlias, GroupId, IdError, MAX_ID_LEN, McdataId, PublicIdentity, TargetId,
};
pub use info::{AccessToken, McdataInfo, RequestType};
pub use poc_settings::PocSettings;
pub use service::{MCDATA_ICSI, Service};
pub use short_data::{ShortData, ShortDataError};
pub use xml::{MAX_XML_DEPTH, XmlError};
