//! Who belongs to a communication's group, and which of their clients have a seat in it.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use mcdata_bodies::conference::Status;
use mcdata_bodies::{ClientId, McdataId};
use mcdata_media::CoreId;

use crate::bindings::{Binding, push_exact};

/// The users that criteria have chosen, each with the clients to invite.
pub(super) type Found = BTreeMap<McdataId, Vec<Arc<Binding>>>;

pub(super) struct Place {
    pub(super) number: usize,
    pub(super) core: CoreId,
    /// As it was when it got the seat.
    pub(super) client: Arc<Binding>,
    connected: bool,
    /// It has been told to go, and has not gone yet.
    evicted: bool,
}

#[derive(Default)]
struct Participant {
    /// Named by a user, and so not subject to the criteria.
    listed: bool,
    matching: bool,
    places: Vec<Place>,
}

impl Participant {
    fn is_member(&self) -> bool {
        self.listed || self.matching
    }

    fn status(&self) -> Status {
        let mut places = self.places.iter().filter(|it| !it.evicted).peekable();
        match (self.is_member(), places.peek().is_some()) {
            (false, _) => Status::Deleted,
            (true, false) => Status::Disconnected,
            _ if places.any(|it| it.connected) => Status::Connected,
            _ => Status::DialingOut,
        }
    }
}

/// A member who has left stays a member, and so may rejoin.
#[derive(Default)]
pub(super) struct Roster {
    participants: BTreeMap<McdataId, Participant>,
    seats: HashMap<usize, McdataId>,
    seats_given: usize,
    members: usize,
    /// Users who have a seat, ringing ones included.
    present: usize,
    /// Collected only while this is `Some`, for those who watch the list.
    pub(super) changes: Option<Vec<(McdataId, Status)>>,
}

impl Roster {
    fn update<T>(&mut self, user: &McdataId, change: impl FnOnce(&mut Participant) -> T) -> T {
        let it = self.participants.entry(user.clone()).or_default();
        let (was_member, was_present, status) =
            (it.is_member(), !it.places.is_empty(), it.status());
        let result = change(it);
        let (is_member, is_present) = (it.is_member(), !it.places.is_empty());
        self.members = self.members + usize::from(is_member) - usize::from(was_member);
        self.present = self.present + usize::from(is_present) - usize::from(was_present);
        if let Some(changes) = self.changes.as_mut().filter(|_| it.status() != status) {
            changes.push((user.clone(), it.status()));
        }
        if !is_member && !is_present {
            self.participants.remove(user);
        }
        result
    }

    pub(super) fn list(&mut self, users: impl IntoIterator<Item = McdataId>) {
        for user in users {
            self.update(&user, |it| it.listed = true);
        }
    }

    pub(super) fn mark_matching(&mut self, users: impl IntoIterator<Item = McdataId>) {
        for user in users {
            self.update(&user, |it| it.matching = true);
        }
    }

    /// Returns the seats that the user must give up for it.
    pub(super) fn unmatch(&mut self, user: &McdataId) -> Vec<(CoreId, usize)> {
        self.update(user, |it| {
            it.matching = false;
            let stays = it.listed;
            evict(it, |_| !stays)
        })
    }

    /// Returns the seats that the user must give up for it.
    pub(super) fn remove(&mut self, user: &McdataId) -> Vec<(CoreId, usize)> {
        self.update(user, |it| {
            (it.listed, it.matching) = (false, false);
            evict(it, |_| true)
        })
    }

    /// Returns those of the user's seats that must be given up. The user stays a member.
    pub(super) fn unseat(
        &mut self,
        user: &McdataId,
        goes: impl Fn(&Place) -> bool,
    ) -> Vec<(CoreId, usize)> {
        self.update(user, |it| evict(it, goes))
    }

    /// Returns the new seat's number.
    pub(super) fn seat(&mut self, client: &Arc<Binding>, core: CoreId) -> usize {
        let number = self.seats_given;
        self.seats_given += 1;
        self.seats.insert(number, client.user.clone());
        let place = Place {
            number,
            core,
            client: client.clone(),
            connected: false,
            evicted: false,
        };
        self.update(&client.user, |it| push_exact(&mut it.places, place));
        number
    }

