//! Row formats and block sizes over REST.

use serde_json::json;

use crate::harness::*;

#[test]
fn a_table_is_compressed_moved_exported_and_expanded_again() {
    let mut server = Server::start(&[]);
    let space = server.json("POST /v1/tablespaces", json!({"name": "small", "file_block_size": "2K"})).ok();
    assert_eq!((&space["file_block_size"], &space["compressed"]), (&json!(2048), &json!(true)));
    let new = json!({"name": "t", "key_block_size": 4, "indexes": [{"kind": "primary", "columns": ["id"]}],
        "columns": [{"name": "id", "type": "int"}, {"name": "note", "type": "mediumtext"}]});
    let table = server.json("POST /v1/tables", new).ok();
    assert_eq!((&table["row_format"], &table["key_block_size"]), (&json!("COMPRESSED"), &json!(4)));
    let rows = plain_rows(0..2000) + &format!("2000\t{}\n", "long".repeat(50_000));
    server.load("t", &rows).ok();

    let change = |body| server.json("PATCH /v1/tables/test/t", body);
    change(json!({})).refused(400, 1210, "row_format");
    change(json!({"key_block_size": 3})).refused(400, 1031, "KEY_BLOCK_SIZE=3");
    change(json!({"tablespace": "small"})).refused(400, 1478, "KEY_BLOCK_SIZE=2");
    assert_eq!(change(json!({"tablespace": "small", "key_block_size": 2})).ok()["key_block_size"], 2);
    server.sql("CREATE TABLE copy LIKE t");
    server.post("/v1/tables/test/copy/import", server.get("/v1/tables/test/t/export").bytes()).ok();
    let table = change(json!({"tablespace": "innodb_file_per_table", "row_format": "redundant"})).ok();
    assert_eq!((&table["row_format"], &table["key_block_size"]), (&json!("REDUNDANT"), &json!(null)));
    assert!(server.rows("t") == rows && server.rows("copy") == rows);
    server.stop_and_check();
}

#[test]
fn the_default_format_and_strict_mode_can_be_configured() {
    let server = Server::start(&["innodb_default_row_format=redundant", "innodb_strict_mode=off"]);
    let table =
        server.json("POST /v1/tables", json!({"sql": "CREATE TABLE t (a INT) KEY_BLOCK_SIZE=3"})).ok();
    assert_eq!((&table["row_format"], &table["warnings"][0]["code"]), (&json!("REDUNDANT"), &json!(1478)));
}
