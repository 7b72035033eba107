//! Statements, imports and exports, through the `mariadb` command-line client.

use std::fmt;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::thread;

use crate::server::path_option;
use crate::{MariaDb, program};

/// A statement that the server refused.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SqlError {
    /// The error number, or 0 when the client gave none.
    pub code: u16,
    pub message: String,
}

impl SqlError {
    fn parse(stderr: &[u8]) -> Self {
        let text = String::from_utf8_lossy(stderr);
        let start = text.rfind("\nERROR ").map_or(0, |newline| newline + 1);
        let message = text[start..].trim().to_owned();
        let code = message.split([' ', ':']).nth(1).and_then(|word| word.parse().ok());
        Self { code: code.unwrap_or(0), message }
    }
}

impl fmt::Display for SqlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for SqlError {}

/// The copies that [`MariaDb::export`] made.
#[derive(Clone, Debug)]
pub struct Exported {
    pub ibd: PathBuf,
    pub cfg: PathBuf,
}

fn quoted(table: &str) -> String {
    format!("`{}`", table.replace('`', "``"))
}

impl MariaDb {
    /// The client, connected to `test`, printing tab-separated rows without column names.
    pub fn client(&self) -> Command {
        let mut command = program("mariadb");
        command
            .args(["--no-defaults", "--protocol=socket"])
            .arg(path_option("--socket=", &self.socket()))
            .args(["--user=root", "--database=test", "--batch", "--skip-column-names", "--binary-mode"])
            .args(["--default-character-set=utf8mb4", "--max-allowed-packet=256M", "--local-infile"]);
        command
    }

    /// Runs statements in one new session, up to the first error, and gives their rows as bytes.
    pub fn try_sql_bytes(&self, statements: &[u8]) -> Result<Vec<u8>, SqlError> {
        let mut client = self.client();
        client.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = client.spawn().expect("the mariadb client starts");
        let mut input = child.stdin.take().expect("the input is a pipe");
        let output = thread::scope(|scope| {
            // The client stops reading at an error, which its exit status reports.
            scope.spawn(move || input.write_all(statements).is_ok());
            child.wait_with_output().expect("the client is our child")
        });
        if output.status.success() { Ok(output.stdout) } else { Err(SqlError::parse(&output.stderr)) }
    }

    /// Like [`MariaDb::try_sql_bytes`], for results that are UTF-8.
    pub fn try_sql(&self, statements: &str) -> Result<String, SqlError> {
        let rows = self.try_sql_bytes(statements.as_bytes())?;
        Ok(String::from_utf8(rows).expect("the rows are UTF-8; select HEX() or use try_sql_bytes"))
    }

    /// Runs statements that must succeed.
    #[track_caller]
    pub fn sql(&self, statements: &str) -> String {
        match self.try_sql(statements) {
            Ok(rows) => rows,
            Err(error) => panic!("{error}\nin: {statements:.2000}\nerror log:\n{}", self.error_log()),
        }
    }

    /// The live file of a table in `test` whose name needs no file-name escapes.
    pub fn table_file(&self, table: &str, extension: &str) -> PathBuf {
        self.datadir().join("test").join(format!("{table}.{extension}"))
    }

    /// Runs `create`, which makes `table`, and imports `ibd` with the `.cfg` beside it, if there is one.
    pub fn import(&self, table: &str, create: &str, ibd: &Path) -> Result<(), SqlError> {
        self.try_sql(create)?;
        self.try_sql(&format!("ALTER TABLE {} DISCARD TABLESPACE", quoted(table)))?;
        copy(ibd, &self.table_file(table, "ibd"));
        let cfg = ibd.with_extension("cfg");
        if cfg.exists() {
            copy(&cfg, &self.table_file(table, "cfg"));
        }
        self.try_sql(&format!("ALTER TABLE {} IMPORT TABLESPACE", quoted(table))).map(drop)
    }

