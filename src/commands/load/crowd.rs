//! The users of a load run, on their SIP connections.

use std::collections::HashMap;
use std::rc::Rc;

use anyhow::{Context, ensure};
use mcdata_client::{Client, Incoming, McdataId};
use tokio::task::JoinSet;

use crate::commands::client::Account;

pub(super) const USERS_PER_CONNECTION: usize = 100;

/// Waits for every task, or for the first that fails. The results are in no order.
pub(super) async fn all<T: 'static>(
    mut tasks: JoinSet<anyhow::Result<T>>,
) -> anyhow::Result<Vec<T>> {
    let mut results = Vec::with_capacity(tasks.len());
    while let Some(result) = tasks.join_next().await {
        results.push(result??);
    }
    Ok(results)
}

/// User 0 originates, and invites all the others.
pub(super) struct Crowd {
    pub(super) users: Rc<[McdataId]>,
    pub(super) clients: Vec<Client>,
}

impl Crowd {
    pub(super) fn new(account: &Account, members: usize) -> anyhow::Result<Self> {
        let users = (0..members).map(|n| account.user(&format!("load-{n}")));
        Ok(Self {
            users: users.collect::<Result<_, _>>()?,
            clients: Vec::new(),
        })
    }

    pub(super) async fn log_on(&mut self, account: &Account) -> anyhow::Result<()> {
        for users in self.users.chunks(USERS_PER_CONNECTION) {
            let client = account.connect().await?;
            self.clients.push(client.clone());
            let mut tasks = JoinSet::new();
            for user in users {
                let (client, user, token) = (client.clone(), user.clone(), account.token(user)?);
                tasks.spawn_local(async move {
                    client
                        .log_on(&user, token)
                        .await
                        .with_context(|| format!("{user} cannot log on"))
                });
            }
            all(tasks).await?;
        }
        Ok(())
    }

    /// Gives each invitee's next invitation to `take` as it comes. Returns the results by member.
    pub(super) async fn invited<T: 'static, F: Future<Output = anyhow::Result<T>> + 'static>(
        &self,
        take: impl Fn(Incoming) -> F + Clone + 'static,
    ) -> anyhow::Result<Vec<T>> {
        let mut connections = JoinSet::new();
        for (index, client) in self.clients.iter().cloned().enumerate() {
            let (users, take) = (self.users.clone(), take.clone());
            let members = (index * USERS_PER_CONNECTION).max(1)
                ..users.len().min((index + 1) * USERS_PER_CONNECTION);
            connections.spawn_local(async move {
                let mut waiting: HashMap<_, _> = members
                    .map(|member| (users[member].clone(), member))
                    .collect();
                let mut tasks = JoinSet::new();
                while !waiting.is_empty() {
                    let incoming = client.incoming().await?;
                    let user = incoming.invitation().user.clone();
                    ensure!(
                        incoming.invitation().caller.as_ref() == Some(&users[0]),
                        "{user} was invited by someone else"
                    );
                    let member = waiting
                        .remove(&user)
                        .with_context(|| format!("{user} was invited twice"))?;
                    let taking = take(incoming);
                    tasks.spawn_local(async move { Ok((member, taking.await.context(user)?)) });
                }
                all(tasks).await
            });
        }
        let mut results: Vec<_> = all(connections).await?.into_iter().flatten().collect();
        results.sort_by_key(|(member, _)| *member);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }

    pub(super) async fn log_off(self) -> anyhow::Result<()> {
        let mut tasks = JoinSet::new();
        for client in self.clients {
            tasks.spawn_local(async move { Ok(client.close().await?) });
        }
        all(tasks).await.map(drop).context("cannot log off")
    }
}
