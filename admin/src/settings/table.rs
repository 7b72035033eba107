//! Every setting, by name. The engine checks its own against each other when it opens.

use std::path::PathBuf;

use ringspace_format::schema::RowFormat;
use ringspace_sql::MAX_STATEMENT_BYTES;
use ringspace_storage::{AutoIncrementLockMode, CommitFlush, DataFilePath, IoBackend};
use tracing::level_filters::LevelFilter;

use super::value::{address, choice, number, or_auto, page_size, seconds, size, size_within, switch};
use super::{MysqlListen, Settings};
use crate::log::Format;

/// The error says what kind of value was expected.
type Apply = fn(&mut Settings, &str) -> Result<(), String>;

macro_rules! settings {
    ($($name:literal => $($field:ident).+ = $parse:expr,)*) => {
        &[$(($name, |settings, text| {
            let parse: fn(&str) -> Result<_, String> = $parse;
            parse(text).map(|value| settings.$($field).+ = value)
        }),)*]
    };
}

pub(super) const SETTINGS: &[(&str, Apply)] = settings! {
    "datadir" => engine.datadir = path,
    "listen" => listen = address,
    "mysql_listen" => mysql_listen = mysql_listen,
    "cores" => engine.cores = |text| or_auto(text, |text| number(text, 1..=58)),
    "io_backend" => engine.io_backend = |text| or_auto(text, |text| choice(text, BACKENDS)),
    "log_level" => log_level = |text| choice(text, LEVELS),
    "log_format" => log_format = |text| or_auto(text, |text| choice(text, LOG_FORMATS)),
    "ssl_cert" => tls.certificate = |text| Ok(path(text).ok()),
    "ssl_key" => tls.key = |text| Ok(path(text).ok()),
    "ssl_ca" => tls.authorities = |text| Ok(path(text).ok()),
    "require_secure_transport" => tls.required = |text| or_auto(text, switch),
    "innodb_page_size" => engine.page_size = |text| or_auto(text, page_size),
    "innodb_buffer_pool_size" => engine.buffer_pool_bytes = size,
    "innodb_log_file_size" => engine.log_file_bytes = size,
    "innodb_log_files_in_group" => engine.log_files_in_group = |text| number(text, 1..=100),
    "innodb_redo_log_capacity" => engine.redo_log_capacity_bytes = |text| or_auto(text, size),
    "innodb_flush_log_at_trx_commit" => engine.commit_flush = |text| choice(text, COMMIT_FLUSHES),
    "innodb_doublewrite" => engine.doublewrite = doublewrite,
    "verify_writes" => engine.verify_writes = switch,
    "innodb_file_per_table" => engine.file_per_table = switch,
    "innodb_default_row_format" => engine.default_row_format = |text| choice(text, ROW_FORMATS),
    "innodb_strict_mode" => engine.strict_mode = switch,
    "innodb_directories" => engine.directories = directories,
    "raw_devices" => engine.raw_devices = directories,
    "innodb_data_home_dir" => engine.data_home_dir = |text| Ok(path(text).ok()),
    "innodb_temp_data_file_path" => engine.temp_data_file_path = data_file_path,
    "innodb_data_file_path" => engine.data_file_path = data_file_path,
    "innodb_autoextend_increment" => engine.autoextend_increment_bytes =
        |text| number(text, 1..=1000_u64).map(|megabytes| megabytes << 20),
    "innodb_open_files" => engine.open_files = |text| number(text, 10..=1 << 31),
    "innodb_lock_wait_timeout" => engine.lock_wait_timeout = seconds,
    "lock_wait_timeout" => engine.table_lock_wait_timeout = seconds,
    "innodb_fill_factor" => engine.fill_percent = |text| number(text, 10..=100),
    "innodb_sort_buffer_size" => engine.sort_buffer_bytes = size,
    "innodb_ft_min_token_size" => engine.fulltext.min_token_chars = |text| number(text, 0..=16),
    "innodb_ft_max_token_size" => engine.fulltext.max_token_chars = |text| number(text, 10..=84),
    "innodb_ft_enable_stopword" => engine.fulltext.enable_stopword = switch,
    "innodb_ft_server_stopword_table" => engine.fulltext.stopword_table = table_name,
    "innodb_ft_cache_size" => engine.fulltext.cache_bytes = size,
    "innodb_ft_total_cache_size" => engine.fulltext.total_cache_bytes = size,
    "innodb_ft_result_cache_limit" => engine.fulltext.result_bytes = size,
    "innodb_optimize_fulltext_only" => engine.fulltext.optimize_only = switch,
    "innodb_max_undo_log_size" => engine.max_undo_log_bytes = size,
    "innodb_undo_log_truncate" => engine.undo_log_truncate = switch,
    "innodb_undo_directory" => engine.undo_directory = |text| Ok(path(text).ok()),
    "innodb_autoinc_lock_mode" => engine.auto_increment_lock_mode = |text| choice(text, LOCK_MODES),
    "job_rate_limit" => engine.job_rate_limit = size,
    "scrub_interval" => scrub_interval_seconds = |text| number(text, 0..=1 << 30),
    "scrub_rate_limit" => scrub_rate_limit = size,
    "max_connections" => max_connections = |text| number(text, 1..=100_000),
    "wait_timeout" => wait_timeout = seconds,
    "idle_transaction_timeout" => idle_transaction_timeout = seconds,
    "max_packet_memory" => max_packet_memory_bytes = |text| size_within(text, 65 << 20..=1 << 40),
    "max_prepared_memory" => max_prepared_memory_bytes = |text| size_within(text, 1 << 20..=1 << 40),
    "max_rest_connections" => max_rest_connections = |text| number(text, 1..=100_000),
    "max_bulk_requests" => max_bulk_requests = |text| number(text, 1..=256),
    "bulk_wait_timeout" => bulk_wait_timeout = seconds,
    "max_sql_size" => max_sql_bytes = |text| size_within(text, 1024..=MAX_STATEMENT_BYTES),
    "max_import_size" => max_import_bytes = size,
    "max_sessions" => max_sessions = |text| number(text, 1..=100_000),
    "session_idle_timeout" => session_idle_timeout = seconds,
    "net_read_timeout" => net_read_timeout = seconds,
    "net_write_timeout" => net_write_timeout = seconds,
    "max_transfer_time" => max_transfer_time = seconds,
    "shutdown_grace" => shutdown_grace = seconds,
    "shutdown_timeout" => shutdown_timeout = seconds,
};

