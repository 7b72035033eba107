//! The extent map, the web page and `inspect --html`.

use std::os::unix::fs::FileExt;

use serde_json::{Value, json};

use crate::browser::{Browser, ENTER, ESCAPE, RIGHT};
use crate::harness::*;

const SPACE: &str = "<img src=x onerror=alert(1)>&amp;\"'#?%";
const TABLE: &str = "</script><!--<b>x</b>";
const INDEX: &str = "<svg onload=alert(2)>";

/// A server with a table of a few extents, and markup for every name.
fn furnished() -> Server {
    let server = Server::start(&[]);
    server.json("POST /v1/tablespaces", json!({"name": SPACE, "datafile": "marked.ibd"})).ok();
    server.sql(&format!(
        "CREATE TABLE `{TABLE}` (id INT PRIMARY KEY, v TEXT, KEY `{INDEX}` (v(20))) TABLESPACE `{SPACE}`"
    ));
    server.load(&encode(TABLE), plain_rows(0..2000)).ok();
    server
}

fn report_of(server: &Server) -> String {
    run(server.home(), &["inspect", "--html", "data/marked.ibd"], b"").succeeded()
}

#[test]
fn the_running_tablespace_and_its_file_have_the_same_map() {
    let mut server = furnished();
    let map = server.get(&format!("/v1/tablespaces/{}/map", encode(SPACE))).ok();
    let (largest, table) = (&map["owners"][0], format!("test.{TABLE}"));
    assert_eq!((&largest["table"], &largest["index"]), (&json!(table), &json!("PRIMARY")));
    assert!(largest["used_pages"].as_u64() > Some(125) && map["problem"].is_null());
    server.get("/v1/tablespaces/innodb_undo_001/map").refused(400, 1210, "no extents");
    let listed = server.get(&format!("/v1/tables?tablespace={}", encode(SPACE))).ok();
    assert_eq!(listed["tables"][0]["name"], TABLE);
    assert_eq!(server.get("/v1/tables?tablespace=innodb_system").ok()["tables"], json!([]));
    server.stop();

    let report = report_of(&server);
    assert!(!report.contains(TABLE) && !report.contains(INDEX));
    let data = report.split_once("application/json\">").unwrap().1.split_once("</script>").unwrap().0;
    assert_eq!(serde_json::from_str::<Value>(data).unwrap()["map"], map);
}

