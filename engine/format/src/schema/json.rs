//! Keeping a definition's JSON short, because a start reads that of every table.

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Each byte is the character with that number.
pub(super) mod bytes_as_text {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&bytes.iter().copied().map(char::from).collect::<String>())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        let text = String::deserialize(deserializer)?;
        if text.is_ascii() {
            return Ok(text.into_bytes());
        }
        let byte =
            |symbol| u8::try_from(symbol).map_err(|_| Error::custom(format_args!("{symbol:?} is no byte")));
        text.chars().map(byte).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::schema::{Column, ColumnDefault, Index, TableDef};
    use crate::types::ColumnType;

    #[test]
    fn what_is_left_out_comes_back() {
        let plain = Column::new("a", ColumnType::Int { bytes: 2, unsigned: false });
        let with_default =
            Column { name: "b".into(), default: ColumnDefault::Value(vec![128, 7]), ..plain.clone() };
        let table = TableDef::new(vec![plain.not_null(), with_default], vec![Index::primary([0])]);
        let json = concat!(
            r#"{"columns":[{"name":"a","ty":{"Int":{"bytes":2,"unsigned":false}}},"#,
            r#"{"name":"b","ty":{"Int":{"bytes":2,"unsigned":false}},"nullable":true,"default":{"Value":""#,
            "\u{80}",
            r#"\u0007"}}],"indexes":[{"name":"PRIMARY","kind":"Primary","parts":[{"column":0}]}],"collation":45}"#,
        );
        assert_eq!(serde_json::to_string(&table).unwrap(), json);
        assert_eq!(serde_json::from_str::<TableDef>(json).unwrap(), table);
    }

    #[test]
    fn a_default_holds_every_byte_and_nothing_else() {
        let default = ColumnDefault::Value((0..=255).collect());
        let json = serde_json::to_string(&default).unwrap();
        assert_eq!(serde_json::from_str::<ColumnDefault>(&json).unwrap(), default);
        assert!(serde_json::from_str::<ColumnDefault>(r#"{"Value":"\u0100"}"#).is_err());
    }
}
