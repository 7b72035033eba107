//! Rows on their core: versions, index entries, long values, and the work of statements, rollback and purge.
//!
//! One row's change to the undo log, the clustered index and every secondary index is a single step, so the
//! indexes agree with each other at every point of the log. Only BLOB chains take several steps.

mod auto_increment;
mod blob;
mod entries;
mod guest;
mod lanes;
mod leaf;
mod mirror;
mod modify;
mod prefetch;
mod purge;
mod read;
mod relocate;
mod rollback;
mod scan;
mod steering;
mod version;
mod write;

pub use auto_increment::{AutoIncrementLockMode, InsertOptions};
pub(crate) use mirror::{OwnedKey, Versions};
pub use modify::{Edit, Modified};
pub(crate) use purge::Setbacks;
pub(crate) use read::{BATCH_BYTES, BATCH_ROWS, Reader};
pub(crate) use relocate::Destinations;
pub use scan::{KeyRange, Scan};
pub(crate) use steering::{Course, Position, Steering};
pub(crate) use version::View;
pub use write::Inserted;
pub(crate) use write::Writer;
