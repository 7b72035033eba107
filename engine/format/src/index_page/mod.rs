//! Index pages.

use crate::PageSize;

/// The room for records and their directory slots in an empty page.
pub const fn capacity(page_size: PageSize, compact: bool) -> usize {
    page_size.bytes() - if compact { 120 } else { 125 } - 12
}
