//! Shows the notifications about a chat's lines.

use std::cell::RefCell;
use std::collections::VecDeque;

use mcdata_client::{Client, Error, MessageId};

use crate::commands::Format;
use crate::commands::client::Line;

/// Notifications about older lines are not shown.
const REMEMBERED_LINES: usize = 4096;

/// The line number of each recent message.
#[derive(Default)]
pub(super) struct Receipts(RefCell<VecDeque<(MessageId, u64)>>);

impl Receipts {
    pub(super) fn remember(&self, message: MessageId, line: u64) {
        let mut lines = self.0.borrow_mut();
        lines.truncate(REMEMBERED_LINES - 1);
        lines.push_front((message, line));
    }

    fn line_of(&self, message: MessageId) -> Option<u64> {
        let lines = self.0.borrow();
        lines.iter().find(|it| it.0 == message).map(|it| it.1)
    }

    /// Returns when the connection is closed.
    pub(super) async fn print(&self, client: &Client, format: Format) -> anyhow::Result<()> {
        loop {
            match client.next_disposition().await {
                Ok(disposition) => {
                    if let line @ Some(_) = self.line_of(disposition.message) {
                        Line::disposition(&disposition, line).print(format).await?;
                    }
                }
                Err(Error::Limit(_)) => {}
                Err(_) => return Ok(()),
            }
        }
    }
}
