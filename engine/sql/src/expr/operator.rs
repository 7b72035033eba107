//! The types of operators' operands and results.

use std::cmp::Ordering;

use ringspace_format::collation::Collation;

use super::coerce::{ANY_DECIMAL, common_text, common_type, comparable, known_order};
use super::temporal::TemporalFunction;
use super::text::TextFunction;
use super::{Binder, Expr, Function, Node, Operation, Pattern};
use crate::error::{Code, Error, Result};
use crate::schema::collation_mismatch;
use crate::syntax::ast::{Arithmetic, CastTarget, Comparison, IntervalUnit, Operator};
use crate::value::{DIVISION_SCALE, Derivation, MAX_SCALE, Type, Value};

pub(super) fn each(operands: Vec<Expr>, convert: impl FnMut(Expr) -> Expr) -> Vec<Expr> {
    operands.into_iter().map(convert).collect()
}

fn test(operation: Operation, operands: Vec<Expr>) -> Expr {
    Expr::apply(operation, operands, Type::SIGNED)
}

impl Binder<'_> {
    pub(super) fn operator(&mut self, operator: &Operator, operands: Vec<Expr>) -> Result<Expr> {
        let keeps_digits = match operator {
            Operator::Function(name) => {
                matches!(
                    &**name,
                    "ROUND"
                        | "TRUNCATE"
                        | "ABS"
                        | "FLOOR"
                        | "CEIL"
                        | "CEILING"
                        | "IF"
                        | "IFNULL"
                        | "COALESCE"
                )
            }
            _ => matches!(
                operator,
                Operator::Arithmetic(_) | Operator::Negate | Operator::Cast(_) | Operator::Case
            ),
        };
        let mut operands = if keeps_digits { operands } else { each(operands, Expr::settled) };
        let logic = |operation, operands| test(operation, each(operands, Expr::into_condition));
        Ok(match *operator {
            Operator::And => logic(Operation::And, operands),
            Operator::Or => logic(Operation::Or, operands),
            Operator::Xor => logic(Operation::Xor, operands),
            Operator::Not => logic(Operation::Not, operands),
            Operator::Is(truth) => logic(Operation::Is(truth), operands),
            Operator::IsNull => test(Operation::IsNull, operands),
            Operator::Compare(comparison) => self.compare(comparison, operands)?,
            Operator::Between => {
                let (operands, order) = comparable(operands, self.environment.collation())?;
                test(Operation::Between(order), operands)
            }
            Operator::In => self.membership(operands)?,
            Operator::Like => self.like(operands)?,
            Operator::Arithmetic(operator) => arithmetic(operator, operands),
            Operator::Bits(operator) => {
                let bits = |operand: Expr| match operand.ty {
                    Type::Decimal { .. } | Type::Double | Type::Text(..) => {
                        operand.converted_to(Type::UNSIGNED)
                    }
                    _ => operand.into_integer(),
                };
                Expr::strict(Function::Bits(operator), each(operands, bits), Type::UNSIGNED)
            }
            Operator::Negate => {
                let operand = operands.remove(0).into_number();
                let ty = if operand.ty == Type::UNSIGNED { Type::SIGNED } else { operand.ty };
                Expr::strict(Function::Negate, vec![operand], ty).folded()
            }
            Operator::Case => self.case(operands)?,
            Operator::CaseOf => self.case_of(operands)?,
            Operator::Cast(target) => self.cast(operands.remove(0), target),
            Operator::Collate(collation) => {
                let operand = operands.remove(0);
                if let Some(own) = operand.ty.collation().filter(|own| own.charset() != collation.charset()) {
                    return Err(collation_mismatch(collation, own.charset()));
                }
                operand.retyped(Type::Text(collation, Derivation::Explicit))
            }
            Operator::AddInterval { unit, subtract } => add_interval(operands, unit, subtract),
            Operator::Function(ref name) => self.function(name, operands)?,
            Operator::Aggregate { .. } | Operator::Match(_) => unreachable!("these bind their own arguments"),
        })
    }

    pub fn compare(&self, comparison: Comparison, operands: Vec<Expr>) -> Result<Expr> {
        let (operands, order) = comparable(operands, self.environment.collation())?;
        Ok(test(Operation::Compare(comparison, order), operands))
    }

    fn membership(&mut self, mut operands: Vec<Expr>) -> Result<Expr> {
        let kind = |operand: &Expr| match operand.ty {
            Type::Null => None,
            Type::Integer { .. } | Type::Decimal { .. } => Some(std::mem::discriminant(&Type::SIGNED)),
            ty => Some(std::mem::discriminant(&ty)),
        };
        let first_kind = operands[1..].iter().find_map(kind);
        if operands[1..].iter().filter_map(kind).any(|kind| Some(kind) != first_kind) {
            // Each item meets the value under its own rule.
            let value = operands.remove(0);
            let equal =
                |item| self.copy(&value).and_then(|value| self.compare(Comparison::Equal, vec![value, item]));
            return Ok(test(Operation::Or, operands.into_iter().map(equal).collect::<Result<_>>()?));
        }
        let (mut operands, order) = comparable(operands, self.environment.collation())?;
        let sorted =
            operands[1..].iter().all(|item| matches!(&item.node, Node::Constant(value) if !value.is_null()));
        if sorted {
            operands[1..].sort_by(|a, b| match (&a.node, &b.node) {
                (Node::Constant(a), Node::Constant(b)) => a.compare(b, order).unwrap_or(Ordering::Equal),
                _ => Ordering::Equal,
            });
        }
        Ok(test(Operation::In { order, sorted }, operands))
    }

    fn like(&self, mut operands: Vec<Expr>) -> Result<Expr> {
        let escape = match (operands.len() == 3).then(|| operands.remove(2).node) {
            None => Some(b'\\'),
            Some(Node::Constant(Value::Text(text))) if text.len() <= 1 && text.is_ascii() => {
                text.first().copied()
            }
            Some(_) => {
                return Err(Error::new(
                    Code::WRONG_ARGUMENTS,
                    "ESCAPE takes a literal of one ASCII character",
                ));
            }
        };
        let operands = each(operands, |operand| operand.facing(Type::BYTES));
        let ty = common_text(operands.iter().map(|operand| operand.ty), self.environment.collation())?;
        let collation = ty.collation().unwrap_or(Collation::BINARY);
        known_order(collation)?;
        Ok(test(
            Operation::Like(Pattern { collation, escape }),
            each(operands, |operand| operand.converted_to(ty)),
        ))
    }

    pub(super) fn case(&self, operands: Vec<Expr>) -> Result<Expr> {
        let last = operands.len() - 1;
        let is_result = |position: usize| position % 2 == 1 || position == last;
        let results = operands.iter().enumerate().filter(|(position, _)| is_result(*position));
        let ty = common_type(results.map(|(_, result)| result), self.environment.collation())?;
        let convert = |(position, operand): (usize, Expr)| match is_result(position) {
            true => operand.converted_to(ty),
            false => operand.into_condition(),
        };
        Ok(Expr::apply(Operation::Case, operands.into_iter().enumerate().map(convert).collect(), ty))
    }

    fn case_of(&mut self, mut operands: Vec<Expr>) -> Result<Expr> {
        let value = operands.remove(0);
        for [candidate, _] in operands.as_chunks_mut().0 {
            let pair = vec![
                self.copy(&value)?,
                std::mem::replace(candidate, Expr::constant(Value::Null, Type::Null)),
            ];
            *candidate = self.compare(Comparison::Equal, pair)?;
        }
        self.case(operands)
    }

    pub(super) fn cast(&self, operand: Expr, target: CastTarget) -> Expr {
        let cut = |operand: Expr, ty| {
            Expr::strict(Function::Temporal(TemporalFunction::Cut), vec![operand.converted_to(ty)], ty)
                .folded()
        };
        match target {
            CastTarget::Integer { unsigned } => operand.converted_to(Type::Integer { unsigned }),
            CastTarget::Double => operand.converted_to(Type::Double),
            CastTarget::Date => operand.converted_to(Type::Date),
            CastTarget::Time(fraction) => cut(operand, Type::Time(fraction)),
            CastTarget::DateTime(fraction) => cut(operand, Type::DateTime(fraction)),
            CastTarget::Decimal { precision, scale } => {
                let ty = Type::Decimal { scale };
                Expr::strict(Function::ClampDecimal(precision), vec![operand.converted_to(ty)], ty).folded()
            }
            CastTarget::Text { chars, collation } => {
                let collation = collation.unwrap_or(self.environment.collation());
                let ty = Type::Text(collation, Derivation::Column);
                let text = operand.retyped(ty);
                let Some(chars) = chars else { return text };
                let function =
                    if collation.is_binary() { TextFunction::PadWithZeros } else { TextFunction::Left };
                let chars = Expr::constant(Value::Integer(chars as i128), Type::UNSIGNED);
                Expr::strict(Function::Text(function), vec![text, chars], ty)
            }
        }
    }
}

