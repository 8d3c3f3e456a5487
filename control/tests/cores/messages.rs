//! Short data by MESSAGE, and dispositions.

use std::time::Duration;

use crate::dialog::invite;
use crate::rig::{
    Rig, SIGNALLING, TO_GROUP, USERS, accept_contact, binary, info, list, response_head,
};

const UNDELIVERED: u8 = 1;
const DELIVERED: u8 = 2;
const MILLISECOND: Duration = Duration::from_millis(1);

/// Asks for DELIVERY, of a user or of the group `g`.
fn say(rig: &mut Rig, from: &str, to: &str, id: u8) {
    assert_eq!(say_much(rig, from, to, id, 1), [202]);
}

fn say_much(rig: &mut Rig, from: &str, to: &str, id: u8, bytes: usize) -> Vec<u16> {
    let params = match to {
        "g" => format!("<request-type>group-sds</request-type>{TO_GROUP}"),
        _ => "<request-type>one-to-one-sds</request-type>".into(),
    };
    let data = vec![b'x'; bytes];
    let ie = |it: &[u8]| [&[0x78][..], &(it.len() as u16 + 1).to_be_bytes(), &[1], it].concat();
    let ies: Vec<_> = data.chunks(60_000).map(ie).collect();
    let payload = (
        "application/vnd.3gpp.mcdata-payload",
        [vec![3, ies.len() as u8], ies.concat()].concat(),
    );
    rig.send(
        0,
        from,
        "MESSAGE",
        &accept_contact("sds"),
        &[info(&params), list(to), binary(&[1], id, &[0x81]), payload],
    );
    rig.statuses(from)
}

fn notify(rig: &mut Rig, from: &str, to: &str, kind: u8, id: u8) -> Vec<u16> {
    rig.send(
        1,
        from,
        "MESSAGE",
        &accept_contact("sds"),
        &[list(to), binary(&[5, kind], id, &[])],
    );
    rig.statuses(from)
}

#[test]
fn a_notification_that_overtakes_the_news_of_its_file_waits_for_it() {
    let mut rig = Rig::new(|_| {});
    let home = rig.home("a");
    let [caller, notifier] = [(home + 1) % 4, (home + 2) % 4];
    rig.held.insert((caller, home));
    invite(
        &mut rig,
        caller,
        "a",
        "<request-type>one-to-one-fd</request-type>",
    );
    assert_eq!(
        (
            rig.take("b", "INVITE").len(),
            rig.total(|it| it.awaited_dispositions)
        ),
        (1, 0)
    );
    rig.send(
        notifier,
        "b",
        "MESSAGE",
        &accept_contact("fd"),
        &[list("a"), binary(&[6, 2], 1, &[])],
    );
    assert_eq!(rig.statuses("b"), []);
    rig.held.clear();
    rig.run();
    assert_eq!(
        (rig.statuses("b"), rig.take("a", "MESSAGE").len()),
        (vec![202], 1)
    );
}

#[test]
fn tdc1_runs_for_five_seconds_from_the_first_notification() {
    let mut rig = Rig::new(|_| {});
    say(&mut rig, "a", "g", 1);
    rig.wait(Duration::from_secs(20));
    assert_eq!(notify(&mut rig, "b", "a", DELIVERED, 1), [202]);
    rig.wait(Duration::from_secs(5) - MILLISECOND);
    assert_eq!(notify(&mut rig, "c", "a", DELIVERED, 1), [202]);
    assert!(rig.take("a", "MESSAGE").is_empty());
    rig.wait(MILLISECOND);
    let counts: Vec<_> = rig
        .take("a", "MESSAGE")
        .iter()
        .map(|it| it.matches(SIGNALLING).count())
        .collect();
    assert_eq!(counts, [2]);
}

#[test]
fn tdp1_runs_for_a_minute_and_three_times() {
    let mut rig = Rig::new(|_| {});
    say(&mut rig, "a", "b", 1);
    for _ in 0..3 {
        assert_eq!(rig.take("b", "MESSAGE").len(), 1);
        assert_eq!(notify(&mut rig, "b", "a", UNDELIVERED, 1), [202]);
        rig.wait(Duration::from_secs(60) - MILLISECOND);
        assert!(rig.take("b", "MESSAGE").is_empty() && rig.take("a", "MESSAGE").is_empty());
        rig.wait(MILLISECOND);
    }
    assert_eq!(notify(&mut rig, "b", "a", UNDELIVERED, 1), [202]);
    assert!(rig.take("a", "MESSAGE")[0].contains("\r\n\r\n\x05\x01"));
}

