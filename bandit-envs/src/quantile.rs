use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::ControlFlow;
use std::sync::Mutex;

use crate::{Error, Log, Seed};

/// The `q`-quantile of `count` values, linear between the order statistics that `nth` gives.
pub(crate) fn interpolate<E>(count: u64, q: f64, mut nth: impl FnMut(u64) -> Result<f64, E>) -> Result<f64, E> {
    let position = if q > 0.0 { q.min(1.0) } else { 0.0 } * count.saturating_sub(1) as f64;
    let rank = position as u64;
    let fraction = position.fract();
    let below = nth(rank)?;
    Ok(if fraction == 0.0 { below } else { below + fraction * (nth(rank + 1)? - below) })
}

/// The loads in a log's load column. They are kept in a temporary file, so that their quantiles
/// are exact and memory does not grow with the log.
#[derive(Debug)]
pub struct Sample {
    file: Mutex<File>,
    count: u64,
}

fn in_temporary_file(cause: io::Error) -> Error {
    Error::Io { file: "the temporary file for the load column".into(), cause }
}

impl Sample {
    /// Collects the loads of all events.
    pub fn of_loads(log: &dyn Log) -> Result<Self, Error> {
        let mut writer = BufWriter::new(tempfile::tempfile().map_err(in_temporary_file)?);
        let mut count = 0;
        let mut written = Ok(());
        log.scan(Seed::new(0, 0), &mut |event| {
            // Adding 0 turns −0 into 0, so that loads sort as their bits do.
            written = writer.write_all(&(event.round().load() + 0.0).to_le_bytes());
            count += 1;
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        let file = written.and_then(|()| Ok(writer.into_inner()?)).map_err(in_temporary_file)?;
        Ok(Self { file: Mutex::new(file), count })
    }

    /// The `q`-quantile, linear between order statistics.
    pub fn quantile(&self, q: f64) -> Result<f64, Error> {
        interpolate(self.count, q, |rank| self.nth(rank)).map_err(in_temporary_file)
    }

    /// Finds an order statistic 16 bits at a time.
    fn nth(&self, mut rank: u64) -> io::Result<f64> {
        let mut file = self.file.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let mut prefix = 0u64;
        for shift in [48, 32, 16, 0] {
            file.rewind()?;
            let mut reader = BufReader::new(&*file);
            let mut bytes = [0; 8];
            let mut counts = vec![0u64; 1 << 16];
            for _ in 0..self.count {
                reader.read_exact(&mut bytes)?;
                let bits = u64::from_le_bytes(bytes) >> shift;
                counts[(bits & 0xffff) as usize] += u64::from(bits >> 16 == prefix);
            }
            let mut digit = 0;
            while digit < 0xffff && counts[digit] <= rank {
                rank -= counts[digit];
                digit += 1;
            }
            prefix = prefix << 16 | digit as u64;
        }
        Ok(f64::from_bits(prefix))
    }
}