    /// Returns the client's older seats, which it has lost touch with and must give up.
    pub(super) fn connect(&mut self, number: usize) -> Vec<(CoreId, usize)> {
        let Some(user) = self.seats.get(&number).cloned() else {
            return Vec::new();
        };
        self.update(&user, |it| {
            let Some(place) = it.places.iter_mut().find(|it| it.number == number) else {
                return Vec::new();
            };
            place.connected = true;
            let client = place.client.client_id.clone();
            evict(it, |other| {
                other.client.client_id == client && other.number < number
            })
        })
    }

    pub(super) fn vacate(&mut self, number: usize) -> Option<(McdataId, ClientId)> {
        let user = self.seats.remove(&number)?;
        let place = self.update(&user, |it| {
            it.places.extract_if(.., |it| it.number == number).next()
        })?;
        Some((user, place.client.client_id.clone()))
    }

    pub(super) fn places(&self, user: &McdataId) -> impl Iterator<Item = &Place> + use<'_> {
        let places = self.participants.get(user).into_iter();
        places.flat_map(|it| &it.places).filter(|it| !it.evicted)
    }

    pub(super) fn connected(&self) -> impl Iterator<Item = &Place> {
        let places = self.participants.values().flat_map(|it| &it.places);
        places.filter(|it| it.connected && !it.evicted)
    }

    pub(super) fn is_connected(&self, client: &Binding) -> bool {
        let mut places = self.places(&client.user);
        places.any(|it| it.connected && it.client.client_id == client.client_id)
    }

    /// Unless the seat is being given up.
    pub(super) fn core_of(&self, number: usize) -> Option<CoreId> {
        let mut places = self.places(self.seats.get(&number)?);
        Some(places.find(|it| it.number == number)?.core)
    }

    pub(super) fn seats_given(&self) -> usize {
        self.seats_given
    }

    /// Whose each seat is, those that are being given up included.
    pub(super) fn seated(&self) -> impl Iterator<Item = (McdataId, ClientId)> {
        let all = self.participants.iter();
        all.flat_map(|(user, it)| {
            it.places
                .iter()
                .map(|place| (user.clone(), place.client.client_id.clone()))
        })
    }

    pub(super) fn is_member(&self, user: &McdataId) -> bool {
        self.participants
            .get(user)
            .is_some_and(Participant::is_member)
    }

    pub(super) fn is_matching(&self, user: &McdataId) -> bool {
        self.participants.get(user).is_some_and(|it| it.matching)
    }

    pub(super) fn matching(&self) -> impl Iterator<Item = &McdataId> {
        let all = self.participants.iter();
        all.filter(|(_, it)| it.matching).map(|(user, _)| user)
    }

    pub(super) fn listed(&self) -> impl Iterator<Item = &McdataId> {
        let all = self.participants.iter();
        all.filter(|(_, it)| it.listed).map(|(user, _)| user)
    }

    /// The members but for the originator, who is what `max-no-participants` does not count.
    pub(super) fn invited(&self) -> usize {
        self.members.saturating_sub(1)
    }

    /// The members, or the seats if those are more.
    pub(super) fn size(&self) -> usize {
        self.members.max(self.seats.len())
    }

    pub(super) fn present(&self) -> usize {
        self.present
    }

    pub(super) fn statuses(&self) -> Vec<(McdataId, Status)> {
        let members = self.participants.iter().filter(|(_, it)| it.is_member());
        members
            .map(|(user, it)| (user.clone(), it.status()))
            .collect()
    }
}

fn evict(participant: &mut Participant, goes: impl Fn(&Place) -> bool) -> Vec<(CoreId, usize)> {
    let going = participant
        .places
        .iter_mut()
        .filter(|it| !it.evicted && goes(it));
    going
        .map(|place| {
            place.evicted = true;
            (place.core, place.number)
        })
        .collect()
}
