//! What a condition says about the values of one column, as intervals in stored form.
//!
//! The intervals may hold more than the condition allows, but never less; rows are tested again when read.

use std::cmp::Ordering;

use ringspace_format::collation::Order;
use ringspace_format::types::ColumnType;

use crate::error::Result;
use crate::expr::{Expr, Frame, Node, Operation, Pattern, literal_prefix};
use crate::syntax::ast::Comparison;
use crate::value::{Type, Value, load, store};

/// No index holds a longer value.
pub(super) const MAX_KEY_BYTES: usize = 3072;

#[derive(Clone, Debug)]
pub(super) enum Restriction {
    /// The column is on the left.
    Compare(Comparison, Expr),
    /// Likewise, for an exact column that meets a DOUBLE, which several of its values can equal.
    Near(Comparison, Expr),
    IsNull,
    Like(Pattern, Expr),
    All(Vec<Restriction>),
    Any(Vec<Restriction>),
}

/// How much a restriction narrows a column, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Shape {
    Open,
    Closed,
    Points,
    Point,
}

/// A place just before or after one value; NULL comes first.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Cut {
    At { value: Option<Vec<u8>>, after: bool },
    End,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Interval {
    pub from: Cut,
    pub to: Cut,
}

/// The column of an index that intervals are wanted for.
#[derive(Clone, Copy)]
pub(super) struct KeyColumn<'a> {
    pub ty: &'a ColumnType,
    pub prefix_chars: Option<u16>,
}

const AFTER_NULL: Cut = Cut::At { value: None, after: true };

impl Cut {
    fn at(value: Vec<u8>, after: bool) -> Self {
        Self::At { value: Some(value), after }
    }

    fn compare(&self, other: &Self, order: Order) -> Ordering {
        match (self, other) {
            (Self::At { value: a, after: a_after }, Self::At { value: b, after: b_after }) => match (a, b) {
                (Some(a), Some(b)) => order.compare(a, b),
                _ => a.is_some().cmp(&b.is_some()),
            }
            .then(a_after.cmp(b_after)),
            _ => (*self == Self::End).cmp(&(*other == Self::End)),
        }
    }
}

impl Interval {
    const NOT_NULL: Self = Self { from: AFTER_NULL, to: Cut::End };

    fn point(value: Option<Vec<u8>>) -> Self {
        Self { from: Cut::At { value: value.clone(), after: false }, to: Cut::At { value, after: true } }
    }

    /// The only value inside, if there is just one.
    pub fn as_point(&self, order: Order) -> Option<Option<&[u8]>> {
        let (Cut::At { value: a, after: false }, Cut::At { value: b, after: true }) = (&self.from, &self.to)
        else {
            return None;
        };
        let is_same = a.as_ref().zip(b.as_ref()).map_or(a == b, |(a, b)| order.compare(a, b).is_eq());
        is_same.then_some(a.as_deref())
    }
}

/// Whether an index on a column of type `ty` orders its values as they compare with `operand`.
fn is_usable(ty: &ColumnType, comparison: Comparison, operand: &Expr, order: Order) -> bool {
    operand.is_fixed()
        && match ty {
            _ if operand.ty == Type::Null => true,
            ColumnType::Enum { .. } => {
                comparison == Comparison::Equal && ty.collation().map(|own| own.order()) == Some(order)
            }
            ColumnType::Set { .. } => false,
            ColumnType::Float { digits, .. } | ColumnType::Double { digits, .. } => digits.is_none(),
            ColumnType::Bit { .. } => matches!(operand.ty, Type::Integer { .. } | Type::Double),
            ColumnType::Year => matches!(operand.ty, Type::Integer { .. }),
            _ => ty.collation().is_none_or(|own| own.order() == order),
        }
}

