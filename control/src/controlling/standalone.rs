//! Short data by SIP MESSAGE (TS 24.282 clause 9.2.2.4.2), on its sender's own core, which is where
//! its disposition notifications will come.

use std::sync::Arc;

use mcdata_bodies::content_type;
use mcdata_media::Priority;

use super::dispositions::Awaiting;
use super::{Controlling, one_to_one, prearranged};
use crate::call::{Offer, Origin, Reach, Scope};
use crate::control::Context;
use crate::mail::{Page, Requester, Standalone, Taken, ToParticipating, Topic};
use crate::priority::{Indications, Petition, reserved_for};
use crate::refusal::Refusal;

/// Of the parts together, whatever the service allows: each recipient's MESSAGE is a copy.
const MAX_BYTES: usize = 128 << 10;

impl Controlling {
    pub(super) fn send_standalone(
        &mut self,
        cx: &mut Context,
        requester: &Requester,
        message: Standalone,
    ) -> Result<(), Refusal> {
        let Standalone {
            reach,
            mut info,
            list,
            parts,
            size,
            mut precedence,
        } = message;
        let (sender, offer) = (&requester.client, Offer::StandaloneSds { size: Some(size) });
        let (scope, clients) = if reach == Reach::OneToOne {
            let (user, clients) =
                one_to_one::reach(cx, &sender.user, &offer, &mut info, list.as_deref())?;
            (Scope::OneToOne(user), clients)
        } else {
            let group = prearranged::group_named(&info)?;
            let clients = prearranged::reach(cx, &group, sender, &offer)?;
            (Scope::Group(group), clients)
        };
        Refusal::TOO_LARGE_FOR_SIGNALLING.when(parts.len() > MAX_BYTES)?;
        // The clause knows no priority. One that is authorised marks this message and nothing else.
        let asked = Indications::of(&info).raising();
        Refusal::INVALID_COMBINATION
            .because("an alert has a MESSAGE of its own")
            .when(asked.alert.is_some())?;
        let petition = Petition {
            policy: &cx.policy,
            client: sender,
            reach,
            group: None,
            originated_by: None,
        };
        let priority = petition
            .decide(Priority::Ordinary, asked, &Default::default())?
            .priority;
        precedence.keep_unreserved(&cx.policy.service);
        let origin = Origin::new(&sender.user, scope, &info);
        let mut page = Page {
            topic: Topic::ShortData(None),
            info: Indications::state(priority).write(reach, origin.info()),
            precedence: precedence.with(reserved_for(&cx.policy.service, priority)),
            parts,
        };
        let awaiting = (page.parts.all(content_type::SIGNALLING))
            .find_map(|part| Awaiting::of(&sender.user, &origin.scope, part));
        page.topic = Topic::ShortData(awaiting.as_ref().map(|it| it.about.clone()));
        let page = Arc::new(page);
        if let Some(mut awaiting) = awaiting {
            awaiting.recipients = clients.iter().map(|it| it.user.clone()).collect();
            awaiting.copy = Some(page.clone());
            self.dispositions.expect(cx, awaiting);
        }
        match &origin.scope {
            // The 202 waits until the recipient's queue has taken it.
            Scope::OneToOne(user) => {
                let page = ToParticipating::Page(page, clients, Some(requester.clone()));
                cx.tell_participating(cx.shards.of_user(user), page);
            }
            Scope::Group(_) | Scope::Adhoc(_) => {
                cx.page(&page, clients);
                super::conclude(cx, requester.clone(), Ok(Taken::Queued));
            }
        }
        Ok(())
    }
}
