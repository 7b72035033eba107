//! A connection's prepared statements.

use std::collections::HashMap;

use ringspace_sql::{MAX_STATEMENT_BYTES, Parameter, Prepared};
use ringspace_storage::{Code, Error};

use super::binary;
use super::fields::{Fields, malformed};
use super::memory::{Budget, Share, resize};

const MAX_STATEMENTS: usize = 4096;

/// For the trees and plans of all statements together.
const MAX_PLAN_BYTES: usize = 256 << 20;

/// For all parameters that are being sent in pieces.
const MAX_PIECE_BYTES: usize = MAX_STATEMENT_BYTES;

const UNKNOWN_STMT_HANDLER: Code = Code::new(1243, "ER_UNKNOWN_STMT_HANDLER", "HY000");
const PS_MANY_PARAM: Code = Code::new(1390, "ER_PS_MANY_PARAM", "HY000");
const MAX_PREPARED_STMT_COUNT_REACHED: Code = Code::new(1461, "ER_MAX_PREPARED_STMT_COUNT_REACHED", "42000");

struct Statement {
    prepared: Prepared,
    /// Clients send these only when they change.
    types: Vec<[u8; 2]>,
    /// Parameters that came in pieces. Those commands have no reply, so their error waits for the execution.
    pieces: Result<HashMap<usize, Vec<u8>>, Error>,
}

pub(super) struct Statements {
    open: HashMap<u32, Statement>,
    last_id: u32,
    plan_bytes: usize,
    piece_bytes: usize,
    /// Covers both.
    share: Share,
}

fn unknown(id: u32) -> Error {
    Error::new(UNKNOWN_STMT_HANDLER, format_args!("Unknown prepared statement handler ({id})"))
}

fn exhausted(code: Code) -> Error {
    Error::new(
        code,
        "The prepared statements of all connections take max_prepared_memory; close some, or raise it",
    )
}

impl Statements {
    pub(super) fn new(budget: &Budget) -> Self {
        Self { open: HashMap::new(), last_id: 0, plan_bytes: 0, piece_bytes: 0, share: budget.empty_share() }
    }

    pub(super) fn close_all(&mut self) {
        (self.open, self.plan_bytes, self.piece_bytes) = (HashMap::new(), 0, 0);
        resize(&mut self.share, 0);
    }

    pub(super) fn add(&mut self, prepared: Prepared) -> Result<(u32, &Prepared), Error> {
        if prepared.parameter_count().max(prepared.columns().len()) > usize::from(u16::MAX) {
            return Err(Error::new(
                PS_MANY_PARAM,
                "A prepared statement has at most 65535 placeholders and columns",
            ));
        }
        let id = self.last_id.checked_add(1).filter(|_| {
            self.open.len() < MAX_STATEMENTS && self.plan_bytes + prepared.size_bytes() <= MAX_PLAN_BYTES
        });
        self.last_id = id.ok_or_else(|| {
            let message = format!("A connection has at most {MAX_STATEMENTS} prepared statements, which take {} MiB in all; close some", MAX_PLAN_BYTES >> 20);
            Error::new(MAX_PREPARED_STMT_COUNT_REACHED, message)
        })?;
        if !resize(&mut self.share, self.plan_bytes + self.piece_bytes + prepared.size_bytes()) {
            return Err(exhausted(MAX_PREPARED_STMT_COUNT_REACHED));
        }
        self.plan_bytes += prepared.size_bytes();
        let statement = Statement { prepared, types: Vec::new(), pieces: Ok(HashMap::new()) };
        Ok((self.last_id, &self.open.entry(self.last_id).or_insert(statement).prepared))
    }

    pub(super) fn close(&mut self, id: u32) {
        let _ = self.reset(id);
        self.plan_bytes -= self.open.remove(&id).map_or(0, |statement| statement.prepared.size_bytes());
        resize(&mut self.share, self.plan_bytes + self.piece_bytes);
    }

    /// Forgets the pieces that were sent.
    pub(super) fn reset(&mut self, id: u32) -> Result<(), Error> {
        let pieces = std::mem::replace(
            &mut self.open.get_mut(&id).ok_or_else(|| unknown(id))?.pieces,
            Ok(HashMap::new()),
        );
        self.piece_bytes -= pieces.iter().flat_map(HashMap::values).map(Vec::len).sum::<usize>();
        resize(&mut self.share, self.plan_bytes + self.piece_bytes);
        Ok(())
    }

    pub(super) fn add_piece(&mut self, id: u32, mut fields: Fields<'_>) {
        let Some(Statement { prepared, pieces: Ok(pieces), .. }) = self.open.get_mut(&id) else { return };
        let error = match fields.integer(2).map(|number| number as usize) {
            Ok(_) if self.piece_bytes + fields.0.len() > MAX_PIECE_BYTES => Error::new(
                Code::OUT_OF_RESOURCES,
                format_args!("Parameters that are sent in pieces have {MAX_PIECE_BYTES} bytes at most"),
            ),
            Ok(_) if !resize(&mut self.share, self.plan_bytes + self.piece_bytes + fields.0.len()) => {
                exhausted(Code::OUT_OF_RESOURCES)
            }
            Ok(number) if number < prepared.parameter_count() => {
                self.piece_bytes += fields.0.len();
                return pieces.entry(number).or_default().extend_from_slice(fields.0);
            }
            _ => malformed(),
        };
        let _ = self.reset(id);
        self.open.entry(id).and_modify(|statement| statement.pieces = Err(error));
    }

    /// Reads the rest of an execute command. Call [`Self::reset`] after the execution.
    pub(super) fn bind<'a>(
        &'a mut self,
        id: u32,
        mut fields: Fields<'a>,
    ) -> Result<(&'a mut Prepared, Vec<Parameter<'a>>), Error> {
        let Statement { prepared, types, pieces, .. } = self.open.get_mut(&id).ok_or_else(|| unknown(id))?;
        let (pieces, count) = (pieces.as_ref().map_err(Error::clone)?, prepared.parameter_count());
        // A wish for a cursor and a repeat count. A server may always send the rows at once, and clients cope.
        fields.take(5)?;
        let nulls = fields.take(count.div_ceil(8))?;
        if count > 0 && fields.integer(1)? != 0 {
            *types = fields.take(2 * count)?.as_chunks().0.to_vec();
        }
        if types.len() != count {
            return Err(malformed());
        }
        let parameters = types.iter().enumerate().map(|(number, &ty)| match pieces.get(&number) {
            Some(bytes) => binary::string_parameter(ty[0], bytes),
            None if nulls[number / 8] >> (number % 8) & 1 != 0 => Ok(Parameter::Null),
            None => binary::parameter(ty, &mut fields),
        });
        Ok((prepared, parameters.collect::<Result<_, _>>()?))
    }
}
