//! What affiliation (TS 24.282 8.2) and functional aliases (22.2.1) share: the client publishes the
//! whole set that it wants, and a NOTIFY says what it has.

use std::time::Instant;

use mcdata_bodies::content_type::{MCDATA_INFO, PIDF};
use mcdata_bodies::presence::{MAX_ENTRIES, Presence, Tuple};
use mcdata_bodies::{FunctionalAlias, GroupId, McdataId, RequestType, affiliation, alias};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{Message, Method, Request, random_token};

use super::operation::Wait;
use super::signalling::FOR_EVER;
use super::{Engine, OperationId};
use crate::{Error, RequestFailure};

/// Which of the two documents is meant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Topic {
    Groups,
    Aliases,
}

/// What a PUBLISH asks for.
#[derive(Clone, Copy)]
pub(super) enum Wanted<'a> {
    Groups(&'a [GroupId]),
    Aliases {
        aliases: &'a [FunctionalAlias],
        take_over: bool,
    },
}

impl Wanted<'_> {
    fn topic_and_len(self) -> (Topic, usize) {
        match self {
            Self::Groups(groups) => (Topic::Groups, groups.len()),
            Self::Aliases { aliases, .. } => (Topic::Aliases, aliases.len()),
        }
    }
}

/// A subscription that an operation waits on.
pub(super) struct Watching {
    topic: Topic,
    /// `None` for a fetch.
    change: Option<Changing>,
}

struct Changing {
    /// The PUBLISH waits for the first NOTIFY, so that the one that it causes cannot be missed.
    publish: Option<Box<Request>>,
    p_id: String,
    is_echoed: bool,
}

/// What a NOTIFY means to an operation.
pub(super) enum Progress<'a, T> {
    Waiting,
    Fetched,
    /// It answers our PUBLISH, and these are this client's entries.
    Changed(&'a [T]),
}

impl Engine {
    pub(super) fn publish_presence(
        &mut self,
        now: Instant,
        user: &McdataId,
        wanted: Wanted<'_>,
    ) -> Result<OperationId, Error> {
        let (topic, len) = wanted.topic_and_len();
        if len > MAX_ENTRIES {
            return Err(Error::Limit("of affiliations or aliases"));
        }
        let p_id = random_token(&mut self.rng);
        let change = Some(Changing {
            publish: Some(Box::new(self.presence_publish(user, wanted, &p_id))),
            p_id,
            is_echoed: false,
        });
        let subscribe = self.presence_subscribe(user, user, topic, FOR_EVER);
        let wait = Wait::Presence(Watching { topic, change });
        self.watch_presence(now, user, wait, subscribe)
    }

    /// Fetches what the clients of `about` have.
    pub(super) fn fetch_presence(
        &mut self,
        now: Instant,
        user: &McdataId,
        about: &McdataId,
        topic: Topic,
    ) -> Result<OperationId, Error> {
        let (subscribe, change) = (self.presence_subscribe(user, about, topic, "0"), None);
        let wait = Wait::Presence(Watching { topic, change });
        self.watch_presence(now, user, wait, subscribe)
    }

    pub(super) fn watch_presence(
        &mut self,
        now: Instant,
        user: &McdataId,
        wait: Wait,
        subscribe: Request,
    ) -> Result<OperationId, Error> {
        let id = self.begin(now, user, wait)?;
        self.subscribe_for(now, id, subscribe);
        self.drain_endpoint(now);
        Ok(id)
    }

    fn document<T>(&self, user: &McdataId, p_id: &str, entries: Vec<T>) -> Presence<T> {
        let client = self.client_id.clone();
        Presence {
            entity: user.clone(),
            clients: vec![Tuple { client, entries }],
            p_id: Some(p_id.to_owned()),
            take_over: false,
        }
    }

    pub(super) fn presence_publish(
        &self,
        user: &McdataId,
        wanted: Wanted<'_>,
        p_id: &str,
    ) -> Request {
        let document = match wanted {
            Wanted::Groups(groups) => {
                let entries = (groups.iter().cloned()).map(|group| affiliation::Affiliation {
                    group,
                    status: None,
                });
                self.document(user, p_id, entries.collect()).to_xml()
            }
            Wanted::Aliases { aliases, take_over } => {
                let entries = aliases.iter().cloned().map(|alias| alias::Activation {
                    alias,
                    status: None,
                });
                let mut document = self.document(user, p_id, entries.collect());
                document.take_over = take_over;
                document.to_xml()
            }
        };
        let (content_type, body) = Multipart::mixed()
            .part(MCDATA_INFO, self.info_about(user, None).as_bytes())
            .part(PIDF, document.as_bytes())
            .finish();
        let expires = match wanted.topic_and_len() {
            (_, 0) => "0",
            _ => FOR_EVER,
        };
        (self.presence_request(Method::Publish, user, expires)).body(&content_type, body)
    }

    pub(super) fn presence_subscribe(
        &self,
        user: &McdataId,
        about: &McdataId,
        topic: Topic,
        expires: &str,
    ) -> Request {
        let request_type =
            (topic == Topic::Aliases).then_some(RequestType::FunctionalAliasStatusDetermination);
        (self.presence_request(Method::Subscribe, user, expires))
            .header("Accept", PIDF)
            .body(MCDATA_INFO, self.info_about(about, request_type))
    }

    fn info_about(&self, user: &McdataId, request_type: Option<RequestType>) -> String {
        let mut info = self.info();
        (info.request_uri, info.request_type) = (Some(user.clone().into()), request_type);
        info.to_xml()
    }

    fn presence_request(&self, method: Method, user: &McdataId, expires: &str) -> Request {
        self.plain_request(method, self.config.psi.as_str(), user)
            .header("Event", "presence")
            .header("Expires", expires)
    }

    pub(super) fn presence_notified(&mut self, now: Instant, id: OperationId, notify: &Message) {
        let is_read = match &self.operations[id].wait {
            Wait::Presence(it) if it.topic == Topic::Aliases => {
                self.aliases_notified(now, id, notify)
            }
            _ => self.affiliations_notified(now, id, notify),
        };
        if is_read.is_none() {
            self.complete(now, id, Err(RequestFailure::Unreadable));
        }
    }

    pub(super) fn our_entries<'a, T>(&self, presence: &'a Presence<T>) -> &'a [T] {
        let ours = (presence.clients.iter()).find(|it| it.client == self.client_id);
        ours.map_or(&[], |tuple| &tuple.entries)
    }

    /// A change is complete once it is echoed and none of our entries `is_pending`.
    pub(super) fn presence_progress<'a, T>(
        &mut self,
        now: Instant,
        id: OperationId,
        presence: &'a Presence<T>,
        is_pending: impl Fn(&T) -> bool,
    ) -> Progress<'a, T> {
        let ours = self.our_entries(presence);
        let Wait::Presence(Watching {
            change: Some(change),
            ..
        }) = &mut self.operations[id].wait
        else {
            return Progress::Fetched;
        };
        if let Some(publish) = change.publish.take() {
            self.request_for(now, id, *publish);
            return Progress::Waiting;
        }
        change.is_echoed |= presence.p_id.as_ref() == Some(&change.p_id);
        match change.is_echoed && !ours.iter().any(is_pending) {
            true => Progress::Changed(ours),
            false => Progress::Waiting,
        }
    }
}
