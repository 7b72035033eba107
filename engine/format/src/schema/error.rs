//! Why a table cannot be created.

use std::fmt::Display;

use crate::Code;

macro_rules! kinds {
    ($($kind:ident = $code:literal $symbol:literal $sqlstate:literal,)*) => {
        /// One of MySQL's errors.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum SchemaErrorKind {
            $($kind,)*
        }

        impl SchemaErrorKind {
            pub fn code(self) -> Code {
                match self { $(Self::$kind => Code::new($code, $symbol, $sqlstate),)* }
            }
        }
    };
}

kinds! {
    IllegalOption = 1031 "ER_ILLEGAL_HA" "HY000",
    NameTooLong = 1059 "ER_TOO_LONG_IDENT" "42000",
    DuplicateColumn = 1060 "ER_DUP_FIELDNAME" "42S21",
    DuplicateIndex = 1061 "ER_DUP_KEYNAME" "42000",
    WrongColumnSpecifier = 1063 "ER_WRONG_FIELD_SPEC" "42000",
    InvalidDefault = 1067 "ER_INVALID_DEFAULT" "42000",
    MultiplePrimaryKeys = 1068 "ER_MULTIPLE_PRI_KEY" "42000",
    TooManyIndexes = 1069 "ER_TOO_MANY_KEYS" "42000",
    TooManyKeyParts = 1070 "ER_TOO_MANY_KEY_PARTS" "42000",
    KeyTooLong = 1071 "ER_TOO_LONG_KEY" "42000",
    KeyColumnMissing = 1072 "ER_KEY_COLUMN_DOES_NOT_EXITS" "42000",
    ColumnTooLong = 1074 "ER_TOO_BIG_FIELDLENGTH" "42000",
    WrongAutoIncrement = 1075 "ER_WRONG_AUTO_KEY" "42000",
    WrongPrefix = 1089 "ER_WRONG_SUB_KEY" "HY000",
    TooManyLabels = 1097 "ER_TOO_BIG_SET" "HY000",
    WrongDatabaseName = 1102 "ER_WRONG_DB_NAME" "42000",
    WrongTableName = 1103 "ER_WRONG_TABLE_NAME" "42000",
    NoColumns = 1113 "ER_TABLE_MUST_HAVE_COLUMNS" "42000",
    TooManyColumns = 1117 "ER_TOO_MANY_FIELDS" "HY000",
    RowTooLong = 1118 "ER_TOO_BIG_ROWSIZE" "42000",
    WrongColumnName = 1166 "ER_WRONG_COLUMN_NAME" "42000",
    WrongKeyColumn = 1167 "ER_WRONG_KEY_COLUMN" "42000",
    PrefixMissing = 1170 "ER_BLOB_KEY_WITHOUT_LENGTH" "42000",
    NullablePrimaryKey = 1171 "ER_PRIMARY_CANT_HAVE_NULL" "42000",
    WrongUsage = 1221 "ER_WRONG_USAGE" "HY000",
    Unsupported = 1235 "ER_NOT_SUPPORTED_YET" "42000",
    WrongIndexName = 1280 "ER_WRONG_NAME_FOR_INDEX" "42000",
    BadFulltextColumn = 1283 "ER_BAD_FT_COLUMN" "HY000",
    DuplicateLabel = 1291 "ER_DUPLICATED_VALUE_IN_TYPE" "HY000",
    InvalidOnUpdate = 1294 "ER_INVALID_ON_UPDATE" "HY000",
    IllegalLabel = 1367 "ER_ILLEGAL_VALUE_FOR_TYPE" "22007",
    ScaleTooBig = 1425 "ER_TOO_BIG_SCALE" "42000",
    PrecisionTooBig = 1426 "ER_TOO_BIG_PRECISION" "42000",
    ScaleAbovePrecision = 1427 "ER_M_BIGGER_THAN_D" "42000",
    WidthOutOfRange = 1439 "ER_TOO_BIG_DISPLAYWIDTH" "42000",
    TableCommentTooLong = 1628 "ER_TOO_LONG_TABLE_COMMENT" "HY000",
    ColumnCommentTooLong = 1629 "ER_TOO_LONG_FIELD_COMMENT" "HY000",
    IndexCommentTooLong = 1688 "ER_TOO_LONG_INDEX_COMMENT" "HY000",
    WrongDocumentColumn = 1797 "ER_INNODB_FT_WRONG_DOCID_COLUMN" "HY000",
    WrongDocumentIndex = 1798 "ER_INNODB_FT_WRONG_DOCID_INDEX" "HY000",
}

/// The message names the column or index, the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct SchemaError {
    pub kind: SchemaErrorKind,
    pub message: String,
}

impl SchemaError {
    /// Puts the column or index before a bare cause.
    pub(super) fn of(self, object: &str, name: &str) -> Self {
        Self { kind: self.kind, message: format!("{object} `{name}` {}", self.message) }
    }
}

pub(super) fn fail<T>(kind: SchemaErrorKind, message: impl Display) -> Result<T, SchemaError> {
    Err(SchemaError { kind, message: message.to_string() })
}
