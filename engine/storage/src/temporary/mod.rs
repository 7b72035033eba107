//! The temporary tablespace, and the tables in it.
//!
//! They are ordinary trees with ordinary undo, but nothing of them is logged, copied to the doublewrite file,
//! synced or stored in the dictionary. So a start has nothing to recover, and makes the files anew.

mod files;
mod rules;
mod tables;

pub(crate) use files::{default_path, remove_files};
use ringspace_format::SpaceId;
pub use tables::TemporaryTables;
pub(crate) use tables::{ScopeId, Scopes};

/// As in MySQL 8.
pub(crate) const SPACE: SpaceId = SpaceId(0xffff_fffd);
pub(crate) const SPACE_NAME: &str = "innodb_temporary";

/// The pair of undo files for changes to temporary tables. They lie outside the temporary tablespace, so that
/// rows can be deleted when that is full.
pub(crate) const UNDO_SPACES: [SpaceId; 2] = [SpaceId(0xffff_fffb), SpaceId(0xffff_fffc)];

/// Whether a tablespace's pages end with the run. These have the highest ids.
#[inline]
pub(crate) fn is_temporary(space: SpaceId) -> bool {
    space >= UNDO_SPACES[0]
}
