//! From a file as it was saved to lines of text: gzip, encodings and line ends.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;
use tempfile::{NamedTempFile, TempPath};

use crate::Error;

/// The longest line, or row with quoted line breaks, that is read: 16 MiB.
pub const MAX_LINE_BYTES: usize = 16 << 20;
const BUFFER_BYTES: usize = 128 << 10;

/// A file that can be read more than once. Standard input and pipes are first copied to disk.
#[derive(Debug, Clone)]
pub(crate) struct Source {
    pub name: String,
    path: PathBuf,
    _copy: Option<Arc<TempPath>>,
}

/// The first bytes of a stream, and the whole stream again.
fn peek(mut reader: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut head = Vec::new();
    reader.by_ref().take(64).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(reader))))
}

impl Source {
    /// `-` stands for standard input.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".into() } else { path.display().to_string() };
        let copy_if_needed = || -> io::Result<Option<TempPath>> {
            let mut stream: Box<dyn Read> = match is_stdin {
                true => Box::new(io::stdin()),
                false if path.metadata()?.is_file() => return Ok(None),
                false => Box::new(File::open(path)?),
            };
            let mut copy = NamedTempFile::new()?;
            io::copy(&mut stream, &mut copy)?;
            Ok(Some(copy.into_temp_path()))
        };
        let copy = copy_if_needed().map_err(|cause| Error::Io { file: name.clone(), cause })?;
        Ok(Self { name, path: copy.as_deref().unwrap_or(path).into(), _copy: copy.map(Arc::new) })
    }

    pub fn error(&self, line: impl Into<Option<u64>>, problem: impl ToString) -> Error {
        Error::Input { file: self.name.clone(), line: line.into(), problem: problem.to_string() }
    }

    fn io_error(&self, cause: io::Error) -> Error {
        match cause.kind() {
            io::ErrorKind::UnexpectedEof | io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
                self.error(None, format!("the gzip data is truncated or damaged ({cause})"))
            }
            _ => Error::Io { file: self.name.clone(), cause },
        }
    }

    pub fn lines(&self) -> Result<Lines<'_>, Error> {
        let unpack = || -> io::Result<_> {
            let (head, reader) = peek(Box::new(File::open(&self.path)?))?;
            if !head.starts_with(&[0x1f, 0x8b]) {
                return Ok((head, reader));
            }
            peek(Box::new(MultiGzDecoder::new(BufReader::with_capacity(BUFFER_BYTES, reader))))
        };
        let (head, mut reader) = unpack().map_err(|cause| self.io_error(cause))?;
        let utf16 = match head[..] {
            [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        };
        if utf16.is_some() {
            reader = Box::new(DecodeReaderBytesBuilder::new().encoding(utf16).build(reader));
        } else if head.contains(&0) || head.starts_with(b"PAR1") {
            return Err(self.error(None, "this is not a text file; export a workbook or an archive as CSV first"));
        }
        let reader = BufReader::with_capacity(BUFFER_BYTES, reader);
        Ok(Lines { source: self, reader, text: String::new(), number: 0, after_return: false })
    }
}

pub(crate) struct Lines<'a> {
    source: &'a Source,
    reader: BufReader<Box<dyn Read>>,
    text: String,
    /// The current line's number, from 1.
    pub number: u64,
    after_return: bool,
}

impl Lines<'_> {
    /// The current line, without its end or a byte-order mark.
    pub fn text(&self) -> &str {
        self.text.trim_start_matches('\u{feff}')
    }

    pub fn error(&self, problem: impl ToString) -> Error {
        self.source.error(self.number, problem)
    }

    /// Moves to the next line, and tells whether there is one.
    pub fn advance(&mut self) -> Result<bool, Error> {
        let mut bytes = std::mem::take(&mut self.text).into_bytes();
        bytes.clear();
        self.number += 1;
        loop {
            let buffer = self.reader.fill_buf().map_err(|cause| self.source.io_error(cause))?;
            if buffer.is_empty() {
                if bytes.is_empty() {
                    return Ok(false);
                }
                break;
            }
            let start = usize::from(std::mem::take(&mut self.after_return) && buffer[0] == b'\n');
            let end = memchr::memchr2(b'\n', b'\r', &buffer[start..]).map(|length| start + length);
            bytes.extend_from_slice(&buffer[start..end.unwrap_or(buffer.len())]);
            self.after_return = end.is_some_and(|end| buffer[end] == b'\r');
            let used = end.map_or(buffer.len(), |end| end + 1);
            self.reader.consume(used);
            if bytes.len() > MAX_LINE_BYTES {
                return Err(self.error("the line is longer than the limit of 16 MiB"));
            }
            if end.is_some() {
                break;
            }
        }
        self.text = String::from_utf8(bytes)
            .unwrap_or_else(|error| WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned());
        Ok(true)
    }
}
