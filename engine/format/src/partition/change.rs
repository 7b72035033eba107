//! What the partition clauses of `ALTER TABLE` make of a partitioning.

use std::collections::{BTreeMap, BTreeSet};

use super::validate::check_count;
use super::{MethodKind, Partition, PartitionError, Partitioning, Router, code, fail};
use crate::schema::TableDef;

type Result<T> = std::result::Result<T, PartitionError>;

/// A change to some of a table's partitions. Where there are no names, it is for all.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum PartitionChange {
    Add(Vec<Partition>),
    /// `ADD PARTITION PARTITIONS n`
    AddNumbered(usize),
    Drop(Vec<String>),
    Truncate(Option<Vec<String>>),
    Rebuild(Option<Vec<String>>),
    Coalesce(usize),
    Reorganize {
        from: Vec<String>,
        into: Vec<Partition>,
    },
}

/// A new partitioning, and where its rows come from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rearrangement {
    pub partitioning: Partitioning,
    /// For each new leaf the old one that it is; `None` for one that has to be made.
    pub kept: Vec<Option<usize>>,
    /// The old leaves whose rows go to the leaves that are made. Those neither kept nor copied lose theirs.
    pub copied: Vec<usize>,
}

impl Partitioning {
    /// `table` is the table that has this partitioning.
    pub fn changed(&self, table: &TableDef, change: &PartitionChange) -> Result<Rearrangement> {
        let (count, is_hash) = (self.partitions.len(), self.method.is_hash());
        let rearranged = match change {
            PartitionChange::Add(added) => self.add(added.clone())?,
            &PartitionChange::AddNumbered(added) if is_hash => {
                check_count(count.saturating_add(added))?;
                self.add((count..count + added).map(Partition::numbered).collect())?
            }
            PartitionChange::AddNumbered(_) => {
                let message = format!("For {} partitions each partition must be defined", self.method.name());
                return fail(code::PARTITIONS_MUST_BE_DEFINED_ERROR, message);
            }
            PartitionChange::Drop(_) if is_hash => {
                let message =
                    "DROP PARTITION can only be used on RANGE/LIST partitions; use COALESCE PARTITION";
                return fail(code::ONLY_ON_RANGE_LIST_PARTITION, message);
            }
            PartitionChange::Drop(names) if names.len() >= count => return last_partition(),
            PartitionChange::Drop(names) => Rearrangement {
                copied: Vec::new(),
                ..self.replace(&self.positions(names, "DROP")?, Vec::new())
            },
            PartitionChange::Truncate(names) => {
                Rearrangement { copied: Vec::new(), ..self.renew(names.as_deref())? }
            }
            PartitionChange::Rebuild(names) => self.renew(names.as_deref())?,
            PartitionChange::Coalesce(_) if !is_hash => {
                let message = "COALESCE PARTITION can only be used on HASH/KEY partitions";
                return fail(code::COALESCE_ONLY_ON_HASH_PARTITION, message);
            }
            PartitionChange::Coalesce(0) => {
                return fail(
                    code::COALESCE_PARTITION_NO_PARTITION,
                    "At least one partition must be coalesced",
                );
            }
            &PartitionChange::Coalesce(fewer) if fewer >= count => return last_partition(),
            PartitionChange::Coalesce(fewer) => self.rehash(self.partitions[..count - fewer].to_vec()),
            PartitionChange::Reorganize { from, into } => return self.reorganize(table, from, into),
        };
        Router::new(table, &rearranged.partitioning).map(|_| rearranged)
    }

    fn positions(&self, names: &[String], verb: &str) -> Result<BTreeSet<usize>> {
        let known: BTreeMap<_, _> =
            self.partitions.iter().map(|partition| partition.name.to_lowercase()).zip(0..).collect();
        let mut positions = BTreeSet::new();
        for name in names {
            if !known.get(&name.to_lowercase()).is_some_and(|&position| positions.insert(position)) {
                let message =
                    format_args!("Error in list of partitions to {verb}: '{name}' is unknown or named twice");
                return fail(code::DROP_PARTITION_NON_EXISTENT, message);
            }
        }
        Ok(positions)
    }

