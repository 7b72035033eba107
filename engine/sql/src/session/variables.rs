//! System variables.

use std::collections::BTreeMap;
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::time::Duration;

use ringspace_format::collation::{Charset, Collation};
use ringspace_storage::{Engine, InsertOptions, Isolation};

use super::fulltext::{ENABLE_STOPWORDS, USER_STOPWORDS};
use crate::error::{Code, Error, Result, code, unsupported};
use crate::schema::{charset_named, collation_named};
use crate::syntax::MAX_STATEMENT_BYTES;

/// What `VERSION()` gives. Clients choose their dialect by the number in front.
pub const SERVER_VERSION: &str = concat!("8.0.40-Ringspace-", env!("CARGO_PKG_VERSION"));

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Switch,
    Number(u64, u64),
    /// One of these words, or its position.
    Choice(&'static [&'static str]),
    Isolation,
    Charset,
    Collation,
    SqlMode,
    TimeZone,
    /// `database/table`, or NULL. The session sees to it that the table suits.
    Table,
    /// Steers an optimizer, so any value is taken with a warning.
    Hint,
    /// Text that has one possible value, which may be set again.
    Fixed,
    /// Likewise a switch or a number.
    FixedSwitch,
    FixedNumber,
}

const YEAR_SECONDS: u64 = 31_536_000;

/// The variables that each session has, with their defaults.
const SESSION: &[(&str, Kind, &str)] = &[
    ("auto_increment_increment", Kind::Number(1, 65535), "1"),
    ("auto_increment_offset", Kind::Number(1, 65535), "1"),
    ("autocommit", Kind::Switch, "ON"),
    ("character_set_client", Kind::Charset, "utf8mb4"),
    ("character_set_connection", Kind::Charset, "utf8mb4"),
    ("character_set_results", Kind::Charset, "utf8mb4"),
    ("character_set_server", Kind::Fixed, "utf8mb4"),
    ("collation_connection", Kind::Collation, "utf8mb4_general_ci"),
    ("collation_server", Kind::Fixed, "utf8mb4_general_ci"),
    ("default_storage_engine", Kind::Fixed, "InnoDB"),
    ("default_tmp_storage_engine", Kind::Fixed, "InnoDB"),
    ("div_precision_increment", Kind::FixedNumber, "4"),
    ("explicit_defaults_for_timestamp", Kind::FixedSwitch, "ON"),
    ("foreign_key_checks", Kind::Switch, "ON"),
    ("idle_transaction_timeout", Kind::Number(1, YEAR_SECONDS), "3600"),
    ("information_schema_stats_expiry", Kind::FixedNumber, "0"),
    (ENABLE_STOPWORDS, Kind::Switch, "ON"),
    (USER_STOPWORDS, Kind::Table, ""),
    ("innodb_lock_wait_timeout", Kind::Number(0, 1 << 30), ""),
    ("innodb_strict_mode", Kind::Switch, "ON"),
    ("interactive_timeout", Kind::Number(1, YEAR_SECONDS), "28800"),
    ("max_error_count", Kind::FixedNumber, "64"),
    ("max_execution_time", Kind::FixedNumber, "0"),
    ("net_buffer_length", Kind::FixedNumber, "16384"),
    ("net_read_timeout", Kind::Number(1, YEAR_SECONDS), "30"),
    ("net_write_timeout", Kind::Number(1, YEAR_SECONDS), "60"),
    ("optimizer_switch", Kind::Hint, ""),
    ("sort_buffer_size", Kind::Number(128 << 10, 1 << 30), "8388608"),
    ("sql_auto_is_null", Kind::FixedSwitch, "OFF"),
    // There is no binary log, so either value holds.
    ("sql_log_bin", Kind::Switch, "OFF"),
    ("sql_mode", Kind::SqlMode, "STRICT_TRANS_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION"),
    ("sql_notes", Kind::Switch, "ON"),
    ("sql_quote_show_create", Kind::FixedSwitch, "ON"),
    ("sql_safe_updates", Kind::FixedSwitch, "OFF"),
    ("sql_select_limit", Kind::Number(0, u64::MAX), "18446744073709551615"),
    ("time_zone", Kind::TimeZone, "+00:00"),
    ("transaction_isolation", Kind::Isolation, "REPEATABLE-READ"),
    ("transaction_read_only", Kind::Switch, "OFF"),
    // Off only permits skipping the checks, and they are never skipped.
    ("unique_checks", Kind::Switch, "ON"),
    ("wait_timeout", Kind::Number(1, YEAR_SECONDS), "28800"),
];

