//! Setting up an ad hoc group communication (TS 24.282 clause 24.4.2.2).

use std::sync::Arc;

use mcdata_bodies::criteria::Criteria;
use mcdata_bodies::policy::Right;
use mcdata_bodies::{GroupId, McdataId};
use mcdata_sip::{Uri, random_token};

use super::roster::Found;
use super::selection::Purpose;
use super::setup::{self, Vetted};
use super::{Controlling, checks};
use crate::call::Scope;
use crate::control::Context;
use crate::mail::{Alert, Handle, Query, Setup};
use crate::participating::locate_for_adhoc;
use crate::refusal::Refusal;
use crate::transmission;

/// A set-up that has passed the checks, and waits for its members to be found.
pub(super) struct Admitted {
    vetted: Vetted,
    preconfigured_group: Option<GroupId>,
    alert: Option<Arc<Alert>>,
    listed: Vec<McdataId>,
}

/// Steps 6 to 9a, 14 and 15. Returns the criteria too, if those choose the members.
fn admit(cx: &mut Context, vetted: Vetted) -> Result<(Admitted, Option<Criteria>), Refusal> {
    let (policy, setup) = (cx.policy.clone(), &vetted.setup);
    let (service, info, caller) = (&policy.service, &setup.info, &setup.caller);
    // Step 6 names only an explicit false.
    let right = (caller.profile(&policy)).and_then(|it| it.rights.get(Right::AdhocGroupDataComn));
    Refusal::MAY_NOT_INITIATE_ADHOC.when(right == Some(false))?;
    // Steps 7 and 8.
    checks::adhoc_supported(service)?;
    let listed = (setup.list.as_deref()).map(|list| distinct_users(cx, list, &caller.user));
    checks::participants(listed.as_ref().map_or(0, Vec::len), service)?;
    // Steps 9 and 9a.
    let unknown = |detail| Refusal::PARTICIPANTS_UNKNOWN.because(detail);
    unknown("both a list and criteria")
        .when(listed.is_some() && info.participants_criteria.is_some())?;
    let follows_alert = info.adhoc_grp_emg_alert_grp_ind == Some(true);
    let group = info.request_uri.clone().filter(|_| follows_alert);
    let alert = group.and_then(|group| cx.groups.alert(&group.into()));
    unknown("no such alert group").when(follows_alert && alert.is_none())?;
    // Clause 24.2.2.2.1 note 8. Its identity must not stand for other members than its own.
    unknown("an alert's group with a list or criteria")
        .when(follows_alert && (listed.is_some() || info.participants_criteria.is_some()))?;
    Refusal::MAY_NOT_INITIATE_ADHOC
        .because("not on an alert's group")
        .when(
            follows_alert
                && !caller.may(&policy, Right::SetupDataComnUsingEmergencyAlertAdhocGroup),
        )?;
    transmission::group_size(&policy, None, &vetted.offer)?;
    // Step 14.
    let secured = info.end_to_end_security == Some(true);
    let preconfigured_group = service.preconfigured_group_id.clone().filter(|_| secured);
    Refusal::plain(403, "no preconfigured group for end-to-end security")
        .when(secured && preconfigured_group.is_none())?;
    // Step 15. An alert's group is the user who raised it and whoever meets its criteria.
    let (listed, criteria) = match (listed, &info.participants_criteria, &alert) {
        (Some(listed), ..) => (listed, None),
        (None, Some(text), _) => (Vec::new(), Some(checks::criteria(text)?)),
        (None, None, Some(alert)) => {
            let raiser = Some(alert.raiser.clone()).filter(|it| *it != caller.user);
            (raiser.into_iter().collect(), Some(alert.criteria.clone()))
        }
        (None, None, None) => return Err(unknown("no list of participants")),
    };
    let admitted = Admitted {
        vetted,
        preconfigured_group,
        alert,
        listed,
    };
    Ok((admitted, criteria))
}

/// The list without the originator, repeats and entries that are no MCData ID.
fn distinct_users(cx: &mut Context, list: &[String], caller: &McdataId) -> Vec<McdataId> {
    let mut users: Vec<_> = list
        .iter()
        .filter_map(|entry| McdataId::parse(entry).ok())
        .collect();
    let malformed = (list.len() - users.len()) as u64;
    if malformed > 0 {
        tracing::info!(%caller, malformed, "skipped list entries that are not MCData IDs");
        *cx.stats.skipped.entry("malformed").or_default() += malformed;
    }
    let mut seen = foldhash::HashSet::from_iter([caller.clone()]);
    users.retain(|user| seen.insert(user.clone()));
    users
}

