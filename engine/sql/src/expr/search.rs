//! `MATCH ... AGAINST`. A statement runs its searches before it reads a row, and then looks each row up in them.

use std::sync::Arc;

use ringspace_format::schema::Column;
use ringspace_storage::{Access, Matches, Search, SearchMode, Table, Transaction};

use super::scope::Definition;
use super::{Binder, Context, Expr, Frame, Node, Operation};
use crate::error::{Code, Error, Result, code, unsupported};
use crate::syntax::ast::{self, Comparison};
use crate::value::{Type, Value};

const MAX_SEARCHES: usize = 64;

/// One search of a statement. Equal ones are run once.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Match {
    /// In the table's definition.
    pub index: usize,
    against: Expr,
    mode: SearchMode,
}

fn wrong_arguments(keyword: &str, rule: &str) -> Error {
    Error::new(Code::WRONG_ARGUMENTS, format!("Incorrect arguments to {keyword}: {rule}"))
}

impl Binder<'_> {
    /// `arguments` are the columns, and then the text.
    pub(super) fn relevance(&mut self, mode: SearchMode, arguments: &[ast::Expr]) -> Result<Expr> {
        if self.inserted_row_slot.is_some() {
            return Err(unsupported("MATCH in ON DUPLICATE KEY UPDATE"));
        }
        let (against, names) = arguments.split_last().expect("the parser has taken the text");
        let place = |name: &ast::Expr| match name {
            ast::Expr::Column(name) => self.scope.require(name, self.clause),
            _ => Err(wrong_arguments("MATCH", "it takes columns")),
        };
        let places = names.iter().map(place).collect::<Result<Vec<_>>>()?;
        let definition = &self.scope.tables[places[0].0].definition;
        let index = definition.fulltext_indexes().find(|(_, index)| {
            index.parts.len() == places.len()
                && index.parts.iter().all(|part| places.contains(&(0, part.column)))
        });
        let document = if let Definition::Table(table) = definition { table.document_column() } else { None };
        let Some(((index, _), document)) = index.zip(document) else {
            let message = "Can't find FULLTEXT index matching the column list; name all the columns of one";
            return Err(Error::new(code::FT_MATCHING_KEY_NOT_FOUND, message));
        };
        let against = self.bind(against)?.settled().converted_to(Type::SYSTEM_TEXT);
        if !against.is_fixed() {
            return Err(wrong_arguments("AGAINST", "the text must be the same for every row"));
        }
        let (search, searches) = (Match { index, against, mode }, &mut self.scope.searches);
        let number = searches.iter().position(|known| *known == search).unwrap_or(searches.len());
        if number == MAX_SEARCHES {
            return Err(wrong_arguments(
                "MATCH",
                &format!("a statement has {MAX_SEARCHES} searches at most"),
            ));
        }
        searches.extend((number == searches.len()).then_some(search));
        let (slot, ty) = (self.scope.slot((0, document)), Arc::new(Column::document_id().ty));
        let document = Expr { node: Node::Column(slot, ty), ty: Type::UNSIGNED };
        Ok(Expr::apply(Operation::Relevance(number), vec![document], Type::Double))
    }
}

impl Expr {
    /// The number of the search whose relevance this is.
    pub fn as_relevance(&self) -> Option<usize> {
        if let Node::Apply(Operation::Relevance(number), _) = self.node { Some(number) } else { None }
    }

    /// A search that finds every row for which this condition holds.
    pub fn required_search(&self) -> Option<usize> {
        use Comparison::*;
        let Node::Apply(operation, arguments) = &self.node else { return None };
        match (operation, &arguments[..]) {
            (&Operation::Relevance(number), _) => Some(number),
            (Operation::And | Operation::Is(true), parts) => parts.iter().find_map(Self::required_search),
            (&Operation::Compare(comparison, _), [left, right]) => {
                // The rows that a search has not found have a relevance of zero.
                let (number, order) = match (&left.node, &right.node) {
                    (_, Node::Constant(bound)) => (left.as_relevance()?, 0.0.partial_cmp(&bound.double())?),
                    (Node::Constant(bound), _) => (right.as_relevance()?, bound.double().partial_cmp(&0.0)?),
                    _ => return None,
                };
                let holds_for_zero = match comparison {
                    Less => order.is_lt(),
                    LessOrEqual => order.is_le(),
                    Greater => order.is_gt(),
                    GreaterOrEqual => order.is_ge(),
                    NotEqual => order.is_ne(),
                    _ => order.is_eq(),
                };
                (!holds_for_zero).then_some(number)
            }
            _ => None,
        }
    }
}

pub(super) fn relevance(number: usize, document: &Expr, frame: &Frame) -> Result<Value<'static>> {
    let Some(((slot, _), row)) = document.as_column().zip(frame.row) else { return Ok(Value::Double(0.0)) };
    let matches = frame.context.matches.get().ok_or_else(|| unsupported("MATCH in this place"))?;
    Ok(Value::Double(matches[number].relevance(row.get(slot)).into()))
}

impl Context {
    /// Runs a statement's searches, and keeps what they find. NULL finds nothing.
    pub async fn search(
        &self,
        searches: &[Match],
        (table, access): (&Table, Access),
        transaction: &mut Transaction,
    ) -> Result<&[Matches]> {
        let resolve = |Match { index, against, mode }: &Match| {
            Ok(Search::new(*index, String::from_utf8_lossy(against.eval(&self.frame())?.bytes()), *mode))
        };
        let searches = searches.iter().map(resolve).collect::<Result<Vec<_>>>()?;
        let matches = transaction.search_together(table, &searches, access).await?;
        Ok(self.matches.get_or_init(|| matches))
    }
}