/// Modes that are honoured, or that describe what Ringspace does anyway.
const MODES: &[&str] = &[
    "STRICT_TRANS_TABLES",
    "STRICT_ALL_TABLES",
    "ERROR_FOR_DIVISION_BY_ZERO",
    "NO_ENGINE_SUBSTITUTION",
    "NO_AUTO_VALUE_ON_ZERO",
    "NO_AUTO_CREATE_USER",
    "IGNORE_SPACE",
];

/// Modes that would only refuse more statements.
const UNENFORCED_MODES: &[&str] =
    &["ONLY_FULL_GROUP_BY", "NO_ZERO_DATE", "NO_ZERO_IN_DATE", "TRADITIONAL", "ALLOW_INVALID_DATES"];

/// Modes that would change what a statement means.
const REFUSED_MODES: &[&str] = &[
    "ANSI",
    "ANSI_QUOTES",
    "PIPES_AS_CONCAT",
    "NO_BACKSLASH_ESCAPES",
    "REAL_AS_FLOAT",
    "HIGH_NOT_PRECEDENCE",
    "PAD_CHAR_TO_FULL_LENGTH",
    "NO_UNSIGNED_SUBTRACTION",
    "TIME_TRUNCATE_FRACTIONAL",
    "NO_DIR_IN_CREATE",
    "ORACLE",
    "EMPTY_STRING_IS_NULL",
    "SIMULTANEOUS_ASSIGNMENT",
];

/// The variables that statements consult, in the form in which they do.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub autocommit: bool,
    pub foreign_key_checks: bool,
    pub strict: bool,
    pub innodb_strict: bool,
    pub notes: bool,
    pub read_only: bool,
    pub isolation: Isolation,
    pub lock_wait_timeout: Duration,
    pub insert: InsertOptions,
    pub sort_bytes: usize,
    pub select_limit: u64,
    /// Of string literals and text parameters.
    pub collation: Collation,
    pub result_charset: Option<Charset>,
}

#[derive(Clone, Debug)]
pub(crate) struct Variables {
    /// As `SHOW VARIABLES` spells them; NULL is empty.
    values: BTreeMap<&'static str, (Kind, String)>,
}

pub(crate) fn canonical_name(name: &str) -> &str {
    match name {
        "tx_isolation" => "transaction_isolation",
        "tx_read_only" => "transaction_read_only",
        "storage_engine" => "default_storage_engine",
        name => name,
    }
}

/// The variables of the instance. Those in [`globals`](super::globals) change while it runs.
pub(crate) fn instance_variables(engine: &Engine) -> Vec<(&'static str, Kind, String)> {
    let config = engine.config();
    let number = |name, value: u64| (name, Kind::FixedNumber, value.to_string());
    let switch = |name, on: bool| (name, Kind::FixedSwitch, if on { "ON" } else { "OFF" }.to_owned());
    let text = |name, value: &str| (name, Kind::Fixed, value.to_owned());
    let directory =
        |name, path: &Option<PathBuf>| text(name, &path.clone().unwrap_or_default().to_string_lossy());
    let logs_bytes =
        config.log_file_bytes.saturating_mul(u64::from(config.log_files_in_group) * engine.cores() as u64);
    let directories: Vec<_> = config.directories.iter().map(|path| path.to_string_lossy()).collect();
    vec![
        text("character_set_system", "utf8mb4"),
        text("datadir", &config.datadir.to_string_lossy()),
        number("innodb_autoinc_lock_mode", config.auto_increment_lock_mode as u64),
        number("innodb_buffer_pool_size", config.buffer_pool_bytes),
        text("innodb_temp_data_file_path", &config.temp_data_file_path.to_string()),
        text("innodb_data_file_path", &config.data_file_path.to_string()),
        directory("innodb_data_home_dir", &config.data_home_dir),
        text("innodb_directories", &directories.join(";")),
        switch("innodb_doublewrite", config.doublewrite),
        number("innodb_ft_max_token_size", engine.fulltext_config().max_token_chars.into()),
        number("innodb_ft_min_token_size", engine.fulltext_config().min_token_chars.into()),
        number("innodb_log_file_size", config.log_file_bytes),
        number("innodb_log_files_in_group", config.log_files_in_group.into()),
        number("innodb_open_files", config.open_files as u64),
        number("innodb_page_size", engine.page_size().bytes() as u64),
        number("innodb_redo_log_capacity", config.redo_log_capacity_bytes.unwrap_or(logs_bytes)),
        number("innodb_sort_buffer_size", config.sort_buffer_bytes),
        number("job_rate_limit", config.job_rate_limit),
        directory("innodb_undo_directory", &config.undo_directory),
        number("innodb_undo_tablespaces", 2 * engine.cores() as u64),
        text("init_connect", ""),
        text("license", env!("CARGO_PKG_LICENSE")),
        switch("local_infile", true),
        switch("log_bin", false),
        number("lower_case_table_names", 0),
        number("max_allowed_packet", MAX_STATEMENT_BYTES as u64),
        switch("performance_schema", false),
        switch("read_only", false),
        text("system_time_zone", "UTC"),
        text("version", SERVER_VERSION),
        text("version_comment", "Ringspace"),
    ]
}

