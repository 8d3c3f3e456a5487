//! The short data of a load run: one session that all users are in.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use mcdata_client::{EndCause, Error, McdataId, Payload, Session};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use super::Plan;
use super::crowd::{Crowd, all};
use super::ledger::Ledger;

pub(super) struct Timing {
    pub(super) set_up: Duration,
    pub(super) sending: Duration,
}

struct Run {
    plan: Plan,
    users: Rc<[McdataId]>,
    sessions: Vec<Session>,
    ledger: Rc<RefCell<Ledger>>,
    /// For each sender, how many more messages it may have in flight.
    windows: Vec<Semaphore>,
}

pub(super) async fn run(
    plan: Plan,
    crowd: &Crowd,
    ledger: Rc<RefCell<Ledger>>,
) -> anyhow::Result<Timing> {
    let start = Instant::now();
    let opening = async {
        Ok(crowd.clients[0]
            .open_session(&crowd.users[0], &crowd.users[1..])
            .await?)
    };
    let joining = crowd.invited(|incoming| async {
        let session = incoming.accept()?;
        session.established().await?;
        Ok(session)
    });
    let (originator, mut sessions) = tokio::try_join!(opening, joining)?;
    sessions.insert(0, originator);
    let set_up = start.elapsed();

    let windows = (0..plan.senders)
        .map(|_| Semaphore::new(plan.in_flight))
        .collect();
    let run = Rc::new(Run {
        plan,
        users: crowd.users.clone(),
        sessions,
        ledger,
        windows,
    });
    let start = Instant::now();
    let mut tasks = JoinSet::new();
    for member in 0..plan.members {
        tasks.spawn_local(run.clone().receive(member));
    }
    for sender in 0..plan.senders {
        tasks.spawn_local(run.clone().send(sender));
    }
    all(tasks).await?;
    let sending = start.elapsed();
    run.ledger.borrow().check_order()?;

    // The server hangs up on a member only when it has all that member's answers, so anything
    // that it repeats shows here.
    run.sessions[0].release();
    for (session, user) in run.sessions.iter().zip(run.users.iter()) {
        match session.receive().await {
            Ok(_) => bail!("{user} got a message too many"),
            Err(EndCause::Bye(_) | EndCause::Left) => {}
            Err(cause) => return Err(Error::Ended(cause)).context(user.clone()),
        }
    }
    Ok(Timing { set_up, sending })
}

impl Run {
    async fn send(self: Rc<Self>, sender: usize) -> anyhow::Result<()> {
        let mut receipts = VecDeque::new();
        for _ in 0..self.plan.messages {
            // A refused message would never give its place in the window back.
            if receipts.len() == self.plan.in_flight
                && let Some(oldest) = receipts.pop_front()
            {
                oldest.await?;
            }
            self.windows[sender].acquire().await?.forget();
            let payload = self.ledger.borrow_mut().send(sender, Instant::now());
            receipts.push_back(
                self.sessions[sender]
                    .send(&[Payload::binary(&payload)])
                    .await?,
            );
        }
        for receipt in receipts {
            receipt.await?;
        }
        Ok(())
    }

    async fn receive(self: Rc<Self>, member: usize) -> anyhow::Result<()> {
        let others = self.plan.senders - usize::from(member < self.plan.senders);
        for _ in 0..others as u64 * u64::from(self.plan.messages) {
            self.receive_one(member)
                .await
                .with_context(|| self.users[member].clone())?;
        }
        Ok(())
    }

    async fn receive_one(&self, member: usize) -> anyhow::Result<()> {
        let message = self.sessions[member]
            .receive()
            .await
            .map_err(Error::Ended)?;
        let [payload] = &message.payloads[..] else {
            bail!("a message has other payloads than were sent")
        };
        let (sender, everywhere) =
            self.ledger
                .borrow_mut()
                .receive(member, &payload.data, Instant::now())?;
        ensure!(
            message.sender.as_ref() == Some(&self.users[sender]),
            "a message names the wrong sender"
        );
        if everywhere {
            self.windows[sender].add_permits(1);
        }
        Ok(())
    }
}
