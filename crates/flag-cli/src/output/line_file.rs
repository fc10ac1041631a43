//! Appends to a file so that it holds whole lines, each once, also after a write has failed.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

pub(crate) struct LineFile {
    path: PathBuf,
    /// The last batch, which comes again if its sender has not seen it succeed.
    batch: Vec<u8>,
    /// How much of that batch the file has. It ends at the end of a line.
    stored: usize,
    /// Whether the file can end in half a line: at first, and after a failure.
    may_be_torn: bool,
    /// Whether a write to a pipe has stopped in the middle of a line.
    pipe_is_torn: bool,
}

impl LineFile {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self { path, batch: Vec::new(), stored: 0, may_be_torn: true, pipe_is_torn: false }
    }

    /// Appends `lines`. If they are the last batch again, only those that the file lacks are written.
    ///
    /// The file is opened for each batch, so it can be rotated by moving it, and a pipe's reader
    /// sees an end after each.
    pub(crate) fn append(&mut self, lines: Vec<u8>) -> io::Result<()> {
        if lines != self.batch {
            (self.batch, self.stored) = (lines, 0);
        }
        let file = open(&self.path)?;
        if file.metadata()?.is_file() { self.write_to_file(file) } else { self.write_to_pipe(file) }
    }

    fn write_to_file(&mut self, mut file: File) -> io::Result<()> {
        if self.may_be_torn && ends_in_half_a_line(&self.path).unwrap_or(false) {
            file.write_all(b"\n")?;
        }
        let rest = &self.batch[self.stored..];
        let (written, result) = write_counting(&mut file, rest);
        let whole_lines =
            rest[..written].iter().rposition(|byte| *byte == b'\n').map_or(0, |at| at + 1);
        self.stored += whole_lines;
        self.may_be_torn = result.is_err();
        if written > whole_lines {
            // If the file cannot be cut, the next try starts a new line.
            take_back(&mut file, written - whole_lines).ok();
        }
        result
    }

    /// This is for a terminal or a device too, which cannot take anything back either. Each line is
    /// a write of its own, because a pipe takes a short write whole or not at all.
    fn write_to_pipe(&mut self, mut pipe: File) -> io::Result<()> {
        if self.pipe_is_torn {
            pipe.write_all(b"\n")?;
            self.pipe_is_torn = false;
        }
        for line in self.batch[self.stored..].split_inclusive(|byte| *byte == b'\n') {
            let (written, result) = write_counting(&mut pipe, line);
            self.pipe_is_torn = result.is_err() && written > 0;
            result?;
            self.stored += line.len();
        }
        Ok(())
    }
}

/// Creates the file if it is not there, and checks that it can be written.
pub(crate) fn create(path: &Path) -> io::Result<()> {
    // A pipe need not have a reader yet, and to open and close it would end one that it has.
    #[cfg(unix)]
    if is_pipe(path) {
        return Ok(rustix::fs::access(path, rustix::fs::Access::WRITE_OK)?);
    }
    open(path).map(drop)
}

/// Opens the file to append to it, and creates it if it is not there.
fn open(path: &Path) -> io::Result<File> {
    #[cfg(unix)]
    if is_pipe(path) {
        return open_pipe(path);
    }
    let mut options = File::options();
    // It holds users' ids.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.create(true).append(true).open(path)
}

#[cfg(unix)]
pub(crate) fn is_pipe(path: &Path) -> bool {
    path.metadata().is_ok_and(|it| std::os::unix::fs::FileTypeExt::is_fifo(&it.file_type()))
}

#[cfg(not(unix))]
pub(crate) fn is_pipe(_: &Path) -> bool {
    false
}

/// It does not wait for a reader, because that wait would never end if the pipe were made anew.
#[cfg(unix)]
fn open_pipe(path: &Path) -> io::Result<File> {
    use rustix::fs::{Mode, OFlags};

    let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let pipe = match rustix::fs::open(path, flags, Mode::empty()) {
        Err(rustix::io::Errno::NXIO) => return Err(io::Error::other("the pipe has no reader")),
        opened => opened?,
    };
    // A write is to wait for a slow reader, and to append if a file has taken the pipe's place.
    rustix::fs::fcntl_setfl(&pipe, OFlags::APPEND)?;
    Ok(pipe.into())
}

fn ends_in_half_a_line(path: &Path) -> io::Result<bool> {
    let (mut file, mut last) = (File::open(path)?, [0]);
    file.seek(SeekFrom::End(-1))?;
    file.read_exact(&mut last)?;
    Ok(last != *b"\n")
}

/// Like `write_all`, but it also tells how many bytes were written before a failure.
fn write_counting(file: &mut File, bytes: &[u8]) -> (usize, io::Result<()>) {
    let mut written = 0;
    while written < bytes.len() {
        match file.write(&bytes[written..]) {
            Ok(0) => return (written, Err(io::ErrorKind::WriteZero.into())),
            Ok(more) => written += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return (written, Err(error)),
        }
    }
    (written, Ok(()))
}

/// Cuts off the last bytes that we wrote, unless another process has written after them.
fn take_back(file: &mut File, bytes: usize) -> io::Result<()> {
    let our_end = file.stream_position()?;
    if file.metadata()?.len() == our_end {
        file.set_len(our_end.saturating_sub(bytes as u64))?;
    }
    Ok(())
}
