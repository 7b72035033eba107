//! Aggregate functions.

use std::cmp::Ordering;

use ringspace_format::collation::Order;

use super::Expr;
use super::arithmetic::{bitwise, out_of_range};
use crate::error::Result;
use crate::syntax::ast::{AggregateFunction, Bitwise};
use crate::value::{Type, Value};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Aggregate {
    pub function: AggregateFunction,
    pub distinct: bool,
    /// None for `COUNT(*)`, and several only for `COUNT(DISTINCT a, b)`.
    pub arguments: Vec<Expr>,
    pub order: Order,
    pub ty: Type,
}

/// The state of one aggregate within one group.
#[derive(Clone, Debug)]
pub(crate) struct Accumulator {
    count: u64,
    /// The sum, the extreme or the bits so far. Integers are summed in 128 bits, which no table overflows.
    value: Value<'static>,
}

impl Accumulator {
    pub const EMPTY: Self = Self { count: 0, value: Value::Null };

    pub fn count_rows(&mut self, rows: u64) {
        self.count += rows;
    }

    pub fn add(&mut self, aggregate: &Aggregate, value: Value) -> Result<()> {
        if value.is_null() {
            return Ok(());
        }
        self.count += 1;
        let improves = |better| value.compare(&self.value, aggregate.order) == Some(better);
        self.value = match (aggregate.function, &self.value) {
            (AggregateFunction::Count, _) => return Ok(()),
            (_, Value::Null) => value.into_owned(),
            (AggregateFunction::Minimum, _) if improves(Ordering::Less) => value.into_owned(),
            (AggregateFunction::Maximum, _) if improves(Ordering::Greater) => value.into_owned(),
            (AggregateFunction::Minimum | AggregateFunction::Maximum, _) => return Ok(()),
            (AggregateFunction::Bits(operator), bits) => {
                Value::Integer(bitwise(operator, bits.integer() as u64, value.integer() as u64).into())
            }
            (_, Value::Integer(sum)) => Value::Integer(sum + value.integer()),
            (_, Value::Double(sum)) => Value::Double(sum + value.double()),
            (_, sum) => Value::Decimal(
                sum.decimal().checked_add(value.decimal()).ok_or_else(|| out_of_range(aggregate.ty))?,
            ),
        };
        Ok(())
    }

    /// The result, after which the accumulator is empty again.
    pub fn finish(&mut self, aggregate: &Aggregate) -> Result<Value<'static>> {
        let Self { count, value } = std::mem::replace(self, Self::EMPTY);
        Ok(match (aggregate.function, value) {
            (AggregateFunction::Count, _) => Value::Integer(count.into()),
            (AggregateFunction::Bits(operator), Value::Null) => {
                Value::Integer(if operator == Bitwise::And { u64::MAX.into() } else { 0 })
            }
            (_, Value::Null) => Value::Null,
            (_, Value::Double(sum)) if !sum.is_finite() => return Err(out_of_range(Type::Double)),
            (AggregateFunction::Average, Value::Double(sum)) => Value::Double(sum / count as f64),
            (AggregateFunction::Average, sum) => Value::Decimal(
                sum.decimal()
                    .checked_div(i128::from(count).into())
                    .ok_or_else(|| out_of_range(aggregate.ty))?,
            ),
            (AggregateFunction::Sum, sum @ Value::Integer(_)) => Value::Decimal(sum.decimal()),
            (_, value) => value,
        })
    }
}
