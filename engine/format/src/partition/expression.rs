//! The integer expressions by which a table may be partitioned.

use serde::{Deserialize, Serialize};

use super::{PartitionError, code, fail};
use crate::Code;
use crate::row::Field;
use crate::schema::Column;
use crate::types::{ColumnType, DateTime, ValueError};

type Result<T> = std::result::Result<T, PartitionError>;

/// Keeps a stored definition within the nesting that the JSON parser takes.
const MAX_DEPTH: usize = 32;

const SECOND_MICROS: i64 = 1_000_000;
const DAY_SECONDS: i64 = 86_400;
/// `TO_DAYS('1970-01-01')`
const EPOCH_DAY: i64 = 719_528;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Expression {
    /// A position among the table's columns.
    Column(usize),
    Integer(i128),
    /// A date and time as microseconds since 1970, in UTC.
    Moment(i64),
    Call(Function, Vec<Expression>),
}

/// What an argument must be.
#[derive(Clone, Copy, PartialEq)]
enum Takes {
    Integer,
    /// An integer, or a decimal that is rounded to one.
    Number,
    Date,
    Time,
    Timestamp,
}

macro_rules! functions {
    ($($variant:ident $name:literal $arity:literal $takes:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Function {
            $($variant,)*
        }

        impl Function {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The operator, or the name in lower case.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub fn arity(self) -> usize {
                match self { $(Self::$variant => $arity,)* }
            }

            fn takes(self) -> Takes {
                match self { $(Self::$variant => Takes::$takes,)* }
            }
        }
    };
}

functions! {
    Add "+" 2 Integer,
    Subtract "-" 2 Integer,
    Multiply "*" 2 Integer,
    Divide "DIV" 2 Integer,
    Remainder "%" 2 Integer,
    Negate "-" 1 Integer,
    Abs "abs" 1 Integer,
    Floor "floor" 1 Number,
    Ceiling "ceiling" 1 Number,
    Year "year" 1 Date,
    YearMonth "year_month" 1 Date,
    YearWeek "yearweek" 1 Date,
    Quarter "quarter" 1 Date,
    Month "month" 1 Date,
    DayOfMonth "dayofmonth" 1 Date,
    DayOfWeek "dayofweek" 1 Date,
    DayOfYear "dayofyear" 1 Date,
    Weekday "weekday" 1 Date,
    ToDays "to_days" 1 Date,
    ToSeconds "to_seconds" 1 Date,
    DateDiff "datediff" 2 Date,
    Hour "hour" 1 Time,
    Minute "minute" 1 Time,
    Second "second" 1 Time,
    Microsecond "microsecond" 1 Time,
    TimeToSec "time_to_sec" 1 Time,
    UnixTimestamp "unix_timestamp" 1 Timestamp,
}

/// What an expression gives.
#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Integer { unsigned: bool },
    Decimal,
    Other,
}

#[derive(Clone, Copy)]
struct Number {
    floor: i128,
    has_fraction: bool,
    unsigned: bool,
}

impl Number {
    fn signed(value: impl Into<i128>) -> Self {
        Self { floor: value.into(), has_fraction: false, unsigned: false }
    }

    fn seconds(micros: i64) -> Self {
        Self { has_fraction: micros % SECOND_MICROS != 0, ..Self::signed(micros.div_euclid(SECOND_MICROS)) }
    }
}

fn column_shape(ty: &ColumnType) -> Shape {
    match *ty {
        ColumnType::Int { unsigned, .. } => Shape::Integer { unsigned },
        ColumnType::Year | ColumnType::Bit { .. } => Shape::Integer { unsigned: true },
        ColumnType::Decimal { precision, scale, .. } if precision.saturating_sub(scale) < 18 => {
            Shape::Decimal
        }
        _ => Shape::Other,
    }
}

fn not_stored(error: ValueError) -> PartitionError {
    PartitionError { code: Code::WRONG_ARGUMENTS, message: format!("the row is not in stored form: {error}") }
}

impl Function {
    fn gives_unsigned(self, first: bool, second: bool) -> bool {
        match self {
            Self::Negate => false,
            Self::Remainder => first,
            _ => first || second,
        }
    }

    /// For the functions of one date. `None` is NULL, which a zero month or day gives where days are counted.
    pub fn of_date(self, moment: DateTime) -> Option<i64> {
        let [year, month, day] = [moment.year, moment.month.into(), moment.day.into()].map(i64::from);
        let days = || day_number(moment);
        match self {
            Self::Year => Some(year),
            Self::YearMonth => Some(year * 100 + month),
            Self::Quarter => Some((month + 2) / 3),
            Self::Month => Some(month),
            Self::DayOfMonth => Some(day),
            Self::DayOfWeek => Some((days()? + 6) % 7 + 1),
            Self::Weekday => Some((days()? + 5) % 7),
            Self::DayOfYear => Some(days()? - day_number(DateTime { month: 1, day: 1, ..moment })? + 1),
            Self::ToDays => days(),
            Self::ToSeconds => Some(days()? * DAY_SECONDS + moment.micros_of_day() / SECOND_MICROS),
            // A week starts on Sunday, and belongs to that day's year.
            Self::YearWeek => {
                let sunday = days()? - (days()? + 6) % 7;
                let sunday = DateTime::from_unix_micros((sunday - EPOCH_DAY) * DAY_SECONDS * SECOND_MICROS)?;
                Some(i64::from(sunday.year) * 100 + (Self::DayOfYear.of_date(sunday)? + 6) / 7)
            }
            _ => None,
        }
    }
}

