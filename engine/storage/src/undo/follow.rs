//! Reading the undo log in order while it is being appended to and purged.

use ringspace_format::{PageNo, ReadBytes, ReadPages};

use super::{HEADER, Next, Stream, TURN_OFFSET, UndoPtr, UndoRecord};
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

    /// A place after every record so far, and at most a page after the last.
    pub(crate) fn undo_end(&mut self) -> Step<UndoPlace> {
        let file = self.core.undo.appending(Stream::Lasting);
        Ok(UndoPlace { turn: self.undo_turn(file)?, page: PageNo(self.undo_head(file)? + 1), offset: 0 })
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
