//! The log: one line on standard error for each event, whatever text the event holds.

use std::fmt::{self, Write};
use std::io;

use serde_json::{Map, Value};
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

/// For the texts of one event together. The journal starts a new entry after 48 KiB, and would take a priority
/// from it; escaping makes a byte six at most.
const MAX_TEXT_BYTES: usize = 7 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Text,
    /// A syslog priority in place of the time and the level, which the journal keeps itself.
    Journal,
    Json,
}

/// `None` chooses by where standard error leads.
pub(crate) fn start(level: LevelFilter, format: Option<Format>) {
    let to_journal = is_journal();
    let format = format.unwrap_or(if to_journal { Format::Journal } else { Format::Text });
    let lines =
        Lines { format, has_priority: format == Format::Journal || (format == Format::Json && to_journal) };
    // A log that cannot be written must not stop the service.
    let log = tracing_subscriber::fmt().log_internal_errors(false).with_writer(io::stderr);
    log.with_max_level(level).event_format(lines).init();
}

/// The variable is inherited by programs whose output goes elsewhere, so it names the stream.
fn is_journal() -> bool {
    let (Ok(named), Ok(file)) = (std::env::var("JOURNAL_STREAM"), rustix::fs::fstat(io::stderr())) else {
        return false;
    };
    named == format!("{}:{}", file.st_dev, file.st_ino)
}

#[derive(Default)]
struct Fields {
    texts: Vec<(&'static str, String)>,
    bytes: usize,
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        let kept = &value[..value.floor_char_boundary(MAX_TEXT_BYTES - self.bytes)];
        self.bytes += kept.len();
        self.texts
            .push((field.name(), if kept.len() < value.len() { format!("{kept}…") } else { kept.into() }));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

/// Writes text with whatever could end a line or steer a terminal as `\uXXXX`, which JSON reads back.
fn write_plainly(out: &mut impl Write, text: &str) -> fmt::Result {
    text.chars().try_for_each(|character| match character {
        '\n' => out.write_str("\\n"),
        '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
            write!(out, "\\u{:04x}", u32::from(character))
        }
        _ => out.write_char(character),
    })
}

struct Lines {
    format: Format,
    has_priority: bool,
}

impl Lines {
    fn write(&self, out: &mut impl Write, time: &str, level: Level, fields: Fields) -> fmt::Result {
        if self.has_priority {
            let priorities = [(Level::ERROR, 3), (Level::WARN, 4), (Level::INFO, 6)];
            write!(
                out,
                "<{}>",
                priorities.iter().find(|(known, _)| *known == level).map_or(7, |found| found.1)
            )?;
        }
        if self.format == Format::Json {
            let own = [("time", time.to_owned()), ("level", level.as_str().to_ascii_lowercase())];
            let all = fields.texts.into_iter().chain(own).map(|(name, text)| (name.to_owned(), text.into()));
            write_plainly(out, &Value::from(all.collect::<Map<_, _>>()).to_string())?;
            return out.write_char('\n');
        }
        if self.format == Format::Text {
            write!(out, "{time} {:>5} ", level.as_str())?;
        }
        for (name, text) in fields.texts {
            match name {
                "message" => write_plainly(out, &text)?,
                _ => write_plainly(out, &format!(" {name}={}", Value::from(text)))?,
            }
        }
        out.write_char('\n')
    }
}

impl<S, N> FormatEvent<S, N> for Lines
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, _: &FmtContext<'_, S, N>, mut out: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        let (mut time, mut fields) = (String::new(), Fields::default());
        SystemTime.format_time(&mut Writer::new(&mut time))?;
        event.record(&mut fields);
        self.write(&mut out, &time, *event.metadata().level(), fields)
    }
}
