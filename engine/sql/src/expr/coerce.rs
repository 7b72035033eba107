//! The rules by which operands of different types meet.

use ringspace_format::collation::{Charset, Collation, Order};
use ringspace_format::types::ColumnType;

use super::{Context, Expr, Function, Node, Operation};
use crate::error::{Error, Result, code, unsupported};
use crate::syntax::ast::Arithmetic;
use crate::value::{Derivation, MAX_SCALE, Rounding, Type, Value};

/// Conversions to DECIMAL keep every digit, whatever the scale says.
pub(super) const ANY_DECIMAL: Type = Type::Decimal { scale: MAX_SCALE };

impl Expr {
    /// The constant that this gives, if its arguments are constants and it gives one without complaint.
    pub(super) fn folded(self) -> Self {
        let Node::Apply(_, arguments) = &self.node else { return self };
        let is_constant = |argument: &Self| matches!(argument.node, Node::Constant(_) | Node::Hex(_));
        // A TIME takes today's date.
        if !arguments.iter().all(|argument| is_constant(argument) && !matches!(argument.ty, Type::Time(_))) {
            return self;
        }
        let context = Context { strict: true, ..Context::default() };
        match self.eval(&context.frame()).map(Value::into_owned) {
            Ok(value) => Self::constant(value, self.ty),
            Err(_) => self,
        }
    }

    /// Gives ENUM, SET, BIT, YEAR and hexadecimal literals the face that suits the type `to`.
    pub fn facing(self, to: Type) -> Self {
        let wants_number = to.collation().is_none() && !to.is_temporal();
        let ty = match (&self.node, wants_number) {
            (Node::Hex(bytes), true) => return Self::constant(Value::of_hex(bytes), Type::UNSIGNED),
            (Node::Column(_, stored), _) => match (&**stored, wants_number) {
                (ColumnType::Enum { .. }, true) => Type::SIGNED,
                (ColumnType::Set { .. }, true) => Type::UNSIGNED,
                (ColumnType::Bit { .. }, false) if !to.is_temporal() => {
                    Type::Text(Collation::BINARY, Derivation::Column)
                }
                (ColumnType::Year, false) => Type::Text(Collation::ASCII_BIN, Derivation::Number),
                _ => self.ty,
            },
            _ => self.ty,
        };
        Self { ty, ..self }
    }

    pub fn converted_to(self, to: Type) -> Self {
        let expr = self.facing(to);
        let is_same = match (expr.ty, to) {
            (Type::Text(from, _), Type::Text(to, _)) => from.charset() == to.charset(),
            (Type::Decimal { .. }, Type::Decimal { .. }) | (Type::Time(_), Type::Time(_)) => true,
            (from, Type::DateTime(_)) => from.is_date(),
            (from, to) => from == to,
        };
        if is_same { expr } else { Self::apply(Operation::Convert, vec![expr], to).folded() }
    }

    /// As [`Self::converted_to`], and with exactly that type, so that its scale and collation hold from here on.
    pub(super) fn retyped(self, to: Type) -> Self {
        let expr = self.converted_to(to);
        if expr.ty == to { expr } else { Self::apply(Operation::Coalesce, vec![expr], to).folded() }
    }

    pub(super) fn into_number(self) -> Self {
        let expr = self.facing(Type::Double);
        let ty = expr.ty.as_number();
        expr.converted_to(ty)
    }

    /// An integer of either sign.
    pub(super) fn into_integer(self) -> Self {
        let expr = self.facing(Type::SIGNED);
        if expr.ty == Type::UNSIGNED { expr } else { expr.converted_to(Type::SIGNED) }
    }

    /// Rounds off the digits beyond its scale that a quotient carries for further arithmetic.
    pub fn settled(self) -> Self {
        let is_inexact = |node: &Node| {
            matches!(
                node,
                Node::Aggregate(_)
                    | Node::Apply(Operation::Strict(Function::Arithmetic(Arithmetic::Divide)), _)
            )
        };
        let is_rounded = matches!(self.node, Node::Apply(Operation::Strict(Function::Round(_)), _));
        match self.ty {
            ty @ Type::Decimal { .. } if !is_rounded && self.any(&is_inexact) => {
                Self::strict(Function::Round(Rounding::HalfAway), vec![self], ty)
            }
            _ => self,
        }
    }

    pub fn into_condition(self) -> Self {
        self.into_number()
    }
}

/// The order of a collation, if Ringspace knows it.
pub(crate) fn known_order(collation: Collation) -> Result<Order> {
    let order = collation.order();
    let unknown = || {
        unsupported(format_args!(
            "comparisons in {collation}; add COLLATE {}",
            collation.charset().default_collation()
        ))
    };
    order.is_known().then_some(order).ok_or_else(unknown)
}

