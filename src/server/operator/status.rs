//! Putting the status together from the cores' answers.

use std::cmp::Reverse;
use std::time::Instant;

use mcdata_bodies::McdataId;
use mcdata_control::Fate;
use mcdata_media::{CommunicationId, Latency, MemberView, Standing};

use super::{Operator, Unanswered, lock};
use crate::node::{Outline, Wanted};
use crate::server::reactor::Report;
use crate::server::status::{Communication, Core, Member, Status, Trace};

/// Of communications, and of the members of each, unless one communication is asked for.
const MOST_SHOWN: usize = 50;

/// Which communications to show.
#[derive(Default)]
pub(crate) struct Filter {
    /// Those that this user is a member of.
    pub(crate) user: Option<McdataId>,
    /// This one, with all its members.
    pub(crate) communication: Option<String>,
}

impl Operator {
    pub(crate) async fn status(&self, filter: Filter) -> Result<Status, Unanswered> {
        let communications = self.communications(filter).await?;
        let reports = self.reports().await?;
        let trace = lock(&self.0.trace).clone().and_then(|(user, until)| {
            let left = until.checked_duration_since(Instant::now())?;
            Some(Trace {
                user: user.to_string(),
                seconds_left: left.as_secs(),
            })
        });
        Ok(Status {
            version: env!("CARGO_PKG_VERSION").into(),
            domain: self.domain().to_string(),
            io: self.0.io.into(),
            draining: self.is_draining(),
            uptime_seconds: self.0.started.elapsed().as_secs_f64(),
            reload_error: lock(&self.0.reloads).error.clone(),
            trace,
            latency_bounds_seconds: Latency::bounds().map(|it| it.as_secs_f64()).collect(),
            cores: (0..).zip(&reports).map(|(n, it)| core(n, it)).collect(),
            communications,
        })
    }

    async fn communications(&self, filter: Filter) -> Result<Vec<Communication>, Unanswered> {
        let id = match filter.communication.as_deref().map(CommunicationId::parse) {
            Some(None) => return Ok(Vec::new()),
            id => id.flatten(),
        };
        let wanted = Wanted {
            user: filter.user,
            id,
            communications: MOST_SHOWN,
            members: id.map_or(MOST_SHOWN, |_| usize::MAX),
        };
        let asked = wanted.clone();
        let outlines = self
            .ask(move |core, now| core.outlines(now, &asked))
            .await?;
        let mut outlines: Vec<_> = outlines.into_iter().flatten().collect();
        outlines.sort_by_key(|it| (Reverse(it.backlog_bytes), it.summary.heading.age));
        outlines.truncate(wanted.communications);

        let ids: Vec<_> = outlines.iter().map(|it| it.summary.heading.id).collect();
        let asked = wanted.clone();
        let shares =
            self.ask(move |core, _| Vec::from_iter(ids.iter().map(|id| core.members(*id, &asked))));
        let mut all: Vec<_> = outlines.into_iter().map(communication).collect();
        for share in shares.await? {
            for (communication, (count, members)) in all.iter_mut().zip(share) {
                communication.member_count += count as u64;
                communication
                    .members
                    .extend(members.into_iter().map(present));
            }
        }
        for Communication { members, .. } in &mut all {
            members.sort_by_cached_key(|it| {
                let is_wanted = wanted
                    .user
                    .as_ref()
                    .is_some_and(|user| user.as_str() == it.user);
                (
                    Reverse((is_wanted, it.backlog_bytes)),
                    it.state == "connected",
                    it.user.clone(),
                )
            });
            members.truncate(wanted.members);
        }
        Ok(all)
    }
}

fn core(core: u16, report: &Report) -> Core {
    let (control, media) = (&report.node.control, &report.node.media);
    Core {
        core,
        bindings: control.bindings as u64,
        legs: control.legs as u64,
        communications: control.communications as u64,
        backlog_bytes: media.log_bytes + media.spool_bytes,
        slow_members: media.slow_members as u64,
        messages: media.messages,
        deliveries: media.deliveries,
        undelivered: media.undelivered,
        received_bytes: media.received_bytes,
        sent_bytes: media.sent_bytes,
        refusals: control.refusals.values().sum(),
        stalls: report.stalls,
        busy_seconds: report.busy.as_secs_f64(),
        latency: media.latency.counts().into(),
    }
}

fn communication(
    Outline {
        summary,
        messages,
        backlog_bytes,
    }: Outline,
) -> Communication {
    let heading = summary.heading;
    Communication {
        id: heading.id.to_string(),
        group: heading.group.map(|it| it.to_string()),
        callee: heading.callee.map(|it| it.to_string()),
        priority: heading.priority.into(),
        caller: heading.caller.to_string(),
        kind: heading.kind.into(),
        state: summary.state.into(),
        age_seconds: heading.age.as_secs_f64(),
        messages,
        backlog_bytes,
        member_count: summary.absent_count as u64,
        members: summary
            .absent
            .into_iter()
            .map(|it| absent(it, messages))
            .collect(),
    }
}

fn present(member: MemberView) -> Member {
    let state = match member.standing {
        Standing::Ringing => "ringing",
        Standing::Connecting => "connecting",
        Standing::Connected => "connected",
        Standing::Slow => "slow",
    };
    Member {
        user: member.user.to_string(),
        state: state.into(),
        reason: None,
        delivered: member.delivered,
        outstanding: member.outstanding,
        backlog_bytes: member.backlog_bytes,
    }
}

fn absent(fate: Fate, messages: u64) -> Member {
    Member {
        user: fate.user.to_string(),
        state: "absent".into(),
        reason: fate.reason.map(Into::into),
        delivered: fate.delivered,
        outstanding: messages.saturating_sub(fate.sent + fate.delivered),
        backlog_bytes: 0,
    }
}
