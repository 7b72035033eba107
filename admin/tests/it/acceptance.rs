//! Large tables through a small buffer pool, a kill under load, and a move to MariaDB.
//!
//! `ACCEPTANCE_ROWS` sets the size, and `ACCEPTANCE_PROGRAM` the absolute path of another build to test.

use std::io::{self, BufRead, BufReader, Cursor, Read, Write};
use std::process::Stdio;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{LazyLock, Mutex};
use std::time::Instant;

use ringspace_referee::MariaDb;
use rustix::process::Signal;

use crate::harness::*;
use crate::referee::move_to_mariadb;

const SMALL_ROWS: u64 = 20_000;
/// What the service may take beyond its buffer pool, a sort buffer included.
const OVERHEAD_MIB: u64 = 160;
const LONGEST_VALUE: usize = 150_000;

static LETTERS: LazyLock<String> = LazyLock::new(|| {
    let mut random = fastrand::Rng::with_seed(1);
    std::iter::repeat_with(|| random.lowercase()).take(2 * LONGEST_VALUE).collect()
});

struct Scale {
    rows: u64,
    pool_mib: u64,
    settings: Vec<String>,
}

impl Scale {
    fn from_environment() -> Self {
        let rows = std::env::var("ACCEPTANCE_ROWS").map_or(SMALL_ROWS, |rows| rows.parse().unwrap());
        let (pool_mib, log_mib, sort_mib) = if rows > SMALL_ROWS { (64, 96, 32) } else { (12, 4, 1) };
        let sizes = [("buffer_pool", pool_mib), ("log_file", log_mib), ("sort_buffer", sort_mib)];
        Self {
            rows,
            pool_mib,
            settings: sizes.map(|(name, mib)| format!("innodb_{name}_size={mib}M")).into(),
        }
    }

    fn settings<'a>(&'a self, cores: &'a str) -> Vec<&'a str> {
        self.settings.iter().map(String::as_str).chain([cores]).collect()
    }

    fn report_memory(&self, server: &Server) {
        let peak_mib = server.get("/v1/status").ok()["peak_resident_bytes"].as_u64().unwrap() >> 20;
        println!("peak memory: {peak_mib} MiB, with a buffer pool of {} MiB", self.pool_mib);
        assert!(peak_mib < self.pool_mib + OVERHEAD_MIB);
    }
}

/// A table whose rows are a function of their ids. Ids below `rows` are loaded first, and the others in groups.
#[derive(Clone, Copy)]
struct Subject {
    name: &'static str,
    method: &'static str,
    is_long: bool,
    rows: u64,
}

fn subjects(scale: &Scale) -> [Subject; 4] {
    let subject = |name, method, is_long| Subject {
        name,
        method,
        is_long,
        rows: scale.rows / if is_long { 1000 } else { 1 },
    };
    [
        subject("short_sorted", "auto", false),
        subject("long_sorted", "auto", true),
        subject("short_inserted", "insert", false),
        subject("long_inserted", "insert", true),
    ]
}

impl Subject {
    fn create(self) -> String {
        let columns = match self.is_long {
            true => "c LONGTEXT, b LONGBLOB",
            false => "c CHAR(120) NOT NULL, b VARBINARY(60) NOT NULL",
        };
        format!("CREATE TABLE {} (id BIGINT PRIMARY KEY, k INT NOT NULL, {columns}, KEY (k))", self.name)
    }

    fn group_rows(self) -> u64 {
        if self.is_long { 3 } else { 300 }
    }

    fn write_row(self, id: u64, out: &mut Vec<u8>) {
        let mut random = fastrand::Rng::with_seed(id);
        let mut text =
            |longest| &LETTERS[random.usize(..LONGEST_VALUE)..][..random.usize(longest / 20..longest)];
        let (c, b) =
            if self.is_long { (text(LONGEST_VALUE), text(LONGEST_VALUE)) } else { (text(120), text(60)) };
        writeln!(out, "{id}\t{}\té{c}\t\\0{b}", random.u32(..1 << 24)).unwrap();
    }

    fn load(self, client: &Client, ids: impl Iterator<Item = u64>) -> Option<u16> {
        let mut body = Generated { subject: self, ids, pending: Cursor::default() };
        let target = format!("POST {}", rows_path(&format!("{}?method={}", self.name, self.method)));
        let reply = client.open(&target, &[], ureq::SendBody::from_reader(&mut body)).ok()?;
        Some(reply.status().as_u16())
    }

    fn read(self, client: &Client, query: &str) -> impl Iterator<Item = String> + use<> {
        let reply =
            client.open(&format!("GET {}", rows_path(&format!("{}?{query}", self.name))), &[], ()).unwrap();
        assert_eq!(reply.status(), 200);
        BufReader::new(reply.into_body().into_reader()).lines().map(Result::unwrap)
    }

    /// The groups up to `acknowledged` must be there. The next may be, but only whole.
    fn verify(self, client: &Client, acknowledged: u64) {
        let (mut count, mut expected) = (0, Vec::new());
        for row in self.read(client, "") {
            expected.clear();
            self.write_row(count, &mut expected);
            assert!(row.as_bytes() == expected.trim_ascii_end(), "{}: row {count} is {row:.60}", self.name);
            count += 1;
        }
        let least = self.rows + acknowledged * self.group_rows();
        assert!(
            [least, least + self.group_rows()].contains(&count),
            "{}: {count} rows, not {least}",
            self.name
        );
        let indexed = client.sql(&format!("SELECT COUNT(*) FROM {} WHERE k >= 0", self.name));
        assert_eq!(indexed["rows"][0][0], count);
    }
}

struct Generated<Ids> {
    subject: Subject,
    ids: Ids,
    pending: Cursor<Vec<u8>>,
}

