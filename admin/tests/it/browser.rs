//! Headless Chromium, driven through ChromeDriver.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

const PATIENCE: Duration = Duration::from_secs(180);

/// WebDriver's codes for keys.
pub const ENTER: &str = "\u{e007}";
pub const ESCAPE: &str = "\u{e00c}";
pub const RIGHT: &str = "\u{e014}";

const QUIET: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --hide-scrollbars --window-size=1400,1100";

pub struct Browser {
    driver: Child,
    agent: ureq::Agent,
    session: String,
    _profile: TempDir,
}

impl Browser {
    pub fn start() -> Self {
        let mut driver = Command::new("chromedriver")
            .arg("--port=0")
            .stdout(Stdio::piped())
            .spawn()
            .expect("chromedriver");
        let mut lines = BufReader::new(driver.stdout.take().unwrap()).lines().map_while(Result::ok);
        let port = lines
            .find_map(|line| Some(line.split_once("successfully on port ")?.1.replace('.', "")))
            .unwrap();
        std::thread::spawn(move || lines.count());
        let (profile, config) = (TempDir::new().unwrap(), ureq::Agent::config_builder());
        let mut arguments: Vec<_> = QUIET.split(' ').map(str::to_owned).collect();
        arguments.push(format!("--user-data-dir={}", profile.path().display()));
        // Chromium does not start as root otherwise.
        arguments.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".to_owned()));
        let agent = config.proxy(None).http_status_as_error(false).build().into();
        let mut browser =
            Self { driver, agent, session: format!("http://127.0.0.1:{port}/session"), _profile: profile };
        let wanted =
            json!({"goog:chromeOptions": {"args": arguments}, "goog:loggingPrefs": {"browser": "ALL"}});
        let started = browser.command("", json!({"capabilities": {"alwaysMatch": wanted}})).unwrap();
        browser.session += &format!("/{}", started["sessionId"].as_str().unwrap());
        browser
    }

    fn command(&self, path: &str, body: Value) -> Result<Value, Value> {
        let reply = self.agent.post(format!("{}{path}", self.session)).send(body.to_string()).unwrap();
        let succeeded = reply.status().is_success();
        let value = serde_json::from_reader::<_, Value>(BufReader::new(reply.into_body().into_reader()));
        let value = value.unwrap()["value"].take();
        if succeeded { Ok(value) } else { Err(value) }
    }

    pub fn open(&self, url: &str) {
        self.command("/url", json!({"url": url})).unwrap();
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.command("/execute/sync", json!({"script": format!("return {expression}"), "args": []})).unwrap()
    }

    /// The page redraws itself, so whatever fails is tried again.
    #[track_caller]
    fn insist(&self, mut attempt: impl FnMut() -> Result<Value, Value>) {
        let started = Instant::now();
        while let Err(problem) = attempt() {
            let page = || self.evaluate("document.body.innerText");
            assert!(started.elapsed() < PATIENCE, "{problem}\n{}\n{:?}", page(), self.complaints());
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    #[track_caller]
    pub fn await_true(&self, expression: &str) {
        self.insist(|| {
            Some(self.evaluate(expression)).filter(|value| *value == true).ok_or_else(|| json!(expression))
        });
    }

    #[track_caller]
    pub fn await_text(&self, selector: &str, text: &str) {
        self.await_true(&format!(
            "document.querySelector({})?.innerText.includes({})",
            json!(selector),
            json!(text)
        ));
    }

    #[track_caller]
    fn act(&self, (using, value): (&str, &str), action: &str, body: Value) {
        self.insist(|| {
            let found = self.command("/element", json!({"using": using, "value": value}))?;
            let id = found.as_object().and_then(|found| found.values().next()?.as_str()).unwrap();
            self.command(&format!("/element/{id}/{action}"), body.clone())
        });
    }

    #[track_caller]
    pub fn type_into(&self, selector: &str, keys: &str) {
        self.act(("css selector", selector), "value", json!({"text": keys}));
    }

    /// Uses the keyboard on the first button in the element `id` whose label starts so.
    #[track_caller]
    pub fn press(&self, id: &str, label: &str) {
        let path = format!("//*[@id='{id}']//button[starts-with(., '{label}')]");
        self.act(("xpath", &path), "value", json!({"text": ENTER}));
    }

    /// Errors of scripts and breaches of the page's policy. Refused requests are part of the tests.
    pub fn complaints(&self) -> Vec<Value> {
        let log = self.command("/se/log", json!({"type": "browser"})).unwrap();
        let entries = log.as_array().unwrap().iter();
        entries.filter(|entry| entry["level"] == "SEVERE" && entry["source"] != "network").cloned().collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        self.agent.delete(&self.session).call().ok();
        self.driver.kill().ok();
        self.driver.wait().ok();
    }
}