impl Variables {
    pub fn new(engine: &Engine) -> Self {
        let mut values: BTreeMap<_, _> =
            SESSION.iter().map(|&(name, kind, default)| (name, (kind, default.to_owned()))).collect();
        values
            .entry("innodb_lock_wait_timeout")
            .and_modify(|(_, value)| *value = engine.config().lock_wait_timeout.as_secs().to_string());
        if !engine.config().strict_mode {
            values.insert("innodb_strict_mode", (Kind::Switch, "OFF".into()));
        }
        if !engine.fulltext_config().enable_stopword {
            values.insert(ENABLE_STOPWORDS, (Kind::Switch, "OFF".into()));
        }
        Self { values }
    }

    pub fn get(&self, name: &str) -> Option<(Kind, &str)> {
        self.values.get(name).map(|(kind, value)| (*kind, value.as_str()))
    }

    pub fn all(&self) -> impl Iterator<Item = (&'static str, Kind, String)> {
        self.values.iter().map(|(&name, (kind, value))| (name, *kind, value.clone()))
    }

    /// `None` is NULL. Gives a warning for the user if the value is not honoured in full.
    pub fn set(&mut self, name: &str, value: Option<&str>) -> Result<Option<String>> {
        let Some((kind, current)) = self.values.get_mut(name) else { return Err(unknown_variable(name)) };
        let mut warning = None;
        *current = match value {
            None if matches!(name, "character_set_results" | USER_STOPWORDS) => String::new(),
            None => return Err(wrong_value(name, "NULL")),
            Some(value) => normalize(name, *kind, value, current, &mut warning)?,
        };
        let value = current.clone();
        let partner = match name {
            "character_set_connection" => {
                ("collation_connection", charset_named(&value)?.default_collation().name())
            }
            "collation_connection" => ("character_set_connection", collation_named(&value)?.charset().name()),
            _ => return Ok(warning),
        };
        self.values.entry(partner.0).and_modify(|(_, value)| *value = partner.1.to_owned());
        Ok(warning)
    }

    pub fn settings(&self, engine: &Engine) -> Settings {
        let text = |name: &str| self.get(name).map_or("", |(_, value)| value);
        let step = |name| text(name).parse().unwrap_or(NonZeroU16::MIN);
        let mut insert = InsertOptions::default();
        (insert.increment, insert.offset) = (step("auto_increment_increment"), step("auto_increment_offset"));
        insert.keep_zero = text("sql_mode").contains("NO_AUTO_VALUE_ON_ZERO");
        let client = Charset::from_name(text("character_set_client")).unwrap_or(Charset::Utf8mb4);
        let connection = Collation::from_name(text("collation_connection"))
            .filter(|collation| collation.charset() == client);
        // The engine's own timeout may have a fraction of a second.
        let (configured, seconds) =
            (engine.config().lock_wait_timeout, text("innodb_lock_wait_timeout").parse().unwrap_or(0));
        Settings {
            autocommit: text("autocommit") == "ON",
            foreign_key_checks: text("foreign_key_checks") == "ON",
            strict: is_strict(text("sql_mode")),
            innodb_strict: text("innodb_strict_mode") == "ON",
            notes: text("sql_notes") == "ON",
            read_only: text("transaction_read_only") == "ON",
            isolation: isolation_named(text("transaction_isolation")),
            lock_wait_timeout: if seconds == configured.as_secs() {
                configured
            } else {
                Duration::from_secs(seconds)
            },
            insert,
            sort_bytes: text("sort_buffer_size").parse().unwrap_or(0),
            select_limit: text("sql_select_limit").parse().unwrap_or(u64::MAX),
            collation: connection.unwrap_or(client.default_collation()),
            result_charset: Charset::from_name(text("character_set_results"))
                .filter(|&charset| charset != Charset::Binary),
        }
    }
}

fn is_strict(modes: &str) -> bool {
    modes.contains("STRICT_") || modes.contains("TRADITIONAL")
}

pub(crate) fn isolation_named(name: &str) -> Isolation {
    if name == "READ-COMMITTED" { Isolation::ReadCommitted } else { Isolation::RepeatableRead }
}

pub(crate) fn unknown_variable(name: &str) -> Error {
    Error::new(code::UNKNOWN_SYSTEM_VARIABLE, format!("Unknown system variable '{name}'"))
}

pub(super) fn wrong_value(name: &str, value: &str) -> Error {
    let shown = ringspace_format::types::Excerpt(value.as_bytes());
    Error::new(Code::WRONG_VALUE_FOR_VAR, format!("Variable '{name}' can't be set to the value of {shown}"))
}

