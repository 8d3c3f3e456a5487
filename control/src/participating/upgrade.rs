//! Telling a client how the priority of its communication stands: by re-INVITE (TS 24.282 clause
//! 6.3.7.1.17), and by the INFO that warning 149 promises (clause 6.3.7.1.10).

use std::collections::VecDeque;
use std::sync::Arc;

use mcdata_bodies::content_type;
use mcdata_bodies::info::INFO_PACKAGE;
use mcdata_media::MemberId;
use mcdata_sip::{Reinvite, SessionId};

use super::Participating;
use crate::call::Reach;
use crate::control::Context;
use crate::mail::{MAX_NEWS, Page, Seat, Tell, ToControlling};
use crate::priority::Indications;

/// What a leg has once the priority of its communication has changed.
#[derive(Default)]
pub(super) struct Telling {
    /// Our re-INVITE has no outcome yet.
    pub(super) in_flight: bool,
    /// What waits for the dialog. Each may hold an alert, or cancel what the next does not name.
    untold: VecDeque<Arc<Page>>,
    /// The controlling function waits for the outcome.
    is_awaited: bool,
}

impl Telling {
    /// The communication is over. Returns whether nothing is left.
    pub(super) fn forget(&mut self) -> bool {
        (self.untold, self.is_awaited) = (VecDeque::new(), false);
        !self.in_flight
    }
}

impl Participating {
    pub(super) fn tell(&mut self, cx: &mut Context, news: &Arc<Page>, seats: &[Seat], how: Tell) {
        for seat in seats {
            // A leg that is on its way out ends the wait by leaving.
            if let Some(&id) = self.by_seat.get(seat)
                && let Some(leg) = self.legs.get_mut(&id)
            {
                let telling = leg.telling.get_or_insert_default();
                if how == Tell::IfBehind && !telling.in_flight && telling.untold.is_empty() {
                    continue;
                }
                if telling.untold.len() == MAX_NEWS {
                    tracing::warn!(user = %leg.client.user, "a member was too slow to be told of a priority or an alert");
                    *cx.stats.alert_messages.entry("overloaded").or_default() += 1;
                    telling.untold.pop_front();
                }
                telling.untold.push_back(news.clone());
                telling.is_awaited |= how == Tell::AndConfirm;
                self.go_on_telling(cx, id);
            }
        }
    }

    /// Sends what is untold, unless the dialog is busy with another re-INVITE of ours.
    pub(super) fn go_on_telling(&mut self, cx: &mut Context, id: MemberId) {
        let Some(leg) = self
            .legs
            .get_mut(&id)
            .filter(|it| it.state.is_established())
        else {
            return;
        };
        let is_busy = leg.pre.as_ref().is_some_and(|it| it.reinviting);
        let (Some(telling), Some(seat)) = (
            leg.telling.as_mut().filter(|it| !it.in_flight && !is_busy),
            leg.seat,
        ) else {
            return;
        };
        let Some(news) = telling.untold.pop_front() else {
            if std::mem::take(&mut telling.is_awaited) {
                cx.tell_controlling(
                    seat.communication.home,
                    ToControlling::Told(seat.communication),
                );
            }
            return;
        };
        telling.in_flight = true;
        if let Some(pre) = &mut leg.pre {
            pre.reinviting = true;
        }
        let (kind, body) = news.body(&leg.client.user, self.endpoint.sdp(leg.session).as_deref());
        let request = (news.precedence.headers()).fold(Reinvite::default(), |it, (name, value)| {
            it.header(name, value)
        });
        self.endpoint
            .reinvite(cx.now, leg.session, request.body(&kind, body));
    }

    /// After a 200 with warning 149.
    pub(super) fn inform(
        &mut self,
        cx: &Context,
        session: SessionId,
        reach: Reach,
        pending: Indications,
    ) {
        let info = pending.info(reach).to_xml();
        self.endpoint.info(
            cx.now,
            session,
            INFO_PACKAGE,
            content_type::MCDATA_INFO,
            info,
        );
    }
}
