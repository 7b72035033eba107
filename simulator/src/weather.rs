//! What the disk does wrong during a round, besides losing its power.

use fastrand::Rng;
use ringspace_storage::{Code, DiskFault, Error, SimulatedDisk};

use crate::scene::REPORTED;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Weather {
    Calm,
    FullDisk,
    /// Reads, writes, syncs and directory changes fail, or stop short.
    FailingCalls,
    /// Bits flip on their way from the disk.
    FlippedReads,
    /// Bits have flipped on the disk.
    Rot,
    MisdirectedWrites,
}

impl Weather {
    /// One that does no lasting damage.
    pub(crate) fn passing(random: &mut Rng) -> Self {
        match random.u8(0..10) {
            0 => Self::FullDisk,
            1 | 2 => Self::FailingCalls,
            3 => Self::FlippedReads,
            _ => Self::Calm,
        }
    }

    pub(crate) fn begin(self, disk: &SimulatedDisk, random: &mut Rng) {
        tracing::info!("the weather is {self:?}");
        match self {
            Self::Calm => {}
            Self::FullDisk => disk.fill_but_for(if random.bool() { 0 } else { random.u64(0..400_000) }),
            Self::FailingCalls => {
                let mut faults = [
                    (DiskFault::FailedRead, 10),
                    (DiskFault::FailedWrite, 100),
                    (DiskFault::FailedSync, 100),
                    (DiskFault::FailedDirectoryChange, 3),
                ];
                random.shuffle(&mut faults);
                for (fault, one_in) in &faults[..random.usize(1..=2)] {
                    disk.inject(*fault, one_in << random.u32(0..3));
                }
            }
            Self::FlippedReads => disk.inject(DiskFault::FlippedRead, 3 << random.u32(0..5)),
            Self::Rot => {
                for (path, offset) in (0..random.u8(1..=3)).filter_map(|_| disk.flip_a_bit()) {
                    tracing::info!("a bit of {} flips at {offset}", path.display());
                }
            }
            Self::MisdirectedWrites => disk.inject(DiskFault::MisdirectedWrite, 30 << random.u32(0..4)),
        }
    }

    pub(crate) fn does_damage(self) -> bool {
        matches!(self, Self::Rot | Self::MisdirectedWrites)
    }

    /// A full disk must not.
    pub(crate) fn may_stop_the_engine(self) -> bool {
        !matches!(self, Self::Calm | Self::FullDisk)
    }

    pub(crate) fn explains(self, error: &Error) -> bool {
        let own: &[Code] = match self {
            Self::Calm => return false,
            Self::FullDisk => &[Code::DISK_FULL],
            Self::FailingCalls => &[Code::GET_ERRNO, Code::WRONG_FILE_NAME, Code::SERVER_SHUTDOWN],
            Self::FlippedReads | Self::Rot => &[Code::TABLE_CORRUPT, Code::SERVER_SHUTDOWN],
            // Another page in the place of the first looks like system files in the wrong order.
            Self::MisdirectedWrites => {
                &[Code::WRONG_VALUE_FOR_VAR, Code::TABLE_CORRUPT, Code::GET_ERRNO, Code::SERVER_SHUTDOWN]
            }
        };
        // A rollback that the disk holds up keeps its rows locked, and what cannot be removed its name.
        let knock_on = [
            Code::LOCK_WAIT_TIMEOUT,
            Code::QUERY_INTERRUPTED,
            Code::TABLESPACE_EXISTS,
            Code::SCHEMA_DIR_EXISTS,
            REPORTED,
        ];
        own.contains(&error.code()) || knock_on.contains(&error.code())
    }
}
