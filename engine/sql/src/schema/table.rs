//! `CREATE TABLE` as written, and the definition that it gives.

use ringspace_format::collation::Collation;
use ringspace_format::schema::{
    Column, Generated, Index, IndexKind, KeyPart, RowFormat, TableDef, same_name,
};
use ringspace_format::types::ColumnType;

use super::column::ColumnDraft;
use super::constraint::{
    Constraint, IndexDraft, PartSource, parse_check, parse_constraint_name, parse_foreign_key,
};
use super::options::{OptionsDraft, TableOptions};
use crate::error::{Error, Result, code, unsupported};
use crate::syntax::{Cursor, Token};

/// How MySQL starts the name of the virtual column behind a functional key part.
pub(super) const HIDDEN_PREFIX: &str = "!hidden!";

/// More columns or indexes than any server takes, which bounds the work of resolving names.
const MAX_ELEMENTS: usize = 4096;

#[derive(Clone, Debug, Default)]
pub(crate) struct TableDraft {
    pub columns: Vec<ColumnDraft>,
    pub indexes: Vec<IndexDraft>,
    pub options: OptionsDraft,
}

impl TableDraft {
    /// Takes the parenthesized elements and the options after them.
    pub fn parse(cursor: &mut Cursor) -> Result<Self> {
        let mut draft = Self::default();
        cursor.parenthesized(|cursor| cursor.list(|cursor| draft.parse_element(cursor)))?;
        while draft.options.parse_one(cursor)? {
            cursor.take(&Token::Comma);
        }
        Ok(draft)
    }

    /// Takes one column, index or constraint.
    pub fn parse_element(&mut self, cursor: &mut Cursor) -> Result<()> {
        if self.columns.len().max(self.indexes.len()) >= MAX_ELEMENTS {
            return Err(Error::new(
                code::TOO_MANY_FIELDS,
                "Too many columns or indexes; InnoDB takes 1017 and 64",
            ));
        }
        let is_constraint = cursor.sees("CONSTRAINT");
        let name = parse_constraint_name(cursor)?;
        if let Some(kind) = IndexDraft::parse_kind(cursor) {
            let mut index = IndexDraft::parse_head(cursor, kind, name)?;
            index.parse_body(cursor)?;
            self.indexes.push(index);
        } else if cursor.eat("FOREIGN KEY") {
            self.add_constraint(parse_foreign_key(cursor, name)?);
        } else if is_constraint || cursor.sees("CHECK") {
            self.add_constraint(parse_check(cursor, name)?);
        } else if let Some(feature) = cursor.sees_any(&["PERIOD FOR", "VECTOR KEY", "VECTOR INDEX"]) {
            return Err(unsupported(feature));
        } else {
            let column = self.parse_column(cursor)?;
            self.columns.push(column);
        }
        Ok(())
    }

    /// Takes a column, and adds the indexes and constraints among its attributes.
    pub fn parse_column(&mut self, cursor: &mut Cursor) -> Result<ColumnDraft> {
        let mut column = ColumnDraft::parse(cursor)?;
        let kind =
            [IndexKind::Primary, IndexKind::Unique].into_iter().find(|kind| column.keys.contains(kind));
        self.indexes.extend(kind.map(|kind| IndexDraft::on_columns(None, kind, &[column.name().to_owned()])));
        self.options.options.constraints.append(&mut column.constraints);
        self.options.options.ignored.append(&mut column.ignored);
        Ok(column)
    }

    fn add_constraint(&mut self, constraint: Constraint) {
        if let Some((name, columns)) = &constraint.implied_index {
            let index = IndexDraft::on_columns(name.clone(), IndexKind::Plain, columns);
            self.indexes.push(IndexDraft { implied: true, ..index });
        }
        self.options.options.constraints.push(constraint);
    }

