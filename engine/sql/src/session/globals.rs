//! The variables of the instance that `SET GLOBAL` changes, until the next start.

use ringspace_format::schema::RowFormat;
use ringspace_storage::{CommitFlush, Config, Engine};

use super::variables::{Kind, normalize};
use crate::error::Result;

const MEGABYTE: u64 = 1 << 20;

/// Switches count as 0 and 1, and choices as their positions.
pub(super) struct Global {
    pub(super) name: &'static str,
    kind: Kind,
    /// What `DEFAULT` gives.
    configured: fn(&Config) -> u64,
    get: fn(&Engine) -> u64,
    /// `None` if there is nothing here for it to steer.
    set: Option<fn(&Engine, u64) -> Result<()>>,
}

const GLOBALS: &[Global] = &[
    Global {
        name: "innodb_autoextend_increment",
        kind: Kind::Number(1, 1000),
        configured: |config| config.autoextend_increment_bytes / MEGABYTE,
        get: |engine| engine.autoextend_increment_bytes() / MEGABYTE,
        set: Some(|engine, megabytes| engine.set_autoextend_increment_bytes(megabytes * MEGABYTE)),
    },
    Global {
        name: "innodb_default_row_format",
        kind: Kind::Choice(&["redundant", "compact", "dynamic"]),
        configured: |config| config.default_row_format as u64,
        get: |engine| engine.default_row_format() as u64,
        set: Some(|engine, position| {
            engine.set_default_row_format(
                [RowFormat::Redundant, RowFormat::Compact, RowFormat::Dynamic][position as usize],
            )
        }),
    },
    Global {
        name: "innodb_fill_factor",
        kind: Kind::Number(10, 100),
        configured: |config| config.fill_percent.into(),
        get: |engine| engine.fill_percent().into(),
        set: Some(|engine, percent| engine.set_fill_percent(percent as u8)),
    },
    Global {
        name: "innodb_file_per_table",
        kind: Kind::Switch,
        configured: |config| config.file_per_table.into(),
        get: |engine| engine.file_per_table().into(),
        set: Some(|engine, on| {
            engine.set_file_per_table(on != 0);
            Ok(())
        }),
    },
    Global {
        name: "innodb_flush_log_at_trx_commit",
        kind: Kind::Number(0, 2),
        configured: |config| config.commit_flush as u64,
        get: |engine| engine.commit_flush() as u64,
        set: Some(|engine, mode| {
            engine.set_commit_flush(CommitFlush::ALL[mode as usize]);
            Ok(())
        }),
    },
    Global {
        name: "innodb_ft_cache_size",
        kind: Kind::Number(4 << 10, 1 << 32),
        configured: |config| config.fulltext.cache_bytes,
        get: |engine| engine.fulltext_config().cache_bytes,
        set: Some(|engine, bytes| engine.set_fulltext_config(|config| config.cache_bytes = bytes)),
    },
    Global {
        name: "innodb_ft_enable_stopword",
        kind: Kind::Switch,
        configured: |config| config.fulltext.enable_stopword.into(),
        get: |engine| engine.fulltext_config().enable_stopword.into(),
        set: Some(|engine, on| engine.set_fulltext_config(|config| config.enable_stopword = on != 0)),
    },
    Global {
        name: "innodb_ft_result_cache_limit",
        kind: Kind::Number(4 << 10, 1 << 40),
        configured: |config| config.fulltext.result_bytes,
        get: |engine| engine.fulltext_config().result_bytes,
        set: Some(|engine, bytes| engine.set_fulltext_config(|config| config.result_bytes = bytes)),
    },
    Global {
        name: "innodb_ft_total_cache_size",
        kind: Kind::Number(4 << 10, 1 << 40),
        configured: |config| config.fulltext.total_cache_bytes,
        get: |engine| engine.fulltext_config().total_cache_bytes,
        set: Some(|engine, bytes| engine.set_fulltext_config(|config| config.total_cache_bytes = bytes)),
    },
    Global {
        name: "innodb_max_undo_log_size",
        kind: Kind::Number(0, u64::MAX),
        configured: |config| config.max_undo_log_bytes,
        get: Engine::max_undo_log_bytes,
        set: Some(|engine, bytes| {
            engine.set_max_undo_log_bytes(bytes);
            Ok(())
        }),
    },
    Global {
        name: "innodb_optimize_fulltext_only",
        kind: Kind::Switch,
        configured: |config| config.fulltext.optimize_only.into(),
        get: |engine| engine.fulltext_config().optimize_only.into(),
        set: Some(|engine, on| engine.set_fulltext_config(|config| config.optimize_only = on != 0)),
    },
    // An undo file is looked at each time that purge has emptied it.
    Global {
        name: "innodb_purge_rseg_truncate_frequency",
        kind: Kind::Number(1, 128),
        configured: |_| 1,
        get: |_| 1,
        set: None,
    },
    Global {
        name: "innodb_rollback_segments",
        kind: Kind::Number(1, 128),
        configured: |_| 1,
        get: |_| 1,
        set: None,
    },
    Global {
        name: "innodb_undo_log_truncate",
        kind: Kind::Switch,
        configured: |config| config.undo_log_truncate.into(),
        get: |engine| engine.undo_log_truncate().into(),
        set: Some(|engine, on| {
            engine.set_undo_log_truncate(on != 0);
            Ok(())
        }),
    },
];

/// Each with its value as `SHOW VARIABLES` spells it.
pub(super) fn all(engine: &Engine) -> impl Iterator<Item = (&'static str, Kind, String)> {
    GLOBALS.iter().map(|global| (global.name, global.kind, global.spell((global.get)(engine))))
}

impl Global {
    pub(super) fn named(name: &str) -> Option<&'static Self> {
        GLOBALS.iter().find(|global| global.name == name)
    }

    fn spell(&self, value: u64) -> String {
        match self.kind {
            Kind::Switch => if value == 0 { "OFF" } else { "ON" }.to_owned(),
            Kind::Choice(words) => words[value as usize].to_owned(),
            _ => value.to_string(),
        }
    }

    pub(super) fn default_text(&self, engine: &Engine) -> String {
        self.spell((self.configured)(engine.config()))
    }

    /// Gives the value for [`Self::set`], and a warning for the user if it is not honoured in full.
    pub(super) fn parse(&self, text: Option<&str>) -> Result<(u64, Option<String>)> {
        let mut warning = None;
        let text = normalize(self.name, self.kind, text.unwrap_or("NULL"), "", &mut warning)?;
        let no_effect = self.set.is_none().then(|| format!("{} has no effect in Ringspace", self.name));
        let value = match self.kind {
            Kind::Choice(words) => words.iter().take_while(|&&word| word != text).count() as u64,
            _ => text.parse().unwrap_or((text == "ON").into()),
        };
        Ok((value, no_effect.or(warning)))
    }

    pub(super) fn set(&self, engine: &Engine, value: u64) -> Result<()> {
        self.set.map_or(Ok(()), |set| set(engine, value))
    }
}
