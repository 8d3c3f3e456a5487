//! The controlling function: it decides whether a communication may start, and when it ends.

mod adhoc;
mod checks;
mod communication;

use foldhash::HashMap;
use mcdata_media::{Command, CommunicationId};

use self::communication::Communication;
use crate::control::Context;
use crate::mail::{Seat, ToControlling, ToParticipating};

#[derive(Default)]
pub(crate) struct Controlling {
    communications: HashMap<CommunicationId, Communication>,
}

impl Controlling {
    pub(crate) fn len(&self) -> usize {
        self.communications.len()
    }

    pub(crate) fn handle(&mut self, cx: &mut Context, message: ToControlling) {
        match message {
            ToControlling::Setup(setup) => {
                let from = setup.from;
                match adhoc::admit(cx, self.len(), *setup) {
                    Ok((call, invitees)) => {
                        let communication = Communication::start(cx, from, call, invitees);
                        self.communications.insert(communication.id, communication);
                    }
                    Err(refusal) => cx.tell_participating(
                        from.core,
                        ToParticipating::Answer(from.leg, Err(refusal)),
                    ),
                }
            }
            ToControlling::Answered(seat) => self.update(cx, seat, Communication::answered),
            ToControlling::Left {
                seat,
                releases,
                delivered,
            } => {
                self.update(cx, seat, |communication, cx| {
                    communication.left(cx, seat.number, releases, delivered)
                });
            }
        }
    }

    fn update(
        &mut self,
        cx: &mut Context,
        seat: Seat,
        change: impl FnOnce(&mut Communication, &mut Context),
    ) {
        let Some(communication) = self.communications.get_mut(&seat.communication) else {
            return;
        };
        change(communication, cx);
        if communication.is_empty() {
            self.communications.remove(&seat.communication);
            cx.media(Command::Close(seat.communication));
        }
    }
}
