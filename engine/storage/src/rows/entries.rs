//! The entries of secondary indexes.
//!
//! An entry is live if the newest version of its row has it, and delete-marked if only older ones do.

use ringspace_format::blob::BlobRef;
use ringspace_format::record::{Record, RecordBuf, compare_keys, compare_records};
use ringspace_format::tree::{Located, Scan, Seek};
use ringspace_format::types::Excerpt;
use ringspace_format::{Damage, ReadPages, TrxId, index_page};

use super::version::Key;
use crate::dictionary::TableMeta;
use crate::error::{Code, Error};
use crate::mtr::{Mtr, Stall, Step};
use crate::trx::Part;

/// One secondary index of a table.
#[derive(Clone, Copy)]
pub(super) struct Secondary<'a> {
    table: &'a TableMeta,
    index: usize,
}

impl TableMeta {
    pub(super) fn secondary(&self, index: usize) -> Secondary<'_> {
        Secondary { table: self, index }
    }

    pub(super) fn secondaries(&self) -> impl Iterator<Item = Secondary<'_>> {
        (1..self.layout.indexes().len()).map(|index| self.secondary(index))
    }

    /// The server's error for a key that the tree `index` already has.
    pub(super) fn duplicate(&self, index: usize, key: &Key<'_>) -> Error {
        let layout = &self.layout.indexes()[index];
        let text = crate::bulk::key_text(&self.record.def, layout, key.iter().copied());
        let message = format!(
            "Duplicate entry {} for key '{}.{}'",
            Excerpt(&text),
            self.record.name.table,
            layout.name()
        );
        Error::new(Code::DUP_ENTRY, message).in_index(layout.definition())
    }
}

impl Mtr<'_> {
    /// Stalls if the version that `writer` made is locked against `part`.
    #[inline]
    pub(super) fn await_lock(&self, part: &Part, writer: TrxId) -> Step<()> {
        match self.core.history.read().lock_holder(writer) {
            Some(holder) if writer != part.id => {
                Err(Stall::Locked { waiter: part.trx.clone(), holder: holder.clone() })
            }
            _ => Ok(()),
        }
    }
}

