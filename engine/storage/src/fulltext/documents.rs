//! What the writing of rows, and its rollback, does to documents.

use std::fmt::Display;
use std::rc::Rc;

use ringspace_format::TrxId;
use ringspace_format::layout::AuxiliaryKind;
use ringspace_format::record::{Record, RecordBuf};

use super::auxiliary::DOCUMENT_COUNT;
use super::{DocumentId, Documents, Run, code};
use crate::core::Core;
use crate::error::{Error, Result};
use crate::mtr::{Mtr, Step};

/// As in InnoDB, a declared id may not be this far past the next unused one.
const MAX_GAP: u64 = 65_535;

/// One step looks at no more records of DELETED to see whether ids can be used again.
const MAX_REWOUND_RECORDS: usize = 256;

/// What the change of one row means for the documents.
#[derive(Clone, Copy)]
pub(crate) struct DocumentChange<'a> {
    documents: Documents<'a>,
    removed: Option<DocumentId>,
    adds: bool,
}

impl<'a> Documents<'a> {
    fn id_in(self, record: &Record<'_>) -> DocumentId {
        DocumentId::of(record.field(self.fulltext.ids.field))
    }

    fn parse<'r>(self, record: &'r RecordBuf) -> Result<Record<'r>> {
        let parsed = Record::from_image(self.table.layout.clustered().leaf(), record.image());
        parsed.map_err(|damage| self.table.damaged(&damage))
    }

    fn invalid_id(self, cause: impl Display) -> Error {
        let message = format!("Invalid InnoDB FTS Doc ID in table {}: {cause}", self.table.record.name);
        Error::new(code::INVALID_DOCUMENT_ID, message)
    }

    pub(crate) fn inserting(self) -> DocumentChange<'a> {
        DocumentChange { documents: self, removed: None, adds: true }
    }

    pub(crate) fn deleting(self, old: &Record<'_>) -> DocumentChange<'a> {
        DocumentChange { documents: self, removed: Some(self.id_in(old)), adds: false }
    }

    /// `None` if the row stays the same document.
    pub(crate) fn updating(
        self,
        old: &Record<'_>,
        changed_columns: impl Iterator<Item = usize> + Clone,
    ) -> Result<Option<DocumentChange<'a>>> {
        let declared = self.fulltext.ids.column;
        let has_new_text = changed_columns.clone().any(|column| self.fulltext.columns.contains(&column));
        let id_column = declared.unwrap_or(self.table.record.def.columns.len());
        let has_new_id = changed_columns.clone().any(|column| column == id_column);
        if has_new_text && declared.is_some() && !has_new_id {
            return Err(self.invalid_id("a row whose indexed text changes needs a new, higher FTS_DOC_ID"));
        }
        Ok((has_new_text || has_new_id).then(|| DocumentChange { adds: true, ..self.deleting(old) }))
    }

    fn count(self, mtr: &mut Mtr<'_>, added: bool, removed: bool) -> Step<()> {
        if added == removed {
            return Ok(());
        }
        let count = self.config(mtr, DOCUMENT_COUNT)?;
        self.set_config(mtr, DOCUMENT_COUNT, count.saturating_add_signed(if added { 1 } else { -1 }))
    }

    /// For the step in which a rollback puts `restored` in place of `undone`. `None` is no live row.
    pub(crate) fn take_back(
        self,
        mtr: &mut Mtr<'_>,
        trx: TrxId,
        restored: Option<&Record<'_>>,
        undone: Option<&Record<'_>>,
    ) -> Step<()> {
        let (restored, undone) = (restored.map(|row| self.id_in(row)), undone.map(|row| self.id_in(row)));
        if restored == undone {
            return Ok(());
        }
        if let Some(document) = restored {
            self.forget_gone(mtr, AuxiliaryKind::Deleted, (document, document))?;
        }
        if let Some(document) = undone {
            self.note_rolled_back(mtr, document, trx)?;
        }
        self.count(mtr, restored.is_some(), undone.is_some())
    }

    /// Lets the declared ids from `first` on be used again, if all that were given out have been rolled back
    /// and the word tables know none of them. A statement that failed can then be repeated.
    async fn rewind(self, core: &Core, first: DocumentId) -> Result<()> {
        let _turn = self.fulltext.turn.lock().await;
        if first <= self.fulltext.state.lock().written {
            return Ok(());
        }
        let rewound = self.step(core, |mtr| {
            if self.last_document(mtr, self.fulltext.ids.tree)? >= first {
                return Ok(false);
            }
            let (mut from, mut records) = (Some(first), 0);
            while let Some(document) = from
                && let Some((_, gone)) = self.next_gone(mtr, AuxiliaryKind::Deleted, document)?
            {
                records += 1;
                if !gone.rolled_back || records > MAX_REWOUND_RECORDS {
                    return Ok(false);
                }
                from = gone.last.0.checked_add(1).map(DocumentId);
            }
            while self.forget_gone(mtr, AuxiliaryKind::Deleted, (first, DocumentId(u64::MAX)))? {}
            Ok(true)
        });
        if rewound.await? {
            let (state, last) = (&mut *self.fulltext.state.lock(), first.previous());
            (state.highest, state.complete) = (state.highest.min(last), state.complete.min(last));
            state.cache.truncate(first);
            state.recent.retain(|run| run.first < first);
            state.recent.iter_mut().for_each(|run| run.last = run.last.min(last));
        }
        Ok(())
    }
}

