//! Prints a reply of `/v1/sql` as `mysql --batch` would, while it arrives.

use std::fmt;
use std::io::{self, BufReader, BufWriter, Read, StdoutLock, Write};

use ringspace_sql::rowtext::append_tsv_escaped;
use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use crate::cli::Failure;
use crate::cli::client::Condition;
use crate::rest::SESSION_ENDED;

impl Condition {
    pub(super) fn ends_session(&self) -> bool {
        self.code == SESSION_ENDED.number
    }
}

/// What a reply holds besides rows.
#[derive(Default)]
pub(super) struct Ending {
    pub(super) error: Option<Condition>,
    pub(super) warnings: Vec<Condition>,
    pub(super) affected_rows: u64,
    pub(super) in_transaction: bool,
}

struct Printer {
    out: BufWriter<StdoutLock<'static>>,
    output_error: Option<io::Error>,
    column_names: bool,
    ending: Ending,
}

pub(super) fn print(reply: impl Read, column_names: bool) -> Result<Ending, Failure> {
    let out = BufWriter::new(io::stdout().lock());
    let mut printer = Printer { out, output_error: None, column_names, ending: Ending::default() };
    let mut json = serde_json::Deserializer::from_reader(BufReader::new(reply));
    let read = json.deserialize_map(&mut printer).and_then(|()| json.end());
    printer.output_error.map_or_else(|| printer.out.flush(), Err).map_err(Failure::output)?;
    match read {
        // A reply that fails after its first rows names the error and then breaks off.
        Err(cause) if printer.ending.error.is_none() => {
            Err(Failure::work(format_args!("the reply is incomplete: {cause}; see the service's log")))
        }
        _ => Ok(printer.ending),
    }
}

impl Printer {
    fn print_row<E: Error>(&mut self, values: &[Box<RawValue>]) -> Result<(), E> {
        let mut line = Vec::new();
        for (position, value) in values.iter().enumerate() {
            line.extend((position > 0).then_some(b'\t'));
            match value.get() {
                "null" => line.extend_from_slice(b"NULL"),
                text if text.starts_with('"') => {
                    let text: String = serde_json::from_str(text).map_err(E::custom)?;
                    append_tsv_escaped(text.as_bytes(), &mut line);
                }
                number => line.extend_from_slice(number.as_bytes()),
            }
        }
        line.push(b'\n');
        self.out.write_all(&line).map_err(|cause| E::custom(self.output_error.insert(cause)))
    }
}

/// Visits both the reply's object and its array of rows.
impl<'de> Visitor<'de> for &mut Printer {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a reply from Ringspace")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            match key.as_str() {
                "columns" if self.column_names => {
                    let names: Vec<_> = map.next_value()?;
                    if !names.is_empty() {
                        self.print_row(&names)?;
                    }
                }
                "rows" => map.next_value_seed(&mut *self)?,
                "error" => self.ending.error = map.next_value()?,
                "warnings" => self.ending.warnings = map.next_value()?,
                "affected_rows" => self.ending.affected_rows = map.next_value()?,
                "in_transaction" => self.ending.in_transaction = map.next_value()?,
                _ => map.next_value().map(|IgnoredAny| ())?,
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut rows: A) -> Result<(), A::Error> {
        while let Some(row) = rows.next_element::<Vec<_>>()? {
            self.print_row(&row)?;
        }
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for &mut Printer {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, rows: D) -> Result<(), D::Error> {
        rows.deserialize_seq(self)
    }
}
