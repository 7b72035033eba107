//! Reading a `.cfg` file.

use super::{Cfg, CfgColumn, CfgField, CfgIndex, DESCENDING_FLAG};
use crate::{Damage, IndexId, PageNo, PageSize, ReadBytes, SpaceId};

const SPACE_FLAGS_VERSION: u32 = 2;
const INSTANT_DEFAULTS_VERSION: u32 = 3;
const DIRECTION_VERSION: u32 = 4;
const INSTANT_NULLABLE_VERSION: u32 = 5;
const COMPRESSION_VERSION: u32 = 6;
const NEWEST_VERSION: u32 = 6;

/// InnoDB allows no more columns, indexes or fields.
const MAX_COUNT: u32 = 1024;
const MAX_TEXT_LEN: u32 = 4000;

impl Cfg {
    /// Takes no more memory than a small multiple of `bytes`. The facts about instant columns in MySQL's
    /// versions are passed over, because the tablespace's SDI holds them too.
    pub fn parse(bytes: &[u8]) -> Result<Self, Damage> {
        let mut reader = Reader { rest: bytes, version: 0 };
        let version = reader.number("version")?;
        if !(1..=NEWEST_VERSION).contains(&version) {
            return Err(Damage::new(".cfg version", format_args!("1 to {NEWEST_VERSION}"), version));
        }
        reader.version = version;
        let host = reader.text("host name")?;
        let table = reader.text("table name")?;
        let auto_increment = reader.take(8, "AUTO_INCREMENT value")?.u64_at(0);
        let page_bytes = reader.number("page size")?;
        let page_size = PageSize::new(page_bytes as usize)
            .ok_or_else(|| Damage::new(".cfg page size", "a power of two from 4K to 64K", page_bytes))?;
        let table_flags = reader.number("table flags")?;
        let column_count = reader.at_most(MAX_COUNT, "column count")?;
        for (since, len) in
            [(INSTANT_NULLABLE_VERSION, 4), (SPACE_FLAGS_VERSION, 4), (COMPRESSION_VERSION, 1)]
        {
            if version >= since {
                reader.take(len, "header")?;
            }
        }
        let columns = (0..column_count).map(|_| reader.column()).collect::<Result<_, _>>()?;
        let index_count = reader.at_most(MAX_COUNT, "index count")?;
        let indexes = (0..index_count).map(|_| reader.index()).collect::<Result<_, _>>()?;
        if !reader.rest.is_empty() {
            return Err(Damage::new(".cfg bytes after the last index", 0, reader.rest.len()));
        }
        Ok(Self { version, host, table, auto_increment, page_size, table_flags, columns, indexes })
    }
}

struct Reader<'a> {
    rest: &'a [u8],
    version: u32,
}

impl<'a> Reader<'a> {
    fn take(&mut self, len: u32, what: &str) -> Result<&'a [u8], Damage> {
        let left = self.rest.len();
        self.rest.split_off(..len as usize).ok_or_else(|| {
            Damage::new(format_args!(".cfg {what}"), format_args!("{len} bytes"), format_args!("only {left}"))
        })
    }

    fn number(&mut self, what: &str) -> Result<u32, Damage> {
        Ok(self.take(4, what)?.u32_at(0))
    }

    fn numbers<const N: usize>(&mut self, what: &str) -> Result<[u32; N], Damage> {
        let bytes = self.take(4 * N as u32, what)?;
        Ok(std::array::from_fn(|index| bytes.u32_at(4 * index)))
    }

    fn at_most(&mut self, limit: u32, what: &str) -> Result<u32, Damage> {
        match self.number(what)? {
            number if number <= limit => Ok(number),
            number => Err(Damage::new(format_args!(".cfg {what}"), format_args!("at most {limit}"), number)),
        }
    }

    fn flag(&mut self, what: &str) -> Result<bool, Damage> {
        Ok(self.take(1, what)? != [0])
    }

    fn text(&mut self, what: &str) -> Result<String, Damage> {
        let len = self.at_most(MAX_TEXT_LEN, &format!("{what} length"))?;
        match self.take(len, what)? {
            [text @ .., 0] => Ok(String::from_utf8_lossy(text).into_owned()),
            _ => Err(Damage::new(format_args!(".cfg {what}"), "a NUL at its end", "none")),
        }
    }

    fn column(&mut self) -> Result<CfgColumn, Damage> {
        let [precise_type, main_type, len, char_lens, position, orders, max_prefix] =
            self.numbers("column")?;
        let name = self.text("column name")?;
        let what = "instant default";
        if self.version >= INSTANT_DEFAULTS_VERSION && self.flag(what)? && !self.flag(what)? {
            let len = self.number(what)?;
            self.take(len, what)?;
        }
        Ok(CfgColumn {
            name,
            precise_type,
            main_type,
            len,
            char_lens,
            position,
            orders: orders != 0,
            max_prefix,
        })
    }

    fn index(&mut self) -> Result<CfgIndex, Damage> {
        let id = IndexId(self.take(8, "index id")?.u64_at(0));
        let [space, root, type_flags, trx_id_offset] = self.numbers("index")?;
        let [declared_fields, unique_fields, nullable_fields] = self.numbers("index")?;
        let field_count = self.at_most(MAX_COUNT, "field count")?;
        Ok(CfgIndex {
            name: self.text("index name")?,
            id,
            space: SpaceId(space),
            root: PageNo(root),
            type_flags,
            trx_id_offset,
            declared_fields,
            unique_fields,
            nullable_fields,
            fields: (0..field_count).map(|_| self.field()).collect::<Result<_, _>>()?,
        })
    }

    fn field(&mut self) -> Result<CfgField, Damage> {
        let [prefix_len, fixed_len] = self.numbers("field")?;
        let descending = match self.version {
            ..DIRECTION_VERSION => fixed_len & DESCENDING_FLAG != 0,
            _ => self.number("field")? == 0,
        };
        let name = self.text("field name")?;
        Ok(CfgField { name, prefix_len, fixed_len: fixed_len & !DESCENDING_FLAG, descending })
    }
}