/// The type in which strings of these types, and numbers turned into strings, meet.
pub(super) fn common_text(types: impl Iterator<Item = Type>, connection: Collation) -> Result<Type> {
    let texts = types.filter_map(|ty| {
        if let Type::Text(collation, derivation) = ty { Some((derivation, collation)) } else { None }
    });
    // Among equals: bytes win over characters, a character set over its subsets, and `_bin` over its siblings.
    let breadth = |collation: Collation| match collation.charset() {
        Charset::Binary => 4,
        Charset::Utf8mb4 => 3,
        Charset::Utf8mb3 => 2,
        Charset::Ascii => 0,
        _ => 1,
    };
    let mut best = (Derivation::Number, connection);
    for next in texts {
        let ((best_derivation, a), (derivation, b)) = (best, next);
        let is_bin = |collation: Collation| collation == collation.charset().binary_collation();
        let by_rule = match a.charset() == b.charset() {
            true if derivation == Derivation::Explicit => std::cmp::Ordering::Equal,
            true => is_bin(b).cmp(&is_bin(a)),
            false => breadth(b).cmp(&breadth(a)),
        };
        match best_derivation.cmp(&derivation).then(by_rule) {
            std::cmp::Ordering::Greater => best = next,
            std::cmp::Ordering::Equal if a != b && derivation != Derivation::Number => {
                let message = format!("Illegal mix of collations {a} and {b}; choose one with COLLATE");
                return Err(Error::new(code::CANT_AGGREGATE_2COLLATIONS, message));
            }
            _ => {}
        }
    }
    Ok(Type::Text(best.1, best.0))
}

fn common_temporal(types: &[Type]) -> Type {
    let fraction = types.iter().map(|ty| ty.scale()).max().unwrap_or(0);
    match types {
        _ if types.iter().all(|ty| *ty == Type::Date) => Type::Date,
        _ if types.iter().any(|ty| ty.is_date()) => Type::DateTime(fraction),
        _ => Type::Time(fraction),
    }
}

fn types_of<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> Vec<Type> {
    exprs.into_iter().map(|expr| expr.ty).filter(|ty| *ty != Type::Null).collect()
}

/// The type that can hold any of the results of a `CASE` or a `COALESCE`.
pub(super) fn common_type<'a>(
    results: impl IntoIterator<Item = &'a Expr>,
    connection: Collation,
) -> Result<Type> {
    let types = types_of(results);
    let Some(&first) = types.first() else { return Ok(Type::Null) };
    Ok(if types.iter().all(|ty| ty.is_temporal()) {
        common_temporal(&types)
    } else if types.iter().any(|ty| ty.is_temporal() || ty.collation().is_some()) {
        common_text(types.into_iter(), connection)?
    } else if types.iter().all(|ty| *ty == first) {
        first
    } else if types.contains(&Type::Double) {
        Type::Double
    } else {
        Type::Decimal { scale: types.iter().map(|ty| ty.scale()).max().unwrap_or(0) }
    })
}

/// Converts operands so that [`Value::compare`] can take any two of them, and gives the order for text.
pub(super) fn comparable(operands: Vec<Expr>, connection: Collation) -> Result<(Vec<Expr>, Order)> {
    let types = types_of(&operands);
    let convert_all =
        |operands: Vec<Expr>, to| operands.into_iter().map(|operand| operand.converted_to(to)).collect();
    if types.iter().all(|ty| ty.collation().is_some()) {
        let to = common_text(types.into_iter(), connection)?;
        return Ok((convert_all(operands, to), known_order(to.collation().unwrap_or(connection))?));
    }
    let can_be_temporal =
        |operand: &Expr| operand.ty.is_temporal() || operand.ty.collation().is_some() || operand.is_fixed();
    if types.iter().any(|ty| ty.is_temporal()) && operands.iter().all(can_be_temporal) {
        let to = if types.iter().any(|ty| ty.is_date()) { Type::DateTime(6) } else { Type::Time(6) };
        return Ok((convert_all(operands, to), Order::Bytes));
    }
    let has_year = operands.iter().any(|operand| matches!(operand.as_column(), Some((_, ColumnType::Year))));
    // Text meets exact numbers as an exact number, so that '9007199254740993' finds just that BIGINT.
    let text_as = if types.contains(&Type::Double) { Type::Double } else { ANY_DECIMAL };
    let to_number = |operand: Expr| match operand.facing(Type::Double) {
        operand if operand.ty == Type::Null => operand,
        operand
            if has_year
                && operand.is_fixed()
                && !matches!(operand.ty, Type::Decimal { .. } | Type::Double) =>
        {
            Expr::strict(Function::FullYear, vec![operand.into_integer()], Type::SIGNED).folded()
        }
        operand if operand.ty.collation().is_some() => operand.converted_to(text_as),
        operand => operand.into_number(),
    };
    Ok((operands.into_iter().map(to_number).collect(), Order::Bytes))
}
