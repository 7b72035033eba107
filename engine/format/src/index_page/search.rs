//! Binary search over the directory, then along one group.

use std::cmp::Ordering;

use super::{DIRECTION_MASK, DIRECTION_OFFSET, DIRECTION_RIGHT, IndexPage, LAST_INSERT_OFFSET, MAX_GROUP};
use crate::record::{SearchKey, Shape, header};
use crate::{Damage, ReadBytes, fil};

/// The place between two neighbouring records where a key falls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Boundary {
    /// A user record or the infimum.
    pub before: usize,
    /// A user record or the supremum.
    pub after: usize,
    /// Whether a record beside the boundary equals the key.
    pub matched: bool,
}

impl IndexPage<'_> {
    /// Finds where `key` falls: after the records that equal it if `past_equal`, otherwise before them.
    #[inline]
    pub fn search(self, shape: Shape<'_>, key: &SearchKey<'_>, past_equal: bool) -> Result<Boundary, Damage> {
        self.search_unnamed(shape, key, past_equal).map_err(|damage| damage.on(self.number()))
    }

    #[inline]
    fn search_unnamed(
        self,
        shape: Shape<'_>,
        key: &SearchKey<'_>,
        past_equal: bool,
    ) -> Result<Boundary, Damage> {
        let bytes = self.bytes();
        // Only the first record of a leftmost page can carry the flag.
        let first = header::next(bytes, self.infimum(), self.is_compact());
        let flagged = fil::prev(bytes).is_none()
            && self.is_in_heap(first)
            && header::is_min_record(bytes, first, self.is_compact());
        let minimum = if flagged { first } else { 0 };
        let compare = |origin: usize| {
            if origin == minimum { Ok(Ordering::Less) } else { key.compare(shape, bytes, origin) }
        };
        let limit = if past_equal { Ordering::Equal } else { Ordering::Less };

        if let Some(last) = self.end_of_ascending_run()
            && compare(last)?.is_lt()
        {
            return Ok(Boundary { before: last, after: self.supremum(), matched: false });
        }

        // Equal records are adjacent, so if any is seen, one of them is beside the boundary.
        let mut matched = false;
        let (mut low, mut high) = (0, self.slot_count() - 1);
        while high - low > 1 {
            let middle = (low + high) / 2;
            let order = compare(self.user_record(self.slot(middle))?)?;
            matched |= order.is_eq();
            (low, high) = if order <= limit { (middle, high) } else { (low, middle) };
        }

        let (mut before, end) = (self.group_end(low)?, self.slot(high));
        for _ in 0..MAX_GROUP {
            let after = self.next(before)?;
            if after == end || after == self.supremum() {
                return Ok(Boundary { before, after, matched });
            }
            let order = compare(after)?;
            matched |= order.is_eq();
            if order > limit {
                return Ok(Boundary { before, after, matched });
            }
            before = after;
        }
        Err(self.bad_group(before))
    }

    /// The last record, if it was the last of several ascending inserts: the next key probably follows it.
    #[inline]
    fn end_of_ascending_run(self) -> Option<usize> {
        let bytes = self.bytes();
        let last = usize::from(bytes.u16_at(LAST_INSERT_OFFSET));
        let at_end = bytes.u16_at(DIRECTION_OFFSET) & DIRECTION_MASK == DIRECTION_RIGHT
            && fil::next(bytes).is_none()
            && self.is_in_heap(last)
            && header::next(bytes, last, self.is_compact()) == self.supremum();
        at_end.then_some(last)
    }
}
