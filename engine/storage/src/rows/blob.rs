//! Off-page values, written, read and freed a few pages at a time.
//!
//! A chain's life is kept in the undo log and not in the references to it, so versions of a row, and a row
//! whose key changed, share chains freely.

use ringspace_format::PageNo;
use ringspace_format::blob::BlobRef;
use ringspace_format::lob::ChainFormat;
use ringspace_format::record::Record;
use ringspace_format::row::RowBatch;
use std::rc::Rc;

use crate::core::Core;
use crate::dictionary::TableMeta;
use crate::error::Result;
use crate::mtr::{Mtr, Step};
use crate::trx::UndoWriter;
use crate::undo::{Change, UndoPtr};

const PAGES_FREED_PER_STEP: usize = 16;
const READ_AHEAD_PAGES: usize = 32;

impl TableMeta {
    pub(super) fn chain_format(&self) -> ChainFormat {
        ChainFormat::of(self.layout.clustered())
    }
}

impl Core {
    /// Writes a chain that the rollback of `undo`'s statement frees.
    pub(super) async fn write_blob(
        &self,
        table: &TableMeta,
        undo: UndoWriter<'_>,
        bytes: &[u8],
    ) -> Result<BlobRef> {
        let format = table.chain_format();
        let mut portions = format.portions(bytes);
        let mut ends: Option<(PageNo, PageNo)> = None;
        while let Some((parts, _)) = portions.next_portion() {
            undo.part.trx.check_open()?;
            let written = self.step(|mtr| {
                let (mut undo, mut ends) = (undo.renewed(), ends);
                for part in parts.clone() {
                    let page = format.append(
                        mtr.space(table.space()),
                        table.tree(0).root.leaf,
                        ends.map(|ends| ends.1),
                        part,
                    )?;
                    if ends.is_none() {
                        undo.append(mtr, Change::BlobWritten(Some(page)))?;
                    }
                    ends = Some((ends.map_or(page, |ends| ends.0), page));
                }
                Ok((undo, ends))
            });
            let (undo, reached) = written.await?;
            undo.keep();
            ends = reached;
            self.pace_by(if table.layout.clustered().block_size().is_some() { 128 } else { 32 }).await;
        }
        let (first, _) = ends.expect("an off-page value is not empty");
        Ok(format.reference(table.space(), first, bytes.len() as u32))
    }

    async fn read_blob(
        self: &Rc<Self>,
        table: &TableMeta,
        reference: BlobRef,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let (capacity, end) = (table.chain_format().capacity(), out.len() + reference.len as usize);
        let mut reader = table.chain_format().reader(reference, out.len());
        while let Some(next) = reader.next_page() {
            let pages = end.saturating_sub(out.len()).div_ceil(capacity).clamp(1, READ_AHEAD_PAGES) as u32;
            if pages > 2 {
                // A guess, but a long chain mostly lies in whole extents.
                self.read_ahead(table.space(), (next.0..next.0.saturating_add(pages)).map(PageNo));
            }
            let goal = out.len() + pages as usize * capacity;
            self.step(|mtr| {
                table.check_readable(self)?;
                while out.len() < goal && reader.next_page().is_some() {
                    reader.read_page(mtr.space(table.space()), out)?;
                }
                Ok(())
            })
            .await?;
            self.pace_by(pages).await;
        }
        Ok(())
    }

    /// Adds a row of the whole values of `fields` of a clustered record.
    pub(crate) async fn push_whole_row(
        self: &Rc<Self>,
        table: &TableMeta,
        record: &Record<'_>,
        fields: &[usize],
        out: &mut RowBatch,
    ) -> Result<()> {
        let mut whole = Vec::new();
        for &field in fields {
            let value = record.value(field);
            let Some(reference) = value.reference else {
                out.push_field(value.local);
                continue;
            };
            whole.clear();
            whole.extend_from_slice(value.local.unwrap_or_default());
            Box::pin(self.read_blob(table, BlobRef::from_bytes(reference), &mut whole)).await?;
            out.push_field(Some(&whole));
        }
        out.end_row();
        Ok(())
    }
}

impl Mtr<'_> {
    /// Frees the start of the chain that the undo record `at` names. True when nothing is left.
    pub(super) fn free_blob(
        &mut self,
        table: &TableMeta,
        at: UndoPtr,
        mut first: Option<PageNo>,
    ) -> Step<bool> {
        for _ in 0..PAGES_FREED_PER_STEP {
            let Some(page) = first else { break };
            first =
                table.chain_format().free_first(self.space(table.space()), table.tree(0).root.leaf, page)?;
        }
        self.set_undo_blob(at, first)?;
        Ok(first.is_none())
    }
}

/// The chains that a record refers to.
pub(super) fn chains<'a>(record: &'a Record<'_>) -> impl Iterator<Item = PageNo> + 'a {
    let values = record.values().take(if record.has_off_page() { usize::MAX } else { 0 });
    values.filter_map(|value| Some(BlobRef::from_bytes(value.reference?).page))
}
