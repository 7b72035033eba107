//! Distinct types for the numbers that name things in a tablespace.

use std::fmt;

use serde::{Deserialize, Serialize};

macro_rules! number {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

number!(
    /// Names a tablespace.
    SpaceId(u32)
);
number!(
    /// A page's position in its tablespace.
    PageNo(u32)
);
number!(
    /// A position in a redo log.
    Lsn(u64)
);
number!(
    /// Names a B+tree; every page of the tree carries it.
    IndexId(u64)
);
number!(
    /// Names one incarnation of a table: a rebuild gets a new one.
    TableId(u64)
);
number!(
    /// The 48-bit `DB_TRX_ID` of a record. Zero is older than every transaction.
    TrxId(u64)
);
number!(
    /// The 56-bit `DB_ROLL_PTR` of a record.
    RollPtr(u64)
);

impl SpaceId {
    pub const SYSTEM: Self = Self(0);
}

impl PageNo {
    /// `FIL_NULL`: no page.
    pub const NONE: Self = Self(u32::MAX);

    /// This page, unless it is `FIL_NULL`.
    pub fn get(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }
}

impl RollPtr {
    /// The top bit says that the record was inserted, so it has no older version.
    pub const INSERTED: Self = Self(1 << 55);
}

/// A page anywhere in an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageId {
    pub space: SpaceId,
    pub page: PageNo,
}

impl PageId {
    pub fn new(space: SpaceId, page: PageNo) -> Self {
        Self { space, page }
    }
}

impl fmt::Display for PageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "page {} of space {}", self.page, self.space)
    }
}

/// A byte within a tablespace; stored as a 4-byte page number and a 2-byte offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FileAddress {
    pub page: PageNo,
    pub offset: u16,
}

/// `innodb_page_size`: a power of two from 4 KiB to 64 KiB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "usize", into = "usize")]
pub struct PageSize(u32);

impl PageSize {
    pub const DEFAULT: Self = Self(16384);
    pub const ALL: [Self; 5] = [Self(4096), Self(8192), Self(16384), Self(32768), Self(65536)];

    pub fn new(bytes: usize) -> Option<Self> {
        Self::ALL.into_iter().find(|size| size.bytes() == bytes)
    }

    pub const fn bytes(self) -> usize {
        self.0 as usize
    }

    /// An extent is 1 MiB, but never fewer than 64 pages.
    pub const fn extent_pages(self) -> u32 {
        if self.0 <= 16384 { (1 << 20) / self.0 } else { 64 }
    }

    /// The size in bytes of `pages` pages, which is also the file offset of the page after them.
    pub const fn bytes_of(self, pages: u32) -> u64 {
        pages as u64 * self.0 as u64
    }
}

impl TryFrom<usize> for PageSize {
    type Error = String;

    fn try_from(bytes: usize) -> Result<Self, String> {
        Self::new(bytes).ok_or_else(|| format!("a page size is 4K, 8K, 16K, 32K or 64K, not {bytes} bytes"))
    }
}

impl From<PageSize> for usize {
    fn from(size: PageSize) -> usize {
        size.bytes()
    }
}

impl fmt::Display for PageSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}K", self.0 / 1024)
    }
}
