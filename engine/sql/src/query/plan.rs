//! Turns a `SELECT` into a [`Query`].

use std::sync::Arc;

use ringspace_format::row::RowBatch;
use ringspace_format::schema::IndexKind;
use ringspace_storage::Table;

use super::group::Grouping;
use super::join::Joined;
use super::{Query, SortKey, Source, Stored, TableAccess, Wishes};
use crate::catalog::View;
use crate::error::{Error, Result, code, unsupported};
use crate::expr::{Binder, Expr, Node, Operation, Scope, ScopeTable};
use crate::syntax::ast::{
    self, AggregateFunction, ColumnName, Comparison, Ordered, Select, SelectItem, TableReference,
};
use crate::syntax::{Literal, ObjectName};
use crate::value::Type;
use crate::{ColumnOrigin, ResultColumn};

/// Each table of a join is copied into memory.
const MAX_JOINED_TABLES: usize = 8;
const MAX_RESULT_COLUMNS: usize = 4096;

/// What a name in `FROM` stands for.
pub(crate) enum Relation {
    Table(Table),
    View { name: &'static str, view: Arc<View>, rows: RowBatch },
}

pub(crate) trait Relations {
    /// `filter` may spare a view the rows that it excludes.
    fn relation(&self, name: &ObjectName, filter: Option<&ast::Expr>) -> Result<Relation>;
}

pub(crate) fn plan_select(select: &Select, binder: &mut Binder, relations: &dyn Relations) -> Result<Query> {
    let (table, mut joined) = bind_from(select, binder, relations)?;
    binder.aggregates = Some(Vec::new());
    binder.aliases = bind_items(&select.items, binder)?;
    let (aggregates, aliases) = (binder.aggregates.take(), std::mem::take(&mut binder.aliases));
    let mut filter = binder.condition(select.selection.filter.as_ref(), "where clause")?;
    (binder.aliases, binder.clause) = (aliases, "group statement");
    let group_key = |key| SortKey::new(key_expression(key, binder)?, false);
    let group_keys = select.group_by.iter().map(group_key).collect::<Result<Vec<_>>>()?;
    binder.aggregates = aggregates;
    let having = bind_having(select, &group_keys, binder)?;
    let mut order = order_keys(&select.selection.order_by, binder)?;
    let aggregates = binder.aggregates.take().unwrap_or_default();
    let grouping = (!group_keys.is_empty() || !aggregates.is_empty())
        .then(|| Grouping::new(group_keys, aggregates))
        .transpose()?;

    let (names, outputs): (Vec<_>, Vec<_>) =
        std::mem::take(&mut binder.aliases).into_iter().map(|(name, expr)| (name, Stored::new(expr))).unzip();
    let is_one_row = grouping.as_ref().is_some_and(|grouping| grouping.keys.is_empty());
    let distinct = select.distinct && !is_one_row;
    if is_one_row {
        order.clear();
    } else if distinct {
        add_distinct_keys(&mut order, &outputs)?;
    }
    let may_be_null = grouping.is_some() || select.from.iter().any(|table| table.outer);
    let columns = names
        .into_iter()
        .zip(&outputs)
        .map(|(name, output)| describe(name, output, &binder.scope, may_be_null))
        .collect();

    let mut first_row_decides = false;
    let source = match table {
        Some(table) => {
            let extreme = grouping.as_ref().filter(|_| !select.locking).and_then(extreme_key);
            let wanted = if grouping.is_some() || distinct { extreme.as_slice() } else { &order };
            let limited = select.selection.limit.is_some() || extreme.is_some();
            let wishes = Wishes {
                scope: &binder.scope,
                hints: &select.from[0].hints,
                partitions: &select.from[0].partitions,
                filter: filter.as_ref(),
                order: wanted,
                limited,
            };
            let (access, is_ordered) = TableAccess::choose(table, &wishes)?;
            if let Some(key) = extreme.filter(|_| is_ordered) {
                first_row_decides = true;
                filter = Some(and_not_null(filter, key.value.expr));
            } else if is_ordered && grouping.is_none() && !distinct {
                order.clear();
            }
            Source::Table { access, locking: select.locking }
        }
        None => {
            Joined::add_lookups(&mut joined, filter.as_ref());
            Source::Joined(joined)
        }
    };
    let (offset, limit) = (select.selection.offset, select.selection.limit);
    let query = Query::new(source, binder.scope.slots.len(), filter, outputs);
    Ok(Query { grouping, first_row_decides, having, order, distinct, offset, limit, columns, ..query })
}

fn bind_from(
    select: &Select,
    binder: &mut Binder,
    relations: &dyn Relations,
) -> Result<(Option<Table>, Vec<Joined>)> {
    if select.from.len() > MAX_JOINED_TABLES {
        return Err(Error::new(
            code::TOO_MANY_TABLES,
            format!("Too many tables; a join takes {MAX_JOINED_TABLES} at most"),
        ));
    }
    let mut joined = Vec::new();
    let narrowing = select.selection.filter.as_ref().filter(|_| select.from.len() == 1);
    for reference in &select.from {
        match relations.relation(&reference.table, narrowing)? {
            Relation::Table(_) if select.from.len() > 1 => {
                return Err(unsupported("joins outside INFORMATION_SCHEMA"));
            }
            Relation::Table(table) => {
                binder.scope.tables.push(ScopeTable::of_table(&table, reference.alias.as_deref()));
                return Ok((Some(table), joined));
            }
            Relation::View { name, .. } if !reference.partitions.is_empty() => {
                let code = ringspace_format::partition::code::PARTITION_CLAUSE_ON_NONPARTITIONED;
                return Err(Error::new(code, format!("PARTITION () clause on non partitioned table {name}")));
            }
            Relation::View { name, view, rows } => {
                let table = ScopeTable::of_view(name, view, reference.alias.as_deref());
                if binder.scope.tables.iter().any(|earlier| earlier.alias == table.alias) {
                    return Err(Error::new(
                        code::NONUNIQ_TABLE,
                        format!("Not unique table/alias: '{}'", table.alias),
                    ));
                }
                binder.used_session = true;
                joined.push(Joined::new(rows, reference.outer, bind_join(reference, table, binder)?));
            }
        }
    }
    Ok((None, joined))
}

/// Adds `table` to the scope, and gives the condition on which it joins.
fn bind_join(reference: &TableReference, table: ScopeTable, binder: &mut Binder) -> Result<Option<Expr>> {
    let named = |table: Option<ObjectName>, name: &String| ColumnName { table, name: name.clone() };
    let earlier = reference.using.iter().map(|name| binder.scope.require(&named(None, name), "from clause"));
    let earlier = earlier.collect::<Result<Vec<_>>>()?;
    let own_name = ObjectName { database: None, name: table.alias.clone() };
    binder.scope.push_whole(table);
    let mut equalities = Vec::new();
    for (name, earlier) in reference.using.iter().zip(earlier) {
        let own = binder.scope.require(&named(Some(own_name.clone()), name), "from clause")?;
        binder.scope.tables[own.0].merged.push(own.1);
        let pair = vec![binder.scope.read(earlier), binder.scope.read(own)];
        equalities.push(binder.compare(Comparison::Equal, pair)?);
    }
    if equalities.is_empty() {
        return binder.condition(reference.condition.as_ref(), "on clause");
    }
    Ok(Some(Expr::apply(Operation::And, equalities, Type::SIGNED)))
}

fn bind_items(items: &[SelectItem], binder: &mut Binder) -> Result<Vec<(String, Expr)>> {
    binder.clause = "field list";
    let mut bound = Vec::with_capacity(items.len());
    for item in items {
        match item {
            SelectItem::One { expr, name } => bound.push((name.clone(), binder.bind(expr)?.settled())),
            SelectItem::All(wanted) => {
                for place in binder.scope.all_columns(wanted.as_ref())? {
                    bound.push((binder.scope.column(place).name.clone(), binder.scope.read(place)));
                }
            }
        }
        if bound.len() > MAX_RESULT_COLUMNS {
            return Err(Error::new(
                code::TOO_MANY_FIELDS,
                format!("Too many columns; a result has {MAX_RESULT_COLUMNS} at most"),
            ));
        }
    }
    Ok(bound)
}

/// A name in `HAVING` means a grouped column if there is one, and otherwise first an alias.
fn bind_having(select: &Select, group_keys: &[SortKey], binder: &mut Binder) -> Result<Option<Expr>> {
    let grouped = group_keys.iter().filter_map(|key| key.value.expr.as_column());
    let grouped = grouped.map(|(slot, _)| binder.scope.slots[slot]).collect::<Vec<_>>();
    for (position, &place) in grouped.iter().enumerate() {
        binder.aliases.insert(position, (binder.scope.column(place).name.clone(), binder.scope.read(place)));
    }
    binder.prefer_aliases = true;
    let having = binder.condition(select.having.as_ref(), "having clause");
    binder.prefer_aliases = false;
    binder.aliases.drain(..grouped.len());
    having
}

/// A key of `GROUP BY` or `ORDER BY`, where a number is a position in the select list.
fn key_expression(key: &ast::Expr, binder: &mut Binder) -> Result<Expr> {
    match key {
        ast::Expr::Literal(Literal::Number(digits)) if digits.bytes().all(|byte| byte.is_ascii_digit()) => {
            let position =
                digits.parse::<usize>().ok().filter(|position| (1..=binder.aliases.len()).contains(position));
            let unknown = || {
                Error::new(code::BAD_FIELD_ERROR, format!("Unknown column '{digits}' in '{}'", binder.clause))
            };
            binder.alias(position.ok_or_else(unknown)? - 1)
        }
        _ => binder.bind(key),
    }
}

pub(crate) fn order_keys(order_by: &[Ordered<ast::Expr>], binder: &mut Binder) -> Result<Vec<SortKey>> {
    binder.clause = "order clause";
    let mut keys = Vec::with_capacity(order_by.len());
    for Ordered { key, descending } in order_by {
        binder.prefer_aliases = matches!(key, ast::Expr::Column(_));
        let expr = key_expression(key, binder)?;
        if !expr.is_fixed() {
            keys.push(SortKey::new(expr, *descending)?);
        }
    }
    binder.prefer_aliases = false;
    Ok(keys)
}

/// One sort serves `DISTINCT` and `ORDER BY` both, because equal rows have equal order keys.
fn add_distinct_keys(order: &mut Vec<SortKey>, outputs: &[Stored]) -> Result<()> {
    fn is_determined(expr: &Expr, outputs: &[Stored]) -> bool {
        outputs.iter().any(|output| output.expr.node == expr.node)
            || match &expr.node {
                Node::Apply(operation, arguments) => {
                    !matches!(operation, Operation::Random(_))
                        && arguments.iter().all(|argument| is_determined(argument, outputs))
                }
                _ => expr.is_fixed(),
            }
    }
    if let Some(position) = order.iter().position(|key| !is_determined(&key.value.expr, outputs)) {
        let message = format!(
            "Expression #{} of ORDER BY is not in the SELECT list, which DISTINCT requires",
            position + 1
        );
        return Err(Error::new(code::FIELD_IN_ORDER_NOT_SELECT, message));
    }
    for output in outputs {
        if !order.iter().any(|key| key.value.expr == output.expr) {
            order.push(SortKey::new(output.expr.clone(), false)?);
        }
    }
    Ok(())
}

/// The order whose first row gives the only aggregate, if that is the `MIN` or `MAX` of a column.
fn extreme_key(grouping: &Grouping) -> Option<SortKey> {
    let ([], [aggregate]) = (&grouping.keys[..], &grouping.aggregates[..]) else { return None };
    let argument = aggregate.arguments.first()?;
    // ENUM and SET are indexed by number but compared as text.
    argument.as_column().filter(|(_, ty)| ty.is_string() || ty.collation().is_none())?;
    let descending = match aggregate.function {
        AggregateFunction::Minimum => false,
        AggregateFunction::Maximum => true,
        _ => return None,
    };
    SortKey::new(argument.clone(), descending).ok()
}

fn and_not_null(filter: Option<Expr>, value: Expr) -> Expr {
    let test = |operation, arguments| Expr::apply(operation, arguments, Type::SIGNED);
    let not_null = test(Operation::Not, vec![test(Operation::IsNull, vec![value])]);
    test(Operation::And, filter.into_iter().chain([not_null]).collect())
}

fn describe(name: String, output: &Stored, scope: &Scope, may_be_null: bool) -> ResultColumn {
    let mut described = ResultColumn::new(name, (*output.ty).clone());
    if let Some((slot, _)) = output.expr.as_column() {
        let place = scope.slots[slot];
        let (table, column) = (&scope.tables[place.0], scope.column(place));
        let primary = table.definition.indexes.first().filter(|index| index.kind == IndexKind::Primary);
        described.nullable = column.nullable || may_be_null;
        described.zerofill_width = crate::schema::zerofill_width(column);
        described.origin = Some(ColumnOrigin {
            database: table.database.clone(),
            table: table.name.clone(),
            table_alias: table.alias.clone(),
            column: column.name.clone(),
            primary_key: primary.is_some_and(|index| index.parts.iter().any(|part| part.column == place.1)),
            auto_increment: column.auto_increment,
        });
    }
    described
}
