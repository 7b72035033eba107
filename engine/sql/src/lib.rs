//! SQL statements in, engine calls out; and the text forms of table definitions and rows.
//!
//! A [`Session`] runs statements on an [`Engine`](ringspace_storage::Engine):
//!
//! ```
//! use ringspace_sql::{Outcome, Parameter, Session};
//! use ringspace_storage::{Config, Engine, block_on};
//!
//! # let directory = tempfile::tempdir().unwrap();
//! block_on(async {
//!     let engine = Engine::open(Config::new(directory.path()))?;
//!     let mut session = Session::new(engine.clone());
//!     session.execute("CREATE TABLE test.fruit (id INT PRIMARY KEY, name VARCHAR(20))").await?;
//!     session.execute("INSERT INTO test.fruit VALUES (1, 'fig'), (2, 'pear')").await?;
//!
//!     let mut query = session.prepare("SELECT UPPER(name) FROM test.fruit WHERE id = ?").await?;
//!     let mut text = Vec::new();
//!     if let Outcome::Rows(mut rows) = session.execute_prepared(&mut query, &[Parameter::Signed(2)]).await? {
//!         while let Some(batch) = rows.next_batch().await? {
//!             for name in batch.iter().filter_map(|row| row.get(0)) {
//!                 rows.columns()[0].write_text(name, &mut text)?;
//!             }
//!         }
//!     }
//!     assert_eq!(text, b"PEAR");
//!     engine.shutdown()
//! })?;
//! # Ok::<(), ringspace_storage::Error>(())
//! ```

mod catalog;
mod define;
mod error;
mod expr;
mod outcome;
pub mod process;
mod query;
pub mod quote;
pub mod rowtext;
pub mod schema;
mod session;
mod syntax;
mod value;
mod write;

pub use outcome::{ColumnOrigin, Level, Parameter, ResultColumn, Summary, Warning};
pub use session::{FileLoad, Outcome, Prepared, Rows, SERVER_VERSION, Session, parse_slashed_name};
pub use syntax::{MAX_STATEMENT_BYTES, Statements, split_script, split_statements};
