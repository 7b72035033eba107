//! Doubly linked lists whose nodes lie on any pages of a tablespace.
//!
//! ```text
//! base   0  4  length          node   0  6  previous node
//!        4  6  first node             6  6  next node
//!       10  6  last node
//! ```
//!
//! An address is a 4-byte page number and a 2-byte offset. The page number `FIL_NULL` ends the list.

use super::{Geometry, inode};
use crate::{Damage, FileAddress, PageMut, PageNo, Pages, ReadBytes, ReadPages};

const FIRST_OFFSET: usize = 4;
const LAST_OFFSET: usize = 10;
const PREV_OFFSET: usize = 0;
const NEXT_OFFSET: usize = 6;

pub(super) fn read_address(page: &[u8], offset: usize) -> Option<FileAddress> {
    PageNo(page.u32_at(offset))
        .get()
        .map(|number| FileAddress { page: number, offset: page.u16_at(offset + 4) })
}

pub(super) fn write_address(page: &mut PageMut<'_>, offset: usize, address: Option<FileAddress>) {
    let address = address.unwrap_or(FileAddress { page: PageNo::NONE, offset: 0 });
    page.set_uint(offset, 6, u64::from(address.page.0) << 16 | u64::from(address.offset));
}

pub(super) fn describe(address: Option<FileAddress>) -> String {
    address.map_or("none".to_owned(), |at| format!("offset {} of page {}", at.offset, at.page))
}

/// Writes the base of an empty list.
pub(super) fn init(page: &mut PageMut<'_>, offset: usize) {
    page.set_u32(offset, 0);
    write_address(page, offset + FIRST_OFFSET, None);
    write_address(page, offset + LAST_OFFSET, None);
}

/// What a list is made of, which decides where a node can lie.
#[derive(Clone, Copy, Debug)]
pub(super) enum Members {
    Extents(Geometry),
    InodePages,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct List {
    pub base: FileAddress,
    pub members: Members,
    pub name: &'static str,
}

impl List {
    pub fn len<P: ReadPages>(self, pages: &mut P) -> Result<u32, P::Error> {
        Ok(pages.read(self.base.page)?.u32_at(self.base.offset.into()))
    }

    pub fn first<P: ReadPages>(self, pages: &mut P) -> Result<Option<FileAddress>, P::Error> {
        self.link(pages, self.base, FIRST_OFFSET)
    }

    /// The node that follows `node`, or the first. It must point back, so no cycle can be entered.
    pub fn after<P: ReadPages>(
        self,
        pages: &mut P,
        node: Option<FileAddress>,
    ) -> Result<Option<FileAddress>, P::Error> {
        let (holder, field) = self.forward_field(node);
        let next = self.link(pages, holder, field)?;
        self.expect_link(pages, self.backward_field(next), node).map(|()| next)
    }

    /// Follows a link, making sure that it leads to a place where a node can be.
    fn link<P: ReadPages>(
        self,
        pages: &mut P,
        holder: FileAddress,
        field: usize,
    ) -> Result<Option<FileAddress>, P::Error> {
        let link = read_address(pages.read(holder.page)?, usize::from(holder.offset) + field);
        let valid = link.is_none_or(|node| match self.members {
            Members::Extents(geometry) => geometry.extent_at(node).is_some(),
            Members::InodePages => usize::from(node.offset) == inode::PAGE_NODE_OFFSET,
        });
        if !valid {
            return Err(self.damage("link", "the address of a list node", describe(link), holder).into());
        }
        Ok(link)
    }

    fn damage(self, part: &str, expected: impl ToString, found: impl ToString, at: FileAddress) -> Damage {
        let what = format_args!("{part} in the list of {}", self.name);
        Damage::new(what, expected.to_string(), found.to_string()).on(at.page)
    }

