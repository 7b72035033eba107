//! The functions by name, with the types of their arguments and results.

use std::ops::RangeInclusive;

use ringspace_format::collation::{Charset, Collation};
use ringspace_format::partition::Function as P;

use super::coerce::{ANY_DECIMAL, common_text, common_type, comparable, known_order};
use super::operator::each;
use super::temporal::TemporalFunction;
use super::text::TextFunction;
use super::{Binder, Expr, FloatFunction, Function, Node, Operation};
use crate::error::{Error, Result, code, unsupported};
use crate::syntax::ast::{CastTarget, Comparison};
use crate::value::{Derivation, MAX_SCALE, Rounding, Type, Value};

const MANY: usize = usize::MAX;

#[derive(Clone, Copy)]
enum Kind {
    /// With the position of an argument that is a count; after one, `SUBSTRING` has another.
    Text(TextFunction, Option<usize>),
    /// Reads the bytes of its one argument as they are.
    Measure(TextFunction),
    Search(TextFunction),
    Temporal(TemporalFunction),
    Float(FloatFunction),
    Round(Rounding),
    Clock(fn(u8) -> CastTarget),
    Special,
}

fn lookup(name: &str) -> Option<(Kind, RangeInclusive<usize>)> {
    use {FloatFunction as F, Kind::*, TemporalFunction as D, TextFunction as T};
    let of_date = |function| Temporal(D::OfDate(function));
    Some(match name {
        "CONCAT" => (Text(T::Concat, None), 1..=MANY),
        "CONCAT_WS" => (Text(T::Join, None), 2..=MANY),
        "UPPER" | "UCASE" => (Text(T::Case { upper: true }, None), 1..=1),
        "LOWER" | "LCASE" => (Text(T::Case { upper: false }, None), 1..=1),
        "SUBSTRING" | "SUBSTR" | "MID" => (Text(T::Substring, Some(1)), 2..=3),
        "LEFT" => (Text(T::Left, Some(1)), 2..=2),
        "RIGHT" => (Text(T::Right, Some(1)), 2..=2),
        "TRIM" | "LTRIM" | "RTRIM" => {
            (Text(T::Trim { start: name != "RTRIM", end: name != "LTRIM" }, None), 1..=2)
        }
        "REPLACE" => (Text(T::Replace, None), 3..=3),
        "REPEAT" => (Text(T::Repeat, Some(1)), 2..=2),
        "REVERSE" => (Text(T::Reverse, None), 1..=1),
        "LPAD" | "RPAD" => (Text(T::Pad { left: name == "LPAD" }, Some(1)), 2..=3),
        "LENGTH" | "OCTET_LENGTH" => (Measure(T::ByteLength), 1..=1),
        "CHAR_LENGTH" | "CHARACTER_LENGTH" => (Measure(T::CharacterLength), 1..=1),
        "ASCII" => (Measure(T::FirstByte), 1..=1),
        "CRC32" => (Measure(T::Crc32), 1..=1),
        "HEX" => (Measure(T::Hex), 1..=1),
        "UNHEX" => (Measure(T::Unhex), 1..=1),
        "LOCATE" => (Search(T::Locate), 2..=3),
        "STRCMP" => (Search(T::Compare), 2..=2),
        "YEAR" => (of_date(P::Year), 1..=1),
        "QUARTER" => (of_date(P::Quarter), 1..=1),
        "MONTH" => (of_date(P::Month), 1..=1),
        "DAY" | "DAYOFMONTH" => (of_date(P::DayOfMonth), 1..=1),
        "DAYOFWEEK" => (of_date(P::DayOfWeek), 1..=1),
        "WEEKDAY" => (of_date(P::Weekday), 1..=1),
        "DAYOFYEAR" => (of_date(P::DayOfYear), 1..=1),
        "TO_DAYS" => (of_date(P::ToDays), 1..=1),
        "TO_SECONDS" => (of_date(P::ToSeconds), 1..=1),
        "YEAR_MONTH" => (of_date(P::YearMonth), 1..=1),
        "YEARWEEK" => (of_date(P::YearWeek), 1..=1),
        "DATEDIFF" => (Temporal(D::DateDifference), 2..=2),
        "LAST_DAY" => (Temporal(D::LastDay), 1..=1),
        "HOUR" => (Temporal(D::Hour), 1..=1),
        "MINUTE" => (Temporal(D::Minute), 1..=1),
        "SECOND" => (Temporal(D::Second), 1..=1),
        "MICROSECOND" => (Temporal(D::Microsecond), 1..=1),
        "UNIX_TIMESTAMP" => (Temporal(D::UnixTimestamp), 0..=1),
        "FROM_UNIXTIME" => (Temporal(D::FromUnixTime), 1..=1),
        "NOW" | "CURRENT_TIMESTAMP" | "LOCALTIME" | "LOCALTIMESTAMP" | "UTC_TIMESTAMP" => {
            (Clock(CastTarget::DateTime), 0..=1)
        }
        "CURTIME" | "CURRENT_TIME" | "UTC_TIME" => (Clock(CastTarget::Time), 0..=1),
        "CURDATE" | "CURRENT_DATE" | "UTC_DATE" => (Clock(|_| CastTarget::Date), 0..=0),
        "POW" | "POWER" => (Float(F::Power), 2..=2),
        "SQRT" => (Float(F::SquareRoot), 1..=1),
        "EXP" => (Float(F::Exponential), 1..=1),
        "LN" => (Float(F::NaturalLogarithm), 1..=1),
        "LOG2" => (Float(F::Logarithm2), 1..=1),
        "LOG10" => (Float(F::Logarithm10), 1..=1),
        "ROUND" => (Round(Rounding::HalfAway), 1..=2),
        "TRUNCATE" => (Round(Rounding::TowardZero), 2..=2),
        "FLOOR" => (Round(Rounding::Floor), 1..=1),
        "CEIL" | "CEILING" => (Round(Rounding::Ceiling), 1..=1),
        "RAND" | "PI" => (Special, 0..=0),
        "LAST_INSERT_ID" => (Special, 0..=1),
        "ABS" | "SIGN" | "ISNULL" | "DATE" | "TIME" | "SPACE" => (Special, 1..=1),
        "IFNULL" | "NULLIF" | "INSTR" => (Special, 2..=2),
        "IF" => (Special, 3..=3),
        "COALESCE" => (Special, 1..=MANY),
        "GREATEST" | "LEAST" => (Special, 2..=MANY),
        _ => return None,
    })
}