/// Call these in their order. `new` is the row's new record, if it has one.
impl DocumentChange<'_> {
    /// Before the row's step.
    pub(crate) async fn prepare(self, core: &Core, new: &RecordBuf) -> Result<()> {
        let Self { documents, adds, .. } = self;
        if adds && documents.fulltext.ids.column.is_some() {
            let document = documents.id_in(&documents.parse(new)?);
            if document <= documents.fulltext.state.lock().highest {
                Box::pin(documents.rewind(core, document)).await?;
            }
        }
        Ok(())
    }

    /// At the start of the step: gives the record its hidden id. Only then is it known which id is next.
    pub(crate) fn number(self, new: &mut RecordBuf) -> Result<()> {
        let fulltext = self.documents.fulltext;
        if self.adds && fulltext.ids.column.is_none() {
            let start = self.documents.parse(new)?.range(fulltext.ids.field).start - new.image().origin;
            let id = fulltext.state.lock().highest.next().stored();
            new.data_mut()[start..][..id.len()].copy_from_slice(&id);
        }
        Ok(())
    }

    /// At the end of the step.
    pub(crate) fn log(self, mtr: &mut Mtr<'_>, trx: TrxId, new: &RecordBuf) -> Step<()> {
        let Self { documents, removed, adds } = self;
        if adds {
            let (id, highest) =
                (documents.id_in(&documents.parse(new)?).0, documents.fulltext.state.lock().highest.0);
            // Failed inserts use up AUTO_INCREMENT values, and a limit on that gap could refuse every later row.
            let limits_gap = highest != 0 && !documents.table.counts_documents();
            if id <= highest || limits_gap && id - highest > MAX_GAP {
                let most = if limits_gap { highest.saturating_add(MAX_GAP) } else { u64::MAX };
                let cause =
                    format_args!("FTS_DOC_ID is {id}, and must be above {highest} and at most {most}");
                return Err(documents.invalid_id(cause).into());
            }
        }
        if let Some(document) = removed {
            documents.note_deleted(mtr, document, trx)?;
        }
        documents.count(mtr, adds, removed.is_some())
    }

    /// Straight after the step, with no wait in between, so that documents queue in the order of their ids.
    pub(crate) async fn finish(self, core: &Rc<Core>, trx: TrxId, new: &RecordBuf) -> Result<()> {
        let Self { documents, adds: true, .. } = self else { return Ok(()) };
        let record = documents.parse(new)?;
        let document = documents.id_in(&record);
        {
            let (state, history) = (&mut *documents.fulltext.state.lock(), core.history.read());
            state.highest = document;
            while state.recent.pop_front_if(|run| history.is_settled(run.trx)).is_some() {}
            match state.recent.back_mut() {
                Some(run) if run.trx == trx => run.last = document,
                _ => state.recent.push_back(Run { first: document, last: document, trx }),
            }
        }
        // A task that has used up its budget would otherwise yield before it joins the queue.
        let mut workspace = tokio::task::unconstrained(documents.fulltext.turn.lock()).await;
        documents.add_record(core, &mut workspace, document, &record).await
    }
}

impl crate::dictionary::TableMeta {
    /// Whether the AUTO_INCREMENT counter gives out the document ids. Rows must then be written in the order of
    /// its values, so each insert has the counter to itself.
    pub(crate) fn counts_documents(&self) -> bool {
        let declared = self.layout.document_ids().and_then(|ids| ids.column);
        declared.is_some() && declared == self.auto_increment_column
    }
}