impl<Ids: Iterator<Item = u64>> Read for Generated<Ids> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.pending.fill_buf()?.is_empty() {
            let mut text = Vec::new();
            while text.len() < 64 << 10
                && let Some(id) = self.ids.next()
            {
                self.subject.write_row(id, &mut text);
            }
            self.pending = Cursor::new(text);
        }
        self.pending.read(buffer)
    }
}

fn load_all(server: &Server, subjects: &[Subject]) {
    for subject in subjects {
        server.sql(&subject.create());
        let (started, rows) = (Instant::now(), subject.rows);
        // The sorted path gets its rows out of order: a prime step visits every id.
        let step = if subject.method == "auto" { 1_000_000_007 } else { 1 };
        assert_eq!(subject.load(server, (0..rows).map(|id| id * step % rows)), Some(200));
        println!("{}: {rows} rows in {:.1?}", subject.name, started.elapsed());
    }
}

/// Each table gets a stream of small requests, and one has a large request that never ends. Gives the number
/// of requests that each table had acknowledged.
fn kill_under_load(server: &mut Server, subjects: &[Subject; 4], scale: &Scale) -> [u64; 4] {
    let (client, acknowledged) = (&server.client, [const { AtomicU64::new(0) }; 4]);
    let (inserted, refusals) = (client.total("/counters/rows_inserted"), Mutex::new(Vec::new()));
    std::thread::scope(|scope| {
        scope.spawn(|| subjects[2].load(client, 1 << 40..));
        for (subject, groups) in subjects.iter().zip(&acknowledged) {
            let refusals = &refusals;
            scope.spawn(move || {
                for first in (subject.rows..).step_by(subject.group_rows() as usize) {
                    match subject.load(client, first..first + subject.group_rows()) {
                        Some(200) => _ = groups.fetch_add(1, Ordering::SeqCst),
                        status => return refusals.lock().unwrap().push(status),
                    }
                }
            });
        }
        eventually(|| {
            let is_under_way = acknowledged.iter().all(|groups| groups.load(Ordering::SeqCst) >= 3)
                && client.total("/counters/rows_inserted") > inserted + scale.rows / 5;
            (is_under_way || !refusals.lock().unwrap().is_empty()).then_some(())
        });
        let refused_early = refusals.lock().unwrap().clone();
        server.process.signal(Signal::KILL);
        assert_eq!(refused_early, []);
    });
    acknowledged.map(AtomicU64::into_inner)
}

fn survive_a_kill(scale: &Scale) -> Server {
    let (mut server, subjects) = (Server::start(&scale.settings("cores=2")), subjects(scale));
    load_all(&server, &subjects);
    scale.report_memory(&server);
    let acknowledged = kill_under_load(&mut server, &subjects, scale);
    let started = Instant::now();
    server.start_again(&scale.settings("cores=3"));
    println!("killed after {acknowledged:?} requests; ready again in {:.1?}", started.elapsed());
    subjects.iter().zip(acknowledged).for_each(|(subject, groups)| subject.verify(&server, groups));
    server.stop_and_check();
    server
}

#[test]
fn every_acknowledged_row_and_no_partial_request_survives_a_kill() {
    survive_a_kill(&Scale::from_environment());
}

fn change_at_random(server: &Server, subject: Subject, random: &mut fastrand::Rng) {
    let (table, span) = (subject.name, subject.rows / 1000 + 1);
    for _ in 0..subject.rows.min(60) {
        let (first, letters) =
            (random.u64(..subject.rows), random.usize(..if subject.is_long { 60_000 } else { 120 }));
        let change = match random.u8(..3) {
            0 => format!("DELETE FROM {table}"),
            1 => format!("UPDATE {table} SET k = k + {}", random.u16(..)),
            _ => format!("UPDATE {table} SET c = '{}'", &LETTERS[..letters]),
        };
        server.sql(&format!("{change} WHERE id >= {first} AND id < {}", first + span));
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn the_survivors_are_changed_and_then_move_to_mariadb() {
    let (scale, mut random) = (Scale::from_environment(), fastrand::Rng::with_seed(2));
    // CHECK TABLE looks up the row of every index entry, which takes minutes unless the table is cached.
    let pool = format!("--innodb-buffer-pool-size={}M", 64 + scale.rows / 3000);
    let (mut server, mariadb) = (survive_a_kill(&scale), MariaDb::options().option(pool).start());
    server.start_again(&scale.settings("cores=2"));
    for subject in subjects(&scale) {
        let (table, started) = (subject.name, Instant::now());
        change_at_random(&server, subject, &mut random);
        move_to_mariadb(&server, &mariadb, table);
        let query = format!("SELECT * FROM {table} ORDER BY id");
        let mut select =
            mariadb.client().args(["--quick", "-e", &query]).stdout(Stdio::piped()).spawn().unwrap();
        let theirs = BufReader::new(select.stdout.take().unwrap()).lines().map(Result::unwrap);
        assert!(subject.read(&server, "").eq(theirs), "{table} differs");
        assert!(select.wait().unwrap().success());
        let some = subject.rows / 100 + 5;
        mariadb.sql(&format!(
            "INSERT INTO {table} SELECT -1 - id, k, c, b FROM {table} LIMIT {some};
             UPDATE {table} SET k = k + 1, c = REVERSE(c) WHERE id >= {some} LIMIT {some};
             DELETE FROM {table} WHERE id >= 0 LIMIT {some}"
        ));
        // Once purge has finished, a delete-marked index entry without its row is sure to be a fault.
        mariadb.sql("SET GLOBAL innodb_max_purge_lag_wait = 0");
        mariadb.check_table(table).unwrap();
        println!("{table}: changed, moved, compared and written to in {:.1?}", started.elapsed());
    }
    scale.report_memory(&server);
    server.stop_and_check();
}
