//! Which leaves can hold the rows that a condition allows. The answer may have too many, but never too few.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use super::route::{Level, Probe, has_one_form};
use super::{Expression, Function, MethodKind, Router, Value};
use crate::row::Field;
use crate::schema::Column;
use crate::types::{ColumnType, DateTime};

/// The most rows that are tried one by one.
const MAX_TRIALS: usize = 4096;
/// A stretch of integers or days up to this long is tried one by one.
const MAX_SPAN: i128 = 64;

const DAY_MICROS: i64 = 86_400_000_000;

/// Values of one column in stored form, from the lowest to the highest. NULL is below all others.
pub type Interval<'a> = (Bound<Field<'a>>, Bound<Field<'a>>);

impl Router {
    /// The leaves for rows whose columns lie in the intervals that `allowed` gives, in ascending order.
    /// For a column that may have any value it gives `None`.
    pub fn prune<'a>(&self, allowed: impl Fn(usize) -> Option<Vec<Interval<'a>>>) -> Vec<usize> {
        let possible = |level: &Level| {
            let intervals: Vec<_> = level.columns.iter().map(|&column| allowed(column)).collect();
            let mut found = level
                .try_each_row(&self.columns, &intervals)
                .or_else(|| level.by_bounds(&self.columns, intervals[0].as_ref()?))
                .unwrap_or_else(|| (0..level.count).collect());
            found.sort_unstable();
            found.dedup();
            found
        };
        let partitions = possible(&self.outer);
        let Some(inner) = &self.inner else { return partitions };
        let within = possible(inner);
        partitions
            .iter()
            .flat_map(|outer| within.iter().map(move |leaf| outer * inner.count + leaf))
            .collect()
    }
}

/// Adds the values in an interval, unless they are too many or cannot be told.
fn add_values(ty: &ColumnType, interval: Interval<'_>, values: &mut Vec<Option<Vec<u8>>>) -> Option<()> {
    match interval {
        _ if !has_one_form(ty) => return None,
        (Included(low), Included(high)) if low == high => values.push(low.map(<[u8]>::to_vec)),
        (Included(Some(low)) | Excluded(Some(low)), Included(Some(high)) | Excluded(Some(high)))
            if matches!(ty, ColumnType::Int { .. } | ColumnType::Date) && low.len() == high.len() =>
        {
            // Both types are stored as numbers in the same order.
            let number = |stored: &[u8]| stored.iter().fold(0, |all, &byte| all << 8 | i128::from(byte));
            (low.len() <= 8).then_some(())?;
            let first = number(low) + i128::from(matches!(interval.0, Excluded(_)));
            let last = number(high) - i128::from(matches!(interval.1, Excluded(_)));
            (last - first < MAX_SPAN).then_some(())?;
            values.extend((first..=last).map(|value| Some(value.to_be_bytes()[16 - low.len()..].to_vec())));
        }
        _ => return None,
    }
    (values.len() <= MAX_TRIALS).then_some(())
}

