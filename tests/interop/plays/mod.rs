//! SIPp plays every client of one-to-one and group communications. Each play runs over UDP and over
//! TCP, where its messages are kept for xmllint and tshark.

mod emergency;
mod lines;
mod short_data;
mod stage;
mod tunnel;

use std::sync::LazyLock;

use mcdata_sip::Message;
use mcdata_sip::Transport::{Tcp, Udp};

pub(crate) use self::tunnel::relayed_datagrams;

macro_rules! plays {
    ($($name:ident: $play:path,)*) => {
        $(mod $name {
            use super::*;

            pub(super) static MESSAGES: LazyLock<Vec<Message>> = LazyLock::new(|| $play(Tcp));

            #[test]
            fn over_udp() {
                $play(Udp);
            }

            #[test]
            fn over_tcp() {
                LazyLock::force(&MESSAGES);
            }
        })*

        /// The SIP of all the plays, in both directions.
        pub(crate) fn messages() -> Vec<Message> {
            [$(&$name::MESSAGES[..]),*].concat()
        }
    };
}

plays! {
    a_one_to_one_message_and_its_disposition: short_data::one_to_one,
    a_group_message_and_its_gathered_dispositions: short_data::group,
    a_message_to_an_alias_is_redirected_to_its_holder: short_data::alias,
    an_emergency_upgrade_with_a_refused_alert_and_its_cancellation: emergency::upgrade,
    a_tunnel_carries_packets_both_ways: tunnel::play,
}
