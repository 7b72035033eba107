//! Computes the value of an expression for one row.

use std::cmp::Ordering;
use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::sync::OnceLock;
use std::time::SystemTime;

use parking_lot::Mutex;
use ringspace_format::collation::Order;
use ringspace_format::row::{Row, RowBatch};
use ringspace_format::types::{ColumnType, DateTime, Excerpt};
use smallvec::SmallVec;

use super::work::Work;
use super::{Expr, Function, Node, Operation, arithmetic, temporal, text};
use crate::error::{Code, Error, Result, code};
use crate::syntax::MAX_STATEMENT_BYTES;
use crate::syntax::ast::Comparison;
use crate::value::{Loss, Type, Value, convert, load, store};
use crate::{Level, Warning};

/// `max_error_count`: later warnings are only counted.
const MAX_WARNINGS: usize = 64;

/// The most that one computed row, or the arguments of one call, may take.
pub(crate) const MAX_ROW_BYTES: usize = 1 << 29;

#[derive(Clone, Debug, Default)]
pub(crate) struct Warnings {
    pub kept: Vec<Warning>,
    pub count: u64,
}

impl Warnings {
    pub fn push(&mut self, level: Level, code: Code, message: impl Display) {
        self.count += 1;
        if self.kept.len() < MAX_WARNINGS {
            self.kept.push(Warning { level, code, message: message.to_string() });
        }
    }
}

/// What stays the same through one execution of a statement.
#[derive(Debug, Default)]
pub(crate) struct Context {
    pub parameters: Vec<Value<'static>>,
    /// Whether a doubtful conversion is an error, as it is in a statement that writes.
    pub strict: bool,
    /// Locked only to add a warning, and only so that the futures that borrow the context are `Send`.
    pub warnings: Mutex<Warnings>,
    pub started: OnceLock<SystemTime>,
    /// `sql_select_limit`, if the statement is a `SELECT`.
    pub select_limit: Option<u64>,
    /// The latest argument of `LAST_INSERT_ID`.
    pub remembered_id: Mutex<Option<u64>>,
    /// What its `MATCH` expressions have found.
    pub matches: OnceLock<Vec<ringspace_storage::Matches>>,
    pub work: Work,
    pub random: OnceLock<RandomState>,
}

impl Context {
    pub fn clock(&self) -> SystemTime {
        *self.started.get_or_init(SystemTime::now)
    }

    pub fn now(&self) -> DateTime {
        let micros =
            self.clock().duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_micros() as i64);
        DateTime::from_unix_micros(micros).unwrap_or_default()
    }

    pub fn warn(&self, code: Code, message: impl Display) {
        self.warnings.lock().push(Level::Warning, code, message);
    }

    /// An error if the statement is strict, and else a warning.
    pub fn complain(&self, code: Code, message: impl Display) -> Result<()> {
        if self.strict {
            return Err(Error::new(code, message));
        }
        self.warn(code, message);
        Ok(())
    }

    /// A new frame, for expressions that read no row.
    pub fn frame(&self) -> Frame<'_> {
        let first_step = self.work.add(1);
        Frame { context: self, row: None, aggregates: &[], first_step, draw: first_step }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    pub context: &'a Context,
    /// Without one, as in an aggregate over nothing, every column is NULL.
    pub row: Option<Row<'a>>,
    pub aggregates: &'a [Value<'static>],
    pub first_step: u64,
    /// Decides the values of `RAND`.
    pub draw: u64,
}

impl<'a> Frame<'a> {
    pub fn with(self, row: Row<'a>) -> Self {
        Self { row: Some(row), ..self }
    }

    pub fn spend(&self, steps: usize) -> Result<()> {
        self.context.work.add_since(self.first_step, steps)
    }

    fn random(&self, call: usize) -> f64 {
        let bits = self.context.random.get_or_init(RandomState::new).hash_one((self.draw, call));
        (bits >> (u64::BITS - f64::MANTISSA_DIGITS)) as f64 / (1u64 << f64::MANTISSA_DIGITS) as f64
    }
}

impl Expr {
    pub fn eval<'a>(&'a self, frame: &Frame<'a>) -> Result<Value<'a>> {
        match &self.node {
            Node::Constant(value) => Ok(value.borrowed()),
            Node::Hex(bytes) => Ok(Value::Text(bytes.into())),
            Node::Parameter(position) => Ok(frame.context.parameters[*position].borrowed()),
            Node::Aggregate(position) => Ok(frame.aggregates[*position].borrowed()),
            Node::Column(slot, ty) => match frame.row.and_then(|row| row.get(*slot)) {
                Some(stored) => load(stored, ty, self.ty),
                None => Ok(Value::Null),
            },
            Node::Apply(operation, arguments) => self.eval_operation(operation, arguments, frame),
        }
    }

