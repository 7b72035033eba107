//! Cuts a stream of any length into statements.

use ringspace_sql::{MAX_STATEMENT_BYTES, split_script};

use crate::cli::Failure;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub(super) struct Script {
    /// A `DELIMITER` line that restores the delimiter in force, then the text that has not run yet.
    text: Vec<u8>,
    start: usize,
    /// The line at `start`.
    line: u64,
}

impl Default for Script {
    fn default() -> Self {
        Self { text: Vec::new(), start: 0, line: 1 }
    }
}

fn count_lines(text: &[u8]) -> u64 {
    text.iter().filter(|&&byte| byte == b'\n').count() as u64
}

impl Script {
    pub(super) fn is_empty(&self) -> bool {
        let pending = &self.text[self.start..];
        pending.strip_prefix(BYTE_ORDER_MARK).unwrap_or(pending).trim_ascii().is_empty()
    }

    /// Runs each statement that `chunk` completes, with its first line. An empty chunk ends the script.
    pub(super) fn feed(
        &mut self,
        chunk: &[u8],
        mut run: impl FnMut(&[u8], u64) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        // Only whole lines are looked at, so a statement that has its delimiter leaves some text after it.
        let whole = match chunk.iter().rposition(|&byte| byte == b'\n') {
            Some(at) => self.text.len() + at + 1,
            None if chunk.is_empty() => self.text.len(),
            None => 0,
        };
        self.text.extend_from_slice(chunk);
        let (mut statements, mut done) = (split_script(&self.text[..whole]), None);
        let mut counted = self.start;
        while let Some(statement) = statements.next() {
            if statements.rest().is_empty() && !chunk.is_empty() {
                break;
            }
            let (first, end) =
                (statement.as_ptr().addr() - self.text.as_ptr().addr(), whole - statements.rest().len());
            run(statement, self.line + count_lines(&self.text[counted..first.max(counted)]))?;
            self.line += count_lines(&self.text[counted..end]);
            (counted, done) = (end, Some(statements.delimiter()));
        }
        if let Some(delimiter) = done {
            let prefix = [b"DELIMITER ", delimiter, b"\n"].concat();
            self.start = prefix.len();
            self.text.splice(..counted, prefix);
        }
        if self.text.len() > MAX_STATEMENT_BYTES {
            let (line, limit) = (self.line, MAX_STATEMENT_BYTES >> 20);
            let message =
                format!("line {line}: a statement or a line is over {limit} MiB; is a quote unclosed?");
            return Err(Failure::work(message));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn statements_do_not_depend_on_how_the_text_arrives() {
        let text = "\u{feff}SELECT 1; SELECT ';\n';\n\nDELIMITER //\nSELECT 2;3//\nSELECT\n4//\nDELIMITER ;\nSELECT 5";
        let expected =
            [("SELECT 1", 1), ("SELECT ';\n'", 1), ("SELECT 2;3", 5), ("SELECT\n4", 6), ("SELECT 5", 9)];
        for size in 1..=text.len() {
            let (mut script, mut found) = (Script::default(), Vec::new());
            for chunk in text.as_bytes().chunks(size).chain([&[][..]]) {
                let fed = script.feed(chunk, |statement, line| {
                    found.push((String::from_utf8(statement.to_vec()).unwrap(), line));
                    Ok(())
                });
                assert!(fed.is_ok());
            }
            assert_eq!(found, expected.map(|(statement, line)| (statement.to_owned(), line)), "{size}");
        }
    }
}
