//! Picks the index through which a statement reads a table, and the ranges of it to read.
//!
//! There are no statistics: the index whose leading columns the condition pins down best wins.

use std::ops::Bound;

use ringspace_format::row::{Field, RowBatch};
use ringspace_format::schema::{Index, IndexKind, KeyPart, TableDef, same_name};
use ringspace_storage::{Access, KeyRange, Scan, Table, Transaction};

use super::prune::Pruning;
use super::restriction::{Cut, Interval, KeyColumn, Restriction, Shape};
use super::sort::SortKey;
use crate::error::{Error, Result, code};
use crate::expr::{Context, Expr, Frame, Match, Scope};
use crate::syntax::ast::{Comparison, IndexHint};

/// Lists of values for several columns multiply; past this many ranges, later columns are left to the filter.
const MAX_RANGES: usize = 20_000;

#[derive(Clone, Debug)]
pub(crate) struct TableAccess {
    pub table: Table,
    /// The column in each slot.
    pub columns: Vec<usize>,
    /// `None` reads the whole table in clustered order.
    pub index: Option<usize>,
    /// For the leading parts of the index.
    restrictions: Vec<Restriction>,
    backward: bool,
    /// Whether the statement counts on the order of the index.
    is_ordered: bool,
    pub pruning: Option<Box<Pruning>>,
    searches: Vec<Match>,
    /// The one among them whose rows are read, most relevant first.
    driver: Option<usize>,
}

/// What a statement wants of a table.
pub(crate) struct Wishes<'a> {
    pub scope: &'a Scope,
    pub hints: &'a [IndexHint],
    /// Of a `PARTITION` clause.
    pub partitions: &'a [String],
    pub filter: Option<&'a Expr>,
    pub order: &'a [SortKey],
    /// Only the first few rows in that order are wanted.
    pub limited: bool,
}

struct Candidate {
    position: usize,
    restrictions: Vec<Restriction>,
    /// Whether to go backward, if the index gives the wanted order.
    direction: Option<bool>,
}

impl Wishes<'_> {
    pub(super) fn slot_of(&self, column: usize) -> Option<usize> {
        self.scope.slots.iter().position(|&(_, found)| found == column)
    }

    fn restrictions(&self, index: &Index) -> Vec<Restriction> {
        let mut found = Vec::new();
        for part in &index.parts {
            let slot = self.slot_of(part.column);
            let Some(restriction) =
                self.filter.zip(slot).and_then(|(filter, slot)| Restriction::of(filter, slot))
            else {
                break;
            };
            let goes_on = restriction.shape() >= Shape::Points && part.prefix_chars.is_none();
            found.push(restriction);
            if !goes_on {
                break;
            }
        }
        found
    }

    /// `Some(backward)` if reading the index gives the wanted order.
    fn direction(&self, definition: &TableDef, index: &Index, restrictions: &[Restriction]) -> Option<bool> {
        let primary = definition.indexes.first().filter(|primary| primary.kind == IndexKind::Primary);
        let appended =
            primary.into_iter().flat_map(|primary| &primary.parts).take_while(|part| !part.descending);
        let appended = appended.filter(|part| !index.parts.contains(part));
        let (mut wanted, mut backward) = (self.order.iter().peekable(), None);
        for (position, part) in index.parts.iter().chain(appended).enumerate() {
            let Some(key) = wanted.peek().filter(|_| part.prefix_chars.is_none()) else { break };
            let is_constant = restrictions.get(position).is_some_and(Restriction::is_constant);
            if key.value.expr.as_column().is_some_and(|(slot, _)| Some(slot) == self.slot_of(part.column)) {
                let is_reversed = key.descending != part.descending;
                (is_constant || *backward.get_or_insert(is_reversed) == is_reversed).then_some(())?;
                wanted.next();
            } else if !is_constant {
                break;
            }
        }
        wanted.peek().is_none().then(|| backward.unwrap_or(false))
    }

    fn allows(&self, index: &Index) -> bool {
        let names = |hint: &IndexHint| hint.indexes.iter().any(|name| same_name(name, &index.name));
        let mut chosen = self.hints.iter().filter(|hint| !hint.ignore).peekable();
        (chosen.peek().is_none() || chosen.any(names))
            && !self.hints.iter().any(|hint| hint.ignore && names(hint))
    }

    /// Higher is better; `None` if reading the whole table is no worse.
    fn merit(&self, index: &Index, candidate: &Candidate) -> Option<impl Ord + use<>> {
        let shapes = || candidate.restrictions.iter().map(Restriction::shape);
        let points = shapes().filter(|&shape| shape >= Shape::Points).count();
        let is_lookup = index.is_unique() && points == index.parts.len();
        let is_primary = index.kind == IndexKind::Primary;
        let sorts = !self.order.is_empty() && candidate.direction.is_some();
        let is_forced = self.hints.iter().any(|hint| !hint.ignore);
        let is_useful =
            !candidate.restrictions.is_empty() || sorts && (is_primary || self.limited) || is_forced;
        let range = shapes().nth(points);
        is_useful.then_some((
            is_lookup,
            is_lookup && is_primary,
            points,
            range,
            sorts,
            is_primary,
            std::cmp::Reverse(candidate.position),
        ))
    }
}

