//! An engine in a temporary directory, and clients that give results as text.

use std::path::PathBuf;

use ringspace_sql::{Outcome, Parameter, Prepared, Session};
use ringspace_storage::{Config, Engine, Result, block_on};
use tempfile::TempDir;

pub struct Instance {
    pub engine: Engine,
    pub config: Config,
    root: TempDir,
}

impl Instance {
    pub fn start() -> Self {
        Self::start_with(|_| {})
    }

    pub fn start_with(configure: impl FnOnce(&mut Config)) -> Self {
        let root = tempfile::tempdir().unwrap();
        let path = root.path().canonicalize().unwrap();
        ["known", "unknown"].iter().for_each(|name| std::fs::create_dir(path.join(name)).unwrap());
        let mut config = Config::new(path.join("data"));
        (config.cores, config.buffer_pool_bytes, config.log_file_bytes) = (Some(2), 16 << 20, 4 << 20);
        config.directories = vec![path.join("known")];
        configure(&mut config);
        Self { engine: Engine::open(config.clone()).unwrap(), config, root }
    }

    pub fn restart(&mut self) {
        self.engine.shutdown().unwrap();
        self.engine = Engine::open(self.config.clone()).unwrap();
    }

    /// `data`, `known` (which is in `innodb_directories`) or `unknown`.
    pub fn directory(&self, name: &str) -> PathBuf {
        self.root.path().canonicalize().unwrap().join(name)
    }

    pub fn client(&self) -> Client {
        let mut session = Session::new(self.engine.clone());
        session.use_database("test").unwrap();
        Client(session)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        let outcome = self.engine.shutdown();
        assert!(outcome.is_ok() || std::thread::panicking(), "{outcome:?}");
    }
}

pub struct Client(pub Session);

/// Rows as the `mariadb` client prints them in batch mode, or the number of affected rows after `#`.
async fn render(outcome: Result<Outcome<'_>>) -> Result<String> {
    let mut rows = match outcome? {
        Outcome::Rows(rows) => rows,
        other => return other.finish().await.map(|summary| format!("#{}", summary.affected_rows)),
    };
    let mut lines = Vec::new();
    while let Some(batch) = rows.next_batch().await? {
        for row in batch.iter() {
            let mut cells = Vec::new();
            for (column, field) in rows.columns().iter().zip(row.fields()) {
                let mut text = Vec::new();
                match field {
                    Some(stored) => column.write_text(stored, &mut text)?,
                    None => text.extend(b"NULL"),
                }
                let text = String::from_utf8_lossy(&text);
                cells.push(
                    text.replace('\\', "\\\\").replace('\t', "\\t").replace('\n', "\\n").replace('\0', "\\0"),
                );
            }
            lines.push(cells.join("\t"));
        }
    }
    Ok(lines.join("\n"))
}

/// Fails to compile unless the future can move between threads.
fn wait<T>(future: impl Future<Output = T> + Send) -> T {
    block_on(future)
}

impl Client {
    pub fn try_sql(&mut self, sql: impl AsRef<[u8]>) -> Result<String> {
        let sql = sql.as_ref();
        wait(async { render(self.0.execute(sql).await).await })
    }

    /// Runs a script that must succeed, and gives the result of its last statement.
    #[track_caller]
    pub fn sql(&mut self, script: &str) -> String {
        let mut last = String::new();
        for statement in ringspace_sql::split_script(script.as_bytes()) {
            match self.try_sql(statement) {
                Ok(result) => last = result,
                Err(error) => {
                    panic!("{}: {} {error}", String::from_utf8_lossy(statement), error.code().number)
                }
            }
        }
        last
    }

    #[track_caller]
    pub fn error(&mut self, sql: &str) -> u16 {
        self.try_sql(sql).expect_err(sql).code().number
    }

    pub fn prepare(&mut self, sql: &str) -> Prepared {
        wait(self.0.prepare(sql)).unwrap()
    }

    pub fn run(&mut self, prepared: &mut Prepared, parameters: &[Parameter]) -> Result<String> {
        wait(async { render(self.0.execute_prepared(prepared, parameters).await).await })
    }

    /// Answers a `LOAD DATA LOCAL` with `file`, in small pieces.
    pub fn load(&mut self, sql: &str, file: &[u8]) -> Result<u64> {
        wait(async {
            let Outcome::File(mut load) = self.0.execute(sql).await? else { panic!("{sql} wants no file") };
            for piece in file.chunks(7) {
                load.write(piece).await?;
            }
            Ok(load.finish().await?.affected_rows)
        })
    }
}
