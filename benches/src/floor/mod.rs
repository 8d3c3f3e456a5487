//! The floor: servers that parse nothing, and so cost what the kernel does.

mod fan_out;
mod set_up;

use std::io::{self, Write};
use std::net::TcpListener;
use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

pub(crate) use self::set_up::Script;
use crate::net::{self, Transport};

/// All that the floor is told.
#[derive(Serialize, Deserialize)]
pub(crate) enum Job {
    FanOut {
        members: usize,
        frame_bytes: usize,
        /// What the sender gets for each frame.
        answer: Vec<u8>,
    },
    SetUp {
        transport: Transport,
        script: Script,
    },
}

/// Prints its ports, and serves until it is stopped.
pub(crate) fn run(job: &Path) -> Result<()> {
    let msrp = net::listen()?;
    match serde_json::from_slice(&std::fs::read(job)?)? {
        Job::FanOut {
            members,
            frame_bytes,
            answer,
        } => {
            announce(&msrp, 0)?;
            fan_out::serve(&msrp, members, frame_bytes, &answer)
        }
        Job::SetUp { transport, script } => set_up::serve(&msrp, transport, &script),
    }
}

fn announce(msrp: &TcpListener, sip_port: u16) -> Result<()> {
    let msrp_port = msrp.local_addr()?.port();
    Ok(writeln!(io::stdout(), "[{msrp_port}, {sip_port}]")?)
}
