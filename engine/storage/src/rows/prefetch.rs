//! Reading the leaves that coming inserts, rollback or purge need side by side, and not one after another.

use std::rc::Rc;

use ringspace_format::PageId;
use ringspace_format::layout::ROW_ID_LEN;
use ringspace_format::record::{Record, RecordBuf};
use ringspace_format::row::Row;
use ringspace_format::tree::Scan;

use super::version::Key;
use crate::core::Core;
use crate::dictionary::TableMeta;
use crate::mtr::{Mtr, Stall, Step};
use crate::undo::{Change, Next, UndoPtr};

/// How many rows are looked at together.
pub(super) const WINDOW_ROWS: usize = 32;

/// A hidden row id is not known yet, but it will be the highest.
const NEXT_ROW_ID: &[u8] = &[0xff; ROW_ID_LEN];

/// Looking ahead doubles the searching, so it is done only while the core is missing pages.
#[derive(Default)]
pub(super) struct Lookahead {
    rows: usize,
    pages_read: u64,
}

impl Lookahead {
    /// Call it for each row.
    pub(super) fn is_due(&mut self, core: &Core) -> bool {
        self.rows += 1;
        if self.rows % WINDOW_ROWS != 1 {
            return false;
        }
        let now = core.stats.borrow().counters.pages_read;
        std::mem::replace(&mut self.pages_read, now) < now && self.rows > 1
    }
}

/// The pages that searches stalled on.
#[derive(Default)]
struct Absent(Vec<PageId>);

impl Absent {
    fn note<T>(&mut self, outcome: Step<T>) -> Option<T> {
        if let Err(Stall::Missing(id)) = outcome {
            self.0.push(id);
        }
        outcome.ok()
    }
}

impl Core {
    async fn prefetch(self: &Rc<Self>, mut search: impl FnMut(&mut Mtr<'_>, &mut Absent) -> Step<()>) {
        let mut absent = Absent::default();
        // Whoever needs a page meets its error then.
        let _ = self.step(|mtr| search(mtr, &mut absent).or(Ok(()))).await;
        for pages in absent.0.chunk_by(|left, right| left.space == right.space) {
            self.read_bundles_ahead(pages[0].space, pages.iter().map(|id| id.page));
        }
    }

    pub(super) async fn prefetch_inserts<'a>(
        self: &Rc<Self>,
        table: &TableMeta,
        rows: impl Iterator<Item = Row<'a>> + Clone,
    ) {
        self.prefetch(|mtr, absent| {
            for tree in (0..table.layout.indexes().len()).map(|index| table.tree(index)) {
                let fields = &tree.layout.fields()[..tree.layout.key_len()];
                for row in rows.clone() {
                    let key: Key<'_> = fields
                        .iter()
                        .map(|field| {
                            field.column().map_or(Some(NEXT_ROW_ID), |column| field.cut(row.get(column)))
                        })
                        .collect();
                    absent.note(tree.locate(mtr.space(table.space()), &key));
                }
            }
            Ok(())
        })
        .await;
    }

    /// Forward is the way of purge, through the log; backward that of a rollback, through one transaction.
    pub(super) async fn prefetch_undo(self: &Rc<Self>, first: UndoPtr, direction: Scan) {
        self.prefetch(|mtr, absent| {
            let (mut position, mut copies) = (Some(first), Default::default());
            for _ in 0..WINDOW_ROWS {
                let Some(at) = position else { break };
                position = match mtr.next_undo(at)? {
                    Next::Record(_, next) | Next::Page(next) if direction == Scan::Forward => Some(next),
                    Next::Record(undo, _) => undo.previous,
                    _ => None,
                };
                let _ = mtr.search_for_undo(at, direction, &mut copies, absent);
            }
            Ok(())
        })
        .await;
    }
}

impl Mtr<'_> {
    fn search_for_undo(
        &mut self,
        at: UndoPtr,
        direction: Scan,
        [logged, newest, entry]: &mut [RecordBuf; 3],
        absent: &mut Absent,
    ) -> Step<()> {
        let (core, undo) = (self.core, self.read_undo(at)?);
        let (image, is_whole) = match undo.change {
            Change::Insert(key) if direction == Scan::Backward => (key, false),
            Change::Update { old, garbage, .. } if garbage || direction == Scan::Backward => (old, true),
            _ => return Ok(()),
        };
        let Some(table) = core.shared.table_by_id(undo.table) else { return Ok(()) };
        let layout = table.layout.clustered();
        logged.copy_from(image, layout.is_compact());
        let logged =
            Record::from_image(if is_whole { layout.leaf() } else { layout.node_pointer() }, logged.image())?;
        let found = absent.note(self.newest_version(&table, &table.key_of(&logged), newest)).flatten();
        let newest = found.map(|_| table.parse(newest.image())).transpose()?;
        for index in table.secondaries().filter(|index| {
            !is_whole
                || newest
                    .as_ref()
                    .is_none_or(|newest| newest.is_delete_marked() || index.differs(&logged, newest))
        }) {
            let versions = is_whole
                .then_some(&logged)
                .into_iter()
                .chain(newest.as_ref().filter(|_| direction == Scan::Backward));
            // The long values of a version may have been freed already.
            for version in versions.filter(|version| !version.has_off_page()) {
                index.derive(self, version, entry)?;
                absent.note(index.locate(self, entry));
            }
        }
        Ok(())
    }
}