impl Restriction {
    /// What `condition` requires of the column in `slot`, if anything that an index can use.
    pub fn of(condition: &Expr, slot: usize) -> Option<Self> {
        let Node::Apply(operation, arguments) = &condition.node else { return None };
        let column = |position: usize| {
            arguments[position].as_column().filter(|(found, _)| *found == slot).map(|(_, ty)| ty)
        };
        let compare = |position, comparison, operand: &Expr, order| {
            let ty = column(position).filter(|ty| is_usable(ty, comparison, operand, order))?;
            let is_wide = matches!(
                ty,
                ColumnType::Int { bytes: 8, .. } | ColumnType::Decimal { .. } | ColumnType::Bit { .. }
            );
            let kind = if is_wide && operand.ty == Type::Double { Self::Near } else { Self::Compare };
            Some(kind(comparison, operand.clone()))
        };
        let all = |parts: Vec<Self>| {
            if parts.len() > 1 { Some(Self::All(parts)) } else { parts.into_iter().next() }
        };
        match *operation {
            Operation::And => all(arguments.iter().filter_map(|argument| Self::of(argument, slot)).collect()),
            Operation::Or => arguments
                .iter()
                .map(|argument| Self::of(argument, slot))
                .collect::<Option<_>>()
                .map(Self::Any),
            Operation::IsNull => column(0).map(|_| Self::IsNull),
            Operation::Compare(Comparison::NotEqual, _) => None,
            Operation::Compare(comparison, order) => compare(0, comparison, &arguments[1], order)
                .or_else(|| compare(1, mirrored(comparison), &arguments[0], order)),
            Operation::Between(order) => {
                let lower = compare(0, Comparison::GreaterOrEqual, &arguments[1], order);
                all(lower
                    .into_iter()
                    .chain(compare(0, Comparison::LessOrEqual, &arguments[2], order))
                    .collect())
            }
            Operation::In { order, .. } => arguments[1..]
                .iter()
                .map(|item| compare(0, Comparison::Equal, item, order))
                .collect::<Option<_>>()
                .map(Self::Any),
            Operation::Like(pattern) => {
                let starts_open = matches!(&arguments[1].node, Node::Constant(text) if literal_prefix(pattern, text.bytes()).is_empty());
                let ty = column(0).filter(|ty| ty.is_string() && ty.collation() == Some(pattern.collation));
                ty.filter(|_| arguments[1].is_fixed() && !starts_open)
                    .map(|_| Self::Like(pattern, arguments[1].clone()))
            }
            _ => None,
        }
    }

    pub fn shape(&self) -> Shape {
        match self {
            Self::IsNull => Shape::Point,
            Self::Compare(comparison, _) | Self::Near(comparison, _) => match comparison {
                Comparison::Equal | Comparison::NullSafeEqual => Shape::Point,
                _ => Shape::Open,
            },
            Self::Like(..) => Shape::Closed,
            Self::All(parts) => parts.iter().map(Self::shape).fold(Shape::Closed, Shape::max),
            Self::Any(parts) => {
                let best = if parts.len() > 1 { Shape::Points } else { Shape::Point };
                parts.iter().map(Self::shape).fold(best, Shape::min)
            }
        }
    }

    /// Whether the column is sure to have the same value in all rows.
    pub fn is_constant(&self) -> bool {
        match self {
            Self::Near(..) => false,
            Self::All(parts) => parts.iter().any(Self::is_constant),
            Self::Any(parts) => matches!(&parts[..], [only] if only.is_constant()),
            _ => self.shape() == Shape::Point,
        }
    }

    /// In ascending order, without overlaps.
    pub fn intervals(&self, column: KeyColumn, frame: &Frame) -> Result<Vec<Interval>> {
        let order = column.ty.order();
        Ok(match self {
            Self::IsNull => vec![Interval::point(None)],
            Self::Compare(comparison, operand) | Self::Near(comparison, operand) => {
                match operand.eval(frame)? {
                    Value::Null if *comparison == Comparison::NullSafeEqual => vec![Interval::point(None)],
                    Value::Null => Vec::new(),
                    Value::Double(double) if matches!(self, Self::Near(..)) => {
                        column.around(*comparison, double).into_iter().collect()
                    }
                    value => column.comparing(*comparison, &value, operand.ty)?.into_iter().collect(),
                }
            }
            Self::Like(pattern, operand) => match operand.eval(frame)? {
                Value::Null => Vec::new(),
                text => vec![column.starting_with(&literal_prefix(*pattern, text.bytes()))],
            },
            Self::All(parts) => {
                let mut result = parts[0].intervals(column, frame)?;
                for part in &parts[1..] {
                    result = intersect(&result, &part.intervals(column, frame)?, order);
                }
                result
            }
            Self::Any(parts) => {
                let mut all = Vec::with_capacity(parts.len());
                for part in parts {
                    all.append(&mut part.intervals(column, frame)?);
                }
                unite(all, order)
            }
        })
    }
}

fn mirrored(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Less => Comparison::Greater,
        Comparison::LessOrEqual => Comparison::GreaterOrEqual,
        Comparison::Greater => Comparison::Less,
        Comparison::GreaterOrEqual => Comparison::LessOrEqual,
        symmetric => symmetric,
    }
}

