//! The operators and functions of numbers.

use super::{Context, FloatFunction, Function};
use crate::error::{Code, Error, Result, code};
use crate::syntax::ast::{Arithmetic, Bitwise};
use crate::value::{Decimal, Rounding, Type, Value};

pub(super) fn out_of_range(ty: Type) -> Error {
    let name = match ty {
        Type::UNSIGNED => "BIGINT UNSIGNED",
        Type::SIGNED => "BIGINT",
        Type::Double => "DOUBLE",
        _ => "DECIMAL",
    };
    Error::new(
        code::DATA_OUT_OF_RANGE,
        format!("{name} value is out of range; CAST an operand to a wider type"),
    )
}

/// `values` are numbers, and `ty` is the type of the result.
pub(super) fn apply(
    function: Function,
    values: &[Value],
    ty: Type,
    context: &Context,
) -> Result<Value<'static>> {
    let first = &values[0];
    let result = match function {
        Function::Arithmetic(operator) => {
            let divides =
                matches!(operator, Arithmetic::Divide | Arithmetic::IntegerDivide | Arithmetic::Remainder);
            if divides && values[1].truth() == Some(false) {
                return context.complain(code::DIVISION_BY_ZERO, "Division by 0").map(|()| Value::Null);
            }
            binary(operator, first, &values[1], ty)
        }
        Function::Bits(operator) => {
            let operand = |position: usize| values.get(position).map_or(0, |value| value.integer() as u64);
            Some(Value::Integer(bitwise(operator, operand(0), operand(1)).into()))
        }
        Function::Negate => Some(negate(first, ty)),
        Function::Absolute => {
            Some(if sign(first) < 0 { negate(first, ty) } else { first.clone().into_owned() })
        }
        Function::Sign => Some(Value::Integer(sign(first))),
        Function::Round(rounding) => Some(round(first, values.get(1), rounding, ty)),
        Function::ClampDecimal(precision) => return clamp(first.decimal(), precision, ty.scale(), context),
        Function::Float(function) => Some(float(function, values)),
        Function::FullYear => Some(match first.integer() {
            year @ 1..70 => Value::Integer(year + 2000),
            year @ 70..100 => Value::Integer(year + 1900),
            year => Value::Integer(year),
        }),
        _ => unreachable!("{function:?} is no function of numbers"),
    };
    let in_range = |value: &Value| match *value {
        Value::Integer(integer) => ty.holds(integer),
        Value::Double(double) => double.is_finite(),
        _ => true,
    };
    result.filter(in_range).ok_or_else(|| out_of_range(ty))
}

fn binary(operator: Arithmetic, a: &Value, b: &Value, ty: Type) -> Option<Value<'static>> {
    if let (Value::Integer(a), Value::Integer(b), Type::Integer { .. }) = (a, b, ty) {
        let result = match operator {
            Arithmetic::Add => a.checked_add(*b),
            Arithmetic::Subtract => a.checked_sub(*b),
            Arithmetic::Multiply => a.checked_mul(*b),
            Arithmetic::Divide | Arithmetic::IntegerDivide => a.checked_div(*b),
            Arithmetic::Remainder => a.checked_rem(*b),
        };
        return result.map(Value::Integer);
    }
    if ty == Type::Double {
        let (a, b) = (a.double(), b.double());
        let result = match operator {
            Arithmetic::Add => a + b,
            Arithmetic::Subtract => a - b,
            Arithmetic::Multiply => a * b,
            Arithmetic::Divide | Arithmetic::IntegerDivide => a / b,
            Arithmetic::Remainder => a % b,
        };
        // Adding zero turns -0 into 0.
        return Some(Value::Double(result + 0.0));
    }
    let (a, b) = (a.decimal(), b.decimal());
    let result = match operator {
        Arithmetic::Add => a.checked_add(b),
        Arithmetic::Subtract => a.checked_add(b.negate()),
        Arithmetic::Multiply => a.checked_mul(b),
        Arithmetic::Divide => a.checked_div(b),
        Arithmetic::IntegerDivide => {
            return Some(Value::Integer(a.checked_div(b)?.to_integer(Rounding::TowardZero)));
        }
        Arithmetic::Remainder => a.checked_rem(b),
    };
    result.map(Value::Decimal)
}

