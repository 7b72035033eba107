//! Reading the undo log in order while it is being appended to and purged.

use ringspace_format::{PageNo, ReadBytes, ReadPages};

use super::{END_OFFSET, HEADER, Next, Stream, TURN_OFFSET, UndoPtr, UndoRecord};
use crate::mtr::{Mtr, Step};

/// A position that stays meaningful when its file is emptied and used again. The default is before all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct UndoPlace {
    turn: u64,
    page: PageNo,
    offset: usize,
}

impl UndoPlace {
    fn of(turn: u64, at: UndoPtr) -> Self {
        Self { turn, page: at.page, offset: at.offset }
    }
}

impl Mtr<'_> {
    fn undo_turn(&mut self, file: usize) -> Step<u64> {
        Ok(self.undo_file(file).read(HEADER)?.u64_at(TURN_OFFSET))
    }

    /// The place after the last record of a stream that has files.
    pub(crate) fn undo_end(&mut self, stream: Stream) -> Step<UndoPlace> {
        let file = self.core.undo.appending(stream);
        let (turn, page) = (self.undo_turn(file)?, PageNo(self.undo_head(file)?));
        if page == HEADER {
            return Ok(UndoPlace::of(turn, self.undo_tail(file)?));
        }
        Ok(UndoPlace { turn, page, offset: self.read(page)?.u16_at(END_OFFSET).into() })
    }

    /// Purge has dealt with every record before this place.
    pub(crate) fn undo_purged(&mut self, stream: Stream) -> Step<UndoPlace> {
        let (file, _) = self.core.undo.turns(stream)[0];
        Ok(UndoPlace::of(self.undo_turn(file)?, self.undo_tail(file)?))
    }

    /// Visits the unpurged records of one page, from `from` on. Gives the place after them, and whether the
    /// log goes on there.
    pub(crate) fn follow_undo(
        &mut self,
        from: UndoPlace,
        mut visit: impl FnMut(UndoPlace, &UndoRecord<'_>) -> Step<()>,
    ) -> Step<(UndoPlace, bool)> {
        let files = &self.core.undo;
        for (file, _) in files.turns(Stream::Lasting) {
            let turn = self.undo_turn(file)?;
            if turn < from.turn {
                continue;
            }
            let start = from.max(UndoPlace::of(turn, self.undo_tail(file)?));
            let mut at = UndoPtr { file, page: start.page, offset: start.offset };
            loop {
                match self.next_undo(at)? {
                    Next::Record(record, next) => {
                        visit(UndoPlace::of(turn, at), &record)?;
                        at = next;
                    }
                    Next::Page(next) => return Ok((UndoPlace::of(turn, next), true)),
                    Next::End if file == files.appending(Stream::Lasting) => {
                        return Ok((UndoPlace::of(turn, at), false));
                    }
                    Next::End => return Ok((UndoPlace { turn: turn + 1, ..UndoPlace::default() }, true)),
                }
            }
        }
        Ok((from, false))
    }
}
