//! Which pages of a tablespace are in use, and by whom.
//!
//! A file is a row of extents. Each has a descriptor with a bitmap of its free pages, and is on one list:
//! the space's free list, one of its two lists of fragment extents, whose pages are handed out singly, or a
//! list of one [`Segment`]. Page 0 holds the [`Header`] and the first descriptors, page 1 the first
//! insert-buffer bitmap, and page 2 the first segment inodes. A descriptor page and a bitmap page recur
//! after as many pages as a page has bytes.

mod extent;
mod extent_map;
mod flags;
mod geometry;
mod header;
mod inode;
mod list;
mod map;
mod segment;
mod supply;
#[cfg(test)]
mod tests;
mod vacate;
mod verify;

pub use extent::{ExtentInfo, extents_on, is_used};
pub use extent_map::{ExtentMap, IndexName, MapCell, MapOwner, OwnerKind};
pub use flags::SpaceFlags;
pub use geometry::Geometry;
pub(crate) use header::predates_page_types;
pub use header::{FreeSpace, Header, INITIAL_SIZE_PAGES, flags, free_limit, free_space, init, size};
pub use inode::segments;
pub use map::{Owner, PageMap, PageSet, SegmentSummary};
pub use segment::{Direction, Segment, Usage};
pub use supply::growth_bytes;
pub use vacate::{
    Holder, Holdings, Home, Occupancy, add_inode_page, cut_step, free_inode_page, inode_page_after,
    occupancy, requeue,
};
pub use verify::verify;