#[test]
fn the_page_and_all_that_it_imports_are_served_without_a_token_under_a_policy() {
    let server = Server::start(&[]);
    let stranger = server.process.client("");
    let page = stranger.get("/");
    let policy = page.headers["content-security-policy"].to_str().unwrap();
    assert!(policy.contains("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
    let (mut texts, mut seen) = (vec![page.bytes()], std::collections::BTreeSet::new());
    while let Some(text) = texts.pop().map(|text| String::from_utf8(text).unwrap()) {
        let links =
            text.split('"').filter_map(|part| part.strip_prefix("assets/").or(part.strip_prefix("./")));
        for name in links.filter(|name| seen.insert(name.to_string())) {
            texts.push(stranger.get(&format!("/assets/{name}")).bytes());
        }
    }
    assert!(seen.contains("map.js") && seen.contains("style.css"));
    stranger.get("/assets/..%2Fadmin.token").refused(404, 1047, "no file");
}

#[test]
#[ignore = "needs tsc"]
fn the_scripts_are_well_typed() {
    let checked = std::process::Command::new("tsc").args(["-p", "web"]).output().expect("tsc");
    assert!(checked.status.success(), "{}", String::from_utf8_lossy(&checked.stdout));
}

#[track_caller]
fn assert_names_stayed_text(browser: &Browser) {
    assert_eq!(browser.evaluate("document.querySelectorAll('[onerror], [onload], td b').length"), 0);
    assert_eq!(browser.complaints(), [] as [Value; 0]);
}

fn sign_in(browser: &Browser, server: &Server) {
    browser.open(&format!("http://{}/", server.address));
    browser.type_into("#token", &format!("wrong{ENTER}"));
    browser.await_text("#refusal", "token is wrong");
    browser.type_into("#token", &format!("{}{ENTER}", server.token));
    browser.await_text("#cores", "Checkpoint age");
}

/// Fills in the open dialog and waits until it has closed.
#[track_caller]
fn submit(browser: &Browser, keys: &str) {
    browser.type_into("dialog :is(input, .danger)", &format!("{keys}{ENTER}"));
    browser.await_true("!document.querySelector('dialog')");
}

fn work_on_tablespaces(browser: &Browser, server: &Server) {
    browser.press("tablespaces", "<img");
    browser.await_text("#summary h2", SPACE);
    browser.await_text("#map .legend", &format!("test.{TABLE} · {INDEX}"));
    browser.type_into(".cells", &RIGHT.repeat(2));
    browser.await_text(".readout", "Page 2 (extent 0): Descriptors and inodes, in use");
    browser.press("summary", "Drop");
    browser.type_into("dialog .danger", ENTER);
    browser.await_text("dialog .problem", "is not empty");
    browser.type_into("dialog .danger", ESCAPE);

    browser.type_into("#create", ENTER);
    submit(browser, "<i>new");
    browser.await_text("#summary h2", "<i>new");
    browser.press("summary", "Rename");
    submit(browser, "<i>newer");
    browser.await_text("#summary h2", "<i>newer");
    browser.press("tablespaces", "<img");
    browser.press("tables", "Move");
    submit(browser, "<i>newer");
    browser.await_true("/move.*done/s.test(document.querySelector('#jobs').innerText)");
    assert_eq!(server.get(&format!("/v1/tables/test/{}", encode(TABLE))).ok()["tablespace"], "<i>newer");
    browser.press("summary", "Shrink");
    submit(browser, "");
    browser.await_true("/shrink[^\\n]*\\s[^\\n]*\\s*done/.test(document.querySelector('#jobs').innerText)");
    browser.press("summary", "Drop");
    submit(browser, "");
    server.get(&format!("/v1/tablespaces/{}", encode(SPACE))).refused(404, 3510, "exist");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_is_worked_by_keyboard_with_names_full_of_markup() {
    let (mut server, browser) = (furnished(), Browser::start());
    sign_in(&browser, &server);
    server.sql("CREATE TABLE a (id INT PRIMARY KEY)");
    let mut ids = 0..;
    eventually(|| {
        server.sql(&format!("INSERT INTO a VALUES ({})", ids.next().unwrap()));
        (browser.evaluate("/Commit latency.*[0-9] .?s p99.*Read latency/s.test(document.body.innerText)")
            == true)
            .then_some(())
    });
    work_on_tablespaces(&browser, &server);

    (0..14).for_each(|number| {
        drop(server.sql(&format!("CREATE TABLE t{number:02} (id INT) TABLESPACE innodb_system")))
    });
    browser.press("tablespaces", "<i>");
    browser.press("tablespaces", "innodb_system");
    browser.press("tables", "Next");
    browser.await_text("#tables", "test.t13");
    browser.type_into("#seek", "test/a");
    browser.await_text("#tablespaces td", "test/a");

    browser.type_into("#scrub", ENTER);
    submit(&browser, "1");
    browser.press("jobs", "Cancel");
    submit(&browser, "");
    browser.await_text("#jobs", "cancelled");
    server.stop();
    browser.await_text("#alerts", "does not answer");

    let file = std::fs::OpenOptions::new().write(true).open(server.home().join("data/test/a.ibd")).unwrap();
    file.write_all_at(b"rot", 3 * 16384 + 500).unwrap();
    server.start_again(&[]);
    sign_in(&browser, &server);
    browser.type_into("#scrub", ENTER);
    submit(&browser, "");
    browser.await_text("#alerts", "1 damaged page(s) in test/a");
    assert_names_stayed_text(&browser);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_report_of_a_file_draws_itself() {
    let (mut server, browser) = (furnished(), Browser::start());
    server.stop();
    let path = server.home().join("report.html");
    std::fs::write(&path, report_of(&server)).unwrap();
    browser.open(&format!("file://{}", path.display()));
    browser.await_text(".legend", &format!("test.{TABLE} · {INDEX}"));
    browser.await_true("document.querySelector('.cells i').getBoundingClientRect().height > 2");
    assert_names_stayed_text(&browser);
}
