//! Export and import.

use std::fs;
use std::io::Read;

use rustix::process::Signal;

use crate::harness::*;

type Members = Vec<(String, Vec<u8>)>;

fn untar(bytes: &[u8]) -> Members {
    let read = |mut member: tar::Entry<'_, _>| {
        let mut contents = Vec::new();
        member.read_to_end(&mut contents).unwrap();
        (member.path().unwrap().display().to_string(), contents)
    };
    tar::Archive::new(bytes).entries().unwrap().map(|member| read(member.unwrap())).collect()
}

/// The names go in as they are, however unwise.
pub fn tar_of(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut tar = tar::Builder::new(Vec::new());
    for (name, contents) in members {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(contents.len() as u64);
        header.set_cksum();
        tar.append(&header, *contents).unwrap();
    }
    tar.into_inner().unwrap()
}

fn scratch_entries(server: &Server) -> usize {
    fs::read_dir(server.home().join("data/#scratch")).unwrap().count()
}

#[test]
fn an_export_is_a_sound_file_that_imports_with_its_counter() {
    let mut server = Server::start(&[]);
    server.sql("CREATE TABLESPACE ts");
    let columns = "(id INT AUTO_INCREMENT PRIMARY KEY, v TEXT, KEY (v(5)))";
    server.sql(&format!("CREATE TABLE t {columns} TABLESPACE ts"));
    server.sql(&format!("CREATE TABLE copy {columns}"));
    server.load("t", plain_rows(1..600)).ok();
    server.sql("DELETE FROM t WHERE id >= 500");
    server.sql("UPDATE t SET id = 0 WHERE id = 1");
    let (rows, tar) = (server.rows("t"), server.get("/v1/tables/test/t/export").bytes());
    let members = untar(&tar);
    assert_eq!(members.iter().map(|(name, _)| name).collect::<Vec<_>>(), ["t.sql", "t.cfg", "t.ibd"]);
    tar::Archive::new(&tar[..]).unpack(server.home().join("out")).unwrap();
    run(server.home(), &["check", "out"], b"").succeeded();
    assert!(run(server.home(), &["dump", "out/t.ibd"], b"").succeeded() == rows);

    let outside = server.home().join("escaped.ibd").display().to_string();
    let odd = tar_of(&[(&outside, &members[2].1), ("../../../escaped.cfg", &members[1].1), ("._t.ibd", b"")]);
    for body in [&members[2].1, &odd, &tar] {
        server.load("copy", "9999\treplaced\n").ok();
        let imported = server.post("/v1/tables/test/copy/import", body).ok();
        assert_eq!(imported["rows"], 499);
        assert_eq!(imported["warnings"].to_string().contains("no CREATE TABLE"), *body != tar, "{imported}");
        assert!(server.rows("copy") == rows);
    }
    assert_eq!(server.sql("INSERT INTO copy (v) VALUES ('next')")["last_insert_id"], 600);
    assert!(["escaped.ibd", "escaped.cfg"].iter().all(|name| !server.home().join(name).exists()));
    eventually(|| (scratch_entries(&server) == 0).then_some(()));
    server.stop_and_check();
}

#[test]
fn a_failed_import_says_why_and_leaves_the_table_as_it_was() {
    let mut server = Server::start(&[]);
    server.sql(PLAIN_TABLE);
    server.sql("CREATE TABLE other (id INT PRIMARY KEY, w TEXT)");
    server.sql("CREATE TABLE strict (id INT PRIMARY KEY, v TEXT, UNIQUE KEY (v(5)))");
    server.load("t", plain_rows(0..200)).ok();
    let tar = server.get("/v1/tables/test/t/export").bytes();
    let ibd = untar(&tar).remove(2).1;
    server.sql("DELETE FROM t WHERE id > 0");

    let import = |table: &str, body: &[u8]| server.post(&format!("/v1/tables/test/{table}/import"), body);
    import("other", &tar).refused(409, 1808, "`w`");
    import("strict", &tar).refused(409, 1062, "xxxxx");
    import("absent", &tar).refused(404, 1146, "absent");
    import("t", b"").refused(400, 1877, "send an .ibd file or a tar");
    import("t", &tar[..tar.len() / 2]).refused(400, 1210, "ends inside");
    import("t", &tar_of(&[("t.sql", b"")])).refused(400, 1210, "no .ibd");
    import("t", &tar_of(&[("a.ibd", &ibd), ("b.ibd", &ibd)])).refused(400, 1210, "second");
    import("t", &ibd[..6 << 14]).refused(400, 1877, "page");
    let mut damaged = ibd.clone();
    damaged[(8 << 14) + 999] ^= 1;
    import("t", &damaged).refused(400, 1877, "page 8");
    let mut long_name = tar::Builder::new(Vec::new());
    long_name.append_data(&mut tar::Header::new_gnu(), "n".repeat(2 << 20), &[][..]).unwrap();
    import("t", &long_name.into_inner().unwrap()).refused(400, 1210, "over 1 MiB");

    let _unfinished =
        server.begin("POST /v1/tables/test/t/import", &format!("Content-Length: {}", tar.len() + 1), &tar);
    eventually(|| (scratch_entries(&server) == 1).then_some(()));
    server.process.signal(Signal::KILL);
    server.start_again(&[]);
    assert_eq!(
        (scratch_entries(&server), server.rows("t"), server.rows("strict")),
        (0, plain_rows(0..1), String::new())
    );
    server.stop_and_check();
}
