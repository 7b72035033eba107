//! How two definitions differ, in words.

use super::{Column, Index, IndexKind, RowFormat, TableDef, same_name};

impl TableDef {
    /// What keeps a file with the definition `other` from being this table as it stands: columns, indexes and
    /// the row format. Defaults, comments and display widths do not count. The sentences call `self` "the
    /// table" and `other` "the file".
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let mut found = Vec::new();
        compare_named("column", &self.column_descriptions(), &other.column_descriptions(), &mut found);
        let shared = |ours: &Self, theirs: &Self| -> Vec<String> {
            let columns = ours.columns.iter().filter(|column| theirs.column_position(&column.name).is_some());
            columns.map(|column| column.name.to_lowercase()).collect()
        };
        let mut pairs = shared(self, other).into_iter().zip(shared(other, self));
        if let Some((ours, theirs)) = pairs.find(|(ours, theirs)| ours != theirs) {
            found.push(format!(
                "column `{ours}` comes before `{theirs}` in the table, but after it in the file"
            ));
        }
        compare_named("index", &self.index_descriptions(), &other.index_descriptions(), &mut found);
        let (ours, theirs) = (self.row_format.name(), other.row_format.name());
        if ours != theirs {
            found.push(format!("the row format is {ours} in the table, but {theirs} in the file"));
        } else if let (Some(ours), Some(theirs)) = (self.key_block_size, other.key_block_size)
            && ours != theirs
        {
            found.push(format!("KEY_BLOCK_SIZE is {ours} in the table, but {theirs} in the file"));
        }
        found
    }

    fn column_descriptions(&self) -> Vec<(&str, String)> {
        self.columns.iter().map(|column| (column.name.as_str(), describe_column(column))).collect()
    }

    fn index_descriptions(&self) -> Vec<(&str, String)> {
        self.indexes.iter().map(|index| (index.name.as_str(), self.describe_index(index))).collect()
    }

    fn describe_index(&self, index: &Index) -> String {
        let parts = index.parts.iter().map(|part| {
            let name = self.columns.get(part.column).map_or("?".into(), |column| column.name.to_lowercase());
            let prefix = part.prefix_chars.map(|chars| format!("({chars})")).unwrap_or_default();
            format!("`{name}`{prefix}{}", if part.descending { " DESC" } else { "" })
        });
        let kind = match index.kind {
            IndexKind::Primary => "PRIMARY KEY",
            IndexKind::Unique => "UNIQUE KEY",
            IndexKind::Plain => "KEY",
            IndexKind::Fulltext => "FULLTEXT KEY",
            IndexKind::Spatial => "SPATIAL KEY",
        };
        format!("{kind} ({})", parts.collect::<Vec<_>>().join(", "))
    }
}

impl RowFormat {
    /// As `ROW_FORMAT=` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Redundant => "REDUNDANT",
            Self::Compact => "COMPACT",
            Self::Dynamic => "DYNAMIC",
            Self::Compressed => "COMPRESSED",
        }
    }
}

fn describe_column(column: &Column) -> String {
    let collation = column.ty.collation().filter(|_| !column.ty.is_binary());
    let collation = collation.map(|collation| format!(" COLLATE {collation}")).unwrap_or_default();
    let virtuality = if column.is_virtual() { " VIRTUAL" } else { "" };
    format!("{}{collation}{virtuality} {}", column.ty, if column.nullable { "NULL" } else { "NOT NULL" })
}

fn compare_named(noun: &str, table: &[(&str, String)], file: &[(&str, String)], found: &mut Vec<String>) {
    for (name, ours) in table {
        match file.iter().find(|(other, _)| same_name(name, other)) {
            Some((_, theirs)) if theirs == ours => {}
            Some((_, theirs)) => {
                found.push(format!("{noun} `{name}` is {ours} in the table, but {theirs} in the file"))
            }
            None => found.push(format!("the table has the {noun} `{name}`, {ours}, which the file lacks")),
        }
    }
    for (name, theirs) in
        file.iter().filter(|(name, _)| !table.iter().any(|(other, _)| same_name(name, other)))
    {
        found.push(format!("the file has the {noun} `{name}`, {theirs}, which the table lacks"));
    }
}
