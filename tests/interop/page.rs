//! The status page in headless Chromium, against the real server.

mod browser;
#[path = "../admin/http.rs"]
mod http;
#[path = "../admin/scene.rs"]
mod scene;

use rustix::process::Signal;
use serde_json::json;

use self::browser::{Browser, ENTER, TAB};
use self::http::OtherServer;
use self::scene::{
    ODD_GROUP, ODD_USER, Session, TOKEN, communication, fail_reload, guarded_server, status,
};
use crate::common::{Overrides, Server, eventually};
use crate::support::ports::free_block;

fn open(server: &Server) -> Browser {
    Browser::open(&format!("http://{}/", server.admin))
}

/// Waits until the page has shown a later sample.
fn await_refresh(browser: &Browser) {
    let about = "$('#about').textContent";
    browser.await_true(&format!("{about} !== {}", browser.eval(about)));
}

#[test]
fn the_page_shows_traffic_and_keeps_the_operator_s_place() {
    let server = Server::start();
    let mut session = Session::start(&server, "alice", "bob", &[]);
    let browser = open(&server);
    browser.await_text("#state", "ready");
    // A line that leaves the floor, at y = 100, in every chart but the backlog's.
    let risen = "[...document.querySelectorAll('.first .line')].slice(0, 3)
        .every((line) => line.getBBox().width > 0 && line.getBBox().y < 100)";
    eventually(|| {
        session.assert_works();
        (browser.eval(risen) == true)
            .then_some(())
            .ok_or("a chart is flat".into())
    });
    assert_eq!(browser.eval("$('#cores').rows.length"), 2);
    browser.await_text("#cores [data-text=busy]", "%");
    browser.await_text("#totals [data-text=bindings]", "2");

    browser.type_into(".toggle", ENTER);
    browser.await_text(".members", "sip:bob@mcx.example");
    browser.eval("getSelection().selectAllChildren($('[data-text=origin]'))");
    let _newer = Session::start(&server, "carol", "dave", &[]);
    browser.await_text("#communications", "sip:carol@");
    await_refresh(&browser);
    assert_eq!(
        browser.eval("[document.activeElement.ariaExpanded, getSelection().toString()]"),
        json!(["true", "Session from sip:alice@mcx.example"])
    );

    browser.type_into("#user", &format!("dave{ENTER}"));
    browser.await_text("#shown", "1 of 2");
    browser.await_text("#communications > li", "sip:carol@");
    browser.type_into("#user", &format!(" x{ENTER}"));
    browser.await_text("#filter-error", "\"dave x\" is not a user");
    browser.await_text("#communications", "sip:alice@");

    let phone = json!({ "width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": false });
    let narrow = json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": phone });
    browser.post("goog/cdp/execute", narrow);
    browser.click(".toggle");
    browser.await_true("innerWidth === 360 && $('html').scrollWidth <= 360");
    browser.assert_quiet_but_for(&["status of 400"]);
}

#[test]
fn markup_in_ids_and_errors_stays_text() {
    let server = Server::start();
    let _session = Session::start(&server, "alice", ODD_USER, &["--propose-group", ODD_GROUP]);
    let markup = "<img src=x onerror=alert(3)><script>alert(4)</script>";
    fail_reload(&server, markup);
    let browser = open(&server);
    browser.await_text("#reload", markup);
    browser.await_text("[data-text=group]", ODD_GROUP);
    browser.click(".toggle");
    browser.await_text(".members", ODD_USER);
    browser.click(&format!("[aria-label=\"Trace {ODD_USER}\"]"));
    browser.await_text("dialog", ODD_USER);
    browser.click("#confirm");
    browser.await_text("#tracing", ODD_USER);
    browser.type_into("#user", &format!("{markup}{ENTER}"));
    browser.await_text("#filter-error", markup);
    browser.await_true("document.images.length === 1 && document.scripts.length === 1");
    browser.assert_quiet_but_for(&["status of 400"]);
}

#[test]
fn the_buttons_ask_first_and_then_act() {
    let server = Server::start();
    let mut session = Session::start(&server, "alice", "bob", &[]);
    let browser = open(&server);
    browser.click(".end");
    browser.await_text("dialog", &communication(&server, ""));
    browser.click("#cancel");
    session.assert_works();

    browser.type_into(".end", ENTER);
    await_refresh(&browser);
    browser.type_into(":focus", TAB);
    browser.type_into("#confirm:focus", ENTER);
    session.assert_ends();
    browser.await_text("#none", "No communication");

    browser.type_into("#user", "bob");
    browser.click("#trace-user");
    browser.click("option[value='3600']");
    browser.click("#confirm");
    browser.await_text("#tracing", "sip:bob@mcx.example");
    assert!(status(&server, "")["trace"]["seconds-left"].as_u64() > Some(600));
    browser.click("#tracing button");
    browser.await_true("$('#tracing').hidden");

    browser.click("#log-off-user");
    browser.click("#confirm");
    browser.await_text("#outcome", "Logged off 1 client of sip:bob@mcx.example");
    server.await_metric("mcdata_bindings", 0);

    browser.type_into("#user", " x");
    browser.click("#log-off-user");
    browser.click("#confirm");
    browser.await_text("dialog .error", "is not a user");
    browser.assert_quiet_but_for(&["status of 400"]);
}