    /// Whether a condition is true; NULL is not.
    pub fn holds(&self, frame: &Frame) -> Result<bool> {
        Ok(self.truth(frame)? == Some(true))
    }

    fn truth(&self, frame: &Frame) -> Result<Option<bool>> {
        Ok(self.eval(frame)?.truth())
    }

    /// Adds the value, in the stored form of `ty`, to the row under construction.
    pub fn push_to(&self, frame: &Frame, ty: &ColumnType, batch: &mut RowBatch) -> Result<()> {
        match self.as_column() {
            Some((slot, own)) if std::ptr::eq(own, ty) || own == ty => {
                batch.push_field(frame.row.and_then(|row| row.get(slot)));
            }
            _ => match self.eval(frame)? {
                Value::Null => batch.push_field(None),
                value => batch.push_with(|out| store(&value, self.ty, ty, out))?,
            },
        }
        if batch.size_bytes() > MAX_ROW_BYTES { Err(row_too_large()) } else { Ok(()) }
    }

    fn eval_operation<'a>(
        &'a self,
        operation: &Operation,
        arguments: &'a [Self],
        frame: &Frame<'a>,
    ) -> Result<Value<'a>> {
        let is_search = matches!(operation, Operation::In { sorted: true, .. });
        frame.context.work.add(if is_search { 1 } else { arguments.len() });
        let value = |position: usize| arguments[position].eval(frame);
        let truth = |position: usize| arguments[position].truth(frame);
        let truth = match operation {
            Operation::And => connect(arguments, false, frame)?,
            Operation::Or => connect(arguments, true, frame)?,
            Operation::Xor => truth(0)?.zip(truth(1)?).map(|(a, b)| a != b),
            Operation::Not => truth(0)?.map(|truth| !truth),
            Operation::IsNull => Some(value(0)?.is_null()),
            Operation::Is(wanted) => Some(truth(0)? == Some(*wanted)),
            Operation::Compare(comparison, order) => compare(*comparison, &value(0)?, &value(1)?, *order),
            Operation::Between(order) => between(arguments, *order, frame)?,
            Operation::In { order, sorted } => is_in(arguments, *order, *sorted, frame)?,
            Operation::Like(pattern) => match (value(0)?, value(1)?) {
                (Value::Text(text), Value::Text(wanted)) => Some(pattern.matches(&text, &wanted, frame)?),
                _ => None,
            },
            Operation::Case => return case(arguments, frame),
            Operation::Coalesce => {
                let mut values = arguments.iter().map(|argument| argument.eval(frame));
                return values.find(|value| !matches!(value, Ok(Value::Null))).unwrap_or(Ok(Value::Null));
            }
            Operation::Convert => return self.converted(value(0)?, arguments[0].ty, frame),
            Operation::Now => return Ok(Value::DateTime(frame.context.now())),
            Operation::Random(call) => return Ok(Value::Double(frame.random(*call))),
            Operation::RememberId => {
                return value(0)
                    .inspect(|id| *frame.context.remembered_id.lock() = Some(id.integer() as u64));
            }
            Operation::RecallId => {
                let remembered = *frame.context.remembered_id.lock();
                return remembered.map_or_else(|| value(0), |id| Ok(Value::Integer(id.into())));
            }
            Operation::Relevance(number) => return super::search::relevance(*number, &arguments[0], frame),
            Operation::Strict(function) => return self.call(*function, arguments, frame),
        };
        Ok(truth.into())
    }

    fn converted<'a>(&self, value: Value<'a>, from: Type, frame: &Frame) -> Result<Value<'a>> {
        frame.spend(value.bytes().len())?;
        let context = frame.context;
        let now = if matches!(from, Type::Time(_)) { context.now() } else { DateTime::default() };
        if self.ty.collation().is_some() {
            return convert(value, from, self.ty, now).map(|(value, _)| value);
        }
        let (converted, loss) = convert(value.borrowed(), from, self.ty, now)?;
        if loss == Loss::Truncated {
            let (text, _) = convert(value.borrowed(), from, Type::BYTES, now)?;
            let message = format_args!(
                "Truncated incorrect {} value: {}",
                self.ty.column_type(),
                Excerpt(text.bytes())
            );
            context.complain(code::TRUNCATED_WRONG_VALUE, message)?;
        }
        Ok(converted.into_owned())
    }

    fn call<'a>(&self, function: Function, arguments: &'a [Self], frame: &Frame<'a>) -> Result<Value<'a>> {
        let mut values = SmallVec::<[Value; 3]>::new();
        let mut total_bytes = 0;
        for argument in arguments {
            let value = argument.eval(frame)?;
            if value.is_null() && function != Function::Text(text::TextFunction::Join) {
                return Ok(Value::Null);
            }
            total_bytes += value.bytes().len();
            if total_bytes > 2 * MAX_STATEMENT_BYTES {
                return text::too_long(frame.context);
            }
            values.push(value);
        }
        match function {
            Function::Text(function) => {
                let result = function.apply(&values, arguments[0].ty, frame)?;
                frame.spend(total_bytes + result.bytes().len()).map(|()| result)
            }
            Function::Temporal(function) => Ok(function.apply(&values, self.ty)),
            Function::AddInterval { unit, subtract } => {
                temporal::add_interval(&values, unit, subtract, frame.context)
            }
            Function::Extreme { greatest, order } => {
                let better = Some(if greatest { Ordering::Greater } else { Ordering::Less });
                let best = values
                    .into_iter()
                    .reduce(|best, next| if next.compare(&best, order) == better { next } else { best });
                Ok(best.unwrap_or(Value::Null))
            }
            _ => arithmetic::apply(function, &values, self.ty, frame.context),
        }
    }
}

