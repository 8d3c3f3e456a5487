//! The growth of the server's PSS for each member who is in a session and silent. The kernel's
//! memory for the sockets is not in it.

use std::time::Duration;

use anyhow::Result;
use mcdata_bench::content::Content;

use super::arena::{self, Plan};
use super::{Bench, Contender};
use crate::net::pause;
use crate::report::{Metric, Sample};
use crate::servers::{self, Route};

/// For an allocator to give back what it no longer needs.
const SETTLING: Duration = Duration::from_secs(3);

pub(super) fn run(bench: &Bench, contender: Contender, members: usize) -> Result<Sample> {
    let plan = Plan::short_data(Content::payload(), members);
    let settling = if bench.is_quick { bench.time } else { SETTLING };
    let each = |after: f64, before: f64| (after - before) / members as f64;
    if contender == Contender::Kamailio {
        let (server, address) = servers::kamailio_msrp(bench.cpus.server, Route::Relay)?;
        return server.watching(|| {
            pause(bench.warm_up())?;
            let before = server.pss()?;
            let mut group = arena::authenticate(address, Route::Relay, plan)?;
            group.stay_idle(settling)?;
            let growth = each(server.pss()?, before);
            Ok(Sample::from_iter([(Metric::IdleBytes, growth)]))
        });
    }
    let (server, site) = servers::mcdata(&bench.server, &[bench.cpus.server])?;
    server.watching(|| {
        pause(bench.warm_up())?;
        let at_start = server.pss()?;
        let phones = arena::log_on(&site, plan.users(0))?;
        pause(settling)?;
        let logged_on = server.pss()?;
        let mut clients = arena::invite(phones, plan)?;
        clients.group.stay_idle(settling)?;
        let in_session = server.pss()?;
        // Shows that the server had kept every one of them.
        clients.group.window(1)?;
        Ok(Sample::from_iter([
            (Metric::IdleBytes, each(in_session, logged_on)),
            (Metric::IdleBytesWithLogOn, each(in_session, at_start)),
        ]))
    })
}