    /// Copies the `.ibd` and `.cfg` of `table` into `directory`, while the table is flushed and locked.
    pub fn export(&self, table: &str, directory: &Path) -> Exported {
        let [ibd, cfg] = ["ibd", "cfg"].map(|extension| directory.join(format!("{table}.{extension}")));
        self.while_flushed(table, || {
            copy(&self.table_file(table, "ibd"), &ibd);
            copy(&self.table_file(table, "cfg"), &cfg);
        });
        Exported { ibd, cfg }
    }

    /// Runs `work` between `FLUSH TABLES … FOR EXPORT` and `UNLOCK TABLES`.
    pub fn while_flushed(&self, table: &str, work: impl FnOnce()) {
        let mut client = self.client();
        client.arg("--unbuffered").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = client.spawn().expect("the mariadb client starts");
        let mut input = child.stdin.take().expect("the input is a pipe");
        writeln!(input, "FLUSH TABLES {} FOR EXPORT; SELECT 'locked';", quoted(table))
            .expect("a live client");
        let mut answer = String::new();
        let mut output = BufReader::new(child.stdout.take().expect("the output is a pipe"));
        output.read_line(&mut answer).expect("the client's answer is text");
        assert_eq!(answer, "locked\n", "table {table} could not be flushed for export");
        work();
        writeln!(input, "UNLOCK TABLES;").expect("a live client");
        drop(input);
        child.wait().expect("the client is our child");
    }

    /// `CHECK TABLE … EXTENDED`. Anything but a lone `OK` is an error, given with the server's log.
    pub fn check_table(&self, table: &str) -> Result<(), String> {
        self.check_table_now(table).or_else(|_| {
            // While its purge runs, the server can report an entry whose row it has just removed.
            self.sql("SET GLOBAL innodb_max_purge_lag_wait = 0");
            self.check_table_now(table)
        })
    }

    fn check_table_now(&self, table: &str) -> Result<(), String> {
        match self.try_sql(&format!("CHECK TABLE {} EXTENDED", quoted(table))) {
            Ok(rows) if rows.lines().count() == 1 && rows.ends_with("\tstatus\tOK\n") => Ok(()),
            Ok(rows) => Err(format!("{rows}{}", self.error_log())),
            Err(error) => Err(format!("{error}\n{}", self.error_log())),
        }
    }
}

fn copy(from: &Path, to: &Path) {
    // Not `fs::copy`, which would pass on the permissions of a read-only source.
    let copied =
        fs::File::open(from).and_then(|mut from| std::io::copy(&mut from, &mut fs::File::create(to)?));
    copied.unwrap_or_else(|error| panic!("cannot copy {} to {}: {error}", from.display(), to.display()));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[ignore = "needs MariaDB"]
    fn a_table_survives_export_and_import_and_damage_is_reported() {
        let server = MariaDb::options().page_size(8192).start();
        assert_eq!(server.sql("SELECT @@innodb_page_size, 'é'"), "8192\té\n");
        assert_eq!(server.try_sql("SELECT * FROM missing").unwrap_err().code, 1146);
        server.sql("CREATE TABLE a (id INT PRIMARY KEY); INSERT INTO a VALUES (1), (2)");
        let files = server.export("a", server.scratch_dir());
        crate::innochecksum(&files.ibd).unwrap();
        server.import("b", "CREATE TABLE b LIKE a", &files.ibd).unwrap();
        server.check_table("b").unwrap();
        assert_eq!(server.sql("SELECT * FROM b"), "1\n2\n");

        let mut bytes = fs::read(&files.ibd).unwrap();
        bytes[3 * 8192 + 500] ^= 1;
        fs::write(&files.ibd, bytes).unwrap();
        assert!(crate::innochecksum(&files.ibd).is_err());
        assert!(server.import("c", "CREATE TABLE c LIKE a", &files.ibd).is_err());
        assert!(server.check_table("c").is_err());
    }
}
