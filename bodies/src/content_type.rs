//! The MIME types of MCData bodies.

/// An [`McdataInfo`](crate::McdataInfo) document.
pub const MCDATA_INFO: &str = "application/vnd.3gpp.mcdata-info+xml";
/// How some clauses of TS 24.282 spell [`MCDATA_INFO`]. Read, never written.
pub const MCDATA_INFO_WITHOUT_SUFFIX: &str = "application/vnd.3gpp.mcdata-info";
/// A [resource list](crate::resource_lists).
pub const RESOURCE_LISTS: &str = "application/resource-lists+xml";
/// A [`PocSettings`](crate::PocSettings) document.
pub const POC_SETTINGS: &str = "application/poc-settings+xml";
/// A [presence](crate::presence) document.
pub const PIDF: &str = "application/pidf+xml";
/// A [location](crate::location) report.
pub const LOCATION_INFO: &str = "application/vnd.3gpp.mcdata-location-info+xml";
/// The state of a [conference](crate::conference).
pub const CONFERENCE_INFO: &str = "application/conference-info+xml";
/// Any [binary message](crate::binary) but DATA PAYLOAD.
pub const SIGNALLING: &str = "application/vnd.3gpp.mcdata-signalling";
/// A DATA PAYLOAD message.
pub const PAYLOAD: &str = "application/vnd.3gpp.mcdata-payload";
/// A MIKEY-SAKKE message (TS 33.180), which is passed on unread.
pub const MIKEY: &str = "application/mikey";
/// A file sent over MSRP.
pub const FILE: &str = "application/vnd.3gpp.mcdata-file";
/// The container of a request's parts, or of short data.
pub const MULTIPART_MIXED: &str = "multipart/mixed";