pub(crate) fn row_too_large() -> Error {
    Error::new(
        Code::TOO_BIG_ROWSIZE,
        "A row of this statement takes more than 512 MiB; use fewer or shorter values",
    )
}

/// `AND` or `OR`: the first operand that is `decisive` settles it.
fn connect(operands: &[Expr], decisive: bool, frame: &Frame) -> Result<Option<bool>> {
    let mut result = Some(!decisive);
    for operand in operands {
        match operand.truth(frame)? {
            Some(truth) if truth == decisive => return Ok(Some(decisive)),
            Some(_) => {}
            None => result = None,
        }
    }
    Ok(result)
}

fn compare(comparison: Comparison, a: &Value, b: &Value, order: Order) -> Option<bool> {
    let ordering = a.compare(b, order);
    match comparison {
        Comparison::NullSafeEqual => Some(ordering.map_or(a.is_null() && b.is_null(), Ordering::is_eq)),
        Comparison::Equal => ordering.map(Ordering::is_eq),
        Comparison::NotEqual => ordering.map(Ordering::is_ne),
        Comparison::Less => ordering.map(Ordering::is_lt),
        Comparison::LessOrEqual => ordering.map(Ordering::is_le),
        Comparison::Greater => ordering.map(Ordering::is_gt),
        Comparison::GreaterOrEqual => ordering.map(Ordering::is_ge),
    }
}

fn between(arguments: &[Expr], order: Order, frame: &Frame) -> Result<Option<bool>> {
    let value = arguments[0].eval(frame)?;
    let above = value.compare(&arguments[1].eval(frame)?, order).map(Ordering::is_ge);
    let below = value.compare(&arguments[2].eval(frame)?, order).map(Ordering::is_le);
    Ok(if above == Some(false) || below == Some(false) { Some(false) } else { above.and(below) })
}

fn is_in(arguments: &[Expr], order: Order, sorted: bool, frame: &Frame) -> Result<Option<bool>> {
    let (value, list) = (arguments[0].eval(frame)?, &arguments[1..]);
    if value.is_null() {
        return Ok(list.is_empty().then_some(false));
    }
    if sorted {
        let ordering = |item: &Expr| match &item.node {
            Node::Constant(item) => item.compare(&value, order).unwrap_or(Ordering::Less),
            _ => Ordering::Less,
        };
        return Ok(Some(list.binary_search_by(ordering).is_ok()));
    }
    let mut result = Some(false);
    for item in list {
        match value.compare(&item.eval(frame)?, order) {
            Some(Ordering::Equal) => return Ok(Some(true)),
            Some(_) => {}
            None => result = None,
        }
    }
    Ok(result)
}

fn case<'a>(arguments: &'a [Expr], frame: &Frame<'a>) -> Result<Value<'a>> {
    let (branches, otherwise) = arguments.as_chunks();
    for [condition, result] in branches {
        if condition.holds(frame)? {
            return result.eval(frame);
        }
    }
    otherwise[0].eval(frame)
}