const BACKENDS: &[(&str, IoBackend)] = &[("io_uring", IoBackend::IoUring), ("threads", IoBackend::Threads)];

const LOCK_MODES: &[(&str, AutoIncrementLockMode)] = &[
    ("0", AutoIncrementLockMode::Traditional),
    ("1", AutoIncrementLockMode::Consecutive),
    ("2", AutoIncrementLockMode::Interleaved),
];

const ROW_FORMATS: &[(&str, RowFormat)] =
    &[("dynamic", RowFormat::Dynamic), ("compact", RowFormat::Compact), ("redundant", RowFormat::Redundant)];

const COMMIT_FLUSHES: &[(&str, CommitFlush)] =
    &[("0", CommitFlush::Nothing), ("1", CommitFlush::Sync), ("2", CommitFlush::Write)];

const LEVELS: &[(&str, LevelFilter)] = &[
    ("error", LevelFilter::ERROR),
    ("warn", LevelFilter::WARN),
    ("info", LevelFilter::INFO),
    ("debug", LevelFilter::DEBUG),
];

const LOG_FORMATS: &[(&str, Format)] =
    &[("text", Format::Text), ("journal", Format::Journal), ("json", Format::Json)];

fn mysql_listen(text: &str) -> Result<MysqlListen, String> {
    choice(text, &[("auto", MysqlListen::Auto), ("off", MysqlListen::Off)])
        .or_else(|_| address(text).map(MysqlListen::At).map_err(|expected| expected + ", or auto or off"))
}

fn path(text: &str) -> Result<PathBuf, String> {
    if text.is_empty() { Err("a path".into()) } else { Ok(text.into()) }
}