#[test]
fn a_message_is_forgotten_after_a_day() {
    let mut rig = Rig::new(|_| {});
    say(&mut rig, "a", "b", 1);
    rig.wait(Duration::from_secs(86_400) - MILLISECOND);
    assert_eq!(rig.total(|it| it.awaited_dispositions), 1);
    rig.wait(MILLISECOND);
    assert_eq!(rig.total(|it| it.awaited_dispositions), 0);
}

#[test]
fn a_flood_of_requests_for_dispositions_costs_only_its_sender() {
    let mut rig = Rig::new(|it| it.disposition_bytes = 20_000);
    let [quiet, flooder, _] = neighbours(&rig);
    say(&mut rig, quiet, flooder, 0);
    say(&mut rig, flooder, quiet, 1);
    assert_eq!(notify(&mut rig, quiet, flooder, UNDELIVERED, 1), [202]);
    rig.take(flooder, "MESSAGE");
    (2..=100).for_each(|id| say(&mut rig, flooder, quiet, id));

    assert!(rig.total(|it| it.awaited_dispositions) < 20);
    // The redelivery that waited is given up aloud.
    assert!(rig.take(flooder, "MESSAGE")[0].contains("\r\n\r\n\x05\x01"));
    assert_eq!(notify(&mut rig, quiet, flooder, DELIVERED, 2), [403]);
    assert_eq!(notify(&mut rig, quiet, flooder, DELIVERED, 100), [202]);
    assert_eq!(notify(&mut rig, flooder, quiet, DELIVERED, 0), [202]);
}

/// Two users of one core, and a user who is neither.
fn neighbours(rig: &Rig) -> [&'static str; 3] {
    let mut pairs = USERS
        .into_iter()
        .flat_map(|one| USERS.map(|other| (one, other)));
    let (one, other) = pairs
        .find(|(one, other)| one != other && rig.home(one) == rig.home(other))
        .unwrap();
    [
        one,
        other,
        USERS
            .into_iter()
            .find(|it| ![one, other].contains(it))
            .unwrap(),
    ]
}

#[test]
fn a_client_that_does_not_answer_holds_up_neither_its_neighbours_nor_its_alerts() {
    let mut rig = Rig::new(|it| it.message_bytes = 4 << 20);
    let [deaf, neighbour, sender] = neighbours(&rig);
    rig.deaf.push(deaf);
    assert_eq!(say_much(&mut rig, sender, deaf, 0, 140_000), [403]);
    let statuses: Vec<_> = (0..50)
        .flat_map(|id| say_much(&mut rig, sender, deaf, id, 120_000))
        .collect();
    // 2 MiB are taken, and 128 KiB are sent.
    assert_eq!(statuses, [[202; 18].as_slice(), &[500; 32]].concat());
    assert_eq!(say_much(&mut rig, sender, neighbour, 0, 120_000), [202]);
    assert_eq!(
        [deaf, neighbour].map(|it| rig.take(it, "MESSAGE").len()),
        [2, 1]
    );
    rig.send(
        0,
        sender,
        "MESSAGE",
        "",
        &[info(&format!("{TO_GROUP}<alert-ind>true</alert-ind>"))],
    );
    assert_eq!(rig.take(deaf, "MESSAGE").len(), 1);
}

#[test]
fn a_message_is_sent_again_only_if_it_has_reached_none_of_the_user_s_clients() {
    for (has_second_client, redelivered) in [(true, 0), (false, 1)] {
        let mut rig = Rig::new(|_| {});
        if has_second_client {
            let credentials = "<mcdata-access-token>sip:b@x</mcdata-access-token><mcdata-client-id>second</mcdata-client-id>";
            rig.send(0, "b", "REGISTER", "", &[info(credentials)]);
        }
        rig.deaf.push("b");
        say(&mut rig, "a", "b", 1);
        // The first client never answers.
        for request in rig.take("b", "MESSAGE").iter().skip(1) {
            rig.write("b", &response_head(request, 200), &[]);
        }
        rig.wait(Duration::from_secs(100));
        assert_eq!(rig.take("b", "MESSAGE").len(), redelivered);
    }
}

#[test]
fn what_everybody_has_reported_on_is_forgotten_first() {
    let mut rig = Rig::new(|it| it.disposition_bytes = 20_000);
    for id in 0..100 {
        say(&mut rig, "a", "b", id);
        if id > 0 {
            assert_eq!(notify(&mut rig, "b", "a", DELIVERED, id), [202]);
        }
    }
    assert!(rig.total(|it| it.awaited_dispositions) < 20);
    assert_eq!(notify(&mut rig, "b", "a", DELIVERED, 0), [202]);
}