/// `TO_DAYS`. For the server the year 0 has no leap day.
fn day_number(moment: DateTime) -> Option<i64> {
    let days = moment.unix_micros()?.div_euclid(DAY_SECONDS * SECOND_MICROS);
    Some(days + EPOCH_DAY + i64::from(moment.year == 0 && moment.month <= 2))
}

impl Expression {
    /// The value of an expression that names no column; `None` is NULL.
    pub fn constant(&self) -> Result<Option<i128>> {
        if !matches!(self.shape(&[], 0)?, Shape::Integer { .. }) {
            return fail(
                code::VALUES_IS_NOT_INT_TYPE_ERROR,
                "VALUES value for a partition must have type INT",
            );
        }
        self.evaluate(&[], &|_| None)
    }

    pub(super) fn add_columns(&self, found: &mut Vec<usize>) {
        match self {
            Self::Column(column) if !found.contains(column) => found.push(*column),
            Self::Call(_, arguments) => arguments.iter().for_each(|argument| argument.add_columns(found)),
            _ => {}
        }
    }

    /// Checks that it gives an integer, and says whether that is unsigned.
    pub(super) fn check(&self, columns: &[Column]) -> Result<bool> {
        match (self.shape(columns, 0)?, self) {
            (Shape::Integer { unsigned }, _) => Ok(unsigned),
            (_, &Self::Column(column)) => super::validate::wrong_type(&columns[column]),
            _ => fail(
                code::PARTITION_FUNC_NOT_ALLOWED_ERROR,
                "The PARTITION function returns the wrong type; it must give an integer",
            ),
        }
    }

    fn shape(&self, columns: &[Column], depth: usize) -> Result<Shape> {
        let (function, arguments) = match self {
            &Self::Column(column) if column < columns.len() => return Ok(column_shape(&columns[column].ty)),
            &Self::Integer(value) if (i64::MIN.into()..=u64::MAX.into()).contains(&value) => {
                return Ok(Shape::Integer { unsigned: value > i64::MAX.into() });
            }
            Self::Integer(_) | Self::Moment(_) => return Ok(Shape::Other),
            Self::Call(function, arguments) if arguments.len() == function.arity() && depth < MAX_DEPTH => {
                (*function, arguments)
            }
            _ => {
                return fail(
                    code::PARTITION_FUNCTION_IS_NOT_ALLOWED,
                    format_args!(
                        "This partition function is not allowed: it names a column that it cannot use, has the \
                         wrong number of arguments, or is more than {MAX_DEPTH} levels deep"
                    ),
                );
            }
        };
        if !matches!(function.takes(), Takes::Integer | Takes::Number) {
            return temporal_shape(function, arguments, columns);
        }
        let shape = |position: usize| arguments[position].shape(columns, depth + 1);
        let first = shape(0)?;
        Ok(match (first, if arguments.len() > 1 { shape(1)? } else { first }) {
            (Shape::Integer { unsigned: first }, Shape::Integer { unsigned: second }) => {
                Shape::Integer { unsigned: function.gives_unsigned(first, second) }
            }
            (Shape::Decimal, _) if function.takes() == Takes::Number => Shape::Integer { unsigned: false },
            _ => Shape::Other,
        })
    }

