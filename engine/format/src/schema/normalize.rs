//! What the server makes of a definition before it creates the table.

use super::name::MAX_NAME_CHARS;
use super::{Index, IndexKind, TableDef, same_name};
use crate::types::ColumnType;

impl TableDef {
    /// Does to the definition what the server does to a `CREATE TABLE`; a second call changes nothing.
    ///
    /// Columns of the primary key and AUTO_INCREMENT columns become NOT NULL, labels lose their trailing
    /// spaces, and a prefix of a column's whole length, or in a FULLTEXT index, is dropped.
    /// An index with an empty name is named after
    /// its first column. Indexes are sorted into the order in which IMPORT TABLESPACE expects their trees.
    pub fn normalize(&mut self) {
        for column in &mut self.columns {
            column.nullable &= !column.auto_increment;
            if let ColumnType::Enum { labels, collation } | ColumnType::Set { labels, collation } =
                &mut column.ty
                && !collation.is_binary()
            {
                labels.iter_mut().for_each(|label| label.truncate(label.trim_end_matches(' ').len()));
            }
        }
        for index in &mut self.indexes {
            for part in &mut index.parts {
                let Some(column) = self.columns.get_mut(part.column) else { continue };
                column.nullable &= index.kind != IndexKind::Primary;
                part.prefix_chars = part.prefix_chars.filter(|&chars| {
                    Some(chars) != column.ty.max_chars() && index.kind != IndexKind::Fulltext
                });
            }
        }
        for position in 0..self.indexes.len() {
            match &self.indexes[position] {
                Index { kind: IndexKind::Primary, .. } => self.indexes[position].name = "PRIMARY".into(),
                index if index.name.is_empty() => self.indexes[position].name = self.unused_index_name(index),
                _ => {}
            }
        }
        let mut indexes = std::mem::take(&mut self.indexes);
        indexes.sort_by_key(|index| self.rank(index));
        self.indexes = indexes;
    }

    fn unused_index_name(&self, index: &Index) -> String {
        let column = index.parts.first().and_then(|part| self.columns.get(part.column));
        let stem = column.map_or("key", |column| &column.name);
        let short: String = stem.chars().take(MAX_NAME_CHARS - 3).collect();
        let is_free = |name: &String| {
            !same_name(name, "PRIMARY") && !self.indexes.iter().any(|index| same_name(&index.name, name))
        };
        let numbered = (2..).map(|number| format!("{short}_{number}"));
        std::iter::once(stem.to_owned()).chain(numbered).find(is_free).expect("the names are endless")
    }

    /// The best candidates for the clustered index come first.
    fn rank(&self, index: &Index) -> u8 {
        let mut columns = index.parts.iter().filter_map(|part| self.columns.get(part.column));
        let has_prefix = index.parts.iter().any(|part| part.prefix_chars.is_some());
        match index.kind {
            IndexKind::Primary => 0,
            IndexKind::Unique if columns.all(|column| !column.nullable) => 1 + u8::from(has_prefix),
            IndexKind::Unique => 3 + u8::from(has_prefix),
            IndexKind::Plain | IndexKind::Spatial => 5,
            IndexKind::Fulltext => 6,
        }
    }
}