fn now() -> Expr {
    Expr::apply(Operation::Now, Vec::new(), Type::DateTime(6))
}

impl Binder<'_> {
    pub(super) fn function(&mut self, name: &str, mut arguments: Vec<Expr>) -> Result<Expr> {
        let Some((kind, arity)) = lookup(name) else {
            return self.fact(name, &arguments);
        };
        if !arity.contains(&arguments.len()) {
            if matches!(name, "RAND" | "FROM_UNIXTIME" | "YEARWEEK") && !arguments.is_empty() {
                return Err(unsupported(format_args!("{name} with {} arguments", arguments.len())));
            }
            let message = format!("Incorrect parameter count in the call to native function '{name}'");
            return Err(Error::new(code::WRONG_PARAMCOUNT_TO_NATIVE_FCT, message));
        }
        Ok(match kind {
            Kind::Text(function, count_at) => self.text_function(function, count_at, arguments)?,
            Kind::Measure(function) => self.measure(function, arguments.remove(0)),
            Kind::Search(function) => {
                let start = (arguments.len() == 3).then(|| arguments.remove(2).into_integer());
                let ty =
                    common_text(arguments.iter().map(|argument| argument.ty), self.environment.collation())?;
                ty.collation().map(known_order).transpose()?;
                let arguments = arguments.into_iter().map(|argument| argument.retyped(ty)).chain(start);
                Expr::strict(Function::Text(function), arguments.collect(), Type::SIGNED)
            }
            Kind::Temporal(function) => self.temporal_function(function, arguments),
            Kind::Float(function) => {
                Expr::strict(Function::Float(function), each(arguments, Expr::into_number), Type::Double)
            }
            Kind::Round(rounding) => round(rounding, arguments),
            Kind::Clock(target) => match arguments.first().map(|digits| &digits.node) {
                None => self.cast(now(), target(0)),
                Some(&Node::Constant(Value::Integer(digits @ 0..=6))) => {
                    self.cast(now(), target(digits as u8))
                }
                Some(_) => {
                    return Err(Error::new(
                        code::TOO_BIG_PRECISION,
                        format!("{name} takes a precision from 0 to 6"),
                    ));
                }
            },
            Kind::Special => self.special(name, arguments)?,
        })
    }

    fn fact(&mut self, name: &str, arguments: &[Expr]) -> Result<Expr> {
        self.used_session = true;
        let fact = self.environment.fact(name).filter(|_| arguments.is_empty());
        fact.ok_or_else(|| unsupported(format_args!("the function {name}")))
    }

    fn special(&mut self, name: &str, mut arguments: Vec<Expr>) -> Result<Expr> {
        Ok(match name {
            "RAND" => {
                self.random_calls += 1;
                Expr::apply(Operation::Random(self.random_calls), arguments, Type::Double)
            }
            "LAST_INSERT_ID" => match arguments.pop() {
                Some(id) => {
                    self.remembers_id = true;
                    Expr::apply(Operation::RememberId, vec![id.converted_to(Type::UNSIGNED)], Type::UNSIGNED)
                }
                None if self.remembers_id => {
                    Expr::apply(Operation::RecallId, vec![self.fact(name, &[])?], Type::UNSIGNED)
                }
                None => self.fact(name, &[])?,
            },
            "PI" => Expr::constant(Value::Double(std::f64::consts::PI), Type::Double),
            "ISNULL" => Expr::apply(Operation::IsNull, arguments, Type::SIGNED),
            "SIGN" => Expr::strict(Function::Sign, each(arguments, Expr::into_number), Type::SIGNED),
            "ABS" => {
                let number = arguments.remove(0).into_number();
                let ty = number.ty;
                Expr::strict(Function::Absolute, vec![number], ty)
            }
            "DATE" => self.cast(arguments.remove(0), CastTarget::Date),
            "TIME" => {
                let fraction = fraction_of(&arguments[0]);
                self.cast(arguments.remove(0), CastTarget::Time(fraction))
            }
            "SPACE" => {
                let ty = Type::Text(self.environment.collation(), Derivation::Literal);
                self.function("REPEAT", vec![Expr::constant(Value::text(" "), ty), arguments.remove(0)])?
            }
            "INSTR" => self.function("LOCATE", arguments.into_iter().rev().collect())?,
            "IF" => self.case(arguments)?,
            "NULLIF" => {
                let value = self.copy(&arguments[0])?;
                self.case(vec![
                    self.compare(Comparison::Equal, arguments)?,
                    Expr::constant(Value::Null, Type::Null),
                    value,
                ])?
            }
            "GREATEST" | "LEAST" => self.extreme(name == "GREATEST", arguments)?,
            _ => {
                let ty = common_type(&arguments, self.environment.collation())?;
                Expr::apply(Operation::Coalesce, each(arguments, |argument| argument.converted_to(ty)), ty)
            }
        })
    }

    fn extreme(&self, greatest: bool, mut arguments: Vec<Expr>) -> Result<Expr> {
        let is_text = |argument: &Expr| argument.ty.collation().is_some();
        let is_number = |argument: &Expr| argument.ty != Type::Null && argument.ty == argument.ty.as_number();
        let temporal = arguments.iter().filter(|argument| argument.ty.is_temporal());
        let ty = match common_type(temporal, Collation::BINARY)? {
            Type::Null if arguments.iter().any(is_text) && arguments.iter().any(is_number) => Type::Double,
            Type::Null => common_type(&arguments, self.environment.collation())?,
            temporal => temporal,
        };
        arguments = each(arguments, |argument| argument.retyped(ty));
        let (arguments, order) = comparable(arguments, self.environment.collation())?;
        Ok(Expr::strict(Function::Extreme { greatest, order }, arguments, ty))
    }

    /// Works in UTF-8 or on bytes, and gives the result the character set of the arguments again.
    fn text_function(
        &self,
        function: TextFunction,
        count_at: Option<usize>,
        arguments: Vec<Expr>,
    ) -> Result<Expr> {
        let is_count = |position: usize| {
            count_at.is_some_and(|at| position == at || position > at && function == TextFunction::Substring)
        };
        let face = |(position, argument): (usize, Expr)| match is_count(position) {
            true => argument.into_integer(),
            false => argument.facing(Type::BYTES),
        };
        let arguments: Vec<_> = arguments.into_iter().enumerate().map(face).collect();
        let ty = common_text(arguments.iter().map(|argument| argument.ty), self.environment.collation())?;
        let working = match ty.collation().map(Collation::charset) {
            Some(Charset::Binary | Charset::Utf8mb4 | Charset::Utf8mb3 | Charset::Ascii) => ty,
            _ => Type::SYSTEM_TEXT,
        };
        let convert = |(position, argument): (usize, Expr)| match is_count(position) {
            true => argument,
            false => argument.converted_to(ty).converted_to(working),
        };
        let arguments = arguments.into_iter().enumerate().map(convert).collect();
        Ok(Expr::strict(Function::Text(function), arguments, working).retyped(ty))
    }

    fn measure(&self, function: TextFunction, argument: Expr) -> Expr {
        let text = Type::Text(self.environment.collation(), Derivation::Literal);
        let is_number = argument.ty.collation().is_none() && !argument.ty.is_temporal();
        if function == TextFunction::Hex && is_number {
            return Expr::strict(
                Function::Text(TextFunction::HexOfNumber),
                vec![argument.into_integer()],
                text,
            );
        }
        let argument =
            if argument.ty.collation().is_some() { argument } else { argument.converted_to(Type::BYTES) };
        let ty = match function {
            TextFunction::Hex => text,
            TextFunction::Unhex => Type::BYTES,
            TextFunction::Crc32 => Type::UNSIGNED,
            _ => Type::SIGNED,
        };
        Expr::strict(Function::Text(function), vec![argument], ty)
    }

    fn temporal_function(&self, function: TemporalFunction, mut arguments: Vec<Expr>) -> Expr {
        use TemporalFunction::*;
        if arguments.is_empty() {
            arguments.push(self.cast(now(), CastTarget::DateTime(0)));
        }
        let fraction = fraction_of(&arguments[0]);
        let (input, ty) = match function {
            Hour | Minute | Second | Microsecond => (Type::Time(6), Type::SIGNED),
            UnixTimestamp if fraction > 0 => (Type::DateTime(6), Type::Decimal { scale: fraction }),
            FromUnixTime => (ANY_DECIMAL, Type::DateTime(fraction)),
            LastDay => (Type::Date, Type::Date),
            _ => (Type::DateTime(6), Type::SIGNED),
        };
        Expr::strict(
            Function::Temporal(function),
            each(arguments, |argument| argument.converted_to(input)),
            ty,
        )
    }
}

/// The digits of a second that a value can have as a time.
fn fraction_of(expr: &Expr) -> u8 {
    match (&expr.node, expr.ty) {
        (Node::Constant(Value::Text(text)), _) => {
            text.iter().rposition(|&byte| byte == b'.').map_or(0, |at| (text.len() - at - 1).min(6) as u8)
        }
        (_, Type::Text(..) | Type::Double) => 6,
        (_, ty) => ty.scale().min(6),
    }
}

fn round(rounding: Rounding, mut arguments: Vec<Expr>) -> Expr {
    let places = (arguments.len() == 2).then(|| arguments.remove(1).into_integer());
    let number = arguments.remove(0).into_number();
    let ty = match (number.ty, places.as_ref().map(|places| &places.node)) {
        (Type::Decimal { .. }, None) => Type::Decimal { scale: 0 },
        (Type::Decimal { .. }, Some(Node::Constant(places))) => {
            Type::Decimal { scale: places.integer().clamp(0, MAX_SCALE.into()) as u8 }
        }
        (ty, _) => ty,
    };
    Expr::strict(Function::Round(rounding), std::iter::once(number).chain(places).collect(), ty)
}