/// The value as `SHOW VARIABLES` spells it.
pub(crate) fn normalize(
    name: &str,
    kind: Kind,
    value: &str,
    current: &str,
    warning: &mut Option<String>,
) -> Result<String> {
    let upper = value.to_ascii_uppercase();
    let refused =
        || unsupported(format_args!("{name} = {}", ringspace_format::types::Excerpt(value.as_bytes())));
    // Statements are scanned as bytes, which is safe only where no character holds the byte of a quote or a backslash.
    let for_clients = |charset| {
        matches!(
            charset,
            Charset::Utf8mb4 | Charset::Utf8mb3 | Charset::Latin1 | Charset::Ascii | Charset::Binary
        )
    };
    let normalized = match (kind, &*upper) {
        (Kind::Switch | Kind::FixedSwitch, "1" | "ON" | "TRUE") => "ON".to_owned(),
        (Kind::Switch | Kind::FixedSwitch, "0" | "OFF" | "FALSE") => "OFF".to_owned(),
        (Kind::Number(least, most), _) => {
            let wrong_type =
                |_| Error::new(code::WRONG_TYPE_FOR_VAR, format!("Variable '{name}' takes a whole number"));
            let given = value.parse::<i128>().map_err(wrong_type)?;
            let number = given.clamp(least.into(), most.into());
            *warning = (number != given)
                .then(|| format!("{name} is from {least} to {most}; it has been set to {number}"));
            number.to_string()
        }
        (Kind::Choice(words), _) => {
            let named = words.iter().find(|word| word.eq_ignore_ascii_case(value));
            let word = named.or_else(|| words.get(value.parse::<usize>().ok()?));
            (*word.ok_or_else(|| wrong_value(name, value))?).to_owned()
        }
        (Kind::Isolation, "REPEATABLE-READ" | "READ-COMMITTED") => upper,
        (Kind::Isolation, "SERIALIZABLE" | "READ-UNCOMMITTED") => return Err(refused()),
        (Kind::Charset, _) => Some(charset_named(value)?)
            .filter(|&charset| for_clients(charset))
            .ok_or_else(refused)?
            .name()
            .to_owned(),
        (Kind::Collation, _) => {
            let wanted = Some(collation_named(value)?)
                .filter(|collation| for_clients(collation.charset()))
                .ok_or_else(refused)?;
            let used = with_known_order(wanted);
            *warning = (used != wanted)
                .then(|| format!("The order of {wanted} is not known; {name} has been set to {used}"));
            used.name().to_owned()
        }
        (Kind::SqlMode, _) => sql_mode(&upper, warning)?,
        (Kind::TimeZone, "+00:00" | "-00:00" | "+0:00" | "UTC" | "GMT" | "SYSTEM") => upper,
        (Kind::TimeZone, _) => return Err(refused()),
        (Kind::Hint, _) => {
            *warning = (!value.is_empty()).then(|| format!("{name} has no effect in Ringspace"));
            String::new()
        }
        (Kind::Fixed | Kind::FixedNumber | Kind::Table, _) => value.to_owned(),
        _ => return Err(wrong_value(name, value)),
    };
    match kind {
        Kind::Fixed | Kind::FixedSwitch | Kind::FixedNumber if normalized.eq_ignore_ascii_case(current) => {
            Ok(current.to_owned())
        }
        Kind::Fixed | Kind::FixedSwitch | Kind::FixedNumber => Err(refused()),
        _ => Ok(normalized),
    }
}

/// Clients announce collations such as `utf8mb4_0900_ai_ci` unasked, and must still be able to compare literals.
fn with_known_order(collation: Collation) -> Collation {
    if collation.order().is_known() {
        collation
    } else if collation.name().ends_with("_ci") {
        collation.charset().default_collation()
    } else {
        collation.charset().binary_collation()
    }
}

fn sql_mode(modes: &str, warning: &mut Option<String>) -> Result<String> {
    let mut kept = Vec::new();
    for mode in modes.split(',').map(str::trim).filter(|mode| !mode.is_empty()) {
        if REFUSED_MODES.contains(&mode) {
            return Err(unsupported(format_args!("sql_mode {mode}")));
        } else if UNENFORCED_MODES.contains(&mode) {
            *warning = Some(format!("sql_mode {mode} is not enforced"));
        } else if !MODES.contains(&mode) {
            return Err(wrong_value("sql_mode", mode));
        }
        if !kept.contains(&mode) {
            kept.push(mode);
        }
    }
    if !is_strict(modes) {
        *warning = Some("A value that does not fit its column is an error in every sql_mode".into());
    }
    Ok(kept.join(","))
}
