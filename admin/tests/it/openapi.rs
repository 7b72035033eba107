//! The OpenAPI document, and whether the service keeps to it.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value;

use crate::harness::*;

fn references<'a>(value: &'a Value, found: &mut Vec<&'a str>) {
    found.extend(value["$ref"].as_str());
    let children = value.as_object().into_iter().flat_map(|object| object.values());
    children.chain(value.as_array().into_iter().flatten()).for_each(|child| references(child, found));
}

#[test]
fn the_document_is_whole_and_says_which_routes_need_a_token() {
    let server = Server::start(&[]);
    let (document, stranger) = (server.get("/openapi.json").ok(), server.process.client(""));
    let (mut targets, mut ids) = (Vec::new(), BTreeSet::new());
    references(&document, &mut targets);
    assert!(targets.len() > 50);
    assert_eq!(
        document["components"]["schemas"]["CoreStatus"]["properties"]["undo_bytes"]["format"],
        "uint64"
    );
    for target in targets {
        assert!(document.pointer(&target[1..]).is_some(), "{target} is not defined");
    }
    for (path, operations) in document["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            assert!(ids.insert(operation["operationId"].as_str().unwrap()), "{method} {path}");
            let target = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
            let needs_token = operation["security"] != Value::Array(Vec::new());
            assert_eq!(stranger.send(&target, &[], ()).status == 401, needs_token, "{target}");
            assert!(needs_token || !path.starts_with("/v1/"), "{target} is public");
        }
    }
}

const CHECKS: &str = "not_a_server_error,status_code_conformance,content_type_conformance,\
    response_headers_conformance,response_schema_conformance,unsupported_method,allow_header_conformance";

/// A job that is told to do three bytes a second obeys.
const UNTHROTTLED: &str = "[parameters]\n\"query.rate-limit\" = \"0\"";

/// Generated names seldom hit an object, so one run is given some that exist.
const EXISTING: &str = r#"
"path.db" = "test"
"path.table" = "t"
"path.name" = "s"
"path.file" = "f"
"path.id" = "1"
"#;

#[test]
#[ignore = "needs schemathesis"]
fn schemathesis_finds_no_server_error_and_no_mismatch() {
    let mut server = Server::start(&["lock_wait_timeout=1"]);
    for sql in [
        "CREATE DATABASE s",
        "CREATE TABLESPACE s ADD DATAFILE 's.ibd'",
        "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, v TEXT, KEY (v(9) DESC))",
        "INSERT INTO t VALUES (1, 'one')",
        "ALTER TABLE t TABLESPACE s",
    ] {
        server.sql(sql);
    }
    server.send("PUT /v1/tablespaces/s/files/f", &[], "bytes").bytes();
    let examples = std::env::var("SCHEMATHESIS_EXAMPLES").unwrap_or("5".into());
    let keeping = [
        "--phases",
        "examples,fuzzing",
        "--exclude-method",
        "DELETE",
        "--exclude-operation-id",
        "patch_tablespaces_name",
    ];
    for (config, flags) in [(EXISTING, &keeping[..]), ("", &["--phases", "coverage,fuzzing"])] {
        std::fs::write(server.home().join("schemathesis.toml"), [UNTHROTTLED, config].concat()).unwrap();
        let mut command = Command::new("schemathesis");
        command.args(["run", &format!("http://{}/openapi.json", server.address), "--checks", CHECKS]);
        command.args(["--header", &format!("Authorization: Bearer {}", server.token)]).args(flags);
        command.args(["--seed", "1", "--max-examples", &examples, "--max-redirects", "0"]);
        // A backup goes to whatever directory it is given.
        command.args(["--exclude-path", "/v1/backups"]);
        command.args(["--suppress-health-check", "all", "--request-timeout", "600", "--no-shrink"]);
        let output = command.env("no_proxy", "*").current_dir(server.home()).output().unwrap();
        let [out, err] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        assert!(output.status.success(), "{out}\n{err}");
    }
    server.stop_and_check();
}
