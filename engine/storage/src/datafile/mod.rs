//! Where a tablespace's bytes are: in one file, in several, or on a raw device; how that room grows; and how
//! a file is recognised.

pub(crate) mod device;
mod discover;
mod growth;
mod identity;
mod joined;
mod path;
mod set;
pub(crate) mod system;

pub(crate) use discover::Discovery;
pub use growth::DataFile;
pub(crate) use growth::{Growth, reserve_pages};
pub(crate) use identity::{Identity, Mark};
pub use joined::JoinedFiles;
pub use path::DataFilePath;
pub(crate) use set::{FileSet, Member};

/// The files of the system tablespace have whole multiples of this.
pub(crate) const MEGABYTE: u64 = 1 << 20;
