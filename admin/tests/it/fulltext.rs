//! FULLTEXT indexes through REST and the offline tools.

use std::fs;
use std::io::Read;

use ringspace_referee::MariaDb;
use serde_json::json;

use crate::harness::*;
use crate::transfer::tar_of;

const TABLE: &str = "(id INT PRIMARY KEY, body TEXT, FULLTEXT words (body))";
const ROWS: &str = "1\tred fox\n2\tred red wine\n3\tgrey wolf\n";

fn search(server: &Server, table: &str, parameters: &str) -> String {
    String::from_utf8(server.get(&format!("/v1/tables/test/{table}/search?{parameters}")).bytes()).unwrap()
}

fn ids(rows: &str) -> Vec<&str> {
    rows.lines().map(|row| row.split('\t').next().unwrap()).collect()
}

#[test]
fn loaded_rows_are_searched_and_survive_a_kill() {
    let mut server = Server::start(&["innodb_ft_min_token_size=2"]);
    let columns = json!([{"name": "id", "type": "int"}, {"name": "relevance", "type": "text"}]);
    let indexes = json!([{"kind": "fulltext", "name": "words", "columns": ["relevance"]}]);
    server.json("POST /v1/tables", json!({"name": "t", "columns": columns, "indexes": indexes})).ok();
    server.load("t", ROWS).ok();
    server.load("t", "4\tred ox\n").ok();
    server.sql("DELETE FROM t WHERE id = 1");
    server.process.signal(rustix::process::Signal::KILL);
    server.start_again(&[]);
    assert_eq!(ids(&search(&server, "t", "query=red")), ["2", "4"]);
    assert_eq!(ids(&search(&server, "t", "query=%2Bred+-wi*&mode=boolean&index=words")), ["4"]);
    assert_eq!(ids(&search(&server, "t", "query=ox&mode=expanded&limit=2")), ["4", "2"]);
    let hit: serde_json::Value =
        serde_json::from_str(&search(&server, "t", "query=wolf&format=jsonl")).unwrap();
    assert!((hit["_relevance"].as_f64().unwrap() - 3_f64.log10().powi(2)).abs() < 1e-6, "{hit}");
    server.get("/v1/tables/test/t/search?query=(&mode=boolean").refused(400, 1064, "')'");
    server.get("/v1/tables/test/t/search?query=x&index=id").refused(400, 1191, "words");
    assert_eq!(server.post("/v1/tables/test/t/search/optimize", "").ok(), json!({"removed_rows": 1}));

    let config = server.sql("SELECT NAME FROM information_schema.INNODB_TABLES WHERE NAME LIKE '%CONFIG'");
    let config = config["rows"][0][0].as_str().unwrap().strip_prefix("test/").unwrap().to_owned();
    server.stop_and_check();
    let dump =
        |arguments: &[&str]| run(server.home(), &[&["dump", "data/test/t.ibd"], arguments].concat(), b"");
    assert_eq!(dump(&[]).succeeded(), "2\tred red wine\n3\tgrey wolf\n4\tred ox\n");
    assert!(dump(&["--table", &config]).succeeded().starts_with("document_count\t00000000000000000003\n"));
}

#[test]
fn an_export_and_a_build_leave_the_index_to_the_importer() {
    let mut server = Server::start(&[]);
    server.sql(&format!("CREATE TABLE t {TABLE}"));
    server.sql(&format!("CREATE TABLE copy {TABLE}"));
    server.load("t", ROWS).ok();
    let tar = server.get("/v1/tables/test/t/export").bytes();
    let mut sql = String::new();
    tar::Archive::new(&tar[..]).entries().unwrap().next().unwrap().unwrap().read_to_string(&mut sql).unwrap();
    assert!(sql.contains("-- ALTER TABLE `t` ADD FULLTEXT KEY `words` (`body`);"), "{sql}");

    fs::write(server.home().join("b.sql"), format!("CREATE TABLE b {TABLE}")).unwrap();
    fs::write(server.home().join("b.tsv"), ROWS).unwrap();
    let steps = run(server.home(), &["build", "--schema", "b.sql", "--input", "b.tsv", "--out", "."], b"")
        .succeeded();
    assert!(
        steps.ends_with("IMPORT TABLESPACE;\nALTER TABLE `b` ADD FULLTEXT KEY `words` (`body`);\n"),
        "{steps}"
    );
    for file in [tar, fs::read(server.home().join("b.ibd")).unwrap()] {
        server.sql("TRUNCATE copy");
        server.post("/v1/tables/test/copy/import", file).ok();
        assert_eq!(server.rows("copy"), ROWS);
        assert_eq!(ids(&search(&server, "copy", "query=red")), ["2", "1"]);
    }
    server.stop_and_check();
}

#[test]
#[ignore = "needs MariaDB"]
fn tables_with_a_hidden_document_id_cross_to_and_from_mariadb() {
    let (mut server, mariadb) = (Server::start(&[]), MariaDb::start());
    mariadb
        .sql(&format!("CREATE TABLE theirs {TABLE}; INSERT INTO theirs VALUES (1, 'red fox'), (2, 'wolf')"));
    mariadb.export("theirs", mariadb.scratch_dir());
    let file =
        |extension: &str| fs::read(mariadb.scratch_dir().join("theirs").with_extension(extension)).unwrap();
    server.sql(&format!("CREATE TABLE t {TABLE}"));
    server.post("/v1/tables/test/t/import", tar_of(&[("t.cfg", &file("cfg")), ("t.ibd", &file("ibd"))])).ok();
    assert_eq!(server.rows("t"), "1\tred fox\n2\twolf\n");
    assert_eq!(ids(&search(&server, "t", "query=wolf")), ["2"]);
    crate::referee::move_to_mariadb(&server, &mariadb, "t");
    let found =
        mariadb.sql("ALTER TABLE t ADD FULLTEXT (body); SELECT * FROM t WHERE MATCH (body) AGAINST ('fox')");
    assert_eq!(found.trim_end(), "1\tred fox");
    server.stop_and_check();
}
