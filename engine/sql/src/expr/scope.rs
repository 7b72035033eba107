//! The columns that an expression can name.

use std::ops::Deref;
use std::sync::Arc;

use ringspace_format::schema::{Column, TableDef, same_name};
use ringspace_format::types::ColumnType;
use ringspace_storage::Table;

use super::{Expr, Match, Node};
use crate::catalog::{INFORMATION_SCHEMA, View};
use crate::error::{Code, Error, Result, code};
use crate::syntax::ObjectName;
use crate::syntax::ast::ColumnName;
use crate::value::Type;

#[derive(Clone, Debug)]
pub(crate) struct ScopeTable {
    pub database: String,
    pub name: String,
    pub alias: String,
    pub definition: Definition,
    /// Columns that `USING` has merged into those of an earlier table.
    pub merged: Vec<usize>,
}

/// Tables side by side, and which of their columns the rows must carry.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scope {
    pub tables: Vec<ScopeTable>,
    /// The table and the column in each slot of a row. A hidden `FTS_DOC_ID` follows its table's last column.
    pub slots: Vec<(usize, usize)>,
    pub searches: Vec<Match>,
    /// By slot. All readings share one, since an ENUM's can be large.
    types: Vec<Option<Arc<ColumnType>>>,
}

/// Shares a definition with its owner.
#[derive(Clone, Debug)]
pub(crate) enum Definition {
    Table(Table),
    View(Arc<View>),
}

impl Deref for Definition {
    type Target = TableDef;

    fn deref(&self) -> &TableDef {
        match self {
            Self::Table(table) => table.definition(),
            Self::View(view) => &view.definition,
        }
    }
}

impl ScopeTable {
    fn new(database: &str, name: &str, alias: Option<&str>, definition: Definition) -> Self {
        Self {
            database: database.into(),
            name: name.into(),
            alias: alias.unwrap_or(name).into(),
            definition,
            merged: Vec::new(),
        }
    }

    pub fn of_table(table: &Table, alias: Option<&str>) -> Self {
        Self::new(&table.name().database, &table.name().table, alias, Definition::Table(table.clone()))
    }

    pub fn of_view(name: &str, view: Arc<View>, alias: Option<&str>) -> Self {
        Self::new(INFORMATION_SCHEMA, name, alias, Definition::View(view))
    }

    pub fn is_called(&self, name: &ObjectName) -> bool {
        // Only the names in INFORMATION_SCHEMA ignore case.
        let is_same = |ours: &str, theirs: &str| {
            ours == theirs || self.database == INFORMATION_SCHEMA && ours.eq_ignore_ascii_case(theirs)
        };
        is_same(&self.alias, &name.name)
            && name.database.as_ref().is_none_or(|database| is_same(&self.database, database))
    }
}

impl Scope {
    /// Adds a table, and gives its columns the next slots in their own order.
    pub fn push_whole(&mut self, table: ScopeTable) {
        self.slots.extend((0..table.definition.columns.len()).map(|column| (self.tables.len(), column)));
        self.tables.push(table);
    }

    pub fn column(&self, (table, column): (usize, usize)) -> &Column {
        &self.tables[table].definition.columns[column]
    }

    /// The table and the column, if the name is known.
    pub fn find(&self, name: &ColumnName, clause: &str) -> Result<Option<(usize, usize)>> {
        let mut found = self.tables.iter().enumerate().filter_map(|(position, table)| {
            let column =
                table.definition.columns.iter().position(|column| same_name(&column.name, &name.name))?;
            let is_visible =
                name.table.as_ref().map_or(!table.merged.contains(&column), |wanted| table.is_called(wanted));
            is_visible.then_some((position, column))
        });
        match (found.next(), found.next()) {
            (Some(_), Some(_)) => Err(Error::new(
                code::NON_UNIQ_ERROR,
                format!("Column '{}' in {clause} is ambiguous", name.name),
            )),
            (found, _) => Ok(found),
        }
    }

    pub fn require(&self, name: &ColumnName, clause: &str) -> Result<(usize, usize)> {
        self.find(name, clause)?.ok_or_else(|| {
            let table = name.table.as_ref().map_or(String::new(), |table| format!("{}.", table.name));
            Error::new(code::BAD_FIELD_ERROR, format!("Unknown column '{table}{}' in '{clause}'", name.name))
        })
    }

    /// What `*` or `table.*` stands for.
    pub fn all_columns(&self, wanted: Option<&ObjectName>) -> Result<Vec<(usize, usize)>> {
        let tables = self
            .tables
            .iter()
            .enumerate()
            .filter(|(_, table)| wanted.is_none_or(|name| table.is_called(name)));
        let places = tables.flat_map(|(position, table)| {
            (0..table.definition.columns.len()).map(move |column| (position, column))
        });
        let is_merged = |&(table, column): &(usize, usize)| {
            wanted.is_none() && self.tables[table].merged.contains(&column)
        };
        let mut places: Vec<_> =
            places.filter(|place| !self.column(*place).invisible && !is_merged(place)).collect();
        // The columns that `USING` names come first.
        let merged = self
            .tables
            .iter()
            .flat_map(|table| table.merged.iter().map(|&column| &table.definition.columns[column].name));
        places.sort_by_key(|&place| {
            wanted.is_some() || !merged.clone().any(|name| *name == self.column(place).name)
        });
        match wanted {
            _ if !places.is_empty() => Ok(places),
            Some(name) => Err(Error::new(Code::BAD_TABLE_ERROR, format!("Unknown table '{}'", name.name))),
            None => Err(Error::new(code::NO_TABLES_USED, "No tables used")),
        }
    }

    /// A column's slot; it gets one if it has none.
    pub fn slot(&mut self, place: (usize, usize)) -> usize {
        self.slots.iter().position(|&known| known == place).unwrap_or_else(|| {
            self.slots.push(place);
            self.slots.len() - 1
        })
    }

    pub fn read(&mut self, place: (usize, usize)) -> Expr {
        if let Definition::View(view) = &self.tables[place.0].definition {
            view.note_read(place.1);
        }
        let slot = self.slot(place);
        self.types.resize(self.slots.len(), None);
        let own = &self.tables[place.0].definition.columns[place.1].ty;
        let shared = self.types[slot].get_or_insert_with(|| Arc::new(own.clone()));
        Expr { ty: Type::of_column(own), node: Node::Column(slot, shared.clone()) }
    }
}
