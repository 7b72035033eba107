//! Types as SQL spells them.

use std::fmt;

use super::ColumnType;

impl ColumnType {
    /// The declaration without the labels of an ENUM or SET, of which there may be thousands.
    pub(crate) fn short_name(&self) -> String {
        match self {
            Self::Enum { .. } => "enum".into(),
            Self::Set { .. } => "set".into(),
            _ => self.to_string(),
        }
    }
}

/// The declaration in lower case, without the character set.
impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = |unsigned: &bool| if *unsigned { " unsigned" } else { "" };
        let size = |bytes: &u8| match bytes {
            1 => "tiny",
            2 => "small",
            3 => "medium",
            8 => "big",
            _ => "",
        };
        let either = |binary, text| if self.is_binary() { binary } else { text };
        match self {
            Self::Int { bytes, unsigned } => write!(f, "{}int{}", size(bytes), sign(unsigned)),
            Self::Decimal { precision, scale, unsigned } => {
                write!(f, "decimal({precision},{scale}){}", sign(unsigned))
            }
            Self::Float { digits, unsigned } | Self::Double { digits, unsigned } => {
                f.write_str(if matches!(self, Self::Float { .. }) { "float" } else { "double" })?;
                if let Some((precision, scale)) = digits {
                    write!(f, "({precision},{scale})")?;
                }
                f.write_str(sign(unsigned))
            }
            Self::Bit { bits } => write!(f, "bit({bits})"),
            Self::Date => f.write_str("date"),
            Self::Time { fraction } => write_temporal(f, "time", *fraction),
            Self::DateTime { fraction } => write_temporal(f, "datetime", *fraction),
            Self::Timestamp { fraction } => write_temporal(f, "timestamp", *fraction),
            Self::Year => f.write_str("year"),
            Self::Char { chars, .. } => write!(f, "{}({chars})", either("binary", "char")),
            Self::VarChar { chars, .. } => write!(f, "{}({chars})", either("varbinary", "varchar")),
            Self::Text { length_bytes: 2, .. } => f.write_str(either("blob", "text")),
            Self::Text { length_bytes: 4, .. } => write!(f, "long{}", either("blob", "text")),
            Self::Text { length_bytes, .. } => write!(f, "{}{}", size(length_bytes), either("blob", "text")),
            Self::Enum { labels, .. } => write_labels(f, "enum", labels),
            Self::Set { labels, .. } => write_labels(f, "set", labels),
            Self::Json => f.write_str("json"),
            Self::Geometry { kind } => f.write_str(kind),
            Self::Vector { dimensions } => write!(f, "vector({dimensions})"),
            Self::OldTime => f.write_str("time /* 5.5 binary format */"),
            Self::OldDateTime => f.write_str("datetime /* 5.5 binary format */"),
            Self::OldTimestamp => f.write_str("timestamp /* 5.5 binary format */"),
        }
    }
}

fn write_temporal(f: &mut fmt::Formatter<'_>, name: &str, fraction: u8) -> fmt::Result {
    if fraction == 0 { f.write_str(name) } else { write!(f, "{name}({fraction})") }
}

fn write_labels(f: &mut fmt::Formatter<'_>, name: &str, labels: &[String]) -> fmt::Result {
    write!(f, "{name}(")?;
    for (position, label) in labels.iter().enumerate() {
        let label = label.replace('\\', "\\\\").replace('\'', "''");
        let label = label.replace('\0', "\\0").replace('\n', "\\n").replace('\r', "\\r");
        write!(f, "{}'{label}'", if position == 0 { "" } else { "," })?;
    }
    f.write_str(")")
}
