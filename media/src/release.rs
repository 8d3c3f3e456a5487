//! The steps by which a communication stops taking messages and lets its members go.

use std::time::Duration;

use crate::command::{Cause, CommunicationId, Release};
use crate::mail::{Message, ToHome, ToReplica};
use crate::replica::ReplicaKey;
use crate::switch::Switch;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WindDown {
    /// For the messages that this core's members have begun.
    Waiting,
    Reported,
}

impl Switch {
    pub(crate) fn wind_down(&mut self, id: CommunicationId, release: Release) {
        if let Some(sequencer) = self.sequencers.get_mut(&id) {
            sequencer.winding_down = Some((release, sequencer.replicas.len()));
            self.broadcast(id, ToReplica::WindDown);
        }
    }

    /// The report follows this core's submissions, so the seal keeps none of them out.
    pub(crate) fn report_if_quiet(&mut self, key: ReplicaKey) {
        let replica = &mut self.replicas[key];
        let mut members = replica.members.iter().map(|key| &self.members[*key]);
        if !members.any(|it| it.intake.is_mid_message()) {
            replica.wind_down = Some(WindDown::Reported);
            let quiet = Message::Home(ToHome::Quiet);
            self.post.send(replica.id.home, replica.id, quiet);
        }
    }

    pub(crate) fn sweep_winding_down(&mut self) {
        let waiting =
            (self.replicas.iter()).filter(|(_, it)| it.wind_down == Some(WindDown::Waiting));
        for key in waiting.map(|(key, _)| key).collect::<Vec<_>>() {
            self.report_if_quiet(key);
        }
    }

    pub(crate) fn core_fell_quiet(&mut self, id: CommunicationId) {
        let sequencer = self.sequencers.get_mut(&id);
        if let Some((release, cores_left)) = sequencer.and_then(|it| it.winding_down.as_mut()) {
            *cores_left -= 1;
            if let (release, 0) = (*release, *cores_left) {
                self.seal(id, release);
            }
        }
    }

    pub(crate) fn seal(&mut self, id: CommunicationId, release: Release) {
        if let Some(sequencer) = self.sequencers.get_mut(&id) {
            (sequencer.sealed, sequencer.winding_down) = (true, None);
            self.broadcast(id, ToReplica::Seal(release));
        }
    }

    pub(crate) fn seal_replica(&mut self, key: ReplicaKey, release: Release) {
        let replica = &mut self.replicas[key];
        replica.release = Some(release);
        if !matches!(release, Release::Transmitted | Release::Shutdown) {
            replica.drain_left.get_or_insert(self.limits.release_drain);
        }
        for member in replica.members.clone() {
            self.end_if_drained(member);
        }
    }

    pub(crate) fn cut_off(&mut self, id: CommunicationId, release: Release) {
        self.seal(id, release);
        self.broadcast(id, ToReplica::CutOff);
    }

    pub(crate) fn cut_off_members(&mut self, key: ReplicaKey) {
        let replica = &mut self.replicas[key];
        // The next sweep ends those who are invited meanwhile.
        replica.drain_left = Some(Duration::ZERO);
        for key in replica.members.clone() {
            // A sender is owed the responses that are on their way from the home core.
            match self.members.get(key) {
                Some(member) if member.waits.drained.is_some() => {
                    self.end_member(key, Cause::Drained)
                }
                Some(member) if !member.intake.awaits_home() => {
                    self.end_member(key, Cause::DrainExpired)
                }
                _ => {}
            }
        }
    }
}