    /// `inherited` is the collation of the database.
    pub fn resolve(&self, inherited: Collation) -> Result<(TableDef, TableOptions)> {
        let collation = self.options.collation.resolve(inherited)?;
        let primary = self.indexes.iter().find(|index| index.kind == IndexKind::Primary);
        let in_primary = |name: &str| {
            let mut parts = primary.into_iter().flat_map(|index| &index.parts);
            parts.any(|part| matches!(&part.source, PartSource::Column(column) if same_name(column, name)))
        };
        let columns = self.columns.iter().map(|column| column.resolve(collation, in_primary(column.name())));
        let mut definition = TableDef::new(columns.collect::<Result<_>>()?, Vec::new());
        let mut options = self.options.options.clone();
        definition.collation = collation;
        definition.comment = self.options.comment.clone().unwrap_or_default();
        definition.key_block_size = self.options.key_block_size.filter(|&size| size > 0);
        let implied_format = definition.key_block_size.map(|_| RowFormat::Compressed);
        definition.row_format = options.row_format.or(implied_format).unwrap_or_default();
        add_indexes(&mut definition, &self.indexes, &mut options.ignored)?;
        Ok((definition, options))
    }
}

/// Adds the drafts to a definition, names those that have no name, and puts all in the server's order.
pub(crate) fn add_indexes(
    definition: &mut TableDef,
    drafts: &[IndexDraft],
    ignored: &mut Vec<String>,
) -> Result<()> {
    let existing = definition.indexes.len();
    for draft in drafts {
        let index = resolve_index(definition, draft)?;
        definition.indexes.push(index);
        ignored.extend_from_slice(&draft.ignored);
    }
    let all = std::mem::take(&mut definition.indexes);
    let is_implied = |position: usize| position >= existing && drafts[position - existing].implied;
    let is_covered = |position: usize, index: &Index| {
        all.iter().enumerate().any(|(other_position, other)| {
            let is_preferred = !is_implied(other_position)
                || (other.parts.len(), other_position) > (index.parts.len(), position);
            let is_tree = !matches!(other.kind, IndexKind::Fulltext | IndexKind::Spatial);
            let columns = |index: &Index| {
                index.parts.iter().map(|part| (part.column, part.prefix_chars)).collect::<Vec<_>>()
            };
            is_preferred && is_tree && columns(other).starts_with(&columns(index))
        })
    };
    let kept = all
        .iter()
        .enumerate()
        .filter(|&(position, index)| !is_implied(position) || !is_covered(position, index));
    definition.indexes = kept.map(|(_, index)| index.clone()).collect();
    definition.normalize();
    Ok(())
}

fn resolve_index(definition: &mut TableDef, draft: &IndexDraft) -> Result<Index> {
    let name = match &draft.name {
        None if draft.parts.iter().any(|part| matches!(part.source, PartSource::Expression(_))) => {
            format!("functional_index_{}", definition.indexes.len())
        }
        Some(name) if name.is_empty() => {
            return Err(Error::new(code::WRONG_NAME_FOR_INDEX, "Incorrect index name ''"));
        }
        name => name.clone().unwrap_or_default(),
    };
    let mut index = Index::new(name, draft.kind, []);
    index.comment.clone_from(&draft.comment);
    for (position, part) in draft.parts.iter().enumerate() {
        let column = match &part.source {
            PartSource::Column(name) => definition.column_position(name).ok_or_else(|| {
                Error::new(
                    code::KEY_COLUMN_DOES_NOT_EXITS,
                    format!("Key column '{name}' doesn't exist in table"),
                )
            })?,
            PartSource::Expression(expression) => {
                let name = format!("{HIDDEN_PREFIX}{}!{position}", definition.indexes.len());
                let mut hidden = Column::new(name, ColumnType::BIGINT);
                hidden.invisible = true;
                hidden.generated = Some(Generated { expression: expression.clone(), stored: false });
                definition.columns.push(hidden);
                definition.columns.len() - 1
            }
        };
        let is_whole_blob = definition.columns[column].ty.is_blob() && part.prefix_chars.is_none();
        if draft.hashed && is_whole_blob {
            return Err(unsupported(format_args!(
                "UNIQUE ... USING HASH on a long column (index {})",
                index.name
            )));
        }
        // Older servers print the size of the bounding box as a prefix.
        let prefix_chars = part.prefix_chars.filter(|_| draft.kind != IndexKind::Spatial);
        index.parts.push(KeyPart { column, prefix_chars, descending: part.descending });
    }
    Ok(index)
}
