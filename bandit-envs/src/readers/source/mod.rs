//! From a file as it was saved to lines of text: compression, encodings and line ends.

pub(crate) mod folder;
mod packing;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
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
    /// The columns that folders such as `day=3` stand for, with their values.
    pub partition: Vec<(String, String)>,
    _copy: Option<Arc<TempPath>>,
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
        Ok(Self {
            name,
            path: copy.as_deref().unwrap_or(path).into(),
            partition: Vec::new(),
            _copy: copy.map(Arc::new),
        })
    }

    pub fn error(&self, line: impl Into<Option<u64>>, problem: impl ToString) -> Error {
        Error::Input { file: self.name.clone(), line: line.into(), problem: problem.to_string() }
    }

    fn io_error(&self, cause: io::Error) -> Error {
        match cause.kind() {
            io::ErrorKind::UnexpectedEof | io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
                self.error(None, format!("the gzip or zstd data is truncated or damaged ({cause})"))
            }
            _ => Error::Io { file: self.name.clone(), cause },
        }
    }

    /// The first bytes after unpacking, and the whole stream.
    fn unpacked(&self) -> Result<(Vec<u8>, Box<dyn Read>), Error> {
        File::open(&self.path).and_then(packing::unpack).map_err(|cause| self.io_error(cause))
    }

    pub fn is_empty(&self) -> Result<bool, Error> {
        Ok(self.unpacked()?.0.is_empty())
    }

    /// The file itself, if it is Parquet.
    pub fn as_parquet(&self) -> Result<Option<File>, Error> {
        let open = || -> io::Result<_> {
            let (mut file, mut head) = (File::open(&self.path)?, Vec::new());
            file.by_ref().take(5).read_to_end(&mut head)?;
            // A page header or the footer follows the magic word, and no text does.
            Ok((head.starts_with(b"PAR1") && head.get(4).is_none_or(|byte| !byte.is_ascii_graphic() && *byte != b' '))
                .then_some(file))
        };
        open().map_err(|cause| self.io_error(cause))
    }

    /// Whether its first line starts a JSON object.
    pub fn is_json(&self) -> Result<bool, Error> {
        let mut lines = self.lines()?;
        while lines.advance()? && lines.text().trim().is_empty() {}
        let (opening, rest) = lines.text().trim().split_at_checked(1).unwrap_or_default();
        match (opening, rest.trim_start().chars().next()) {
            ("{", Some('"' | '}')) => Ok(true),
            ("{", None) | ("[", None | Some('{')) => Err(self.error(
                None,
                "this is one JSON document, but JSON Lines has one object on each line; \
                 convert it with `jq -c '.[]'`, or write it with to_json(orient=\"records\", lines=True)",
            )),
            _ => Ok(false),
        }
    }

    #[cfg(not(all(feature = "json", feature = "parquet")))]
    pub fn lacks_feature(&self, feature: &str) -> Error {
        self.error(None, format!("reading this file needs the Cargo feature `{feature}` of bandit-envs"))
    }

    pub fn lines(&self) -> Result<Lines<'_>, Error> {
        let (head, mut reader) = self.unpacked()?;
        if let Some(problem) = packing::foreign_format(&head, &self.name) {
            return Err(self.error(None, problem));
        }
        let utf16 = match head[..] {
            [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        };
        if utf16.is_some() {
            reader = Box::new(DecodeReaderBytesBuilder::new().encoding(utf16).build(reader));
        } else if head.iter().take(64).any(|&byte| byte == 0) {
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
