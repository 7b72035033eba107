//! From the expressions of a statement to those of a partitioning, and to its values.

use ringspace_format::collation::Collation;
use ringspace_format::partition::{Expression, Function, Value, code};
use ringspace_format::schema::{Column, TableDef};
use ringspace_format::types::{ColumnType, DateTime, Fit};

use crate::error::{Error, Result};
use crate::syntax::Literal;
use crate::syntax::ast::{Arithmetic, CastTarget, Expr, Operator};
use crate::value::{Value as Evaluated, store};

const UNSTABLE: &[&str] =
    &["RAND", "NOW", "CURDATE", "CURTIME", "CURRENT_TIMESTAMP", "CURRENT_DATE", "CURRENT_TIME"];

fn not_allowed(what: &str) -> Error {
    Error::new(
        code::PARTITION_FUNCTION_IS_NOT_ALLOWED,
        format!("This partition function is not allowed: {what}"),
    )
}

fn function_of(operator: &Operator, arity: usize) -> Result<Function> {
    let name = match operator {
        Operator::Negate | Operator::Arithmetic(Arithmetic::Subtract) => "-",
        Operator::Arithmetic(Arithmetic::Add) => "+",
        Operator::Arithmetic(Arithmetic::Multiply) => "*",
        Operator::Arithmetic(Arithmetic::IntegerDivide) => "DIV",
        Operator::Arithmetic(Arithmetic::Remainder) => "%",
        Operator::Function(name) if UNSTABLE.contains(&name.as_str()) => {
            let message = format!(
                "Random or time-dependent expressions in a partition function are not permitted: {name}"
            );
            return Err(Error::new(code::WRONG_EXPR_IN_PARTITION_FUNC_ERROR, message));
        }
        Operator::Function(name) if name == "DAY" => "dayofmonth",
        Operator::Function(name) if name == "CEIL" => "ceiling",
        Operator::Function(name) => name,
        _ => return Err(not_allowed("its operators are +, -, *, DIV and MOD")),
    };
    let is_meant =
        |function: &Function| function.name().eq_ignore_ascii_case(name) && function.arity() == arity;
    Function::ALL
        .iter()
        .copied()
        .find(is_meant)
        .ok_or_else(|| not_allowed(&format!("{name} with {arity} arguments")))
}

/// A date or time in quotes, perhaps after `DATE`, `TIME` or `TIMESTAMP`, as the bare string.
fn without_cast(written: &Expr) -> &Expr {
    match written {
        Expr::Apply {
            operator: Operator::Cast(CastTarget::Date | CastTarget::Time(_) | CastTarget::DateTime(_)),
            arguments,
            ..
        } if matches!(arguments[..], [Expr::Literal(Literal::Text(..))]) => &arguments[0],
        other => other,
    }
}

/// A time of day counts from the start of 1970.
fn moment(text: &[u8]) -> Option<i64> {
    let (time, mut stored) = (ColumnType::Time { fraction: 6 }, Vec::new());
    match DateTime::parse(text, 6, Fit::Round) {
        Ok(moment) => moment.unix_micros(),
        Err(_) => time.parse_text(text, &mut stored).and_then(|()| time.decode_time(&stored)).ok(),
    }
}

/// The parser has bounded the depth.
pub(super) fn convert(written: &Expr, table: &TableDef) -> Result<Expression> {
    let wrong_type = || {
        Error::new(code::PARTITION_FUNC_NOT_ALLOWED_ERROR, "The PARTITION function returns the wrong type")
    };
    match without_cast(written) {
        Expr::Column(column) => {
            table.column_position(&column.name).map(Expression::Column).ok_or_else(|| {
                let message = format!("Unknown column '{}' in 'partition function'", column.name);
                Error::new(crate::error::code::BAD_FIELD_ERROR, message)
            })
        }
        Expr::Literal(Literal::Number(digits)) => {
            digits.parse().map(Expression::Integer).map_err(|_| wrong_type())
        }
        Expr::Literal(Literal::Hex(bytes)) if bytes.len() <= 8 => {
            Ok(Expression::Integer(bytes.iter().fold(0, |all, &byte| all << 8 | i128::from(byte))))
        }
        Expr::Literal(Literal::Text(text, _)) => moment(text).map(Expression::Moment).ok_or_else(wrong_type),
        Expr::Apply { operator, arguments, .. } => {
            let function = function_of(operator, arguments.len())?;
            Ok(Expression::Call(
                function,
                arguments.iter().map(|argument| convert(argument, table)).collect::<Result<_>>()?,
            ))
        }
        _ => Err(not_allowed("it takes columns, integers and dates")),
    }
}

/// A value of `RANGE` or `LIST` without `COLUMNS`.
pub(super) fn integer_value(written: &Expr) -> Result<Value> {
    if *written == Expr::Literal(Literal::Null) {
        return Ok(Value::Null);
    }
    let constant =
        convert(written, &TableDef::new(Vec::new(), Vec::new())).map_err(|error| match error.code() {
            code::PARTITION_FUNC_NOT_ALLOWED_ERROR => Error::new(
                code::VALUES_IS_NOT_INT_TYPE_ERROR,
                "VALUES value for a partition must have type INT",
            ),
            _ => error,
        })?;
    Ok(constant.constant()?.map_or(Value::Null, Value::Integer))
}

/// A value for a column of `RANGE COLUMNS` or `LIST COLUMNS`. The server converts no number to text, nor back.
pub(super) fn column_value(written: &Expr, column: &Column) -> Result<Value> {
    let (ty, mut stored) = (&column.ty, Vec::new());
    let wrong = |why: &dyn std::fmt::Display| {
        let message = format!("Partition column values of incorrect type for `{}`: {why}", column.name);
        Error::new(code::WRONG_TYPE_COLUMN_VALUE_ERROR, message)
    };
    match without_cast(written) {
        Expr::Literal(Literal::Null) => return Ok(Value::Null),
        Expr::Literal(literal @ (Literal::Text(..) | Literal::Hex(_))) if !ty.is_numeric() => {
            let (value, from) = Evaluated::of_literal(literal, Collation::DEFAULT)?;
            store(&value, from, ty, &mut stored).map_err(|error| wrong(&error))?;
        }
        _ if ty.is_numeric() => match integer_value(written).map_err(|error| wrong(&error))? {
            Value::Integer(value) => ty.encode_integer(value, &mut stored).map_err(|error| wrong(&error))?,
            other => return Ok(other),
        },
        _ => return Err(wrong(&"write it in quotes")),
    }
    Ok(Value::Stored(stored))
}