impl TableAccess {
    /// Also says whether the rows come in the wanted order.
    pub fn choose(table: Table, wishes: &Wishes) -> Result<(Self, bool)> {
        let definition = table.definition();
        let mut hinted = wishes.hints.iter().flat_map(|hint| &hint.indexes);
        if let Some(name) =
            hinted.find(|name| !definition.indexes.iter().any(|index| same_name(&index.name, name)))
        {
            return Err(Error::new(
                code::KEY_DOES_NOT_EXITS,
                format!("Key '{name}' doesn't exist in table {}", table.name()),
            ));
        }
        let allowed = definition
            .indexes
            .iter()
            .enumerate()
            .filter(|(_, index)| index.kind != IndexKind::Fulltext && wishes.allows(index));
        let rated = allowed.filter_map(|(position, index)| {
            let restrictions = wishes.restrictions(index);
            let candidate = Candidate {
                position,
                direction: wishes.direction(definition, index, &restrictions),
                restrictions,
            };
            Some((wishes.merit(index, &candidate)?, candidate))
        });
        let best = rated.max_by(|(a, _), (b, _)| a.cmp(b)).map(|(_, candidate)| candidate);
        let direction = best.as_ref().and_then(|best| best.direction);
        let access = Self {
            searches: wishes.scope.searches.clone(),
            driver: None,
            columns: wishes.scope.slots.iter().map(|&(_, column)| column).collect(),
            index: best.as_ref().map(|best| best.position),
            restrictions: best.map_or_else(Vec::new, |best| best.restrictions),
            backward: direction.unwrap_or(false),
            is_ordered: direction.is_some() && !wishes.order.is_empty(),
            pruning: Pruning::new(&table, wishes)?,
            table,
        };
        Ok(access.driven(wishes).unwrap_or((access, direction.is_some() || wishes.order.is_empty())))
    }

    /// Like [`Self::choose`], if the filter wants only rows that a search finds. Just a look-up of one row is better.
    fn driven(&self, wishes: &Wishes) -> Option<(Self, bool)> {
        let driver = wishes.filter?.required_search()?;
        let index = self.searches[driver].index;
        (self.kind() != "const" && wishes.allows(&self.table.definition().indexes[index])).then_some(())?;
        let is_ordered =
            wishes.order.iter().all(|key| key.descending && key.value.expr.as_relevance() == Some(driver));
        let access = Self {
            index: Some(index),
            restrictions: Vec::new(),
            backward: false,
            driver: Some(driver),
            ..self.clone()
        };
        Some((access, is_ordered))
    }