    fn add(&self, added: Vec<Partition>) -> Result<Rearrangement> {
        match added.is_empty() {
            true => fail(code::ADD_PARTITION_NO_NEW_PARTITION, "At least one partition must be added"),
            false if self.method.is_hash() => Ok(self.rehash([self.partitions.clone(), added].concat())),
            false => Ok(self.replace(&BTreeSet::new(), added)),
        }
    }

    /// Another number of partitions gives every row another place.
    fn rehash(&self, partitions: Vec<Partition>) -> Rearrangement {
        self.replace(&(0..self.partitions.len()).collect(), partitions)
    }

    /// Puts `new` in the place of the first of `old`, or else at the end.
    fn replace(&self, old: &BTreeSet<usize>, mut new: Vec<Partition>) -> Rearrangement {
        let each = self.leaves_per_partition();
        for partition in new.iter_mut().filter(|new| self.submethod.is_some() && new.subpartitions.is_empty())
        {
            partition.subpartitions = partition.numbered_subpartitions(each);
        }
        let leaves = |position: usize| position * each..(position + 1) * each;
        let staying = || (0..self.partitions.len()).filter(|position| !old.contains(position));
        let mut partitions: Vec<_> = staying().map(|position| self.partitions[position].clone()).collect();
        let mut kept: Vec<_> = staying().flat_map(leaves).map(Some).collect();
        let at = old.first().copied().unwrap_or(partitions.len());
        kept.splice(at * each..at * each, std::iter::repeat_n(None, new.len() * each));
        partitions.splice(at..at, new);
        let partitioning =
            Self { method: self.method.clone(), submethod: self.submethod.clone(), partitions };
        Rearrangement { partitioning, kept, copied: old.iter().copied().flat_map(leaves).collect() }
    }

    fn renew(&self, names: Option<&[String]>) -> Result<Rearrangement> {
        let all = 0..self.leaf_count();
        let copied = names.map_or_else(|| Ok(all.clone().collect()), |names| self.leaves_named(names))?;
        let kept = all.map(|leaf| copied.binary_search(&leaf).is_err().then_some(leaf)).collect();
        Ok(Rearrangement { partitioning: self.clone(), kept, copied })
    }

    fn reorganize(&self, table: &TableDef, from: &[String], into: &[Partition]) -> Result<Rearrangement> {
        if from.len() > self.partitions.len() {
            return fail(
                code::REORG_PARTITION_NOT_EXIST,
                "More partitions to reorganize than there are partitions",
            );
        }
        let old = self.positions(from, "REORGANIZE")?;
        let (Some(&first), Some(&last), false) = (old.first(), old.last(), into.is_empty()) else {
            return fail(code::REORG_NO_PARAM_ERROR, "REORGANIZE PARTITION needs old and new partitions");
        };
        if self.method.is_hash() && into.len() != old.len() {
            let message = "REORGANIZE PARTITION of HASH/KEY partitions cannot change their number";
            return fail(code::REORG_HASH_ONLY_ON_SAME_NO, message);
        }
        if self.method.kind != MethodKind::List && last - first >= old.len() {
            let message = "When reorganizing a set of partitions they must be in consecutive order";
            return fail(code::CONSECUTIVE_REORG_PARTITIONS, message);
        }
        let rearranged = self.replace(&old, into.to_vec());
        let router = Router::new(table, &rearranged.partitioning)?;
        if self.method.kind == MethodKind::Range {
            let (old_end, new_end) = (&self.partitions[last].values[0], &into[into.len() - 1].values[0]);
            let order =
                router.outer.compare_tuple(&table.columns, new_end, |position| old_end[position].probe());
            if order.is_lt() || order.is_gt() && last + 1 < self.partitions.len() {
                let message = "Reorganize of range partitions cannot change total ranges except for last partition \
                               where it can extend the range";
                return fail(code::REORG_OUTSIDE_RANGE, message);
            }
        }
        Ok(rearranged)
    }
}

fn last_partition<T>() -> Result<T> {
    fail(code::DROP_LAST_PARTITION, "Cannot remove all partitions, use DROP TABLE instead")
}
