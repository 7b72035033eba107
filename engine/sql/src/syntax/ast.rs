//! Statements and expressions as written, before any name is looked up.

use ringspace_format::collation::Collation;

use super::{Literal, LiteralRows, ObjectName, PartitionCommand};
use crate::schema::{CollationChoice, IndexDraft, OptionsDraft, TableDraft};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expr {
    Literal(Literal),
    Parameter(usize),
    Column(ColumnName),
    Variable(Variable),
    /// The keyword `DEFAULT` as a whole value.
    Default,
    /// An uncorrelated query, as the list of an `IN`.
    Subquery(Box<Select>),
    /// `depth` counts the levels of the tree from here down; the parser bounds it.
    Apply {
        operator: Operator,
        arguments: Vec<Expr>,
        depth: u16,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ColumnName {
    pub table: Option<ObjectName>,
    pub name: String,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Variable {
    pub scope: VariableScope,
    /// In lower case.
    pub name: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum VariableScope {
    User,
    /// `@@name`: the session's value if there is one.
    Unstated,
    Session,
    Global,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Operator {
    And,
    Or,
    Xor,
    Not,
    Compare(Comparison),
    IsNull,
    /// `IS TRUE` or `IS FALSE`.
    Is(bool),
    Between,
    In,
    /// The value, the pattern, and perhaps the escape character.
    Like,
    Arithmetic(Arithmetic),
    Bits(Bitwise),
    Negate,
    /// Conditions and results in turn, then the `ELSE` result.
    Case,
    /// A value, then candidates and results in turn, then the `ELSE` result.
    CaseOf,
    Cast(CastTarget),
    Collate(Collation),
    AddInterval {
        unit: IntervalUnit,
        subtract: bool,
    },
    Aggregate {
        function: AggregateFunction,
        distinct: bool,
    },
    /// The columns, then the text of `AGAINST`.
    Match(ringspace_storage::SearchMode),
    /// By its name in upper case.
    Function(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    NullSafeEqual,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    IntegerDivide,
    Remainder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Bitwise {
    And,
    Or,
    Xor,
    Invert,
    ShiftLeft,
    ShiftRight,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CastTarget {
    Integer {
        unsigned: bool,
    },
    Decimal {
        precision: u8,
        scale: u8,
    },
    Double,
    /// No collation means the connection's.
    Text {
        chars: Option<usize>,
        collation: Option<Collation>,
    },
    Date,
    Time(u8),
    DateTime(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IntervalUnit {
    Microseconds(i64),
    Days(i64),
    Months(i64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AggregateFunction {
    Count,
    Sum,
    Average,
    Minimum,
    Maximum,
    Bits(Bitwise),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Select {
    pub distinct: bool,
    pub items: Vec<SelectItem>,
    pub from: Vec<TableReference>,
    pub selection: Selection,
    pub group_by: Vec<Expr>,
    pub having: Option<Expr>,
    /// `FOR UPDATE` or `FOR SHARE`.
    pub locking: bool,
}

/// The clauses that pick rows in `SELECT`, `UPDATE` and `DELETE` alike.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Selection {
    pub filter: Option<Expr>,
    pub order_by: Vec<Ordered<Expr>>,
    pub limit: Option<Count>,
    pub offset: Option<Count>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Count {
    Fixed(u64),
    Parameter(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ordered<T> {
    pub key: T,
    pub descending: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum SelectItem {
    /// `*` or `table.*`.
    All(Option<ObjectName>),
    /// The name is the alias, or else the text of the expression.
    One { expr: Expr, name: String },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TableReference {
    pub table: ObjectName,
    /// Of a `PARTITION` clause.
    pub partitions: Vec<String>,
    pub alias: Option<String>,
    pub hints: Vec<IndexHint>,
    /// How it joins the tables before it.
    pub outer: bool,
    pub condition: Option<Expr>,
    pub using: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct IndexHint {
    /// `IGNORE INDEX`, as against `USE` or `FORCE`.
    pub ignore: bool,
    pub indexes: Vec<String>,
}

pub(crate) type Assignment = (ColumnName, Expr);

#[derive(Debug)]
pub(crate) struct Insert {
    pub table: ObjectName,
    pub partitions: Vec<String>,
    pub columns: Option<Vec<ColumnName>>,
    pub rows: InsertRows,
    pub replace: bool,
    pub ignore: bool,
    pub on_duplicate: Vec<Assignment>,
}

#[derive(Debug)]
pub(crate) enum InsertRows {
    Literals(std::sync::Arc<LiteralRows>),
    Values(Vec<Vec<Expr>>),
    Query(Box<Select>),
    /// `LOAD DATA LOCAL`.
    File(FileFormat),
}

#[derive(Clone, Debug)]
pub(crate) struct FileFormat {
    pub name: String,
    pub charset: Option<Collation>,
    pub field_terminator: Vec<u8>,
    pub enclosure: Option<u8>,
    pub escape: Option<u8>,
    pub line_terminator: Vec<u8>,
    pub skip_lines: u64,
}

/// `UPDATE`, or `DELETE` if there are no assignments.
#[derive(Debug)]
pub(crate) struct Change {
    pub table: TableReference,
    pub assignments: Vec<Assignment>,
    pub selection: Selection,
    pub ignore: bool,
}

#[derive(Debug)]
pub(crate) enum Statement {
    /// Only comments.
    Empty,
    Select(Box<Select>),
    Explain(Box<Select>),
    Insert(Box<Insert>),
    Change(Box<Change>),
    Define(Box<Definition>),
    Control(Control),
    Set(Vec<Setting>),
    Show(Show, Option<ShowFilter>),
    Use(String),
    Kill(u64, crate::process::Kill),
    File(Box<super::FileStatement>),
    Job(ringspace_storage::JobId, super::JobChange),
    Upkeep(super::Upkeep, ringspace_storage::JobOptions),
    Maintain(Maintenance, Vec<ObjectName>),
}

#[derive(Debug)]
pub(crate) enum Definition {
    CreateDatabase {
        name: String,
        if_not_exists: bool,
        collation: CollationChoice,
    },
    DropDatabase {
        name: String,
        if_exists: bool,
    },
    CreateTable {
        name: ObjectName,
        if_not_exists: bool,
        temporary: bool,
        body: TableBody,
    },
    DropTables {
        names: Vec<ObjectName>,
        if_exists: bool,
        /// Ordinary tables of these names do not count.
        temporary: bool,
    },
    Truncate(ObjectName),
    Rename(Vec<(ObjectName, ObjectName)>),
    AlterTable(ObjectName, Box<TableChanges>),
    AlterPartitions(ObjectName, PartitionCommand),
    CreateTablespace(String, TablespaceOptions),
    AlterTablespace(String, TablespaceOptions),
    ShrinkTablespace {
        name: String,
        rate_limit: Option<u64>,
    },
    DropTablespace(String, TablespaceOptions),
    UndoTablespace(String, UndoChange, TablespaceOptions),
    /// `DROP VIEW IF EXISTS`, which dumps send; there are no views.
    DropAbsentViews(Vec<ObjectName>),
}

#[derive(Debug)]
pub(crate) enum TableBody {
    Elements(Box<TableDraft>),
    Like(ObjectName),
}

#[derive(Debug, Default)]
pub(crate) struct TableChanges {
    pub options: OptionsDraft,
    pub add_indexes: Vec<IndexDraft>,
    pub drop_indexes: Vec<String>,
    pub rename_indexes: Vec<(String, String)>,
    pub rename_to: Option<ObjectName>,
    pub force: bool,
    pub remove_partitioning: bool,
    pub writers: ringspace_storage::Writers,
}

#[derive(Debug, Default)]
pub(crate) struct TablespaceOptions {
    pub add_datafile: Option<String>,
    pub drop_datafile: Option<String>,
    pub rename_to: Option<String>,
    pub file_block_size: Option<u64>,
    pub autoextend_size: Option<u64>,
    pub engine: Option<String>,
    /// `INCLUDING FILES`, which is ours.
    pub including_files: bool,
    /// Clauses meant for other engines.
    pub ignored: Vec<&'static str>,
}

#[derive(Debug)]
pub(crate) enum Control {
    Begin {
        snapshot: bool,
        read_only: Option<bool>,
    },
    End {
        commit: bool,
        chain: bool,
    },
    Savepoint(String),
    RollbackTo(String),
    Release(String),
    /// Each table with whether it is locked for writing.
    LockTables(Vec<(ObjectName, bool)>),
    UnlockTables,
    FlushForExport(Vec<ObjectName>),
}

#[derive(Debug)]
pub(crate) enum Setting {
    Variable(Variable, Expr),
    Names(CollationChoice),
    /// `SET TRANSACTION` without a scope: the variable holds for the next transaction only.
    NextTransaction(&'static str, &'static str),
}

#[derive(Clone, Debug)]
pub(crate) enum Show {
    Databases,
    Tables {
        database: Option<String>,
        full: bool,
    },
    TableStatus(Option<String>),
    Columns {
        table: ObjectName,
        full: bool,
    },
    Indexes(ObjectName),
    CreateTable(ObjectName),
    CreateDatabase {
        name: String,
        if_not_exists: bool,
    },
    Variables {
        global: bool,
    },
    Status,
    Warnings {
        errors_only: bool,
    },
    EngineStatus,
    Processes {
        full: bool,
    },
    Engines,
    Collations,
    CharacterSets,
    /// Triggers, routines or events, of which there are none; with the columns of the answer.
    Nothing(&'static [&'static str]),
}

#[derive(Clone, Debug)]
pub(crate) enum ShowFilter {
    Like(Vec<u8>),
    Where(Expr),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Maintenance {
    Check,
    Optimize,
    Analyze,
}

#[derive(Clone, Debug)]
pub(crate) enum UndoChange {
    /// With its data file.
    Create(String),
    SetActive(bool),
    Drop,
}