pub(super) fn bitwise(operator: Bitwise, a: u64, b: u64) -> u64 {
    match operator {
        Bitwise::And => a & b,
        Bitwise::Or => a | b,
        Bitwise::Xor => a ^ b,
        Bitwise::Invert => !a,
        Bitwise::ShiftLeft => a.unbounded_shl(b.min(64) as u32),
        Bitwise::ShiftRight => a.unbounded_shr(b.min(64) as u32),
    }
}

fn sign(value: &Value) -> i128 {
    match value {
        Value::Double(double) => i128::from(*double > 0.0) - i128::from(*double < 0.0),
        Value::Decimal(decimal) if decimal.is_negative() => -1,
        Value::Decimal(decimal) => (!decimal.is_zero()).into(),
        _ => value.integer().signum(),
    }
}

fn negate(value: &Value, ty: Type) -> Value<'static> {
    match ty {
        Type::Double => Value::Double(0.0 - value.double()),
        Type::Decimal { .. } => Value::Decimal(value.decimal().negate()),
        _ => Value::Integer(-value.integer()),
    }
}

fn round(value: &Value, places: Option<&Value>, rounding: Rounding, ty: Type) -> Value<'static> {
    let places = places.map_or(ty.scale().into(), |places| places.integer().clamp(-400, 400) as i32);
    let Value::Double(double) = *value else {
        let rounded = value.decimal().round(places.min(ty.scale().into()), rounding);
        return match ty {
            Type::Decimal { .. } => Value::Decimal(rounded),
            _ => Value::Integer(rounded.to_integer(rounding)),
        };
    };
    let whole = match rounding {
        Rounding::HalfAway => f64::round_ties_even,
        Rounding::TowardZero => f64::trunc,
        Rounding::Floor => f64::floor,
        Rounding::Ceiling => f64::ceil,
    };
    let unit: f64 = format!("1e{}", places.abs()).parse().unwrap_or(f64::INFINITY);
    let rounded = match places {
        ..0 if unit.is_infinite() => 0.0,
        ..0 => whole(double / unit) * unit,
        _ if (double * unit).is_finite() => whole(double * unit) / unit,
        _ => double,
    };
    Value::Double(rounded + 0.0)
}

fn clamp(decimal: Decimal, precision: u8, scale: u8, context: &Context) -> Result<Value<'static>> {
    let (rounded, largest) =
        (decimal.round(scale.into(), Rounding::HalfAway), Decimal::largest(precision, scale));
    if rounded.compare(largest).is_le() && rounded.compare(largest.negate()).is_ge() {
        return Ok(Value::Decimal(rounded));
    }
    context.complain(
        Code::WARN_DATA_OUT_OF_RANGE,
        format_args!("{decimal} is out of range for DECIMAL({precision},{scale})"),
    )?;
    Ok(Value::Decimal(if decimal.is_negative() { largest.negate() } else { largest }))
}

fn float(function: FloatFunction, values: &[Value]) -> Value<'static> {
    let x = values[0].double();
    let result = match function {
        FloatFunction::Power => Some(x.powf(values[1].double())),
        FloatFunction::Exponential => Some(x.exp()),
        FloatFunction::SquareRoot => (x >= 0.0).then(|| x.sqrt()),
        FloatFunction::NaturalLogarithm => (x > 0.0).then(|| x.ln()),
        FloatFunction::Logarithm2 => (x > 0.0).then(|| x.log2()),
        FloatFunction::Logarithm10 => (x > 0.0).then(|| x.log10()),
    };
    result.map_or(Value::Null, Value::Double)
}
