//! The many ways to store the same four columns.

use fastrand::Rng;

use super::IDS;
use crate::plan::KNOWN_DIRECTORY;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Place {
    OwnFile,
    /// A file of its own, outside the data directory.
    Outside,
    Shared(String),
    Temporary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Plain(&'static str),
    /// With its block size in KiB.
    Compressed(u32),
}

/// What the rows are clustered by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Clustering {
    Id,
    KAndId,
    RowId,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Partitioning {
    /// `HASH` or `KEY`, and how many partitions.
    Spread(&'static str, u32),
    /// The upper bounds of all partitions but the last.
    Range(Vec<i32>),
}

#[derive(Clone, Debug)]
pub(super) struct Shape {
    pub(super) place: Place,
    pub(super) format: Format,
    pub(super) clustering: Clustering,
    pub(super) unique_tag: bool,
    pub(super) body_index: bool,
    pub(super) fulltext: bool,
    /// The hidden column of document ids outlasts the index.
    pub(super) had_fulltext: bool,
    pub(super) partitioning: Option<Partitioning>,
}

impl Format {
    pub(super) fn clause(self) -> String {
        match self {
            Self::Plain(name) => format!("ROW_FORMAT={name}"),
            Self::Compressed(kib) => format!("ROW_FORMAT=COMPRESSED KEY_BLOCK_SIZE={kib}"),
        }
    }
}

impl Partitioning {
    pub(super) fn random(random: &mut Rng) -> Self {
        match random.u8(0..4) {
            0 => Self::Spread("HASH", random.u32(1..4)),
            1 => Self::Spread("KEY", random.u32(1..4)),
            _ => Self::Range(vec![random.i32(1..IDS / 2), random.i32(IDS / 2..IDS)]),
        }
    }

    pub(super) fn clause(&self) -> String {
        match self {
            Self::Spread(kind, count) => format!("PARTITION BY {kind} (id) PARTITIONS {count}"),
            Self::Range(bounds) => {
                let each =
                    bounds.iter().map(|bound| format!("PARTITION below{bound} VALUES LESS THAN ({bound}), "));
                format!(
                    "PARTITION BY RANGE (id) ({}PARTITION rest VALUES LESS THAN MAXVALUE)",
                    each.collect::<String>()
                )
            }
        }
    }
}

impl Shape {
    pub(super) fn may_be_partitioned(&self) -> bool {
        self.place == Place::OwnFile && !self.unique_tag && !self.had_fulltext
    }

    pub(super) fn may_have_fulltext(&self) -> bool {
        self.place != Place::Temporary && self.partitioning.is_none()
    }

    pub(super) fn create_statement(&self, table: &str) -> String {
        let when = |holds, text| if holds { text } else { "" };
        let id = match self.clustering {
            Clustering::Id => "id INT NOT NULL, UNIQUE KEY id (id)",
            Clustering::KAndId => "id INT NOT NULL, UNIQUE KEY id (id), PRIMARY KEY (k, id)",
            Clustering::RowId => "id INT, UNIQUE KEY id (id)",
        };
        let place = match &self.place {
            Place::OwnFile | Place::Temporary => String::new(),
            Place::Outside => format!("DATA DIRECTORY='{KNOWN_DIRECTORY}'"),
            Place::Shared(name) => format!("TABLESPACE {name}"),
        };
        format!(
            "CREATE {}TABLE {table} ({id}, k INT NOT NULL, tag VARCHAR(20), body MEDIUMTEXT, KEY k (k), {}KEY tag (tag){}{}) {} {place} {}",
            when(self.place == Place::Temporary, "TEMPORARY "),
            when(self.unique_tag, "UNIQUE "),
            when(self.body_index, ", KEY body (body(30))"),
            when(self.fulltext, ", FULLTEXT KEY words (body)"),
            self.format.clause(),
            self.partitioning.as_ref().map(Partitioning::clause).unwrap_or_default(),
        )
    }

    /// Whether `SHOW CREATE TABLE` agrees.
    pub(super) fn compare(&self, shown: &str) -> Result<(), String> {
        let mut signs = vec![
            ("KEY `body`".to_owned(), self.body_index),
            ("FULLTEXT".to_owned(), self.fulltext),
            ("PARTITION BY".to_owned(), self.partitioning.is_some()),
            ("DATA DIRECTORY".to_owned(), self.place == Place::Outside),
        ];
        signs.push(match self.format {
            Format::Plain("DYNAMIC") => ("ROW_FORMAT=".to_owned(), shown.contains("ROW_FORMAT=DYNAMIC")),
            format => (format.clause(), true),
        });
        signs.push(match &self.place {
            Place::Shared(name) => (format!("TABLESPACE `{name}`"), true),
            _ => ("TABLESPACE".to_owned(), shown.contains("innodb_file_per_table")),
        });
        match &self.partitioning {
            Some(Partitioning::Spread(kind, _)) => signs.push((format!("BY {kind}"), true)),
            Some(Partitioning::Range(bounds)) => {
                signs.extend(bounds.iter().map(|bound| (format!("below{bound}"), true)));
            }
            None => {}
        }
        match signs.into_iter().find(|(sign, expected)| shown.contains(sign) != *expected) {
            Some((sign, _)) => Err(format!("{sign} is wrong for {self:?} in {shown}")),
            None => Ok(()),
        }
    }

    pub(super) fn partition_count(&self) -> usize {
        match &self.partitioning {
            Some(Partitioning::Spread(_, count)) => *count as usize,
            Some(Partitioning::Range(bounds)) => bounds.len() + 1,
            None => 1,
        }
    }
}