/// Whether an identity is ours to give, and names nothing that is configured or logged on.
fn is_acceptable(cx: &Context, group: &GroupId) -> bool {
    let text = group.as_str();
    let is_ours = |uri: Uri<'_>| {
        let host = uri.host().trim_matches(['[', ']']);
        text.starts_with("sip:")
            && uri.user().is_some()
            && uri.port().is_none()
            && host.eq_ignore_ascii_case(cx.config.domain.trim_matches(['[', ']']))
    };
    let is_user = |user: McdataId| cx.bindings.read().of_user(&user, cx.now).next().is_some();
    Uri::parse(text).is_ok_and(is_ours)
        && !cx.policy.is_defined(text)
        && cx.policy.service.preconfigured_group_id.as_ref() != Some(group)
        && text != cx.config.psi.as_str()
        && !text.parse().is_ok_and(is_user)
}

/// Step 13. The caller must let go of the group in the end.
pub(super) fn create_group(
    cx: &mut Context,
    proposed: Option<GroupId>,
) -> Result<GroupId, Refusal> {
    if let Some(group) = proposed.filter(|it| is_acceptable(cx, it) && cx.groups.create(it)) {
        return Ok(group);
    }
    let made = format!(
        "sip:adhoc-{}@{}",
        random_token(&mut cx.rng),
        cx.config.domain
    );
    (GroupId::parse(&made).ok())
        .filter(|group| cx.groups.create(group))
        .ok_or(Refusal::plain(500, "no group identity can be made"))
}

impl Admitted {
    pub(super) fn refuse(&self, cx: &mut Context, refusal: Refusal) {
        setup::refuse(cx, self.vetted.setup.from, refusal);
    }

    /// The raiser of an alert is a member even if nobody else is.
    pub(super) fn has_listed(&self) -> bool {
        !self.listed.is_empty()
    }

    fn group(&self, cx: &mut Context) -> Result<GroupId, Refusal> {
        match &self.alert {
            Some(alert) if cx.groups.share(&alert.group) => Ok(alert.group.clone()),
            Some(_) => Err(Refusal::PARTICIPANTS_UNKNOWN.because("the alert has been cancelled")),
            None => create_group(
                cx,
                self.vetted.setup.info.request_uri.clone().map(Into::into),
            ),
        }
    }
}

impl Controlling {
    pub(super) fn set_up_adhoc(&mut self, cx: &mut Context, setup: Setup) -> Result<(), Refusal> {
        let vetted = self.vet(cx, setup, None)?;
        match admit(cx, vetted)? {
            (admitted, None) => self.start(cx, admitted, Found::new(), None),
            (admitted, Some(criteria)) => {
                let query = Query {
                    criteria,
                    except: admitted.vetted.setup.caller.user.clone(),
                    service: Some(admitted.vetted.offer.service()),
                };
                self.select(cx, query, Purpose::Setup(Box::new(admitted)));
            }
        }
        Ok(())
    }

    /// Steps 13 and 16 to 18.
    pub(super) fn start(
        &mut self,
        cx: &mut Context,
        admitted: Admitted,
        found: Found,
        selection: Option<Handle>,
    ) {
        let unmatched = admitted.listed.iter().filter(|it| !found.contains_key(*it));
        let (mut invitees, skipped) =
            locate_for_adhoc(cx, unmatched, admitted.vetted.offer.service());
        invitees.extend(found.values().flatten().cloned());
        let reachable = Refusal::plain(
            480,
            "none of the listed users is logged on and may take part",
        )
        .when(invitees.is_empty());
        let group = match (cx.takes_new_work().and(reachable)).and_then(|()| admitted.group(cx)) {
            Ok(group) => group,
            Err(refusal) => {
                self.deselect(cx, selection);
                return admitted.refuse(cx, refusal);
            }
        };
        let mut communication = admitted.vetted.communication(cx, Scope::Adhoc(group));
        let call = Arc::make_mut(&mut communication.call);
        (call.is_alert_group, call.preconfigured_group) =
            (admitted.alert.is_some(), admitted.preconfigured_group);
        communication.roster.list(admitted.listed);
        communication.roster.mark_matching(found.into_keys());
        communication.skip(skipped);
        let id = self.launch(cx, communication, &admitted.vetted.setup.caller, invitees);
        self.follow(cx, id, selection);
    }
}
