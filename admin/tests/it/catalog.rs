//! Databases, tablespaces and tables.

use serde_json::{Value, json};

use crate::harness::*;

#[test]
fn a_general_tablespace_from_creation_to_removal() {
    let server = Server::start(&[]);
    let new = json!({"name": "ts", "datafile": "ts.ibd", "file_block_size": "16K"});
    let created = server.json("POST /v1/tablespaces", new.clone());
    assert_eq!(created.status, 201);
    assert!(created.ok()["path"].as_str().unwrap().ends_with("/data/ts.ibd"));
    server.json("POST /v1/tablespaces", new).refused(409, 1813, "ts");
    server
        .json("POST /v1/tablespaces", json!({"name": "x", "datafile": "../x.ibd"}))
        .refused(400, 3121, "x.ibd");
    server
        .json("POST /v1/tablespaces", json!({"name": "x", "file_block_size": -1}))
        .refused(400, 1210, "bytes");

    server.json("POST /v1/tables", json!({"sql": format!("{PLAIN_TABLE} TABLESPACE ts;")})).ok();
    server.load("t", "1\tone\n").ok();
    assert_eq!(server.json("PATCH /v1/tablespaces/ts", json!({"name": "new"})).ok()["tables"], 1);
    server.get("/v1/tablespaces/ts").refused(404, 3510, "ts");
    assert_eq!(
        server.delete("/v1/tablespaces/new").refused(409, 3120, "new")["name"],
        "ER_TABLESPACE_IS_NOT_EMPTY"
    );
    let moved = server.json("PATCH /v1/tables/test/t", json!({"tablespace": "innodb_file_per_table"})).ok();
    assert_eq!((&moved["tablespace"], server.rows("t").as_str()), (&json!("test/t"), "1\tone\n"));
    assert!(server.get("/v1/tablespaces/test%2Ft").ok()["size_bytes"].as_u64() > Some(0));
    assert_eq!(server.delete("/v1/tablespaces/new").status, 204);
    assert_eq!(server.delete("/v1/tables/test/t").status, 204);
    server.delete("/v1/tables/test/t").refused(404, 1051, "t");
}

#[test]
fn a_table_from_a_description() {
    let server = Server::start(&[]);
    let description = r#"{"name": "t", "tablespace": "innodb_system", "row_format": "compact",
        "collation": "latin1_bin", "comment": "it's",
        "columns": [
            {"name": "id", "type": "bigint unsigned", "auto_increment": true},
            {"name": "a`b", "type": "varchar(20)", "nullable": false, "default": "x'); --", "collation": "ascii_bin"},
            {"name": "price", "type": "decimal(30,10)", "default": 12345678901234567890.0123456789},
            {"name": "size", "type": "enum('s','m')"}],
        "indexes": [{"kind": "primary", "columns": ["id"]},
                    {"name": "k", "kind": "unique", "columns": [{"name": "a`b", "length": 4}, "size"]}]}"#;
    let table = server.post("/v1/tables", description).ok();
    assert_eq!((&table["tablespace"], &table["row_format"]), (&json!("innodb_system"), &json!("COMPACT")));
    assert_eq!(table["columns"][3]["collation"], "latin1_bin");
    assert_eq!(
        table["indexes"][1]["columns"],
        json!([{"name": "a`b", "length": 4, "descending": false}, "size"])
    );
    server.load("t?format=jsonl", "{}\n").ok();
    assert_eq!(server.rows("t"), "1\tx'); --\t12345678901234567890.0123456789\t\\N\n");
    assert_eq!(server.get("/v1/tables/test/t").ok()["usage"]["next_auto_increment"], 2);

    server.post("/v1/tables", description).refused(409, 1050, "t");
    for (body, words) in [
        (json!({"name": "u", "columns": [{"name": "a", "type": "int, b int"}]}), "not just a type"),
        (json!({"name": "u", "columns": [{"name": "a", "type": "int", "nullible": true}]}), "nullible"),
        (json!({"name": "u", "columns": []}), "`columns`"),
        (json!({"sql": "DROP TABLE t"}), "one CREATE TABLE"),
        (json!({"sql": "CREATE TABLE u (a INT); DROP TABLE t"}), "one CREATE TABLE"),
        (json!({"sql": "CREATE TABLE u (a INT)", "tablespace": "ts"}), "into the statement"),
    ] {
        server.json("POST /v1/tables", body).refused(400, 1210, words);
    }
}

fn all_pages(server: &Server, path: &str, list: &str) -> Vec<Value> {
    let (mut names, mut after) = (Vec::new(), String::new());
    loop {
        let page = server.get(&format!("{path}limit=2{after}")).ok();
        assert!((1..=2).contains(&page[list].as_array().unwrap().len()));
        names.extend(page[list].as_array().unwrap().iter().map(|entry| entry["name"].clone()));
        let Some(next) = page["next"].as_str() else { return names };
        after = format!("&after={}", encode(next));
    }
}

