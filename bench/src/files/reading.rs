//! The tools that read, on the table that MariaDB loaded.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use ringspace_format::PageSize;
use ringspace_referee::{MariaDb, innochecksum};
use rustix::fs::{Advice, fadvise};

use super::{LOADED, Suite, data, expect_same, path_literal, tool};
use crate::Result;
use crate::measure::{alternate, timed};
use crate::report::{Report, SECONDS, Side};

const INDEXES: u64 = 2;

struct Reading<'a> {
    suite: &'a Suite<'a>,
    server: &'a MariaDb,
    ibd: PathBuf,
    schema: PathBuf,
}

pub(super) fn compare(suite: &Suite<'_>, server: &MariaDb, report: &mut Report) -> Result {
    let ibd = server.export(LOADED, suite.directory).ibd;
    File::open(&ibd)?.sync_all()?;
    let schema = ibd.with_extension("sql");
    fs::write(&schema, data::create_table(LOADED))?;
    // The copy has warmed our cache; this warms the server's.
    server.check_table(LOADED)?;
    let reading = Reading { suite, server, ibd, schema };
    reading.dump(report)?;
    reading.check(report)?;
    reading.checksums(report)
}

impl Reading<'_> {
    /// Neither side syncs its output.
    fn dump(&self, report: &mut Report) -> Result {
        let [our_file, their_file] = ["ours.tsv", "theirs.tsv"].map(|name| self.suite.directory.join(name));
        let ours = || {
            remove_if_there(&our_file)?;
            let (seconds, work) = tool::spawn("dump", &[&self.schema, &self.ibd, &our_file])?;
            expect_same("the number of rows", work.count, self.suite.arguments.rows.into())?;
            Ok(seconds)
        };
        let select = format!("SELECT * FROM {LOADED} INTO OUTFILE {}", path_literal(&their_file)?);
        let theirs = || {
            remove_if_there(&their_file)?;
            Ok(timed(|| Ok(self.server.try_sql(&select)?))?.0)
        };
        let (ours, theirs) = alternate("dump", self.suite.arguments.rounds, ours, theirs)?;
        expect_same_text(&our_file, &their_file)?;
        [our_file, their_file].iter().try_for_each(fs::remove_file)?;
        report.compare(SECONDS, Side::new("dump", ours), Side::new("SELECT INTO OUTFILE", theirs), Some(3.0));
        Ok(())
    }

    fn check(&self, report: &mut Report) -> Result {
        let ours = || {
            let (seconds, work) = tool::spawn("check", &[&self.ibd, &self.schema])?;
            expect_same("the number of records", work.count, INDEXES * u64::from(self.suite.arguments.rows))?;
            Ok(seconds)
        };
        let theirs = || {
            let (seconds, answer) = timed(|| Ok(self.server.try_sql(&format!("CHECK TABLE {LOADED}"))?))?;
            expect_same("the verdict", "OK", answer.trim_end().rsplit('\t').next().unwrap_or_default())?;
            Ok(seconds)
        };
        let (ours, theirs) = alternate("check", self.suite.arguments.rounds, ours, theirs)?;
        report.compare(SECONDS, Side::new("check", ours), Side::new("CHECK TABLE", theirs), Some(3.0));
        Ok(())
    }

    fn checksums(&self, report: &mut Report) -> Result {
        let file = File::open(&self.ibd)?;
        let pages = file.metadata()?.len() / PageSize::DEFAULT.bytes() as u64;
        let drop_from_cache = || fadvise(&file, 0, None, Advice::DontNeed);
        let ours = || {
            drop_from_cache()?;
            let (seconds, work) = tool::spawn("check", &[&self.ibd])?;
            expect_same("the number of pages", work.count, pages)?;
            Ok(seconds)
        };
        let theirs = || {
            drop_from_cache()?;
            Ok(timed(|| Ok(innochecksum(&self.ibd)?))?.0)
        };
        let (ours, theirs) = alternate("checksums", self.suite.arguments.rounds, ours, theirs)?;
        let (ours, theirs) =
            (Side::new("check --checksums-only, cold", ours), Side::new("innochecksum, cold", theirs));
        report.compare(SECONDS, ours, theirs, Some(1.0));
        Ok(())
    }
}

fn remove_if_there(path: &Path) -> Result {
    Ok(if path.exists() { fs::remove_file(path) } else { Ok(()) }?)
}

fn expect_same_text(ours: &Path, theirs: &Path) -> Result {
    expect_same("the length of the text", fs::metadata(ours)?.len(), fs::metadata(theirs)?.len())?;
    let lines = |path| File::open(path).map(|file| BufReader::new(file).lines());
    lines(ours)?.zip(lines(theirs)?).try_for_each(|(ours, theirs)| expect_same("a line", ours?, theirs?))
}
