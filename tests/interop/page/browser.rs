//! Headless Chromium, driven through chromedriver with WebDriver.

use std::net::SocketAddr;
use std::process::Command;

use serde_json::{Value, json};

use super::http::{JSON, send, try_send};
use crate::common::eventually;
use crate::support::process::Process;

pub(super) const ENTER: &str = "\u{e007}";
pub(super) const TAB: &str = "\u{e004}";

const FLAGS: [&str; 11] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    "--window-size=1280,1100",
];

pub(super) struct Browser {
    address: SocketAddr,
    session: String,
    _driver: Process,
}

impl Browser {
    pub(super) fn open(url: &str) -> Self {
        let mut driver = Process::spawn("chromedriver", |it: &mut Command| it.arg("--port=0"));
        let port = driver.wait_until("its port", |driver| {
            let output = driver.read("stdout.log");
            let (_, rest) = output.split_once("successfully on port ")?;
            rest.split_once('.')?.0.parse::<u16>().ok()
        });
        let address = SocketAddr::from(([127, 0, 0, 1], port));
        let profile = format!("--user-data-dir={}", driver.path("profile").display());
        let mut flags = [&FLAGS[..], &[&profile]].concat();
        // Chromium's sandbox refuses to run as root.
        flags.extend(
            rustix::process::geteuid()
                .is_root()
                .then_some("--no-sandbox"),
        );
        let wanted = json!({ "capabilities": { "alwaysMatch": {
            "goog:chromeOptions": { "args": flags },
            "goog:loggingPrefs": { "browser": "ALL" },
        }}});
        let created = send(address, "POST /session", &[JSON], &wanted.to_string()).json();
        let session = created["value"]["sessionId"].as_str();
        let browser = Self {
            address,
            session: session.unwrap_or_else(|| panic!("{created}")).to_owned(),
            _driver: driver,
        };
        browser.go(url);
        browser
    }

    fn try_post(&self, command: &str, body: Value) -> Result<Value, String> {
        let request = format!("POST /session/{}/{command}", self.session);
        let response = send(self.address, &request, &[JSON], &body.to_string());
        match response.status {
            200 => Ok(response.json()["value"].take()),
            _ => Err(format!(
                "{command} {body}: {}",
                response.json()["value"]["message"]
            )),
        }
    }

    pub(super) fn post(&self, command: &str, body: Value) -> Value {
        self.try_post(command, body).unwrap()
    }

    pub(super) fn go(&self, url: &str) {
        self.post("url", json!({ "url": url }));
    }

    /// The value of a JavaScript expression, or of its promise. `$` is `querySelector`.
    pub(super) fn eval(&self, expression: &str) -> Value {
        let script = format!("const $ = (it) => document.querySelector(it); return {expression}");
        self.post("execute/sync", json!({ "script": script, "args": [] }))
    }

    pub(super) fn await_true(&self, expression: &str) {
        eventually(|| match self.eval(expression) {
            Value::Bool(true) => Ok(()),
            other => Err(format!("{expression} is {other}")),
        });
    }

    /// Waits until an element is visible and shows `part`.
    pub(super) fn await_text(&self, selector: &str, part: &str) {
        let shown = format!(
            "[$({})].find((it) => it?.checkVisibility())?.innerText",
            json!(selector)
        );
        eventually(|| match self.eval(&shown) {
            Value::String(text) if text.contains(part) => Ok(()),
            other => Err(format!("{selector} shows {other}, not {part}")),
        });
    }

    fn act_on(&self, selector: &str, action: &str, body: Value) {
        eventually(|| {
            let query = json!({ "using": "css selector", "value": selector });
            let found = self.try_post("element", query)?;
            let id = found.as_object().unwrap().values().next().unwrap();
            self.try_post(
                &format!("element/{}/{action}", id.as_str().unwrap()),
                body.clone(),
            )
        });
    }

    pub(super) fn click(&self, selector: &str) {
        self.act_on(selector, "click", json!({}));
    }

    pub(super) fn type_into(&self, selector: &str, keys: &str) {
        self.act_on(selector, "value", json!({ "text": keys }));
    }

    /// Since the last call. Uncaught errors and violations of the CSP are among its lines.
    pub(super) fn console(&self) -> Vec<String> {
        let log = self.post("se/log", json!({ "type": "browser" }));
        let entries = log.as_array().unwrap().iter();
        entries
            .map(|it| it["message"].as_str().unwrap().to_owned())
            .collect()
    }

    /// Chromium itself logs each request that fails, so a test names the failures that it causes.
    #[track_caller]
    pub(super) fn assert_quiet_but_for(&self, expected: &[&str]) {
        let mut lines = self.console();
        lines.retain(|line| !expected.iter().any(|it| line.contains(it)));
        assert_eq!(lines, [""; 0]);
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = try_send(
            self.address,
            &format!("DELETE /session/{}", self.session),
            &[],
            "",
        );
    }
}
