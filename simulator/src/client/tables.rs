//! DDL on tables.

use std::ops::Range;
use std::rc::Rc;

use super::Turn;
use super::model::Table;
use super::shape::{Clustering, Format, Partitioning, Place, Shape};
use crate::plan::{COMMON_TABLESPACE, Feature};
use crate::scene::Outcome;

impl Turn<'_> {
    /// A place, and a row format that it takes.
    fn some_home(&mut self) -> (Place, Format) {
        let plain = Format::Plain(["DYNAMIC", "COMPACT", "REDUNDANT"][self.random.usize(0..3)]);
        match (self.random.u8(0..8), self.random.choice(&self.model.tablespaces)) {
            (0, _) => (Place::Shared("innodb_system".into()), plain),
            (1, _) => (Place::Shared(COMMON_TABLESPACE.into()), plain),
            (2..4, Some((name, space))) => {
                (Place::Shared(name.clone()), space.block_kib.map_or(plain, Format::Compressed))
            }
            _ => (Place::OwnFile, self.some_block_kib().map_or(plain, Format::Compressed)),
        }
    }

    pub(super) fn some_block_kib(&mut self) -> Option<u32> {
        let most = self.plan.page_size.bytes() as u32 / 1024;
        (most <= 16 && self.chooses(Feature::Compression)).then(|| 1 << self.random.u32(0..=most.ilog2()))
    }

    pub(super) async fn create_table(&mut self) -> Outcome {
        let Some(name) = self.unused_table_name() else { return Ok(()) };
        let (mut place, format) = self.some_home();
        if place == Place::OwnFile && self.chooses(Feature::OutsideFiles) {
            place = Place::Outside;
        } else if matches!(format, Format::Plain(_))
            && self.random.bool()
            && self.chooses(Feature::TemporaryTables)
        {
            place = Place::Temporary;
        }
        let mut shape = Shape {
            place,
            format,
            clustering: [Clustering::Id, Clustering::KAndId, Clustering::RowId][self.random.usize(0..3)],
            unique_tag: self.random.bool(),
            body_index: self.random.bool(),
            fulltext: false,
            had_fulltext: false,
            partitioning: None,
        };
        if shape.place == Place::OwnFile && self.chooses(Feature::Partitions) {
            (shape.unique_tag, shape.partitioning) = (false, Some(Partitioning::random(self.random)));
        }
        shape.fulltext = shape.may_have_fulltext() && self.chooses(Feature::Fulltext);
        shape.had_fulltext = shape.fulltext;
        let sql = shape.create_statement(&self.qualified(&name));
        self.model.tables.insert(name, Table { shape, rows: Rc::default(), discarded: None });
        self.connection.run(sql).await.map(drop)
    }

    pub(super) async fn change_table(&mut self) -> Outcome {
        let name = self.some_table();
        let (table, shape) = (self.qualified(&name), self.table(&name).shape.clone());
        let is_lasting = shape.place != Place::Temporary;
        let sql = match self.random.u8(0..16) {
            0 | 1 => {
                self.model.tables.remove(&name);
                format!("DROP TABLE {table}")
            }
            2 => {
                self.table(&name).rows = Rc::default();
                format!("TRUNCATE TABLE {table}")
            }
            3 | 4 => {
                let Some(new) = self.unused_table_name() else { return Ok(()) };
                let renamed = self.model.tables.remove(&name).expect("the table was chosen from these");
                self.model.tables.insert(new.clone(), renamed);
                format!("ALTER TABLE {table} RENAME TO {}", self.qualified(&new))
            }
            5 | 6 if is_lasting => return self.load(&name).await,
            7 if is_lasting => return self.connection.maintain(format!("CHECK TABLE {table}")).await,
            8 if is_lasting => return self.tidy(&name).await,
            9 | 10
                if shape.place == Place::OwnFile
                    && !shape.had_fulltext
                    && self.plan.has(Feature::Transport) =>
            {
                return self.export_and_discard(&name).await;
            }
            _ => format!("ALTER TABLE {table} {}", self.alteration(&name, &shape)),
        };
        self.connection.run(sql).await.map(drop)
    }

    async fn tidy(&mut self, name: &str) -> Outcome {
        self.connection.maintain(format!("OPTIMIZE TABLE {}", self.qualified(name))).await
    }

    fn alteration(&mut self, name: &str, shape: &Shape) -> String {
        if let Some(partitioning) = shape.partitioning.clone().filter(|_| self.random.u8(0..4) > 0) {
            return self.change_partitions(name, partitioning);
        }
        if shape.may_be_partitioned() && self.chooses(Feature::Partitions) {
            let partitioning = Partitioning::random(self.random);
            return self.table(name).shape.partitioning.insert(partitioning).clause();
        }
        if shape.may_have_fulltext() && self.chooses(Feature::Fulltext) {
            self.table(name).shape.fulltext ^= true;
            self.table(name).shape.had_fulltext = true;
            return if shape.fulltext { "DROP INDEX words" } else { "ADD FULLTEXT INDEX words (body)" }
                .into();
        }
        if self.random.u8(0..3) == 0
            || shape.partitioning.is_some()
            || matches!(shape.place, Place::Temporary | Place::Outside)
        {
            self.table(name).shape.body_index ^= true;
            return if shape.body_index { "DROP INDEX body" } else { "ADD INDEX body (body(30))" }.into();
        }
        let (place, format) = self.some_home();
        let target = if let Place::Shared(name) = &place { name } else { "innodb_file_per_table" };
        let no_block = if matches!(format, Format::Plain(_)) { " KEY_BLOCK_SIZE=0" } else { "" };
        let clause = format!("TABLESPACE {target} {}{no_block}", format.clause());
        let shape = &mut self.table(name).shape;
        (shape.place, shape.format) = (place, format);
        clause
    }

    fn change_partitions(&mut self, name: &str, partitioning: Partitioning) -> String {
        let mut emptied: Range<i32> = 0..0;
        let (next, clause) = match (partitioning, self.random.u8(0..5)) {
            (_, 0) => (None, "REMOVE PARTITIONING".to_owned()),
            (Partitioning::Spread(kind, count @ 2..), 1 | 2)
            | (Partitioning::Spread(kind, count @ 4..), _) => {
                (Some(Partitioning::Spread(kind, count - 1)), "COALESCE PARTITION 1".to_owned())
            }
            (Partitioning::Spread(kind, count), _) => {
                (Some(Partitioning::Spread(kind, count + 1)), "ADD PARTITION PARTITIONS 1".to_owned())
            }
            (Partitioning::Range(mut bounds), kind @ (1 | 2)) if !bounds.is_empty() => {
                let position = self.random.usize(..bounds.len());
                emptied = position.checked_sub(1).map_or(0, |below| bounds[below])..bounds[position];
                let verb = if kind == 1 { "TRUNCATE" } else { "DROP" };
                bounds.retain(|bound| kind == 1 || *bound != emptied.end);
                (Some(Partitioning::Range(bounds)), format!("{verb} PARTITION below{}", emptied.end))
            }
            (Partitioning::Range(mut bounds), _) => {
                let bound = bounds.last().unwrap_or(&0) + self.random.i32(1..200);
                bounds.push(bound);
                let halves = format!(
                    "PARTITION below{bound} VALUES LESS THAN ({bound}), PARTITION rest VALUES LESS THAN MAXVALUE"
                );
                (Some(Partitioning::Range(bounds)), format!("REORGANIZE PARTITION rest INTO ({halves})"))
            }
        };
        let table = self.table(name);
        Rc::make_mut(&mut table.rows).retain(|id, _| !emptied.contains(id));
        table.shape.partitioning = next;
        clause
    }
}