impl Level {
    /// Locates every combination of values, if there are few.
    fn try_each_row(
        &self,
        columns: &[Column],
        intervals: &[Option<Vec<Interval<'_>>>],
    ) -> Option<Vec<usize>> {
        let mut lists = Vec::new();
        for (&column, intervals) in self.columns.iter().zip(intervals) {
            let mut values = Vec::new();
            for &interval in intervals.as_ref()? {
                add_values(&columns[column].ty, interval, &mut values)?;
            }
            lists.push(values);
        }
        let trials = lists.iter().try_fold(1_usize, |all, values| all.checked_mul(values.len()));
        let mut found = Vec::new();
        for trial in 0..trials.filter(|&trials| trials <= MAX_TRIALS)? {
            let row = |column: usize| {
                let position = self.columns.iter().position(|&own| own == column)?;
                let period: usize = lists[..position].iter().map(Vec::len).product();
                lists[position][trial / period % lists[position].len()].as_deref()
            };
            found.extend(self.locate(columns, &row).ok()?);
        }
        Some(found)
    }

    /// For RANGE and LIST of columns, or of an expression that never falls as its column rises.
    fn by_bounds(&self, columns: &[Column], intervals: &[Interval<'_>]) -> Option<Vec<usize>> {
        let rises = match &self.expression {
            None | Some(Expression::Column(_)) => true,
            Some(Expression::Call(function, _)) => matches!(
                function,
                Function::Year
                    | Function::YearMonth
                    | Function::ToDays
                    | Function::ToSeconds
                    | Function::UnixTimestamp
            ),
            _ => false,
        };
        (rises && matches!(self.kind, MethodKind::Range | MethodKind::List)).then_some(())?;
        let counts_days =
            matches!(self.expression, Some(Expression::Call(Function::ToDays | Function::ToSeconds, _)));
        let mut found = Vec::new();
        for &(low, high) in intervals {
            // A date with a zero month or day lies among the others, but has no number.
            if counts_days || matches!(low, Unbounded | Included(None)) {
                self.add_between(columns, Included(Probe::Null), Included(Probe::Null), &mut found);
            }
            let low = self.map_bound(columns, low, 1).unwrap_or(Excluded(Probe::Null));
            if !matches!(high, Included(None) | Excluded(None)) {
                self.add_between(
                    columns,
                    low,
                    self.map_bound(columns, high, -1).unwrap_or(Unbounded),
                    &mut found,
                );
            }
        }
        Some(found)
    }

    /// A column's bound as one for the tuples. `inward` is 1 for a lower bound, and -1 for an upper one.
    fn map_bound<'a>(
        &self,
        columns: &[Column],
        bound: Bound<Field<'a>>,
        inward: i8,
    ) -> Option<Bound<Probe<'a>>> {
        let (Included(Some(stored)) | Excluded(Some(stored))) = bound else { return None };
        let Some(expression) = &self.expression else { return Some(bound.map(|_| Probe::Stored(stored))) };
        let (ty, value) =
            (&columns[self.columns[0]].ty, expression.evaluate(columns, &|_| Some(stored)).ok()??);
        let moment = || ty.decode_date_time(stored).ok();
        // Whether no other value on the inner side of the bound gives the same number.
        let is_edge = match expression {
            Expression::Call(Function::ToDays, _) => {
                let micros = moment().map(DateTime::micros_of_day)?;
                *ty == ColumnType::Date || micros == if inward < 0 { 0 } else { DAY_MICROS - 1 }
            }
            Expression::Call(Function::ToSeconds, _) => ty.fraction_digits() == 0,
            // The zero month and the zero day come before the first.
            Expression::Call(Function::Year | Function::YearMonth, _) => false,
            _ => true,
        };
        let step = if is_edge && matches!(bound, Excluded(_)) { inward } else { 0 };
        Some(Included(Probe::Integer(value + i128::from(step))))
    }

    /// Adds the partitions that take tuples whose first value lies between two bounds.
    fn add_between(&self, columns: &[Column], low: Bound<Probe>, high: Bound<Probe>, found: &mut Vec<usize>) {
        let count_below = |probe, or_equal: bool| {
            self.tuples.partition_point(|(tuple, _): &(Vec<Value>, usize)| {
                let order = self.compare(columns, 0, tuple[0].probe(), probe);
                order.is_lt() || or_equal && order.is_eq()
            })
        };
        // A range that ends at a tuple of one value has nothing with that value.
        let ends_before = self.kind == MethodKind::Range && self.tuples[0].0.len() == 1;
        let first = match low {
            Included(probe) => count_below(probe, ends_before),
            Excluded(probe) => count_below(probe, true),
            Unbounded => 0,
        };
        let end = match high {
            Included(probe) => count_below(probe, true),
            Excluded(probe) => count_below(probe, false),
            Unbounded => self.tuples.len(),
        };
        let end = (end + usize::from(self.kind == MethodKind::Range)).min(self.tuples.len());
        found.extend(self.tuples.get(first..end).unwrap_or_default().iter().map(|(_, partition)| partition));
    }
}
