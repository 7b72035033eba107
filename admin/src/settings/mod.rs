//! Settings: the defaults, then a TOML file, then `RINGSPACE_*` variables, then flags.

mod table;
pub(crate) mod value;

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use ringspace_storage::Config;
use table::{SETTINGS, why_absent};
use tracing::level_filters::LevelFilter;

use crate::spelling::nearest;
use crate::{log, tls, token};

pub(crate) const CONFIG_VARIABLE: &str = "RINGSPACE_CONFIG";
pub(crate) const DEFAULT_LISTEN: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 7306);
pub(crate) const DEFAULT_MYSQL_LISTEN: SocketAddr = SocketAddr::new(DEFAULT_LISTEN.ip(), 7307);

const VARIABLE_PREFIX: &str = "RINGSPACE_";
const MAX_FILE_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub(crate) enum MysqlListen {
    /// The default address, unless it is taken: a second instance should need only its own `listen`.
    Auto,
    At(SocketAddr),
    Off,
}

/// `configs/ringspace.toml` explains each of them.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) engine: Config,
    pub(crate) listen: SocketAddr,
    pub(crate) mysql_listen: MysqlListen,
    pub(crate) max_connections: usize,
    pub(crate) wait_timeout: Duration,
    pub(crate) idle_transaction_timeout: Duration,
    pub(crate) max_packet_memory_bytes: usize,
    pub(crate) max_prepared_memory_bytes: usize,
    pub(crate) tls: tls::Settings,
    pub(crate) log_level: LevelFilter,
    pub(crate) log_format: Option<log::Format>,
    pub(crate) max_rest_connections: usize,
    pub(crate) max_bulk_requests: usize,
    pub(crate) bulk_wait_timeout: Duration,
    pub(crate) max_sql_bytes: usize,
    pub(crate) max_import_bytes: u64,
    pub(crate) max_sessions: usize,
    pub(crate) session_idle_timeout: Duration,
    pub(crate) net_read_timeout: Duration,
    pub(crate) net_write_timeout: Duration,
    pub(crate) max_transfer_time: Duration,
    /// Zero for never.
    pub(crate) scrub_interval_seconds: u64,
    pub(crate) scrub_rate_limit: u64,
    pub(crate) shutdown_grace: Duration,
    pub(crate) shutdown_timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            engine: Config::new("./data"),
            listen: DEFAULT_LISTEN,
            mysql_listen: MysqlListen::Auto,
            max_connections: 500,
            wait_timeout: Duration::from_secs(28_800),
            idle_transaction_timeout: Duration::from_secs(3600),
            max_packet_memory_bytes: 1 << 30,
            max_prepared_memory_bytes: 1 << 30,
            tls: tls::Settings::default(),
            log_level: LevelFilter::INFO,
            log_format: None,
            max_rest_connections: 256,
            max_bulk_requests: 4,
            bulk_wait_timeout: Duration::from_secs(60),
            max_sql_bytes: 16 << 20,
            max_import_bytes: 1 << 40,
            max_sessions: 256,
            session_idle_timeout: Duration::from_secs(600),
            net_read_timeout: Duration::from_secs(30),
            net_write_timeout: Duration::from_secs(60),
            max_transfer_time: Duration::from_secs(86_400),
            scrub_interval_seconds: 7 * 86_400,
            scrub_rate_limit: 32 << 20,
            shutdown_grace: Duration::from_secs(5),
            shutdown_timeout: Duration::from_secs(80),
        }
    }
}

impl Settings {
    /// An error says where the faulty name or value came from.
    pub(crate) fn load(
        file: Option<&Path>,
        environment: impl IntoIterator<Item = (OsString, OsString)>,
        flags: &[(String, String)],
    ) -> Result<Self, String> {
        let mut settings = Self::default();
        if let Some(path) = file {
            let outcome = read_file(path).and_then(|text| settings.apply_toml(&text));
            outcome.map_err(|cause| format!("{}: {cause}", path.display()))?;
        }
        for (variable, value) in environment {
            let variable = variable.to_string_lossy();
            let is_setting =
                ![CONFIG_VARIABLE, token::VARIABLE, token::MONITOR_VARIABLE].contains(&&*variable);
            if let Some(name) = variable.strip_prefix(VARIABLE_PREFIX).filter(|_| is_setting) {
                let value = value.to_str().ok_or_else(|| "the value is not UTF-8".to_owned());
                let outcome = value.and_then(|value| settings.set(name, value));
                outcome.map_err(|cause| format!("the environment variable {variable}: {cause}"))?;
            }
        }
        flags.iter().try_for_each(|(name, value)| settings.set(name, value))?;
        if settings.shutdown_grace >= settings.shutdown_timeout {
            return Err("shutdown_timeout includes shutdown_grace, so it must be the longer one".into());
        }
        Ok(settings)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        let name = name.to_ascii_lowercase().replace('-', "_");
        if let Some((_, apply)) = SETTINGS.iter().find(|(known, _)| *known == name) {
            return apply(self, value).map_err(|expected| format!("{name} is {expected}, not {value:?}"));
        }
        Err(match (why_absent(&name), nearest(&name, SETTINGS.iter().map(|&(known, _)| known))) {
            (Some(reason), _) => format!("Ringspace does not have the setting {name}: {reason}"),
            (None, Some(known)) => format!("unknown setting {name:?}; the nearest is {known}"),
            (None, None) => format!("unknown setting {name:?}"),
        })
    }

