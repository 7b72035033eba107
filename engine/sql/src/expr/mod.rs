//! Expressions with their names resolved and their types known, and their evaluation.

mod aggregate;
mod arithmetic;
mod bind;
mod coerce;
mod eval;
mod function;
mod like;
mod operator;
mod scope;
mod search;
mod temporal;
mod text;
mod work;

use std::sync::Arc;

pub(crate) use aggregate::{Accumulator, Aggregate};
pub(crate) use bind::{Binder, Environment};
pub(crate) use coerce::known_order;
pub(crate) use eval::{Context, Frame, MAX_ROW_BYTES, Warnings, row_too_large};
pub(crate) use like::{Pattern, literal_prefix};
use ringspace_format::collation::Order;
use ringspace_format::types::ColumnType;
pub(crate) use scope::{Scope, ScopeTable};
pub(crate) use search::Match;

use crate::syntax::ast::{Arithmetic, Bitwise, Comparison, IntervalUnit};
use crate::value::{Rounding, Type, Value};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Expr {
    pub node: Node,
    pub ty: Type,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Node {
    Constant(Value<'static>),
    /// A hexadecimal literal, which is a number where one is wanted.
    Hex(Vec<u8>),
    Parameter(usize),
    /// A position in the row, and the form that the value has there.
    Column(usize, Arc<ColumnType>),
    /// A position among the aggregates of the query.
    Aggregate(usize),
    Apply(Operation, Vec<Expr>),
}

/// Binding has converted the arguments to the types that the operation reads.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Operation {
    And,
    Or,
    Xor,
    Not,
    IsNull,
    Is(bool),
    Compare(Comparison, Order),
    Between(Order),
    /// `sorted` if the list is constants in ascending order, none of them NULL.
    In {
        order: Order,
        sorted: bool,
    },
    Like(Pattern),
    /// Conditions and results in turn, then the `ELSE` result.
    Case,
    Coalesce,
    /// From the argument's type to the expression's.
    Convert,
    Now,
    /// Numbers the calls of `RAND`. Copies of one call agree within a row.
    Random(usize),
    /// `LAST_INSERT_ID(value)`
    RememberId,
    /// `LAST_INSERT_ID()` after that; the argument is its value from before the statement.
    RecallId,
    /// In the statement's search with this number, of the row whose document id is the argument.
    Relevance(usize),
    /// NULL if any argument is.
    Strict(Function),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Function {
    Arithmetic(Arithmetic),
    Bits(Bitwise),
    Negate,
    Absolute,
    Sign,
    /// To the places in the second argument, or to the scale of the type.
    Round(Rounding),
    /// To this many digits in all.
    ClampDecimal(u8),
    Float(FloatFunction),
    /// `GREATEST` or `LEAST`.
    Extreme {
        greatest: bool,
        order: Order,
    },
    /// The year that one or two digits mean.
    FullYear,
    Text(text::TextFunction),
    Temporal(temporal::TemporalFunction),
    AddInterval {
        unit: IntervalUnit,
        subtract: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FloatFunction {
    Power,
    SquareRoot,
    Exponential,
    NaturalLogarithm,
    Logarithm2,
    Logarithm10,
}

impl Expr {
    pub fn constant(value: Value<'static>, ty: Type) -> Self {
        Self { node: Node::Constant(value), ty }
    }

    pub fn apply(operation: Operation, arguments: Vec<Self>, ty: Type) -> Self {
        Self { node: Node::Apply(operation, arguments), ty }
    }

    fn strict(function: Function, arguments: Vec<Self>, ty: Type) -> Self {
        Self::apply(Operation::Strict(function), arguments, ty)
    }

    /// Whether `test` holds for this node or one below it.
    pub fn any(&self, test: &impl Fn(&Node) -> bool) -> bool {
        test(&self.node)
            || matches!(&self.node, Node::Apply(_, arguments) if arguments.iter().any(|below| below.any(test)))
    }

    /// Whether the value is the same for every row of one execution.
    pub fn is_fixed(&self) -> bool {
        !self.any(&|node| {
            matches!(
                node,
                Node::Column(..)
                    | Node::Aggregate(_)
                    | Node::Apply(Operation::Random(_) | Operation::RememberId | Operation::RecallId, _)
            )
        })
    }

    /// The slot, if this is a column as it is stored.
    pub fn as_column(&self) -> Option<(usize, &ColumnType)> {
        match &self.node {
            Node::Column(slot, ty) if self.ty == Type::of_column(ty) => Some((*slot, ty)),
            _ => None,
        }
    }

    /// Roughly the memory that a copy takes, in nodes.
    fn weight(&self) -> usize {
        1 + match &self.node {
            Node::Apply(_, arguments) => arguments.iter().map(Self::weight).sum(),
            Node::Constant(value) => value.bytes().len() / size_of::<Self>(),
            Node::Hex(bytes) => bytes.len() / size_of::<Self>(),
            _ => 0,
        }
    }
}
