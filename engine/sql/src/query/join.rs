//! Joins of tables that are in memory: those of INFORMATION_SCHEMA.

use std::collections::HashMap;

use ringspace_format::row::{Row, RowBatch};
use ringspace_format::types::ColumnType;

use crate::error::Result;
use crate::expr::{Context, Expr, Node, Operation};
use crate::syntax::ast::Comparison;

/// The combinations that one step tries at most.
const STEP_TRIES: usize = 1024;

#[derive(Debug)]
pub(crate) struct Joined {
    rows: RowBatch,
    outer: bool,
    /// Reads the slots of this table and of those before it.
    condition: Option<Expr>,
    lookup: Option<Lookup>,
}

/// The rows by an integer column that must equal one of an earlier table, such as `SPACE`.
#[derive(Debug)]
struct Lookup {
    earlier_slot: usize,
    rows_by_value: HashMap<Vec<u8>, Vec<usize>>,
}

/// An earlier slot and one of `slots` that `condition` requires to be equal.
fn equal_slots(condition: &Expr, slots: &std::ops::Range<usize>) -> Option<(usize, usize)> {
    match &condition.node {
        Node::Apply(Operation::And, parts) => parts.iter().find_map(|part| equal_slots(part, slots)),
        Node::Apply(Operation::Compare(Comparison::Equal, _), pair) => {
            let ((a, a_type), (b, b_type)) = (pair[0].as_column()?, pair[1].as_column()?);
            let is_integer = a_type == b_type && matches!(a_type, ColumnType::Int { .. });
            (is_integer && a.min(b) < slots.start && slots.contains(&a.max(b)))
                .then_some((a.min(b), a.max(b)))
        }
        _ => None,
    }
}

impl Joined {
    pub fn new(rows: RowBatch, outer: bool, condition: Option<Expr>) -> Self {
        Self { rows, outer, condition, lookup: None }
    }

    /// Spares the tables a pass over all their rows where their conditions or `filter` allow.
    pub fn add_lookups(tables: &mut [Self], filter: Option<&Expr>) {
        let mut first = 0;
        for table in tables {
            let slots = first..first + table.rows.width();
            let mut conditions = table.condition.iter().chain(filter.filter(|_| !table.outer));
            table.lookup = conditions.find_map(|condition| equal_slots(condition, &slots)).map(
                |(earlier_slot, own_slot)| {
                    let mut rows_by_value = HashMap::<_, Vec<_>>::new();
                    for (position, row) in table.rows.iter().enumerate() {
                        rows_by_value
                            .entry(row.get(own_slot - first).unwrap_or_default().to_vec())
                            .or_default()
                            .push(position);
                    }
                    Lookup { earlier_slot, rows_by_value }
                },
            );
            first = slots.end;
        }
    }

    /// The `attempt`th row that may go with `earlier`.
    fn candidate(&self, earlier: Row, attempt: usize) -> Option<Row<'_>> {
        let position = match &self.lookup {
            Some(lookup) => *lookup.rows_by_value.get(earlier.get(lookup.earlier_slot)?)?.get(attempt)?,
            None => attempt,
        };
        (position < self.rows.len()).then(|| self.rows.row(position))
    }
}

/// One table's place in the nested loops.
struct Level {
    /// The combination of the tables before it.
    earlier: RowBatch,
    attempt: usize,
    matched: bool,
}

pub(super) struct JoinCursor(Vec<Level>);

impl JoinCursor {
    pub fn new() -> Self {
        Self(vec![Level { earlier: RowBatch::single([]), attempt: 0, matched: false }])
    }

    /// The next combinations, perhaps none yet; `None` at the end. No tables at all make one empty row.
    pub fn next(&mut self, tables: &[Joined], context: &Context) -> Result<Option<RowBatch>> {
        let mut out = RowBatch::new(tables.iter().map(|table| table.rows.width()).sum());
        let was_done = self.0.is_empty();
        for _ in (0..STEP_TRIES).take_while(|_| !context.work.is_turn_over()) {
            let depth = self.0.len();
            let Some(level) = self.0.last_mut() else { break };
            let earlier = level.earlier.row(0);
            let Some(table) = tables.get(depth - 1) else {
                out.push_row(earlier.fields());
                self.0.pop();
                continue;
            };
            let combined = match table.candidate(earlier, level.attempt) {
                Some(row) => {
                    level.attempt += 1;
                    let combined = RowBatch::single(earlier.fields().chain(row.fields()));
                    let frame = context.frame().with(combined.row(0));
                    if !table.condition.as_ref().map_or(Ok(true), |condition| condition.holds(&frame))? {
                        continue;
                    }
                    combined
                }
                None if table.outer && !level.matched => {
                    RowBatch::single(earlier.fields().chain(std::iter::repeat_n(None, table.rows.width())))
                }
                None => {
                    self.0.pop();
                    continue;
                }
            };
            level.matched = true;
            self.0.push(Level { earlier: combined, attempt: 0, matched: false });
        }
        Ok((!was_done).then_some(out))
    }
}
