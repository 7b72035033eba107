//! What the actors of one round have in common, and which errors they must put up with.

use std::fmt::Display;
use std::time::Duration;

use fastrand::Rng;
use ringspace_sql::{Outcome as Answer, Session};
use ringspace_storage::{Code, Engine, Error, SimulatedDisk};

use crate::events::Events;
use crate::weather::Weather;

/// An error that `CHECK TABLE` or the like gave as a row, without its number.
pub(crate) const REPORTED: Code = Code::new(0, "REPORTED", "HY000");

/// Why an operation did not end well.
#[derive(Debug)]
pub(crate) enum Stop {
    Refused(Error),
    /// The engine did something wrong.
    Finding(String),
}

pub(crate) type Outcome<T = ()> = Result<T, Stop>;

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

impl Display for Stop {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Refused(error) => write!(f, "error {}: {error}", error.code().number),
            Self::Finding(what) => f.write_str(what),
        }
    }
}

pub(crate) fn ensure(holds: bool, what: impl FnOnce() -> String) -> Outcome {
    if holds { Ok(()) } else { Err(Stop::Finding(what())) }
}

/// What is known of an operation after its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Done,
    /// It failed, and so must have no effect.
    Absent,
    /// The engine went down under it, so it may be whole or absent.
    InDoubt,
}

pub(crate) struct Scene {
    pub(crate) engine: Engine,
    pub(crate) disk: SimulatedDisk,
    pub(crate) weather: Weather,
    pub(crate) events: Events,
    /// Multiplies the number of operations, so that some rounds lap the log and fill the undo files.
    pub(crate) stamina: u32,
}

impl Scene {
    /// `expected` lists the errors that the operation may meet on a good disk.
    pub(crate) fn judge(&self, outcome: Outcome, expected: &[Code]) -> Outcome<Verdict> {
        let error = match outcome {
            Ok(()) => return Ok(Verdict::Done),
            Err(Stop::Refused(error)) => error,
            Err(finding) => return Err(finding),
        };
        if !self.disk.has_power() || (self.weather.may_stop_the_engine() && self.engine.health().is_err()) {
            Ok(Verdict::InDoubt)
        } else if self.weather.explains(&error) || expected.contains(&error.code()) {
            Ok(Verdict::Absent)
        } else {
            Err(error.into())
        }
    }

    /// `None` if the weather explains why something cannot be read.
    pub(crate) fn unless_damaged<T>(&self, read: Outcome<T>) -> Outcome<Option<T>> {
        match read {
            Err(Stop::Refused(error)) if self.weather.does_damage() && self.weather.explains(&error) => {
                self.events.note("damage reported", 1);
                Ok(None)
            }
            read => read.map(Some),
        }
    }

    pub(crate) fn connect(&self, name: &str) -> Connection {
        Connection {
            session: Session::new(self.engine.clone()),
            name: name.to_owned(),
            events: self.events.clone(),
        }
    }
}

/// Mostly nothing; at times long enough for purge and checkpoints to catch up.
pub(crate) async fn dawdle(random: &mut Rng) {
    let millis = match random.u8(0..40) {
        0 => random.u64(100..1500),
        1..10 => random.u64(1..20),
        _ => return,
    };
    tokio::time::sleep(Duration::from_millis(millis)).await;
}

pub(crate) type TextRow = Vec<Option<String>>;

pub(crate) struct Connection {
    session: Session,
    name: String,
    events: Events,
}

impl Connection {
    /// Gives the number of rows that matched.
    pub(crate) async fn run(&mut self, sql: impl AsRef<str>) -> Outcome<u64> {
        let sql = sql.as_ref();
        tracing::info!("{}: {sql:.200}", self.name);
        let summary = async { self.session.execute(sql).await?.finish().await }.await;
        tracing::info!(
            "{}: -> {:?}",
            self.name,
            summary.as_ref().map(|summary| summary.matched_rows).map_err(Error::message)
        );
        Ok(summary.inspect(|_| self.events.note_statement(sql))?.matched_rows)
    }

    pub(crate) async fn query(&mut self, sql: impl AsRef<str>) -> Outcome<Vec<TextRow>> {
        let sql = sql.as_ref();
        tracing::info!("{}: {sql}", self.name);
        let Answer::Rows(mut rows) = self.session.execute(sql).await? else {
            return Err(Stop::Finding(format!("{sql} gave no rows")));
        };
        self.events.note_statement(sql);
        let mut all = Vec::new();
        while let Some(batch) = rows.next_batch().await? {
            for row in batch.iter() {
                let cells = rows.columns().iter().zip(row.fields()).map(|(column, field)| {
                    let (Some(stored), mut text) = (field, Vec::new()) else { return Ok(None) };
                    column.write_text(stored, &mut text)?;
                    String::from_utf8(text)
                        .map(Some)
                        .map_err(|_| Stop::Finding(format!("{sql} gave bad UTF-8")))
                });
                all.push(cells.collect::<Outcome<_>>()?);
            }
        }
        Ok(all)
    }

    /// Runs `CHECK TABLE` or the like, which report errors in their rows.
    pub(crate) async fn maintain(&mut self, sql: impl AsRef<str>) -> Outcome {
        let rows = self.query(&sql).await?;
        if rows.iter().any(|row| row[2].as_deref().is_some_and(|kind| kind.eq_ignore_ascii_case("error"))) {
            return Err(Error::new(REPORTED, format_args!("{}: {rows:?}", sql.as_ref())).into());
        }
        Ok(())
    }
}

pub(crate) fn number<T: std::str::FromStr>(cell: &Option<String>) -> Outcome<T> {
    cell.as_deref()
        .and_then(|text| text.parse().ok())
        .ok_or_else(|| Stop::Finding(format!("{cell:?} is no number")))
}
