//! The bytes of InnoDB tablespace files, with no I/O.
//!
//! Everything that changes a page goes through [`PageMut`], and everything that spans pages goes through
//! [`Pages`]. The running engine and the offline tools therefore share one implementation of each structure.

pub mod builder;

pub mod cfg;

pub mod blob;

pub mod checksum;

mod code;

pub mod collation;

mod damage;

pub mod fil;

mod ids;

pub mod index_page;

pub mod instant;

pub mod json;

pub mod layout;

pub mod lob;

mod page;

pub mod page_compression;

mod pages;

pub mod partition;

pub mod record;

pub mod row;

pub mod schema;

pub mod sdi;

pub mod space;

pub mod tree;

pub mod types;

pub mod verify;

pub mod zip;

pub use code::Code;
pub use damage::Damage;
pub use ids::{FileAddress, IndexId, Lsn, PageId, PageNo, PageSize, RollPtr, SpaceId, TableId, TrxId};
pub use page::{PageMut, ReadBytes, Recorder, Shift};
pub use pages::{MemoryPages, Pages, ReadPages};
