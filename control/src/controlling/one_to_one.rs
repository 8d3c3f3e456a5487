//! Setting up a communication with one user (TS 24.282 clauses 9.2.3.4.4, 9.2.4.4.4, 10.2.5.4.4 and
//! 20.4.2), and finding that user for a MESSAGE too.

use std::sync::Arc;

use mcdata_bodies::{FunctionalAlias, McdataId, McdataInfo, Service};

use super::Controlling;
use crate::bindings::Binding;
use crate::call::{Offer, Scope};
use crate::control::Context;
use crate::mail::Setup;
use crate::participating::locate;
use crate::refusal::Refusal;
use crate::transmission;

/// The user whom the list names. If it names a functional alias, this fails with the 300.
pub(crate) fn called_user(
    cx: &Context,
    caller: &McdataId,
    service: Service,
    info: &McdataInfo,
    list: Option<&[String]>,
) -> Result<McdataId, Refusal> {
    let unknown = match service {
        Service::Sds => Refusal::SDS_TARGET_UNKNOWN,
        Service::Fd => Refusal::FD_TARGET_UNKNOWN,
        Service::Ipconn => Refusal::IPCONN_TARGET_UNKNOWN,
    };
    let Some([entry]) = list else {
        return Err(unknown);
    };
    if info.call_to_functional_alias_ind != Some(true) {
        return McdataId::parse(entry).map_err(|error| unknown.because(error.to_string()));
    }
    let table = cx.bindings.read();
    let holders = FunctionalAlias::parse(entry).map_or(&[][..], |it| table.aliases.holders(&it));
    // The longest holder who is not the caller, and if possible one who has the service.
    let lacks_service =
        |user: &&McdataId| !table.of_user(user, cx.now).any(|it| it.serves(service));
    let holder = (holders.iter().filter(|it| *it != caller)).min_by_key(lacks_service);
    Err(holder
        .cloned()
        .map_or(Refusal::CALLED_PARTY_UNKNOWN, Refusal::redirect))
}

/// The called user and its clients that take the request. `info` loses a called alias that is not
/// that user's.
pub(super) fn reach(
    cx: &mut Context,
    caller: &McdataId,
    offer: &Offer,
    info: &mut McdataInfo,
    list: Option<&[String]>,
) -> Result<(McdataId, Vec<Arc<Binding>>), Refusal> {
    transmission::one_to_one_size(&cx.policy, offer)?;
    let callee = called_user(cx, caller, offer.service(), info, list)?;
    (info.called_functional_alias_uri)
        .take_if(|it| !cx.bindings.read().aliases.is_active(it, &callee));
    let (mut clients, _) = locate(cx, [&callee], offer.service(), |_| true);
    let mut refusal = Refusal::plain(
        480,
        "the called user has no client logged on that takes this",
    );
    clients.retain(|client| {
        let allowed = transmission::may_be_called(&cx.policy, client, caller, offer);
        allowed.map_err(|it| refusal = it).is_ok()
    });
    refusal.when(clients.is_empty())?;
    Ok((callee, clients))
}

impl Controlling {
    pub(super) fn set_up_one_to_one(
        &mut self,
        cx: &mut Context,
        setup: Setup,
    ) -> Result<(), Refusal> {
        let mut vetted = self.vet(cx, setup, None)?;
        let Setup {
            caller, info, list, ..
        } = &mut vetted.setup;
        let (callee, clients) = reach(cx, &caller.user, &vetted.offer, info, list.as_deref())?;
        Refusal::plain(403, "a user cannot call itself").when(callee == caller.user)?;
        if let Offer::Packets(peer) = &vetted.offer {
            cx.relay.check(peer)?;
        }
        let mut communication = vetted.communication(cx, Scope::OneToOne(callee.clone()));
        communication.roster.list([callee]);
        self.launch(cx, communication, &vetted.setup.caller, clients);
        Ok(())
    }
}