    fn apply_toml(&mut self, text: &str) -> Result<(), String> {
        let table = text.parse::<toml::Table>().map_err(|error| {
            // The parser's own display quotes the line, and someone may have put a secret there.
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            let (line, cause) = (before.matches('\n').count() + 1, error.message());
            format!("line {line}: {cause}; text and sizes go in quotes, as in name = \"1G\"")
        })?;
        table.iter().try_for_each(|(name, value)| self.set(name, &text_of(name, value)?))
    }
}

fn read_file(path: &Path) -> Result<String, String> {
    let mut text = String::new();
    match File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_string(&mut text)) {
        Ok(len) if len as u64 <= MAX_FILE_BYTES => Ok(text),
        Ok(_) => Err("a settings file is 1 MiB at most".into()),
        Err(cause) => Err(format!("cannot read it: {cause}")),
    }
}

/// A TOML value as it would be written in a flag.
fn text_of(name: &str, value: &toml::Value) -> Result<String, String> {
    match value {
        toml::Value::String(text) => Ok(text.clone()),
        toml::Value::Integer(number) => Ok(number.to_string()),
        toml::Value::Float(number) => Ok(number.to_string()),
        toml::Value::Boolean(switch) => Ok(switch.to_string()),
        toml::Value::Array(items)
            if ["innodb_directories", "raw_devices"].contains(&&*name.replace('-', "_")) =>
        {
            Ok(items
                .iter()
                .map(|item| text_of("a directory", item))
                .collect::<Result<Vec<_>, _>>()?
                .join(";"))
        }
        toml::Value::Table(_) => Err(format!("there are no sections; remove the line [{name}]")),
        other => Err(format!("{name} cannot be a TOML {}", other.type_str())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EXAMPLE: &str = include_str!("../../../configs/ringspace.toml");

    #[test]
    fn the_example_file_explains_every_setting_and_gives_its_default() {
        let mut settings = Settings::default();
        settings.apply_toml(EXAMPLE).unwrap();
        assert_eq!(format!("{settings:?}"), format!("{:?}", Settings::default()));
        let lines: Vec<_> = EXAMPLE.lines().collect();
        for (name, _) in SETTINGS {
            let at = lines.iter().position(|line| line.starts_with(&format!("{name} = "))).expect(name);
            assert!(lines[at - 1].starts_with("# "), "{name} has no explanation");
        }
    }

    #[test]
    fn the_manual_lists_every_setting_with_its_default() {
        let manual = include_str!("../../../docs/configuration.md");
        for (name, value) in &EXAMPLE.parse::<toml::Table>().unwrap() {
            let text = text_of(name, value).unwrap();
            let default = if text.is_empty() { "none".into() } else { format!("`{text}`") };
            assert!(manual.contains(&format!("| `{name}` | {default} |")), "{name}");
        }
    }

    #[test]
    fn values_have_the_servers_syntax() {
        let mut settings = Settings::default();
        let text = "innodb-buffer-pool-size = '2g'\ninnodb_doublewrite = 'OFF'\ninnodb_file_per_table = 0\n\
                    innodb_page_size = 8192\ninnodb_directories = ['/a', '/b']\nnet_read_timeout = 0.5";
        settings.apply_toml(text).unwrap();
        let engine = &settings.engine;
        assert_eq!(
            (engine.buffer_pool_bytes, engine.doublewrite, engine.file_per_table),
            (2 << 30, false, false)
        );
        assert_eq!(engine.page_size.unwrap().bytes(), 8192);
        assert_eq!(engine.directories, [Path::new("/a"), Path::new("/b")]);
        assert_eq!(settings.net_read_timeout, Duration::from_millis(500));
    }

    #[test]
    fn a_wrong_name_or_value_is_refused_with_a_remedy() {
        for (text, expected) in [
            ("innodb_bufer_pool_size = 1", "the nearest is innodb_buffer_pool_size"),
            ("innodb_flush_log_at_trx_commit = 3", "one of 0, 1, 2"),
            ("innodb_flush_log_at_timeout = 2", "ten times a second"),
            ("innodb_data_file_path = 'a:1M:autoextend;b:1M'", "only the last file"),
            ("innodb_stats_persistent = 1", "does not have the setting innodb_stats_persistent"),
            ("innodb_buffer_pool_size = '99999999999E'", "K, M, G or T"),
            ("innodb_buffer_pool_size = '99999999999T'", "K, M, G or T"),
            ("\ninnodb_buffer_pool_size = 1G", "line 2"),
            ("innodb_page_size = '3K'", "4K, 8K"),
            ("innodb_fill_factor = 300", "10 to 100"),
            ("net_read_timeout = nan", "seconds"),
            ("max_sessions = -1", "whole number"),
            ("datadir = ''", "a path"),
            ("cores = [1]", "TOML array"),
            ("[mysqld]\ncores = 1", "no sections"),
            ("token = 'hush'", "RINGSPACE_TOKEN"),
            ("token = hush", "line 1"),
        ] {
            let error = Settings::default().apply_toml(text).unwrap_err();
            assert!(error.contains(expected) && !error.contains("hush"), "{text}: {error}");
        }
    }
}