fn table_name(text: &str) -> Result<Option<ringspace_storage::TableName>, String> {
    let name = || ringspace_sql::parse_slashed_name(text).ok_or_else(|| "database/table, or nothing".into());
    (!text.is_empty()).then(name).transpose()
}

fn directories(text: &str) -> Result<Vec<PathBuf>, String> {
    Ok(text.split(';').filter(|entry| !entry.is_empty()).map(PathBuf::from).collect())
}

fn data_file_path(text: &str) -> Result<DataFilePath, String> {
    text.parse::<DataFilePath>().map_err(|expected| expected.to_string())
}

fn doublewrite(text: &str) -> Result<bool, String> {
    if text.eq_ignore_ascii_case("detect_and_recover") { Ok(true) } else { switch(text) }
}

/// Settings that people will bring along from a server. An entry stands for every name that starts with it.
const ABSENT: &[(&str, &str)] = &[
    ("token", "set RINGSPACE_TOKEN, or write the token into admin.token in the data directory"),
    (
        "monitor_token",
        "set RINGSPACE_MONITOR_TOKEN, or write the token into monitor.token in the data directory",
    ),
    ("max_prepared_stmt_count", "see max_prepared_memory"),
    ("port bind_address", "use listen and mysql_listen"),
    ("innodb_flush_log_at_timeout", "the log is synced ten times a second at least"),
    ("innodb_flush_method innodb_use_native_aio", "data files use O_DIRECT; see io_backend"),
    (
        "innodb_read_io_threads innodb_write_io_threads innodb_page_cleaners",
        "each core does its own I/O; see cores",
    ),
    (
        "innodb_thread_ innodb_purge_ innodb_buffer_pool_instances",
        "each core does that for itself; see cores",
    ),
    (
        "innodb_log_group_home_dir",
        "the logs are in datadir; mount another device on its directory #ringspace",
    ),
    (
        "innodb_undo_tablespaces innodb_undo_logs innodb_rollback_segments",
        "each core has two undo tablespaces, for any number of transactions; CREATE UNDO TABLESPACE adds more",
    ),
    ("innodb_ft_aux_table innodb_ft_user_stopword_table", "set it with SET while the service runs"),
    ("innodb_checksum", "pages are always written with crc32"),
    ("innodb_force_recovery", "a damaged tablespace takes only its own tables offline; see dump --salvage"),
    (
        "innodb_adaptive_ innodb_api_ innodb_buffer_pool_chunk_ \
         innodb_buffer_pool_dump innodb_buffer_pool_filename innodb_buffer_pool_in_core innodb_buffer_pool_load \
         innodb_change_buffer innodb_cmp_ innodb_commit_ innodb_compression_ innodb_concurrency_ innodb_ddl_ \
         innodb_deadlock_ innodb_dedicated_ innodb_defragment innodb_disable_ innodb_doublewrite_ innodb_encrypt \
         innodb_extend_ innodb_fast_shutdown innodb_file_format innodb_flush innodb_fsync_ innodb_ft_ \
         innodb_idle_ innodb_io_capacity innodb_large_prefix innodb_log_buffer_ innodb_log_checksums \
         innodb_log_compressed_ innodb_log_spin_ innodb_log_wait_ innodb_log_write innodb_lru_ innodb_max_dirty_ \
         innodb_max_purge_ innodb_monitor_ innodb_numa_ innodb_old_blocks_ innodb_online_ \
         innodb_parallel_ innodb_print_ innodb_random_ innodb_read_ innodb_redo_ innodb_replication_ \
         innodb_rollback_ innodb_segment_ innodb_spin_ innodb_stats_ innodb_status_ innodb_sync_ \
         innodb_table_locks innodb_temp_ innodb_tmpdir innodb_undo_ innodb_use_ innodb_validate_",
        "it is InnoDB's and has no counterpart here; remove it",
    ),
];

pub(super) fn why_absent(name: &str) -> Option<&'static str> {
    let covers = |starts: &str| starts.split(' ').any(|start| name.starts_with(start));
    ABSENT.iter().find(|(starts, _)| covers(starts)).map(|&(_, reason)| reason)
}