    /// The expression must have been checked.
    #[inline]
    pub(super) fn evaluate<'a>(
        &self,
        columns: &[Column],
        row: &impl Fn(usize) -> Field<'a>,
    ) -> Result<Option<i128>> {
        Ok(self.number(columns, row)?.map(|number| number.floor))
    }

    fn number<'a>(&self, columns: &[Column], row: &impl Fn(usize) -> Field<'a>) -> Result<Option<Number>> {
        let (function, arguments) = match self {
            &Self::Column(column) => {
                return row(column).map(|stored| stored_number(&columns[column].ty, stored)).transpose();
            }
            &Self::Integer(value) => {
                return Ok(Some(Number { unsigned: value > i64::MAX.into(), ..Number::signed(value) }));
            }
            Self::Moment(_) => return Ok(None),
            Self::Call(function, arguments) => (*function, arguments),
        };
        let moment = |position: usize| arguments[position].moment(columns, row);
        Ok(match function.takes() {
            Takes::Integer | Takes::Number => {
                let first = arguments[0].number(columns, row)?;
                let second = arguments.get(1).map_or(Ok(first), |second| second.number(columns, row))?;
                first.zip(second).map_or(Ok(None), |(first, second)| calculate(function, first, second))?
            }
            Takes::Date if function == Function::DateDiff => {
                let (first, second) = (moment(0)?.and_then(day_number), moment(1)?.and_then(day_number));
                first.zip(second).map(|(first, second)| Number::signed(first - second))
            }
            Takes::Date => moment(0)?.and_then(|moment| function.of_date(moment)).map(Number::signed),
            Takes::Timestamp => moment(0)?.map(|moment| Number::seconds(moment.unix_micros().unwrap_or(0))),
            Takes::Time => arguments[0].clock(columns, row)?.map(|micros| match function {
                Function::Hour => Number::signed(micros.abs() / SECOND_MICROS / 3600),
                Function::Minute => Number::signed(micros.abs() / SECOND_MICROS / 60 % 60),
                Function::Second => Number::signed(micros.abs() / SECOND_MICROS % 60),
                Function::Microsecond => Number::signed(micros.abs() % SECOND_MICROS),
                _ => Number::seconds(micros),
            }),
        })
    }

    fn moment<'a>(&self, columns: &[Column], row: &impl Fn(usize) -> Field<'a>) -> Result<Option<DateTime>> {
        match *self {
            Self::Column(column) => row(column)
                .map(|stored| columns[column].ty.decode_date_time(stored).map_err(not_stored))
                .transpose(),
            Self::Moment(micros) => Ok(DateTime::from_unix_micros(micros)),
            _ => Ok(None),
        }
    }

    /// A TIME, or the time of a day, in microseconds.
    fn clock<'a>(&self, columns: &[Column], row: &impl Fn(usize) -> Field<'a>) -> Result<Option<i64>> {
        match *self {
            Self::Column(column) if matches!(columns[column].ty, ColumnType::Time { .. }) => row(column)
                .map(|stored| columns[column].ty.decode_time(stored).map_err(not_stored))
                .transpose(),
            _ => Ok(self.moment(columns, row)?.map(DateTime::micros_of_day)),
        }
    }
}

fn temporal_shape(function: Function, arguments: &[Expression], columns: &[Column]) -> Result<Shape> {
    let mut has_fraction = false;
    for argument in arguments {
        let ty = match *argument {
            Expression::Moment(micros) => {
                has_fraction = micros % SECOND_MICROS != 0;
                continue;
            }
            Expression::Column(column) => columns.get(column).map(|column| &column.ty),
            _ => None,
        };
        let wanted = match (function.takes(), ty) {
            (Takes::Date, Some(ColumnType::Date | ColumnType::DateTime { .. }))
            | (Takes::Time, Some(ColumnType::Time { .. } | ColumnType::DateTime { .. }))
            | (Takes::Timestamp, Some(ColumnType::Timestamp { .. })) => {
                has_fraction = ty.is_some_and(|ty| ty.fraction_digits() > 0);
                continue;
            }
            (Takes::Date, _) => "DATE or DATETIME",
            (Takes::Time, _) => "TIME or DATETIME",
            _ => "TIMESTAMP",
        };
        return super::validate::not_deterministic(format_args!(
            "{}() needs a {wanted} column",
            function.name()
        ));
    }
    let keeps_fraction = matches!(function, Function::TimeToSec | Function::UnixTimestamp);
    Ok(if has_fraction && keeps_fraction { Shape::Decimal } else { Shape::Integer { unsigned: false } })
}

#[inline]
fn stored_number(ty: &ColumnType, stored: &[u8]) -> Result<Number> {
    if let Shape::Integer { unsigned } = column_shape(ty) {
        return Ok(Number { unsigned, ..Number::signed(ty.decode_integer(stored).map_err(not_stored)?) });
    }
    let digits = ty.decode_decimal(stored).map_err(not_stored)?;
    let whole = digits.whole().iter().fold(0, |whole, digit| whole * 10 + i128::from(digit - b'0'));
    let has_fraction = digits.fraction().iter().any(|&digit| digit != b'0');
    let floor = if digits.is_negative() { -whole - i128::from(has_fraction) } else { whole };
    Ok(Number { floor, has_fraction, unsigned: false })
}

fn calculate(function: Function, first: Number, second: Number) -> Result<Option<Number>> {
    let (left, right) = (first.floor, second.floor);
    let floor = match function {
        Function::Divide | Function::Remainder if right == 0 => return Ok(None),
        Function::Add => left + right,
        Function::Subtract => left - right,
        Function::Multiply => left.saturating_mul(right),
        Function::Divide => left / right,
        Function::Remainder => left % right,
        Function::Negate => -left,
        Function::Abs => left.abs(),
        Function::Ceiling => left + i128::from(first.has_fraction),
        _ => left,
    };
    let unsigned = function.gives_unsigned(first.unsigned, second.unsigned);
    if if unsigned { u64::try_from(floor).is_err() } else { i64::try_from(floor).is_err() } {
        let (sign, name) = (if unsigned { " UNSIGNED" } else { "" }, function.name());
        let message =
            format_args!("BIGINT{sign} value is out of range in `{name}` of the partition function");
        return fail(code::DATA_OUT_OF_RANGE, message);
    }
    Ok(Some(Number { floor, has_fraction: false, unsigned }))
}
