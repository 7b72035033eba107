//! Giving a row new copies of its long values, at chosen places.

use ringspace_format::blob::BlobRef;
use ringspace_format::lob::ChainFormat;
use ringspace_format::record::{RecordBuf, Value};
use ringspace_format::space::Segment;
use ringspace_format::tree::{Cursor, Scan, Seek};
use ringspace_format::{Damage, PageNo};

use super::version::Key;
use super::write::Scratch;
use super::{Edit, OwnedKey, Writer};
use crate::dictionary::TableMeta;
use crate::error::Result;
use crate::mtr::{Mtr, Step};
use crate::trx::Snapshot;
use crate::undo::Change;

const READ_AHEAD_PAGES: u32 = 32;

/// Which pages are to be given up, and where their copies go.
pub(crate) trait Destinations {
    fn is_doomed(&self, page: PageNo) -> bool;

    /// Takes a page for `segment`, if there is a better place than `below`.
    fn allocate(&self, mtr: &mut Mtr<'_>, segment: Segment, below: PageNo) -> Step<Option<PageNo>>;
}

/// Pages of long values.
#[derive(Clone, Copy, Default)]
pub(crate) struct Relocated {
    pub(crate) read: u64,
    pub(crate) moved: u64,
}

fn borrowed(key: &OwnedKey) -> Key<'_> {
    key.iter().map(|value| Some(&value[..])).collect()
}

impl Mtr<'_> {
    /// The keys of the rows with off-page values among those of one leaf that follow `after`, and the leaf's
    /// last key. An empty key is before all. The leaves after it are added to `coming`.
    pub(crate) fn keys_with_long_values(
        &mut self,
        table: &TableMeta,
        after: &OwnedKey,
        coming: &mut Vec<PageNo>,
    ) -> Step<(Vec<OwnedKey>, Option<OwnedKey>)> {
        let (tree, seek) = (table.tree(0), if after.is_empty() { Seek::AtLeast } else { Seek::Above });
        let (mut keys, mut last) = (Vec::new(), None);
        let Some(found) = tree.seek(self.space(table.space()), &borrowed(after), seek)? else {
            return Ok((keys, None));
        };
        tree.leaves_beyond(self, found.cursor.page(), Scan::Forward, READ_AHEAD_PAGES as usize, |leaf| {
            coming.push(leaf)
        })?;
        let leaf = tree.leaf(self, found.cursor.page())?;
        for origin in leaf.origins_from(found.cursor.origin()) {
            let record = leaf.record(tree.layout.leaf(), *last.insert(origin?))?;
            keys.extend(
                (record.has_off_page() && !record.is_delete_marked()).then(|| table.owned_key(&record)),
            );
        }
        let last =
            last.map(|origin| tree.record(self, Cursor::new(found.cursor.page(), origin))).transpose()?;
        Ok((keys, last.map(|record| table.owned_key(&record))))
    }
}

impl Writer {
    /// Copies those long values of a row that have a doomed page. A row that is locked is left alone.
    pub(crate) async fn move_long_values(
        &self,
        key: &OwnedKey,
        places: &impl Destinations,
    ) -> Result<Relocated> {
        let (table, mut newest, mut pages) = (&*self.table, RecordBuf::new(), Relocated::default());
        // Keeps the chains from being purged while they are read.
        let _snapshot = Snapshot::take(&self.core.shared);
        let is_free = self.core.step(|mtr| {
            if mtr.newest_version(table, &borrowed(key), &mut newest)?.is_none() {
                return Ok(false);
            }
            let record = table.parse(newest.image())?;
            Ok(!record.is_delete_marked() && mtr.await_lock(&self.part, table.stamp_of(&record).trx).is_ok())
        });
        if !is_free.await? {
            return Ok(pages);
        }
        let old = table.parse(newest.image()).map_err(|damage| table.damaged(&damage))?;
        let mut copies = Vec::new();
        for value in old.values() {
            copies.push(match value.reference {
                Some(reference) => {
                    self.move_chain(BlobRef::from_bytes(reference), places, &mut pages).await?
                }
                None => None,
            });
        }
        if copies.iter().all(Option::is_none) {
            return Ok(pages);
        }
        let values = old
            .values()
            .zip(&copies)
            .map(|(value, copy)| Value { reference: copy.as_ref().or(value.reference), ..value });
        let (mut new, mut unused, mut scratch) = (RecordBuf::new(), RecordBuf::new(), Scratch::default());
        new.encode(table.layout.clustered(), values).map_err(|damage| table.damaged(&damage))?;
        let applied =
            self.core.step(|mtr| self.apply(mtr, Edit::Update, &old, (&mut new, &mut unused), &mut scratch));
        applied.await?.0.keep();
        Ok(pages)
    }

    /// The reference to a copy, if the chain has a doomed page and there is room.
    async fn move_chain(
        &self,
        reference: BlobRef,
        places: &impl Destinations,
        pages: &mut Relocated,
    ) -> Result<Option<[u8; BlobRef::LEN]>> {
        let (table, format) = (&*self.table, ChainFormat::of(self.table.layout.clustered()));
        let expected = (reference.len as usize).div_ceil(format.capacity()) as u32;
        let (mut next, mut highest_doomed, mut len) = (Some(reference.page), None, 0);
        while let Some(page) = next {
            // Compression may add a little to a value.
            if len > 2 * expected {
                return Err(table.damaged(&Damage::new("BLOB chain", "an end", "a cycle").on(page)));
            } else if len % READ_AHEAD_PAGES == 0 && expected > len + 2 {
                let guess = (page.0..).take((expected - len).min(READ_AHEAD_PAGES) as usize);
                self.core.read_ahead(table.space(), guess.map(PageNo));
            }
            highest_doomed = highest_doomed.max(places.is_doomed(page).then_some(page));
            next = self.core.step(|mtr| format.page_after(mtr.space(table.space()), page)).await?;
            len += 1;
            self.go_on().await?;
        }
        pages.read += u64::from(len);
        let Some(below) = highest_doomed else { return Ok(None) };
        let copy = self.copy_chain(reference.page, below, places).await?;
        pages.moved += copy.map_or(0, |_| len.into());
        Ok(copy.map(|page| BlobRef { page, ..reference }.to_bytes()))
    }

    async fn copy_chain(
        &self,
        first: PageNo,
        below: PageNo,
        places: &impl Destinations,
    ) -> Result<Option<PageNo>> {
        let (table, format) = (&*self.table, ChainFormat::of(self.table.layout.clustered()));
        let (mut next, mut ends) = (Some(first), None::<(PageNo, PageNo)>);
        while let Some(page) = next {
            let copied = self.core.step(|mtr| {
                let mut undo = self.undo();
                let Some(copy) = places.allocate(mtr.space(table.space()), table.tree(0).root.leaf, below)?
                else {
                    if let Some((start, _)) = ends {
                        undo.append(mtr, Change::BlobDropped(Some(start)))?;
                    }
                    return Ok((undo, None));
                };
                let following = format.copy_page(mtr, page, copy, ends.map(|(_, last)| last))?;
                if ends.is_none() {
                    undo.append(mtr, Change::BlobWritten(Some(copy)))?;
                }
                Ok((undo, Some((copy, following))))
            });
            let (undo, copied) = copied.await?;
            undo.keep();
            let Some((copy, following)) = copied else { return Ok(None) };
            (next, ends) = (following, Some((ends.map_or(copy, |(start, _)| start), copy)));
            self.core.pace_by(8).await;
            self.go_on().await?;
        }
        Ok(ends.map(|(start, _)| start))
    }
}
