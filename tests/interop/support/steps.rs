//! SIPp cannot include a file, so a scenario is put together from those in `sipp/steps/`.

use std::fs;
use std::path::PathBuf;

use super::in_checkout;
use crate::common::Server;

pub(crate) fn step(name: &str) -> String {
    fs::read_to_string(in_checkout(&format!("tests/interop/sipp/steps/{name}.xml"))).unwrap()
}

/// Writes a scenario into the server's folder. Each character becomes one byte, so that a message
/// or a pattern can hold any but NUL, at which SIPp stops reading.
pub(crate) fn scenario(server: &Server, name: &str, steps: &str) -> PathBuf {
    let path = server.dir().join(format!("{name}.xml"));
    let text = format!("<?xml version=\"1.0\"?>\n<scenario name=\"{name}\">\n{steps}</scenario>\n");
    let bytes: Vec<_> = text.chars().map(|it| u8::try_from(it).unwrap()).collect();
    fs::write(&path, bytes).unwrap();
    path
}

/// Port 9 stands for an endpoint that only connects (RFC 6135 section 4.2.2).
pub(crate) fn msrp_path(user: &str) -> String {
    format!("msrp://127.0.0.1:9/{user};tcp")
}

pub(crate) fn client_id(user: &str) -> String {
    format!(
        "urn:uuid:00000000-0000-4000-8000-{:012x}",
        user.as_bytes()[0]
    )
}