impl KeyColumn<'_> {
    /// The key that is nearest to `value`, and whether just the rows with that key equal the value.
    /// `None` if the value is outside the column's range.
    pub fn nearest(self, value: &Value, from: Type) -> Result<Option<(Vec<u8>, bool)>> {
        if let ColumnType::Enum { labels, collation } = self.ty {
            let mut all = (0..=labels.len() as u16)
                .map(|number| number.to_be_bytes()[2 - self.ty.max_len() as usize..].to_vec());
            let is_equal = |key: &Vec<u8>| {
                load(key, self.ty, Type::of_column(self.ty))
                    .is_ok_and(|label| label.compare(value, collation.order()) == Some(Ordering::Equal))
            };
            // Number 0 is the error value, which only an imported row can have.
            let error_value = all.next();
            return Ok(all.chain(error_value).find(is_equal).map(|key| (key, true)));
        }
        if let (Value::Text(text), Some(collation)) = (value, self.ty.collation()) {
            let chars = self.prefix_chars.map_or(MAX_KEY_BYTES, usize::from);
            let key = &text[..collation.charset().prefix_len(text, chars)];
            return Ok(Some((key.to_vec(), self.prefix_chars.is_none() && key.len() == text.len())));
        }
        let mut key = Vec::new();
        if store(value, from, self.ty, &mut key).is_err() {
            return Ok(None);
        }
        let is_exact = load(&key, self.ty, Type::of_column(self.ty))?.compare(value, Order::Bytes)
            == Some(Ordering::Equal);
        Ok(Some((key, is_exact)))
    }

    fn comparing(self, comparison: Comparison, value: &Value, from: Type) -> Result<Option<Interval>> {
        let is_equality = matches!(comparison, Comparison::Equal | Comparison::NullSafeEqual);
        let Some((key, is_exact)) = self.nearest(value, from)? else {
            return Ok((!is_equality).then_some(Interval::NOT_NULL));
        };
        Ok(Some(match comparison {
            Comparison::Less => Interval { to: Cut::at(key, !is_exact), ..Interval::NOT_NULL },
            Comparison::LessOrEqual => Interval { to: Cut::at(key, true), ..Interval::NOT_NULL },
            Comparison::Greater => Interval { from: Cut::at(key, is_exact), ..Interval::NOT_NULL },
            Comparison::GreaterOrEqual => Interval { from: Cut::at(key, false), ..Interval::NOT_NULL },
            _ => Interval::point(Some(key)),
        }))
    }

    /// Whatever equals `double` as a DOUBLE lies between its two neighbours. For a small number both round
    /// to the same key.
    fn around(self, comparison: Comparison, double: f64) -> Option<Interval> {
        let key = |neighbour: f64| {
            let mut key = Vec::new();
            store(&Value::Double(neighbour), Type::Double, self.ty, &mut key).ok().map(|()| key)
        };
        let mut interval = Interval::NOT_NULL;
        // A neighbour without a key is outside the column's range, and every range reaches to a half.
        if !matches!(comparison, Comparison::Less | Comparison::LessOrEqual) {
            match key(double.next_down()) {
                Some(key) => interval.from = Cut::at(key, false),
                None if double > 0.5 => return None,
                None => {}
            }
        }
        if !matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual) {
            match key(double.next_up()) {
                Some(key) => interval.to = Cut::at(key, true),
                None if double < -0.5 => return None,
                None => {}
            }
        }
        Some(interval)
    }

    /// From the prefix followed by the lightest byte to the prefix followed by the heaviest, to the key's end:
    /// under PAD SPACE, a string that goes on with a tab sorts before the bare prefix.
    fn starting_with(self, prefix: &[u8]) -> Interval {
        let Some(collation) = self.ty.collation() else { return Interval::NOT_NULL };
        let prefix = &prefix
            [..collation.charset().prefix_len(prefix, self.prefix_chars.map_or(MAX_KEY_BYTES, usize::from))];
        let key_bytes = (self.ty.max_len() as usize).min(MAX_KEY_BYTES);
        let is_whole_key = self
            .prefix_chars
            .is_some_and(|chars| collation.charset().count_chars(prefix) == usize::from(chars));
        let extended = |byte: u8| [prefix, &vec![byte; if is_whole_key { 0 } else { key_bytes }]].concat();
        let heaviest =
            (0..=u8::MAX).max_by(|&a, &b| collation.order().compare(&[a], &[b])).unwrap_or(u8::MAX);
        let lowest = if collation.is_binary() { prefix.to_vec() } else { extended(0) };
        Interval { from: Cut::at(lowest, false), to: Cut::at(extended(heaviest), true) }
    }
}

fn intersect(a: &[Interval], b: &[Interval], order: Order) -> Vec<Interval> {
    let (mut left, mut right, mut result) = (0, 0, Vec::new());
    while let (Some(x), Some(y)) = (a.get(left), b.get(right)) {
        let from = if x.from.compare(&y.from, order).is_ge() { &x.from } else { &y.from };
        let (to, finished) =
            if x.to.compare(&y.to, order).is_le() { (&x.to, &mut left) } else { (&y.to, &mut right) };
        if from.compare(to, order).is_lt() {
            result.push(Interval { from: from.clone(), to: to.clone() });
        }
        *finished += 1;
    }
    result
}

fn unite(mut all: Vec<Interval>, order: Order) -> Vec<Interval> {
    all.sort_by(|a, b| a.from.compare(&b.from, order));
    all.dedup_by(|next, kept| {
        let overlaps = next.from.compare(&kept.to, order).is_le();
        if overlaps && next.to.compare(&kept.to, order).is_gt() {
            kept.to = next.to.clone();
        }
        overlaps
    });
    all
}