impl Secondary<'_> {
    pub(super) fn parse<'r>(&self, entry: &'r RecordBuf) -> Result<Record<'r>, Damage> {
        Record::from_image(self.table.tree(self.index).layout.leaf(), entry.image())
    }

    /// Whether two versions may have different entries.
    pub(super) fn differs(&self, left: &Record<'_>, right: &Record<'_>) -> bool {
        let fields = self.table.tree(self.index).layout.clustered_fields();
        fields.iter().any(|&field| left.value(field) != right.value(field))
    }

    /// Makes the entry that `version` has.
    pub(super) fn derive(&self, mtr: &mut Mtr<'_>, version: &Record<'_>, entry: &mut RecordBuf) -> Step<()> {
        let layout = self.table.tree(self.index).layout;
        let fields = || layout.fields().iter().zip(layout.clustered_fields());
        if !fields().any(|(_, &place)| version.is_off_page(place)) {
            return Ok(entry.encode(layout, fields().map(|(field, &place)| field.cut(version.field(place))))?);
        }
        let mut values = Vec::new();
        for (field, &place) in fields() {
            let value = version.value(place);
            let mut bytes = value.local.map(<[u8]>::to_vec);
            if let (Some(bytes), Some(reference)) = (&mut bytes, value.reference) {
                let wanted = (field.max_len as usize).saturating_sub(bytes.len());
                self.table.chain_format().read_prefix(
                    mtr.space(self.table.space()),
                    BlobRef::from_bytes(reference),
                    wanted,
                    bytes,
                )?;
            }
            values.push(bytes);
        }
        Ok(entry
            .encode(layout, fields().zip(&values).map(|((field, _), value)| field.cut(value.as_deref())))?)
    }

    /// Whether `version` has an entry that sorts the same as `entry`.
    pub(super) fn is_of(
        &self,
        mtr: &mut Mtr<'_>,
        entry: &Record<'_>,
        version: &Record<'_>,
        scratch: &mut RecordBuf,
    ) -> Step<bool> {
        self.derive(mtr, version, scratch)?;
        Ok(compare_records(self.table.tree(self.index).layout, entry, &self.parse(scratch)?).is_eq())
    }

    pub(super) fn locate(&self, mtr: &mut Mtr<'_>, entry: &RecordBuf) -> Step<Located> {
        let key: Key<'_> = self.parse(entry)?.fields().collect();
        self.table.tree(self.index).locate(mtr.space(self.table.space()), &key)
    }

    /// Fails if another live row has the unique part of `entry`, and waits if one may yet have it.
    pub(super) fn check_unique(&self, mtr: &mut Mtr<'_>, part: &Part, entry: &RecordBuf) -> Step<()> {
        let (table, tree) = (self.table, self.table.tree(self.index));
        if tree.layout.unique_len() == tree.layout.key_len() {
            return Ok(());
        }
        let entry = self.parse(entry)?;
        let key: Key<'_> = entry.fields().take(tree.layout.unique_len()).collect();
        if key.contains(&None) {
            return Ok(());
        }
        let found = tree.seek(mtr.space(table.space()), &key, Seek::AtLeast)?;
        let mut position = found.filter(|found| found.matched).map(|found| found.cursor);
        let (mut copy, mut row) = (RecordBuf::new(), RecordBuf::new());
        while let Some(at) = position {
            mtr.copy_record(table, self.index, at, &mut copy)?;
            let rival = self.parse(&copy)?;
            if compare_keys(tree.layout.fields(), rival.fields(), key.iter().copied()).is_ne() {
                break;
            }
            // Under an old snapshot there may be more dead rivals than one step can look up.
            let newest = index_page::max_trx_id(mtr.read(at.page())?);
            let contested = mtr.core.transactions.borrow().has_other_writer(part.id, newest);
            if contested
                && mtr.newest_version(table, &table.key_in_entry(self.index, &rival), &mut row)?.is_some()
            {
                mtr.await_lock(part, table.stamp_of(&table.parse(row.image())?).trx)?;
            }
            if !rival.is_delete_marked() {
                return Err(table.duplicate(self.index, &key).into());
            }
            position = tree.step(mtr, at, Scan::Forward)?;
        }
        Ok(())
    }

    /// Makes `entry` live. One that sorts the same, as 'a' and 'A' may, gives way to it; true then.
    pub(super) fn put(&self, mtr: &mut Mtr<'_>, entry: &RecordBuf, trx: TrxId) -> Step<bool> {
        let tree = self.table.tree(self.index);
        match self.locate(mtr, entry)? {
            Located::Present(at) => tree.replace(mtr, at, entry.image(), trx).map(|_| true),
            Located::Absent(gap) => tree.insert(mtr, gap, entry.image(), trx).map(|_| false),
        }
    }

    pub(super) fn mark_deleted(&self, mtr: &mut Mtr<'_>, entry: &RecordBuf, trx: TrxId) -> Step<()> {
        let tree = self.table.tree(self.index);
        match self.locate(mtr, entry)? {
            Located::Present(at) => tree.set_delete_mark(mtr, at, true, trx),
            Located::Absent(gap) => {
                let what = format_args!("index `{}`", tree.layout.name());
                Err(Damage::new(what, "an entry for each row", "a row without one").on(gap.page()).into())
            }
        }
    }

    /// Removes an entry that no older version has.
    pub(super) fn remove(&self, mtr: &mut Mtr<'_>, entry: &RecordBuf) -> Step<()> {
        match self.locate(mtr, entry)? {
            Located::Present(at) => self.table.tree(self.index).remove(mtr, at).map(drop),
            Located::Absent(_) => Ok(()),
        }
    }

    /// Removes `entry` if it is delete-marked and no reader can see a version that has it.
    pub(super) fn remove_if_garbage(&self, mtr: &mut Mtr<'_>, entry: &RecordBuf) -> Step<()> {
        let tree = self.table.tree(self.index);
        if let Located::Present(at) = self.locate(mtr, entry)?
            && tree.leaf(mtr, at.page())?.is_delete_marked(at.origin())
            && !self.is_needed(mtr, &self.parse(entry)?)?
        {
            tree.remove(mtr.space(self.table.space()), at)?;
        }
        Ok(())
    }

    fn is_needed(&self, mtr: &mut Mtr<'_>, entry: &Record<'_>) -> Step<bool> {
        let table = self.table;
        let (mut version, mut scratch) = (RecordBuf::new(), RecordBuf::new());
        if mtr.newest_version(table, &table.key_in_entry(self.index, entry), &mut version)?.is_none() {
            return Ok(false);
        }
        // One step can hold only so many undo pages. Past that the entry stays, which wastes room but is safe.
        let (mut pages_left, mut last_page) = (mtr.frame_count() / 4, 0);
        while pages_left > 0 {
            let record = table.parse(version.image())?;
            let stamp = table.stamp_of(&record);
            if !record.is_delete_marked() && self.is_of(mtr, entry, &record, &mut scratch)? {
                return Ok(true);
            }
            drop(record);
            if mtr.core.history.read().is_settled(stamp.trx)
                || !mtr.older_version(table, stamp, &mut version)?
            {
                return Ok(false);
            }
            pages_left -= usize::from(std::mem::replace(&mut last_page, stamp.roll_ptr.0 >> 16) != last_page);
        }
        Ok(true)
    }
}