fn arithmetic(operator: Arithmetic, operands: Vec<Expr>) -> Expr {
    let mut operands = each(operands, Expr::into_number);
    let (a, b) = (operands[0].ty, operands[1].ty);
    let unsigned = a == Type::UNSIGNED || b == Type::UNSIGNED && operator != Arithmetic::Remainder;
    let decimal = |scale: u8| Type::Decimal { scale: scale.min(MAX_SCALE) };
    let ty = match (operator, a, b) {
        (Arithmetic::IntegerDivide, ..) => {
            operands = each(operands, |operand| {
                if operand.ty == Type::Double { operand.converted_to(ANY_DECIMAL) } else { operand }
            });
            Type::Integer { unsigned }
        }
        (_, Type::Double, _) | (_, _, Type::Double) => Type::Double,
        (Arithmetic::Divide, ..) => decimal(a.scale() + DIVISION_SCALE),
        (_, Type::Integer { .. }, Type::Integer { .. }) => Type::Integer { unsigned },
        (Arithmetic::Multiply, ..) => decimal(a.scale() + b.scale()),
        _ => decimal(a.scale().max(b.scale())),
    };
    Expr::strict(Function::Arithmetic(operator), operands, ty)
}

fn add_interval(mut operands: Vec<Expr>, unit: IntervalUnit, subtract: bool) -> Expr {
    let (amount, date) = (operands.remove(1), operands.remove(0));
    let (amount, amount_fraction) = match (unit, amount.ty) {
        (IntervalUnit::Microseconds(1), _) => (amount.into_integer(), 6),
        (IntervalUnit::Microseconds(1_000_000), Type::Decimal { scale }) => (amount, scale.min(6)),
        (IntervalUnit::Microseconds(1_000_000), Type::Double) => (amount.converted_to(ANY_DECIMAL), 6),
        _ => (amount.into_integer(), 0),
    };
    // The shape of a literal says whether it is a date.
    let given = match &date.node {
        Node::Constant(Value::Text(text)) if text.len() <= 10 => Type::Date,
        Node::Constant(Value::Text(text)) if !text.contains(&b'.') => Type::DateTime(0),
        _ if date.ty.is_temporal() => date.ty,
        _ => Type::DateTime(6),
    };
    let fraction = given.scale().max(amount_fraction);
    let ty = match (given, unit) {
        (Type::Time(_), IntervalUnit::Microseconds(_) | IntervalUnit::Days(_)) => Type::Time(fraction),
        (Type::Date, IntervalUnit::Days(_) | IntervalUnit::Months(_)) => Type::Date,
        _ => Type::DateTime(fraction),
    };
    Expr::strict(Function::AddInterval { unit, subtract }, vec![date.converted_to(ty), amount], ty)
}
