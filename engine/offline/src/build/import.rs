//! The statements that bring a built table into a server.

use ringspace_format::PageSize;
use ringspace_format::layout::TableLayout;
use ringspace_format::schema::{ColumnDefault, file_name};
use ringspace_format::types::ColumnType;
use ringspace_sql::quote;
use ringspace_sql::schema::{ConstraintKind, NamedTable, create_table_sql_with, index_sql};
use serde::Serialize;

/// After an import, MariaDB 10.11 gives the table's highest hidden row id out again, and an insert that gets it
/// silently replaces that row. These statements use the id up elsewhere.
const SKIP_ROW_ID: &str = "CREATE TEMPORARY TABLE skip_row_id (n INT) ENGINE=InnoDB;\n\
    INSERT INTO skip_row_id VALUES (1);\nDROP TEMPORARY TABLE skip_row_id;\n";

/// Statements for one session, in the database that is to hold the table. Each ends with `;` and a line end.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ImportSteps {
    /// Creates the table; the contents of the `.sql` file.
    pub create: String,
    /// Runs before the `.ibd` and the `.cfg` are copied into the database's directory.
    pub discard: String,
    /// Runs after that.
    pub import: String,
    /// The name of the files, without an extension; for partitions, a pattern.
    pub file_stem: String,
    pub page_size: PageSize,
}

fn commented(text: &str) -> String {
    text.lines().map(|line| format!("-- {line}\n")).collect()
}

impl ImportSteps {
    /// Adds to `warnings` whatever the schema asks for and the build has not done.
    pub fn new(table: &NamedTable, page_size: PageSize, warnings: &mut Vec<String>) -> Self {
        let mut options = table.options.clone();
        if options.tablespace.take().is_some_and(|name| name != "innodb_file_per_table") {
            warnings.push(
                "TABLESPACE was left out, because only a table in a file of its own can be imported".into(),
            );
        }
        let mut definition = table.definition.clone();
        let directories = definition.partitioning.iter_mut().flat_map(|all| all.take_directories());
        if directories.chain([options.data_directory.take()]).flatten().count() > 0 {
            warnings.push(
                "DATA DIRECTORY was left out; to keep it, add it again and copy the files there".into(),
            );
        }
        let unused = options
            .ignored
            .iter()
            .map(String::as_str)
            .chain(options.autoextend_size.map(|_| "AUTOEXTEND_SIZE"));
        warnings.extend(unused.map(|option| format!("{option} does not affect the file and was left out")));
        for constraint in &options.constraints {
            warnings.push(format!(
                "neither the build nor the import checks the rows against {}",
                constraint.text
            ));
        }

        let mut create = String::new();
        let columns = &table.definition.columns;
        if columns.iter().any(|column| {
            matches!((&column.ty, &column.default), (ColumnType::Timestamp { .. }, ColumnDefault::Value(_)))
        }) {
            create += "SET time_zone = '+00:00';\n";
        }
        if options.constraints.iter().any(|constraint| constraint.kind == ConstraintKind::ForeignKey) {
            create += "SET foreign_key_checks = 0;\n";
        }
        if let Err(cause) =
            TableLayout::new(&table.definition, page_size).and_then(|layout| layout.check_row_size())
        {
            warnings.push(format!("these rows fit, but later ones may not: {cause}"));
            create += "SET innodb_strict_mode = OFF;\n";
        }
        create += &create_table_sql_with(&table.name, &definition.without_fulltext(), &options);
        if definition.partitioning.is_some() {
            let advice = "MariaDB cannot import a partitioned table: import each file as a table without \
                partitions, and then use ALTER TABLE ... EXCHANGE PARTITION";
            warnings.push(advice.into());
        }
        let name = quote::identifier(&table.name);
        let mut import = format!("ALTER TABLE {name} IMPORT TABLESPACE;\n");
        if TableLayout::new(&table.definition, page_size).is_ok_and(|layout| layout.has_row_id()) {
            import += SKIP_ROW_ID;
            let advice = "This table has no primary key. Run these straight after the import, before any insert,\n\
                or MariaDB may overwrite its last row:\n";
            create.insert_str(0, &commented(&[advice, SKIP_ROW_ID].concat()));
        }
        let add = |(_, index)| format!("ALTER TABLE {name} ADD {};\n", index_sql(&table.definition, index));
        let additions: String = table.definition.fulltext_indexes().map(add).collect();
        if !additions.is_empty() {
            let advice =
                "No server imports a FULLTEXT index, so the file has none. Run this after the import:\n";
            create.insert_str(0, &commented(&[advice, &additions].concat()));
            import += &additions;
        }
        Self {
            create: create + ";\n",
            discard: format!("ALTER TABLE {name} DISCARD TABLESPACE;\n"),
            import,
            file_stem: file_name(&table.name) + definition.partitioning.as_ref().map_or("", |_| "#p#*"),
            page_size,
        }
    }

    /// All steps, with comments for the reader.
    pub fn script(&self) -> String {
        let Self { create, discard, import, file_stem, page_size } = self;
        format!(
            "-- On a server with innodb_page_size={page_size}, in the database that is to hold the table:\n\
             {create}{discard}\
             -- Copy {file_stem}.ibd and {file_stem}.cfg into that database's directory, give them to the server's user, then:\n\
             {import}"
        )
    }
}