#[test]
fn the_page_asks_for_the_token_and_keeps_it_to_the_tab() {
    let (server, _file) = guarded_server();
    let mut session = Session::start(&server, "alice", "bob", &[]);
    let browser = open(&server);
    browser.await_text("#unlock", "needs its admin token");
    browser.type_into("#token:focus", &format!("wrong{ENTER}"));
    browser.await_text("#unlock", "does not accept");
    browser.type_into("#token", &format!("{TOKEN}{ENTER}"));
    browser.await_text("#communications", "sip:alice@");
    assert_eq!(
        browser.eval(
            "[Object.values(sessionStorage), localStorage.length, document.cookie, location.href]"
        ),
        json!([[TOKEN], 0, "", format!("http://{}/", server.admin)])
    );
    browser.post("refresh", json!({}));
    browser.click(".end");
    browser.click("#confirm");
    session.assert_ends();
    browser.click("#forget");
    browser.await_text("#unlock", "needs its admin token");
    assert_eq!(browser.eval("sessionStorage.length"), 0);
    browser.assert_quiet_but_for(&["status of 401"]);
}

#[test]
fn banners_follow_a_server_through_a_restart() {
    let listen = format!("listen = \"127.0.0.1:{}\"", free_block());
    let start = || {
        Server::with(Overrides {
            config: Some(&|text| text.replace("listen = \"127.0.0.1:0\"", &listen)),
            ..Overrides::default()
        })
    };
    let server = start();
    let browser = open(&server);
    let mut session = Session::start(&server, "alice", "bob", &[]);
    session.fall_behind(&server);
    server.process.signal(Signal::TERM);
    browser.await_text("#draining", "Draining");
    drop((session, server));
    browser.await_text("#lost", "does not answer");
    let _again = start();
    browser.await_text("#restarted", "restarted");
    browser.await_true("$('#lost').hidden && $('#draining').hidden");
    browser.assert_quiet_but_for(&["net::ERR_"]);
}

#[test]
fn another_origin_can_neither_act_nor_read_nor_frame() {
    let server = Server::start();
    let mut session = Session::start(&server, "alice", "bob", &[]);
    let (admin, id) = (
        format!("http://{}", server.admin),
        communication(&server, ""),
    );
    let order = json!(json!({ "communication": id }).to_string());
    let other = OtherServer::start(
        200,
        "<!doctype html><iframe></iframe><form method=post enctype=text/plain><input></form>",
    );
    let browser = Browser::open("about:blank");
    // To a browser the first is the same site, and the second is not.
    for host in ["127.0.0.1", "localhost"] {
        browser.go(&format!("http://{host}:{}/", other.address.port()));
        let post = format!("method: 'POST', body: {order}");
        let as_json = "headers: {'Content-Type': 'application/json'}";
        for (path, options) in [
            ("status", String::new()),
            ("status", "mode: 'no-cors'".into()),
            ("metrics", String::new()),
            ("end", post.clone()),
            ("end", format!("{post}, {as_json}")),
            ("end", format!("{post}, {as_json}, mode: 'no-cors'")),
        ] {
            let fetch = format!("fetch('{admin}/{path}', {{{options}}})");
            let read = browser.eval(&format!("{fetch}.then((it) => it.text(), () => '')"));
            assert_eq!(read, "", "{fetch}");
        }

        browser.eval(&format!(
            "new Promise((onload) => Object.assign($('iframe'), {{onload, src: '{admin}/'}})).then(() => 0)"
        ));
        assert!(
            browser
                .console()
                .iter()
                .any(|it| it.contains("frame-ancestors"))
        );
        browser.post("frame", json!({ "id": 0 }));
        assert_eq!(browser.eval("$('#state') === null"), true);
        browser.post("frame", json!({ "id": null }));

        // A text/plain form sends name=value, which this makes into JSON.
        browser.eval(&format!(
            "void Object.assign($('input'), {{name: '{{\"communication\":\"{id}\",\"x\":\"', value: '\"}}'}})"
        ));
        browser.eval(&format!(
            "Object.assign($('form'), {{action: '{admin}/end'}}).submit()"
        ));
        browser.await_text("body", "another web site");
    }
    server.await_log("OPTIONS /end");
    session.assert_works();
    assert_eq!(
        status(&server, "")["communications"][0]["state"],
        "established"
    );
}
