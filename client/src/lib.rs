//! An MCData client (TS 24.282): short data, SDS sessions, files and IP tunnels, one-to-one and in
//! prearranged and ad hoc groups.
//!
//! A [`Client`] is one SIP connection to a server, on which any number of users log on. It runs
//! on tokio.
//!
//! ```no_run
//! use mcdata_client::{AccessToken, Client, Config, Kind, McdataId, Transport};
//!
//! # async fn run(token: AccessToken) -> Result<(), Box<dyn std::error::Error>> {
//! let config = Config::new(Transport::Tcp, "127.0.0.1:5060".parse()?, "mcx.example")?;
//! let client = Client::connect(config).await?;
//! let alice: McdataId = "sip:alice@mcx.example".parse()?;
//! client.log_on(&alice, token).await?;
//!
//! let crew = ["sip:bob@mcx.example".parse()?, "sip:carol@mcx.example".parse()?];
//! client.send_text(&alice, &crew, "Go to gate 4").await?;
//! client.send_file(&alice, &crew, "map.png".as_ref(), |_| ()).await?;
//!
//! let incoming = client.incoming().await?;
//! if let Kind::File(_) = incoming.invitation().kind {
//!     let file = incoming.save("downloads".as_ref(), |_| ()).await?;
//!     println!("saved {}", file.path.display());
//! } else {
//!     let session = incoming.accept()?;
//!     while let Ok(message) = session.receive().await {
//!         println!("{:?}: {:?}", message.sender, message.text());
//!         client.mark_read(&message);
//!     }
//! }
//! client.close().await?;
//! # Ok(())
//! # }
//! ```
//!
//! A [`Target`] names one user, a functional alias or a group, and asks for a priority or for
//! [dispositions](Client::next_disposition). After
//! [`pre_establish`](Client::pre_establish) the same calls use the user's pre-established session.
//!
//! This crate encrypts nothing. It carries an application's [`Keys`] and [`Protected`] content
//! unread, in both directions.
//!
//! Text that comes from a peer (messages, file names, reasons) is passed on as it came: escape it
//! before it reaches a terminal.
//!
//! The protocol itself is in [`engine`], which does no I/O and suits other runtimes and
//! simulations.

mod config;
mod content;
mod data;
mod disposition;
pub mod engine;
mod keys;
mod net;
mod notice;
mod outcome;
mod priority;
mod protected;
mod target;
mod tunnel;

pub use config::{Authorisation, Config};
pub use content::{FileInfo, Invitation, Kind, ReceivedPayload, ShortMessage};
pub use data::Data;
pub use disposition::{Disposition, Handling, Report};
pub use keys::Keys;
pub use mcdata_bodies::binary::{
    FdNotificationType, MessageId, Payload, PayloadType, SdsDispositionRequest, SdsNotificationType,
};
pub use mcdata_bodies::location::Point;
pub use mcdata_bodies::policy::{Group, ProfileIndex, ServiceConfig, UserProfile};
pub use mcdata_bodies::{AccessToken, ClientId, FunctionalAlias, GroupId, McdataId};
pub use mcdata_sip::{Reason, Transport};
pub use net::{Client, Incoming, Progress, Receipt, SavedFile, Sent, Session, Tunnel};
pub use notice::{
    Activated, Affiliations, Alert, Alerted, Aliases, LogOn, Notice, Participant, PriorityNotice,
    Withheld,
};
pub use outcome::{EndCause, Error, LogOffCause, Refusal, RequestFailure};
pub use priority::{Priority, PriorityChange};
pub use protected::Protected;
pub use target::{Change, Details, Scope, SessionIdentity, Target};
pub use tunnel::{MAX_PACKET_BYTES, Network, TunnelPeer};
