//! The hash of `PARTITION BY KEY`, which is `ALGORITHM=2` in the server.
//!
//! It runs over the columns in the order of the table, whatever that of the clause. Each is taken as the server
//! holds it in memory, and weighed by a collation:
//!
//! ```text
//! integers, YEAR             little-endian two's complement   as latin1_swedish_ci text
//! DECIMAL, FLOAT, DOUBLE     as stored                        as latin1_swedish_ci text
//! DATE, ENUM, SET            little-endian                    as bytes
//! TIME, DATETIME, TIMESTAMP  as stored                        as bytes
//! BIT                        8 bytes, big-endian              as bytes
//! strings                    as stored                        by their own collation
//! ```
//!
//! Text loses its trailing spaces. A weight of a `_general_ci` collation of UTF-8 is two bytes, the low one first.

use crate::collation::Order;
use crate::row::Field;
use crate::types::ColumnType;

pub(super) struct KeyHash {
    sum: u64,
    step: u64,
}

impl KeyHash {
    pub(super) fn new() -> Self {
        Self { sum: 1, step: 4 }
    }

    pub(super) fn finish(&self) -> u32 {
        self.sum as u32
    }

    fn add_weights(&mut self, order: Order, value: &[u8]) {
        order.for_each_weight_byte(value, |byte| {
            let mixed = ((self.sum & 63) + self.step) * u64::from(byte);
            self.sum ^= mixed.wrapping_add(self.sum << 8);
            self.step += 3;
        });
    }

    pub(super) fn add(&mut self, ty: &ColumnType, value: Field<'_>) {
        let Some(stored) = value else { return self.sum ^= self.sum << 1 | 1 };
        let (order, is_signed) = match *ty {
            ColumnType::Int { unsigned, .. } => (Order::Latin1Swedish, !unsigned),
            ColumnType::Date => (Order::Bytes, true),
            ColumnType::Enum { .. } | ColumnType::Set { .. } | ColumnType::Bit { .. } => {
                (Order::Bytes, false)
            }
            _ if ty.is_numeric() || *ty == ColumnType::Year => {
                return self.add_weights(Order::Latin1Swedish, stored);
            }
            _ => return self.add_weights(ty.order(), stored),
        };
        let mut word = [0; 8];
        let len = stored.len().min(word.len());
        word[8 - len..].copy_from_slice(&stored[..len]);
        if matches!(ty, ColumnType::Bit { .. }) {
            return self.add_weights(order, &word);
        }
        word.reverse();
        if let Some(highest) = word[..len].last_mut().filter(|_| is_signed) {
            *highest ^= 0x80;
        }
        self.add_weights(order, &word[..len]);
    }
}