#[test]
fn any_name_works_and_lists_come_in_pages() {
    let server = Server::start(&[]);
    let (database, names) = ("d/b ?%", ["..", "a b+c", "a/b", "q\"`'#&\r\nx", "表"]);
    assert_eq!(server.json("POST /v1/databases", json!({"name": database})).status, 201);
    server.json("POST /v1/databases", json!({"name": database})).refused(409, 1007, database);
    server.json("POST /v1/databases", json!({"name": "zoo"})).ok();
    server.sql(PLAIN_TABLE);
    for name in names {
        let columns = json!([{"name": name, "type": "int"}]);
        server.json("POST /v1/tables", json!({"database": database, "name": name, "columns": columns})).ok();
        let path = format!("/v1/tables/{}/{}", encode(database), encode(name));
        server.post(&format!("{path}/rows"), "7\n").ok();
        let tar = server.get(&format!("{path}/export")).bytes();
        assert_eq!(server.post(&format!("{path}/import"), tar).ok()["rows"], 1);
        let space = server.get(&path).ok()["tablespace"].take();
        server.get(&format!("/v1/tablespaces/{}", encode(space.as_str().unwrap()))).ok();
    }
    assert_eq!(all_pages(&server, &format!("/v1/tables?database={}&", encode(database)), "tables"), names);
    assert_eq!(all_pages(&server, "/v1/tables?database=test&", "tables"), ["t"]);
    assert_eq!(all_pages(&server, "/v1/tables?", "tables").len(), 6);
    // The system and the temporary tablespace, and two undo tablespaces for each core.
    assert_eq!(all_pages(&server, "/v1/tablespaces?", "tablespaces").len(), 6 + 2 + 4);
    assert_eq!(all_pages(&server, "/v1/databases?", "databases"), [database, "test", "zoo"]);
    let path = format!("/v1/databases/{}", encode(database));
    assert_eq!(server.get(&path).ok()["tables"], 5);
    assert_eq!(server.delete(&path).ok()["dropped_tables"], 5);
    server.get(&path).refused(404, 1049, "no database");
    server.get("/v1/tables?database=absent").refused(404, 1049, "absent");
}

#[test]
fn every_mistake_gets_the_documented_error() {
    let server = Server::start(&["max_sql_size=1K", "max_import_size=1K"]);
    server.sql(PLAIN_TABLE);
    let wrong_method = server.delete("/v1/status");
    assert!(wrong_method.headers["allow"].to_str().unwrap().contains("GET"));
    wrong_method.refused(405, 1047, "DELETE");
    for body in ["", "{", "[\"d\"]", "{\"name\": \"d\"} x"] {
        server.post("/v1/databases", body).refused(400, 3140, "JSON");
    }
    server.post("/v1/databases", r#"{"name": 1}"#).refused(400, 1210, "expected a string");
    server.post("/v1/databases", r#"{"name": "a", "name": "b"}"#).refused(400, 1210, "duplicate");
    server.post("/v1/databases", vec![b' '; 2 << 20]).refused(413, 1153, "1048576");
    server.post("/v1/sql", [b' '; 2000]).refused(413, 1153, "max_sql_size");
    let unannounced = ureq::SendBody::from_owned_reader(&[0_u8; 2000][..]);
    server.send("POST /v1/tables/test/t/import", &[], unannounced).refused(413, 1153, "max_import_size");
    server.get("/v1/tables/test/%FF").refused(400, 1210, "UTF-8");
    server.get("/v1/tables?after=%FF").refused(400, 1210, "UTF-8");
    server.get("/v1/tables?limt=1").refused(400, 1210, "the nearest is limit");
    server.get("/v1/tables?limit=0").refused(400, 1210, "1 to 1000");
    server.get("/v1/tables?limit=1&limit=2").refused(400, 1210, "twice");
    server.get("/v1/tables?after=nonsense").refused(400, 1210, "next");

    let routes = "GET /healthz, GET /readyz, GET /metrics, GET /v1/status, GET /v1/databases, POST /v1/databases, \
        GET /v1/databases/d, DELETE /v1/databases/d, GET /v1/tablespaces, POST /v1/tablespaces, GET /v1/tablespaces/s, \
        PATCH /v1/tablespaces/s, DELETE /v1/tablespaces/s, GET /v1/tables, POST /v1/tables, GET /v1/tables/test/t, \
        PATCH /v1/tables/test/t, DELETE /v1/tables/test/t, GET /v1/tables/test/t/rows, POST /v1/tables/test/t/rows, \
        GET /v1/tables/test/t/export, POST /v1/tables/test/t/import, POST /v1/sql, DELETE /v1/sessions/s";
    for route in routes.split(", ") {
        let target = format!("{route}?bogus=1");
        let has_body = route.starts_with('P');
        let reply = if has_body {
            server.send(&target, &[], r#"{"sql": "DO 1"}"#)
        } else {
            server.send(&target, &[], ())
        };
        reply.refused(400, 1210, "bogus");
    }
    for route in routes.split(", ").filter(|route| route.starts_with('P') && !route.contains("/t/")) {
        server.json(route, json!({"bogus": 1})).refused(400, 1210, "unknown field `bogus`");
    }
}
