//! Reading the cells of one row, so that a refusal can name all its faults.

use super::amounts::Amounts;
use crate::Error;
use crate::readers::table::Record;

/// Keeps the first fault of each column.
pub(super) fn note_fault(faults: &mut Vec<(usize, Error)>, column: usize, fault: Error) {
    if faults.iter().all(|(known, _)| *known != column) {
        faults.push((column, fault));
    }
}

/// Reads one row's cells. It goes on after a fault, so that all are found, but not after a reason to skip the row.
pub(super) struct RowReader<'a, 'r> {
    pub record: &'a mut Record<'r>,
    pub faults: &'a mut Vec<(usize, Error)>,
    pub is_skipped: bool,
}

impl RowReader<'_, '_> {
    /// `read` gives `None` if the row is to be skipped.
    #[inline]
    pub fn take<T>(
        &mut self,
        column: usize,
        read: impl FnOnce(&mut Record<'_>) -> Result<Option<T>, Error>,
    ) -> Option<T> {
        if self.is_skipped {
            return None;
        }
        match read(self.record) {
            Ok(value) => {
                self.is_skipped = value.is_none();
                value
            }
            Err(fault) => {
                note_fault(self.faults, column, fault);
                None
            }
        }
    }

    #[inline]
    pub fn amount(
        &mut self,
        amounts: Option<&Amounts>,
        check: impl Fn(f64) -> Result<f64, bandit_core::Error>,
    ) -> Option<f64> {
        let amounts = amounts?;
        self.take(amounts.column, |record| amounts.read(record, check))
    }

    pub fn gives_an_event(&self) -> bool {
        !self.is_skipped && self.faults.is_empty()
    }
}