    fn expect_link<P: ReadPages>(
        self,
        pages: &mut P,
        (holder, field): (FileAddress, usize),
        expected: Option<FileAddress>,
    ) -> Result<(), P::Error> {
        let found = self.link(pages, holder, field)?;
        if found != expected {
            return Err(self.damage("link", describe(expected), describe(found), holder).into());
        }
        Ok(())
    }

    /// The field that leads forwards from `node`, or from the start of the list.
    fn forward_field(self, node: Option<FileAddress>) -> (FileAddress, usize) {
        node.map_or((self.base, FIRST_OFFSET), |node| (node, NEXT_OFFSET))
    }

    fn backward_field(self, node: Option<FileAddress>) -> (FileAddress, usize) {
        node.map_or((self.base, LAST_OFFSET), |node| (node, PREV_OFFSET))
    }

    fn add_to_len<P: Pages>(self, pages: &mut P, change: i32) -> Result<(), P::Error> {
        let len = self.len(pages)?;
        let changed = len.checked_add_signed(change);
        let changed = changed.ok_or_else(|| self.damage("length", "the number of nodes", len, self.base))?;
        pages.edit(self.base.page)?.set_u32(self.base.offset.into(), changed);
        Ok(())
    }

    pub fn push_back<P: Pages>(self, pages: &mut P, node: FileAddress) -> Result<(), P::Error> {
        let last = self.link(pages, self.base, LAST_OFFSET)?;
        self.expect_link(pages, self.forward_field(last), None)?;
        set_link(pages, (node, PREV_OFFSET), last)?;
        set_link(pages, (node, NEXT_OFFSET), None)?;
        set_link(pages, self.forward_field(last), Some(node))?;
        set_link(pages, self.backward_field(None), Some(node))?;
        self.add_to_len(pages, 1)
    }

    pub fn push_front<P: Pages>(self, pages: &mut P, node: FileAddress) -> Result<(), P::Error> {
        let first = self.after(pages, None)?;
        set_link(pages, (node, PREV_OFFSET), None)?;
        set_link(pages, (node, NEXT_OFFSET), first)?;
        set_link(pages, self.backward_field(first), Some(node))?;
        set_link(pages, self.forward_field(None), Some(node))?;
        self.add_to_len(pages, 1)
    }

    pub fn remove<P: Pages>(self, pages: &mut P, node: FileAddress) -> Result<(), P::Error> {
        let prev = self.link(pages, node, PREV_OFFSET)?;
        let next = self.link(pages, node, NEXT_OFFSET)?;
        self.expect_link(pages, self.forward_field(prev), Some(node))?;
        self.expect_link(pages, self.backward_field(next), Some(node))?;
        set_link(pages, self.forward_field(prev), next)?;
        set_link(pages, self.backward_field(next), prev)?;
        self.add_to_len(pages, -1)
    }

    /// Visits every node. Each must point back to the one before, so no cycle can be entered.
    pub fn walk<P: ReadPages>(
        self,
        pages: &mut P,
        mut visit: impl FnMut(&mut P, FileAddress) -> Result<(), P::Error>,
    ) -> Result<(), P::Error> {
        let (mut prev, mut count) = (None, 0u64);
        let mut next = self.first(pages)?;
        while let Some(node) = next {
            self.expect_link(pages, (node, PREV_OFFSET), prev)?;
            visit(pages, node)?;
            (prev, count) = (next, count + 1);
            next = self.link(pages, node, NEXT_OFFSET)?;
        }
        self.expect_link(pages, self.backward_field(None), prev)?;
        let len = self.len(pages)?;
        if u64::from(len) != count {
            return Err(self.damage("length", count, len, self.base).into());
        }
        Ok(())
    }
}

fn set_link<P: Pages>(
    pages: &mut P,
    (holder, field): (FileAddress, usize),
    target: Option<FileAddress>,
) -> Result<(), P::Error> {
    write_address(&mut pages.edit(holder.page)?, usize::from(holder.offset) + field, target);
    Ok(())
}
