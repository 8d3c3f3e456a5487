//! The server as its service manager sees it.

mod common;

use std::os::unix::net::UnixDatagram;

use common::{PATIENCE, Process, new_site};
use rustix::process::Signal;

#[test]
fn the_service_manager_is_told_of_each_state_and_its_watchdog_is_fed() {
    let site = new_site(2);
    let manager = UnixDatagram::bind(site.path().join("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    // As systemd does, the watchdog's variable names the process that it is meant for.
    let mut server = Process::spawn(
        std::process::Command::new("sh")
            .args([
                "-c",
                "WATCHDOG_PID=$$ exec \"$0\" --json serve",
                env!("CARGO_BIN_EXE_mcdata"),
            ])
            .current_dir(&site)
            .env("NOTIFY_SOCKET", site.path().join("notify"))
            .env("WATCHDOG_USEC", "400000"),
    );
    let next = || {
        let mut buffer = [0; 256];
        let len = manager.recv(&mut buffer).unwrap();
        String::from_utf8(buffer[..len].into()).unwrap()
    };
    let state = || {
        std::iter::repeat_with(next)
            .find(|it| it != "WATCHDOG=1\n")
            .unwrap()
    };

    assert_eq!(next(), "READY=1\nSTATUS=serving\n");
    std::net::TcpStream::connect(server.json()["admin"].as_str().unwrap()).unwrap();
    assert_eq!([next(), next()], ["WATCHDOG=1\n"; 2]);
    server.signal(Signal::HUP);
    assert!(state().starts_with("RELOADING=1\nMONOTONIC_USEC="));
    assert_eq!(state(), "READY=1\nSTATUS=serving\n");
    std::fs::remove_file(site.path().join("jwks.json")).unwrap();
    server.signal(Signal::HUP);
    state();
    assert_eq!(
        state(),
        "READY=1\nSTATUS=serving, but the last reload failed\n"
    );
    server.signal(Signal::TERM);
    assert_eq!(state(), "STOPPING=1\nSTATUS=draining\n");
    assert!(server.wait().success());
}