    /// The `type` column of `EXPLAIN`.
    pub fn kind(&self) -> &'static str {
        let Some(index) = self.index.map(|index| &self.table.definition().indexes[index]) else {
            return "ALL";
        };
        match self.restrictions.iter().map(Restriction::shape).min() {
            None if self.driver.is_some() => "fulltext",
            None => "index",
            Some(Shape::Point) if index.is_unique() && self.restrictions.len() == index.parts.len() => {
                "const"
            }
            Some(Shape::Point) => "ref",
            Some(_) => "range",
        }
    }

    /// A scan of these ranges of an index, with this access's columns.
    pub fn scan_of(&self, index: Option<usize>, ranges: Vec<KeyRange>) -> Scan {
        let mut scan = Scan::default();
        (scan.index, scan.ranges, scan.columns) = (index, ranges, Some(self.columns.clone()));
        scan.move_within = self.pruning.as_ref().and_then(|pruning| pruning.named.clone());
        scan
    }

    /// Runs the statement's searches, and gives its scan. `None` if no row can match.
    pub async fn open(
        &self,
        transaction: &mut Transaction,
        context: &Context,
        access: Access,
    ) -> Result<Option<Scan>> {
        if self.searches.is_empty() {
            return self.scan(&context.frame());
        }
        let matches = Box::pin(context.search(&self.searches, (&self.table, access), transaction)).await?;
        let Some(driver) = self.driver else {
            return Ok(self.scan(&context.frame())?.map(|scan| matches[0].beside(scan)));
        };
        let mut scan = matches[driver].rows();
        scan.columns = Some(self.columns.clone());
        Ok(Some(scan))
    }

    fn scan(&self, frame: &Frame) -> Result<Option<Scan>> {
        let mut ranges = match self.index {
            Some(index) if !self.restrictions.is_empty() => {
                self.ranges(&self.table.definition().indexes[index].parts, frame)?
            }
            _ => vec![KeyRange::all()],
        };
        if ranges.is_empty() {
            return Ok(None);
        }
        if self.backward {
            ranges.reverse();
        }
        let mut scan = self.scan_of(self.index, ranges);
        (scan.backward, scan.unordered) = (self.backward, !self.is_ordered);
        scan.partitions =
            self.pruning.as_ref().map(|pruning| pruning.partitions(&self.table, Some(frame))).transpose()?;
        Ok(Some(scan))
    }

    /// In the order of the index.
    fn ranges(&self, parts: &[KeyPart], frame: &Frame) -> Result<Vec<KeyRange>> {
        let column = |part: &KeyPart| KeyColumn {
            ty: &self.table.definition().columns[part.column].ty,
            prefix_chars: part.prefix_chars,
        };
        if let [Restriction::Compare(Comparison::Equal, operand)] = &self.restrictions[..] {
            // The commonest case needs no intervals.
            let value = operand.eval(frame)?;
            let key = if value.is_null() { None } else { column(&parts[0]).nearest(&value, operand.ty)? };
            return Ok(key.map(|(key, _)| KeyRange::equal([Some(&key[..])])).into_iter().collect());
        }
        let mut levels: Vec<Vec<Interval>> = Vec::new();
        let mut count = 1usize;
        for (restriction, part) in self.restrictions.iter().zip(parts) {
            let mut intervals = restriction.intervals(column(part), frame)?;
            count = count.saturating_mul(intervals.len());
            if count > MAX_RANGES && intervals.len() > 1 && !levels.is_empty() {
                break;
            }
            if part.descending {
                intervals.reverse();
            }
            let goes_on =
                intervals.iter().all(|interval| interval.as_point(column(part).ty.order()).is_some());
            levels.push(intervals);
            if !goes_on {
                break;
            }
        }
        let mut ranges = Vec::new();
        add_ranges(&levels, parts[levels.len() - 1].descending, &mut Vec::new(), &mut ranges);
        Ok(ranges)
    }
}

/// Every level but the last holds single values.
fn add_ranges<'a>(
    levels: &'a [Vec<Interval>],
    descending: bool,
    leading: &mut Vec<Field<'a>>,
    ranges: &mut Vec<KeyRange>,
) {
    let Some((level, later)) = levels.split_first() else { return };
    for Interval { from, to } in level {
        if let (Cut::At { value, .. }, [_, ..]) = (from, later) {
            leading.push(value.as_deref());
            add_ranges(later, descending, leading, ranges);
            leading.pop();
            continue;
        }
        let bound = |cut: &Cut, is_upper: bool| match cut {
            Cut::End if leading.is_empty() => Bound::Unbounded,
            Cut::End => Bound::Included(RowBatch::single(leading.iter().copied())),
            Cut::At { value, after } => {
                let key = RowBatch::single(leading.iter().copied().chain([value.as_deref()]));
                if *after == is_upper { Bound::Included(key) } else { Bound::Excluded(key) }
            }
        };
        let (lower, upper) = (bound(from, false), bound(to, true));
        ranges.push(if descending { KeyRange::new(upper, lower) } else { KeyRange::new(lower, upper) });
    }
}
