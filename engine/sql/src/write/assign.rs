//! Gives columns their values: from expressions, from their defaults, and by `SET`.

use ringspace_format::row::{Row, RowBatch};
use ringspace_format::schema::{Column, ColumnDefault, TableDef};
use ringspace_format::types::ColumnType;

use crate::error::{Code, Error, Result, code, unsupported, value_error};
use crate::expr::{Binder, Context, Expr, Frame, Node};
use crate::syntax::ast;
use crate::value::{Type, Value, store};

/// What a column is set to; `None` is `DEFAULT`.
pub(super) type Source = Option<Expr>;

pub(super) fn bind_source(value: &ast::Expr, column: &Column, binder: &mut Binder) -> Result<Source> {
    if *value == ast::Expr::Default {
        return Ok(None);
    }
    let expr = binder.bind(value)?;
    // An ENUM goes into text by its label, and a BIT into a number by its value.
    Ok(Some(match (&expr.node, &column.ty) {
        (Node::Hex(_), ColumnType::Bit { .. }) => expr,
        (_, ty) => expr.facing(Type::of_column(ty)),
    }))
}

pub(super) fn in_column(error: Error, column: &Column) -> Error {
    Error::new(error.code(), format!("Column '{}': {error}", column.name))
}

pub(super) fn push_null(column: &Column, row: &mut RowBatch) -> Result<()> {
    if !column.nullable && !column.auto_increment {
        return Err(Error::new(Code::BAD_NULL_ERROR, format!("Column '{}' cannot be null", column.name)));
    }
    row.push_field(None);
    Ok(())
}

pub(super) fn push_value(value: &Value, ty: Type, column: &Column, row: &mut RowBatch) -> Result<()> {
    if value.is_null() {
        return push_null(column, row);
    }
    row.push_with(|out| store(value, ty, &column.ty, out)).map_err(|error| in_column(error, column))
}

fn push_now(column: &Column, context: &Context, row: &mut RowBatch) -> Result<()> {
    row.push_with(|out| column.ty.encode_now(context.clock(), out)).map_err(value_error)
}

pub(super) fn push_default(column: &Column, context: &Context, row: &mut RowBatch) -> Result<()> {
    match &column.default {
        ColumnDefault::Value(stored) => row.push_field(Some(stored)),
        ColumnDefault::Now => return push_now(column, context, row),
        ColumnDefault::Expression(_) => {
            return Err(unsupported(format_args!("the DEFAULT expression of column {}", column.name)));
        }
        ColumnDefault::None if column.nullable || column.auto_increment => row.push_field(None),
        ColumnDefault::None if matches!(column.ty, ColumnType::Enum { .. }) => {
            return push_value(&Value::Integer(1), Type::SIGNED, column, row);
        }
        ColumnDefault::None => {
            return Err(Error::new(
                code::NO_DEFAULT_FOR_FIELD,
                format!("Field '{}' doesn't have a default value", column.name),
            ));
        }
    }
    Ok(())
}

pub(super) fn push_source(source: &Source, column: &Column, frame: &Frame, row: &mut RowBatch) -> Result<()> {
    let Some(expr) = source else { return push_default(column, frame.context, row) };
    push_value(&expr.eval(frame)?, expr.ty, column, row)?;
    if row.size_bytes() > crate::expr::MAX_ROW_BYTES { Err(crate::expr::row_too_large()) } else { Ok(()) }
}

#[derive(Debug)]
struct Target {
    slot: usize,
    column: usize,
    source: Source,
}

/// The `SET` list of an `UPDATE`, in which each assignment sees the results of those before it.
#[derive(Debug)]
pub(super) struct Assignments {
    /// Each makes a new row from the last; a new one starts only where an assignment needs an earlier result.
    /// Within one, the targets are in slot order.
    passes: Vec<Vec<Target>>,
    /// The slots and columns that `ON UPDATE CURRENT_TIMESTAMP` sets if anything else changes.
    clocks: Vec<(usize, usize)>,
}

impl Assignments {
    /// The table is the first in the binder's scope.
    pub fn bind(assignments: &[ast::Assignment], binder: &mut Binder) -> Result<Self> {
        binder.clause = "field list";
        let definition = binder.scope.tables[0].definition.clone();
        let mut passes: Vec<Vec<Target>> = Vec::new();
        for (name, value) in assignments {
            let place = binder.scope.require(name, binder.clause)?;
            let (slot, column) = (binder.scope.slot(place), place.1);
            let source = bind_source(value, &definition.columns[column], binder)?;
            let depends_on = |earlier: &Target| {
                let reads = |node: &Node| matches!(node, Node::Column(read, _) if *read == earlier.slot);
                earlier.slot == slot || source.as_ref().is_some_and(|expr| expr.any(&reads))
            };
            match passes.last_mut() {
                Some(pass) if !pass.iter().any(depends_on) => pass.push(Target { slot, column, source }),
                _ => passes.push(vec![Target { slot, column, source }]),
            }
        }
        passes.iter_mut().for_each(|pass| pass.sort_by_key(|target| target.slot));
        let is_assigned = |column: usize| passes.iter().flatten().any(|target| target.column == column);
        let clocks = (0..definition.columns.len())
            .filter(|&column| definition.columns[column].on_update_now && !is_assigned(column));
        Ok(Self { clocks: clocks.map(|column| (binder.scope.slot((0, column)), column)).collect(), passes })
    }

    /// Adds the new row to the empty batch `out`.
    pub fn apply(
        &self,
        definition: &TableDef,
        old: Row,
        context: &Context,
        out: &mut RowBatch,
    ) -> Result<()> {
        let mut previous: Option<RowBatch> = None;
        for (number, pass) in self.passes.iter().enumerate() {
            if number > 0 {
                previous = Some(std::mem::replace(out, RowBatch::new(old.width())));
            }
            let row = previous.as_ref().map_or(old, |previous| previous.row(0));
            let mut targets = pass.iter().peekable();
            for (slot, field) in row.fields().enumerate() {
                match targets.next_if(|target| target.slot == slot) {
                    Some(target) => push_source(
                        &target.source,
                        &definition.columns[target.column],
                        &context.frame().with(row),
                        out,
                    )?,
                    None => out.push_field(field),
                }
            }
            out.end_row();
        }
        if self.clocks.is_empty() || out.row(0).fields().eq(old.fields()) {
            return Ok(());
        }
        let changed = std::mem::replace(out, RowBatch::new(old.width()));
        for (slot, field) in changed.row(0).fields().enumerate() {
            match self.clocks.iter().find(|(clock, _)| *clock == slot) {
                Some(&(_, column)) => push_now(&definition.columns[column], context, out)?,
                None => out.push_field(field),
            }
        }
        out.end_row();
        Ok(())
    }
}
