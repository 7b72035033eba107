//! The size of a compressed page, and the records that it can take.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::PageSize;

/// What InnoDB sets aside on a page with one record, besides two bytes for each field of the index.
const FIXED_OVERHEAD: usize = 121;

/// `KEY_BLOCK_SIZE`: a power of two from 1 KiB to 16 KiB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "usize", into = "usize")]
pub struct BlockSize(u16);

impl BlockSize {
    pub const ALL: [Self; 5] = [Self(1024), Self(2048), Self(4096), Self(8192), Self(16384)];

    pub fn new(bytes: usize) -> Option<Self> {
        Self::ALL.into_iter().find(|size| size.bytes() == bytes)
    }

    /// Every size that pages of `page_size` can be compressed to; none for pages over 16 KiB.
    pub fn allowed(page_size: PageSize) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(move |size| size.suits(page_size))
    }

    pub fn suits(self, page_size: PageSize) -> bool {
        page_size <= PageSize::DEFAULT && self.bytes() <= page_size.bytes()
    }

    pub const fn bytes(self) -> usize {
        self.0 as usize
    }

    pub const fn kib(self) -> u8 {
        (self.0 / 1024) as u8
    }

    /// The room on an empty page of an index with this many fields, if nothing compresses.
    fn room(self, fields: usize) -> usize {
        self.bytes().saturating_sub(FIXED_OVERHEAD + 2 * fields)
    }

    /// InnoDB's limit for a leaf record with its header: one always fits.
    pub(crate) fn max_record_len(self, fields: usize) -> usize {
        self.room(fields) + 1
    }

    /// InnoDB's limit for a node pointer with its header: two always fit.
    pub(crate) fn max_node_pointer_len(self, fields: usize) -> usize {
        self.room(fields).saturating_sub(1) / 2 + 3
    }
}

impl TryFrom<usize> for BlockSize {
    type Error = String;

    fn try_from(bytes: usize) -> Result<Self, String> {
        Self::new(bytes).ok_or_else(|| format!("a block size is 1K, 2K, 4K, 8K or 16K, not {bytes} bytes"))
    }
}

impl From<BlockSize> for usize {
    fn from(size: BlockSize) -> usize {
        size.bytes()
    }
}

impl fmt::Display for BlockSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}K", self.kib())
    }
}
