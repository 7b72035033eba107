//! Transactions: snapshots, row locks, and commit across cores.

mod clock;
mod cursor;
mod ending;
mod history;
mod interrupt;
mod routed;
mod state;
mod transaction;
mod waits;

pub(crate) use clock::{Clock, Snapshot, Time};
pub use cursor::Cursor;
pub(crate) use history::History;
pub(crate) use state::{Part, Transactions, Trx, UndoWriter};
pub use transaction::{Access, Isolation, Savepoint, Transaction};
pub(crate) use waits::WaitGraph;
