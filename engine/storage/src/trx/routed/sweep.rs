//! Changing or locking rows in several partitions. They take turns, and the editor travels from core to core.

use std::collections::VecDeque;
use std::sync::Arc;

use ringspace_format::row::{Row, RowBatch};

use super::choose_leaves;
use crate::dictionary::Table;
use crate::error::{Code, Error, Result};
use crate::rows::{Edit, Modified, Position, Reader, Scan, Steering};
use crate::trx::{Access, Transaction};

pub(in crate::trx) type Editor = Box<dyn FnMut(Row<'_>, &mut RowBatch) -> Result<Edit> + Send>;

/// One partition's part of the scan.
struct Lane {
    reader: Reader,
    /// Of its next row, if that is known.
    position: Position,
}

pub(in crate::trx) struct Sweep {
    table: Table,
    /// Those that are not done. If order matters, they are in that of their positions.
    lanes: VecDeque<Lane>,
    /// Away during a turn.
    editor: Option<Editor>,
    is_ordered: bool,
    /// Where rows may move to.
    within: Option<Vec<usize>>,
    width: usize,
    rows_left: u64,
    /// The first statement whose rows are passed over.
    since: u32,
}

impl Sweep {
    pub(super) fn new(table: &Table, mut scan: Scan, editor: Editor, since: u32) -> Result<Self> {
        let (leaves, within) = (choose_leaves(&table.0, &mut scan)?, scan.move_within.take());
        let lane = |(mut reader, &leaf): (Reader, _)| {
            reader.steering = Some(Box::new(Steering::new(Arc::clone(&table.0), leaf)));
            Lane { reader, position: Position::start() }
        };
        Ok(Self {
            table: table.clone(),
            editor: Some(editor),
            is_ordered: !scan.unordered,
            within,
            width: scan.columns.as_ref().map_or(table.definition().columns.len(), Vec::len),
            rows_left: scan.limit.unwrap_or(u64::MAX),
            since,
            lanes: Reader::of_partitions(&table.0, &leaves, scan)?
                .into_iter()
                .zip(&leaves)
                .map(lane)
                .collect(),
        })
    }

    pub(super) fn is_done(&self) -> bool {
        self.lanes.is_empty() || self.rows_left == 0
    }

    /// Locks rows and gives them; none only at the end.
    pub(super) async fn lock_next(&mut self, transaction: &mut Transaction) -> Result<RowBatch> {
        let mut locked = Some(RowBatch::new(self.width));
        while !self.is_done() && locked.as_ref().is_some_and(RowBatch::is_empty) {
            locked = self.turn(transaction, locked).await?.1;
        }
        Ok(locked.unwrap_or_else(|| RowBatch::new(self.width)))
    }

    /// Lets the first lane go on until it is done, is past the second, or has a batch of rows to hand over.
    async fn turn(
        &mut self,
        transaction: &mut Transaction,
        mut locked: Option<RowBatch>,
    ) -> Result<(Modified, Option<RowBatch>)> {
        let (Some(Lane { mut reader, position }), Some(mut editor)) =
            (self.lanes.pop_front(), self.editor.take())
        else {
            return Err(Error::new(Code::QUERY_INTERRUPTED, "the scan was interrupted"));
        };
        reader.limit_to(self.rows_left);
        if let Some(steering) = &mut reader.steering {
            steering.fence = self.lanes.front().filter(|_| self.is_ordered).map(|next| next.position.clone());
        }
        let (piece, since) = (Table(Arc::clone(&reader.table)), self.since);
        let turn = transaction.write(&piece, move |writer| async move {
            let modified = writer.modify(&mut reader, since, &mut *editor, locked.as_mut()).await?;
            Ok((reader, editor, modified, locked))
        });
        let (mut reader, editor, modified, locked) = turn.await?;
        self.editor = Some(editor);
        self.rows_left -= modified.matched;
        let mut next = None;
        if let Some(steering) = &mut reader.steering {
            if !steering.departures.is_empty() {
                transaction.scatter(&self.table, self.within.as_deref(), &steering.departures).await?;
                steering.departures.clear();
            }
            next = steering.next.take();
        }
        match next {
            _ if reader.is_done() => {}
            None => self.lanes.push_front(Lane { reader, position }),
            Some(position) => {
                let course = reader.course(&self.table.0);
                let is_ahead =
                    |other: &Lane| course.compare(other.position.place(), position.place()).is_le();
                self.lanes.insert(self.lanes.partition_point(is_ahead), Lane { reader, position });
            }
        }
        Ok((modified, locked))
    }
}

impl Transaction {
    pub(in crate::trx) async fn modify_routed(
        &mut self,
        table: &Table,
        scan: Scan,
        editor: Editor,
    ) -> Result<Modified> {
        self.use_table(table, Access::Write).await?;
        let (start, mut total) = (self.savepoint(), Modified::default());
        let mut sweep = Sweep::new(table, scan, editor, self.statement)?;
        while !sweep.is_done() {
            match sweep.turn(self, None).await {
                Ok((Modified { matched, changed }, _)) => {
                    total = Modified { matched: total.matched + matched, changed: total.changed + changed };
                }
                Err(error) if self.is_active() => return self.rollback_to(start).await.and(Err(error)),
                Err(error) => return Err(error),
            }
        }
        Ok(total)
    }
}
