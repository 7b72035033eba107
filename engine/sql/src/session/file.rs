//! Reading and changing the byte files of a tablespace. Like DDL, a change commits by itself.

use ringspace_format::collation::Collation;
use ringspace_format::row::RowBatch;
use ringspace_format::schema::{Column, TableDef};
use ringspace_format::types::ColumnType;
use ringspace_storage::IfMissing;

use super::Session;
use crate::error::{Code, Error, Result, code};
use crate::expr::Context;
use crate::query::Query;
use crate::syntax::{FileAction, FilePlace, FileStatement, MAX_STATEMENT_BYTES};
use crate::value::{Type, convert};

impl Session {
    /// Gives the result of `READ FILE`.
    pub(super) async fn run_on_file(
        &mut self,
        statement: &FileStatement,
        types: &[Type],
        context: &Context,
    ) -> Result<Option<Query>> {
        let file = (&*statement.tablespace, &*statement.name);
        if !matches!(statement.action, FileAction::Read { .. }) {
            self.check_writable()?;
            self.end_transaction(true).await?;
        }
        match &statement.action {
            &FileAction::Read { offset, len } => return self.read_file(file, offset, len).await.map(Some),
            FileAction::Write(place, contents) => {
                let contents = self.evaluate(contents, types, context)?;
                let (value, _) =
                    convert(contents.eval(&context.frame())?, contents.ty, Type::BYTES, Default::default())?;
                if value.is_null() {
                    return Err(Error::new(Code::BAD_NULL_ERROR, "A file cannot be written from NULL"));
                }
                let mut writer = self.engine.file_writer(file, IfMissing::Create).await?;
                let offset = match *place {
                    FilePlace::Whole => writer.truncate(0).await.map(|()| 0)?,
                    FilePlace::At(offset) => offset,
                    FilePlace::End => writer.info().size_bytes,
                };
                writer.write(offset, value.bytes()).await?;
                writer.commit().await?;
            }
            &FileAction::Truncate(size_bytes) => {
                self.engine.truncate_file(file, size_bytes).await.map(drop)?
            }
            FileAction::Drop => self.engine.remove_file(file).await?,
        }
        Ok(None)
    }

    async fn read_file(&self, file: (&str, &str), offset: u64, len: Option<u64>) -> Result<Query> {
        let mut reader = self.engine.file_reader(file).await?;
        let len = reader.info().size_bytes.saturating_sub(offset).min(len.unwrap_or(u64::MAX));
        if len > MAX_STATEMENT_BYTES as u64 {
            let message = format!(
                "{len} bytes of the file '{}' are more than max_allowed_packet; read it in parts with AT and LENGTH",
                file.1
            );
            return Err(Error::new(code::NET_PACKET_TOO_LARGE, message));
        }
        let mut bytes = vec![0; len as usize];
        reader.read(offset, &mut bytes).await?;
        let column =
            Column::new("Contents", ColumnType::Text { length_bytes: 4, collation: Collation::BINARY });
        Ok(Query::of_rows(&TableDef::new(vec![column], Vec::new()), RowBatch::single([Some(&bytes[..])])))
    }
}
